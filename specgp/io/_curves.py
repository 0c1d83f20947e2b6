"""Split a table into one curve for each band, and leave out the points that cannot be used."""

from __future__ import annotations

import re
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from specgp.io._columns import Roles, assign
from specgp.io._errors import read_errors
from specgp.io._flags import flagged
from specgp.io._lightcurves import number_names
from specgp.io._names import DAYS, edges_of, is_band, meaning, wavelength_of, words
from specgp.io._numbers import is_missing, is_number
from specgp.io._table import MAX_BANDS, MAX_POINTS, Column, Table, check_size, quoted, unit_of
from specgp.io._times import Axis, read_times
from specgp.io._units import days_in
from specgp.io._values import error_factor, from_magnitudes, placeholders
from specgp.io._wavelengths import read_waves, vector_waves

Floats = NDArray[np.float64]

NO_ERROR = "whose error is missing, zero or negative, which --flux-err none would keep"


@dataclass(eq=False)
class Curve:
    """One band of one file. Its name may be empty, and a NaN flux is no point."""

    name: str
    rows: NDArray[np.intp]
    index: int = 0  # of its flux among the file's
    wavelength: float | None = None
    wavelength_unit: str = ""
    edges: tuple[float, float] | None = None
    exposure: float = 0.0  # seconds
    flux: Floats = field(default_factory=lambda: np.empty(0))
    flux_err: Floats | None = None
    flux_unit: str = ""


@dataclass(eq=False)
class Photometry:
    """The curves of one file, with the columns that they share."""

    table: Table
    roles: Roles
    axis: Axis
    time: Floats
    covariates: dict[str, Floats]
    curves: list[Curve]


def split_bands(table: Table) -> Photometry:
    """Find a table's bands, before any flux is read."""
    roles = assign(table)
    time, axis = read_times(table, roles.time)
    check_size(table.path, time.size * len(roles.fluxes), MAX_POINTS, "points")
    curves = []
    if not table.spectra:
        curves = _long(table, roles, roles.band) if roles.band else _wide(table, roles, time.size)
    covariates = {name: table.numbers(column) for name, column in roles.covariates.items()}
    return Photometry(table, roles, axis, time, covariates, curves)


def _long(table: Table, roles: Roles, band: Column) -> list[Curve]:
    import pandas as pd

    numeric = band is roles.wavelength or not isinstance(band.data, str)
    if not numeric:
        codes, labels = pd.factorize(np.array(band.cells(), dtype=object))
        numeric = any(map(is_number, labels)) and all(is_number(x) or is_missing(x) for x in labels)
    if numeric:
        values = table.numbers(band)
        codes, numbers = pd.factorize(np.where(np.isfinite(values), values, np.nan), sort=True)
        check_size(table.path, len(numbers), MAX_BANDS, f"bands in column {band.name!r}")
        names = list(number_names(numbers))
    else:
        check_size(table.path, len(labels), MAX_BANDS, f"bands in column {band.name!r}")
        # "Na" is sodium, and "None" is a place in the filter wheel.
        absent = [
            (is_missing(x) and x.lower() not in ("na", "none")) or x in table.options.missing
            for x in labels
        ]
        codes, names = np.where(np.array(absent)[codes], -1, codes), list(labels)
    order = np.argsort(codes, kind="stable")
    unnamed, *groups = np.split(order, np.searchsorted(codes[order], np.arange(len(names))))
    if unnamed.size:
        table.note(
            f"Left out {unnamed.size} row(s) with no band (first: {table.where(unnamed[0])})."
        )
    curves = [Curve(name, rows) for name, rows in zip(names, groups, strict=True) if rows.size]
    if not curves:
        raise table.error(f"column {band.name!r} names no band; pass --band none")
    if roles.wavelength and (waves := read_waves(table, roles.wavelength)):
        for curve in curves:
            centre, low, high = (_one_value(values[curve.rows]) for values in waves[:3])
            if not np.isnan(centre):
                curve.wavelength, curve.wavelength_unit = centre, waves.unit
                curve.edges = (low, high) if low < high else None
    return curves


def _one_value(values: Floats) -> float:
    """Return the value that all the finite cells share, or NaN."""
    values = values[np.isfinite(values)]
    return float(values[0]) if values.size and np.all(values == values[0]) else np.nan


def _wide(table: Table, roles: Roles, size: int) -> list[Curve]:
    rows = np.arange(size)
    labels = [meaning(column.name).label for column in roles.fluxes]
    if len(labels) == 1:
        from_name = table.named and not labels[0].isdecimal() and labels[0] != "y"
        return [Curve(labels[0] if from_name and is_band(labels[0]) else table.band, rows)]
    if len(set(labels) - {""}) < len(labels):
        labels = [column.name for column in roles.fluxes]
    if len(set(labels)) < len(labels):
        raise table.error(f"each band's column needs its own name, but they are {quoted(labels)}")
    curves = [Curve(label, rows, index) for index, label in enumerate(labels)]
    if vector := vector_waves(table, labels):
        for curve, wavelength in zip(curves, vector[0], strict=True):
            curve.wavelength, curve.wavelength_unit = wavelength, vector[1]
        return curves
    waves = [wave for wave in map(wavelength_of, labels) if wave]
    # Small or consecutive integers count the channels, and are no wavelengths.
    counted = all(x.isdecimal() for x in labels) and (
        max(map(int, labels)) < 100
        or (np.ptp([wave[0] for wave in waves]) == len(waves) - 1 and min(map(int, labels)) < 2)
    )
    if len(waves) == len(curves) and table.named and not counted:
        for curve, wave in zip(curves, waves, strict=True):
            curve.wavelength, curve.wavelength_unit = wave
            curve.edges = edges_of(curve.name)
    return curves


