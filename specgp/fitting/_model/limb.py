"""Quadratic limb darkening in each band."""

from __future__ import annotations

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from specgp.fitting._model.bandwise import Bandwise
from specgp.fitting._model.parts import Columns, Tensor, Variables, follows, normal
from specgp.fitting._prepare.guess import LIMB_DARKENING
from specgp.fitting._prepare.setup import Setup

TABLE_OFFSET = 0.1  # the prior sd of a stellar model's error in u1 and in u2


class Coefficient:
    """``u1`` or ``u2``: the user's prior in the bands that have one, and else a `Bandwise`.

    That varies about the user's table, if there is one. A stellar model errs alike in all bands, so
    the table's errors widen the shared offset, and no band's own scatter.
    """

    def __init__(self, setup: Setup, name: str) -> None:
        priors, unit = setup.options.priors, {"u1": 1.0, "u2": 0.5}[name]
        pairs = [priors.get(f"{name}[{band}]", priors.get(name)) for band in setup.data.names]
        self.name, self._default = name, np.array([pair is None for pair in pairs])
        self._mean, self._sd = np.array([pair or (0.0, 0.0) for pair in pairs]).T
        self._centre, self._offset, self._table = LIMB_DARKENING[name], 0.3, np.zeros(1)
        slope, scatter = 0.2, 0.03
        if setup.limb is not None:
            table, error = getattr(setup.limb, name), getattr(setup.limb, f"{name}_err")
            self._centre, self._table = table.mean(), table - table.mean()
            self._offset = np.hypot(TABLE_OFFSET, np.nan_to_num(error).mean())
            slope, scatter = 0.03, 0.01
        self.bandwise = Bandwise(name, setup.data.colour, slope, scatter, "limb_scatter", unit)

    def define(self, model: pm.Model, stretch: Tensor) -> bool:
        """Add the variable, and say whether the user has left it alone."""
        if self.name in model.named_vars:
            return False
        value = 0.0
        if self._default.any():
            centre = normal(model, f"{self.name}_centre_raw", self._centre, self._offset * stretch)
            value = self._default * (centre + self._table + self.bandwise.define(model, stretch))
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
