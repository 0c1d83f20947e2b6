"""Formats that describe their own columns: ECSV, AAS and IPAC tables, FITS and Eureka!'s HDF5."""

from __future__ import annotations

import io
import math
from itertools import takewhile
from typing import Any

import numpy as np

from specgp.io._names import DAYS, time_rank
from specgp.io._table import MAX_BANDS, MAX_BYTES, MAX_POINTS, Column, Table, check_size, quoted
from specgp.io._text import note_if_cut, read_delimited


def read_ecsv(lines: list[str], table: Table) -> None:
    """Read the body as any text, so that messages name lines, and take units from the header."""
    from astropy.table.meta import get_header_from_yaml

    comments = list(takewhile(lambda line: line.startswith("#") or not line.strip(), lines))
    yaml = [line[2:] for line in comments if line.strip() and not line.startswith("##")]
    # Only the columns' entries are needed; the metadata may hold any class of its writer's.
    yaml = list(takewhile(lambda line: not line.startswith("meta:"), yaml[1:]))
    entries = {entry["name"]: entry for entry in get_header_from_yaml(yaml)["datatype"]}
    read_delimited([""] * len(comments) + lines[len(comments) :], table)
    table.kind = "ECSV"
    for column in table.columns:
        entry = entries.get(column.name, {})
        column.unit = str(entry.get("unit") or "")
        column.description = str(entry.get("description") or "")
        if entry.get("datatype") == "float32" and time_rank(column.name):
            column.data = table.numbers(column).astype(np.float32)


def read_fixed_width(lines: list[str], table: Table, style: str) -> None:
    """Read an AAS machine-readable table ("mrt") or an IPAC table ("ipac")."""
    from astropy.io import ascii

    rows = [i for i, line in enumerate(lines) if line.strip()]
    parsed = ascii.read([lines[i] for i in rows], format=style, guess=False)
    table.kind = "an AAS machine-readable table" if style == "mrt" else "an IPAC table"
    table.lines = np.array(rows[len(rows) - len(parsed) :]) + 1
    for column in parsed.itercols():
        unit = "" if column.unit is None else str(column.unit)
        values = _plain(np.asarray(column), np.ma.getmaskarray(column))
        table.columns.append(Column(column.name, values, unit, column.description or ""))
    note_if_cut(lines, table)


def read_fits(data: bytes, table: Table) -> None:
    """Read one table extension; a column of vectors becomes a column for each element."""
    from astropy.io import fits

    with fits.open(io.BytesIO(data), disable_image_compression=True) as hdus:
        tables = {
            i: hdu
            for i, hdu in enumerate(hdus)
            if isinstance(hdu, fits.BinTableHDU | fits.TableHDU)
        }
        index = _choose_extension(tables, table)
        hdu = tables[index]
        if hdus.fileinfo(index)["datLoc"] + hdu.size > len(data):
            raise table.error(f"the file is cut short inside extension {index}")
        check_size(table.path, hdu.header["NAXIS2"], MAX_POINTS, "points")
        keywords = {
            key: h.header[key] for h in (hdus[0], hdu) for key in _KEYWORDS if key in h.header
        }
        table.kind = f"a FITS table, extension {index}"
        table.band = str(keywords.get("FILTER") or "").strip()
        for number, entry in enumerate(hdu.columns, 1):
            values = np.asarray(hdu.data.field(number - 1))
            if values.dtype.kind not in "biufSU" or values.ndim > 2:
                table.note(
                    f"Column {entry.name!r} was not read: its cells are not numbers or text."
                )
                continue
            null = np.zeros(values.shape, dtype=bool)
            if isinstance(entry.null, int):
                null = values == entry.null * (entry.bscale or 1) + (entry.bzero or 0)
            unit, description = entry.unit or "", hdu.header.comments[f"TTYPE{number}"]
            if entry.name.upper() == "TIME":
                unit = unit or str(keywords.get("TIMEUNIT", ""))
                description = _time_reference(keywords, unit) or description
            if values.ndim == 1:
                table.columns.append(Column(entry.name, _plain(values, null), unit, description))
                continue
            check_size(table.path, values.shape[1], MAX_BANDS, "bands")
            table.columns += [
                Column(f"{entry.name}_{i + 1}", _plain(values[:, i], null[:, i]), unit)
                for i in range(values.shape[1])
            ]


_REFERENCES = {"BJDREF": 0.0, "JDREF": 0.0, "MJDREF": 2400000.5}
_SHIFTS = ("TIMEZERO", "TIMEZERI", "TIMEZERF", "TIMEOFFS")  # in the unit of the times
_KEYWORDS = ["FILTER", "TIMEUNIT", *_SHIFTS]
_KEYWORDS += [key + part for key in _REFERENCES for part in ("", "I", "F")]


