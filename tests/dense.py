"""The dense reference: textbook formulae that share no code with specgp.

A kernel is described by plain data, so that both sides can build it:

    time kernel   ("SHOTerm", {...}), ("+", first, second) or ("*", first, second)
    kernel        a list of (time kernel, "alpha" | "R" | "diagonal", array)

Everything accepts complex parameters, which gives exact derivatives by the complex step.
"""

import numpy as np
from scipy import special, stats

STEP = 1e-40


def sho(tau, S0, w0, Q):
    if Q.real > 0.5:
        eta = np.sqrt(1 - 1 / (4 * Q * Q))
        shape = np.cos(eta * w0 * tau) + np.sin(eta * w0 * tau) / (2 * eta * Q)
        return S0 * w0 * Q * np.exp(-w0 * tau / (2 * Q)) * shape
    f = np.sqrt(1 - 4 * Q * Q)
    modes = [(1 + s / f) * np.exp(-w0 * (1 - s * f) * tau / (2 * Q)) for s in (1, -1)]
    return S0 * w0 * Q * sum(modes) / 2


def rotation(tau, sigma, period, Q0, dQ, f):
    total = 0
    for share, harmonic, Q in ((1, 1, 0.5 + Q0 + dQ), (f, 2, 0.5 + Q0)):
        w0 = 4 * np.pi * harmonic * Q / (period * np.sqrt(4 * Q * Q - 1))
        total = total + sho(tau, share * sigma**2 / ((1 + f) * w0 * Q), w0, Q)
    return total


def matern(order):
    def kernel(tau, sigma, rho):
        x = np.sqrt(order) * tau / rho
        return sigma**2 * (1 + x + (x * x / 3 if order == 5 else 0)) * np.exp(-x)

    return kernel


FORMULAE = {
    "SHOTerm": sho,
    "RotationTerm": rotation,
    "Matern32Term": matern(3),
    "Matern52Term": matern(5),
    "RealTerm": lambda tau, a, c: a * np.exp(-c * tau),
    "ComplexTerm": lambda tau, a, b, c, d: (
        np.exp(-c * tau) * (a * np.cos(d * tau) + b * np.sin(d * tau))
    ),
    "WhiteTerm": lambda tau, sigma: sigma**2 * (tau == 0),
}


def time_kernel(term, lag):
    if term[0] in "+*":
        first, second = (time_kernel(part, lag) for part in term[1:])
        return first + second if term[0] == "+" else first * second
    return FORMULAE[term[0]](lag * np.sign(np.real(lag)), **term[1])


def band_covariance(kind, array):
    if kind == "alpha":
        columns = array.reshape(len(array), -1)
        return columns @ columns.T
    return np.diag(array) if kind == "diagonal" else array


def cells(t, bands, band=None):
    """The time and band of each cell, in the order of y.ravel()."""
    if band is not None:
        return t, band
    return np.repeat(t, bands), np.tile(np.arange(bands), len(t))


def covariance(kernel, first, second):
    lag = first[0][:, None] - second[0][None, :]
    return sum(
        time_kernel(term, lag) * band_covariance(kind, array)[np.ix_(first[1], second[1])]
        for term, kind, array in kernel
    )


def log_likelihood(K, r, nu=None):
    if nu is not None:
        return stats.multivariate_t(shape=K, df=nu).logpdf(r)
    return -0.5 * (r @ np.linalg.solve(K, r) + np.linalg.slogdet(2 * np.pi * K)[1])


def slope(K, r, nu=None):
    """The derivative of log_likelihood along the imaginary parts of its arguments."""
    dK, dr, K, r = np.imag(K) / STEP, np.imag(r) / STEP, np.real(K), np.real(r)
    z = np.linalg.solve(K, r)
    by_nu, weight = 0, 1
    if nu is not None:
        d_nu, nu, n, chi2 = nu.imag / STEP, nu.real, len(r), r @ z
        weight = (nu + n) / (nu + chi2)
        gammas = special.digamma((nu + n) / 2) - special.digamma(nu / 2)
        by_nu = 0.5 * d_nu * (gammas - n / nu - np.log1p(chi2 / nu) + weight * chi2 / nu)
    return weight * (0.5 * z @ dK @ z - z @ dr) - 0.5 * np.trace(np.linalg.solve(K, dK)) + by_nu
