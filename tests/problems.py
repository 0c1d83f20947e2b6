"""Random problems, each built once for specgp and once densely."""

from dataclasses import dataclass, replace

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.compile.mode import Mode

import dense
import specgp as sgp

#: Runs each Op's ``perform`` with no compilation, for tests of the algebra.
INTERPRETED = Mode(linker="py", optimizer=None)


def random_term(rng, name):
    """For a name such as "sho", "sho+real" or "sho*m52"."""
    for operator in "+*":
        if operator in name:
            return (operator, *(random_term(rng, part) for part in name.split(operator, 1)))
    u = rng.uniform
    return {
        "sho": ("SHOTerm", dict(S0=u(0.2, 1), w0=u(1, 6), Q=u(0.6, 4))),
        "over": ("SHOTerm", dict(S0=u(0.2, 1), w0=u(1, 6), Q=u(0.05, 0.45))),
        "real": ("RealTerm", dict(a=u(0.3, 2), c=u(0.1, 4))),
        "complex": ("ComplexTerm", dict(a=u(1, 2), b=u(-0.1, 0.1), c=u(0.6, 2), d=u(1, 6))),
        "cosine": ("ComplexTerm", dict(a=u(1, 2), b=0.0, c=0.0, d=u(1, 6))),
        "m32": ("Matern32Term", dict(sigma=u(0.5, 2), rho=u(0.2, 3))),
        "m52": ("Matern52Term", dict(sigma=u(0.5, 2), rho=u(0.2, 3))),
        "rot": ("RotationTerm", dict(sigma=u(1, 2), period=u(1, 3), Q0=u(1, 2), dQ=u(0, 1), f=0.4)),
        "white": ("WhiteTerm", dict(sigma=u(0.3, 1))),
    }[name]


def random_kernel(rng, text, bands):
    """For text such as "sho:alpha real:R white:alpha2 m32:diagonal"."""
    kernel = []
    for word in text.split():
        name, kind = word.split(":")
        if kind == "R":
            root = rng.normal(size=(bands, bands)) / np.sqrt(bands)
            array = root @ root.T
        elif kind == "diagonal":
            array = rng.uniform(0.2, 1, bands)
        else:
            array = rng.normal(size=(bands, int(kind[5:])) if kind[5:] else bands)
        kernel.append((random_term(rng, name), kind.rstrip("0123456789"), array))
    return kernel


def build_term(term):
    if term[0] in "+*":
        first, second = map(build_term, term[1:])
        return first + second if term[0] == "+" else first * second
    return getattr(sgp.terms, term[0])(**term[1])


def build_kernel(kernel):
    def one(term, kind, array):
        if kind == "diagonal":
            kind, array = "R", (np if isinstance(array, np.ndarray) else pt).diag(array)
        return sgp.KronTerm(build_term(term), **{kind: array})

    return sum(one(*part) for part in kernel)


def map_leaves(function, tree):
    if isinstance(tree, dict):
        return {key: map_leaves(function, value) for key, value in tree.items()}
    if isinstance(tree, list | tuple):
        return type(tree)(map_leaves(function, value) for value in tree)
    return tree if tree is None or isinstance(tree, str) else function(tree)


