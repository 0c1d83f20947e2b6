"""Name the bands of several files, and keep those that are wanted."""

from __future__ import annotations

import re
from pathlib import PurePath
from unicodedata import normalize

from specgp.io._curves import Photometry
from specgp.io._names import edges_of, wavelength_of
from specgp.io._table import quoted


def name_bands(files: list[Photometry], labels: dict[str, str] | None) -> None:
    """Name the bands that their files leave nameless, after what differs in the files' paths."""
    if labels is not None:
        for file in files:
            path = file.table.path
            if (count := sum(len(x.curves) for x in files if x.table.path == path)) > 1:
                raise file.table.error(
                    f"--file-bands is for files of one band, and this has {count}"
                )
            file.curves[0].name = labels[path]
    nameless = [file for file in files if not file.curves[0].name]
    paths = [file.table.path for file in nameless]
    stems = [
        re.sub(r"(\.[A-Za-z]\w{0,4})?(\.gz|\.bz2|\.xz)?$", "", PurePath(p).name) or p for p in paths
    ]
    if len(set(stems)) < len(stems):
        stems = paths
    # Words alternate with their separators, and a decimal point separates nothing.
    parts = [re.split(r"([-_\s/\\]+|(?<!\d)\.|\.(?!\d))", stem) for stem in stems]
    for end in (0, -1):
        while len(parts) > 1 and min(map(len, parts)) > 1 and len({p[end] for p in parts}) == 1:
            for part in parts:
                del part[end]
    taken = {curve.name for file in files for curve in file.curves}
    for file, part, stem in zip(nameless, parts, stems, strict=True):
        curve = file.curves[0]
        curve.name = "".join(part) or stem
        if len(files) > 1:
            file.table.note("The file's name gives its band; --file-bands renames or joins files.")
        if curve.name in taken:
            file.table.note(f"Its band is called {curve.name!r}, which another file also has.")
    for file in files:
        for curve in file.curves:
            curve.name = normalize("NFC", curve.name)  # macOS writes é as two characters
            wave = wavelength_of(curve.name)
            if curve.wavelength is None and wave and (wave[1] or labels):
                curve.wavelength, curve.wavelength_unit = wave
                curve.edges = edges_of(curve.name)


def choose_bands(files: list[Photometry], wanted: tuple[str, ...] | None) -> list[str]:
    """Drop the curves that are not wanted, and return the names of the rest in order."""
    waves = {curve.name: curve.wavelength for file in files for curve in file.curves}
    if wanted is None:
        return list(waves)
    chosen = []
    for name in (normalize("NFC", name) for name in wanted):
        if name not in waves and (wave := wavelength_of(name)):
            name = next((key for key, value in waves.items() if value == wave[0]), name)
        if name not in waves:
            raise ValueError(
                f"there is no band {name!r} (case matters); the bands are {quoted(list(waves), 30)}"
            )
        chosen.append(name)
    if not chosen or len(set(chosen)) < len(chosen):
        raise ValueError("--bands must name at least one band, and each only once")
    for file in files:
        if others := [curve for curve in file.curves if curve.name not in chosen]:
            file.table.note(
                f"Left out {sum(curve.rows.size for curve in others)} point(s) in bands that were "
                f"not chosen: {quoted([curve.name for curve in others])}."
            )
        file.curves = [curve for curve in file.curves if curve.name in chosen]
    return chosen
