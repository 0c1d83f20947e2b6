"""The priors on each band's depth and limb darkening."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from specgp.fitting._leverage import LIMB_SPREAD, MANY_VOTES, leverage, stretches
from specgp.fitting._priors._variables import normal
from specgp.fitting._search import LIMB_DARKENING
from specgp.fitting._setup import Setup
from specgp.fitting._transforms import LinearDepth


class _Scatter(NamedTuple):
    """How a quantity's scatter between the bands changes with the shape of the transit."""

    stretch: Any = 1.0  # multiplies the sampler's coordinates
    width: Any = 1.0  # multiplies the sd of their prior


def mean_radius_ratio(model: pm.Model) -> Any:
    """The radius ratio about which the bands scatter."""
    if "ror_band" in model.named_vars:
        return model["ror_band"].mean()
    return model["ror_guess"] * pt.exp(pm.Normal("ror_raw", default_transform=LinearDepth()))


def define_spectrum(model: pm.Model, setup: Setup, ror: Any) -> None:
    """Define each band's radius ratio and limb darkening, and what derives from them."""
    centres = {name: _limb_centre(model, setup, name) for name in LIMB_SPREAD}
    depth, limb, offsets = _scatters(model, setup, ror, centres)

    change, fading = None, 1.0
    if len(setup.data.names) > 1 and "ror_band" not in model.named_vars:
        change = depth.stretch * normal(model, "depth_raw", 0, 0.5 * depth.width, "band")
        if "red_metric" in setup.numbers:
            # A deeper band's limb darkening then changes the flux by no more than another's. If it
            # did, NUTS could move their mean only by moving every band's red noise too.
            fading = 1.3 - 0.6 * pt.sigmoid((change - change.mean()) / 0.15)

    if "red_metric" in setup.numbers:
        # The widths cancel the bands' votes in the posterior's mass, but pull its peak far from
        # that mass. So the search for the mode takes them out of the normals' densities.
        limbs = sum(_given(setup, x).count(None) for x in centres if x not in model.named_vars)
        depths = 0 if change is None else len(setup.data.names)
        volume = depths * pt.log(depth.width) + limbs * pt.log(limb.width)
        pm.Potential("mode_correction", model["seeking_mode"] * volume)

    _define_limb_darkening(model, setup, centres, limb, fading)

    if "ror_band" not in model.named_vars:
        ratio = pt.ones(1)
        if change is not None:
            # A band's limb darkening then leaves its dip as deep, whatever b is, and NUTS can
            # move b without bending its path in every band.
            change += sum(offset * model[name] for name, offset in offsets.items())
            ratio = pt.softplus(20 * (1 + change - change.mean())) / 20  # linear, but positive
        pm.Deterministic("ror_band", ror * pt.sqrt(ratio), dims="band")
    pm.Deterministic("ror", model["ror_band"].mean())
    pm.Deterministic("depth_band", model["ror_band"] ** 2, dims="band")
    pm.Deterministic("depth", model["depth_band"].mean())


def _scatters(
    model: pm.Model, setup: Setup, ror: Any, centres: dict[str, Any]
) -> tuple[_Scatter, _Scatter, dict[str, Any]]:
    """Those of the depth and of the limb darkening, and the `Leverage.offsets` between them."""
    bands = len(setup.data.names)
    if bands == 1:
        return _Scatter(), _Scatter(), {}
    shape = ror, model["b"], pt.minimum(model["duration"] / model["duration_guess"], 10)
    white = leverage(model["white_metric"], *shape, **centres)
    depth, limb = stretches(white, model["white_leverage"], exact=bands > MANY_VOTES)
    if "red_metric" not in setup.numbers:
        return _Scatter(depth), _Scatter(limb), white.offsets
    # Red noise changes the stretch that the priors need, but not the one that suits NUTS.
    red = leverage(model["red_metric"], *shape, offsets=white.offsets, **centres)
    depth_needed, limb_needed = stretches(red, model["red_leverage"], exact=True)
    return _Scatter(depth, depth_needed / depth), _Scatter(limb, limb_needed / limb), white.offsets


def _given(setup: Setup, name: str) -> list[Any]:
    """The user's (mean, sd) of u1 or u2 in each band, or None."""
    priors = setup.options.priors
    return [priors.get(f"{name}[{band}]", priors.get(name)) for band in setup.data.names]


def _limb_centre(model: pm.Model, setup: Setup, name: str) -> Any:
    if name in model.named_vars:
        return model[name].mean()
    if None in (pairs := _given(setup, name)):
        return normal(model, f"{name}_centre_raw", LIMB_DARKENING[name], 0.3)
    return np.array(pairs)[:, 0].mean()


def _define_limb_darkening(
    model: pm.Model, setup: Setup, centres: dict[str, Any], scatter: _Scatter, fading: Any
) -> None:
    all_default = not any(name in model.named_vars or any(_given(setup, name)) for name in centres)
    for name, centre in centres.items():
        if name in model.named_vars:
            continue
        pairs = _given(setup, name)
        free = np.array([pair is None for pair in pairs], dtype=float)
        mean, sd = np.array([pair or (0.0, 0.0) for pair in pairs]).T
        spread = raw = normal(model, f"{name}_raw", 0, 1 + free * (scatter.width - 1), "band")
        if len(pairs) > MANY_VOTES and free.any():  # their scatter alone would average to no trend
            spread = raw + normal(model, f"{name}_slope_raw", 0, 1) * setup.data.colour
        default = centre + LIMB_SPREAD[name] * scatter.stretch * spread
        default = LIMB_DARKENING[name] + fading * (default - LIMB_DARKENING[name])
        value = default if free.all() else mean + sd * raw + free * default
        pm.Deterministic(name, value, dims="band")

    if all_default:
        # A bright limb would let a nearly grazing transit mimic any other.
        darkening = (model["u1"] + model["u2"]).mean()
        pm.Potential("limb_prior", -pt.softplus(-darkening / 0.02))
