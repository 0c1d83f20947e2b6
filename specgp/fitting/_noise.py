"""What the residuals of the first guess say about the noise, which sets the model's structure."""

from __future__ import annotations

from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cholesky, solve_triangular
from scipy.special import logsumexp, softmax

from specgp.fitting._data import Data

MAX_MODES = 3
RED_SPREAD = 0.5  # of the bands' ln(red / white) about their common value
#: The shared slow noise in each band, over its mean, follows a slope across the bands and scatters
#: about it. A vaguer prior would make the model too ready to switch that noise off.
SHAPE_SLOPE, SHAPE_SCATTER = 0.4, 0.25
_VAGUE = 0.5  # the spread of a band's shape before the bands are compared
_NEGLIGIBLE = 0.15  # red over white power at the lowest frequencies: 7% on a depth's error
_EVIDENCE = 3.0  # the gain in ln L at which the data show red noise


class WhiteNoise(NamedTuple):
    """Each band's own scatter, and the modes that the bands share, in units of that scatter."""

    own: NDArray  # (M,)
    modes: NDArray  # (M, modes), orthogonal columns, the strongest first


class SlowNoise(NamedTuple):
    """How strong the shared slow noise is in each band, and what slow noise is left over."""

    shape: NDArray  # (M,), about 1
    shape_error: NDArray
    red_basis: NDArray  # (N, J): cosines, the slowest first; none if the data show no red noise
    red_sigma: NDArray  # (M,), the sd of their weights
    unshared: NDArray  # (N, M): the residuals less what the bands share


def white_noise(residual: NDArray) -> WhiteNoise:
    """A factor analysis of the steps from point to point, with every mode that stands out."""
    bands = residual.shape[1]
    covariance, count = _step_covariance(residual)
    total = np.diag(covariance)
    # Chance alone gives eigenvalues up to the Marchenko-Pastur edge. Neighbouring steps share a
    # point, so three of them count as two.
    edge = 1.25 * (1 + np.sqrt(1.5 * bands / count)) ** 2

    own, modes = total, np.zeros((bands, 0))
    for rank in range(1, MAX_MODES + 1):
        identifiable = (bands - rank) ** 2 >= bands + rank and rank < bands
        if not identifiable or _eigen(covariance, own)[0][rank - 1] < edge:
            break
        for _ in range(30):
            values, vectors = _eigen(covariance, own)
            shared = own * (vectors[:, :rank] ** 2 @ np.maximum(values[:rank] - 1, 0))
            own = np.maximum(total - shared, 1e-4 * total)
        values, vectors = _eigen(covariance, own)
        modes = vectors[:, :rank] * np.sqrt(np.maximum(values[:rank] - 1, 0.1))
    return WhiteNoise(np.sqrt(own), modes * np.where(modes.sum(axis=0) < 0, -1, 1))


def _step_covariance(residual: NDArray) -> tuple[NDArray, float]:
    """The white noise's covariance between the bands, and the steps behind a typical entry."""
    steps, origin = np.zeros_like(residual), np.full(residual.shape, np.nan)
    for m, series in enumerate(residual.T):
        rows = np.flatnonzero(~np.isnan(series))
        steps[rows[1:], m], origin[rows[1:], m] = np.diff(series[rows]) / np.sqrt(2), rows[:-1]
    # A pair's correlation comes from the steps that both take, which hold the same shared noise.
    counts, squares, products = np.empty((3, steps.shape[1], steps.shape[1]))
    for m, step in enumerate(steps.T):
        same = origin == origin[:, [m]]
        counts[m], squares[m], products[m] = same.sum(axis=0), step**2 @ same, step @ (same * steps)
    correlation = products / np.maximum(np.sqrt(squares * squares.T), 1e-300)
    # Bands that seldom meet would show any correlation by chance, so theirs is drawn to 0.
    own = np.maximum(counts.diagonal(), 1)
    enough = np.maximum(counts, 0.2 * np.sqrt(np.outer(own, own)))
    sd = np.sqrt(squares.diagonal() / own)
    return correlation * counts / enough * np.outer(sd, sd), float(np.median(enough[counts > 0]))


def mode_error(modes: NDArray, seen: NDArray) -> NDArray:
    """How far each entry of the modes may be from the truth.

    A vaguer prior would charge the fast noise for M unknowns. The model would then sooner switch it
    off and let the slow term play its part, which leaves the real slow noise in the transit.
    """
    bias = 0.1 + (1 - seen.mean())  # from slow noise in the steps, and from missing cells
    return np.sqrt(_chance(modes, seen) + bias**2 * (modes**2).mean(axis=0))


def pool_modes(white: WhiteNoise, colour: NDArray, seen: NDArray) -> NDArray:
    """The modes, with their patterns in flux pooled over the bands."""
    pooled = np.empty_like(white.modes)
    for i, variance in enumerate(_chance(white.modes, seen).T):
        flux = white.own * white.modes[:, i]
        scale = white.own / np.sqrt(np.mean(flux**2))
        level = np.average(pattern := scale * white.modes[:, i], weights=1 / (scale**2 * variance))
        pooled[:, i] = (level + pool(colour, pattern - level, scale**2 * variance)[0]) / scale
    return pooled


