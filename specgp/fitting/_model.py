"""The PyMC model: its priors, and the GP that they feed.

Free variables whose names start with ``log_`` or end with ``_raw`` are scaled for the sampler. Each
has a `Deterministic` in physical units.
"""

from __future__ import annotations

from collections.abc import Container, Mapping
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from specgp import GP, KronTerm, terms, transit
from specgp._backend import Value, namespace
from specgp.fitting._noise import RED_SPREAD, SHAPE_SCATTER, SHAPE_SLOPE
from specgp.fitting._options import Options
from specgp.fitting._search import LIMB_DARKENING, leverage
from specgp.fitting._setup import Setup
from specgp.fitting._transforms import LinearDepth, SoftWalls

_LIMB_SPREAD = {"u1": 0.2, "u2": 0.1}  # between the bands
_BASELINE_SD = 0.1


class Prediction(NamedTuple):
    """The parts of the model for given parameters, as numbers or as tensors."""

    transit: Value
    baseline: Value
    gp: GP


def is_internal(name: str, names: Container[str]) -> bool:
    """Whether a variable exists only for the sampler's sake."""
    return name.endswith("_raw") or (name.startswith("log_") and name[4:] in names)


def light_curve(setup: Setup, p: Mapping[str, Any], time: Any = None) -> Value:
    """The transit in each band, by default at the data's times."""
    options = setup.options
    exposure = None if options.exposure is None else np.array([options.exposure]) / 86400
    return transit.limb_darkened(
        setup.data.time if time is None else time,
        period=p["period"] if setup.structure.free_period else options.period,
        t0=p["t0"],
        ror=p["ror_band"],
        b=p["b"],
        aor=p["aor"],
        u1=p["u1"],
        u2=p["u2"],
        ecc=options.ecc,
        omega=np.radians(options.omega),
        texp=exposure,
    )


