"""Simulated observations of one transit, in the forms that observers bring."""

import numpy as np

from specgp import transit
from specgp.fitting._simulate import PERIOD, simulate
from specgp.io import LightCurves

T0, DURATION = 2459000.3, 0.1
NIGHT = T0 + np.linspace(-0.11, 0.15, 120)


def observe(time=NIGHT, bands=2, seed=0, white=5e-4):
    flux = transit.limb_darkened(
        time, period=PERIOD, t0=T0, ror=0.1, b=0.4, duration=DURATION, u1=0.4, u2=0.2
    )
    return flux + white * np.random.default_rng(seed).standard_normal((time.size, bands))


def own_times():
    time = np.r_[NIGHT, NIGHT[::2] + 0.0007]
    band = np.r_[np.zeros(120, int), np.ones(60, int)]
    return LightCurves(time=time, band=band, flux=observe(time, 1)[:, 0], names=("g", "r"))


def three_nights():
    time = np.r_[NIGHT - 3 * PERIOD, NIGHT, NIGHT + PERIOD]
    return LightCurves.from_grid(time, observe(time) * np.repeat([1, 40, 0.3], 120)[:, None])


def spiked():
    flux = observe()
    flux[[5, 70, 100], [0, 1, 1]] = [0.0, 3.0, 0.8]
    return LightCurves.from_grid(NIGHT, flux)


def gapped():
    time = np.delete(NIGHT, np.r_[40:55, 90:100])
    return LightCurves.from_grid(time[::-1], observe(time)[::-1])


OBSERVATIONS = {
    "one band": lambda: LightCurves.from_grid(NIGHT, observe(bands=1)),
    "electrons": lambda: LightCurves.from_grid(NIGHT, observe() * [3e6, 2e4], flux_err=[1500, 10]),
    "own times": own_times,
    "three nights": three_nights,
    "spikes": spiked,
    "gaps, backwards": gapped,
}


def small(bands=3, change=lambda time, flux: {}, **options):
    """Curves that dense algebra can hold, with every kind of noise; and their options."""
    curves, _ = simulate(1, times=40, bands=bands, ror=0.1, white=5e-4, slow=2, fast=2, red=0.5)
    time, flux = curves.to_grid()
    return LightCurves.from_grid(**{"time": time, "flux": flux, **change(time, flux)}), options


def _flawed(time, flux):
    error = np.full(flux.shape, 2e-4)
    error[[4, 20], [0, 2]] = 3e-3
    flux[[11, 19, 19, 30], [1, 0, 1, 2]] = flux[25] = np.nan
    return {"flux_err": error}


def _uneven(time, flux):
    airmass = 1 + 30 * (time - time.mean()) ** 2
    width = 1 + np.random.default_rng(0).random(flux.shape)
    error = airmass[:, None] * [2e-3, 3e-3, 4e-3]
    return {"flux_err": error, "covariates": {"airmass": airmass, "width": width}}


def _staggered(time, flux):
    time = (time[:, None] + 1e-3 * np.arange(3)).ravel()
    flux = np.where(np.tile(np.eye(3), (40, 1)), np.repeat(flux, 3, axis=0), np.nan)
    error = np.random.default_rng(0).uniform(2e-4, 6e-4, flux.shape)
    return {"time": time, "flux": flux, "flux_err": error, "covariates": {"x": np.cos(90 * time)}}


def _twice(time, flux):
    again = 7 * (flux + 1e-3 * np.random.default_rng(0).standard_normal(flux.shape))
    return {"time": np.r_[time, time + PERIOD], "flux": np.vstack([flux, again])}


SMALL = {
    "grid": lambda: small(6),
    "one band": lambda: small(1),
    "masked and poor cells": lambda: small(change=_flawed),
    "uneven errors, covariates": lambda: small(change=_uneven, exposure=600),
    "own times": lambda: small(change=_staggered, exposure=300),
    "two visits": lambda: small(2, _twice, noise="shared"),
    "priors": lambda: small(priors={"u1[1]": (0.4, 0.05), "u2": (0.2, 0.1), "aor": (11, 2)}),
}
