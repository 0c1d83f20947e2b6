"""The products with K⁻¹ that a search needs, for templates of one colour.

With K₀ the GP without its linear terms, K⁻¹ = K₀⁻¹ − AᵀA, where A has a row for each weight. The
core gives sᵀK₀⁻¹s from the Cholesky factor of K₀, and As is a plain product.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from specgp._algebra.backend import is_symbolic
from specgp._algebra.inputs import as_value
from specgp._core.binding import run
from specgp._core.routines import CORRELATE

if TYPE_CHECKING:
    from specgp.gp import GP

_ABSORBED = 1e-8  # of sᵀK₀⁻¹s. Less than this is the rounding error of a subtraction.


class Windows(NamedTuple):
    """Templates that run through the evenly spaced values of ``shape``, each in its window."""

    start: NDArray
    end: NDArray  # in rising order
    shape: NDArray


class Filter:
    """One GP with the cells that ``y`` has. A series has a value at each of the sorted times.

    Attributes
    ----------
    t
        The sorted times, less ``origin``, the first.
    seen
        The series that is 1 once for each distinct time with data.
    data
        The series whose product with a dip's template is its depth times its power, sᵀK⁻¹s.
    """

    def __init__(self, gp: GP, y: ArrayLike, colour: ArrayLike = 1.0) -> None:
        y = gp._read(y, "y")
        if is_symbolic(y, gp.t, gp._mean, *gp._covariance.arrays):
            raise TypeError("A search needs numbers, not tensors: build the GP from fitted values.")
        self._gp, self._missing = gp, np.isnan(y)
        solver, residual = gp._flatten(y[None], gp._mean)
        self._colour = np.where(self._missing, 0.0, _colour_of_cells(gp, colour))
        self._order, self.origin = np.argsort(gp.t, kind="stable"), gp.t.min()
        self.t = gp.t[self._order] - self.origin
        rows = np.flatnonzero(self._colour.any(axis=1)[self._order])
        self.seen = np.zeros(self.t.size)
        self.seen[rows[np.unique(self.t[rows], return_index=True)[1]]] = 1.0
        self._factor, self._rows = solver.factor, np.empty((0, y.size))  # A
        if any(k.term._bases for k in gp._parts._kernel.terms):
            self._rows = solver.weights_root @ self._factor.solve(solver.design)
        times = np.broadcast_to((gp.t - self.origin)[:, None], y.shape)
        self._as_factored = self._factor.system.sort(
            np.stack([times.ravel(), self._colour.ravel()])
        )
        self._baselines = self._series(self._rows)
        self.data = self._filtered(residual)[0]

    def draw(self, count: int, rng: np.random.Generator) -> NDArray:
        """What ``data`` would be for draws of the GP, (count, N)."""
        draws = self._gp.sample(count, rng=rng).reshape(count, *self._missing.shape)
        draws = np.where(self._missing, np.nan, draws)
        return self._filtered(self._gp._flatten(draws, self._gp._mean)[1])

    def response(self, template: NDArray) -> NDArray:
        """What a dip of depth 1 adds to ``data``."""
        return self._filtered(-self._cells(template[None]))[0]

    def correlate(self, windows: Windows, series: NDArray) -> NDArray:
        """(K, N) → the product of each series with each window's template, (K, windows)."""
        return run(CORRELATE, self.t, *windows, series.T)[0].T

    def window_power(self, windows: Windows) -> NDArray:
        """sᵀK⁻¹s of each window's template, or zero if the baselines can mimic it."""
        system, d, w = self._factor
        times, colour = self._as_factored
        routine = system.structure.template_power()
        (base,) = system.call(routine, d, w, colour, times[:, 0], *windows)
        return _less(base, self.correlate(windows, self._baselines).T)

    def power(self, templates: NDArray) -> NDArray:
        """The same for any templates, (K, N), at the cost of half a solve each."""
        white = self._factor.whiten(self._cells(templates))
        return _less(white**2 @ ~self._missing.ravel(), templates @ self._baselines.T)

    def _filtered(self, residuals: NDArray) -> NDArray:
        base = self._series(self._factor.solve(residuals))
        return residuals @ self._rows.T @ self._baselines - base

    def _series(self, cells: NDArray) -> NDArray:
        cells = cells.reshape(-1, *self._colour.shape)
        return np.einsum("knm,nm->kn", cells, self._colour)[:, self._order]

    def _cells(self, series: NDArray) -> NDArray:
        unsorted = np.empty_like(series)
        unsorted[:, self._order] = series
        return (unsorted[:, :, None] * self._colour).reshape(len(series), -1)


def _less(base: NDArray, absorbed: NDArray) -> NDArray:
    power = base - (absorbed**2).sum(axis=1)
    return np.where(power > _ABSORBED * base, power, 0.0)


def _colour_of_cells(gp: GP, colour: ArrayLike) -> NDArray:
    values, bands = as_value(colour, "colour"), gp._bands
    if values.shape not in ((), (bands,)) or not np.isfinite(values).all():
        raise ValueError(f"colour must be a finite number, or one for each of the {bands} bands.")
    return gp._covariance.system.of_cells(values * np.ones(bands))
