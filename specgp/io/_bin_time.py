"""Bin bands in time.

A bin is the plain mean of its points, which is what a longer exposure would have recorded. Bands
that shared their times still share them afterwards.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from specgp.io._bands import Band, Bands, Floats, Points
from specgp.io._names import is_scan

_GAP = 3.5  # cadences


@dataclass(frozen=True)
class _Grid:
    """The bins of a set of times."""

    times: Floats
    number: Any  # each time's bin
    run: Any  # each bin's run: bins that follow each other with no gap, in one scan direction
    centre: Floats
    width: Floats
    spread: float  # the typical variance of the times in a bin
    cadence: float


def bin_in_time(bands: Bands, seconds: float) -> Bands:
    """Bin each band to about this many seconds."""
    groups, clocks = _group(bands.bands)
    grids = [_grid(times, scan, seconds / 86400) for times, scan in clocks]
    if all(grid.centre.size == grid.times.size for grid in grids):
        cadence = min(grid.cadence for grid in grids) * 86400
        raise ValueError(
            f"--bin-time {seconds:g} leaves no bin with two points in it: they are "
            f"{cadence:.3g} s apart, so give more seconds"
        )
    binned, before, after = [], 0, 0
    for band, group in zip(bands.bands, groups, strict=True):
        grid, points = grids[group], band.points()
        exposure = band.exposure
        if grid.spread:
            # The one exposure that spreads the light as widely in time as the points of a bin do.
            own = exposure / 86400 or grid.cadence
            exposure = 86400 * float(np.sqrt(12 * grid.spread + own**2))
        averaged = _average(points, grid)
        before, after = before + points.time.size, after + averaged.time.size
        binned.append(replace(band, points=averaged, exposure=exposure))
    lengths = sorted({f"{band.exposure:.3g}" for band in binned if band.exposure}, key=float)
    exposures = f", with exposures of {', '.join(lengths[:4])} s" if lengths else ""
    return bands.changed(binned, f"Binned {before} point(s) in time into {after}{exposures}.")


def _group(bands: list[Band]) -> tuple[list[int], list[tuple[Floats, Floats]]]:
    """Return each band's group, and each group's times and scan directions.

    A band joins a group if most of its times are the group's, or most of the group's are its own.
    """
    groups, clocks = [], list[tuple[Floats, Floats]]()
    for band in bands:
        points = band.points()
        times, first = np.unique(points.time, return_index=True)
        scans = (x for name, x in points.covariates.items() if is_scan(name))
        scan = np.round(next(scans, 0 * points.time)[first], 6)
        scan = scan if np.unique(scan).size <= 2 else 0 * scan  # a count of scans, not a direction
        for group, (known, known_scan) in enumerate(clocks):
            new = known[np.minimum(np.searchsorted(known, times), known.size - 1)] != times
            if 2 * np.count_nonzero(~new) > min(known.size, times.size):
                if new.any():
                    order = np.argsort(both := np.r_[known, times[new]])
                    clocks[group] = both[order], np.r_[known_scan, scan[new]][order]
                break
        else:
            group = len(clocks)
            clocks.append((times, scan))
        groups.append(group)
    return groups, clocks


def _grid(times: Floats, scan: Floats, days: float) -> _Grid:
    number, runs, widths = np.empty(times.size, dtype=int), list[int](), list[float]()
    for direction in np.unique(scan):
        own = np.flatnonzero(scan == direction)
        for rows, cadence in _runs(times, own, days):
            width = cadence * max(1, round(days / cadence))
            place = np.floor((times[rows] - times[rows[0]] + cadence / 2) / width)
            index = np.unique(place if width > cadence else rows, return_inverse=True)[1]
            number[rows] = len(runs) + index
            widths += [width] * (index[-1] + 1)
            runs += [rows[0]] * (index[-1] + 1)
    centre = times[0] + _mean(number, times - times[0])
    spread = np.median(_mean(number, (times - centre[number]) ** 2)[number])
    merged = np.median(np.bincount(number)[number]) > 1
    steps = np.diff(times)
    cadence = float(np.median(steps)) if steps.size else np.inf
    return _Grid(times, number, np.array(runs), centre, np.array(widths), spread * merged, cadence)


def _runs(times: Floats, rows: Any, days: float) -> list[tuple[Any, float]]:
    """Split rows at their gaps, and give each run its cadence, which may differ between nights."""
    runs = []
    for stretch in np.split(rows, np.flatnonzero(np.diff(times[rows]) > days) + 1):
        steps = np.diff(times[stretch])
        typical = np.median(steps) if steps.size else days
        # Rounded times make the median a poor measure over a long run.
        regular = steps[abs(steps - typical) < typical / 2]
        cadence = float(regular.mean() if regular.size else typical)
        runs += [
            (x, cadence) for x in np.split(stretch, np.flatnonzero(steps > _GAP * typical) + 1)
        ]
    return runs


def _mean(index: Any, values: Floats) -> Floats:
    return np.bincount(index, values) / np.bincount(index)


def _average(points: Points, grid: _Grid) -> Points:
    """Average one band's points in the bins of its group."""
    bins, index = np.unique(
        grid.number[np.searchsorted(grid.times, points.time)], return_inverse=True
    )
    # A band that lacks some of a bin's points is centred off the bin's time. It is moved there
    # along the slope between its neighbours, unless that is far, when it keeps its own time.
    offset = _mean(index, points.time - grid.centre[bins][index])
    lacking = np.bincount(index) != np.bincount(grid.number)[bins]
    near = abs(offset) < 0.26 * grid.width[bins]
    own_time = grid.centre[bins] + offset
    place, same = np.arange(bins.size), np.diff(grid.run[bins]) == 0
    before, after = place - np.r_[False, same], place + np.r_[same, False]
    moved = lacking & near & (after > before)
    lever = np.divide(-offset, own_time[after] - own_time[before], where=moved, out=0 * offset)

    def average(values: Floats) -> Floats:
        mean = _mean(index, values)
        return mean + lever * (mean[after] - mean[before])

    error = None
    if points.flux_err is not None:
        variance = _mean(index, points.flux_err**2) / np.bincount(index)
        # At the end of a run, the bin is its own neighbour.
        own = 1 + lever * (1.0 * (after == place) - (before == place))
        others = (after != place) * variance[after] + (before != place) * variance[before]
        error = np.sqrt(own**2 * variance + lever**2 * others)
    time = np.where(lacking & ~moved, own_time, grid.centre[bins])
    covariates = {name: average(values) for name, values in points.covariates.items()}
    return Points(time, average(points.flux), error, covariates, time)
