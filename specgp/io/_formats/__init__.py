"""The registry of formats.

A format is a module with two functions. ``matches(source)`` tells whether a file is of that format,
from its contents. ``read(source)`` returns its tables, with whatever the format fixes: the roles of
columns, their units, the band. To add one, write the module and list it in `FORMATS`.
"""

from __future__ import annotations

from specgp.io._formats import (
    aavso,
    ecsv,
    eureka_curves,
    eureka_spectra,
    exotedrf,
    fits_table,
    fixed_width,
    hdf5_table,
    pacman,
    refused,
    text,
    x1dints,
)
from specgp.io._source import Source
from specgp.io._table import Table

#: The first that matches reads the file, so special cases stand before general ones.
FORMATS = (
    refused,
    x1dints,
    exotedrf,
    fits_table,
    eureka_spectra,
    eureka_curves,
    hdf5_table,
    aavso,
    pacman,
    ecsv,
    fixed_width,
    text,
)


def read(source: Source) -> list[Table]:
    """Return the tables in a file, each with at least one row."""
    tables = next(module for module in FORMATS if module.matches(source)).read(source)
    if not all(table.columns and len(table.columns[0].data) for table in tables):
        raise source.error("there are no rows of data")
    for number, table in enumerate(tables if len(tables) > 1 else (), 1):
        table.part = table.part or f"part {number}"
    return tables
