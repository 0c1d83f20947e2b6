"""A file's times in days, and what it says of their axis."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from specgp.io._arrays import COARSEST_TIME_STEP, time_step
from specgp.io._names import DAYS, bracketed, words
from specgp.io._scales import MISSION_ZEROS, MJD, elapsed_to_utc, scale_name
from specgp.io._table import Clock, Column, Table
from specgp.io._units import days_in, parse, split_scale

_MODIFIED = {"mjd", "bmjd", "mbjd", "hmjd", "mhjd", "modified"}
# Dates in these ranges can only be full, or modified, Julian dates.
_FULL_RANGE, _MODIFIED_RANGE = (2.3e6, 2.6e6), (15_000, 100_000)
_LATEST = 2.49e6
# No light curve is longer, in days; a JD beside an MJD is.
_LONGEST = 45_000


@dataclass(frozen=True)
class Axis:
    """What a file says of its times."""

    table: Table
    label: str
    zero: float | None  # the Julian date of time 0, if the file settles it
    julian: bool  # whether the label names some kind of Julian date
    frame: str  # "barycentric", "heliocentric", "geocentric" or ""
    scale: str  # "tdb", "utc" and so on, or ""


def read_times(table: Table, column: Column) -> tuple[NDArray[np.float64], Axis]:
    """Return a column in days, with NaN for placeholders, and its axis."""
    label, clock = f"{column.name} {column.unit}".strip(), column.clock or Clock()
    julian = any(word.endswith("jd") or word == "julian" for word in words(label))
    unit = _days_in_unit(table, column, julian)
    time = table.numbers(column) * unit
    time[~(np.abs(time) < 1e29)] = np.nan
    if np.isnan(time).all():
        raise table.error(f"column {column.name!r} holds no times; choose another with --time")
    middle = float(np.nanmedian(time))
    if middle > 1000 and np.nanmin(time[time > 0]) > middle / 2:
        time[time <= 0] = np.nan
    if abs(middle) > _FULL_RANGE[1] and not table.options.time_unit and unit == 1:
        raise table.error(
            f"times near {middle:.6g} in column {column.name!r} are too large for days; "
            "pass --time-unit"
        )
    far = np.flatnonzero(np.abs(time - middle) > _LONGEST / 2)
    if far.size and (julian or middle > 1e4):
        raise table.error(
            f"the time {time[far[0]]:.12g} is far from the others, near {middle:.12g}; give all "
            "rows one offset, pass a placeholder to --missing, or check --time-unit",
            int(far[0]),
        )
    _check_rounding(table, column, time, unit)
    zero = _zero(label, column.description, middle)
    if clock.zero is not None and zero != 0 and _FULL_RANGE[0] < clock.zero + middle < _LATEST:
        zero = clock.zero
        table.note(f"Times are days since Julian date {zero:.15g}.")
        if clock.scale == "utc" and unit < 1:
            time[np.isfinite(time)] = elapsed_to_utc(zero, time[np.isfinite(time)])
    scale = _scale(label) or clock.scale or _scale(column.description)
    frame = _frame(label)
    if frame in ("", "geocentric"):
        frame = clock.frame or _frame(f"{label} {column.description}")
    return time + clock.shift, Axis(table, label, zero, julian, frame, scale)


def _scale(text: str) -> str:
    said = words(text)
    return next(filter(None, map(scale_name, said)), "tdb" if MISSION_ZEROS.keys() & said else "")


def _frame(text: str) -> str:
    said = words(text)
    kinds = sorted(word.replace("m", "").replace("t", "") for word in said if word.endswith("jd"))
    frames = {"b": "barycentric", "h": "heliocentric"}
    named = next((frame for frame in frames.values() if frame in said), "")
    return named or (frames.get(kinds[0][0], "geocentric") if kinds else "")


def _days_in_unit(table: Table, column: Column, julian: bool) -> float:
    name, days = table.options.time_unit, None
    if name:
        days = DAYS[name]
    else:
        # In a name, (a) is a footnote and not a year.
        stated = [column.unit, *(text for text in bracketed(column.name) if text != "a")]
        stated = [text for text in stated if text and not scale_name(text)]
        name, days = next(((text, x) for text in stated if (x := days_in(text))), ("", None))
    if days is None:
        for text in stated:
            scale, rest = split_scale(text)
            # A factor that is no date, or a whole unit that is no time: "60 sec.", "1/s", "m".
            factor = scale not in (0, 1) and not 1.5e4 < scale < 3e6 and not rest.startswith("-")
            if factor or (rest and not julian and parse(text) is not None):
                raise _unknown_unit(table, column, text)
        name = next((word for word in words(f"{column.unit} {column.name}") if word in DAYS), "")
        days = DAYS.get(name)
    if days is None and not julian:
        if unknown := [word for word in words(" ".join(stated)) if not scale_name(word)]:
            raise _unknown_unit(table, column, " ".join(unknown))
        table.note("Times are taken as days; if they are not, pass --time-unit.")
    elif days not in (None, 1):
        table.note(f"Times were converted from {name} to days.")
    return days or 1.0


def _unknown_unit(table: Table, column: Column, unit: str) -> ValueError:
    return table.error(
        f"the unit {unit!r} of {column.name!r} is not known as a time; pass --time-unit"
    )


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
            x + MJD for x in numbers if modified and _MODIFIED_RANGE[0] < x < _MODIFIED_RANGE[1]
        ]
        offsets += [MISSION_ZEROS[word] for word in said if word in MISSION_ZEROS]
        if offsets:
            return offsets[0] if offsets[0] + middle < _LATEST else None
        if modified:
            return MJD if _MODIFIED_RANGE[0] < middle < _MODIFIED_RANGE[1] else None
    return None
