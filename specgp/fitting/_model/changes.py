"""What a user has changed in the model: nothing may be ignored in silence."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence

import pymc as pm
from pytensor.graph.traversal import ancestors

from specgp._ops.patterns import PLAIN
from specgp.fitting._model.event import Event
from specgp.fitting._model.parts import Part, follows
from specgp.fitting._model.red import RedNoise
from specgp.fitting._model.shared import FastNoise, SlowNoise
from specgp.fitting._model.timings import TimedOrbit
from specgp.fitting._prepare.setup import Setup
from specgp.fitting._shapes import TIMED

_OPTIONAL = {
    SlowNoise: ("slow_alpha", "slow_rho", "slow_Q", "slow_scatter"),
    FastNoise: ("fast_alpha", "fast_scatter"),
    RedNoise: ("red_sigma", "red_tau", "red_Q"),
    TimedOrbit: ("transit_time",),
}
_OF_AN_EVENT = re.compile(rf"((?:ramp|{'|'.join(x.kind for x in TIMED)})\d+)_")


def check_match(model: pm.Model, setup: Setup, parts: Sequence[Part]) -> pm.Model:
    """The model, if it was built for this setup and any `pm.do` of it can be honoured."""
    v = model.named_vars
    for name, checksum in setup.checksums.items():
        if name not in v or v[name].get_value() != checksum:
            raise ValueError(
                f"the model is not that of these {name.removesuffix('_checksum')}: give fit the "
                "same curves and options as build_model"
            )
    pairs = (pair for part in parts for pair in part.derived.items())
    refuse_derived(parts, [x for x, source in pairs if x in v and not follows(v, x, source)])
    for x in model.data_vars:
        if x.name.endswith("_scatter") and not (x.eval(mode=PLAIN) > 0).all():
            raise ValueError(f"{x.name!r} must be positive: for no scatter, fix it at 1e-6")
    if "ror_raw" in v and not follows(v, "ror_band", "ror_raw"):
        # `pm.do` has replaced ror_band, and the orbit must go by its mean too.
        return pm.do(model, {"ror_raw": pm.math.log(model["ror"] / setup.guess.ror)})
    return model


def refuse_derived(parts: Sequence[Part], replaced: Collection[str]) -> None:
    """Raise if any of these variables only reports on others."""
    for name, source in (pair for part in parts for pair in part.derived.items()):
        if name in replaced:
            other = "" if source.endswith("_raw") else f", or define {source!r}"
            raise ValueError(
                f"{name!r} is derived from other variables, and cannot be replaced: give it a "
                f"pm.Potential once the model is built{other}"
            )


def tied(model: pm.Model, plain: pm.Model, parts: Sequence[Part]) -> set[str]:
    """The variables that feed one of the ``plain`` model's which they do not feed there."""
    derived = {name for part in parts for name in part.derived}

    def sources(of: pm.Model, name: str) -> set[str]:
        return {x.name for x in ancestors([of[name]])}

    names = (set(model.named_vars) & set(plain.named_vars)) - derived
    return {x for name in names for x in sources(model, name) - sources(plain, name)}


def given_in_vain(setup: Setup, parts: Sequence[Part], given: set[str]) -> list[str]:
    """A message for each variable or prior of the user's that has no effect."""
    absent = [x for kind, names in _OPTIONAL.items() if kind not in map(type, parts) for x in names]
    absent += ["ror_band", "u1", "u2"] * setup.options.eclipse
    absent += ["white_visit_factor"] * (not setup.data.visit[-1])
    events = [x.name for x in parts if isinstance(x, Event)]
    absent += [x for x in given if (match := _OF_AN_EVENT.match(x)) and match[1] not in events]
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
