"""The YAML in which astropy describes a table, in ECSV, HDF5 and FITS: units, and Time columns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from specgp.io._formats import missions
from specgp.io._scales import MISSION_ZEROS, MJD, julian_dates, scale_name
from specgp.io._table import Clock, Column, Table
from specgp.io._units import days_in

# Formats that count days, with the Julian date of their 0. Lightkurve adds the missions'.
_ZEROS = {"jd": 0.0, "mjd": MJD, **MISSION_ZEROS}
_CALENDAR = ("year", "month", "day", "hour", "minute", "second")


@dataclass(frozen=True)
class Meta:
    """What astropy wrote of a table."""

    columns: list[dict[str, Any]] = field(default_factory=list)
    times: dict[str, dict[str, Any]] = field(default_factory=dict)
    keywords: dict[str, Any] = field(default_factory=dict)
    delimiter: str = " "


def parse(lines: list[str]) -> Meta:
    """Read the YAML as plain text, lists and mappings: its tags may name any writer's classes."""
    import yaml

    header = yaml.load("\n".join(lines), yaml.BaseLoader)
    keywords = header.get("meta") or {}
    if isinstance(keywords, list):
        keywords = {key: value for item in keywords for key, value in item.items()}
    times = {
        name: entry
        for name, entry in keywords.get("__serialized_columns__", {}).items()
        if entry.get("__class__", "").endswith((".Time", ".TimeDelta"))
    }
    return Meta(header["datatype"], times, keywords, header.get("delimiter", " "))


def apply(meta: Meta, table: Table) -> None:
    """Give the columns their units, and turn each Time into one column of days."""
    entries = {entry["name"]: entry for entry in meta.columns}
    for column in table.columns:
        entry = entries.get(column.name, {})
        column.unit, column.description = entry.get("unit", ""), entry.get("description", "")
    join_halves(table)
    for name, entry in meta.times.items():
        _to_days(table, name, entry)
    centre_bins(table)
    missions.apply({key.upper(): value for key, value in meta.keywords.items()}, table)


def join_halves(table: Table) -> None:
    """Add up the columns NAME.jd1 and NAME.jd2, in which astropy saves a time in full."""
    by_name = {column.name: column for column in table.columns}
    for name in [name.removesuffix(".jd1") for name in by_name if name.endswith(".jd1")]:
        if f"{name}.jd2" in by_name:
            days = sum(table.numbers(by_name[name + half]) for half in (".jd1", ".jd2"))
            _replace(table, Column(name, np.asarray(days), "d", clock=Clock()))


def centre_bins(table: Table) -> None:
    """Move the times of a BinnedTimeSeries from the start of each bin to its middle."""
    by_name = {column.name: column for column in table.columns}
    start, size = by_name.get("time_bin_start"), by_name.get("time_bin_size")
    if start and size and days_in(start.unit) == 1 and (unit := days_in(size.unit)):
        days = table.numbers(size) * unit
        start.data, table.exposure = table.numbers(start) + days / 2, 86400 * np.nanmedian(days)
        table.columns.remove(size)
        table.note("Half of 'time_bin_size' was added to 'time_bin_start'.")


def fits_units(comments: list[str]) -> dict[str, str]:
    """Return the units in a FITS header's comments, where astropy keeps those that FITS lacks."""
    text = "\n".join(comments).partition("--BEGIN-ASTROPY-SERIALIZED-COLUMNS--\n")[2]
    text = text.partition("--END-ASTROPY")[0].replace("\\\n", "")
    return {x["name"]: x.get("unit", "") for x in parse([text]).columns} if text else {}


def _to_days(table: Table, name: str, entry: dict[str, Any]) -> None:
    parts = {column.name: column for column in table.columns}
    form, scale = entry.get("format", ""), entry.get("scale", "utc")
    own = parts.get(name) or parts.get(f"{name}.data") or Column(name, "")
    if entry["__class__"].endswith("Delta"):
        if "jd1" not in entry:
            own.unit, own.clock = {"jd": "d", "sec": "s"}.get(form, form), Clock()
        return
    # The axis is the one that the table shows, if that counts days, and else the Julian date.
    zero = _ZEROS.get(form, 0.0)
    if "jd1" in entry:
        days: Any = table.numbers(own) - zero
    elif form in _ZEROS:
        days = own.data if not isinstance(own.data, str) else table.numbers(own)
    else:
        if form == "ymdhms":
            values: Any = np.rec.fromarrays(
                [table.numbers(parts[f"{name}.{x}"]) for x in _CALENDAR],
                dtype=[(x, float if x == "second" else int) for x in _CALENDAR],
            )
        else:
            values = table.numbers(own) if own.has_numbers() else np.array(own.cells())
        try:
            days = julian_dates(values, "isot" if form.startswith("datetime") else form, scale)
        except ValueError as error:
            raise table.error(
                f"the times in {name!r} cannot be read in their format, {form!r}; save them as "
                f"Julian dates ({str(error).splitlines()[0][:100]})"
            ) from None
        table.note(f"Column {name!r}, in astropy's format {form!r}, became Julian dates.")
    if mask := parts.get(f"{name}.mask"):
        days = np.where(table.numbers(mask) != 0, np.nan, days)
    frame = "barycentric" if form in MISSION_ZEROS else ""
    _replace(table, Column(name, days, "d", clock=Clock(zero, scale_name(scale), frame)))


def _replace(table: Table, whole: Column) -> None:
    """Put a column in the place of its parts."""
    parts = [c for c in table.columns if f"{c.name}.".startswith(f"{whole.name}.")]
    table.columns[table.columns.index(parts[0])] = whole
    table.columns = [column for column in table.columns if column not in parts]
