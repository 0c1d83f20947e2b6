"""Visits with an injected event, eclipse or set of transit times, and short fits of them.

As a script, it prints the pulls of docs/events.md: python tests/injections.py KIND FIRST_SEED FITS
"""

import sys
import warnings
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd

from specgp import transit
from specgp.fitting import fit
from specgp.io import LightCurves

PERIOD, T0, DURATION, WHITE = 3.5, 2460000.5, 0.1, 4e-4
KINDS = ("clean", "spot", "flare", "step", "ramp", "orbit", "eclipse", "times", "known-orbit")


class Injection(NamedTuple):
    curves: LightCurves
    options: dict  # what a user would add
    depth: np.ndarray
    amplitude: np.ndarray  # of the event
    times: np.ndarray  # of the event, the eclipse or the transits


def inject(kind, seed, *, bands=4, points=100, size=8.0):
    """The event is about `size` times a band's white noise. The bands share red noise."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    known, kind = kind == "known-orbit", kind.removeprefix("known-")
    since, blue = np.linspace(-0.14, 0.14, points), np.linspace(1, -1, bands)
    if kind == "orbit":
        since = (
            np.arange(-2, 3)[:, None] / 15 + np.linspace(0, 0.032, points // 5)
        ).ravel() - 0.005
    epochs = np.arange(3 if kind == "times" else 1)
    time = (T0 + PERIOD * epochs[:, None] + since[:: 2 if kind == "times" else 1]).ravel()
    times = T0 + PERIOD * epochs + rng.uniform(-0.012, 0.012, epochs.size)
    orbit = dict(period=PERIOD, duration=DURATION, b=rng.uniform(0.1, 0.6))
    depth = 0.012 * (1 + 0.03 * rng.standard_normal(bands))
    amplitude = size * WHITE * (1 + 0.3 * blue + 0.1 * rng.standard_normal(bands))
    limb = dict(ror=np.sqrt(depth), u1=0.35 + 0.1 * blue, u2=0.2)
    light = np.prod(
        [
            np.where(
                abs(time - x)[:, None] < 1, transit.limb_darkened(time, t0=x, **orbit, **limb), 1
            )
            for x in times
        ],
        axis=0,
    )
    at, shape, options = times[0] + rng.uniform(-0.025, 0.025), 0 * time, {}
    if kind == "spot":
        shape = np.exp(-0.5 * ((time - at) / rng.uniform(0.004, 0.007)) ** 2)
    elif kind == "flare":  # Davenport et al. (2014), which is not the shape that is fitted
        at = times[0] + rng.uniform(-0.1, 0.08)
        x = (time[:, None] + np.linspace(-0.4, 0.4, 5) * (time[1] - time[0]) - at) / 0.012
        rise = np.polyval([-1.125, -2.246, -0.175, 1.941, 1], x.clip(-1, 0)).clip(0)
        decay = 0.689 * np.exp(-1.6 * abs(x)) + 0.303 * np.exp(-0.2783 * abs(x))
        shape = np.where(x < 0, rise, decay).mean(axis=1)
    elif kind == "step":
        at = times[0] + rng.uniform(-0.1, 0.1)
        shape = -1.0 * (time > at)
    elif kind in ("ramp", "orbit"):
        elapsed = time - time[0] if kind == "ramp" else (time - time[0] + 1e-6) % (1 / 15)
        shape = -np.exp(-elapsed / rng.uniform(0.7, 1.4) / (0.015 if kind == "ramp" else 0.005))
        options = {"ramp": "visit" if kind == "ramp" else "orbit"}
        if known:  # as from a catalogue
            given = {"b": 0.03, "duration": 1e-3}.items()
            options["priors"] = {name: (rng.normal(orbit[name], sd), sd) for name, sd in given}
    elif kind == "eclipse":
        depth = amplitude / 4 * (1 - blue)  # none in the bluest band
        light = transit.eclipse(time, t0=times[0] - PERIOD / 2, ror=0.1, depth=depth, **orbit)
        options = {
            "eclipse": True,
            "t0": T0 - PERIOD / 2,
            "priors": {"duration": (DURATION, 0.002)},
        }
    elif kind == "times":
        options = {"transit_times": True}
    if kind in ("spot", "flare", "step"):
        times, options = np.array([at]), {kind: at + rng.uniform(-0.003, 0.003)}
    event = shape[:, None] * amplitude
    flux = light + event if kind in ("spot", "flare") else light * (1 + event)
    lag = np.sqrt(3) * abs(time - time[:, None]) / rng.uniform(0.02, 0.06)
    red = np.linalg.cholesky((1 + lag) * np.exp(-lag) + 1e-9 * np.eye(time.size))
    flux = flux + 0.5 * WHITE * np.outer(red @ rng.standard_normal(time.size), 1 + 0.2 * blue)
    flux += WHITE * rng.standard_normal(flux.shape)
    curves = LightCurves.from_grid(time, flux, flux_err=WHITE, wavelength=2 - blue)
    peak = shape[abs(shape).argmax()]
    return Injection(curves, options, depth, peak * amplitude / np.median(flux, axis=0), times)


def short_fit(curves, **options):
    """Chains that are not extended: enough for an interval, though not for r_hat."""
    options = dict(period=PERIOD, noise="shared", draws=50, tune=50, cores=1) | options
    with mock.patch("specgp.fitting._sampling.solve.MAX_EXTENSION", 1):
        return fit(curves, progress=False, **options)


def pulls(kind, injection, result):
    """(fit − truth) / error of each quantity."""
    spectrum, summary = result.spectrum, result.summary
    miss = spectrum["depth"].to_numpy() - injection.depth
    found = {
        "mean depth": miss.mean(keepdims=True) / summary.loc["depth", "sd"],
        "relative depths": (miss - miss.mean()) / spectrum["relative_depth_err"].to_numpy(),
    }
    if (events := result.tables.get("events")) is not None:
        found["amplitudes"] = (events["amplitude"] - injection.amplitude) / events["amplitude_err"]
    if (table := result.tables.get("transit_times")) is not None:
        found["times"] = (table["time"] - injection.times) / table["time_err"]
    if kind in ("spot", "eclipse"):
        mean, sd = summary.loc["spot1_time" if kind == "spot" else "eclipse_time", ["mean", "sd"]]
        found["times"] = (mean - injection.times) / sd
    return {name: np.asarray(x) for name, x in found.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    kind, rows = sys.argv[1], []
    for seed in range(first := int(sys.argv[2]), first + int(sys.argv[3])):
        injection = inject(kind, seed)
        found = pulls(kind, injection, short_fit(injection.curves, seed=seed, **injection.options))
        rows += [(name, x) for name, values in found.items() for x in values]
    by_name = pd.DataFrame(rows, columns=["quantity", "pull"]).groupby("quantity")["pull"]
    print(by_name.agg(count="size", mean="mean", rms=lambda x: np.sqrt(np.mean(x**2))))