def predict(setup: Setup, p: Mapping[str, Any]) -> Prediction:
    """Assemble the mean and the GP from the model's variables, or from values of them."""
    data, structure = setup.data, setup.structure
    xp = namespace(p["white"])
    count = data.trends.shape[1]
    ones = np.tile([[1.0], [0.0]], (count // 2, 1))  # each visit's offset is from 1
    columns, weights = data.trends, ones + p["baseline"][:count]
    if "red_basis" in setup.numbers:
        columns = xp.concatenate([columns, p["red_basis"]], axis=1)
        weights = xp.concatenate([weights, p["red_raw"] * p["red_scale"]])
    baseline = xp.dot(columns, weights)
    for i, covariate in enumerate(data.covariates.values()):
        baseline = baseline + p["baseline"][count + i] * covariate

    parts = []
    if structure.slow:
        slow = terms.SHOTerm(sigma=1.0, rho=p["slow_rho"], Q=p["slow_Q"])
        parts.append(KronTerm(slow, alpha=p["slow_alpha"]))
    if structure.fast_modes:
        # Exposures that overlap without sharing a time stamp still share their fast noise.
        overlap = terms.RealTerm(a=1.0, c=3 / data.cadence)
        fast = terms.WhiteTerm(sigma=1.0) if structure.simultaneous else overlap
        parts.append(KronTerm(fast, alpha=p["fast_alpha"]))
    if structure.red == "gp":
        red = terms.RealTerm(a=1.0, c=1 / p["red_tau"])
        parts.append(KronTerm(red, R=xp.diag(p["red_sigma"] ** 2)))
    nothing = [KronTerm(terms.WhiteTerm(sigma=1.0), alpha=np.zeros(len(data.names)))]

    dip = light_curve(setup, p)
    diag = p["excess_variance"] + p["white"] ** 2
    gp = GP(sum(parts or nothing), data.time, diag=diag, mean=dip * baseline)
    return Prediction(dip, baseline, gp)


def make_model(setup: Setup) -> pm.Model:
    """Build the model, inside the current one if there is one."""
    data = setup.data
    model = pm.Model.get_context(error_if_none=False) or pm.Model()
    for name in ("ror", "depth", "depth_band", "aor", "jitter"):
        if name in model.named_vars:
            raise ValueError(
                f"{name!r} is derived from other variables, and cannot be replaced: give it a "
                "pm.Potential once the model is built"
            )
    visits = range(1, data.visit[-1] + 2)
    trends = [f"{kind}_{v}" for v in visits for kind in ("offset", "slope")]
    model.add_coords(
        {"time": data.time, "band": data.names, "regressor": [*trends, *data.covariates]}
    )
    with model:
        for name, value in setup.numbers.items():
            pm.Data(name, np.zeros(np.shape(value)), shape=np.shape(value))
        set_numbers(model, setup.numbers)
        period = _ephemeris(model, setup)
        _spectrum(model, setup)
        _orbit(model, setup.options, period)
        _white_noise_and_baseline(model)
        _correlated_noise(model, setup)
        gp = predict(setup, model.named_vars).gp
        gp.marginal("flux", observed=model["observed_flux"], dims=("time", "band"))
    return model


def set_numbers(model: pm.Model, numbers: Mapping[str, Any]) -> None:
    """Like `pm.set_data`, which refuses the NaN that marks a missing cell."""
    for name, value in numbers.items():
        model[name].set_value(np.array(value, dtype=float))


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

    given = {
        name: [
            setup.options.priors.get(f"{name}[{band}]", setup.options.priors.get(name))
            for band in setup.data.names
        ]
        for name in _LIMB_SPREAD
    }
    centres = {}
    for name, pairs in given.items():
        if name in defined:
            centres[name] = model[name].mean()
        elif None in pairs:
            centres[name] = _normal(model, f"{name}_centre_raw", LIMB_DARKENING[name], 0.3)
        else:
            centres[name] = np.array(pairs)[:, 0].mean()

    # The priors on the differences between the bands have a fixed width in flux. Otherwise each
    # band would add a vote for the transit in which they matter least: a shallow one, with no
    # limb darkening.
    here = leverage(ror, model["b"], **centres)
    depth_stretch, limb_stretch = (
        (power / model["leverage_guess"][i] + 0.2**2) ** -0.5 if several else 1.0
        for i, power in enumerate(here[:2])
    )

    for name, pairs in given.items():
        if name not in defined:
            free = np.array([pair is None for pair in pairs], dtype=float)
            mean, sd = np.array([pair or (0.0, 0.0) for pair in pairs]).T
            raw = _normal(model, f"{name}_raw", 0, 1, "band")
            default = centres[name] + _LIMB_SPREAD[name] * limb_stretch * raw
            value = default if free.all() else mean + sd * raw + free * default
            pm.Deterministic(name, value, dims="band")

    if "ror_band" not in defined:
        ratio = pt.ones(1)
        if several:
            change = depth_stretch * _normal(model, "depth_raw", 0, 0.5, "band")
            # A band's limb darkening then leaves its dip as deep, whatever b is, and NUTS can
            # move b without bending its path in every band.
            change += sum(offset * model[name] for name, offset in here.offsets.items())
            ratio = pt.softplus(20 * (1 + change - change.mean())) / 20  # linear, but positive
        pm.Deterministic("ror_band", ror * pt.sqrt(ratio), dims="band")
    pm.Deterministic("ror", model["ror_band"].mean())
    pm.Deterministic("depth_band", model["ror_band"] ** 2, dims="band")
    pm.Deterministic("depth", model["depth_band"].mean())


def _orbit(model: pm.Model, options: Options, period: Any) -> None:
    """Define the duration and a/R*, and apply the user's priors on the geometry."""
    b, duration = model["b"], _log_normal(model, "duration", model["duration_guess"], 0.5)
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


def _white_noise_and_baseline(model: pm.Model) -> None:
    unit, dims = model["white_guess"], ("regressor", "band")
    added = _log_normal(model, "white", unit, 0.5, "band") ** 2 - model["smallest_variance"]
    pm.Deterministic("jitter", pt.sign(added) * pt.sqrt(abs(added)), dims="band")
    if "baseline" not in model.named_vars:
        raw = _normal(model, "baseline_raw", 0, _BASELINE_SD / unit, dims)
        pm.Deterministic("baseline", model["baseline_guess"] + unit * raw, dims=dims)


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
