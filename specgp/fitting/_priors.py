"""The model's variables and their priors. Any that the user has defined is used as it is.

Free variables whose names start with ``log_`` or end with ``_raw`` are scaled for the sampler. Each
has a `Deterministic` in physical units.
"""

from __future__ import annotations

from collections.abc import Container
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from specgp.fitting._leverage import LIMB_SPREAD, MANY_VOTES, leverage, stretches
from specgp.fitting._noise import RED_SPREAD, SHAPE_SCATTER, SHAPE_SLOPE
from specgp.fitting._options import Options
from specgp.fitting._search import LIMB_DARKENING
from specgp.fitting._setup import Setup
from specgp.fitting._transforms import LinearDepth, SoftWalls

_BASELINE_SD = 0.1


def is_internal(name: str, names: Container[str]) -> bool:
    """Whether a variable exists only for the sampler's sake."""
    return name.endswith("_raw") or (name.startswith("log_") and name[4:] in names)


def define_priors(model: pm.Model, setup: Setup) -> None:
    """Define every variable, in the current model, which holds the numbers of ``setup``."""
    period = _ephemeris(model, setup)
    _log_normal(model, "duration", model["duration_guess"], 0.5)
    _spectrum(model, setup)
    _orbit(model, setup.options, period)
    _white_noise(model)
    _correlated_noise(model, setup)
    _baseline(model, setup)


def _normal(model: pm.Model, name: str, mean: Any, sd: Any, dims: Any = None) -> Any:
    """A normal variable, unless the user has defined one of this name."""
    if name in model.named_vars:
        return model[name]
    shape = None if dims is None else [len(model.coords[d]) for d in np.atleast_1d(dims)]
    return pm.Normal(name, mean, sd, dims=dims, shape=shape)


def _log_normal(model: pm.Model, name: str, median: Any, sd: float, dims: Any = None) -> Any:
    """The same for a positive variable, whose logarithm is sampled."""
    if name in model.named_vars:
        return model[name]
    log = _normal(model, f"log_{name}", pt.log(median), sd, dims)
    return pm.Deterministic(name, pt.exp(log), dims=dims)


def _ephemeris(model: pm.Model, setup: Setup) -> Any:
    """Define t0, and return the period."""
    options, priors = setup.options, setup.options.priors
    period = options.period
    if "period" in model.named_vars:
        if not setup.structure.free_period:
            raise ValueError("these data hold one transit: to free the period, give it in priors=")
        period = model["period"]
    elif "period" in priors:
        mean, sd = priors["period"]
        period = pm.Deterministic("period", mean + sd * _normal(model, "period_raw", 0, 1))
    elif setup.structure.free_period:
        change = model["period_unit"] * _normal(model, "period_raw", 0, 25)
        period = pm.Deterministic("period", period + change)

    if "t0" in model.named_vars:
        return period
    if "t0" in priors:
        mean, sd = priors["t0"]
        orbits = pt.round((model["t0_guess"] - mean) / options.period)
        pm.Deterministic("t0", mean + (orbits * period + sd * _normal(model, "t0_raw", 0, 1)))
    else:
        shift = model["duration_guess"] / 100 * _normal(model, "t0_raw", 0, 25)
        pm.Deterministic("t0", model["t0_guess"] + shift)
    return period


