"""Approximate any stationary kernel by a sum of celerite terms."""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import reduce
from numbers import Integral
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from specgp.terms._library import ComplexTerm, Term

# The fit works in units of max_lag and k(0). Each term is a row (a, s, ln c, d) that stands for
# a e^(-cτ) (cos dτ + s c sin(dτ) / d). Its power spectrum is positive if a ≥ 0 and |s| ≤ 1.
_LOWER = (0.0, -1.0, np.log(1e-6), 1e-4)
_UPPER = (2.0, 1.0, np.log(1e5), 1e5)
_GOOD_ENOUGH = 1e-6


class Approximation(NamedTuple):
    """A celerite ``term``, and its largest ``error`` up to ``max_lag`` as a fraction of k(0)."""

    term: Term
    error: float


def approximate(
    function: Callable[[NDArray], ArrayLike], *, max_lag: float, terms: int = 4
) -> Approximation:
    """Fit a sum of `ComplexTerm` to a stationary kernel, by least squares.

    Each term of the sum has a positive power spectrum, so the result is a valid kernel however
    poor the fit. Its parameters are numbers: to sample the amplitude, scale it with the ``alpha``
    of a `KronTerm`.

    Parameters
    ----------
    function
        The kernel k(τ), for a NumPy array of lags τ ≥ 0.
    max_lag
        The span of your data. At longer lags the result may be far from the kernel, even from one
        that has died away. The fit resolves up to about 200 oscillations.
    terms
        The most terms to use. A GP's cost grows as the square of their number.

    Returns
    -------
    term : Term
    error : float
        max |term − k| / k(0), on lags ten times finer than those fitted. Check it: the
        approximation is harmless when ``error * k(0)`` is well below the white-noise variance.

    Examples
    --------
    >>> term, error = approximate(lambda tau: np.exp(-0.5 * tau**2), max_lag=6.0)
    """
    if not (np.ndim(max_lag) == 0 and 0 < max_lag < np.inf):
        raise ValueError(f"max_lag must be a positive, finite number, not {max_lag!r}")
    if not isinstance(terms, Integral) or terms < 1:
        raise ValueError(f"terms must be a whole number, at least 1, not {terms!r}")

    fine = _lags(10_007)
    values = np.asarray(function(fine * max_lag), dtype=float)
    if values.shape != fine.shape or not np.isfinite(values).all():
        raise ValueError("function must return one finite value for each lag, including lag 0")
    variance = values[0]
    if variance <= 0 or np.abs(values).max() > variance * (1 + 1e-9):
        raise ValueError("function is not a kernel: k(0) must be positive, and at least |k(τ)|")

    lags, target = fine[::10], values[::10] / variance
    rows = np.empty((0, 4))
    for _ in range(terms):
        rows = _add_term(rows, lags, target)
        if np.abs(_evaluate(rows, lags)[0] - target).max() < _GOOD_ENOUGH:
            break

    parts = (
        ComplexTerm(a=a * variance, b=s * a * variance * c / d, c=c / max_lag, d=d / max_lag)
        for a, s, c, d in zip(rows[:, 0], rows[:, 1], np.exp(rows[:, 2]), rows[:, 3], strict=True)
    )
    term = reduce(operator.add, parts)
    error = np.abs(term.get_value(fine * max_lag) - values).max() / variance
    return Approximation(term, float(error))


def _lags(count: int) -> NDArray:
    """Lags from 0 to 1. They crowd toward 0, where a kernel changes fastest, and cannot alias."""
    return np.linspace(0, 1, count) ** 2


def _evaluate(rows: NDArray, lags: NDArray) -> tuple[NDArray, NDArray]:
    """The sum of the terms at each lag, and its Jacobian by ``rows.ravel()``."""
    a, s, log_c, d = rows.T
    c, tau = np.exp(log_c), lags[:, None]
    decay = np.exp(-c * tau)
    cos, sin = decay * np.cos(d * tau), decay * np.sin(d * tau) / d
    shape = cos + s * c * sin
    derivatives = (
        shape,
        a * c * sin,
        a * c * (s * sin - tau * shape),
        a * (s * c * (tau * cos - sin) / d - tau * d * sin),
    )
    return shape @ a, np.stack(derivatives, axis=-1).reshape(len(lags), -1)


def _add_term(rows: NDArray, lags: NDArray, target: NDArray) -> NDArray:
    """Refit with one more term, from a few starting points, and keep the best."""
    from scipy.optimize import least_squares

    residual = target - _evaluate(rows, lags)[0]
    starts = [np.vstack([rows, row]) for row in _candidates(lags, residual)]
    if len(rows):  # a smooth kernel is better served by splitting a term than by adding a new one
        largest = int(np.argmax(rows[:, 0]))
        split = np.vstack([rows, rows[largest]])
        split[[largest, -1], 0] /= 2
        split[-1, 3] += np.exp(split[-1, 2])
        starts.append(split)

    lower, upper = np.tile(_LOWER, len(rows) + 1), np.tile(_UPPER, len(rows) + 1)
    fits = (
        least_squares(
            lambda x: _evaluate(x.reshape(-1, 4), lags)[0] - target,
            np.clip(start.ravel(), lower, upper),
            lambda x: _evaluate(x.reshape(-1, 4), lags)[1],
            bounds=(lower, upper),
            x_scale="jac",
            ftol=1e-5,
            gtol=1e-12,
            max_nfev=100,
        )
        for start in starts
    )
    return min(fits, key=lambda fit: fit.cost).x.reshape(-1, 4)


def _candidates(lags: NDArray, residual: NDArray) -> list[tuple[float, ...]]:
    """The damped cosines that best explain a residual: one slow, one moderate, one fast."""
    frequencies = np.arange(0.5, 1500.0)
    waves = np.cos(np.outer(frequencies, lags))
    rows: list[tuple[float, ...]] = []
    for rates in np.split(np.geomspace(0.1, 3000, 12), 3):
        decays = np.exp(-np.outer(lags, rates))
        overlap, norm = waves @ (decays * residual[:, None]), waves**2 @ decays**2
        best = np.unravel_index(np.argmax(overlap / np.sqrt(norm)), norm.shape)
        amplitude = max(overlap[best] / norm[best], 1e-4)
        rows.append((amplitude, 0.0, np.log(rates[best[1]]), frequencies[best[0]]))
    return rows
