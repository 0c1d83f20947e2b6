"""Join the curves of one name, from all the files, into a band."""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from specgp.io._bands import Band, Bands, Points
from specgp.io._curves import Curve, Photometry
from specgp.io._names import is_scan
from specgp.io._notes import gather
from specgp.io._table import quoted
from specgp.io._units import ratio
from specgp.io._wavelengths import in_unit

_ORBIT = 1 / 24  # days, within which Hubble's scans alternate


class _Piece(NamedTuple):
    """A curve, with its file and that file's place."""

    place: int
    file: Photometry
    curve: Curve

    def points(self) -> Points:
        """Return a point for each of the curve's rows, even if its flux is NaN."""
        curve, rows = self.curve, self.curve.rows
        return Points(
            self.file.time[rows],
            curve.flux.astype(float),
            None if curve.flux_err is None else curve.flux_err.astype(float),
            {name: values[rows] for name, values in self.file.covariates.items()},
            rows + (self.place << 32),
        )


def join(files: list[Photometry], names: list[str]) -> Bands:
    """Make the bands. Their points keep the order of the files' rows, without exact repeats."""
    pieces: dict[str, list[_Piece]] = {name: [] for name in names}
    for place, file in enumerate(files):
        for curve in file.curves:
            pieces[curve.name].append(_Piece(place, file, curve))
    _check_errors([piece for own in pieces.values() for piece in own])
    notes = _add_scan([file for file in files if file.curves])
    for own in pieces.values():
        _match_units(own)
    _drop_repeats(list(pieces.values()))

    if shared := [name for name, own in pieces.items() if len(own) > 1]:
        notes.append(f"Joined {quoted(shared)} across files, each file on its own flux scale.")
    cases = Counter(name.casefold() for name in names)
    if alike := [name for name in names if cases[name.casefold()] > 1]:
        notes.append(f"Bands {quoted(alike)} differ only in case, and are kept apart.")
    units = dict.fromkeys(x.curve.wavelength_unit for own in pieces.values() for x in own).keys()
    unit = next(filter(None, units), "")
    bands = [_band(name, own, unit) for name, own in pieces.items()]
    known = [band.wavelength is not None for band in bands]
    if any(known) and (not all(known) or ("" in units and len(units) > 2)):
        why = "some state no unit" if all(known) else "some bands have none"
        notes.append(f"Wavelengths are not used, because {why}.")
        bands, unit = [replace(band, wavelength=None, edges=None) for band in bands], ""
    elif unit:
        others = sorted(units - {unit, ""})
        notes.append(
            f"Wavelengths are in {unit}{''.join(f', converted from {x}' for x in others)}."
        )
    notes += _exposure_notes(bands, pieces)
    return Bands(bands, unit, (*gather([file.table for file in files]), *notes))


def _band(name: str, pieces: list[_Piece], unit: str) -> Band:
    wavelength = edges = None
    for _, _, curve in pieces:
        if curve.wavelength is not None:
            wavelength = in_unit(curve.wavelength, curve.wavelength_unit, unit)
        if curve.edges:
            low, high = (in_unit(edge, curve.wavelength_unit, unit) for edge in curve.edges)
            edges = (low, high)
    exposures = [piece.curve.exposure for piece in pieces]
    exposure = exposures[0] if max(exposures) <= 1.1 * min(exposures) else 0.0
    return Band(name, wavelength, edges, exposure, partial(_points, pieces))


def _points(pieces: list[_Piece]) -> Points:
    points = Points.join([piece.points() for piece in pieces])
    missing = np.isnan(points.flux)
    return points.take(~missing) if missing.any() else points


def _exposure_notes(bands: list[Band], pieces: dict[str, list[_Piece]]) -> list[str]:
    mixed = [
        x.name for x in bands if not x.exposure and any(p.curve.exposure for p in pieces[x.name])
    ]
    if not mixed:
        return []
    return [
        f"The files of {quoted(mixed)} state different exposures, so none is kept; give each "
        "exposure its own band with --file-bands."
    ]


def _check_errors(pieces: list[_Piece]) -> None:
    lacking = [piece for piece in pieces if piece.curve.flux_err is None]
    if 0 < len(lacking) < len(pieces):
        raise lacking[0].file.table.error(
            f"band {lacking[0].curve.name!r} has no errors while others have; name them with "
            "--flux-err, leave the band out with --bands, or pass --flux-err none"
        )


def _add_scan(files: list[Photometry]) -> list[str]:
    """Make Hubble's scan direction a covariate if it alternates, since each has its own level."""
    columns = {file: file.roles.scan for file in files if file.roles.scan}
    if not columns or any(map(is_scan, files[0].covariates)):
        return []
    scans = {file: np.nan_to_num(file.table.numbers(column)) for file, column in columns.items()}
    time, scan = np.concatenate([x.time for x in scans]), np.concatenate(list(scans.values()))
    order = np.argsort(time)
    if not np.any((np.diff(scan[order]) != 0) & (np.diff(time[order]) < _ORBIT)):
        return []
    name = next(iter(columns.values())).name
    for file in files:
        file.covariates[name] = scans.get(file, np.zeros(file.time.size))
    return [f"Each scan direction has its own flux level, so {name!r} was made a covariate."]


def _match_units(pieces: list[_Piece]) -> None:
    """Put a band's fluxes in the unit of its first file, where the units convert."""
    unit = pieces[0].curve.flux_unit
    for _, file, curve in pieces[1:]:
        if unit and curve.flux_unit and (factor := ratio(curve.flux_unit, unit)) not in (None, 1):
            curve.flux = curve.flux * factor
            curve.flux_err = None if curve.flux_err is None else curve.flux_err * factor
            file.table.note(f"Fluxes were converted from {curve.flux_unit} to {unit}.")


def _drop_repeats(bands: list[list[_Piece]]) -> None:
    """Set the fluxes of points that repeat earlier ones exactly to NaN."""
    import pandas as pd

    dropped = defaultdict(list)
    for pieces in bands:
        time = np.concatenate([piece.file.time[piece.curve.rows] for piece in pieces])
        if np.diff(np.sort(time, kind="stable")).all():
            continue
        points = Points.join([piece.points() for piece in pieces])
        cells = pd.DataFrame({"time": time, "flux": points.flux, "error": points.flux_err})
        repeated = cells.duplicated().to_numpy() & ~np.isnan(points.flux)
        ends = np.cumsum([piece.curve.rows.size for piece in pieces])
        for piece, own in zip(pieces, np.split(repeated, ends[:-1]), strict=True):
            if own.any():
                piece.curve.flux[own] = np.nan
                dropped[piece.file.table].append(piece.curve.rows[own])
    for table, rows in dropped.items():
        table.note(
            f"Left out {sum(map(len, rows))} point(s) that repeat earlier ones exactly "
            f"(first: {table.where(min(own[0] for own in rows))})."
        )
