"""Files in, light curves out."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import PurePath
from typing import Any
from unicodedata import normalize

import numpy as np

from specgp.io._curves import Photometry, clean, split_bands
from specgp.io._files import load
from specgp.io._lightcurves import LightCurves
from specgp.io._names import DAYS, wavelength_of
from specgp.io._table import MAX_POINTS, Options, check_size, quoted
from specgp.io._times import align


def read(
    paths: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    *,
    bands: Sequence[str | float] | None = None,
    covariates: Sequence[str | int] | None = None,
    time: str | int | None = None,
    flux: str | int | Sequence[str | int] | None = None,
    flux_err: str | int | Sequence[str | int] | None = None,
    band: str | int | None = None,
    quality: str | int | None = None,
    magnitudes: bool | None = None,
    time_unit: str | None = None,
    time_offsets: Sequence[float] | None = None,
    file_bands: Sequence[str] | None = None,
    missing: Sequence[str | float] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    hdu: str | int | None = None,
) -> LightCurves:
    """Read light curves from one file or several.

    The formats are delimited text (long, wide, or a file for each band, AstroImageJ's included),
    ECSV, AAS machine-readable and IPAC tables, FITS tables and Eureka!'s ``LCData.h5``. Each is
    told by its contents, and the usual column names need no option. A column is given by its name,
    or by its position counted from 1.

    Parameters
    ----------
    paths : path or sequence of paths
        Bands of the same name in different files are joined.
    bands : sequence of str, optional
        The bands to keep, in this order. Case matters.
    covariates : sequence of columns, optional
        Columns to keep with each point, such as the airmass.
    time : column, optional
        The times, as numbers.
    flux : column or sequence of columns, optional
        Fluxes or magnitudes. Several columns, or a pattern with ``*``, are a band each.
    flux_err : column or sequence of columns, optional
        One for each flux, or "none" to ignore the file's errors.
    band : column, optional
        Each row's band or wavelength, or "none" if the rows are all one band.
    quality : column, optional
        Rows in which it is not 0 (or, if it is called "ok", is 0) are left out; "none" keeps them.
    magnitudes : bool, optional
        Whether the values are magnitudes. By default their column's name and unit decide.
    time_unit : {"d", "h", "min", "s", "ms", "ks", "yr"}, optional
        By default the file's, else days.
    time_offsets : sequence of float, optional
        Days to add to the times, one for each file. By default, files that state different
        offsets are moved to the axis of the first.
    file_bands : sequence of str, optional
        The band of each file, if each has one. By default the files' names tell them apart.
    missing : sequence of str or float, optional
        More cell values that mean "no data".
    decimal : {".", ","}, optional
        The decimal mark in numbers such as 1,234, where the file does not settle it.
    encoding : str, optional
        The encoding of text that has no byte-order mark and is not UTF-8.
    hdu : str or int, optional
        The FITS extension, if several could hold the light curve.

    Returns
    -------
    LightCurves
        Its `notes` give every choice that was made and every point that was left out.

    Raises
    ------
    ValueError
        If a file is damaged, ambiguous, or past 500 MB or 20 million points. The message names
        the file, the line and the remedy; its ``--flux-err`` is the keyword `flux_err`, and so on.
    """
    names = [
        os.fsdecode(p) for p in ([paths] if isinstance(paths, str | bytes | os.PathLike) else paths)
    ]
    if not names:
        raise ValueError("there are no files to read")
    if time_unit is not None and time_unit not in DAYS:
        raise ValueError(f"--time-unit must be d, h, min or s, not {time_unit!r}")
    if decimal not in (None, ".", ","):
        raise ValueError(f"--decimal must be '.' or ',', not {decimal!r}")
    offsets = (
        None if time_offsets is None else np.asarray(time_offsets, dtype=float).ravel().tolist()
    )
    if offsets is not None and not np.isfinite(offsets).all():
        raise ValueError("--time-offsets must be finite")
    labels = None if file_bands is None else _strings(file_bands)
    for flag, values in (("--time-offsets", offsets), ("--file-bands", labels)):
        if values is not None and len(values) != len(names):
            raise ValueError(f"{flag} has {len(values)} value(s) for {len(names)} file(s)")
    options = Options(
        time=_string(time),
        flux=_strings(flux),
        flux_err=_strings(flux_err),
        band=_string(band),
        quality=_string(quality),
        covariates=_strings(covariates),
        magnitudes=None if magnitudes is None else bool(magnitudes),
        time_unit=time_unit,
        missing=_strings(missing),
        decimal=decimal,
        encoding=encoding,
        hdu=_string(hdu),
    )

    files, sources, points = [], {}, 0
    for path in names:
        table, digest = load(path, options)
        if path in sources:
            raise table.error("the file is named twice")
        sources[path] = digest
        files.append(split_bands(table))
        points += sum(curve.rows.size for curve in files[-1].curves)
        check_size(path, points, MAX_POINTS, "points in all")
    _name_bands(files, labels)
    order = _choose_bands(files, None if bands is None else _strings(bands))
    used = [i for i, file in enumerate(files) if file.curves]
    for i in used:
        clean(files[i])
    shifts = align(
        [files[i].axis for i in used],
        [_span(files[i]) for i in used],
        None if offsets is None else [offsets[i] for i in used],
    )
    for i, shift in zip(used, shifts, strict=True):
        files[i].time += shift
    present = {curve.name for file in files for curve in file.curves}
    if bands is not None and (empty := [name for name in order if name not in present]):
        raise ValueError(f"band {quoted(empty)} has no usable point; take it out of --bands")
    return _join(files, [name for name in order if name in present], sources)


def _string(value: Any) -> str | None:
    return None if value is None else str(value).strip()


def _strings(values: Any) -> tuple[str, ...]:
    if values is None:
        return ()
    return tuple(str(value).strip() for value in ([values] if np.isscalar(values) else values))


def _span(file: Photometry) -> tuple[float, float]:
    time = file.time[np.concatenate([curve.rows for curve in file.curves])]
    return float(time.min()), float(time.max())


def _name_bands(files: list[Photometry], labels: tuple[str, ...] | None) -> None:
    """Name the bands that their files leave nameless, after what differs in the files' paths."""
    if labels is not None:
        for file, label in zip(files, labels, strict=True):
            if len(file.curves) > 1:
                raise file.table.error(
                    f"--file-bands is for files of one band, and this has {len(file.curves)}"
                )
            file.curves[0].name = label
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
            joined = ", which another file also has" * (curve.name in taken)
            file.table.note(
                f"Its band is called {curve.name!r}{joined}; --file-bands renames or joins files."
            )
    for file in files:
        for curve in file.curves:
            curve.name = normalize("NFC", curve.name)  # macOS writes é as two characters
            wave = wavelength_of(curve.name)
            if curve.wavelength is None and wave and (wave[1] or labels):
                curve.wavelength, curve.wavelength_unit = wave


def _choose_bands(files: list[Photometry], wanted: tuple[str, ...] | None) -> list[str]:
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


def _join(files: list[Photometry], names: list[str], sources: dict[str, str]) -> LightCurves:
    """Put the curves together in the order of the files' rows, without exact repeats."""
    import pandas as pd

    pairs = [(i, curve) for i, file in enumerate(files) for curve in file.curves]
    errors = [curve.flux_err for _, curve in pairs if curve.flux_err is not None]
    if 0 < len(errors) < len(pairs):
        i, curve = next(pair for pair in pairs if pair[1].flux_err is None)
        raise files[i].table.error(
            f"band {curve.name!r} has no errors while others have; name them with --flux-err, "
            "leave the band out with --bands, or pass --flux-err none"
        )
    sizes = [curve.rows.size for _, curve in pairs]
    index = {name: i for i, name in enumerate(names)}
    source = np.repeat([i for i, _ in pairs], sizes)
    row = np.concatenate([curve.rows for _, curve in pairs])
    points = {
        "time": np.concatenate([files[i].time[curve.rows] for i, curve in pairs]),
        "band": np.repeat([index[curve.name] for _, curve in pairs], sizes),
        "flux": np.concatenate([curve.flux for _, curve in pairs]),
    }
    if errors:
        points["flux_err"] = np.concatenate(errors)
    covariates = {
        name: np.concatenate([files[i].covariates[name][curve.rows] for i, curve in pairs])
        for name in files[0].covariates
    }
    order = np.lexsort((row, source))
    repeated = pd.DataFrame(points, copy=False).take(order).duplicated().to_numpy()
    for i in np.unique(source[order[repeated]]):
        rows = row[order[repeated & (source[order] == i)]]
        table = files[i].table
        table.note(
            f"Left out {rows.size} point(s) that repeat earlier ones exactly "
            f"(first: {table.where(rows[0])})."
        )
    order = order[~repeated]

    notes = [note for file in files for note in file.table.notes]
    if shared := [name for name, n in Counter(curve.name for _, curve in pairs).items() if n > 1]:
        notes.append(f"Joined {quoted(shared)} across files, each file on its own flux scale.")
    cases = Counter(name.casefold() for name in names)
    if alike := [name for name in names if cases[name.casefold()] > 1]:
        notes.append(f"Bands {quoted(alike)} differ only in case, and are kept apart.")
    waves = {curve.name: curve.wavelength for _, curve in pairs if curve.wavelength is not None}
    units = sorted({curve.wavelength_unit for _, curve in pairs} - {""})
    has_waves = len(waves) == len(names) and len(units) < 2
    if waves and not has_waves:
        why = (
            f"their units differ ({', '.join(units)})" if len(units) > 1 else "some bands have none"
        )
        notes.append(f"Wavelengths are not used, because {why}.")
    elif units:
        notes.append(f"Wavelengths are in {units[0]}.")
    return LightCurves(
        time=points["time"][order],
        band=points["band"][order],
        flux=points["flux"][order],
        flux_err=points["flux_err"][order] if errors else None,
        names=tuple(names),
        wavelength=np.array([waves[name] for name in names]) if has_waves else None,
        wavelength_unit=units[0] if has_waves and units else None,
        covariates={name: values[order] for name, values in covariates.items()},
        notes=tuple(notes),
        sources=sources,
    )
