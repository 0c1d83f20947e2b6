"""A matched filter for a stretch of the summed light."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from specgp import GP, terms
from specgp.fitting._prepare.data import Data

MAX_BINS = 250
_SPARE = 8  # bins beyond the number of columns, without which nothing can be told


class Matches(NamedTuple):
    """For each template. ``gain`` is in ln L, and about half the square of a significance."""

    gain: NDArray
    amplitude: NDArray
    error: NDArray


class Summed:
    """The weighted mean over the bands of ``excess``, (N, M), in some rows of one visit.

    A template s is tested by sᵀK⁻¹r / √(sᵀK⁻¹s). A GP grows to absorb what its mean lacks, so K is
    fitted anew with each template and without, on a grid of sizes and time scales.
    """

    def __init__(self, data: Data, excess: NDArray, rows: NDArray, duration: float) -> None:
        self.rows_time, self._duration = data.time[rows], duration
        excess, error = excess[rows], data.error[rows]
        weight = np.zeros(excess.shape)
        for m, seen in enumerate(~np.isnan(excess.T)):
            if seen.any():  # bands with times of their own must first lose their own baselines
                columns, y = data.regressors(m)[rows][seen], excess[seen, m]
                excess[seen, m] = y - columns @ np.linalg.lstsq(columns, y, rcond=1e-6)[0]
                poorness = np.maximum(error[seen, m] / (np.median(error[seen, m]) or np.inf), 1)
                weight[seen, m] = (data.scatter[m] * poorness) ** -2
        self._weight, since = weight.sum(axis=1), self.rows_time - self.rows_time[0]
        width = max(since[-1] / MAX_BINS, 0.9 * data.cadence)
        self._starts = np.flatnonzero(np.r_[True, np.diff(np.floor(since / width + 0.5)) > 0])
        self._total = np.add.reduceat(self._weight, self._starts)

        def mean(x: NDArray) -> NDArray:
            return (np.nan_to_num(x) * weight).sum(axis=1) / np.maximum(self._weight, 1e-300)

        covariates = [mean(x[rows]) for x in data.covariates.values()]
        binned = self._bin(np.column_stack([since, mean(excess), data.trends[rows], *covariates]))
        self.time, self._flux = self.rows_time[0] + binned[:, 0], binned[:, 1]
        self._baseline = binned[:, 2:][:, binned[:, 2:].any(axis=0)]

    def match(self, templates: NDArray, known: NDArray) -> Matches:
        """For templates at `time`, (K, bins), beside free columns at `rows_time`, (rows, p)."""
        columns = np.hstack([self._baseline, self._bin(known)])
        size = np.linalg.norm(columns, axis=0)
        axes, lengths, _ = np.linalg.svd(columns[:, size > 0] / size[size > 0], False)
        axes = axes[:, lengths > 1e-6]
        best = np.zeros((3, len(templates)))
        if (freedom := self.time.size - axes.shape[1]) < _SPARE or not best.size:
            return Matches(*best)
        error, without = self._total[self._total > 0] ** -0.5, -np.inf
        best[0] = -np.inf
        for kernel in self._kernels(float(np.median(error))):
            gp = GP(kernel, self.time, yerr=error)
            white = gp.whiten(np.eye(self.time.size))
            taken, triangle = np.linalg.qr(white.T @ axes)
            white -= white @ taken @ taken.T
            volume = gp.log_det / 2 + np.log(abs(triangle.diagonal())).sum()
            data, shapes = self._flux @ white, templates @ white
            power = (shapes**2).sum(axis=1) + 1e-6  # so that a template of zeros gains nothing
            amplitude = shapes @ data / power
            # The noise's overall scale is at its best, too.
            left = np.maximum(1 - amplitude**2 * power / (data @ data), 1e-12) * (data @ data)
            found = (
                -volume - freedom / 2 * np.log(left),
                amplitude,
                (left / freedom / power) ** 0.5,
            )
            best = np.where(found[0] > best[0], found, best)
            without = max(without, -volume - freedom / 2 * np.log(data @ data))
        return Matches(best[0] - without, best[1], best[2])

    def _kernels(self, white: float) -> list[terms.Matern32Term]:
        sizes = np.geomspace(0.3 * white, max(self._flux.std(), 3 * white), 6)
        grid = [(1e-3 * white, 1.0), *((x, y) for x in sizes for y in (0.04, 0.12, 0.35, 1.0))]
        return [terms.Matern32Term(sigma=x, rho=y * self._duration) for x, y in grid]

    def _bin(self, columns: NDArray) -> NDArray:
        sums = np.add.reduceat(columns * self._weight[:, None], self._starts, axis=0)
        return sums[self._total > 0] / self._total[self._total > 0, None]
