"""A jump in the flux, as when a mirror's segment tilts."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from specgp.fitting._shapes.base import Parameters, Shape


class Step(Shape):
    """0 before ``time``, and 1 after it.

    Each point stands for the span from half way to the last to half way to the next, and takes the
    step's mean over that. So the likelihood has a slope by ``time``, also in a gap.
    """

    kind, words, instrumental = "step", "a step", True

    def profile(self, time: NDArray, p: Parameters, xp: Any) -> Any:
        distinct, index = np.unique(time, return_inverse=True)
        edges = np.r_[distinct[0] - self.cadence / 2, _middles(distinct), distinct[-1]]
        edges[-1] += self.cadence / 2
        after = (edges[index + 1] - p["time"]) / np.diff(edges)[index]
        return xp.minimum(xp.maximum(after, 0.0), 1.0)

    def trials(self, time: NDArray) -> dict[str, NDArray]:
        return {"time": _middles(time)[1:-1]}  # one point alone is an outlier

    def spreads(self, start: Parameters) -> dict[str, float]:
        return {"time": max(2 * self.cadence, 0.02 * self.duration)}


def _middles(time: NDArray) -> NDArray:
    return time[:-1] + np.diff(time) / 2
