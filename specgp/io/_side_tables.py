"""The small tables that go with light curves: the edges of bins, and limb darkening."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from specgp.io import _formats
from specgp.io._files import opened
from specgp.io._formats import refused
from specgp.io._header import COMMENT
from specgp.io._names import LENGTHS, band_kind, words
from specgp.io._numbers import is_number
from specgp.io._source import Source
from specgp.io._table import Column, Options, Table
from specgp.io._wavelengths import Floats, Waves, read_waves

# Naming these makes a comment that holds one of them pass for the header.
_NAMES = ("u1", "c1", "q1", "wavelength", "wave", "wave_low", "wave_min", "low", "wave_err")


@contextmanager
def side_file(flag: str, path: str) -> Iterator[Source]:
    """Open the file that a flag names. Every error in the block names that flag."""
    if not os.path.exists(path):
        raise FileNotFoundError(f"{flag} {path}: there is no such file")
    try:
        with opened(path, Options(flux=_NAMES)) as (source, _):
            yield source
    except (ValueError, IsADirectoryError) as error:
        raise ValueError(f"{flag} {error}") from error


def table_waves(table: Table) -> Waves | None:
    """Read the wavelengths of a table's rows."""
    centres = (column for column in table.columns if band_kind(column.name) == "wavelength")
    return read_waves(table, next((column for column in centres if column.has_numbers()), None))


def read_edges(path: str) -> tuple[Floats, str]:
    """Return the (B, 2) edges in a table, and their unit if it states one."""
    with side_file("--bin-wavelength", path) as source:
        table = _one_column(source) or _formats.read(source)[0]
        for column in table.columns:
            if (words(column.name) or [""])[0] in ("low", "lower", "high", "upper", "min", "max"):
                column.name = column.name if "edge" in column.name else f"wave_{column.name}"
        if (waves := table_waves(table)) and np.isfinite(waves.low).any():
            edges = np.unique(np.c_[waves.low, waves.high], axis=0)
            return edges[np.isfinite(edges).all(axis=1)], waves.unit
        values = np.array([table.numbers(c) for c in table.columns if c.has_numbers()])
        if values.ndim == 2 and 1 in values.shape and not (table.named and len(values) > 1):
            column = table.columns[0]
            said = words(f"{column.unit} {column.name}")
            edges = np.unique(values[np.isfinite(values)])
            return np.c_[edges[:-1], edges[1:]], next(
                (LENGTHS[x] for x in said if x in LENGTHS), ""
            )
        if len(values) == 2 and not table.named:
            return values.T, ""
        raise table.error(
            f"give one column of edges, or the columns wave_low and wave_high; {table.listing()}"
        )


def _one_column(source: Source) -> Table | None:
    """Read a plain list of numbers, which has too few columns for the reader of text."""
    if refused.matches(source) or source.is_fits or source.is_hdf5:
        return None
    rows = [x.strip(' \t,;"') for x in source.lines if not COMMENT.match(x)]
    rows = [row for row in rows if row]
    name = rows.pop(0) if rows and not re.match(r"[\d.+-]", rows[0]) else ""
    if not rows or not all(map(is_number, rows)) or re.search("[,;]", name):
        return None
    if sum("," in row for row in rows) and not any("." in row for row in rows):
        raise source.error(
            f"{rows[0]!r} may be one edge or two; write decimal points, or name the columns"
        )
    table = source.table()
    # The unit may stand in the name, or in a comment such as ECSV's.
    comments = " ".join(line for line in source.lines if COMMENT.match(line))
    table.columns = [Column(name, "\n".join(rows), comments)]
    return table
