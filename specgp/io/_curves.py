"""Split a table into one curve for each band, and leave out the points that cannot be used."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from specgp.io._columns import Roles, assign, unit_of
from specgp.io._lightcurves import number_names
from specgp.io._names import FRACTIONS, LENGTHS, MAGNITUDES, is_band, meaning, wavelength_of, words
from specgp.io._numbers import is_missing, is_number
from specgp.io._table import MAX_BANDS, MAX_POINTS, Column, Table, check_size, quoted
from specgp.io._times import Axis, read_times

Floats = NDArray[np.float64]

_FLUX_PER_MAG = 0.4 * np.log(10)
# 9.99, 99, 99.9, 999 and so on.
_NINES = np.sort([10.0**n - 10.0**-k for n in range(1, 8) for k in range(5) if n > 1 or k > 1])


@dataclass(eq=False)
class Curve:
    """One band of one file. Its name is empty if the file gives none."""

    name: str
    rows: NDArray[np.intp]
    index: int = 0  # of its flux among the file's
    wavelength: float | None = None
    wavelength_unit: str = ""
    flux: Floats = field(default_factory=lambda: np.empty(0))
    flux_err: Floats | None = None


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
    if roles.wavelength:
        waves = table.numbers(roles.wavelength)
        said = words(f"{roles.wavelength.unit} {roles.wavelength.name}")
        unit = next((LENGTHS[word] for word in said if word in LENGTHS), "")
        for curve in curves:
            own = waves[curve.rows]
            if (own := np.unique(own[np.isfinite(own)])).size == 1:
                curve.wavelength, curve.wavelength_unit = float(own[0]), unit
    return curves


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
    waves = [wave for wave in map(wavelength_of, labels) if wave]
    # Small or consecutive integers count the channels, and are no wavelengths.
    counted = all(x.isdecimal() for x in labels) and (
        max(map(int, labels)) < 100
        or (np.ptp([wave[0] for wave in waves]) == len(waves) - 1 and min(map(int, labels)) < 2)
    )
    if len(waves) == len(curves) and table.named and not counted:
        for curve, wave in zip(curves, waves, strict=True):
            curve.wavelength, curve.wavelength_unit = wave
    return curves


def clean(file: Photometry) -> None:
    """Give each curve its linear fluxes and errors, and keep only its usable rows."""
    table, roles = file.table, file.roles
    flagged: dict[str, NDArray[np.bool_]] = {}
    for column in roles.quality:
        good_is_true = column.name.lower() == "ok"
        flags = np.nan_to_num(table.numbers(column), nan=good_is_true)
        reason = f"flagged in column {column.name!r}, which --quality none would keep"
        flagged[reason] = flagged.get(reason, False) | ((flags != 0) != good_is_true)

    lost: dict[str, list[NDArray[np.intp]]] = defaultdict(list)
    index = -1
    for curve in file.curves:
        if curve.index != index:
            index = curve.index
            values, errors = table.numbers(roles.fluxes[index]), _errors(table, roles.errors[index])
        rows, magnitudes = curve.rows, roles.magnitudes[index]
        value, error = values[rows], None if errors is None else errors[rows]
        faults = {
            "with no time": np.isnan(file.time[rows]),
            f"with no {'magnitude' if magnitudes else 'flux'}": ~np.isfinite(value),
            **{reason: bad[rows] for reason, bad in flagged.items()},
            "with a placeholder, such as -99 or 0, for a value": _placeholders(
                value, zero=not magnitudes
            ),
        }
        if error is not None:
            unusable = ~(np.isfinite(error) & (error > 0)) | _placeholders(error, zero=False)
            faults["whose error is missing, zero or negative, which --flux-err none would keep"] = (
                unusable
            )
        for name, covariate in file.covariates.items():
            own = covariate[rows]
            faults[f"with no {name!r}"] = ~np.isfinite(own) | _placeholders(own, zero=False)
        keep = np.ones(rows.size, dtype=bool)
        for why, bad in faults.items():
            if (bad & keep).any():
                lost[why].append(rows[bad & keep])
            keep &= ~bad
        curve.rows = rows[keep]
        curve.flux, curve.flux_err = value[keep], None if error is None else error[keep]
        _to_linear(table, roles, curve)

    reasons = [
        f"{sum(map(len, parts))} point(s) {why} (first: {table.where(min(p[0] for p in parts))})"
        for why, parts in lost.items()
    ]
    if not any(curve.rows.size for curve in file.curves):
        raise table.error(f"no point can be used: there are {'; '.join(reasons)}")
    for text in reasons:
        table.note(f"Left out {text}.")
    if empty := [curve.name for curve in file.curves if not curve.rows.size]:
        table.note(f"Left out {len(empty)} band(s) with no usable point: {quoted(empty)}.")
    file.curves = [curve for curve in file.curves if curve.rows.size]
    _check_repeats(file)


def _errors(table: Table, column: Column | None) -> Floats | None:
    if column is None:
        return None
    errors = table.numbers(column)
    if not np.any(np.isfinite(errors) & (errors != 0)):
        table.note(f"Column {column.name!r} is empty or all zero, so it gives no errors.")
        return None
    return errors


def _placeholders(values: Floats, *, zero: bool) -> NDArray[np.bool_]:
    """Find values such as -99 and 9999 that lie far from the rest, and so are not measurements."""
    size = np.abs(values)
    huge = size >= 1e30
    nearest = _NINES[np.searchsorted((_NINES[1:] + _NINES[:-1]) / 2, size)]
    suspect = np.abs(size - nearest) < 1e-7 * nearest
    rest = values[np.isfinite(values) & ~suspect & ~huge]
    if zero and not np.any((rest < 0) & (rest != -1)):
        suspect |= (values == 0) | (values == -1)
        rest = rest[rest > 0]
    if huge.sum() > rest.size and np.unique(values[huge]).size > 2:
        huge[:] = False  # luminosities
    if rest.size and suspect.any():
        low, middle, high = np.percentile(rest, [5, 50, 95])
        suspect &= np.abs(values - middle) > max(5 * (high - low), abs(middle) / 2)
    elif not rest.size:
        # A constant 10000 is within rounding of 9999.9999, but is a measurement.
        suspect &= (values <= 0) | ((size >= 98) & (size % 10 != 0))
    return suspect | huge


def _to_linear(table: Table, roles: Roles, curve: Curve) -> None:
    """Convert magnitudes to fluxes, and errors to the unit of their flux."""
    column, error_column = roles.fluxes[curve.index], roles.errors[curve.index]
    unit = unit_of(column)
    error_unit = unit_of(error_column) if error_column else ""
    in_mag, error_in_mag = _size(unit, MAGNITUDES), _size(error_unit, MAGNITUDES)
    fraction, error_fraction = _size(unit, FRACTIONS), _size(error_unit, FRACTIONS)
    if (
        error_column
        and table.options.magnitudes is None
        and meaning(error_column.name).kind == "mag"
    ):
        error_in_mag = error_in_mag or in_mag or 1.0
    if table.options.magnitudes is False and in_mag:
        error_in_mag = None
    if roles.magnitudes[curve.index]:
        mag = curve.flux * (in_mag or 1.0)
        if (wild := np.flatnonzero(np.abs(mag) > 60)).size:
            raise table.error(
                f"{curve.flux[wild[0]]:g} in column {column.name!r} cannot be a magnitude; "
                "pass it to --missing, or pass --no-magnitudes",
                int(curve.rows[wild[0]]),
            )
        curve.flux = 10 ** (-0.4 * mag)
        error_in_mag = error_in_mag or in_mag or 1.0
        name = {1e-3: "mmag", 1e-6: "μmag"}.get(in_mag or 1.0, "mag")
        table.note(f"Values in {name} became fluxes, 10^(-0.4 mag), with any errors.")
    if curve.flux_err is None or error_column is None:
        return
    if roles.magnitudes[curve.index] and (
        meaning(error_column.name).kind,
        meaning(column.name).kind,
    ) == ("flux", "mag"):
        table.note(
            f"Despite its name, {error_column.name!r} was taken as the error of {column.name!r}."
        )
    if not (error_unit or fraction or error_in_mag) and _is_relative(error_column, column):
        error_unit, error_fraction = repr(error_column.name), 1.0
    if error_fraction and fraction:
        curve.flux_err = curve.flux_err * (error_fraction / fraction)
    elif relative := error_fraction or (error_in_mag or 0) * _FLUX_PER_MAG:
        if np.count_nonzero(curve.flux <= 0) > 0.2 * curve.flux.size:
            raise table.error(
                f"the errors in {error_column.name!r} are relative to the flux, but "
                f"{column.name!r} is often zero or negative; give both columns one unit, as in "
                "'flux (ppm)', or pass --flux-err none"
            )
        curve.flux_err = curve.flux_err * relative * np.abs(curve.flux)
        if not roles.magnitudes[curve.index]:
            table.note(f"Errors in {error_unit or 'mag'} were taken as relative to the flux.")
    elif unit and error_unit and unit != error_unit:  # case matters: MJy is not mJy
        curve.flux_err = curve.flux_err * _conversion(table, error_unit, unit)


def _is_relative(error: Column, flux: Column) -> bool:
    """Tell ``rel_err`` beside a plain flux from the error of a relative flux."""
    name = meaning(error.name)
    relative = bool(name.qualifiers & {"rel", "relative"})
    return relative and not name.kind and not meaning(flux.name).qualifiers


def _size(unit: str, sizes: dict[str, float]) -> float | None:
    return next((sizes[word] for word in words(unit) if word in sizes), None)


def _conversion(table: Table, error_unit: str, unit: str) -> float:
    from astropy.units import Unit

    try:
        factor = float(Unit(error_unit).to(unit))
    except ValueError:
        table.note(f"Errors labelled {error_unit!r} are taken to be in the flux's unit, {unit!r}.")
        return 1.0
    table.note(f"Errors were converted from {error_unit} to {unit}.")
    return factor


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
