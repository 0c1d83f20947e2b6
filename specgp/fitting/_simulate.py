"""Simulated transits, for the demo and the calibration."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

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
