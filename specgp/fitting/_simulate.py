"""Simulated transits, for the demo and the calibration."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from specgp import GP, KronTerm, terms, transit
from specgp.io import LightCurves

PERIOD = 3.5
_SPAN = 0.28  # days


class Simulation(NamedTuple):
    """Light curves, and the values that made them, under the names of the model's variables."""

    curves: LightCurves
    truth: dict[str, Any]


def simulate(
    seed: int,
    *,
    times: int,
    bands: int,
    ror: float,
    white: float,
    slow: float,
    fast: float,
    red: float = 0.0,
) -> Simulation:
    """One visit, with a random orbit, spectrum, baselines and time scales.

    ``white`` is each band's own scatter. The shared ``slow`` and ``fast`` noise and each band's
    ``red`` noise are in units of it. The kernels are Matérn-3/2, which the fit is not told, and the
    stated errors are too small.
    """
    rng = np.random.default_rng(seed)
    time = 2460000.5 + _SPAN * np.linspace(-0.5, 0.5, times)
    blueness = np.linspace(1, -1, bands) if bands > 1 else np.zeros(1)
    truth: dict[str, Any] = {
        "t0": time.mean() + rng.uniform(-0.02, 0.02),
        "duration": rng.uniform(0.09, 0.12),
        "b": rng.uniform(0.1, 0.7),
        "ror_band": ror * (1 + 0.015 * rng.standard_normal(bands)),
        "u1": rng.uniform(0.25, 0.5) + 0.15 * blueness,
        "u2": rng.uniform(0.1, 0.3) - 0.04 * blueness,
    }
    shape = {name.removesuffix("_band"): value for name, value in truth.items()}
    slope = rng.normal(0, 2 * white, bands) * np.linspace(-1, 1, times)[:, None]
    mean = transit.limb_darkened(time, period=PERIOD, **shape) * (1 + slope)

    def wander(shortest: float, longest: float) -> Any:
        return terms.Matern32Term(
            sigma=white, rho=np.exp(rng.uniform(*np.log([shortest, longest])))
        )

    own = white * rng.uniform(0.8, 1.25, bands)
    kernel: Any = KronTerm(
        wander(0.012, 0.05), alpha=slow * np.exp(rng.uniform(0.3, 0.6) * blueness)
    )
    kernel += KronTerm(terms.WhiteTerm(sigma=white), alpha=fast * (1 + 0.2 * blueness))
    if red:
        sizes = red * rng.uniform(0.7, 1.4, bands)
        kernel += KronTerm(wander(0.008, 0.04), R=np.diag(sizes**2))
    flux = GP(kernel, time, yerr=own, mean=mean).sample(rng=rng)
    error = 0.85 * own * rng.uniform(0.97, 1.03, flux.shape)
    wavelength = np.round(np.linspace(450, 900, bands), 2)
    truth |= {"ror": np.mean(truth["ror_band"]), "depth": np.mean(truth["ror_band"] ** 2)}
    return Simulation(
        LightCurves.from_grid(time, flux, flux_err=error, wavelength=wavelength), truth
    )


