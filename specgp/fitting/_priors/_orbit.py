"""The priors on the time and the geometry of the transit."""

from __future__ import annotations

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from specgp.fitting._options import Options
from specgp.fitting._priors._variables import normal
from specgp.fitting._setup import Setup
from specgp.fitting._transforms import SoftWalls


def define_ephemeris(model: pm.Model, setup: Setup) -> Any:
    """Define t0, and return the period."""
    options, priors = setup.options, setup.options.priors
    period = options.period
    if "period" in model.named_vars:
        if not setup.structure.free_period:
            raise ValueError("these data hold one transit: to free the period, give it in priors=")
        period = model["period"]
    elif "period" in priors:
        mean, sd = priors["period"]
        period = pm.Deterministic("period", mean + sd * normal(model, "period_raw", 0, 1))
    elif setup.structure.free_period:
        change = model["period_unit"] * normal(model, "period_raw", 0, 25)
        period = pm.Deterministic("period", period + change)

    if "t0" in model.named_vars:
        return period
    if "t0" in priors:
        mean, sd = priors["t0"]
        orbits = pt.round((model["t0_guess"] - mean) / options.period)
        pm.Deterministic("t0", mean + (orbits * period + sd * normal(model, "t0_raw", 0, 1)))
    else:
        shift = model["duration_guess"] / 100 * normal(model, "t0_raw", 0, 25)
        pm.Deterministic("t0", model["t0_guess"] + shift)
    return period


def define_impact(model: pm.Model, ror: Any) -> None:
    """Define b, up to a grazing transit."""
    if "b" not in model.named_vars:
        pm.Deterministic("b", pm.Uniform("b_raw", 0, 1, default_transform=SoftWalls()) * (1 + ror))


def define_orbit(model: pm.Model, options: Options, period: Any) -> None:
    """Define a/R*, and apply the user's priors on the geometry."""
    b, duration = model["b"], model["duration"]
    # At conjunction, the planet's distance and speed relative to those on a circular orbit.
    ecc, along = options.ecc, 1 + options.ecc * np.sin(np.radians(options.omega))
    distance, speed = (1 - ecc**2) / along, along / np.sqrt(1 - ecc**2)
    angle = pt.minimum(np.pi * duration / period * speed / distance, np.pi / 2)
    chord = pt.maximum((1 + model["ror"]) ** 2 - b**2, 1e-12)
    pm.Deterministic("aor", pt.sqrt(chord / pt.sin(angle) ** 2 + b**2) / distance)

    for name in ("duration", "b", "aor", "ror"):
        if name in options.priors:
            mean, sd = options.priors[name]
            pm.Potential(f"{name}_prior", -0.5 * ((model[name] - mean) / sd) ** 2)
