"""The transit, with a depth and limb darkening in each band."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from specgp import transit
from specgp.fitting._model.bandwise import Bandwise
from specgp.fitting._model.limb import Coefficient, keep_physical
from specgp.fitting._model.orbit import Orbit
from specgp.fitting._model.parts import Part, Share, Tensor, Variables, follows
from specgp.fitting._prepare.setup import Setup

_STEP = 0.02  # of the differences: relative for the depth, and absolute for u1 and u2


class Transit(Part):
    """It defines ``ror_band``, ``depth_band``, their means, ``u1`` and ``u2``."""

    def __init__(self, setup: Setup, orbit: Orbit) -> None:
        self._setup, self._orbit = setup, orbit
        self._depth = Bandwise(
            "depth", setup.data.colour, 0.3, 0.02, "depth_scatter", setup.guess.ror**2
        )
        self._limb = [Coefficient(setup, name) for name in ("u1", "u2")]
        self.bandwise = (self._depth, *(x.bandwise for x in self._limb))
        self.derived = {"ror": "ror_band", "depth_band": "ror_band", "depth": "depth_band"}

    def define(self, model: pm.Model) -> None:
        v = model.named_vars
        if "ror_band" in v:
            depth = v["ror_band"] ** 2 * np.ones(len(self._setup.data.names))
        else:
            depth = self._orbit.radius(v) ** 2 + self._depth.define(model)
            ror = pm.Deterministic("ror_band", depth / pt.sqrt(abs(depth)), dims="band")
            depth = ror * abs(ror)  # so that it follows a `pm.do` of ror_band
        pm.Deterministic("ror", v["ror_band"].mean())
        pm.Deterministic("depth", pm.Deterministic("depth_band", depth, dims="band").mean())
        if all([x.define(model, self._orbit.stretch(v)) for x in self._limb]):  # noqa: C419
            keep_physical(v)
        self._orbit.constrain(v)

    def share(self, v: Variables, integrated: Collection[str]) -> Share:
        setup, bands = self._setup, np.ones(len(self._setup.data.names))
        each = pt.stack([v["depth_band"], v["u1"] * bands, v["u2"] * bands], axis=1)
        # The light at the mean of those three, and at a step in each.
        centre = each.mean(axis=0)
        steps = _STEP * pt.stack([centre[0], 1.0, 1.0])
        exposure = None if setup.exposure is None else setup.exposure.mean()
        nearby = self._light(v, centre + np.eye(4, 3, -1) * steps, texp=exposure)
        slopes = (nearby[:, 1:] - nearby[:, :1]) / steps

        columns = []
        if follows(v, "ror_band", self._depth.raw):
            columns.append(self._depth.columns(v, slopes[:, :1], free=True))
        for i, coefficient in enumerate(self._limb, start=1):
            columns += coefficient.columns(v, slopes[:, i : i + 1])
        if all(x.raw in integrated for x in self.bandwise):
            light = setup.cells.combine(
                pt.concatenate([nearby[:, :1], slopes], axis=1),
                pt.concatenate([bands[:, None], each - centre], axis=1),
            )
        else:
            exposure = None if setup.exposure is None else setup.exposure[None]
            light = self._light(v, each, texp=exposure, band=setup.cells.band)
        return Share(light=light, columns=tuple(columns))

    def _light(self, v: Variables, each: Tensor, band: Any = None, **options: Any) -> Tensor:
        """For rows of depth, u1 and u2. A depth near or below zero scales a small planet's dip."""
        area = pt.maximum(each[:, 0], 1e-3 * self._setup.guess.ror**2)
        shape = dict(ror=pt.sqrt(area), u1=each[:, 1], u2=each[:, 2], **self._orbit.elements(v))
        time = self._orbit.time(v, self._setup.time)
        dip = transit.limb_darkened(time, band=band, **shape, **options) - 1
        return 1 + dip * (each[:, 0] / area)[slice(None) if band is None else band]
