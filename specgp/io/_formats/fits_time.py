"""The time keywords of FITS: the standard's (version 4, section 9), OGIP's and Kepler's."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from specgp.io._names import words
from specgp.io._scales import MJD, julian_dates, scale_name
from specgp.io._table import Clock, Column, Table
from specgp.io._units import days_in

_REFERENCES = {"BJDREF": 0.0, "MJDREF": MJD, "JDREF": 0.0}  # in order of precedence
_FRAMES = {"BAR": "barycentric", "SOL": "barycentric", "HEL": "heliocentric"}
_FRAMES |= dict.fromkeys(["TOP", "GEO", "LOC"], "geocentric")
_YEARS = {"a": "yr", "cy": "100 yr", "ta": "365.24219 d", "Ba": "365.242198781 d"}
Keywords = Mapping[str, Any]


def is_coordinate(keywords: Keywords, number: int, name: str) -> bool:
    """Tell whether the header's reference time is the zero of this column."""
    kind = str(keywords.get(f"TCTYP{number}", ""))
    return "TIME" in (name.upper(), kind.upper()) or bool(scale_name(kind))


def describe(table: Table, column: Column, keywords: Keywords, number: int) -> None:
    """Give a column of times the unit and the clock that the header states."""
    scale = scale_name(keywords.get(f"TCTYP{number}")) or scale_name(keywords.get("TIMESYS"))
    position = next(
        (keywords[key] for key in (f"TRPOS{number}", "TREFPOS", "TIMEREF") if key in keywords), ""
    )
    frame = _FRAMES.get(str(position).upper()[:3], "")
    if isinstance(column.data, str):
        if not _read_dates(table, column, scale):
            return
        zero: float | None = 0.0
        offset = 0.0
    elif is_coordinate(keywords, number, column.name):
        zero, barycentric = _reference(keywords, scale)
        frame = frame or "barycentric" * barycentric
        zero, offset = _coordinate(table, column, keywords, number, zero, barycentric)
    else:
        zero, offset = None, 0.0
    column.clock = Clock(zero, scale, frame, offset + _to_middle(table, column, keywords))


def exposure(keywords: Keywords, column: Column) -> float:
    """Return the seconds that each row spans, or 0 if the header does not say."""
    if seconds := _number(keywords, "TEXPTIME"):  # CHEOPS stacks exposures
        return seconds
    return _resolution(keywords, column) * 86400 or _number(keywords, "EXPTIME") or 0.0


def _coordinate(
    table: Table,
    column: Column,
    keywords: Keywords,
    number: int,
    zero: float | None,
    barycentric: bool,
) -> tuple[float | None, float]:
    """Settle a time coordinate's unit. Return its zero, and the days to add to its values."""
    if any(f"{key}{number}" in keywords for key in ("TCRVL", "TCDLT", "TCRPX")):
        value, step, pixel = (
            _number(keywords, f"{k}{number}") for k in ("TCRVL", "TCDLT", "TCRPX")
        )
        column.data = (value or 0) + (step or 1) * (table.numbers(column) - (pixel or 0))
    unit = str(keywords.get(f"TCUNI{number}") or column.unit or keywords.get("TIMEUNIT") or "")
    if not unit and zero is not None:
        middle = np.nanmedian(table.numbers(column))
        if barycentric or (zero in (0, MJD) and 2.3e6 < zero + middle < 2.6e6):
            unit = "d"
        elif zero:
            unit = "s"
            table.note(
                f"{column.name!r} has no unit, which in FITS means seconds; see --time-unit."
            )
        else:
            zero = None
    column.unit = _YEARS.get(unit.strip(), unit)
    offset = _split(keywords, "TIMEZERO", "TIMEZER") or _number(keywords, "TIMEOFFS") or 0.0
    offset *= _header_unit(keywords, column)
    return (None, offset) if zero is None else (zero + offset, 0.0)


def _reference(keywords: Keywords, scale: str) -> tuple[float | None, bool]:
    """Return the Julian date that times count from, and whether it is called barycentric."""
    for key, zero in _REFERENCES.items():
        if (days := _split(keywords, key, key)) is not None:
            return zero + days, key == "BJDREF"
    if date := keywords.get("DATEREF"):
        return float(julian_dates(np.array([date]), "fits", scale or "utc")[0]), False
    return {"MJD": MJD, "JD": 0.0}.get(str(keywords.get("TIMESYS")).upper()), False


def _to_middle(table: Table, column: Column, keywords: Keywords) -> float:
    """Return the days from each time stamp to the middle of its exposure."""
    pixel = _number(keywords, "TIMEPIXR")
    if pixel in (None, 0.5) or "mid" in words(column.name):
        return 0.0
    width, origin = _resolution(keywords, column), "TIMEDEL"
    if not width:
        width, origin = _cadence(column), "the cadence, as there is no TIMEDEL"
    shift = (0.5 - (pixel or 0)) * width
    table.note(
        f"Times were moved by {shift * 86400:+.6g} s to mid-exposure, by TIMEPIXR and {origin}."
    )
    return shift


def _resolution(keywords: Keywords, column: Column) -> float:
    """Return TIMEDEL in days."""
    width = _number(keywords, "TIMEDEL") or 0.0
    days = width * _header_unit(keywords, column)
    in_seconds = "TIMEUNIT" not in keywords and days > 10 * _cadence(column) > 0
    return width / 86400 if in_seconds else days


def _cadence(column: Column) -> float:
    times = np.unique(np.asarray(column.data, dtype=float))
    steps = np.diff(times[np.isfinite(times)])
    return float(np.median(steps)) * (days_in(column.unit) or 1.0) if steps.size else 0.0


def _header_unit(keywords: Keywords, column: Column) -> float:
    """Return the days in the unit of the header's own times."""
    unit = str(keywords.get("TIMEUNIT") or column.unit).strip()
    return days_in(_YEARS.get(unit, unit)) or 1.0


def _read_dates(table: Table, column: Column, scale: str) -> bool:
    """Turn ISO dates into Julian dates, unless another column has times as numbers."""
    if any(other.clock for other in table.columns):
        return False
    dates = np.array([cell.replace(" ", "T") for cell in column.cells()])
    try:
        column.data, column.unit = julian_dates(dates, "isot", scale or "utc"), "d"
    except ValueError:
        return False
    table.note(f"The dates in column {column.name!r} became Julian dates.")
    return True


def _split(keywords: Keywords, whole: str, stem: str) -> float | None:
    """Read a value that may be split into an integer and a fraction, which then take precedence."""
    integer, fraction = _number(keywords, stem + "I"), _number(keywords, stem + "F")
    value = _number(keywords, whole)
    if None in (integer, fraction) and value is not None:
        return value
    return None if integer is None and fraction is None else (integer or 0) + (fraction or 0)


def _number(keywords: Keywords, key: str) -> float | None:
    try:
        return float(keywords[key])
    except (KeyError, TypeError, ValueError):
        return None
