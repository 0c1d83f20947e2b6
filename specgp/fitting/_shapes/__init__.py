"""The shapes of events and systematics: a file for each. `_model.event` makes a part of any."""

from __future__ import annotations

from specgp.fitting._shapes.base import Shape
from specgp.fitting._shapes.flare import Flare
from specgp.fitting._shapes.ramp import OrbitRamp, VisitRamp
from specgp.fitting._shapes.spot import Spot
from specgp.fitting._shapes.step import Step

#: By the value of the option ``ramp``.
RAMPS: dict[str, type[Shape]] = {"visit": VisitRamp, "orbit": OrbitRamp}
#: Each has an option, named by its ``kind``, that lists times.
TIMED: tuple[type[Shape], ...] = (Step, Flare, Spot)
