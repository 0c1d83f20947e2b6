"""Check the arrays of `LightCurves`, and take off their astropy units."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from specgp._algebra.inputs import astropy_unit, error_scale
from specgp.io._names import MAGNITUDES, words
from specgp.io._units import length_unit

#: The coarsest spacing, in days, that a low-precision time may have: one second.
COARSEST_TIME_STEP = 1 / 86400


def time_step(values: Any) -> float:
    """Return the spacing of the largest of `values` if they are below float64, else 0."""
    array = np.asarray(values)
    if array.dtype.kind != "f" or array.dtype.itemsize >= 8:
        return 0.0
    return float(np.spacing(np.abs(array[np.isfinite(array)]).max(initial=0)))


def days(time: Any) -> NDArray[np.float64]:
    """Return times in days."""
    unit = astropy_unit(time)
    scale = unit.to("d") if unit is not None and unit.is_equivalent("d") else 1.0
    values = vector("time", floats("time", time) * scale, None)
    if (step := time_step(time) * scale) > COARSEST_TIME_STEP:
        raise ValueError(
            f"time is {np.asarray(time).dtype.name}, which rounds these dates to "
            f"{step * 86400:.3g} s; load them again as float64"
        )
    return values


def exposures(exposure: Any, size: int) -> NDArray[np.float64]:
    """Return an exposure in seconds for each band."""
    unit = astropy_unit(exposure)
    seconds = floats("exposure", exposure) * (1.0 if unit is None else unit.to("s"))
    seconds = vector("exposure", seconds if seconds.ndim else np.full(size, seconds), size)
    if np.any(seconds < 0):
        raise ValueError("exposure must not be negative")
    return seconds


def unit_of_wavelengths(stated: str | None, wavelength: Any) -> str | None:
    """Return the unit that is stated, or else the wavelengths' own."""
    if stated is None:
        unit = astropy_unit(wavelength)
        return length_unit(str(unit)) if unit is not None and unit.is_equivalent("m") else None
    if (name := length_unit(str(stated))) is None:
        raise ValueError(f"wavelength_unit must be a length, such as 'um' or 'nm', not {stated!r}")
    return name


def lengths(name: str, values: Any, unit: str | None, size: int) -> NDArray[np.float64]:
    """Return a wavelength for each band, in this unit."""
    own = astropy_unit(values)
    return vector(name, floats(name, values) * (own.to(unit) if own and unit else 1.0), size)


def check_linear(flux: Any) -> None:
    """Refuse a flux whose unit is a magnitude."""
    if MAGNITUDES.keys() & words(str(astropy_unit(flux))):
        raise ValueError(
            f"flux is in {flux.unit}, but must be linear; pass 10 ** (-0.4 * mag), and multiply "
            "the errors by 0.921 * flux"
        )


def errors(flux_err: Any, flux: Any) -> NDArray[np.float64]:
    """Return errors in the unit of their flux."""
    return floats("flux_err", flux_err) * error_scale(flux_err, flux, "flux_err")


def floats(name: str, values: Any) -> NDArray[np.float64]:
    """Return real numbers, with NaN where they are masked."""
    try:
        array = np.ma.asarray(values)
        if array.dtype.kind in "cmM":
            raise TypeError(f"found {array.dtype}")
        return np.array(np.ma.filled(array.astype(np.float64), np.nan))
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold real numbers: {error}") from None


def vector(name: str, values: Any, size: int | None) -> NDArray[np.float64]:
    """Return a read-only vector of finite numbers."""
    array = floats(name, values)
    if array.ndim != 1 or array.size == 0 or size not in (None, array.size):
        wanted = "be one-dimensional and not empty" if size is None else f"have shape ({size},)"
        hint = "; LightCurves.from_grid takes (N, M) arrays" if array.ndim == 2 else ""
        raise ValueError(f"{name} must {wanted}, but has shape {array.shape}{hint}")
    if (bad := np.flatnonzero(~np.isfinite(array))).size:
        raise ValueError(
            f"{name} has {bad.size} NaN, masked or infinite value(s), the first at index {bad[0]}; "
            "leave those points out"
        )
    array.flags.writeable = False
    return array


def band_names(names: Sequence[str]) -> tuple[str, ...]:
    """Return distinct names."""
    if isinstance(names, str) or not all(isinstance(name, str) and name for name in names):
        raise ValueError("names must be a sequence of strings, one for each band, none empty")
    if len(set(names)) != len(names):
        raise ValueError("names must all differ")
    return tuple(str(name) for name in names)


def band_indices(values: Any, size: int, names: tuple[str, ...]) -> NDArray[np.intp]:
    """Return each point's band, given that every band has a point."""
    if np.asarray(values).dtype.kind not in "iu" or np.shape(values) != (size,):
        raise ValueError(f"band must hold {size} integers, one index into names for each point")
    band = np.array(values, dtype=np.intp)
    if band.min() < 0 or band.max() >= len(names):
        raise ValueError(f"band must lie between 0 and {len(names) - 1}, as it indexes names")
    if (empty := np.flatnonzero(np.bincount(band, minlength=len(names)) == 0)).size:
        raise ValueError(f"band {names[empty[0]]!r} has no points; leave it out")
    band.flags.writeable = False
    return band
