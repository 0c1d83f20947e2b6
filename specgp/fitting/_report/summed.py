"""The light of all bands together, and how residuals average down in time."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

_GAP = 10  # cadences, across which a band's model is not interpolated


class SummedLight(NamedTuple):
    """At each time that has data: flux = transit × baseline + gp + what is left."""

    time: NDArray
    phase: NDArray
    visit: NDArray
    weight: NDArray  # the inverse white variance that the bands there would give if independent
    model: NDArray  # transit × baseline
    transit: NDArray
    events: NDArray  # their part of the model
    residual: NDArray  # the flux less the model
    gp: NDArray


def residuals(fitted: xr.Dataset) -> NDArray:
    """The data less transit and baseline, with NaN for outliers and where there are none."""
    residual = fitted["flux"].values - fitted["transit"].values * fitted["baseline"].values
    return np.where(fitted["outlier"].values == 0, residual, np.nan)


def white_level(series: NDArray) -> float:
    """The scatter from one point to the next, which slow noise does not raise."""
    steps = np.diff(series[~np.isnan(series)])
    return float(np.sqrt(steps @ steps / (2 * steps.size))) if steps.any() else np.inf


def cadence(time: NDArray) -> float:
    """The usual step between distinct times."""
    steps = np.diff(time)
    return float(np.median(steps[steps > 0])) if steps.any() else np.inf


def sum_light(fitted: xr.Dataset) -> SummedLight:
    """Weigh the bands by their white noise.

    Residuals are averaged over the bands that have a point, and the model over all that are being
    observed. So a missing cell, or a band on its own cadence, makes no jump.
    """
    time, residual = fitted["time"].values, residuals(fitted)
    transit, baseline, gp = (fitted[x].values for x in ("transit", "baseline", "gp"))
    events = fitted["events"].values if "events" in fitted else np.broadcast_to(0.0, gp.shape)
    noise, smooth = np.zeros((3, time.size)), np.zeros((4, time.size))
    for m, own in enumerate(residual.T):
        seen, weight = np.flatnonzero(~np.isnan(own)), white_level(own) ** -2
        if not weight:
            continue
        noise[:, seen] += weight * np.array([np.ones(seen.size), own[seen], gp[seen, m]])
        known = np.flatnonzero(~np.isnan(transit[:, m]))
        light = transit[known, m]
        parts = [np.ones(known.size), light * baseline[known, m], light, light * events[known, m]]
        smooth += weight * _between(time, known, np.array(parts))
    rows = noise[0] > 0
    axes = (fitted[name].values[rows] for name in ("time", "phase", "visit"))
    means = (*(smooth[1:, rows] / smooth[0, rows]), *(noise[1:, rows] / noise[0, rows]))
    return SummedLight._make([*axes, noise[0, rows], *means])


def _between(time: NDArray, known: NDArray, values: NDArray) -> NDArray:
    """Interpolate rows of values to all times. They are 0 in long gaps and past the ends."""
    if known.size == time.size:
        return values
    own, step = time[known], cadence(time[known])
    after = own.searchsorted(time).clip(1, own.size - 1)
    near = np.minimum(abs(time - own[after - 1]), abs(time - own[after])) <= step
    within = (time > own[0]) & (time < own[-1]) & (np.diff(own)[after - 1] <= _GAP * step)
    return np.array([np.interp(time, own, x) for x in values]) * (near | within)


def bin_numbers(time: NDArray, width: float, step: float) -> NDArray:
    """Each sorted time's bin, counted from 0 over those that are not empty."""
    number = np.floor((time - time[0] + step / 2) / width)
    return np.r_[0, np.cumsum(np.diff(number) > 0)]


def bin_widths(time: NDArray, visit: NDArray, step: float) -> NDArray:
    """Whole numbers of cadences, up to where a visit has 3 bins or the data have about 6."""
    longest = max(np.ptp(time[visit == v]) for v in np.unique(visit))
    filled = bin_numbers(time, step, step)[-1] + 1
    most = max(min(longest / 3 / step, filled / 6), 2)
    return step * np.unique(np.geomspace(1, most, 20).astype(int))


def binned_rms(
    time: NDArray, series: NDArray, weight: NDArray, widths: NDArray
) -> tuple[NDArray, NDArray]:
    """The RMS of K `series` in bins of each width, (K + 1, widths), and the number of bins.

    The last row is what white noise at the first series' level would give. Each bin counts by its
    weight, so that gaps and partly filled bins do not raise the RMS above that row.
    """
    level, rows = white_level(series[0] * np.sqrt(weight)), []
    for width in widths:
        number = bin_numbers(time, width, widths[0])
        total = np.bincount(number, weight)
        squares = [np.sum(np.bincount(number, weight * x) ** 2 / total) for x in series]
        rows.append([*squares, level**2 * total.size, total.size])
    table = np.array(rows).T
    return np.sqrt(table[:-1] / weight.sum()), table[-1]
