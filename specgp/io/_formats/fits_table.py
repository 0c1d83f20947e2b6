"""FITS tables: one extension, or an extension for each band."""

from __future__ import annotations

import re
from contextlib import suppress
from typing import Any

import numpy as np

from specgp.io._formats import astropy_meta, fits_time, missions
from specgp.io._names import is_band, meaning, time_rank
from specgp.io._source import Source
from specgp.io._table import MAX_BANDS, MAX_BYTES, MAX_POINTS, Column, Table, check_size, plain

_BAND_EXTENSION = re.compile(r"(?:flux|lc|lightcurve|band)[-_ ](.+)", re.IGNORECASE)


def matches(source: Source) -> bool:
    return source.is_fits


def read(source: Source) -> list[Table]:
    from astropy.io import fits

    hdus = {
        i: hdu
        for i, hdu in enumerate(source.hdus)
        if isinstance(hdu, fits.BinTableHDU | fits.TableHDU)
    }
    tables = []
    for index, band in _choose(source, hdus).items():
        table = _table(source, index)
        table.band = band or table.band
        # MuSCAT's pipeline keeps the covariates of flux_NAME in aux_NAME.
        aux = re.sub("^FLUX_|^", "AUX_", hdus[index].name.upper(), count=1)
        own = {column.name for column in table.columns}
        for i, hdu in hdus.items():
            if hdu.name.upper() == aux and hdu.header["NAXIS2"] == hdus[index].header["NAXIS2"]:
                table.columns += [c for c in _table(source, i).columns if c.name not in own]
        if band:
            table.kind, table.part = "a FITS table for each band", f"extension {index}"
        tables.append(table)
    return tables


def _choose(source: Source, hdus: dict[int, Any]) -> dict[int, str]:
    """Return the extensions to read, with the band of each if there are several."""
    if not hdus:
        raise source.error(
            "this FITS file has no table: it holds images, or is cut short; give the light curves "
            "or the spectra that a pipeline extracts from the images"
        )
    if (wanted := source.options.hdu) is not None:
        found = [i for i, hdu in hdus.items() if wanted.upper() in (str(i), hdu.name.upper())]
    else:
        found = [i for i, hdu in hdus.items() if any(map(time_rank, hdu.columns.names))]
        curves = [i for i in found if any(meaning(x).kind for x in hdus[i].columns.names)]
        found = curves or found or list(hdus)
        bands = {i: _band(hdus[i].header) for i in curves}
        if len(set(bands.values()) - {""}) == len(bands) > 1:
            return bands
    if len(found) != 1:
        listing = ", ".join(f"{i} ({hdu.name or 'no name'})" for i, hdu in hdus.items())
        raise source.error(f"choose one table with --hdu: they are {listing}")
    return {found[0]: ""}


def _band(header: Any) -> str:
    name = str(header.get("EXTNAME", "")).strip()
    named = match[1] if (match := _BAND_EXTENSION.fullmatch(name)) else name * is_band(name)
    return str(header.get("FILTER") or header.get("BAND") or named).strip()


def _table(source: Source, index: int) -> Table:
    hdu, table = source.hdus[index], source.table(f"a FITS table, extension {index}")
    if hdu.fileinfo()["datLoc"] + hdu.size > source.size:
        raise table.error(f"the file is cut short inside extension {index}")
    check_size(table.path, hdu.size, MAX_BYTES, "bytes")
    check_size(table.path, hdu.header["NAXIS2"], MAX_POINTS, "points")
    keywords = _keywords(source.hdus[0].header) | _keywords(hdu.header)
    table.band = str(keywords.get("FILTER") or "").strip()
    times = {}
    for number, entry in enumerate(hdu.columns, 1):
        values = np.asarray(hdu.data.field(number - 1))
        is_time = time_rank(entry.name) or fits_time.is_coordinate(keywords, number, entry.name)
        if is_time and values.shape[1:] == (2,) and values.dtype.kind == "f":
            values = _whole_times(values)
        columns = _columns(table, entry, values, hdu.header.comments[f"TTYPE{number}"])
        if is_time and len(columns) == 1:
            times[number] = columns[0]
        table.columns += columns
    for number, column in sorted(times.items(), key=lambda item: isinstance(item[1].data, str)):
        _check_format(table, column, hdu.header)
        fits_time.describe(table, column, keywords, number)
    if timed := [column for column in times.values() if column.clock]:
        table.exposure = fits_time.exposure(keywords, timed[0])
    units = astropy_meta.fits_units(list(hdu.header.get("COMMENT", [])))
    for column in table.columns:
        column.unit = column.unit or units.get(column.name, "")
    astropy_meta.join_halves(table)
    astropy_meta.centre_bins(table)
    missions.apply(keywords, table)
    return table


def _keywords(header: Any) -> dict[str, Any]:
    """Return a header's values, without those that astropy writes whatever the times are."""
    from astropy.io.fits import VerifyError

    keywords = {}
    for card in header.cards:
        with suppress(VerifyError):  # a malformed card
            if isinstance(card.value, str | int | float):
                keywords[card.keyword] = card.value
    if _has_astropy_defaults(header):
        for key, default in (("TIMESYS", "UTC"), ("TREFPOS", "TOPOCENTER")):
            if keywords.get(key) == default:
                del keywords[key]
    return keywords


def _has_astropy_defaults(header: Any) -> bool:
    return "JDREF" in header and header.comments["JDREF"].startswith("Time columns are jd")


def _check_format(table: Table, column: Column, header: Any) -> None:
    """Refuse a Time that astropy saved as bare values: years and seconds would pass for days."""
    options = table.options
    bare = _has_astropy_defaults(header) and not any(key.startswith("TCTYP") for key in header)
    if bare and not (column.unit or options.time_unit or options.time) and column.has_numbers():
        middle = np.nanmedian(table.numbers(column))
        if not (2.3e6 < middle < 2.6e6 or 15_000 < middle < 100_000):
            raise table.error(
                f"astropy saved the times in {column.name!r} without their format; pass "
                "--time-unit, or save them again with serialize_method='jd1_jd2'"
            )


def _whole_times(pairs: Any) -> Any:
    """Add up times that are saved in two parts. Two close numbers are two times, and stay."""
    with np.errstate(invalid="ignore"):
        parts = np.nanmedian(abs(pairs[:, 1])) <= 1 and np.all(~(pairs[:, 0] % 0.5 > 0))
        parts = parts or np.nanmedian(abs(pairs[:, 0] - pairs[:, 1])) > np.nanstd(pairs) / 2
    return pairs.sum(axis=1, dtype=float) if parts else pairs


def _columns(table: Table, entry: Any, values: Any, description: str) -> list[Column]:
    """Make a column, or for a column of vectors one for each element."""
    if values.ndim > 2 and entry.name.upper() == "FLUX":
        raise table.error(
            "each row holds an image, as in a target pixel file; give the light curve file, or "
            "extract one with lightkurve"
        )
    if values.dtype.kind not in "biufSU" or values.ndim > 2:
        table.note(f"Column {entry.name!r} was not read: its cells are not numbers or text.")
        return []
    null, unit = np.zeros(values.shape, dtype=bool), entry.unit or ""
    if isinstance(entry.null, int):
        null = values == entry.null * (entry.bscale or 1) + (entry.bzero or 0)
    if values.ndim == 1:
        return [Column(entry.name, plain(values, null), unit, description)]
    check_size(table.path, values.shape[1], MAX_BANDS, "bands")
    return [
        Column(f"{entry.name}_{i + 1}", plain(values[:, i], null[:, i]), unit)
        for i in range(values.shape[1])
    ]