def simulate_spectra(
    seed: int, *, bands: int, red: float, mismatched: bool = False, times: int = 200
) -> Simulation:
    """One spectroscopic visit, with features in the spectrum and rough patterns of noise.

    ``red`` is a typical band's own red noise over its white noise, which is about 220 ppm. The
    noise is drawn from dense covariances, so it owes nothing to the GP that will fit it.
    A ``mismatched`` visit has other kernels, a seam between two orders, and the flaws of `_spoil`.
    """
    rng = np.random.default_rng(seed)
    since, x = _SPAN * np.linspace(-0.5, 0.5, times), np.linspace(-1, 1, bands)
    truth = _planet(rng, x)
    order = x > rng.uniform(-0.5, 0.5)

    def rough(size: float) -> NDArray:
        """A factor in each band."""
        seam = np.exp(rng.normal(0, 0.3) * (order - 0.5)) if mismatched else 1.0
        return seam * (1 + size * rng.standard_normal(bands))

    def log_uniform(low: float, high: float) -> float:
        return low * (high / low) ** rng.uniform()

    def series(correlation: NDArray, count: int) -> NDArray:
        root = np.linalg.cholesky(correlation + 1e-10 * np.eye(times))
        return root @ rng.standard_normal((times, count))

    own = 176e-6 * (1 + x**2) * rough(0.06)
    lags = abs(since[:, None] - since)
    slow, brief = lags / log_uniform(0.012, 0.05), lags / log_uniform(0.008, 0.04)
    if mismatched:  # smoother than the fit's slow kernel, and with two time scales of red noise
        shared = series(np.exp(-0.5 * slow**2), 1)
        reds = np.where(order, series(np.exp(-brief), bands), series(_matern(2 * brief), bands))
    else:
        shared, reds = series(_matern(slow), 1), series(_matern(brief), bands)
    noise = shared * log_uniform(100e-6, 750e-6) * np.exp(-rng.uniform(0.3, 0.6) * x) * rough(0.03)
    noise += rng.standard_normal((times, 1)) * 160e-6 * (1 - 0.2 * x) * rough(0.05)
    noise += reds * red * own * rng.lognormal(0, 0.4, bands)

    white, error = own * rng.standard_normal((times, bands)), np.tile(0.85 * own, (times, 1))
    if mismatched:
        white, error = _spoil(rng, white, error)
    slopes = rng.normal(0, 4e-4, bands) + rng.normal(0, 5e-4) * (1 - x)
    time, ror, b = 2460000.5 + since, truth["ror_band"], truth["b"]
    chord = np.sqrt((1 + ror.mean()) ** 2 - b**2)
    aor = np.hypot(chord / np.sin(np.pi * truth["duration"] / PERIOD), b)
    shape = {name: truth[name] for name in ("t0", "b", "u1", "u2")}
    light = transit.limb_darkened(time, period=PERIOD, aor=aor, ror=ror, **shape)
    flux = light * (1 + slopes * 2 * since[:, None] / _SPAN) + noise + white
    return Simulation(LightCurves.from_grid(time, flux, flux_err=error, wavelength=1.75 + x), truth)


def _planet(rng: np.random.Generator, x: NDArray) -> dict[str, Any]:
    """An orbit, and a spectrum with a slope, four features and a little scatter."""
    heights, centres, widths = rng.uniform([0, -1, 0.02], [0.05, 1, 0.2], (4, 3)).T
    features = np.exp(-0.5 * ((x[:, None] - centres) / widths) ** 2) @ heights
    depth = 0.01 * rng.normal(1 + features + rng.normal(0, 0.015) * x, 0.005)
    return {
        "t0": 2460000.5 + rng.uniform(-0.02, 0.02),
        "duration": rng.uniform(0.09, 0.12),
        "b": rng.uniform(0.1, 0.7),
        "ror_band": np.sqrt(depth),
        "u1": rng.normal(rng.uniform(0.2, 0.45) * np.exp(-x / 2), 0.015),
        "u2": rng.normal(rng.uniform(0.1, 0.3) + 0.04 * x, 0.01),
    }


def _matern(lags: NDArray) -> NDArray:
    return (1 + 3**0.5 * lags) * np.exp(-(3**0.5) * lags)


def _spoil(rng: np.random.Generator, white: NDArray, error: NDArray) -> tuple[NDArray, NDArray]:
    """Make the errors uneven, mask 1% of the cells, and give one band noise that is not stated."""
    times, bands = white.shape
    airmass = 1 + 0.6 * np.linspace(0, 1, times)[:, None] ** 2
    uneven = airmass * rng.lognormal(0, 0.1, white.shape)
    white = white * uneven
    white[:, rng.integers(bands)] *= 5
    return np.where(rng.uniform(size=white.shape) < 0.01, np.nan, white), error * uneven
