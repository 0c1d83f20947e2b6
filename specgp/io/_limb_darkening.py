"""Quadratic limb darkening for each band, from a table."""

from __future__ import annotations

import os
from typing import Any, NamedTuple
from unicodedata import normalize

import numpy as np

from specgp.io import _formats
from specgp.io._formats.hdf5_table import attribute, check_unpacked, numeric_arrays
from specgp.io._lightcurves import LightCurves
from specgp.io._names import band_kind, meaning, words
from specgp.io._side_tables import side_file, table_waves
from specgp.io._source import Source
from specgp.io._table import MAX_BYTES, Column, Table, quoted
from specgp.io._wavelengths import Floats, Waves, possible_factors

_LETTERS = ("u", "c", "ld", "ldc", "gamma", "q")
_EUREKA = ("exotic-ld_quad", "spam_quad")


class LimbDarkening(NamedTuple):
    """The coefficients of I(μ) / I(1) = 1 − u1 (1 − μ) − u2 (1 − μ)² in each of M bands.

    Attributes
    ----------
    u1, u2 : (M,) arrays
    u1_err, u2_err : (M,) arrays
        Their standard errors; NaN if the table has none.
    note : str
        How the table was matched to the bands.
    """

    u1: Floats
    u2: Floats
    u1_err: Floats
    u2_err: Floats
    note: str


def read_limb_darkening(path: str | os.PathLike[str], curves: LightCurves) -> LimbDarkening:
    """Read quadratic limb darkening from a table, for each band of some light curves.

    Rows are matched by ``band`` if they name every band, and else by ``wavelength``: averaged over
    a band that has edges and holds several rows, and interpolated at any other.

    Parameters
    ----------
    path : path
        A table of ``band`` or ``wavelength``, ``u1`` and ``u2`` (or Kipping's ``q1`` and ``q2``),
        and perhaps ``u1_err`` and ``u2_err``; or Eureka!'s ``LCData.h5``. With no header, the
        columns are wavelength, u1 and u2, or u1 and u2 with a row for each band.
    curves : LightCurves

    Returns
    -------
    LimbDarkening

    Raises
    ------
    ValueError
        If the table does not cover the bands, or holds another law.
    """
    with side_file("--limb-darkening", os.fspath(path)) as source:
        table = _eureka(source) or _formats.read(source)[0]
        if not table.named:
            _name_columns(table)
        values = _coefficients(table)
        rows = np.flatnonzero(np.isfinite(values[:, :2]).all(axis=1))
        weights, how = _match(table, rows, curves)
        # A stellar model errs alike in neighbouring rows, so errors are averaged like values.
        known = np.isfinite(values[rows])
        result = weights @ np.where(known, values[rows], 0)
        result[weights @ ~known > 0] = np.nan
        u1, u2, u1_err, u2_err = result.T
        return LimbDarkening(u1, u2, u1_err, u2_err, f"{table.path}: limb darkening was {how}.")


def _eureka(source: Source) -> Table | None:
    """Read the coefficients that Eureka!'s Stage 4 saves with its light curves."""
    arrays = numeric_arrays(source)
    if "wavelength" not in arrays:
        return None
    if not (name := next((name for name in _EUREKA if name in arrays), None)):
        raise source.error(f"there is no {_EUREKA[0]!r}; run Eureka!'s Stage 4 with compute_ld")
    waves = {key: arrays[key] for key in ("wavelength", "wave_low", "wave_hi") if key in arrays}
    check_unpacked(source, [arrays[name], *waves.values()], MAX_BYTES)
    table = source.table()
    table.columns = [Column(key, x[()], attribute(x, "wave_units")) for key, x in waves.items()]
    table.columns += [Column(f"u{i + 1}", arrays[name][:, i]) for i in range(2)]
    return table


def _name_columns(table: Table) -> None:
    first = "wavelength" if table.columns[0].has_numbers() else "band"
    names = {2: ["u1", "u2"], 3: [first, "u1", "u2"]}.get(len(table.columns))
    if names is None:
        raise table.error(
            f"no header says what the {len(table.columns)} columns are; name them wavelength, u1 "
            "and u2, and any errors u1_err and u2_err"
        )
    for column, name in zip(table.columns, names, strict=True):
        column.name = name


def _coefficients(table: Table) -> Floats:
    """Return u1, u2 and their errors for each row."""
    columns = {}
    for column in table.columns:
        found = meaning(column.name)
        if found.power == 1:
            columns["".join(words(found.label)), found.is_error] = column
    letter = next((x for x in _LETTERS if (f"{x}1", False) in columns), "u")
    if (f"{letter}2", False) not in columns or (f"{letter}3", False) in columns:
        raise table.error(
            f"the law must be quadratic, with u1 and u2 and no more coefficients; {table.listing()}"
        )
    a, b = (table.numbers(columns[f"{letter}{i}", False]) for i in (1, 2))
    da, db = (
        table.numbers(error) if (error := columns.get((f"{letter}{i}", True))) else np.nan * a
        for i in (1, 2)
    )
    if (bad := np.flatnonzero((abs(a) > 3) | (abs(b) > 3) | (da < 0) | (db < 0))).size:
        raise table.error(
            "these cannot be limb darkening, whose coefficients lie within ±3 and have no "
            "negative errors",
            int(bad[0]),
        )
    if letter == "q":
        root = np.sqrt(a)
        da, db = (
            np.hypot(b * da / root, 2 * root * db),
            np.hypot((0.5 - b) * da / root, 2 * root * db),
        )
        a, b = 2 * root * b, root * (1 - 2 * b)
    return np.c_[a, b, da, db]


