"""The saved form of a task: a zip of JSON, ``.npy`` arrays and raw bytes, with no pickle."""

from __future__ import annotations

import hashlib
import io
import json
import os
import re
import uuid
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

FORMAT = 1
_SUFFIX = ".task.zip"


def write_atomically(path: Path, content: bytes | Callable[[Path], None]) -> None:
    """Write a file so that, whenever the process dies, it is either whole or as it was.

    Content too large to hold in memory is given as a function that writes it to a path.
    """
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        if isinstance(content, bytes):
            partial.write_bytes(content)
        else:
            content(partial)
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def pack(value: Any, header: Mapping[str, Any] | None = None) -> bytes:
    """Serialise a value. Equal values give equal bytes."""
    import numpy as np

    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:

        def add(name: str, content: bytes | str) -> str:
            archive.writestr(zipfile.ZipInfo(name), content)  # a bare ZipInfo has a fixed date
            return name

        # Every JSON object is a tag, so no key of the caller's can be mistaken for one.
        def encode(item: Any) -> Any:
            if isinstance(item, np.generic):
                item = item.item()
            if item is None or isinstance(item, bool | int | float | str):
                return item
            if isinstance(item, list | tuple):
                return [encode(element) for element in item]
            if isinstance(item, Mapping) and all(isinstance(key, str) for key in item):
                return {"dict": {key: encode(element) for key, element in item.items()}}
            if isinstance(item, bytes | Path):
                content = item.read_bytes() if isinstance(item, Path) else item
                return {"bytes": add(f"{len(archive.filelist)}.bin", content)}
            # Not a subclass: saving one would drop its mask or its unit.
            if type(item) is np.ndarray and not item.dtype.hasobject:
                array = io.BytesIO()
                np.save(array, item, allow_pickle=False)
                return {"array": add(f"{len(archive.filelist)}.npy", array.getvalue())}
            raise TypeError(
                f"cannot save this {type(item).__name__}: use numbers, text, bytes, plain arrays, "
                "lists, and dictionaries whose keys are text"
            )

        add("value.json", json.dumps(encode(value)))
        add("header.json", json.dumps({"format": FORMAT, **(header or {})}))
    return buffer.getvalue()


def unpack(content: bytes) -> Any:
    """Invert `pack`. Tuples come back as lists, and paths as their files' bytes."""
    import numpy as np

    with zipfile.ZipFile(io.BytesIO(content)) as archive:

        def decode(item: Any) -> Any:
            if isinstance(item, list):
                return [decode(element) for element in item]
            if not isinstance(item, dict):
                return item
            if "dict" in item:
                return {key: decode(element) for key, element in item["dict"].items()}
            if "bytes" in item:
                return archive.read(item["bytes"])
            return np.load(io.BytesIO(archive.read(item["array"])), allow_pickle=False)

        return decode(json.loads(archive.read("value.json")))


def task_path(directory: Path, name: str) -> Path:
    """Where a task is saved. The digest separates names that a file system would confuse."""
    readable = re.sub(r"[^A-Za-z0-9_-]+", "_", name)[:80]
    return directory / f"{readable}-{hashlib.sha256(name.encode()).hexdigest()[:12]}{_SUFFIX}"


def saved_headers(directory: Path) -> Iterator[tuple[Path, dict[str, Any]]]:
    """The path and header of every task saved in a directory."""
    for path in sorted(directory.glob(f"*{_SUFFIX}")):
        try:
            with zipfile.ZipFile(path) as archive:
                if archive.testzip() is not None:
                    raise zipfile.BadZipFile("wrong checksum")
                header = json.loads(archive.read("header.json"))
        except (zipfile.BadZipFile, KeyError, ValueError) as error:
            raise ValueError(
                f"{path} is damaged ({error}). Delete it, and its task will run again"
            ) from error
        if header.get("format") != FORMAT:
            raise ValueError(
                f"{path} has format {header.get('format')}, and this specgp reads format {FORMAT}. "
                "Choose another output directory"
            )
        yield path, header


class SavedResults(Mapping[str, Any]):
    """Results by task name, read from disk on access so that a survey need not fit in memory."""

    def __init__(self, directory: Path, names: Iterable[str]) -> None:
        self._paths = {name: task_path(directory, name) for name in names}

    def __getitem__(self, name: str) -> Any:
        return unpack(self._paths[name].read_bytes())

    def __contains__(self, name: object) -> bool:
        return name in self._paths

    def __iter__(self) -> Iterator[str]:
        return iter(self._paths)

    def __len__(self) -> int:
        return len(self._paths)
