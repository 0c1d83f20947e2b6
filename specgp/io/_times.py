"""Times in days, and one axis for several files."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from specgp.io._lightcurves import COARSEST_TIME_STEP, time_step
from specgp.io._names import DAYS, words
from specgp.io._table import Column, Table

_MJD = 2400000.5
_MODIFIED = {"mjd", "bmjd", "mbjd", "hmjd", "mhjd", "modified"}
_MISSIONS = {"btjd": 2457000.0, "tbjd": 2457000.0, "bkjd": 2454833.0}
# Dates in these ranges can only be full, or modified, Julian dates.
_FULL_RANGE, _MODIFIED_RANGE = (2.3e6, 2.6e6), (15_000, 100_000)
# The usual offsets differ by more days than this, and most campaigns are shorter.
_SUSPECT_GAP = 1000
# No light curve is longer, in days; a JD beside an MJD is.
_LONGEST = 45_000
_MULTIPLE = re.compile(r"[(\[][x×]? ?(1e[+-]?\d+|10(?:\^|\*\*)?[+-]?\d+|0\.0*1) ?[a-z]+[)\]]", re.I)


@dataclass(frozen=True)
class Axis:
    """What a file says of its times."""

    table: Table
    label: str
    zero: float | None  # the Julian date of time 0, if the file settles it
    julian: bool  # whether the label names some kind of Julian date
    frame: str  # "barycentric", "heliocentric", "geocentric" or ""


def read_times(table: Table, column: Column) -> tuple[NDArray[np.float64], Axis]:
    """Return a column in days, with NaN for placeholders, and its axis."""
    label = f"{column.name} {column.unit}".strip()
    said = set(words(label))
    julian = any(word.endswith("jd") or word == "julian" for word in said)
    scale = _scale(table, column, julian)
    time = table.numbers(column) * scale
    time[~(np.abs(time) < 1e29)] = np.nan
    if np.isnan(time).all():
        raise table.error(f"column {column.name!r} holds no times; choose another with --time")
    middle = float(np.nanmedian(time))
    if middle > 1000 and np.nanmin(time[time > 0]) > middle / 2:
        time[time <= 0] = np.nan
    if abs(middle) > _FULL_RANGE[1] and not table.options.time_unit and scale == 1:
        raise table.error(
            f"times near {middle:.6g} in column {column.name!r} are too large for days; "
            "pass --time-unit"
        )
    if (far := np.flatnonzero(np.abs(time - middle) > _LONGEST / 2)).size and julian | (
        middle > 1e4
    ):
        raise table.error(
            f"the time {time[far[0]]:.12g} is far from the others, near {middle:.12g}; give all "
            "rows one offset, pass a placeholder to --missing, or check --time-unit",
            int(far[0]),
        )
    _check_rounding(table, column, time, scale)
    described = said | set(words(column.description))
    frames = {"b": "barycentric", "h": "heliocentric"}
    kinds = sorted(
        word.replace("m", "").replace("t", "") for word in described if word.endswith("jd")
    )
    frame = frames.get(kinds[0][0], "geocentric") if kinds else ""
    return time, Axis(table, label, _zero(label, column.description, middle), julian, frame)


def _scale(table: Table, column: Column, julian: bool) -> float:
    """Return the days in one unit of a column."""
    stated = [word for word in words(f"{column.unit} {column.name}") if word in DAYS]
    unit = table.options.time_unit or (stated[0] if stated else "")
    if not table.options.time_unit and (
        found := _MULTIPLE.search(f"({column.unit}) {column.name}")
    ):
        raise table.error(
            f"the unit of {column.name!r} has the factor {found[1]}; pass the unit that it amounts "
            "to as --time-unit, or rescale the column"
        )
    if unit and DAYS[unit] != 1:
        table.note(f"Times were converted from {unit} to days.")
    elif not unit and not julian:
        brackets = re.findall(r"[(\[](.*?)[)\]]", column.name)
        if unknown := set(words(" ".join([column.unit, *brackets]))) - {"tdb", "utc", "ut", "tt"}:
            raise table.error(
                f"the unit {' '.join(sorted(unknown))!r} of {column.name!r} is not known; "
                "pass --time-unit"
            )
        table.note("Times are taken as days; if they are not, pass --time-unit.")
    return DAYS[unit or "d"]


def _check_rounding(table: Table, column: Column, time: NDArray[np.float64], scale: float) -> None:
    step = 0.0 if isinstance(column.data, str) else time_step(column.data) * scale
    if step > COARSEST_TIME_STEP:
        gaps = np.diff(np.unique(time[np.isfinite(time)]))
        rounding = (
            f"column {column.name!r} is single precision, "
            f"which rounds these times to {step * 86400:.3g} s"
        )
        if not gaps.size or step > np.median(gaps) / 10:
            raise table.error(
                f"{rounding}; write the file again in float64, or choose another with --time"
            )
        table.note(f"The {rounding}.")


def _zero(label: str, description: str, middle: float) -> float | None:
    """Return the Julian date of time 0. Labels are often wrong, so the values must agree."""
    if _FULL_RANGE[0] < middle < _FULL_RANGE[1]:
        return 0.0
    for text in (label, description):
        said = words(re.sub(r"(?<=\d)[, ](?=\d{3}\b)", "", text))
        numbers = [float(word) for word in said if word[0].isdigit()]
        modified = bool(_MODIFIED.intersection(said))
        offsets = [x for x in numbers if _FULL_RANGE[0] < x < _FULL_RANGE[1]]
        offsets += [
            x + _MJD for x in numbers if modified and _MODIFIED_RANGE[0] < x < _MODIFIED_RANGE[1]
        ]
        offsets += [_MISSIONS[word] for word in said if word in _MISSIONS]
        if offsets:
            return offsets[0] if offsets[0] + middle < 2.49e6 else None
        if modified:
            return _MJD if _MODIFIED_RANGE[0] < middle < _MODIFIED_RANGE[1] else None
    return None


def align(
    axes: Sequence[Axis], spans: Sequence[tuple[float, float]], offsets: Sequence[float] | None
) -> list[float]:
    """Return the days to add to each file, whose times cover `spans`, to put all on one axis."""
    first = axes[0]
    for axis in axes:
        if axis.frame and first.frame and axis.frame != first.frame:
            axis.table.note(
                f"Its times are {axis.frame} and those of {first.table.path} are {first.frame}: "
                "they can differ by minutes, and were not corrected."
            )
    shifts = list(offsets) if offsets is not None else _stated_shifts(axes, spans)
    for axis, shift in zip(axes, shifts, strict=True):
        if shift:
            why = "as asked" if offsets is not None else f"to match the axis of {first.table.path}"
            axis.table.note(f"Added {shift:.12g} days to the times, {why}.")
    return shifts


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
    if _MJD in zeros and any(axis.julian and axis.zero is None for axis in axes):
        doubt = doubt or "another file is in MJD, which is half a day from JD − 2400000"
    if doubt:
        raise vague.table.error(
            f"the time column {vague.label!r} does not state its offset, and {doubt}; pass "
            "--time-offsets with the days to add to each file, all 0 if they share an axis"
        )
    if zeros:
        vague.table.note("Its times state no offset, and are taken to share the other files' axis.")
    return [0.0] * len(axes)