@dataclass
class Problem:
    kernel: list
    t: np.ndarray
    y: np.ndarray
    variance: np.ndarray
    jitter: np.ndarray
    mean: np.ndarray
    band: np.ndarray | None
    nu: float | None = None

    @classmethod
    def random(cls, text, bands, *, times=9, noise="uneven", own_times=False, tidy=False, seed=0):
        """Unless it is tidy, the times are shuffled, one repeats, and some cells are missing."""
        rng = np.random.default_rng([seed, bands, *text.encode()])
        t = np.sort(rng.uniform(0, 4, times))
        shape = (times,) if own_times else (times, bands)
        y = rng.normal(size=shape)
        if not tidy:
            t[2] = t[3]
            y[rng.random(shape) < 0.15] = y[5] = np.nan
        t = t if tidy == "sorted" else rng.permutation(t)
        variance = rng.uniform(0.05, 0.3, shape)
        jitter = rng.uniform(0.01, 0.1, 1 if own_times else bands)
        if noise == "even":
            variance = np.tile(variance[:1], (times, 1))
        if noise == "separable":
            variance, jitter = variance[:, :1] * variance[:1], 0 * jitter
        band = rng.integers(bands, size=times) if own_times else None
        mean = rng.normal(size=shape)
        return cls(random_kernel(rng, text, bands), t, y, variance, jitter, mean, band)

    def gp(self):
        diag = self.variance + self.jitter
        return sgp.GP(build_kernel(self.kernel), self.t, diag=diag, mean=self.mean, band=self.band)

    @property
    def bands(self):
        return len(self.kernel[0][2])

    @property
    def observed(self):
        return ~np.isnan(self.y).ravel()

    @property
    def cells(self):
        return tuple(x[self.observed] for x in dense.cells(self.t, self.bands, self.band))

    @property
    def K(self):
        noise = (self.variance + self.jitter).ravel()[self.observed]
        return dense.covariance(self.kernel, self.cells, self.cells) + np.diag(noise)

    @property
    def residual(self):
        return (self.y - self.mean).ravel()[self.observed]

    def conditional(self, cells, kernel=None):
        """The dense mean and covariance at some cells, without the mean function."""
        kernel = kernel or self.kernel
        cross = dense.covariance(kernel, cells, self.cells)
        gain = np.linalg.solve(self.K, cross.T).T
        return gain @ self.residual, dense.covariance(kernel, cells, cells) - gain @ cross.T

    def map(self, function):
        """The problem with a function applied to everything that has a gradient."""
        fields = {
            name: getattr(self, name) for name in ("kernel", "variance", "jitter", "mean", "nu")
        }
        return replace(self, **map_leaves(function, fields))

    def evaluate(self, function, mode=INTERPRETED):
        """The value of function(symbolic problem), and its gradient by each leaf."""
        values, inputs = [], []

        def symbol(value):
            values.append(np.asarray(value, float))
            inputs.append(pt.tensor(shape=[1 if n == 1 else None for n in np.shape(value)]))
            return inputs[-1]

        output = function(self.map(symbol))
        outputs = [output, *pytensor.grad(output, inputs, disconnected_inputs="ignore")]
        value, *gradient = pytensor.function(inputs, outputs, mode, on_unused_input="ignore")(
            *values
        )
        return value, gradient

    def check_gradient(self, gradient, dense_slope, rtol=1e-8):
        """Compare each leaf's gradient, along a random direction, with dense_slope(problem)."""
        rng = np.random.default_rng(1)
        for index, part in enumerate(gradient):
            direction = rng.normal(size=part.shape)
            leaves = iter(range(len(gradient)))

            def nudge(value, index=index, direction=direction, leaves=leaves):
                if next(leaves) != index:
                    return value
                if any(kind == "R" and array is value for _, kind, array in self.kernel):
                    direction += direction.T
                return value + 1j * dense.STEP * direction

            expected = dense_slope(self.map(nudge))
            scale = np.abs(part * direction).sum() + 1e-3
            assert abs((part * direction).sum() - expected) <= rtol * scale, f"leaf {index}"


def assert_moments(draws, mean, covariance):
    """Within five standard errors."""
    draws = draws.reshape(len(draws), -1)
    variance = np.diag(covariance)
    assert (abs(draws.mean(0) - mean.ravel()) <= 5 * np.sqrt(variance / len(draws)) + 1e-9).all()
    error = np.sqrt((np.outer(variance, variance) + covariance**2) / len(draws))
    assert (abs(np.cov(draws.T) - covariance) <= 5 * error + 1e-12).all()
