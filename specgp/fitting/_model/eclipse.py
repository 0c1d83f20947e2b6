"""The eclipse, with a depth of either sign in each band."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from specgp import transit
from specgp.fitting._model.bandwise import Bandwise
from specgp.fitting._model.orbit import Orbit
from specgp.fitting._model.parts import Part, Share, Tensor, Variables, log_normal
from specgp.fitting._prepare.dip import distance_ratio, eclipse_phase
from specgp.fitting._prepare.guess import phase
from specgp.fitting._prepare.setup import Setup


class EclipsedOrbit(Orbit):
    """It defines ``ror`` too, of which an eclipse says little. All still describe the transit."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        # Priors that were centred on the best dip in the noise would favour a positive depth.
        guess, options = setup.guess, setup.options
        if (t0 := options.expected("t0")) is not None:
            guess = guess._replace(t0=guess.t0 - phase(guess.t0, t0, options.period))
        self._guess = guess._replace(duration=options.expected("duration") or guess.duration)

    def radius(self, v: Variables) -> Tensor:
        return v["ror"]

    def stretch(self, v: Variables) -> Tensor:
        return 1.0

    def _define_radius(self, model: pm.Model) -> None:
        log_normal(model, "ror", self._guess.ror, 0.4)

    def _widest_impact(self, ror: Tensor) -> Tensor:
        """A grazing eclipse can have any depth, so only a prior on b allows one."""
        if "b" in self._options.priors:
            return 1 + ror
        return pt.minimum(1 + ror, abs(1 - ror) / distance_ratio(self._options))


class Eclipse(Part):
    """It defines ``depth_band``, its mean, and ``eclipse_time``."""

    def __init__(self, setup: Setup, orbit: Orbit) -> None:
        self._setup, self._orbit, dip = setup, orbit, setup.dip
        self._start = dip.scale * dip.shape.ror**2
        information = (~np.isnan(setup.data.flux) / setup.noise.total**2).sum()
        self._unit = np.linalg.norm([self._start, setup.noise.slow, 4 * information**-0.5])
        self.bandwise = (
            Bandwise("depth", setup.data.colour, 1.0, 0.1, "depth_scatter", self._unit),
        )
        self.derived = {"depth_band": "depth_mean_raw", "depth": "depth_band", "eclipse_time": "t0"}

    def define(self, model: pm.Model) -> None:
        v = model.named_vars
        mean = self._start + 10 * self._unit * pm.Normal("depth_mean_raw")
        depth = pm.Deterministic("depth_band", mean + self.bandwise[0].define(model), dims="band")
        pm.Deterministic("depth", depth.mean())
        delay = eclipse_phase(self._setup.options) * self._orbit.period(v)
        pm.Deterministic("eclipse_time", v["t0"] + delay)
        self._orbit.constrain(v)

    def share(self, v: Variables, integrated: Collection[str]) -> Share:
        setup, (scatter,) = self._setup, self.bandwise
        exposure = setup.exposure
        seen = self._light(v, 1.0, texp=None if exposure is None else exposure.mean()) - 1
        if exposure is None or not np.ptp(exposure):
            light = 1 + setup.cells.combine(seen, v["depth_band"][:, None])
        else:
            light = self._light(v, v["depth_band"], texp=exposure[None], band=setup.cells.band)
        columns = (scatter.columns(v, seen, free=True),) if scatter.raw in v else ()
        return Share(light=light, columns=columns)

    def _light(self, v: Variables, depth: Tensor, **options: Any) -> Tensor:
        orbit = self._orbit.elements(v)
        return transit.eclipse(self._setup.time, ror=v["ror"], depth=depth, **orbit, **options)
