"""The PyMC model: the mean and the GP that its variables feed."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
from pytensor.graph.traversal import ancestors

from specgp import GP, KronTerm, terms, transit
from specgp._algebra.backend import Value, namespace
from specgp.fitting._priors import define_priors
from specgp.fitting._setup import Setup


class Prediction(NamedTuple):
    """The parts of the model for given parameters, as numbers or as tensors."""

    transit: Value
    mean: Value  # the transit times the baseline, plus any red noise that is fitted as cosines
    gp: GP


def light_curve(setup: Setup, p: Mapping[str, Any], time: Any = None) -> Value:
    """The transit in each band, by default at the data's times."""
    options = setup.options
    exposure = None if options.exposure is None else np.array([options.exposure]) / 86400
    return transit.limb_darkened(
        setup.data.time if time is None else time,
        period=setup.period(p),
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
    baseline = xp.dot(data.trends, ones + p["baseline"][:count])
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
    mean = dip * baseline
    # Were it dimmed with the star, each band's red noise would have a vote on the transit's depth.
    if "red_basis" in setup.numbers:
        mean = mean + xp.dot(p["red_basis"], p["red_raw"] * p["red_scale"])
    if "red_held" in setup.numbers:
        mean = mean + p["red_held"]
    diag = p["excess_variance"] + p["white"] ** 2
    if data.visit[-1]:
        factor = p["white_visit_factor"] * np.ones((count // 2, len(data.names)))
        diag = diag * xp.dot(data.trends[:, ::2], factor**2)
    gp = GP(sum(parts or nothing), data.time, diag=diag, mean=mean)
    return Prediction(dip, mean, gp)


def make_model(setup: Setup) -> pm.Model:
    """Build the model, inside the current one if there is one."""
    data = setup.data
    model = pm.Model.get_context(error_if_none=False) or pm.Model()
    defined = set(model.named_vars)
    for name in ("ror", "depth", "depth_band", "aor", "jitter"):
        if name in defined:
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
        define_priors(model, setup)
        gp = predict(setup, model.named_vars).gp
        gp.marginal("flux", observed=model["observed_flux"], dims=("time", "band"))
    _warn_of_unused(model, setup, defined)
    return model


def _warn_of_unused(model: pm.Model, setup: Setup, defined: set[str]) -> None:
    """Name what the user gave in vain: of the ``defined`` variables, and of the priors."""
    used = set(ancestors([model["flux"]]))
    noise = ("slow_alpha", "slow_rho", "slow_Q", "fast_alpha", "red_sigma", "red_tau")
    messages = [
        f"your {name!r} has no effect, since this model has no such part. {setup.description}"
        for name in (*noise, "white_visit_factor")
        if name in defined and model[name] not in used
    ]
    # With one transit, a prior on the period is how a user frees it.
    replaced = defined & {"t0", "u1", "u2", *["period"] * ("period_unit" in setup.numbers)}
    messages += [
        f"the prior on {name} is not applied, since your own variable takes its place"
        for name in setup.options.priors
        if name.partition("[")[0] in replaced
    ]
    for message in messages:
        warnings.warn(message, stacklevel=4)


def set_numbers(model: pm.Model, numbers: Mapping[str, Any]) -> None:
    """Like `pm.set_data`, which refuses the NaN that marks a missing cell."""
    for name, value in numbers.items():
        model[name].set_value(np.array(value, dtype=float))
