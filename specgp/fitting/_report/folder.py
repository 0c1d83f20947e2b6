"""A result's folder: which files it has, and how they arrive there together."""

from __future__ import annotations

import json
import os
import re
import signal
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from specgp._runner import write_atomically

#: run.json comes last: a folder holds a whole result if, and only if, it has that file.
FILES = (
    "posterior.nc",
    "summary.csv",
    "spectrum.csv",
    "covariance.csv",
    "outliers.csv",
    "fit.png",
    "spectrum.png",
    "summed.png",
    "rms.png",
    "run.json",
)
#: The tables that only some fits have. Each is NAME.csv, and perhaps NAME.png. A file of such a
#: name is the result's only if run.json lists it under "tables"; if not, it is the user's.
TABLES = ("transit_times", "events")


def _files_of(tables: Iterable[str]) -> list[str]:
    return [f"{name}.{kind}" for name in TABLES if name in tables for kind in ("csv", "png")]


def _optional_files(record: Path) -> list[str]:
    """Those that a run.json lists."""
    try:
        return _files_of(json.loads(record.read_bytes())["tables"])
    except (OSError, ValueError, KeyError, TypeError):
        return []


def as_text(name: str) -> str:
    """Put an apostrophe before what a spreadsheet would run as a formula, or turn into a date."""
    plain_number = re.fullmatch(r"(0|[1-9]\d{0,8})(\.\d{0,5}[1-9])?", name, flags=re.ASCII)
    date = re.fullmatch(r"(?i)(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W*\d+", name)
    word = name[:1].isalpha() and not date and name.lower() not in ("true", "false")
    return name if plain_number or word else f"'{name}"


def check_destination(
    directory: Path, *, overwrite: bool, names: Iterable[str] = (*FILES, *_files_of(TABLES))
) -> None:
    """Raise now what writing a result would raise later, and change nothing."""
    nearest = next(x for x in (directory, *directory.absolute().parents) if os.path.lexists(x))
    if not nearest.is_dir():
        raise NotADirectoryError(f"cannot write to {directory}: {nearest} is not a folder")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise PermissionError(f"cannot write to {directory}: no permission in {nearest}")
    for path in (directory / name for name in names):
        if path.is_dir():
            raise IsADirectoryError(f"cannot write {path}, which is a folder")
        if os.path.lexists(path) and not overwrite:
            raise FileExistsError(f"{path} exists already: write elsewhere, or pass --overwrite")


def write_folder(
    directory: Path,
    files: Mapping[str, bytes | Callable[[Path], None]],
    *,
    overwrite: bool,
    names: Sequence[str] = (),
) -> None:
    """Write every file aside, then move them in. Files that are no result's are left alone.

    The last of `names` marks the folder as whole. By default they are all, ending with run.json.
    """
    names = names or sorted(files, key=lambda name: name == "run.json")
    check_destination(directory, overwrite=overwrite, names=names)
    directory.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=directory, prefix=".partial-") as staging:
        for name in names:
            write_atomically(Path(staging, name), files[name])
        stale = set(_optional_files(directory / names[-1])) - set(names)
        with _uninterrupted():
            for name in (names[-1], *stale):
                (directory / name).unlink(missing_ok=True)
            for name in names:
                Path(staging, name).replace(directory / name)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C and a polite kill until the block ends."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    previous = {
        number: signal.signal(number, lambda received, _: held.append(received))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
        for received in held[:1]:
            signal.raise_signal(received)
