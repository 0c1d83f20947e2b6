"""An event or a systematic: a shape in time, times an amplitude in each band."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray
from scipy.linalg import orth

from specgp.fitting._model.bandwise import Bandwise
from specgp.fitting._model.orbit import Orbit
from specgp.fitting._model.parts import Part, Share, Tensor, Variables, log_normal, normal
from specgp.fitting._model.transforms import Straight
from specgp.fitting._prepare.events import Sighting
from specgp.fitting._prepare.setup import Setup


class Event(Part):
    """It defines the shape's parameters, as in ``spot1_time``, and ``spot1_amplitude``.

    The amplitude is the largest change that it makes to a band's normalised flux. What is sampled
    is rather its size over all times, less what a baseline could mimic: the data measure that
    whatever the shape.
    """

    def __init__(self, setup: Setup, orbit: Orbit, start: Sighting) -> None:
        self._setup, self._orbit, self._start = setup, orbit, start
        self.name, self.shape, data = start.name, start.shape, setup.data
        self._baseline = orth(
            (data.trends * (data.visit == start.shape.visit)[:, None])[setup.cells.rows]
        )
        self._size = self._size_of(start.values(setup.time, setup.dip))
        self._unit = np.hypot(start.amplitude, 2 * start.error) or np.median(data.scatter)
        scatter = f"{self.name}_scatter"
        self.bandwise = (Bandwise(self.name, data.colour, 0.7, 0.1, scatter, self._unit),)
        self.derived = {f"{self.name}_amplitude": f"{self.name}_weight_raw"}

    def define(self, model: pm.Model) -> None:
        v, name, start = model.named_vars, self.name, self._start
        for key, sd in self.shape.spreads(start.parameters).items():
            if key != "time":
                log_normal(model, f"{name}_{key}", start.parameters[key], sd)
            elif f"{name}_time" not in v:
                shift = sd * normal(model, f"{name}_time_raw", 0, 1)
                pm.Deterministic(f"{name}_time", start.parameters[key] + shift)
        if self.shape.brightens:  # a dark flare would mimic a part of the transit
            mean = self._unit * pt.exp(pm.Normal(f"{name}_mean_raw", default_transform=Straight()))
        else:
            mean = start.amplitude + 3 * self._unit * pm.Normal(f"{name}_mean_raw")
        weight = mean + self.bandwise[0].define(model)
        pm.Deterministic(f"{name}_weight_raw", weight, dims="band")
        pm.Deterministic(f"{name}_amplitude", weight * self._column(v, pt).max(), dims="band")

    def share(self, v: Variables, integrated: Collection[str]) -> Share:
        column, (scatter,) = self._column(v, pt), self.bandwise
        columns = (scatter.columns(v, column, free=True),) if scatter.raw in v else ()
        effect = self._effect(v, column)
        if self.shape.instrumental:
            return Share(trend=effect, columns=columns)
        return Share(offset=effect, columns=columns)

    def in_baseline(self, values: Variables, light: NDArray) -> NDArray:
        """Its part of the mean over the light, given the values of the variables."""
        effect = self._effect(values, self._column(values, np))
        return effect if self.shape.instrumental else effect / light

    def sighting(self, values: Variables) -> Sighting:
        """Its shape, given the values of the variables."""
        return self._start._replace(parameters=self._parameters(values))

    def _parameters(self, v: Variables) -> dict[str, Any]:
        return {key: v[f"{self.name}_{key}"] for key in self._start.parameters}

    def _column(self, v: Variables, xp: Any) -> Tensor:
        values = self.shape(self._setup.time, self._parameters(v), xp)
        if self.shape.in_transit:
            values = values * self._orbit.covered(v, self._setup.time)
        return (values * (self._size / self._size_of(values)))[:, None]

    def _effect(self, v: Variables, column: Tensor) -> Tensor:
        return self._setup.cells.combine(column, v[f"{self.name}_weight_raw"][:, None])

    def _size_of(self, values: Tensor) -> Tensor:
        """The floor serves a shape that has left the data."""
        mimicked = (self._baseline * values[:, None]).sum(axis=0)
        return ((values**2).sum() - (mimicked**2).sum() + 0.01) ** 0.5
