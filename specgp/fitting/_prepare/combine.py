"""Any number of bands as one or two short light curves, in which a first search is cheap."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from specgp.fitting._prepare.data import Data, robust_sd


class Curve(NamedTuple):
    """All bands as one binned light curve."""

    time: NDArray
    flux: NDArray
    error: NDArray
    trends: NDArray


def combine(data: Data) -> tuple[Curve, Curve | None]:
    """The weighted mean of the bands, and the mix of them in which chromatic noise cancels."""
    width = max(min(data.spans.sum() / 300, 0.005), data.cadence)
    index = np.floor((data.time - data.time[0]) / width + 0.5)
    starts = np.flatnonzero(np.r_[True, np.diff(index) > 0])

    def total(x: NDArray) -> NDArray:
        return np.add.reduceat(x, starts, axis=0)

    flux = data.despiked
    weight = ~np.isnan(flux) / data.scatter**2
    weighted, weights = total(np.nan_to_num(flux) * weight), total(weight)
    row, filled = weight.sum(axis=1), weights.any(axis=1)
    shared = [(x * weight).sum(axis=1) / np.maximum(row, 1e-300) for x in data.covariates.values()]
    columns = np.column_stack([data.time - data.time[0], data.trends, *shared])
    weighted, weights = weighted[filled], weights[filled]
    summed = weights.sum(axis=1)
    columns = total(columns * row[:, None])[filled] / summed[:, None]
    time, trends = data.time[0] + columns[:, 0], columns[:, 1:]

    def curve(y: NDArray) -> Curve:
        error = summed**-0.5
        steps = np.diff(y) / np.hypot(error[1:], error[:-1])
        return Curve(time, y, error * max(robust_sd(steps), 0.5), trends)

    mean = curve(weighted.sum(axis=1) / summed)
    groups = np.array_split(np.arange(len(data.names)), min(len(data.names), 4))
    sums, counts = (np.stack([x[:, g].sum(axis=1) for g in groups], 1) for x in (weighted, weights))
    whole = counts.all(axis=1)
    if len(groups) == 1 or whole.sum() < max(0.8 * whole.size, 20):
        return mean, None
    time, trends, summed, y = time[whole], trends[whole], summed[whole], sums[whole] / counts[whole]
    # A transit is the same in every mix whose weights add up to 1: take the one that varies least.
    detrended = y - trends @ np.linalg.lstsq(trends, y, rcond=None)[0]
    mix = np.linalg.pinv(detrended.T @ detrended).sum(axis=1)
    return mean, curve(y @ mix / mix.sum())
