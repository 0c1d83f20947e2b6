"""Calendars and time scales, through astropy and never through the network."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

#: The Julian date of MJD 0.
MJD = 2400000.5
#: The Julian date of time 0 on the missions' axes, which are barycentric and in TDB.
MISSION_ZEROS = {"btjd": 2457000.0, "tbjd": 2457000.0, "bkjd": 2454833.0}
# UT1 stays within 0.9 s of UTC, and would need tables of the Earth's rotation.
_SCALES = {"ut": "utc", "ut1": "utc", "gmt": "utc", "tdt": "tt", "et": "tt", "iat": "tai"}
_SCALES |= {name: name for name in ("utc", "tai", "tt", "tdb", "tcb", "tcg", "gps")}
_TAI_MINUS_GPS = 19 / 86400


def scale_name(text: Any) -> str:
    """Return the scale that a word such as ``TT(TAI)`` names, or "" if it names none."""
    return _SCALES.get(str(text).partition("(")[0].strip().lower(), "")


def julian_dates(values: Any, form: str, scale: str) -> NDArray[np.float64]:
    """Read times in one of astropy's formats, on their own scale. Empty cells give NaN."""
    known = np.ones(len(values), dtype=bool)
    if values.dtype.kind in "fU":
        known = np.isfinite(values) if values.dtype.kind == "f" else values != ""
    dates = np.full(len(values), np.nan)
    with _astropy_time() as astropy:
        dates[known] = astropy.Time(
            values[known], format=form, scale=scale.replace("gps", "tai")
        ).jd
    return dates


def scale_change(zero: float, days: Any, scale: str, target: str) -> NDArray[np.float64]:
    """Return the days to add to the finite times `zero` + `days` to put them on another scale."""
    with _astropy_time() as astropy:
        before = astropy.Time(zero, days, format="jd", scale=scale.replace("gps", "tai"))
        after = getattr(before, target.replace("gps", "tai"))
    gps = _TAI_MINUS_GPS * ((scale == "gps") - (target == "gps"))
    return (after.jd1 - before.jd1) + (after.jd2 - before.jd2) + gps


def elapsed_to_utc(zero: float, days: Any) -> NDArray[np.float64]:
    """Turn finite time elapsed since a UTC date into days of UTC, less the leap seconds."""
    with _astropy_time() as astropy:
        date = astropy.Time(zero, format="jd", scale="utc") + astropy.TimeDelta(days, format="jd")
    return (date.jd1 - zero) + date.jd2


@contextmanager
def _astropy_time() -> Iterator[Any]:
    """Give astropy.time, held to the leap seconds that are installed."""
    from astropy import time
    from astropy.utils import iers

    with iers.conf.set_temp("auto_download", False), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that the table is old, or the year far off
        yield time
