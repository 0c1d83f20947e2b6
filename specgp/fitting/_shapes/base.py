"""What the shape of an event or a systematic is."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from specgp.fitting._prepare.data import Data

Parameters = Mapping[str, Any]


class Shape:
    """A function of time within one visit. One formula serves the model and the scans.

    Its parameters are a ``time``, if it has one, and positive numbers. They are scalar tensors, or
    columns of numbers with a row for each trial.
    """

    kind: ClassVar[str]  # the name of its flag
    words: ClassVar[str]  # for a warning
    #: Whether it is a factor on the light, as an instrument's is; if not, it adds light.
    instrumental: ClassVar[bool] = False
    in_transit: ClassVar[bool] = False  # whether it needs the planet on the star's disc
    brightens: ClassVar[bool] = False  # whether its mean amplitude must be positive

    def __init__(self, data: Data, visit: int, duration: float) -> None:
        self.visit, self.duration, self.cadence = visit, duration, data.cadence
        self.times = data.time[data.visit == visit]

    def __call__(self, time: NDArray, p: Parameters, xp: Any = np) -> Any:
        """Its values, which are zero in other visits. ``xp`` is NumPy, or PyTensor's tensors."""
        first, last = self.times[0], self.times[-1]
        inside = (time > first - self.cadence / 2) & (time < last + self.cadence / 2)
        return self.profile(np.clip(time, first, last), p, xp) * (1.0 * inside)

    def profile(self, time: NDArray, p: Parameters, xp: Any) -> Any:
        """Its values at sorted times of the visit."""
        raise NotImplementedError

    def trials(self, time: NDArray) -> dict[str, NDArray]:
        """The values of each parameter that a scan of these times should try."""
        raise NotImplementedError

    def spreads(self, start: Parameters) -> dict[str, float]:
        """The prior sd about a first guess: of ``time``, and of the others' logarithms."""
        raise NotImplementedError

    def flag(self, p: Parameters) -> str:
        """What to type to have it fitted."""
        return f"--{self.kind} {p['time']:.5f}"


def spacing(time: NDArray) -> float:
    """The usual step between sorted times."""
    return float(np.median(np.diff(np.unique(time))))


def ladder(least: float, most: float) -> NDArray:
    """Time scales close enough that one of them matches any between."""
    return least * 1.7 ** np.arange(max(np.log(most / least) / np.log(1.7), 0) + 0.5)
