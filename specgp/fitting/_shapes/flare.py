"""A stellar flare."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from specgp.fitting._shapes.base import Parameters, Shape, ladder, spacing

SLOWER = 6.0  # the tail's time scale over the first decay's


class Flare(Shape):
    """An exponential rise to about ``time``, a ``decay``, and a slower ``tail`` of fitted size.

    ``rise`` is in units of ``decay``, and is never steeper than an exposure can show.
    """

    kind, words = "flare", "a flare"
    brightens = True

    def profile(self, time: NDArray, p: Parameters, xp: Any) -> Any:
        since = time - p["time"]

        def growth(x: Any) -> Any:
            return xp.exp(xp.minimum(x, 100.0))

        before = growth(-since / (p["rise"] * p["decay"] + self.cadence / 5))
        fast, slow = (1 / (before + growth(since / (x * p["decay"]))) for x in (1.0, SLOWER))
        return fast + p["tail"] * slow

    def trials(self, time: NDArray) -> dict[str, NDArray]:
        decay = ladder(1.2 * spacing(time), 0.25 * self.duration)
        # About the mean flare of Davenport et al. (2014).
        return {"time": time, "decay": decay, "rise": np.array([0.2]), "tail": np.array([0.4])}

    def spreads(self, start: Parameters) -> dict[str, float]:
        return {
            "time": max(start["decay"] / 2, self.cadence),
            "decay": 0.6,
            "rise": 0.7,
            "tail": 0.7,
        }
