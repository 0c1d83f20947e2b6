"""Eureka!'s Stage 3 ``SpecData.h5``: arrays of (time, pixel), and for SOSS of order too."""

from __future__ import annotations

from typing import Any

import numpy as np

from specgp.io._formats.hdf5_table import attribute, check_unpacked, numeric_arrays
from specgp.io._formats.spectra import chosen_orders, make_table, value_names
from specgp.io._source import Source
from specgp.io._table import MAX_CELLS, Column, Spectra, Table

_KIND = "Eureka! Stage 3 spectra"


def matches(source: Source) -> bool:
    names = numeric_arrays(source).keys()
    return {"time", "wave_1d", "optspec"} <= names or {"time", "aplev", "aperr"} <= names


def read(source: Source) -> list[Table]:
    arrays = numeric_arrays(source)
    per_time = {
        name: item
        for name, item in arrays.items()
        if item.shape == arrays["time"].shape and name not in ("time", "wave_1d", "x", "y", "order")
    }
    check_unpacked(source, [arrays["time"], *per_time.values()], MAX_CELLS)
    time = Column("time", arrays["time"][()], attribute(arrays["time"], "time_units"))
    others = [Column(name, item[()]) for name, item in per_time.items()]
    if "optspec" not in arrays:
        table = source.table("Eureka! Stage 3 photometry")
        table.columns, table.roles = [time, *others], {"flux": "aplev", "flux_err": "aperr"}
        return [table]

    names = value_names(source, arrays, "optspec", "opterr", "optmask")
    check_unpacked(source, [arrays[name] for name in (*names, "wave_1d") if name], 16 * MAX_CELLS)
    waves, tables = arrays["wave_1d"], []
    orders = [1]
    if waves.ndim == 2:
        orders = arrays["order"][()].tolist() if "order" in arrays else [1, 2, 3][: waves.shape[1]]
    for order in chosen_orders(source, orders):
        part: Any = (..., orders.index(order)) if waves.ndim == 2 else ()
        flux, error, flags = (arrays[name][part] if name else None for name in names)
        flagged = None if flags is None else flags != 0
        spectra = Spectra(waves[part], np.asarray(flux), error, flagged, names, order=order)
        spectra.unit = attribute(waves, "wave_units") or "um"
        tables.append(make_table(source, _KIND, time, spectra))
        tables[-1].columns += others
    return tables
