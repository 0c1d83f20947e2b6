"""Wavelengths and the edges of bands, from the columns that tables give them."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from specgp.io._names import LENGTHS, band_kind, bracketed, words
from specgp.io._table import Column, Table
from specgp.io._units import MICRONS, length_unit, microns_in

Floats = NDArray[np.float64]

_STEM = "(?:wavelength|wave|wav|wl|wvl|lambda|lam|bin)"
_LOW, _HIGH = "(?:low|lo|lower|min|start|left)", "(?:high|hi|up|upper|max|end|right)"
_KINDS = {
    "low": rf"{_STEM} ?{_LOW}|{_LOW} (?:{_STEM}|edge)",
    "high": rf"{_STEM} ?{_HIGH}|{_HIGH} (?:{_STEM}|edge)",
    "half": rf"{_STEM} ?(?:err|error)|(?:{_STEM} )?half ?width",
    "width": rf"{_STEM} ?width|bandwidth",
}


class Waves(NamedTuple):
    """The wavelength and the edges of each row, NaN where they are not given, in one unit."""

    centre: Floats
    low: Floats
    high: Floats
    unit: str


def wavelength_columns(table: Table) -> dict[str, Column]:
    """Find the columns of edges and widths, as "low", "high", "half" or "width"."""
    found = {}
    for column in table.columns:
        said = words(re.sub(r"[(\[].*", "", column.name))
        name = " ".join(word for word in said if word not in LENGTHS)
        for kind, pattern in _KINDS.items():
            if re.fullmatch(pattern, name) and column.has_numbers():
                found[kind] = column
    # Eureka! calls the half width bin_width.
    if "width" in found and any(column.name == "lcdata" for column in table.columns):
        found["half"] = found.pop("width")
    return found


def read_waves(table: Table, centre: Column | None) -> Waves | None:
    """Read a column of wavelengths with any edges, or edges alone."""
    columns = wavelength_columns(table)
    has_edges = {"low", "high"} <= columns.keys()
    if centre is None and not has_edges:
        return None
    main = centre or columns["low"]
    stated = next(filter(None, map(_stated_unit, (main, *columns.values()))), "")
    unit = usual_unit(stated)

    def read(column: Column) -> Floats:
        own = _stated_unit(column) or stated
        return in_unit(table.numbers(column), own, unit)

    if has_edges:
        low, high = np.sort([read(columns["low"]), read(columns["high"])], axis=0)
        return Waves(read(centre) if centre else (low + high) / 2, low, high, unit)
    middle = read(main)
    half = np.full(middle.size, np.nan)
    if "half" in columns or "width" in columns:
        half = read(columns["half"]) if "half" in columns else read(columns["width"]) / 2
    return Waves(middle, middle - half, middle + half, unit)


def vector_waves(table: Table, labels: list[str]) -> tuple[list[float], str] | None:
    """Read the wavelengths of a vector of fluxes from a vector that is the same in every row."""
    columns = {
        label: column
        for column in table.columns
        for stem, _, label in [column.name.rpartition("_")]
        if label.isdecimal() and band_kind(stem) == "wavelength"
    }
    if not all(label in columns for label in labels):
        return None
    stated = _stated_unit(columns[labels[0]])
    values = [np.unique(table.numbers(columns[label])) for label in labels]
    if any(own.size > 1 or np.isnan(own[0]) for own in values):
        return None
    return in_unit(np.concatenate(values), stated, usual_unit(stated)).tolist(), usual_unit(stated)


def usual_unit(stated: str) -> str:
    """Return the unit in which to keep wavelengths: their own, less any odd factor."""
    unit = (stated and length_unit(stated)) or ""
    if " " not in unit:
        return unit
    return next((LENGTHS[word] for word in words(stated) if word in LENGTHS), "um")


def in_unit(values: Any, unit: str, target: str) -> Any:
    """Convert lengths, if both units are known and differ."""
    if not (unit and target) or length_unit(unit) in (target, None):
        return values
    return values * ((microns_in(unit) or 1.0) / (microns_in(target) or 1.0))


def pixel_edges(wavelength: Floats) -> tuple[Floats, Floats]:
    """Put edges midway between two or more sorted wavelengths, but not far out into a gap."""
    steps = np.diff(wavelength)
    below, above = np.r_[steps[0], steps], np.r_[steps, steps[-1]]
    if steps.size > 1:
        neighbour = np.maximum(np.r_[0, steps[:-1]], np.r_[steps[1:], 0])
        gap = steps > 2.5 * neighbour
        below[1:][gap], above[:-1][gap] = neighbour[gap], neighbour[gap]
        below[0], above[-1] = above[0], below[-1]
    return wavelength - below / 2, wavelength + above / 2


def possible_factors(values: Floats, unit: str, target: Floats, target_unit: str) -> list[float]:
    """List the factors that could take `values` to the unit of `target`.

    A unit that is not stated is any of µm, nm and Å that puts the median between 0.1 and 30 µm.
    """

    def sizes(array: Floats, stated: str) -> list[float]:
        if stated:
            return [microns_in(stated) or 1.0]
        return [size for size in MICRONS.values() if 0.1 <= np.median(array) * size <= 30]

    factors = {
        float(f"{a / b:.12g}") for a in sizes(values, unit) for b in sizes(target, target_unit)
    }
    return sorted(factors) or [1.0]


def _stated_unit(column: Column) -> str:
    for text in (column.unit, *bracketed(column.name)):
        if text and microns_in(text):
            return text
    return next((LENGTHS[x] for x in words(f"{column.unit} {column.name}") if x in LENGTHS), "")