def clean(file: Photometry) -> None:
    """Give each curve its linear fluxes and errors, and keep only its usable rows."""
    table, roles = file.table, file.roles
    flags = {column: flagged(table, column) for column in dict.fromkeys(chain(*roles.flags))}
    exposures = _exposures(file)
    lost: dict[str, list[NDArray[np.intp]]] = defaultdict(list)
    index = -1
    for curve in file.curves:
        if curve.index != index:
            index = curve.index
            column, error_column = roles.fluxes[index], roles.errors[index]
            values = table.numbers(column)
            errors, unit = read_errors(table, error_column, column) if error_column else (None, "")
        rows, magnitudes = curve.rows, roles.magnitudes[index]
        value, error = values[rows], None if errors is None else errors[rows]
        faults = {
            "with no time": np.isnan(file.time[rows]),
            f"with no {'magnitude' if magnitudes else 'flux'}": ~np.isfinite(value),
        }
        for flag in roles.flags[index]:
            why = flagged_in(re.sub(r"_\d+$", "", flag.name))
            faults[why] = faults.get(why, False) | flags[flag][rows]
        faults["with a placeholder, such as -99 or 0, for a value"] = placeholders(
            value, zero=not magnitudes
        )
        if error is not None:
            faults[NO_ERROR] = ~(np.isfinite(error) & (error > 0)) | placeholders(error, zero=False)
        faults |= covariate_faults(file, rows)
        keep = np.ones(rows.size, dtype=bool)
        for why, bad in faults.items():
            if (bad & keep).any():
                lost[why].append(rows[bad & keep])
            keep &= ~bad
        curve.rows, curve.flux = rows[keep], value[keep]
        if magnitudes:
            curve.flux = from_magnitudes(table, column, curve.flux, curve.rows)
        if error is not None and error_column:
            factor = error_factor(table, column, curve.flux, magnitudes, error_column, unit)
            curve.flux_err = error[keep] * factor
        curve.flux_unit = "" if magnitudes else unit_of(column)
        curve.exposure = believable(exposures[curve.rows], file.time[curve.rows])
    report(file, {why: (sum(map(len, x)), min(p[0] for p in x)) for why, x in lost.items()})
    _check_repeats(file)


def flagged_in(name: str) -> str:
    """Word the reason for leaving out flagged points."""
    return f"flagged in column {name!r}, which --quality none would keep"


def covariate_faults(file: Photometry, rows: NDArray[np.intp]) -> dict[str, NDArray[np.bool_]]:
    """Find the rows that lack each covariate."""
    return {
        f"with no {name!r}": ~np.isfinite(values[rows]) | placeholders(values[rows], zero=False)
        for name, values in file.covariates.items()
    }


def report(file: Photometry, lost: dict[str, tuple[int, int]]) -> None:
    """Note the points left out, from their count and first row by reason, and drop empty curves."""
    table = file.table
    reasons = [f"{n} point(s) {why} (first: {table.where(row)})" for why, (n, row) in lost.items()]
    if not any(curve.rows.size for curve in file.curves):
        raise table.error(f"no point can be used: there are {'; '.join(reasons)}")
    for text in reasons:
        table.note(f"Left out {text}.")
    if empty := [curve.name for curve in file.curves if not curve.rows.size]:
        table.note(f"Left out {len(empty)} band(s) with no usable point: {quoted(empty)}.")
    file.curves = [curve for curve in file.curves if curve.rows.size]


def believable(seconds: Floats, time: Floats) -> float:
    """Return a stated exposure, or 0 if it varies or outlasts the cadence, as a total would."""
    steps, seconds = np.diff(np.unique(time)), seconds[np.isfinite(seconds)]
    if not steps.size or not seconds.size:
        return 0.0
    low, middle, high = np.percentile(seconds, [10, 50, 90])
    return (
        float(middle) if 0 < high < 1.5 * low and middle < 1.05 * 86400 * np.median(steps) else 0.0
    )


def _exposures(file: Photometry) -> Floats:
    """Return each row's exposure in seconds, as the file states it."""
    if column := file.roles.exposure:
        named = next((DAYS[word] for word in words(column.name) if word in DAYS), None)
        with suppress(ValueError):  # nothing else needs this column
            return file.table.numbers(column) * 86400 * (days_in(column.unit) or named or 1 / 86400)
    return np.full(file.time.size, file.table.exposure)


def _check_repeats(file: Photometry) -> None:
    """Refuse a file in which many different fluxes share a time and a band."""
    repeats, total, first = 0, 0, file.time.size
    for curve in file.curves:
        time = file.time[curve.rows]
        order = np.lexsort((curve.flux, time))
        again = (np.diff(time[order]) == 0) & (np.diff(curve.flux[order]) != 0)
        repeats, total = repeats + int(again.sum()), total + time.size
        first = int(curve.rows[order[1:][again]].min(initial=first))
    if repeats > max(1, total / 4) and not file.table.options.band:
        band = file.roles.band.name if file.roles.band else "none"
        raise file.table.error(
            f"{repeats} of {total} points share a time with another in their band: the times were "
            "rounded, or a column that tells the bands apart was missed; name that column with "
            f"--band, or pass --band {band} to go on: {file.table.listing()}",
            first,
        )
    if repeats:
        file.table.note(
            f"Kept {repeats} point(s) that share a time with another in their band "
            f"(first: {file.table.where(first)})."
        )