def _match(table: Table, rows: Any, curves: LightCurves) -> tuple[Floats, str]:
    """Return the weight of each of the `rows` in each band, and how they were found."""
    if not rows.size:
        raise table.error("no row has both u1 and u2")
    column = next((c for c in table.columns if band_kind(c.name) in ("band", "instrument")), None)
    waves = table_waves(table)
    if column:
        labels = np.array([normalize("NFC", cell) for cell in column.cells()])[rows]
        weights = 1.0 * (np.array(curves.names)[:, None] == labels)
        if np.all(weights.sum(axis=1) == 1):
            return weights, "matched by the bands' names"
        if not waves or curves.wavelength is None:
            lacking = [x for x, n in zip(curves.names, weights.sum(axis=1), strict=True) if n != 1]
            raise table.error(
                f"there must be one row for band {quoted(lacking)} (case matters); the rows are "
                f"for {quoted(labels.tolist())}"
            )
    if waves:
        if curves.wavelength is None:
            raise table.error(
                "the rows have wavelengths and the bands have none; give the table a column "
                f"'band' with {quoted(curves.names)}"
            )
        own = Waves(waves.centre[rows], waves.low[rows], waves.high[rows], waves.unit)
        return _by_wavelength(table, own, curves, curves.wavelength)
    if rows.size != len(curves.names) or rows.size != len(table.columns[0].cells()):
        raise table.error(
            f"there are {rows.size} row(s) for {len(curves.names)} band(s), and no column 'band' "
            "or 'wavelength' to match them by"
        )
    return np.eye(rows.size), "taken in the order of the bands"


def _by_wavelength(
    table: Table, waves: Waves, curves: LightCurves, centres: Floats
) -> tuple[Floats, str]:
    grid, index = np.unique(waves.centre, return_inverse=True)
    if np.isnan(grid).any() or grid.size < index.size:
        raise table.error("each row needs a wavelength of its own")
    low = centres if curves.wave_low is None else curves.wave_low
    high = centres if curves.wave_high is None else curves.wave_high
    # The table reaches to its own edges, or half a step beyond its rows, but not far.
    margin = np.diff(grid)[[0, -1]] / 2 if grid.size > 1 else grid[0] * np.full(2, 0.01)
    margin = np.minimum(1.02 * margin, 0.05 * grid[[0, -1]])
    first = np.fmin(np.fmin.reduce(waves.low), grid[0] - margin[0])
    last = np.fmax(np.fmax.reduce(waves.high), grid[-1] + margin[1])

    def covered(factor: float) -> Any:
        # A row made for a band, at its centre, covers all of it. Otherwise a tenth may lie outside.
        nearest = grid[np.searchsorted((grid[1:] + grid[:-1]) / 2, centres / factor)] * factor
        alone = np.searchsorted(grid, high / factor) - np.searchsorted(grid, low / factor) <= 1
        slack = (high - low) / 10
        inside = (low + slack >= first * factor) & (high - slack <= last * factor)
        return inside | (alone & (abs(nearest - centres) <= slack))

    factors = possible_factors(grid, waves.unit, centres, curves.wavelength_unit or "")
    fitting = [factor for factor in factors if covered(factor).all()]
    if len(fitting) > 1:
        raise table.error(
            "the wavelengths cover the bands in more than one unit; name the unit in both tables, "
            "as in 'wavelength (nm)'"
        )
    if not fitting:
        best = max(factors, key=lambda factor: (covered(factor).sum(), factor == 1))
        lacking = [curves.names[m] for m in np.flatnonzero(~covered(best))]
        raise table.error(
            f"the rows run from {grid[0]:g} to {grid[-1]:g}{' ' * bool(waves.unit)}{waves.unit}, "
            f"which does not cover band {quoted(lacking)}; extend the table, or cut the data with "
            "--wavelengths"
        )
    grid = grid * fitting[0]
    weights = np.array([_weights(grid, *band) for band in zip(centres, low, high, strict=True)])
    return weights[:, index], "matched by wavelength" + f", times {fitting[0]:g}" * (
        fitting[0] != 1
    )


def _weights(grid: Floats, centre: float, low: float, high: float) -> Floats:
    """Weigh the rows for the mean of their interpolation over a band, or its central value."""
    nodes, shares = np.array([centre]), np.ones(1)
    if (inside := grid[(grid > low) & (grid < high)]).size > 1:
        nodes = np.r_[low, inside, high]
        steps = np.diff(nodes) / (high - low)
        shares = (np.r_[steps, 0] + np.r_[0, steps]) / 2
    place = np.interp(nodes, grid, np.arange(grid.size))
    below, above = np.floor(place).astype(int), np.ceil(place).astype(int)
    return np.bincount(below, shares * (1 - (place - below)), grid.size) + np.bincount(
        above, shares * (place - below), grid.size
    )
