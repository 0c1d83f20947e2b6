"""Put the times of several files on the axis and the time scale of the first."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from specgp.io._curves import Photometry
from specgp.io._scales import MJD, scale_change
from specgp.io._times import Axis

# The usual offsets differ by more days than this, and most campaigns are shorter.
_SUSPECT_GAP = 1000
# A date at which to quote the difference of two scales, for times that state no offset.
_RECENT = 2460000.5


def align(files: Sequence[Photometry], offsets: Sequence[float] | None) -> None:
    """Move the files' times in place, by the `offsets` if there are any."""
    axes = [file.axis for file in files]
    shifts = list(offsets) if offsets is not None else _stated_shifts(axes, list(map(_span, files)))
    for file, shift in zip(files, shifts, strict=True):
        _compare_frames(file.axis, next((axis for axis in axes if axis.frame), file.axis))
        _match_scale(file, next((axis for axis in axes if axis.scale), file.axis), offsets is None)
        if shift:
            first = axes[0].table.path
            why = "as asked" if offsets is not None else f"to match the axis of {first}"
            file.table.note(f"Added {shift:.12g} days to the times, {why}.")
            file.time += shift
    _share_times([file for file in files if file.table.spectra])


def _span(file: Photometry) -> tuple[float, float]:
    rows = {id(curve.rows): curve.rows for curve in file.curves}  # pixels share theirs
    time = file.time[np.concatenate(list(rows.values()))]
    return float(np.nanmin(time)), float(np.nanmax(time))


def _compare_frames(axis: Axis, first: Axis) -> None:
    if axis.frame and axis.frame != first.frame:
        size = "minutes (up to 8.4)" if "geocentric" in (axis.frame, first.frame) else "up to 5 s"
        axis.table.note(
            f"The times are {axis.frame} and those of {first.table.path} are {first.frame}: "
            f"they can differ by {size}, and were not corrected."
        )


def _match_scale(file: Photometry, first: Axis, convert: bool) -> None:
    """Convert the times to the scale of `first`, or say how far from it they may be."""
    axis, target = file.axis, first.scale.upper()
    if axis.scale == first.scale:
        return
    if not axis.scale:
        file.table.note(
            f"The times state no scale, and are taken to be in {target} like those of "
            f"{first.table.path}; UTC and TDB differ by about 69 s."
        )
        return
    known = np.isfinite(file.time)
    if axis.zero is None:
        change = scale_change(_RECENT, np.zeros(1), axis.scale, first.scale)
    else:
        change = scale_change(axis.zero, file.time[known], axis.scale, first.scale)
    seconds = f"{np.median(change) * 86400:+.3g} s"
    if convert and axis.zero is not None:
        file.time[known] += change
        file.table.note(
            f"Times were converted from {axis.scale.upper()} to {target} ({seconds}), "
            f"the scale of {first.table.path}."
        )
    else:
        file.table.note(
            f"The times are in {axis.scale.upper()} and those of {first.table.path} in {target}. "
            f"They were not converted: that takes about {seconds}, which --time-offsets can hold."
        )


def _share_times(files: Sequence[Photometry]) -> None:
    """Give two detectors the same times where these differ by under 1% of the cadence."""
    known = np.empty(0)
    for file in files:
        own = np.unique(file.time[np.isfinite(file.time)])
        if known.size and own.size > 1:
            nearest = known[np.searchsorted((known[1:] + known[:-1]) / 2, file.time)]
            offset = abs(nearest - file.time)
            close = offset < np.median(np.diff(own)) / 100
            if offset[close].any():
                file.table.note("Times within 1% of a cadence of another file's were set to those.")
            file.time[close] = nearest[close]
        known = np.union1d(known, file.time[np.isfinite(file.time)])


def _stated_shifts(axes: Sequence[Axis], spans: Sequence[tuple[float, float]]) -> list[float]:
    zeros = [axis.zero for axis in axes if axis.zero is not None]
    if len(zeros) == len(axes):
        return [zero - zeros[0] for zero in zeros]
    vague = next(axis for axis in axes if axis.zero is None)
    order = sorted(range(len(axes)), key=lambda i: spans[i])
    reach = np.maximum.accumulate([spans[i][1] for i in order])
    doubt = ""
    for i, end in zip(order[1:], reach, strict=False):
        if spans[i][0] - end > _SUSPECT_GAP:
            doubt = (
                f"{axes[i].table.path} starts at {spans[i][0]:.12g}, "
                f"while the times before it end at {end:.12g}"
            )
    if len(set(zeros)) > 1:
        doubt = doubt or "the other files differ in theirs"
    if MJD in zeros and any(axis.julian and axis.zero is None for axis in axes):
        doubt = doubt or "another file is in MJD, which is half a day from JD − 2400000"
    if doubt:
        raise vague.table.error(
            f"the time column {vague.label!r} does not state its offset, and {doubt}; pass "
            "--time-offsets with the days to add to each file, all 0 if they share an axis"
        )
    if zeros:
        vague.table.note("Its times state no offset, and are taken to share the other files' axis.")
    return [0.0] * len(axes)
