"""The JWST pipeline's ``x1dints``: a table for each integration, or many integrations in a table.

The rows are read a block at a time, since the columns in use are a small part of a large file.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np

from specgp.io._formats.spectra import chosen_orders, make_table, value_names
from specgp.io._source import Source
from specgp.io._table import MAX_CELLS, Column, Spectra, Table, check_size

_TIMES = ("TDB-MID", "MID_TDB")
_DO_NOT_USE = 1
_BLOCK_BYTES = 1 << 24


@dataclass(frozen=True)
class _Extension:
    """Where an EXTRACT1D table lies. Its records are integrations, in either layout."""

    offset: int
    rows: int
    dtype: Any
    number: int | None
    time: float

    @property
    def is_stacked(self) -> bool:
        return bool(self.dtype["WAVELENGTH"].shape)

    @property
    def shape(self) -> tuple[int, int]:
        return (self.rows, self.dtype["WAVELENGTH"].shape[0]) if self.is_stacked else (1, self.rows)


def matches(source: Source) -> bool:
    return "EXTRACT1D" in source.extensions


def read(source: Source) -> list[Table]:
    headers = source.headers()
    primary, _ = next(headers)
    groups: dict[tuple[int, str, int], list[_Extension]] = defaultdict(list)
    listed, unit, dtypes = None, "um", {}
    for header, offset in headers:
        name = str(header.get("EXTNAME", "")).upper()
        if name == "INT_TIMES" and header["NAXIS2"]:
            size = header["NAXIS1"] * header["NAXIS2"]
            listed = np.frombuffer(source.read(offset, size), _dtype(header))
        elif name == "EXTRACT1D" and header["NAXIS2"]:
            time = next((header[key] for key in _TIMES if key in header), np.nan)
            if (layout := (header["NAXIS1"], header["TFIELDS"])) not in dtypes:
                dtypes[layout] = _dtype(header)
            found = _Extension(
                offset, header["NAXIS2"], dtypes[layout], header.get("INT_NUM"), time
            )
            key = (max(header.get("SPORDER") or 1, 1), header.get("DETECTOR", ""), found.shape[1])
            groups[key].append(found)
            unit = header.get(f"TUNIT{found.dtype.names.index('WAVELENGTH') + 1}") or unit
    if not groups:
        raise source.error("there are no rows of data")
    orders, tables = chosen_orders(source, {key[0] for key in groups}), []
    for (order, _, _), extensions in sorted(groups.items()):
        # One stacked table is one segment, and may be of either detector.
        for part in [[x] for x in extensions] if extensions[0].is_stacked else [extensions]:
            if order in orders:
                spectra, numbers, times = _read_spectra(source, part)
                spectra.order, spectra.unit = order, unit
                time = _times(source, times, numbers, listed, primary.get("INTSTART", 1))
                table = make_table(
                    source, "JWST x1dints", Column("TDB-MID", time, "BMJD_TDB"), spectra
                )
                table.exposure = float(primary.get("EFFINTTM") or 0)
                tables.append(table)
    return tables


def _dtype(header: Any) -> Any:
    from astropy.io import fits

    numbers = range(1, header["TFIELDS"] + 1)
    columns = [fits.Column(header[f"TTYPE{i}"].upper(), header[f"TFORM{i}"]) for i in numbers]
    return fits.ColDefs(columns).dtype.newbyteorder(">")


def _read_spectra(source: Source, extensions: list[_Extension]) -> tuple[Spectra, Any, Any]:
    """Return the spectra, with each one's number and time where the tables give them."""
    dtype = extensions[0].dtype
    shape = (sum(x.shape[0] for x in extensions), extensions[0].shape[1])
    check_size(source.path, shape[0] * shape[1], MAX_CELLS, "cells")
    default_error = "FLUX_ERROR" if "FLUX_ERROR" in dtype.names else "ERROR"
    names = value_names(source, dtype.names, "FLUX", default_error, "DQ")
    flux = np.empty(shape, np.result_type(dtype[names.flux].base, "f4").newbyteorder("="))
    error = np.empty_like(flux) if names.error else None
    flagged = np.zeros(shape, dtype=bool)
    wave, numbers, times, done = np.full(shape[1], np.nan), [], [], 0
    for extension in extensions:
        size = extension.dtype.itemsize
        step = max(1, _BLOCK_BYTES // size) if extension.is_stacked else extension.rows
        for first in range(0, extension.rows, step):
            data = source.read(
                extension.offset + first * size, min(step, extension.rows - first) * size
            )
            block = np.frombuffer(data, extension.dtype)
            block = block if extension.is_stacked else block[None]
            rows = slice(done, done := done + len(block))
            flux[rows] = block[names.flux]
            if error is not None:
                error[rows] = block[names.error]
            if names.flags:
                # The offset that makes the flags unsigned leaves their lowest bit alone.
                flagged[rows] = block[names.flags].astype(np.int64) & _DO_NOT_USE
            wave = _same_grid(source, wave, block["WAVELENGTH"])
            numbers.append(_field(block, ("INT_NUM",), extension.number or np.nan))
            times.append(_field(block, _TIMES, extension.time))
    spectra = Spectra(wave, flux, error, flagged, names)
    return spectra, np.concatenate(numbers), np.concatenate(times)


def _field(block: Any, names: tuple[str, ...], default: float) -> Any:
    name = next((name for name in names if name in block.dtype.names), None)
    return np.array(block[name], dtype=float) if name else np.full(len(block), default)


def _same_grid(source: Source, known: Any, waves: Any) -> Any:
    """Fill in the pixels' wavelengths, which must hold still from one integration to the next."""
    waves = np.where(waves > 0, waves, np.nan)
    known = np.where(np.isnan(known), np.fmax.reduce(waves, axis=0), known)
    if known.size > 1 and np.any(abs(waves - known) > abs(np.gradient(known)) / 2):
        raise source.error(
            "the wavelengths move by over half a pixel between integrations; give the pipeline's "
            "file for each detector and segment, or put the spectra on one grid"
        )
    return known


def _times(source: Source, own: Any, numbers: Any, listed: Any, first: int) -> Any:
    """Take the times from the spectra's own tables, or else from INT_TIMES."""
    if np.unique(own[own > 0]).size > own.size / 2:
        return own
    if listed is not None and "INT_MID_BJD_TDB" in listed.dtype.names:
        times = listed["INT_MID_BJD_TDB"].astype(float)
        # A segment may count its integrations from 1, and list those of the whole exposure.
        numbers = np.arange(own.size) + 1 if np.isnan(numbers).any() else numbers
        numbers = numbers + (first - 1) * (numbers.min() < first)
        if "INTEGRATION_NUMBER" in listed.dtype.names:
            by_number = dict(zip(listed["INTEGRATION_NUMBER"].tolist(), times, strict=True))
            if all(number in by_number for number in numbers):
                return np.array([by_number[number] for number in numbers])
        if times.size == own.size:
            return times
    raise source.error(
        "these JWST spectra have no time for each integration, in their tables or in INT_TIMES; "
        "give the x1dints file of a time series, not the x1d"
    )