def _spectrum(model: pm.Model, setup: Setup) -> None:
    """Define b, and each band's radius ratio and limb darkening."""
    defined, several = set(model.named_vars), len(setup.data.names) > 1
    if "ror_band" in defined:
        ror = model["ror_band"].mean()
    else:
        ror = model["ror_guess"] * pt.exp(pm.Normal("ror_raw", default_transform=LinearDepth()))
    if "b" not in defined:
        pm.Deterministic("b", pm.Uniform("b_raw", 0, 1, default_transform=SoftWalls()) * (1 + ror))

    many = len(setup.data.names) > MANY_VOTES

    given = {
        name: [
            setup.options.priors.get(f"{name}[{band}]", setup.options.priors.get(name))
            for band in setup.data.names
        ]
        for name in LIMB_SPREAD
    }
    centres = {}
    for name, pairs in given.items():
        if name in defined:
            centres[name] = model[name].mean()
        elif None in pairs:
            centres[name] = _normal(model, f"{name}_centre_raw", LIMB_DARKENING[name], 0.3)
        else:
            centres[name] = np.array(pairs)[:, 0].mean()

    length = pt.minimum(model["duration"] / model["duration_guess"], 10)
    here = leverage(model["white_metric"], ror, model["b"], length, **centres)
    depth_stretch = limb_stretch = 1.0
    if several:
        depth_stretch, limb_stretch = stretches(here, model["white_leverage"], exact=many)
    depth_width = limb_width = 1.0
    if "red_metric" in setup.numbers:
        # Red noise changes the stretch that the priors need, but not the one that suits NUTS.
        red = leverage(
            model["red_metric"], ror, model["b"], length, offsets=here.offsets, **centres
        )
        depth_needed, limb_needed = stretches(red, model["red_leverage"], exact=True)
        depth_width, limb_width = depth_needed / depth_stretch, limb_needed / limb_stretch

    change, fading = pt.zeros(1), 1.0
    if several and "ror_band" not in defined:
        change = depth_stretch * _normal(model, "depth_raw", 0, 0.5 * depth_width, "band")
        if "red_metric" in setup.numbers:
            # A deeper band's limb darkening then changes the flux by no more than another's. If it
            # did, NUTS could move their mean only by moving every band's red noise too.
            fading = 1.3 - 0.6 * pt.sigmoid((change - change.mean()) / 0.15)

    for name, pairs in given.items():
        if name not in defined:
            free = np.array([pair is None for pair in pairs], dtype=float)
            mean, sd = np.array([pair or (0.0, 0.0) for pair in pairs]).T
            spread = raw = _normal(model, f"{name}_raw", 0, 1 + free * (limb_width - 1), "band")
            if many and free.any():  # their scatter alone would average to no trend
                spread = raw + _normal(model, f"{name}_slope_raw", 0, 1) * setup.data.colour
            default = centres[name] + LIMB_SPREAD[name] * limb_stretch * spread
            default = LIMB_DARKENING[name] + fading * (default - LIMB_DARKENING[name])
            value = default if free.all() else mean + sd * raw + free * default
            pm.Deterministic(name, value, dims="band")

    if not defined & set(given) and not any(any(pairs) for pairs in given.values()):
        # A bright limb would let a nearly grazing transit mimic any other.
        darkening = (model["u1"] + model["u2"]).mean()
        pm.Potential("limb_prior", -pt.softplus(-darkening / 0.02))

    if "ror_band" not in defined:
        ratio = pt.ones(1)
        if several:
            # A band's limb darkening then leaves its dip as deep, whatever b is, and NUTS can
            # move b without bending its path in every band.
            change += sum(offset * model[name] for name, offset in here.offsets.items())
            ratio = pt.softplus(20 * (1 + change - change.mean())) / 20  # linear, but positive
        pm.Deterministic("ror_band", ror * pt.sqrt(ratio), dims="band")
    pm.Deterministic("ror", model["ror_band"].mean())
    pm.Deterministic("depth_band", model["ror_band"] ** 2, dims="band")
    pm.Deterministic("depth", model["depth_band"].mean())


def _orbit(model: pm.Model, options: Options, period: Any) -> None:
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


def _white_noise(model: pm.Model) -> None:
    unit = model["white_guess"]
    added = _log_normal(model, "white", unit, 0.5, "band") ** 2 - model["smallest_variance"]
    pm.Deterministic("jitter", pt.sign(added) * pt.sqrt(abs(added)), dims="band")


