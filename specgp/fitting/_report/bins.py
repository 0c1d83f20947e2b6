"""The bands of a result in microns, from what it stores and what the user adds."""

from __future__ import annotations

import os
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from specgp.io import _formats
from specgp.io._names import edges_of, wavelength_of
from specgp.io._side_tables import side_file, table_waves
from specgp.io._table import quoted
from specgp.io._units import microns_in
from specgp.io._wavelengths import pixel_edges

_TABLE = "a table with the columns band, wave_low and wave_high"


class Bins(NamedTuple):
    """Each band's middle and full width in µm, and any doubts about them."""

    centre: NDArray
    width: NDArray
    doubts: list[str]


def in_microns(
    spectrum: pd.DataFrame,
    stored: str | None,
    given: str | None,
    edges: str | os.PathLike[str] | None,
) -> Bins:
    """From the spectrum with its `stored` unit, or from a table of `edges`."""
    names = [str(name) for name in spectrum.index]
    columns = spectrum.reindex(columns=["wavelength", "wave_low", "wave_high"])
    centre, low, high = columns.to_numpy(dtype=float).T
    doubts: list[str] = []
    if not stored and (stored := _unit_in(names, centre)) and np.isnan(low).all():
        low, high = np.array([edges_of(name) or (np.nan, np.nan) for name in names]).T
    if edges is not None:
        low, high, unit = _read_edges(os.fspath(edges), names)
        size = _size(unit, given) if unit or given else _size(stored, None)
        if stored:
            centre = centre * _size(stored, None) / size
            if (outside := (centre < low) | (centre > high)).any():
                raise ValueError(
                    f"--edges: those of band {names[outside.argmax()]!r} do not hold its "
                    f"wavelength, which is in {stored}; check the table and its unit"
                )
        return _checked(Bins(size * (low + high) / 2, size * (high - low), doubts))

    if np.isnan(centre).any():
        lacking = quoted(list(spectrum.index[np.isnan(centre)]))
        raise ValueError(f"the result has no wavelength for band {lacking}: give --edges, {_TABLE}")
    size = _size(stored, given)
    middle, width = (low + high) / 2, high - low
    if (unknown := np.isnan(width)).any():
        waves, index = np.unique(centre, return_inverse=True)
        if waves.size < 2:
            raise ValueError(f"the result has no width for its band: give --edges, {_TABLE}")
        middle[unknown] = centre[unknown]
        width[unknown] = np.ptp(pixel_edges(waves), axis=0)[index][unknown]
        doubts.append(
            f"The result has no edges for {unknown.sum()} band(s), so their widths are taken from "
            f"their spacing. If the bands do not adjoin, give --edges, {_TABLE}."
        )
    return _checked(Bins(size * middle, size * width, doubts))


def _unit_in(names: list[str], wavelength: NDArray) -> str | None:
    """The unit, if the wavelengths came from names that all state the same, as 550nm does."""
    numbers, units = zip(*(wavelength_of(name) or (np.nan, "") for name in names), strict=True)
    return units[0] if len(set(units)) == 1 and np.allclose(numbers, wavelength, atol=0) else None


def _size(stated: str | None, given: str | None) -> float:
    """The microns in the unit, which is never guessed."""
    if not (unit := given or stated):
        raise ValueError(
            "the unit of the wavelengths is not recorded: give --wavelength-unit, as um, nm or "
            "Angstrom"
        )
    if not (size := microns_in(unit)):
        raise ValueError(f"--wavelength-unit must be a length, such as um or nm, not {unit!r}")
    if stated and not np.isclose(microns_in(stated) or 0, size, atol=0):
        raise ValueError(f"--wavelength-unit is {given}, but the wavelengths are in {stated}")
    return size


def _checked(bins: Bins) -> Bins:
    if not 0.1 <= bins.centre.min() <= bins.centre.max() <= 100:
        span = f"{bins.centre.min():g} to {bins.centre.max():g} um"
        bins.doubts.append(f"The wavelengths run from {span}: is their unit right?")
    return bins


def _read_edges(path: str, names: list[str]) -> tuple[NDArray, NDArray, str]:
    """Each band's edges, and their unit if the table states one."""
    with side_file("--edges", path) as source:
        table = _formats.read(source)[0]
        waves = table_waves(table)
        column = next((x for x in table.columns if x.name.lower() == "band"), None)
        if waves is None or not (waves.high > waves.low).any():
            raise table.error(f"give {_TABLE}; {table.listing()}")
        labels = names if column is None else [x.removeprefix("'") for x in column.cells()]
        if len(labels) != waves.low.size:
            raise table.error(
                f"there are {waves.low.size} row(s) for {len(names)} band(s), and no column 'band'"
            )
        whole = (waves.high > waves.low) & (waves.low > 0)
        if lacking := [x for x in names if labels.count(x) != 1 or not whole[labels.index(x)]]:
            raise table.error(f"there must be one row, with both edges, for band {quoted(lacking)}")
        rows = [labels.index(name) for name in names]
        return waves.low[rows], waves.high[rows], waves.unit
