"""The correlated noise that each band has for itself."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from specgp import terms
from specgp.fitting._model.parts import (
    Columns,
    Part,
    Process,
    Share,
    Tensor,
    Variables,
    follows,
    log_normal,
    normal,
)
from specgp.fitting._model.white import noise_scale
from specgp.fitting._prepare.setup import Setup

COSINES = 8  # over one visit; several share up to twice as many


class RedNoise(Part):
    """It defines ``red_sigma``, ``red_tau`` and ``red_Q``.

    Over the white variance, a band's red variance is a floor that all have, plus an excess of its
    own; the floor's share is fitted. On a grid the excess enters by its slowest cosines, which
    are what bears on a depth, and so the cost stays linear in the bands. ``exact`` forgoes that.
    """

    def __init__(self, setup: Setup, *, exact: bool = False) -> None:
        self._exact = exact or setup.cells.band is not None
        self._setup, data = setup, setup.data
        spans = data.spans + data.cadence
        counts = np.round(COSINES * min(spans.size, 2) * spans / spans.sum()).astype(int)
        visit, wave = np.nonzero(np.arange(counts.max()) < counts[:, None])
        self._span, self._omega = spans[visit], np.pi * (wave + 1) / spans[visit]
        since = (
            data.time[:, None] - data.time[np.searchsorted(data.visit, visit)] + data.cadence / 2
        )
        self._cosines = np.cos(self._omega * since) * (data.visit[:, None] == visit)

    def define(self, model: pm.Model) -> None:
        log_normal(model, "red_tau", self._setup.guess.duration / 4, 1.0)
        log_normal(model, "red_Q", 0.3, 0.6)
        if "red_sigma" in model.named_vars:
            return
        normal(model, "red_ratio_raw", np.log(0.3), 1.5)
        normal(model, "red_floor_raw", 0, 1)
        normal(model, "red_raw", 0, 1, "band")
        ratio = pt.sqrt(sum(self._variances(model.named_vars)))
        pm.Deterministic(
            "red_sigma", ratio * noise_scale(self._setup, model.named_vars), dims="band"
        )

    def share(self, v: Variables, integrated: Collection[str]) -> Share:
        # The area under the correlation is tau. At small Q, this is a damped random walk.
        kernel = dict(sigma=1.0, w0=1 / (v["red_tau"] * v["red_Q"]), Q=v["red_Q"])
        scale = noise_scale(self._setup, v)
        if self._exact or not follows(v, "red_sigma", "red_raw"):
            return Share(processes=(Process(terms.SHOTerm, kernel, beta=v["red_sigma"] / scale),))
        floor, excess = self._variances(v)
        frequency = (self._omega * v["red_tau"]) ** 2
        power = 4 * v["red_tau"] / self._span / ((1 - frequency * v["red_Q"] ** 2) ** 2 + frequency)
        widths = (scale * pt.sqrt(excess))[:, None] * pt.sqrt(power)
        return Share(
            columns=(Columns(None, self._cosines, widths),) * bool(self._omega.size),
            processes=(Process(terms.SHOTerm, kernel, beta=pt.sqrt(floor)),),
        )

    @staticmethod
    def _variances(v: Variables) -> tuple[Tensor, Tensor]:
        typical, floor = pt.exp(2 * v["red_ratio_raw"]), pt.sigmoid(v["red_floor_raw"])
        return typical * floor, typical * (1 - floor) * pt.exp(1.5 * v["red_raw"])
