"""The amplitudes α of a star whose cool patches cover a varying fraction of a hot surface."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from specgp._algebra.inputs import astropy_unit

Table = tuple[ArrayLike, ArrayLike]

# Where λT is less, in nm K, a black body has fallen to 1e-23 of its peak.
_DARK = 2e5


class Photosphere(NamedTuple):
    """For each band, the relative amplitude ``alpha`` and its share of the ``photons``."""

    alpha: NDArray
    photons: NDArray


def photosphere(
    filters: Sequence[Table],
    *,
    hot: float | Table,
    cold: float | Table,
    coverage: float = 0.0,
    coverage_std: float = 1.0,
) -> Photosphere:
    """The variability of a two-temperature star in each band.

    With H and C the photon rates that a wholly hot and a wholly cold star would give in a band,
    and x the cold fraction, α = std(x) (H − C) / ((1 − x̄) H + x̄ C). This is the paper's α divided
    by the mean flux, as suits a normalised light curve.

    Parameters
    ----------
    filters
        For each band, ``(wavelength, response)``: the fraction of photons detected, linear between
        the points and zero outside them. ``([400, 550], [1, 1])`` is a box. Wavelengths are in
        nanometres, unless they are astropy quantities.
    hot, cold
        Two black-body temperatures in kelvin, or two tables ``(wavelength, flux)`` that cover
        the filters. The flux is energy per unit surface and wavelength, in the same unit for both.
    coverage, coverage_std
        The mean x̄ and the standard deviation of the cold fraction.

    Returns
    -------
    alpha : (M,)
        For a `KronTerm` whose term has unit variance.
    photons : (M,)
        They sum to 1. If all bands together have photon noise σ, each has ``σ / sqrt(photons)``.
    """
    if not 0 <= coverage <= 1:
        raise ValueError(f"coverage is a fraction, from 0 to 1, not {coverage}")
    if not 0 <= coverage_std < np.inf:
        raise ValueError(f"coverage_std must be finite and not negative, not {coverage_std}")
    if len(filters) == 0:
        raise ValueError("filters is empty: give one (wavelength, response) for each band")
    if _is_table(hot) != _is_table(cold):
        raise ValueError("hot and cold must be two temperatures or two tables, to share a unit")

    bands = [_table(band, f"filters[{m}]", "") for m, band in enumerate(filters)]
    hot_rate, cold_rate = _photon_rates(hot, "hot", bands), _photon_rates(cold, "cold", bands)
    _check_units(hot, cold, longest=max(wavelength[-1] for wavelength, _ in bands))
    mean = (1 - coverage) * hot_rate + coverage * cold_rate
    if not np.all(mean > 0):
        raise ValueError(
            f"no light passes filters[{np.argmin(mean)}]; are its wavelengths in nanometres?"
        )
    return Photosphere(coverage_std * (hot_rate - cold_rate) / mean, mean / mean.sum())


def _check_units(hot: Any, cold: Any, longest: float) -> None:
    """Refuse spectra that share no unit, and filters, up to ``longest``, that are in microns."""
    if _is_table(hot):
        if (astropy_unit(hot[1]) is None) != (astropy_unit(cold[1]) is None):
            raise ValueError("the fluxes of hot and cold must both have a unit, or neither")
    elif all(longest * _in_unit(kelvin, "K") < _DARK for kelvin in (hot, cold)):
        raise ValueError(
            f"no light passes filters that end at {longest:g}; are their wavelengths in nanometres?"
        )


def _is_table(spectrum: Any) -> bool:
    return isinstance(spectrum, Sequence) or np.ndim(spectrum) > 0


def _in_unit(values: Any, unit: Any) -> NDArray:
    """Plain numbers, with NaN in masked cells."""
    given = astropy_unit(values)
    numbers = np.asarray(np.ma.filled(np.ma.asarray(values, dtype=float), np.nan))
    return numbers if given is None or given == unit else np.asarray(given.to(unit, numbers))


def _table(table: Any, name: str, unit: str) -> tuple[NDArray, NDArray]:
    """Check a table, and put it in order of wavelength."""
    if not _is_table(table) or len(table) != 2:
        raise ValueError(f"{name} must be a pair of arrays, (wavelength, value)")
    wavelength, values = _in_unit(table[0], "nm"), table[1]
    given = astropy_unit(values)
    # Libraries of filters label a response in many ways, and only a fraction can be converted.
    keep = given is not None and not unit and not given.is_equivalent("")
    values = _in_unit(values, given if keep else unit)
    if wavelength.ndim != 1 or wavelength.shape != values.shape or len(values) < 2:
        raise ValueError(f"{name} must be two 1-D arrays of one length, at least 2")
    if not np.all(np.isfinite(wavelength + values) & (wavelength > 0) & (values >= 0)):
        raise ValueError(f"{name} must have finite, positive wavelengths and no negative value")
    if wavelength[0] > wavelength[-1]:
        wavelength, values = wavelength[::-1], values[::-1]
    if np.any(np.diff(wavelength) < 0):
        raise ValueError(f"the wavelengths of {name} must be in order")
    return wavelength, values


def _photon_rates(spectrum: Any, name: str, bands: list[tuple[NDArray, NDArray]]) -> NDArray:
    """∫ F(λ) R(λ) λ dλ for each band, which is its photon rate up to a constant."""
    from scipy.constants import c, h, k

    if _is_table(spectrum):
        knots, flux = _table(spectrum, name, "W m-3")
    else:
        knots, temperature = np.empty(0), _in_unit(spectrum, "K")
        if not 0 < temperature < np.inf:
            raise ValueError(f"{name} must be a positive temperature, not {spectrum}")

    rates = []
    for m, (wavelength, response) in enumerate(bands):
        # Every knot of both tables is an edge, so that no narrow line is stepped over.
        low, high = wavelength[0], wavelength[-1]
        edges = np.unique([*wavelength, *knots.clip(low, high), *np.geomspace(low, high, 2001)])
        middle = (edges[1:] + edges[:-1]) / 2
        weights = np.interp(middle, wavelength, response) * middle * np.diff(edges)
        if len(knots):
            if np.any(weights[(middle < knots[0]) | (middle > knots[-1])] > 1e-9 * weights.sum()):
                raise ValueError(
                    f"{name} covers {knots[0]:g} to {knots[-1]:g} nm, but filters[{m}] "
                    f"spans {low:g} to {high:g} nm"
                )
            rates.append(weights @ np.interp(middle, knots, flux))
        else:
            x = h * c / (k * temperature * middle * 1e-9)
            rates.append(weights @ (middle**-5 * np.exp(-x) / -np.expm1(-x)))
    return np.array(rates)
