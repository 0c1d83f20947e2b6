"""Eureka!'s Stage 4 ``LCData.h5``: arrays of (wavelength, time), read as a long table."""

from __future__ import annotations

import math

import numpy as np

from specgp.io._formats.hdf5_table import attribute, check_unpacked, numeric_arrays
from specgp.io._source import Source
from specgp.io._table import MAX_BYTES, MAX_POINTS, Column, Table, check_size

_WAVES = ("wavelength", "wave_low", "wave_hi")


def matches(source: Source) -> bool:
    return {"time", "wavelength", "data"} <= numeric_arrays(source).keys()


def read(source: Source) -> list[Table]:
    arrays, options = numeric_arrays(source), source.options
    table = source.table("Eureka! Stage 4 light curves")
    times, waves = arrays["time"].shape, arrays["wavelength"].shape
    for name in {"data", "err", "mask"} & arrays.keys():
        if arrays[name].shape != waves + times or len(waves + times) != 2:
            raise table.error(
                f"{name!r} has shape {arrays[name].shape}, not (wavelength, time) = {waves + times}"
            )
    asked = {name.lower() for name in (*options.flux, *options.flux_err, *options.covariates)}
    asked |= {"data", "err", "mask", (options.quality or "").lower()}
    white = any(name in arrays and arrays[name].shape == times for name in options.flux)
    shape = times if white else waves + times
    chosen = {
        name: item
        for name, item in arrays.items()
        if (item.shape == times and not name.startswith("wave"))
        or (not white and item.shape == waves and name in _WAVES)
        or (not white and item.shape == shape and name.lower() in asked)
    }
    check_size(table.path, math.prod(shape), MAX_POINTS, "points")
    check_unpacked(source, chosen.values(), MAX_BYTES)
    for name, item in chosen.items():
        values = item[()][:, None] if name in _WAVES else item[()]
        key = "wave_units" if name in _WAVES else "time_units" if name == "time" else "flux_units"
        table.columns.append(Column(name, np.broadcast_to(values, shape), attribute(item, key)))
    roles = (
        {"quality": "mask_white"}
        if white
        else {"flux": "data", "flux_err": "err", "quality": "mask"}
    )
    table.roles = {role: name for role, name in roles.items() if name in chosen}
    return [table]
