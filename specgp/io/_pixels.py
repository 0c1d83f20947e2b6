"""Split spectra into a curve for each pixel. The curves are views, so nothing large is copied."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from specgp.io._curves import (
    NO_ERROR,
    Curve,
    Photometry,
    believable,
    covariate_faults,
    flagged_in,
    report,
)
from specgp.io._errors import power_by_name, take_root
from specgp.io._lightcurves import number_names
from specgp.io._numbers import is_number
from specgp.io._table import MAX_BANDS, Spectra, check_size
from specgp.io._wavelengths import in_unit, pixel_edges, usual_unit


def split(files: list[Photometry]) -> None:
    """Give the files that hold spectra their curves, in order of wavelength."""
    grids: list[tuple[int, Any]] = []
    for file in files:
        if not (spectra := file.table.spectra):
            continue
        unit = usual_unit(spectra.unit)
        wave = in_unit(np.array(spectra.wavelength, dtype=float), spectra.unit, unit)
        check_size(file.table.path, wave.size, MAX_BANDS, "bands")
        # Segments are the same bands, though each may have its own wavelength solution.
        wave = next((x for order, x in grids if order == spectra.order and _same(x, wave)), wave)
        grids.append((spectra.order, wave))
        pixels = np.flatnonzero(np.isfinite(wave) & (wave > 0))
        pixels = pixels[np.argsort(wave[pixels])]
        if not pixels.size:
            raise file.table.error("no pixel has a wavelength")
        if pixels.size < wave.size:
            file.table.note(f"Left out {wave.size - pixels.size} pixel(s) with no wavelength.")
        wave = wave[pixels]
        low, high = pixel_edges(wave) if wave.size > 1 else (wave, wave)
        if spectra.half_width is not None:
            half = abs(in_unit(spectra.half_width[pixels], spectra.unit, unit))
            low, high = np.where(half > 0, [wave - half, wave + half], [low, high])
        rows, suffix = np.arange(file.time.size), f" O{spectra.order}" * (spectra.order > 1)
        file.curves = [
            Curve(name + suffix, rows, pixel, centre, unit, (a, b) if a < b else None)
            for name, pixel, centre, a, b in zip(
                number_names(wave), pixels, wave.tolist(), low, high, strict=True
            )
        ]


def _same(one: Any, other: Any) -> bool:
    """Tell whether two grids agree to half a pixel."""
    if one.size != other.size or one.size < 2 or np.any(np.isnan(one) != np.isnan(other)):
        return False
    return not np.any(abs(one - other) > abs(np.gradient(one)) / 2)


def clean(file: Photometry) -> None:
    """Set the cells that cannot be used to NaN, and give each curve its pixel."""
    table, spectra = file.table, file.table.spectra
    assert spectra is not None
    flux = spectra.flux = _writeable_floats(spectra.flux)
    if spectra.flux_err is not None:
        spectra.flux_err = _errors(file, spectra, _writeable_floats(spectra.flux_err))
    wanted = np.zeros(flux.shape[1], dtype=bool)
    wanted[[curve.index for curve in file.curves]] = True
    keep, lost = np.tile(wanted, (len(flux), 1)), {}
    for why, bad in _faults(file, spectra):
        if count := np.count_nonzero(bad := bad & keep):
            lost[why] = (int(count), int(bad.any(axis=1).argmax()))
            keep &= ~bad
    flux[~keep] = np.nan
    spectra.flagged = None
    rows, usable = np.arange(len(flux)), keep.any(axis=0)
    exposure = believable(np.array([table.exposure]), file.time[np.isfinite(file.time)])
    for curve in file.curves:
        curve.rows = rows if usable[curve.index] else rows[:0]
        curve.flux, curve.exposure = flux[:, curve.index], exposure
        curve.flux_err = None if spectra.flux_err is None else spectra.flux_err[:, curve.index]
    report(file, lost)


def _writeable_floats(array: Any) -> Any:
    return array if array.dtype.kind == "f" and array.flags.writeable else array.astype(float)


def _errors(file: Photometry, spectra: Spectra, errors: Any) -> Any:
    name = spectra.names.error
    if not np.any(np.isfinite(errors) & (errors != 0)):
        file.table.note(f"{name!r} is empty or all zero, so it gives no errors.")
        return None
    power = power_by_name(name)
    return errors if power == 1 else take_root(file.table, name, errors, power)


def _faults(file: Photometry, spectra: Spectra) -> Iterator[tuple[str, Any]]:
    """Yield each reason for leaving out cells, with those cells, one large array at a time."""
    yield "with no time", np.isnan(file.time)[:, None]
    yield "with no flux", ~np.isfinite(spectra.flux)
    if spectra.flagged is not None:
        yield flagged_in(spectra.names.flags), spectra.flagged
    yield "with a flux of exactly 0", spectra.flux == 0
    for text in file.table.options.missing:
        if is_number(text):
            yield f"with the value {text}", spectra.flux == float(text)
    if spectra.flux_err is not None:
        yield NO_ERROR, ~(np.isfinite(spectra.flux_err) & (spectra.flux_err > 0))
    for why, bad in covariate_faults(file, np.arange(file.time.size)).items():
        yield why, bad[:, None]
