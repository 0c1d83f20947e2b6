"""Quadratic limb darkening in each band."""

from __future__ import annotations

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from specgp.fitting._model.bandwise import Bandwise
from specgp.fitting._model.parts import Columns, Tensor, Variables, follows, normal
from specgp.fitting._prepare.guess import LIMB_DARKENING
from specgp.fitting._prepare.setup import Setup


class Coefficient:
    """``u1`` or ``u2``: the user's prior in the bands that have one, and else a `Bandwise`."""

    def __init__(self, setup: Setup, name: str) -> None:
        priors, unit = setup.options.priors, {"u1": 1.0, "u2": 0.5}[name]
        pairs = [priors.get(f"{name}[{band}]", priors.get(name)) for band in setup.data.names]
        self.name, self._default = name, np.array([pair is None for pair in pairs])
        self._mean, self._sd = np.array([pair or (0.0, 0.0) for pair in pairs]).T
        self.bandwise = Bandwise(name, setup.data.colour, 0.2, 0.03, "limb_scatter", unit)

    def define(self, model: pm.Model, stretch: Tensor) -> bool:
        """Add the variable, and say whether the user has left it alone."""
        if self.name in model.named_vars:
            return False
        value = 0.0
        if self._default.any():
            centre = normal(
                model, f"{self.name}_centre_raw", LIMB_DARKENING[self.name], 0.3 * stretch
            )
            value = self._default * (centre + self.bandwise.define(model, stretch))
        if not self._default.all():
            value = value + self._mean + self._sd * normal(model, self.bandwise.raw, 0, 1, "band")
        pm.Deterministic(self.name, value, dims="band")
        return bool(self._default.all())

    def columns(self, v: Variables, shape: Tensor) -> tuple[Columns, ...]:
        """Its scatter, given the derivative of the light by it."""
        if not follows(v, self.name, self.bandwise.raw):
            return ()
        own = self._default * self.bandwise.size(v) if self._default.any() else 0.0
        return (Columns(self.bandwise.raw, shape, pt.as_tensor(own + self._sd)[:, None]),)


def keep_physical(v: Variables) -> None:
    """Hold the mean intensity positive, and falling towards the limb.

    A bright limb would let a nearly grazing transit mimic any other.
    """
    u1, u2 = v["u1_centre_raw"], v["u2_centre_raw"]
    breaches = pt.minimum(pt.stack([u1, u1 + 2 * u2, 1 - u1 - u2]), 0)
    pm.Potential("limb_prior", -0.5 * ((breaches / 0.05) ** 2).sum())
