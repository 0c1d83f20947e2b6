"""exoTEDRF's ``*_spectra_fullres.fits``: an image for each array, and for SOSS each order."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from specgp.io._formats.spectra import chosen_orders, make_table, value_names
from specgp.io._source import Source
from specgp.io._table import MAX_CELLS, Column, Spectra, Table, check_size

_ORDER = re.compile(r"(.*?)(?: O(\d))?")


def matches(source: Source) -> bool:
    names = {_split(name)[0] for name in source.extensions}
    return {"WAVE", "FLUX"} <= names or {"WAVE LOW", "WAVE UP", "FLUX"} <= names


def read(source: Source) -> list[Table]:
    images = {_split(hdu.name.upper()): hdu for hdu in source.hdus[1:] if hdu.is_image}
    if ("TIME", 1) not in images:
        raise source.error("these spectra have no extension 'Time', as exoTEDRF's should")
    times, tables = images["TIME", 1], []
    # Whether the file calls them MJD or BJD, they are JWST's barycentric times.
    time = np.array(times.data, dtype=times.data.dtype.newbyteorder("="))
    label = "BJD_TDB" if np.nanmedian(time) > 2e6 else "BMJD_TDB"
    for order in chosen_orders(source, {order for name, order in images if name == "FLUX"}):
        own: Any = {name: hdu for (name, number), hdu in images.items() if number == order}
        names = value_names(source, own, "FLUX", "FLUX ERR", "")
        check_size(source.path, int(np.prod(own[names.flux].shape)), MAX_CELLS, "cells")
        if "WAVE" in own:
            wave, half = _row(own["WAVE"]), _row(own["WAVE ERR"]) if "WAVE ERR" in own else None
        else:
            low, high = _row(own["WAVE LOW"]), _row(own["WAVE UP"])
            wave, half = (low + high) / 2, (high - low) / 2
        error = own[names.error].data if names.error else None
        spectra = Spectra(wave, own[names.flux].data, error, None, names, half, order=order)
        spectra.unit = own.get("WAVE", own.get("WAVE LOW")).header.get("UNITS") or "um"
        tables.append(make_table(source, "exoTEDRF spectra", Column("Time", time, label), spectra))
    return tables


def _split(name: str) -> tuple[str, int]:
    match = _ORDER.fullmatch(name)
    return (match[1], int(match[2] or 1)) if match else (name, 1)


def _row(hdu: Any) -> Any:
    """Read wavelengths, which early versions repeat for each time."""
    return np.array(hdu.section[0] if len(hdu.shape) == 2 else hdu.data, dtype=float)
