"""An astropy table in HDF5, and what the readers of HDF5 files share."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from specgp.io._formats import astropy_meta
from specgp.io._source import Source
from specgp.io._table import MAX_BYTES, MAX_POINTS, Column, Table, check_size, plain, quoted


def matches(source: Source) -> bool:
    return source.is_hdf5


def read(source: Source) -> list[Table]:
    arrays, wanted = source.arrays, source.options.hdu
    names = [name for name, item in arrays.items() if item.dtype.names and item.ndim == 1]
    if not names:
        lacking = [name for name in ("time", "wavelength", "data") if name not in arrays]
        raise source.error(
            "this HDF5 file is not an astropy table, nor Eureka!'s SpecData.h5 or LCData.h5: it "
            f"has no {quoted(lacking)} among {quoted(list(arrays))}; save the light curves as "
            "ECSV or FITS, or pass the arrays to LightCurves.from_grid"
        )
    if len(found := [name for name in names if wanted in (None, name)]) != 1:
        raise source.error(f"choose one table with --hdu: they are {quoted(names)}")
    item, table = arrays[found[0]], source.table("an HDF5 table")
    described = arrays.get(f"{found[0]}.__table_column_meta__")
    check_size(source.path, item.shape[0], MAX_POINTS, "points")
    check_unpacked(source, [item] if described is None else [item, described], MAX_BYTES)
    rows = item[()]
    for name in rows.dtype.names:
        if rows[name].ndim == 1 and rows[name].dtype.kind in "biufS":
            table.columns.append(Column(name, plain(rows[name], np.zeros(len(rows), dtype=bool))))
        else:
            table.note(f"Column {name!r} was not read: its cells are not numbers or text.")
    meta = astropy_meta.Meta()
    if described is not None:
        meta = astropy_meta.parse([line.decode() for line in described[()]])
    astropy_meta.apply(meta, table)
    return [table]


def numeric_arrays(source: Source) -> dict[str, Any]:
    """Return the data sets of numbers, unread."""
    return {name: item for name, item in source.arrays.items() if item.dtype.kind in "biuf"}


def attribute(item: Any, key: str) -> str:
    """Return an attribute of a data set as text."""
    value = item.attrs.get(key, "")
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def check_unpacked(source: Source, items: Iterable[Any], limit: int) -> None:
    """Refuse data sets that are too large. A chunk is unpacked whole, however little is used."""
    declared = sum(
        max(math.prod(item.shape), math.prod(item.chunks or ())) * item.dtype.itemsize
        for item in items
    )
    check_size(source.path, declared, limit, "bytes once unpacked")
