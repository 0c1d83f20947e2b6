"""The planet crosses a starspot."""

from __future__ import annotations

from typing import Any

from numpy.typing import NDArray

from specgp.fitting._shapes.base import Parameters, Shape, ladder, spacing


class Spot(Shape):
    """A Gaussian whose sd is ``width``, times the share of the planet that is on the disc."""

    kind, words, in_transit = "spot", "a bump in transit", True

    def profile(self, time: NDArray, p: Parameters, xp: Any) -> Any:
        return xp.exp(-0.5 * ((time - p["time"]) / p["width"]) ** 2)

    def trials(self, time: NDArray) -> dict[str, NDArray]:
        narrowest = max(0.8 * spacing(time), 0.015 * self.duration)
        return {"time": time, "width": ladder(narrowest, 0.12 * self.duration)}

    def spreads(self, start: Parameters) -> dict[str, float]:
        return {"time": start["width"], "width": 0.4}
