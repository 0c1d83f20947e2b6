"""A detector settles, at the start of a visit or of each of Hubble's orbits."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from specgp.fitting._shapes.base import Parameters, Shape, ladder, spacing

ORBIT_GAP = 20 / 1440  # days: longer than a buffer dump, and shorter than an occultation


class VisitRamp(Shape):
    """exp(−time since the visit's first point / ``tau``)."""

    kind, words, instrumental = "ramp", "a ramp", True

    def profile(self, time: NDArray, p: Parameters, xp: Any) -> Any:
        return xp.exp((self.times[0] - time) / p["tau"])

    def trials(self, time: NDArray) -> dict[str, NDArray]:
        reaches = time[0] - self.times[0] < 2 * spacing(time)
        return {"tau": ladder(1.5 * spacing(time), np.ptp(time) / 6)[: None if reaches else 0]}

    def spreads(self, start: Parameters) -> dict[str, float]:
        return {"tau": 0.6}

    def flag(self, p: Parameters) -> str:
        return "--ramp visit"


class OrbitRamp(Shape):
    """exp(−time since the orbit's first point / ``tau``), times ``first`` in the first orbit."""

    kind, words, instrumental = "ramp", "a ramp in each orbit", True

    @property
    def starts(self) -> NDArray:
        """Of the orbits."""
        return self.times[np.r_[True, np.diff(self.times) > max(ORBIT_GAP, 3 * self.cadence)]]

    def profile(self, time: NDArray, p: Parameters, xp: Any) -> Any:
        orbit = np.searchsorted(self.starts, time + self.cadence / 2) - 1
        ramp = xp.exp((self.starts[orbit] - time) / p["tau"])
        return ramp * (1 + (p["first"] - 1) * (1.0 * (orbit == 0)))

    def trials(self, time: NDArray) -> dict[str, NDArray]:
        tau = ladder(max(self.cadence, 2 / 1440), 20 / 1440)
        return {"tau": tau[: None if self.starts.size > 1 else 0], "first": np.ones(1)}

    def spreads(self, start: Parameters) -> dict[str, float]:
        return {"tau": 0.6, "first": 0.5}

    def flag(self, p: Parameters) -> str:
        return "--ramp orbit"
