"""The PyMC model, as a list of parts."""

from __future__ import annotations

import warnings
from collections.abc import Sequence

import pymc as pm

from specgp.fitting._model.baseline import Baseline
from specgp.fitting._model.changes import given_in_vain, refuse_derived
from specgp.fitting._model.eclipse import Eclipse, EclipsedOrbit
from specgp.fitting._model.event import Event
from specgp.fitting._model.orbit import Orbit
from specgp.fitting._model.parts import Part
from specgp.fitting._model.recipe import Recipe
from specgp.fitting._model.red import RedNoise
from specgp.fitting._model.shared import FastNoise, SlowNoise
from specgp.fitting._model.timings import TimedOrbit
from specgp.fitting._model.transit import Transit
from specgp.fitting._model.white import WhiteNoise
from specgp.fitting._prepare.setup import Setup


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


def define_priors(setup: Setup, parts: Sequence[Part], model: pm.Model) -> pm.Model:
    """Add the parts' variables to a model, but for those that it has already."""
    given = set(model.named_vars)
    refuse_derived(parts, given)
    model.add_coords({"time": setup.data.time, "band": setup.data.names})
    with model:
        for name, checksum in setup.checksums.items():
            pm.Data(name, float(checksum))
        for part in parts:
            part.define(model)
    for message in given_in_vain(setup, parts, given):
        warnings.warn(message, stacklevel=3)
    return model


def observe(setup: Setup, parts: list[Part], model: pm.Model) -> None:
    """Add the likelihood with every variable in it, as PyMC's own samplers need it."""
    cells, recipe = setup.cells, Recipe.mix(setup, parts, model.named_vars)
    diag = recipe.whole_variance(setup)
    with model, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "This GP's likelihood is cubic")  # `fit` avoids that
        gp = recipe.gp(setup, recipe.kernel(()), diag=diag)
        dims = ("time", "band") if cells.band is None else None
        gp.marginal("flux", observed=cells.pick(setup.data.flux), dims=dims)
