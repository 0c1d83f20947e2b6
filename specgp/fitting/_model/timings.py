"""An orbit whose transits each have a time of their own."""

from __future__ import annotations

import numpy as np
import pymc as pm
from numpy.typing import NDArray

from specgp.fitting._model.orbit import Orbit
from specgp.fitting._model.parts import Tensor, Variables, normal
from specgp.fitting._prepare.dip import line_through
from specgp.fitting._prepare.setup import Setup


class TimedOrbit(Orbit):
    """It defines ``transit_time`` too. ``t0`` and ``period`` are the line through those times."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._dip = dip = setup.dip
        self._epochs = dip.epochs(setup.data.time)
        self._line = line_through(self._epochs, dip.weights(setup.data))
        self._linear = dip.shape.t0 + dip.period * self._epochs
        self.free_period = self._epochs.size > 1
        self.derived = {**self.derived, "t0": "transit_time", "period": "transit_time"}

    def time(self, v: Variables, time: NDArray) -> Tensor:
        late = v["transit_time"] - v["t0"] - self.period(v) * self._epochs
        own = 1.0 * (self._dip.epoch(time)[:, None] == self._epochs)
        return time - (own * late).sum(axis=1)

    def _define_ephemeris(self, model: pm.Model, stretch: Tensor) -> None:
        v, dip = model.named_vars, self._dip
        model.add_coord("epoch", self._epochs.tolist())
        if "transit_time" not in v:
            start = self._linear + np.array([dip.shifts.get(n, 0.0) for n in self._epochs])
            shift = dip.shape.duration / 4 * normal(model, "transit_time_raw", 0, stretch, "epoch")
            pm.Deterministic("transit_time", start + shift, dims="epoch")
        change = (self._line * (v["transit_time"] - self._linear)).sum(axis=1)
        pm.Deterministic("t0", dip.shape.t0 + change[0])
        if self.free_period:
            pm.Deterministic("period", dip.period + change[1])