def _time_reference(keywords: dict[str, Any], unit: str) -> str:
    """Describe the zero of a FITS TIME column."""
    single, integer, fraction, offset = (float(keywords.get(key) or 0) for key in _SHIFTS)
    shift = (integer + fraction or single or offset) * DAYS.get(unit.lower(), 1.0)
    for key, zero in _REFERENCES.items():
        zero += shift
        if whole := keywords.get(key + "I"):
            return f"{key[:-3].lstrip('M')} - {zero + whole + keywords.get(key + 'F', 0)}"
        if keywords.get(key):
            return f"{key[:-3].lstrip('M')} - {zero + keywords[key]}"
    return ""


def _choose_extension(tables: dict[int, Any], table: Table) -> int:
    if not tables:
        raise table.error("this FITS file has no table: it holds images, or is cut short")
    if (wanted := table.options.hdu) is not None:
        found = [i for i, hdu in tables.items() if wanted.upper() in (str(i), hdu.name.upper())]
    else:
        found = [i for i, hdu in tables.items() if any(map(time_rank, hdu.columns.names))]
        found = found or list(tables)
    if len(found) != 1:
        listing = ", ".join(f"{i} ({hdu.name or 'no name'})" for i, hdu in tables.items())
        raise table.error(f"choose one table with --hdu: they are {listing}")
    return found[0]


def read_eureka(data: bytes, table: Table) -> None:
    """Read Eureka!'s Stage 4 arrays of (wavelength, time) as a long table."""
    import h5py

    with h5py.File(io.BytesIO(data), "r") as file:
        # Links, external storage and virtual data sets would read other files than the one named.
        items = {k: file[k] for k in file if isinstance(file.get(k, getlink=True), h5py.HardLink)}
        arrays = {
            name: item
            for name, item in items.items()
            if isinstance(item, h5py.Dataset)
            and item.shape
            and item.dtype.kind in "biuf"
            and not (item.external or item.is_virtual)
        }
        if lacking := [name for name in ("time", "wavelength", "data") if name not in arrays]:
            raise table.error(
                f"this HDF5 file is not Eureka!'s Stage 4 LCData.h5: it has no {quoted(lacking)}"
            )
        times, waves = arrays["time"].shape, arrays["wavelength"].shape
        options = table.options
        asked = {name.lower() for name in (*options.flux, *options.flux_err, *options.covariates)}
        asked |= {"data", "err", "mask", (options.quality or "").lower()}
        white = any(name in arrays and arrays[name].shape == times for name in options.flux)
        shape = times if white else waves + times
        for name in {"data", "err", "mask"} & arrays.keys():
            if arrays[name].shape != waves + times or len(waves + times) != 2:
                raise table.error(
                    f"{name!r} has shape {arrays[name].shape}, "
                    f"not (wavelength, time) = {waves + times}"
                )
        chosen = {
            name: item
            for name, item in arrays.items()
            if (item.shape == times and not name.startswith("wave"))
            or (
                not white
                and (name == "wavelength" or (item.shape == shape and name.lower() in asked))
            )
        }
        check_size(table.path, math.prod(shape), MAX_POINTS, "points")
        # A chunk is unpacked whole, however little of it the array uses.
        declared = sum(
            max(math.prod(item.shape), math.prod(item.chunks or ())) * item.dtype.itemsize
            for item in chosen.values()
        )
        check_size(table.path, declared, MAX_BYTES, "bytes once unpacked")
        for name, item in chosen.items():
            values = item[()][:, None] if name == "wavelength" else item[()]
            key = {"time": "time_units", "wavelength": "wave_units"}.get(name, "flux_units")
            unit = item.attrs.get(key, "")
            unit = unit.decode(errors="replace") if isinstance(unit, bytes) else str(unit)
            table.columns.append(Column(name, np.broadcast_to(values, shape), unit))
    table.kind = "Eureka! Stage 4 light curves"
    roles = (
        {"quality": "mask_white"}
        if white
        else {"flux": "data", "flux_err": "err", "quality": "mask"}
    )
    table.roles = {role: name for role, name in roles.items() if name in chosen}


def _plain(values: Any, null: Any) -> Any:
    """Return numbers with NaN where they are null, or text with one cell a line."""
    if values.dtype.kind in "SU":
        cells = np.char.decode(values, "latin-1") if values.dtype.kind == "S" else values
        return "\n".join(cell.replace("\n", " ") for cell in np.where(null, "", cells).tolist())
    return np.where(null, np.nan, values) if null.any() else values.copy()