def _chance(modes: NDArray, seen: NDArray) -> NDArray:
    """The variance of each entry of the modes."""
    return 1.5 * (1 + 1 / (modes**2).sum(axis=0)) / seen.sum(axis=0)[:, None]


def _eigen(covariance: NDArray, own: NDArray) -> tuple[NDArray, NDArray]:
    values, vectors = np.linalg.eigh(covariance / np.sqrt(np.outer(own, own)))
    return values[::-1], vectors[:, ::-1]


def slow_noise(data: Data, residual: NDArray, own: NDArray, shapes: NDArray) -> SlowNoise:
    """Regress each band on the slow part of their mean, with red noise of its own.

    The likelihood is restricted to what neither the baseline nor the transit's ``shapes`` can
    explain, so that fitting those does not hide the noise.
    """
    seen, filled = ~np.isnan(residual), np.nan_to_num(residual)
    cosines, omega, span = _cosines(data, int(np.clip(data.time.size // 4, 2, 64)))
    smooth = np.column_stack([data.trends, shapes, cosines])
    slow, fast = _shared_parts(residual, own, smooth)

    # For each band: the cosines, the slow mean and the data, in units of its white noise.
    products, white = [], np.empty_like(own)
    for m, rows in enumerate(seen.T):
        fixed = np.column_stack([data.regressors(m), shapes, fast[:, m]])[rows]
        free = _unexplained(np.column_stack([cosines, slow, filled[:, m]])[rows], fixed)
        rest = _unexplained(free[:, -1], free[:, :-2])
        spare = len(free) - fixed.any(axis=0).sum() - cosines[rows].any(axis=0).sum()
        white[m] = np.sqrt(rest @ rest / spare) if spare > 20 else own[m]
        free[:, -2:] /= white[m]
        products.append(free.T @ free)

    stacked = np.array(products)
    ratios = np.r_[0.0, np.geomspace(0.003, 30, 41)]  # red / white
    log_prior = -0.5 * (np.log(ratios[1:, None] / ratios[1:]) / RED_SPREAD) ** 2
    log_prior -= logsumexp(log_prior, axis=1, keepdims=True)
    best, basis, weights = _EVIDENCE, cosines[:, :0], np.eye(ratios.size, 1) + 0 * own
    for i, (order, tau) in enumerate(product((1, 2), span.max() * np.geomspace(0.01, 1, 19))):
        # Each cosine's amplitude, in a Matérn process of unit variance: rough, or smooth.
        root = np.sqrt(4 * order * tau / span / (1 + (omega * tau) ** 2) ** order)
        log_likelihood, *regression = _regress(stacked, root, ratios)
        joint = log_prior[:, :, None] + log_likelihood[1:] - log_likelihood[0]
        evidence = logsumexp(joint, axis=1).sum(axis=1)  # for each common ratio
        power = np.mean((cosines * root)[:, :4] ** 2) * len(cosines)  # over that of white noise
        shown = evidence.max() > best and power * ratios[1 + evidence.argmax()] ** 2 > _NEGLIGIBLE
        if i == 0 or shown:
            shape, variance = regression
        if shown:
            best, basis = evidence.max(), cosines * root
            weights = np.vstack([0 * own, softmax(joint[evidence.argmax()], axis=0)])
    shape, variance = ((weights * x).sum(axis=0) for x in (shape, variance))
    precision = np.maximum(1 / variance - _VAGUE**-2, 1e-6)  # without the vague prior
    shape, error = pool(data.colour, (shape - 1) / variance / precision, 1 / precision)
    return SlowNoise(
        1 + shape,
        error,
        basis,
        white * np.sqrt(ratios**2 @ weights),
        residual - np.outer(slow, 1 + shape),
    )


def _shared_parts(residual: NDArray, own: NDArray, smooth: NDArray) -> tuple[NDArray, NDArray]:
    """The part of the bands' mean that ``smooth`` spans, (N,), and the rest for each band, (N, M).

    A band that made up most of the mean would be explained by it, noise and all. So no band
    outweighs four typical ones, and at no time has it a greater share than it has overall.
    """
    seen = ~np.isnan(residual)
    weight = seen / np.maximum(own, np.median(own) / 2) ** 2
    total = weight.sum(axis=1, keepdims=True)
    mean = (weight * np.nan_to_num(residual)).sum(axis=1) / np.maximum(total[:, 0], 1e-300)
    root = np.sqrt(total)
    slow = smooth @ np.linalg.lstsq(root * smooth, root[:, 0] * mean, rcond=1e-8)[0]

    rest, share = np.nan_to_num(residual - slow[:, None]), weight.sum(axis=0) / total.sum()
    others = (weight * rest).sum(axis=1, keepdims=True) - weight * rest
    together = seen & (seen.sum(axis=1, keepdims=True) > 1)
    others /= np.where(together, total - weight, 1)
    return slow, together * (share * rest + (1 - share) * others)


def pool(colour: NDArray, measured: NDArray, variance: NDArray) -> tuple[NDArray, NDArray]:
    """Pull numbers near 0 towards a parabola, as far as their scatter allows; and their errors.

    In the pattern of shared noise, scatter that is only chance would pass for colour, by which the
    model tells noise from transit.
    """
    trends = SHAPE_SLOPE * np.polynomial.legendre.legvander(colour, 2) * [1, 1, 0.5]
    evidence, means, variances = [], [], []
    for scatter in np.geomspace(0.02, 1, 12):
        prior = trends @ trends.T + scatter**2 * np.eye(len(colour))
        factor = cholesky(prior + np.diag(variance), lower=True)
        white, gain = (solve_triangular(factor, x, lower=True) for x in (measured, prior))
        evidence.append(-0.5 * white @ white - np.log(factor.diagonal()).sum())
        means.append(white @ gain)
        variances.append(np.maximum(prior.diagonal() - (gain**2).sum(axis=0), 0))
    mean = (weights := softmax(evidence)) @ means
    return mean, np.sqrt(weights @ (variances + (means - mean) ** 2))


def split_red_basis(
    basis: NDArray, ratio: float, trends: NDArray, shapes: NDArray, count: int
) -> tuple[NDArray, NDArray]:
    """Turn a root of the red noise into ``count`` columns that a fit must have, and the rest.

    With K = I + ratio² basis basisᵀ, a fit of the ``shapes`` weighs the data by W = K⁻¹shapes.
    Keeping the part of the red noise that W sees leaves its estimates and their errors exactly as
    they are under all of it, whatever is done with the rest.
    Any further columns are the slowest cosines.
    """
    if count >= (size := basis.shape[1]):
        return basis, basis[:, :0]
    free = _unexplained(basis, trends)
    seen = np.linalg.solve(np.eye(size) + ratio**2 * free.T @ free, free.T @ shapes)  # basisᵀ W
    turned = basis @ np.linalg.qr(np.column_stack([seen, np.eye(size)]))[0]
    return turned[:, :count], turned[:, count:]


def held_red(series: NDArray, fixed: NDArray, kept: NDArray, rest: NDArray) -> NDArray:
    """The weights of ``rest`` whose removal leaves a series as if it had no such noise.

    The series has unit white noise, unit weights of ``kept`` and ``rest``, and any of ``fixed``.
    Left in, that noise would reward a far-fetched transit that happens to fit some of it.
    """
    count = kept.shape[1]
    free = _unexplained(np.column_stack([kept, rest, series]), fixed)
    products = free.T @ free
    absorbed = np.linalg.solve(np.eye(count) + products[:count, :count], products[:count, count:])
    left = products[count:, count:] - products[count:, :count] @ absorbed
    power, vectors = np.linalg.eigh(left[:-1, :-1])
    # Along each vector, divide the series by sd = √(1 + power). (1 − 1 / sd) / power is this:
    sd = np.sqrt(1 + np.maximum(power, 0))
    return vectors @ (vectors.T @ left[:-1, -1] / (sd * (1 + sd)))


def _unexplained(y: NDArray, columns: NDArray) -> NDArray:
    return y - columns @ np.linalg.lstsq(columns, y, rcond=1e-8)[0]


def _regress(products: NDArray, root: NDArray, ratios: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """ln L, and the mean and variance of the coefficient, for each ratio and band.

    ``products`` holds each band's inner products of the cosines, the regressor and the data.
    """
    values, vectors = np.linalg.eigh(products[:, :-2, :-2] * np.outer(root, root))
    overlaps = vectors.transpose(0, 2, 1) @ (products[:, :-2, -2:] * root[:, None])
    inflation = 1 + ratios[:, None, None] ** 2 * np.maximum(values, 0)
    absorbed = np.einsum(
        "rmj,mja,mjb->rmab", ratios[:, None, None] ** 2 / inflation, *[overlaps] * 2
    )
    left = products[:, -2:, -2:] - absorbed
    precision, pull = left[..., 0, 0] + _VAGUE**-2, left[..., 0, 1] + _VAGUE**-2
    misfit = left[..., 1, 1] - pull**2 / precision
    volume = np.log(inflation).sum(axis=2) + np.log(precision)
    return -0.5 * (misfit + volume), pull / precision, 1 / precision


def _cosines(data: Data, count: int) -> tuple[NDArray, NDArray, NDArray]:
    """The slowest cosines of all visits, their angular frequencies, and their visits' lengths."""
    waves = []
    for v, span in enumerate(data.spans + data.cadence):
        start = data.time[data.visit == v][0]
        waves += [(np.pi * k / span, span, v, start) for k in range(1, count + 1)]
    omega, spans, visit, start = np.array(sorted(waves)[:count]).T
    inside = data.visit[:, None] == visit
    return inside * np.cos(omega * (data.time[:, None] - start)), omega, spans
