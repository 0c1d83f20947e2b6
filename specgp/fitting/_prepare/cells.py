"""How the data reach the GP: as a grid of times and bands, or as a list of points.

The likelihood is linear in the bands on a full grid whose errors are a product of time and band.
So the fit samples the value of a masked cell, and the extra noise of a poor one.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from specgp.fitting._prepare.data import Data
from specgp.fitting._prepare.noise import CLIP

POOR = 2.0  # the variance of a cell over that of its time and band, from which it counts


@dataclass(frozen=True, kw_only=True)
class Cells:
    """A cell's white variance is (``unit`` × its band's ``white``)² × ``variance`` + ``extra``."""

    rows: NDArray  # the time of each of the GP's rows, as an index
    band: NDArray | None  # of each point; None on a grid
    grid_shape: tuple[int, int]
    unit: NDArray  # (M,): the noise of a band's usual cell over that of its best
    variance: NDArray  # (N, 1) on a grid, and else one for each point
    extra: NDArray  # for each cell; inf where it is masked

    def pick(self, values: Any) -> Any:
        """From the grid, (N, M), to the GP's cells."""
        return values if self.band is None else values[self.rows, self.band]

    def to_grid(self, values: NDArray, empty: float = np.nan) -> NDArray:
        """The inverse of `pick`."""
        if self.band is None:
            return np.array(np.broadcast_to(values, self.grid_shape))
        grid = np.full(self.grid_shape, empty)
        grid[self.rows, self.band] = values
        return grid

    def combine(self, basis: Any, weights: Any) -> Any:
        """Each band's sum of columns, (rows, p), times its weights, (M, p)."""
        if self.band is None:
            return basis @ weights.T
        return (basis * (np.eye(self.grid_shape[1])[self.band] @ weights)).sum(axis=1)


def lay_out(data: Data, white: NDArray) -> Cells:
    """The layout of data whose own white noise is about ``white`` in each band."""
    seen = ~np.isnan(data.flux)
    # Errors that overstate that noise are scaled down, and those that fall short get a jitter.
    stated = np.ma.masked_array(data.error**2, ~seen)
    typical = np.ma.minimum(stated, CLIP**2 * np.ma.median(stated, axis=0)).mean(axis=0)
    expected = stated / np.maximum(typical / white**2, 1) + np.maximum(white**2 - typical, 0)
    usual = np.ma.median(expected, axis=0).data
    unit, relative = np.sqrt(usual / expected.min(axis=0).data), expected / usual
    if data.simultaneous:
        rows, band = np.arange(data.time.size), None
        variance = np.ma.median(relative, axis=1).filled(1.0)[:, None]
        extra = (usual * (relative - variance) * (relative > POOR * variance)).filled(np.inf)
    else:
        rows, band = np.nonzero(seen)
        variance, extra = relative.data[seen], np.zeros(rows.size)
    return Cells(
        rows=rows, band=band, grid_shape=seen.shape, unit=unit, variance=variance, extra=extra
    )
