"""The time, the size and the geometry of the transit, which all bands share."""

from __future__ import annotations

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray

from specgp import transit
from specgp.fitting._model.parts import Part, Tensor, Variables, normal
from specgp.fitting._model.transforms import SoftWalls, Straight
from specgp.fitting._prepare.setup import Setup


class Orbit(Part):
    """It defines ``t0``, ``duration``, ``b``, ``aor``, and ``period`` if that is free."""

    def __init__(self, setup: Setup) -> None:
        self._options, self._guess, self._orbits = setup.options, setup.guess, setup.orbits
        self.free_period = self._orbits > 0 or "period" in setup.options.priors
        self.derived = {"aor": "duration"}

    def define(self, model: pm.Model) -> None:
        v, guess = model.named_vars, self._guess
        self._define_radius(model)
        ror, stretch = self.radius(v), self.stretch(v)
        self._define_ephemeris(model, stretch)
        if "duration" not in v:
            centre, straight = np.log(guess.duration), Straight(usual=guess.duration)
            log = pm.Normal("log_duration", centre, 0.7 * stretch, default_transform=straight)
            pm.Deterministic("duration", pt.exp(log))
        if "b" not in v:
            share = pm.Uniform("b_raw", default_transform=SoftWalls())
            pm.Deterministic("b", share * self._widest_impact(ror))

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

    def time(self, v: Variables, time: NDArray) -> Tensor:
        """Where on a strictly periodic light curve these times lie."""
        return time

    def covered(self, v: Variables, time: NDArray) -> Tensor:
        """The share of the planet that is in front of the star."""
        shape = dict(ror=v["ror"], u1=0.0, u2=0.0, **self.elements(v))
        return (1 - transit.limb_darkened(self.time(v, time), **shape)[:, 0]) / v["ror"] ** 2

    def constrain(self, v: Variables) -> None:
        """Add the user's priors on what is derived, once all of it is defined."""
        for name in ("duration", "b", "aor", "ror"):
            if name in self._options.priors:
                mean, sd = self._options.priors[name]
                pm.Potential(f"{name}_prior", -0.5 * ((v[name] - mean) / sd) ** 2)

    def _widest_impact(self, ror: Tensor) -> Tensor:
        return 1 + ror

    def _define_radius(self, model: pm.Model) -> None:
        if "ror_band" not in model.named_vars:
            pm.Normal("ror_raw", default_transform=Straight(power=2))

    def _define_ephemeris(self, model: pm.Model, stretch: Tensor) -> None:
        self._define_period(model)
        self._define_time(model, stretch)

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
