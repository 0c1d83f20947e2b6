"""The time, the size and the geometry of the transit, which all bands share."""

from __future__ import annotations

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from specgp.fitting._model.parts import Part, Tensor, Variables, log_normal, normal
from specgp.fitting._model.transforms import LinearDepth, SoftWalls
from specgp.fitting._prepare.setup import Setup


class Orbit(Part):
    """It defines ``t0``, ``duration``, ``b``, ``aor``, and ``period`` if that is free."""

    def __init__(self, setup: Setup) -> None:
        self._options, self._guess, self._orbits = setup.options, setup.guess, setup.orbits
        self.free_period = self._orbits > 0 or "period" in setup.options.priors

    def define(self, model: pm.Model) -> None:
        v, guess = model.named_vars, self._guess
        if "ror_band" not in v:
            pm.Normal("ror_raw", default_transform=LinearDepth())
        ror, stretch = self.radius(v), self.stretch(v)
        self._define_period(model)
        self._define_time(model, stretch)
        log_normal(model, "duration", guess.duration, 0.7 * stretch)
        if "b" not in v:
            pm.Deterministic("b", pm.Uniform("b_raw", default_transform=SoftWalls()) * (1 + ror))

        # At conjunction, the planet's distance and speed relative to those on a circular orbit.
        ecc, omega = self._options.ecc, np.radians(self._options.omega)
        along = 1 + ecc * np.sin(omega)
        distance, speed = (1 - ecc**2) / along, along / np.sqrt(1 - ecc**2)
        angle = pt.minimum(np.pi * v["duration"] / self.period(v) * speed / distance, np.pi / 2)
        chord = pt.maximum((1 + ror) ** 2 - v["b"] ** 2, 1e-12)
        pm.Deterministic("aor", pt.sqrt(chord / pt.sin(angle) ** 2 + v["b"] ** 2) / distance)

    def radius(self, v: Variables) -> Tensor:
        """The radius ratio about which the bands scatter."""
        return self._guess.ror * pt.exp(v["ror_raw"]) if "ror_raw" in v else v["ror_band"].mean()

    def stretch(self, v: Variables) -> Tensor:
        """A factor on the width of each prior on the transit's shape, about 1 / depth.

        The data measure the depth times the shape. Were the shape's priors fixed, each of its
        dozen parameters would favour a shallow transit, whose shape they allow more room.
        """
        return 0.5 + 1 / (1 + (self.radius(v) / self._guess.ror) ** 8)

    def period(self, v: Variables) -> Any:
        """The variable, or the fixed one."""
        return v["period"] if self.free_period else self._options.period

    def elements(self, v: Variables) -> dict[str, Any]:
        """The orbit's arguments to the functions of `specgp.transit`."""
        fixed = {"ecc": self._options.ecc, "omega": np.radians(self._options.omega)}
        return {"period": self.period(v), **{name: v[name] for name in ("t0", "b", "aor")}, **fixed}

    def _define_period(self, model: pm.Model) -> None:
        if "period" in model.named_vars:
            if not self.free_period:
                raise ValueError(
                    "these data hold one transit: to free the period, give it in priors="
                )
        elif self.free_period:
            drift = self._guess.duration / 4 / max(self._orbits, 1)
            mean, sd = self._options.priors.get("period", (self._options.period, drift))
            pm.Deterministic("period", mean + sd * normal(model, "period_raw", 0, 1))

    def _define_time(self, model: pm.Model, stretch: Tensor) -> None:
        if "t0" in model.named_vars:
            return
        if "t0" in self._options.priors:
            mean, sd = self._options.priors["t0"]
            orbits = round((self._guess.t0 - mean) / self._options.period)
            shift = orbits * self.period(model.named_vars) + sd * normal(model, "t0_raw", 0, 1)
        else:
            mean = self._guess.t0
            shift = self._guess.duration / 2 * normal(model, "t0_raw", 0, stretch)
        pm.Deterministic("t0", mean + shift)
