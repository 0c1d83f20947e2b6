"""Files in, light curves out."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from specgp.io import _pixels
from specgp.io._align import align
from specgp.io._band_names import choose_bands, name_bands
from specgp.io._curves import Photometry, clean, split_bands
from specgp.io._files import load
from specgp.io._join import join
from specgp.io._lightcurves import LightCurves
from specgp.io._names import DAYS
from specgp.io._select import Bins, Range, Ranges, Selection
from specgp.io._table import MAX_POINTS, Options, check_size, quoted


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
    exclude: Ranges | None = None,
    wavelengths: Range | None = None,
    bin_wavelength: Bins | None = None,
    bin_time: float | None = None,
) -> LightCurves:
    """Read light curves from one file or several.

    The formats are delimited text, ECSV, AAS and IPAC tables, FITS and HDF5 tables, and the files
    of JWST's pipeline, Eureka!, exoTEDRF, PACMAN, juliet and the AAVSO. Each is told by its
    contents, and the usual column names need no option. A column is given by its name, or by its
    position counted from 1.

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
        The FITS extension or HDF5 table, if several could hold the light curve. In a file of
        spectra it is an order, such as "O1".
    exclude, wavelengths, bin_wavelength, bin_time : optional
        Cut and bin, as `LightCurves.select` does, before the limit on points applies.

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

    selection = Selection.parse(exclude, wavelengths, bin_wavelength, bin_time)
    files, sources = _open(names, options)
    place = {path: i for i, path in enumerate(names)}
    _pixels.split(files)
    name_bands(files, None if labels is None else dict(zip(names, labels, strict=True)))
    order = choose_bands(files, None if bands is None else _strings(bands))
    used = [file for file in files if file.curves]
    for file in used:
        (_pixels.clean if file.table.spectra else clean)(file)
    align(used, None if offsets is None else [offsets[place[file.table.path]] for file in used])
    present = {curve.name for file in files for curve in file.curves}
    if bands is not None and (empty := [name for name in order if name not in present]):
        raise ValueError(f"band {quoted(empty)} has no usable point; take it out of --bands")
    joined = join(files, [name for name in order if name in present])
    return selection.apply(joined).to_curves(sources)


def _open(paths: list[str], options: Options) -> tuple[list[Photometry], dict[str, str]]:
    """Return the photometry in each table of each file, and the files' SHA-256."""
    files, sources, points = [], {}, 0
    for path in paths:
        if path in sources:
            raise ValueError(f"{path}: the file is named twice")
        tables, sources[path] = load(path, options)
        for table in tables:
            files.append(split_bands(table))
            points += sum(curve.rows.size for curve in files[-1].curves)
            check_size(path, points, MAX_POINTS, "points in all")
    return files, sources


def _string(value: Any) -> str | None:
    return None if value is None else str(value).strip()


def _strings(values: Any) -> tuple[str, ...]:
    if values is None:
        return ()
    return tuple(str(value).strip() for value in ([values] if np.isscalar(values) else values))
