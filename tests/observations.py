"""Simulated observations of one transit, in the forms that observers bring."""

import numpy as np

from specgp import transit
from specgp.fitting._simulate import PERIOD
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
