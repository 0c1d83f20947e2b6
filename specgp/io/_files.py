"""Open a file, and hand it to the reader of its format."""

from __future__ import annotations

import bz2
import gzip
import hashlib
import io
import lzma
import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, Any

from specgp.io import _formats
from specgp.io._source import Source
from specgp.io._table import MAX_BYTES, Options, Table, check_size

_COMPRESSED: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}


def load(path: str, options: Options) -> tuple[list[Table], str]:
    """Return the tables in a file, and the file's SHA-256."""
    with opened(path, options) as (source, digest):
        return _formats.read(source), digest


@contextmanager
def opened(path: str, options: Options) -> Iterator[tuple[Source, str]]:
    """Give a file's unpacked contents and its SHA-256. Damage met in the block is a ValueError."""
    if os.path.isdir(path):
        raise IsADirectoryError(f"{path} is a folder; name the files in it")
    if not os.path.exists(path):
        raise FileNotFoundError(f"{path}: there is no such file")
    with open(path, "rb") as raw, warnings.catch_warnings():
        # Astropy remarks on units and header cards that play no part here.
        warnings.simplefilter("ignore")
        try:
            file = raw if os.path.isfile(path) else _in_memory(raw, path, "bytes")
            digest = hashlib.file_digest(file, "sha256").hexdigest()
            file = _unpacked(file, path)
            yield Source(path, file, file.seek(0, os.SEEK_END), options), digest
        except MemoryError:
            raise
        except Exception as error:
            if isinstance(error, ValueError) and str(error).startswith(path):
                raise
            # Each library has its own exceptions for a damaged file, and many are not ValueError.
            reason = " ".join(str(error).split())[:200] or type(error).__name__
            raise ValueError(f"{path}: the file is damaged or cut short ({reason})") from error


def _unpacked(file: Any, path: str) -> Any:
    file.seek(0)
    start = file.read(8)
    file.seek(0)
    for magic, opener in _COMPRESSED.items():
        if start.startswith(magic):
            with opener(file) as packed:
                return _in_memory(packed, path, "bytes once unpacked")
    return file


def _in_memory(file: IO[bytes], path: str, what: str) -> io.BytesIO:
    buffer = io.BytesIO()
    while block := file.read(1 << 22):
        buffer.write(block)
        check_size(path, buffer.tell(), MAX_BYTES, what)
    return buffer
