"""Each band's own white noise."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from specgp.fitting._model.parts import Part, Share, Tensor, Variables, follows, log_normal
from specgp.fitting._prepare.setup import Setup

_FACTOR = "white_visit_factor"


def noise_scale(setup: Setup, v: Variables) -> Tensor:
    """The GP's ``scale``: the white noise of each band's usual cell."""
    return v["white"] * setup.cells.unit


class WhiteNoise(Part):
    """It defines ``white``, ``jitter`` and, for several visits, ``white_visit_factor``."""

    def __init__(self, setup: Setup) -> None:
        self._setup, data = setup, setup.data
        self._visits = np.eye(data.visit[-1] + 1)[data.visit]  # (N, visits)
        self.derived = {"jitter": "white"}

    def define(self, model: pm.Model) -> None:
        data, cells = self._setup.data, self._setup.cells
        seen, dims = ~np.isnan(data.flux), ("visit_number", "band")
        white = log_normal(model, "white", self._setup.noise.own / cells.unit, 0.5, "band")
        added = white**2 - np.where(seen, data.error**2, np.inf).min(axis=0)
        pm.Deterministic("jitter", pt.sign(added) * pt.sqrt(abs(added)), dims="band")

        if _FACTOR in model.named_vars:
            if model[_FACTOR].ndim not in (0, 2):
                raise ValueError(f"{_FACTOR!r} must be a scalar, or have shape (visits, bands)")
        elif data.visit[-1]:
            model.add_coord("visit_number", range(1, data.visit[-1] + 2))
            # On a grid, the bands share the factor, which keeps the errors a product.
            counts = self._visits.T @ (seen.mean(1, keepdims=True) if cells.band is None else seen)
            log = pm.Normal(f"{_FACTOR}_raw", 0, 0.5, shape=counts.shape)
            factor = pt.exp(log - (counts / counts.sum(axis=0) * log).sum(axis=0))
            pm.Deterministic(_FACTOR, factor * np.ones(seen.shape[1]), dims=dims)

    def share(self, v: Variables, integrated: Collection[str]) -> Share:
        cells = self._setup.cells
        if _FACTOR not in v or not self._setup.data.visit[-1]:
            return Share()
        if v[_FACTOR].ndim == 0:
            return Share(variance=v[_FACTOR] ** 2)
        squares = (v[_FACTOR] ** 2 * np.ones((self._visits.shape[1], cells.grid_shape[1]))).T
        common = cells.band is None and follows(v, _FACTOR, f"{_FACTOR}_raw")
        return Share(
            variance=cells.combine(self._visits[cells.rows], squares[:1] if common else squares)
        )
