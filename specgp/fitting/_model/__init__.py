"""The PyMC model, as a list of parts."""

from __future__ import annotations

import warnings

import pymc as pm

from specgp.fitting._model.baseline import Baseline
from specgp.fitting._model.eclipse import Eclipse, EclipsedOrbit
from specgp.fitting._model.event import Event
from specgp.fitting._model.orbit import Orbit
from specgp.fitting._model.parts import Part, follows
from specgp.fitting._model.recipe import Recipe
from specgp.fitting._model.red import RedNoise
from specgp.fitting._model.shared import FastNoise, SlowNoise
from specgp.fitting._model.timings import TimedOrbit
from specgp.fitting._model.transit import Transit
from specgp.fitting._model.white import WhiteNoise
from specgp.fitting._prepare.setup import Setup

_DERIVED = ("ror", "depth", "depth_band", "aor", "jitter")
_OPTIONAL = {
    SlowNoise: ("slow_alpha", "slow_rho", "slow_Q"),
    FastNoise: ("fast_alpha",),
    RedNoise: ("red_sigma", "red_tau", "red_Q"),
}


def noise_parts(setup: Setup) -> list[Part]:
    """All but the signal."""
    several, noise = len(setup.data.names) > 1, setup.options.noise
    wanted = {
        Baseline: True,
        WhiteNoise: True,
        SlowNoise: noise != "white",
        FastNoise: noise != "white" and several,
        RedNoise: noise == "full" and several,
    }
    return [part(setup) for part, used in wanted.items() if used]


def choose_parts(setup: Setup) -> list[Part]:
    """The whole model."""
    options = setup.options
    kind = EclipsedOrbit if options.eclipse else TimedOrbit if options.transit_times else Orbit
    orbit = kind(setup)
    signal = (Eclipse if options.eclipse else Transit)(setup, orbit)
    return [orbit, signal, *(Event(setup, orbit, x) for x in setup.events), *noise_parts(setup)]


def define_priors(setup: Setup, parts: list[Part], model: pm.Model) -> pm.Model:
    """Add the parts' variables to a model, but for those that it has already."""
    given = set(model.named_vars)
    _refuse_derived(given)
    model.add_coords({"time": setup.data.time, "band": setup.data.names})
    with model:
        for name, checksum in setup.checksums.items():
            pm.Data(name, float(checksum))
        for part in parts:
            part.define(model)
    for message in _given_in_vain(setup, parts, given):
        warnings.warn(message, stacklevel=3)
    return model


def observe(setup: Setup, parts: list[Part], model: pm.Model) -> None:
    """Add the likelihood with every variable in it, as PyMC's own samplers need it."""
    cells, recipe = setup.cells, Recipe.mix(setup, parts, model.named_vars)
    diag = recipe.whole_variance(setup)
    with model, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "This GP's likelihood is cubic")  # `fit` avoids that
        gp = recipe.gp(setup, [*recipe.noise(), *recipe.linear(()).values()], diag=diag)
        dims = ("time", "band") if cells.band is None else None
        gp.marginal("flux", observed=cells.pick(setup.data.flux), dims=dims)


def check_match(model: pm.Model, setup: Setup) -> pm.Model:
    """The model, if it was built for this setup."""
    for name, checksum in setup.checksums.items():
        if name not in model.named_vars or model[name].get_value() != checksum:
            raise ValueError(
                f"the model is not that of these {name.removesuffix('_checksum')}: give fit the "
                "same curves and options as build_model"
            )
    _refuse_derived({x.name for x in model.data_vars})
    if "ror_raw" in model.named_vars and not follows(model.named_vars, "ror_band", "ror_raw"):
        # `pm.do` has replaced ror_band, and the orbit must go by its mean too.
        return pm.do(model, {"ror_raw": pm.math.log(model["ror"] / setup.guess.ror)})
    return model


def _refuse_derived(replaced: set[str]) -> None:
    for name in replaced.intersection(_DERIVED):
        raise ValueError(
            f"{name!r} is derived from other variables, and cannot be replaced: give it a "
            "pm.Potential once the model is built"
        )


def _given_in_vain(setup: Setup, parts: list[Part], given: set[str]) -> list[str]:
    absent = [x for kind, names in _OPTIONAL.items() if kind not in map(type, parts) for x in names]
    absent += ["ror_band", "u1", "u2"] * setup.options.eclipse
    absent += ["white_visit_factor"] * (not setup.data.visit[-1])
    # With one transit, a prior on the period is how a user frees it.
    replaced = given & {"t0", "u1", "u2", *["period"] * (setup.orbits > 0)}
    return [
        *(
            f"your {x!r} has no effect, since this model has no such part"
            for x in absent
            if x in given
        ),
        *(
            f"the prior on {name} is not applied, since your own variable takes its place"
            for name in setup.options.priors
            if name.partition("[")[0] in replaced
        ),
    ]
