"""Linear fluxes from a file's values, with errors in the same unit."""

from __future__ import annotations

import re

import numpy as np
from numpy.typing import NDArray

from specgp.io._names import FRACTIONS, MAGNITUDES, is_band, meaning, words
from specgp.io._table import Column, Table, unit_of
from specgp.io._units import ratio, size_in, split_scale

Floats = NDArray[np.float64]

_FLUX_PER_MAG = 0.4 * np.log(10)
_SPEAKS_OF_MAGNITUDES = re.compile(r"(?<![a-z])[a-z]?mag(nitude)?s?(?![a-z])", re.IGNORECASE)
# 9.99, 99, 99.9, 999 and so on.
_NINES = np.sort([10.0**n - 10.0**-k for n in range(1, 8) for k in range(5) if n > 1 or k > 1])


def is_magnitude(table: Table, column: Column) -> bool:
    """Tell magnitudes from fluxes, or ask."""
    if table.options.magnitudes is not None:
        return table.options.magnitudes
    found = meaning(column.name)
    if "dex" in words(unit_of(column)):
        raise table.error(f"column {column.name!r} holds logarithms; give the fluxes themselves")
    if found.kind == "mag" or _magnitudes_in(unit_of(column)):
        return True
    if found.kind or unit_of(column) or column.name in table.roles.values():
        return False
    doubt = ""
    values = table.numbers(column)
    values = values[np.abs(values) < 30]
    if _SPEAKS_OF_MAGNITUDES.search(column.description or table.preamble):
        doubt = "the file speaks of magnitudes"
    elif values.size and np.mean(values < 0) > 0.2:
        doubt = "it is often negative, like a differential magnitude"
    elif values.size and found.label.isalpha() and is_band(found.label) and np.median(values) > 3:
        doubt = f"its values, about {np.median(values):.3g}, could be magnitudes"
    if doubt:
        raise table.error(
            f"column {column.name!r} is not called a flux, and {doubt}; "
            "pass --magnitudes or --no-magnitudes"
        )
    table.note("The values are taken as fluxes; if they are magnitudes, pass --magnitudes.")
    return False


def placeholders(values: Floats, *, zero: bool) -> NDArray[np.bool_]:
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


def from_magnitudes(table: Table, column: Column, values: Floats, rows: NDArray[np.intp]) -> Floats:
    """Turn magnitudes into fluxes."""
    size = _magnitudes_in(unit_of(column)) or 1.0
    if (wild := np.flatnonzero(np.abs(values * size) > 60)).size:
        raise table.error(
            f"{values[wild[0]]:g} in column {column.name!r} cannot be a magnitude; "
            "pass it to --missing, or pass --no-magnitudes",
            int(rows[wild[0]]),
        )
    name = {1.0: "mag", 1e-3: "mmag", 1e-6: "μmag"}.get(size, f"{size:g} mag")
    table.note(f"Values in {name} became fluxes, 10^(-0.4 mag), with any errors.")
    return 10 ** (-0.4 * (values * size))


def error_factor(
    table: Table, column: Column, flux: Floats, magnitudes: bool, error: Column, error_unit: str
) -> Floats | float:
    """Return the factor that puts errors in the unit of `flux`, the linear values of `column`."""
    unit, kind = unit_of(column), meaning(error.name).kind
    in_mag, error_in_mag = _magnitudes_in(unit), _magnitudes_in(error_unit)
    fraction, error_fraction = _fraction(unit), _fraction(error_unit)
    if magnitudes or (table.options.magnitudes is None and kind == "mag"):
        error_in_mag = error_in_mag or in_mag or 1.0
    elif table.options.magnitudes is False and in_mag:
        error_in_mag = None
    if magnitudes and (kind, meaning(column.name).kind) == ("flux", "mag"):
        table.note(f"Despite its name, {error.name!r} was taken as the error of {column.name!r}.")
    if not (error_unit or fraction or error_in_mag) and _is_relative(error, column):
        error_unit, error_fraction = repr(error.name), 1.0
    if error_fraction and not split_scale(error_unit)[1]:
        # A bare factor scales a number, as in astropy. Beside a flux with a unit it is a fraction.
        if magnitudes:
            error_fraction *= _FLUX_PER_MAG
        elif not unit:
            fraction = 1.0
    if error_fraction and fraction:
        if error_fraction != fraction:
            table.note(f"Errors in {error_unit} were converted to the flux's unit.")
        return error_fraction / fraction
    if relative := error_fraction or (error_in_mag or 0) * _FLUX_PER_MAG:
        if np.count_nonzero(flux <= 0) > 0.2 * flux.size:
            raise table.error(
                f"the errors in {error.name!r} are relative to the flux, but {column.name!r} is "
                "often zero or negative; give both columns one unit, as in 'flux (ppm)', or pass "
                "--flux-err none"
            )
        if not magnitudes:
            table.note(f"Errors in {error_unit or 'mag'} were taken as relative to the flux.")
        return relative * np.abs(flux)
    if not error_unit or unit == error_unit:  # case matters: MJy is not mJy
        return 1.0
    if not unit:
        table.note(
            f"The flux has no unit, and is taken to be in that of its errors, {error_unit!r}."
        )
        return 1.0
    if (factor := ratio(error_unit, unit)) is None:
        factor = split_scale(error_unit)[0] / (split_scale(unit)[0] or 1.0)
        factor = 1.0 if 0.01 < factor < 100 else factor  # "3 sigma" and "10 px" are no units
        table.note(
            f"Errors labelled {error_unit!r} are taken to be in the flux's unit, {unit!r}"
            + (f", times {factor:g}." if factor != 1 else ".")
        )
    else:
        table.note(f"Errors were converted from {error_unit} to {unit}.")
    return factor


def _magnitudes_in(unit: str) -> float | None:
    return size_in(unit, MAGNITUDES) or (ratio(unit, "mag") if unit.endswith("mag") else None)


def _fraction(unit: str) -> float | None:
    """Return the size of a unit that is a pure number: ppm, %, 1e-6."""
    if size := size_in(unit, FRACTIONS):
        return size
    scale, rest = split_scale(unit)
    return scale if scale != 1 and not rest else None


def _is_relative(error: Column, flux: Column) -> bool:
    """Tell ``rel_err`` beside a plain flux from the error of a relative flux."""
    name = meaning(error.name)
    relative = bool(name.qualifiers & {"rel", "relative"})
    return relative and not name.kind and not meaning(flux.name).qualifiers