def _baseline(model: pm.Model, setup: Setup) -> None:
    if "baseline" in model.named_vars:
        return
    data, unit, dims = setup.data, model["white_guess"], ("regressor", "band")
    change = unit * _normal(model, "baseline_raw", 0, _BASELINE_SD / unit, dims)
    if "slow_scale_raw" in model.named_vars and not setup.structure.slow_shape:
        # A trend with the slow noise's pattern over the bands is as uncertain as that noise is
        # strong and slow. Sampling it in those units leaves the prior as it is, and NUTS no funnel.
        guess, count = model["slow_guess"], data.trends.shape[1]
        span = np.median([np.ptp(data.time[data.visit == v]) for v in np.unique(data.visit)])
        samples = 1 + np.pi * span * model["slow_Q"] / model["slow_rho"]
        width = pt.sqrt((model["slow_alpha"] ** 2).sum() / samples + 0.02 * (guess**2).sum())
        shared = width * pm.Normal("baseline_shared_raw", 0, _BASELINE_SD / width, shape=count)
        axis = guess / pt.sqrt((guess**2).sum())
        swap = shared - pt.dot(change[:count], axis)
        change = pt.inc_subtensor(change[:count], swap[:, None] * axis)
    pm.Deterministic("baseline", model["baseline_guess"] + change, dims=dims)


def _correlated_noise(model: pm.Model, setup: Setup) -> None:
    structure, duration, defined = setup.structure, model["duration_guess"], set(model.named_vars)
    if structure.slow:
        _log_normal(model, "slow_rho", duration, 0.8)
        _log_normal(model, "slow_Q", 0.5, 0.5)
    if structure.slow and "slow_alpha" not in defined:
        alpha = model["slow_guess"] * pt.exp(_normal(model, "slow_scale_raw", 0, 1.5))
        if structure.slow_shape:  # a shape whose mean is 1 leaves no freedom of sign
            shape = _normal(model, "slow_shape_raw", 0, SHAPE_SCATTER, "band")
            shape += _normal(model, "slow_slope_raw", 0, SHAPE_SLOPE) * setup.data.colour
            alpha = alpha * (1 + shape - shape.mean())
        pm.Deterministic("slow_alpha", alpha, dims="band")

    if structure.fast_modes and "fast_alpha" not in defined:
        _fast_noise(model, setup)

    if structure.red == "gp":
        _log_normal(model, "red_tau", duration / 3, 1)
        if "red_sigma" not in defined:
            ratio = pt.exp(_normal(model, "red_ratio_raw", np.log(0.3), 1.5))
            _log_normal(model, "red_sigma", ratio * model["white_guess"], RED_SPREAD, "band")
    elif "red_basis" in setup.numbers:
        model.add_coord("basis", range(setup.numbers["red_basis"].shape[1]))
        _normal(model, "red_raw", 0, 1, ("basis", "band"))


def _fast_noise(model: pm.Model, setup: Setup) -> None:
    count = setup.structure.fast_modes
    model.add_coord("mode", range(1, count + 1))
    modes = model["fast_guess"]
    lengths = pt.sqrt((modes**2).sum(axis=0))
    axes = modes / lengths
    if count > 1:  # each mode takes in some of the later ones only, so that none can rotate
        pairs = np.eye(count**2)[np.tri(count, k=-1, dtype=bool).ravel()]
        mix = pm.Normal("fast_mix_raw", 0, 1, shape=len(pairs))
        modes = modes + lengths * pt.dot(axes, pt.dot(mix, pairs).reshape((count, count)))
    if setup.structure.fast_shapes:  # a move at right angles leaves no freedom of sign
        move = model["fast_error"] * _normal(model, "fast_shape_raw", 0, 1, ("band", "mode"))
        modes = modes + move - pt.dot(axes, pt.dot(axes.T, move))
    scale = pt.exp(_normal(model, "fast_scale_raw", 0, 1, "mode"))
    alpha = model["white_guess"][:, None] * modes * scale
    pm.Deterministic("fast_alpha", alpha, dims=("band", "mode"))
