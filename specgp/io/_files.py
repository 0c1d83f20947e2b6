"""Open a file, and tell its format from its contents."""

from __future__ import annotations

import bz2
import gzip
import hashlib
import io
import lzma
import os
import re
import warnings
from collections.abc import Callable
from typing import IO, Any

from specgp.io import _formats
from specgp.io._table import MAX_BYTES, Options, Table, check_size
from specgp.io._text import decode, read_delimited

_COMPRESSED: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}
_PICKLE = "a pickle, which can run code and is never loaded; save the light curves as text or FITS"
_REFUSED = {
    rb"\x80[\x02-\x05]|\([dl]p\d+\n|c[\w.]+\n\w+\np\d+\n": _PICKLE,
    rb"(?s)\x93NUMPY.{0,40}\|O": _PICKLE,
    rb"\x93NUMPY": "a NumPy array, with no column names; pass arrays to LightCurves.from_grid",
    rb"PK\x03\x04": "a zip archive or a workbook; unpack it, or save the sheet as CSV",
    rb"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    rb"%PDF": "a PDF document, not a table",
    rb"(?i)\s*<(\?xml|!doctype|html|votable)": "a web page or XML; save the table as CSV or FITS",
    rb"version https://git-lfs": "a Git LFS pointer; fetch the file itself with git lfs pull",
}


def load(path: str, options: Options) -> tuple[Table, str]:
    """Return the table in a file, and the file's SHA-256."""
    if os.path.isdir(path):
        raise IsADirectoryError(f"{path} is a folder; name the files in it")
    if not os.path.exists(path):
        raise FileNotFoundError(f"{path}: there is no such file")
    check_size(path, os.path.getsize(path), MAX_BYTES, "bytes")
    with open(path, "rb") as file:
        data = _read_limited(file, path, "bytes")
    table = Table(path=path, kind="", columns=[], options=options)
    try:
        with warnings.catch_warnings():
            # Astropy remarks on units and header cards that play no part here.
            warnings.simplefilter("ignore")
            _fill(table, data)
    except MemoryError:
        raise
    except Exception as error:
        if isinstance(error, ValueError) and str(error).startswith(path):
            raise
        # Each library has its own exceptions for a damaged file, and many are not ValueError.
        reason = " ".join(str(error).split())[:200] or type(error).__name__
        raise table.error(f"the file is damaged or cut short ({reason})") from error
    if not table.columns or not len(table.columns[0].data):
        raise table.error("there are no rows of data")
    return table, hashlib.sha256(data).hexdigest()


def _read_limited(file: IO[bytes], path: str, what: str) -> bytes:
    buffer = io.BytesIO()
    while block := file.read(1 << 22):
        buffer.write(block)
        check_size(path, buffer.tell(), MAX_BYTES, what)
    return buffer.getvalue()


def _fill(table: Table, data: bytes) -> None:
    for magic, opener in _COMPRESSED.items():
        if data.startswith(magic):
            with opener(io.BytesIO(data)) as file:
                data = _read_limited(file, table.path, "bytes once unpacked")
            break
    if not data or data.isspace():
        raise table.error("the file is empty")
    for pattern, what in _REFUSED.items():
        if re.match(pattern, data[:200]):
            raise table.error(f"this is {what}")
    if data.startswith(b"SIMPLE  ="):
        _formats.read_fits(data, table)
    elif data.startswith(b"\x89HDF\r\n\x1a\n"):
        _formats.read_eureka(data, table)
    else:
        _fill_from_text(table, decode(data, table))


def _fill_from_text(table: Table, lines: list[str]) -> None:
    head = [line for line in lines[:1000] if line.strip()] or [""]
    if head[0].startswith("# %ECSV"):
        _formats.read_ecsv(lines, table)
    elif any(line.lower().startswith("byte-by-byte description") for line in head):
        _formats.read_fixed_width(lines, table, "mrt")
    elif next((x for x in head if x[:1] != "\\"), "").startswith("|") and "|" not in head[-1]:
        _formats.read_fixed_width(lines, table, "ipac")
    else:
        read_delimited(lines, table)
