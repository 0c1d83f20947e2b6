"""The noise that the bands share: one slow process, and a few modes of white noise."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray

from specgp import terms
from specgp.fitting._model.bandwise import Bandwise
from specgp.fitting._model.parts import Part, Process, Share, Tensor, Variables, log_normal, normal
from specgp.fitting._prepare.setup import Setup


def _noisiness(setup: Setup) -> NDArray:
    return setup.noise.own / np.median(setup.noise.own)


def _pattern(setup: Setup, name: str, start: Any = None) -> Bandwise:
    """A noisy band, such as a bad channel, may lie further from the curve than a quiet one.

    With more scatter than half its mean, a pattern could turn into its own negative.
    """
    options = dict(spread=_noisiness(setup), most=0.5, start=start)
    return Bandwise(name, setup.data.colour, 0.5, 0.08, f"{name}_scatter", **options)


def _common_pattern(model: pm.Model, pattern: Bandwise, size: float, spread: float) -> Tensor:
    """A log-normal size times a pattern whose mean is 1, which leaves no freedom of sign."""
    departure = pattern.define(model)
    scale = size * pt.exp(normal(model, f"{pattern.name}_scale_raw", 0, spread))
    return scale * (1 + departure - departure.mean())


class SlowNoise(Part):
    """It defines ``slow_alpha``, ``slow_rho`` and ``slow_Q``, or the same for another ``name``."""

    def __init__(self, setup: Setup, name: str = "slow", rho: float | None = None) -> None:
        self._setup, self._name, self._rho = setup, name, rho or setup.guess.duration
        self.bandwise = (_pattern(setup, name),)

    def define(self, model: pm.Model) -> None:
        log_normal(model, f"{self._name}_rho", self._rho, 0.8)
        log_normal(model, f"{self._name}_Q", 0.5, 0.5)
        if f"{self._name}_alpha" not in model.named_vars:
            alpha = _common_pattern(model, self.bandwise[0], self._setup.noise.slow, 1.5)
            pm.Deterministic(f"{self._name}_alpha", alpha, dims="band")

    def share(self, v: Variables, integrated: Collection[str]) -> Share:
        parameters = dict(sigma=1.0, rho=v[f"{self._name}_rho"], Q=v[f"{self._name}_Q"])
        alpha = v[f"{self._name}_alpha"]
        alpha = alpha if alpha.ndim else alpha * np.ones(len(self._setup.data.names))
        return Share(processes=(Process(terms.SHOTerm, parameters, alpha=alpha),))


class FastNoise(Part):
    """It defines ``fast_alpha``, (bands, modes).

    Rotating the modes would leave the noise as it is. So the first holds all that is common to
    the bands, and each later one is at right angles to the guesses of those before it.
    """

    def __init__(self, setup: Setup) -> None:
        self._setup, noise = setup, setup.noise
        self._modes, error = noise.modes, noise.own * np.sqrt(2 / setup.data.time.size)
        self._size = 0.4 * np.median(noise.own) / np.sqrt(noise.own.size)  # too weak to be seen
        starts: list[Any] = [(x, error) for x in self._modes.T] or [None]
        if not self._modes[:, :1].any():
            starts[0] = None
        else:
            self._size = max(self._size, self._modes[:, 0].mean())
            starts[0] = (self._modes[:, 0] / self._size - 1, error / self._size)
        colour = setup.data.colour
        first = _pattern(setup, "fast", starts[0])
        others = [
            Bandwise(
                f"fast{j + 1}",
                colour,
                2.0,
                0.3,
                f"fast{j + 1}_scatter",
                x.std(),
                spread=_noisiness(setup),
                start=starts[j],
            )
            for j, x in enumerate(self._modes.T)
            if j
        ]
        self.bandwise = (first, *others)

    def define(self, model: pm.Model) -> None:
        if "fast_alpha" in model.named_vars:
            return
        model.add_coord("mode", range(1, len(self.bandwise) + 1))
        modes = [_common_pattern(model, self.bandwise[0], self._size, 1.0)]
        for j, pattern in enumerate(self.bandwise[1:], start=1):
            earlier = np.column_stack([np.ones(len(self._modes)), self._modes[:, 1:j]])
            axes, mode = np.linalg.qr(earlier)[0], pattern.define(model)
            modes.append(mode - (axes * (axes * mode[:, None]).sum(axis=0)).sum(axis=1))
        pm.Deterministic("fast_alpha", pt.stack(modes, axis=1), dims=("band", "mode"))

    def share(self, v: Variables, integrated: Collection[str]) -> Share:
        data = self._setup.data
        if data.simultaneous:
            return Share(processes=(Process(terms.WhiteTerm, dict(sigma=1.0), v["fast_alpha"]),))
        # Exposures that overlap without sharing a time stamp still share their fast noise.
        overlap = dict(a=1.0, c=3 / data.cadence)
        return Share(processes=(Process(terms.RealTerm, overlap, v["fast_alpha"]),))
