"""Cells that the others do not predict, and values for those that are left out."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d
from scipy.sparse.linalg import LinearOperator, cg

from specgp import GP
from specgp.fitting._prepare.cells import Cells
from specgp.fitting._prepare.data import robust_sd

OUTLIER = 5.0  # sigma


def precision(gp: GP, residual: NDArray) -> NDArray:
    """The diagonal of K⁻¹. For data on a mean of zero, each cell's density is √(that / 2π)."""
    return 2 * np.pi * np.exp(2 * gp.loo(0 * residual))


def fill(gp: GP, residual: NDArray, extra: NDArray, diagonal: NDArray) -> NDArray:
    """The residuals less the likeliest extra noise, of this variance; inf frees a cell wholly.

    That is what the GP would see with those variances added, at the cost of a few plain solves.
    """
    loose, residual = extra > 0, residual.copy()
    if not (count := int(loose.sum())):
        return residual

    def times(noise: NDArray) -> NDArray:
        cells = 0 * residual
        cells[loose] = noise
        return gp.apply_inverse(cells)[loose] + noise / extra[loose]

    scale = diagonal[loose] + 1 / extra[loose]
    inverse = LinearOperator((count, count), lambda x: x / scale, dtype=float)
    matrix = LinearOperator((count, count), times, dtype=float)
    pull = gp.apply_inverse(residual)[loose]
    residual[loose] -= cg(
        matrix, pull, M=inverse, rtol=1e-6, atol=0.01 * scale.min() ** 0.5, maxiter=50
    )[0]
    return residual


def find_outliers(gp: GP, residual: NDArray, cells: Cells) -> NDArray:
    """The distance of each outlier from its prediction by all other cells, in sigma; else 0.

    An outlier also spoils the prediction of the cells near it, so each pass takes only the worst
    of its neighbourhood, and none that is dwarfed by the worst of all.
    """
    diagonal, extra = precision(gp, residual), cells.extra.copy()
    found, spill = np.zeros(cells.grid_shape), min(1.0, 4 / cells.grid_shape[1])
    for _ in range(100):
        residual_seen = fill(gp, residual, extra, diagonal)
        with np.errstate(invalid="ignore"):
            sigma = gp.apply_inverse(residual_seen) * np.sqrt(1 / diagonal + extra)
        sigma = cells.to_grid(np.where(np.isinf(extra), np.nan, sigma))
        spread = [max(robust_sd(z[~np.isnan(z)]), 1.0) for z in sigma.T]
        size = np.nan_to_num(abs(sigma)) / spread
        near = maximum_filter1d(size, 5, axis=0)
        worst = (size == near) & (size >= spill * near.max(axis=1, keepdims=True))
        if not (new := worst & (size > max(OUTLIER, size.max() / 2))).any():
            break
        found[new], extra[cells.pick(new)] = sigma[new], np.inf
    return found
