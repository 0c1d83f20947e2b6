"""The shape of a dip: a central transit, whose ingress and limb darkening span most others."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from specgp import transit

INGRESS, LIMB = 0.125, 0.3  # on the grid
NODES = np.linspace(-0.5, 0.5, 201)  # in durations from the middle


@lru_cache(maxsize=16)
def profile(ingress: float = INGRESS, limb: float = LIMB) -> NDArray:
    """The dip at the nodes: 0 at the ends, and 1 in the middle."""
    orbit = {"period": 1e3, "t0": 0.0, "duration": 1.0, "b": 0.0}
    flux = transit.limb_darkened(NODES[1:-1], ror=ingress / (1 - ingress), u1=limb, u2=0.0, **orbit)
    dip = np.pad(1 - flux[:, 0], 1) / (1 - flux.min())
    dip.flags.writeable = False
    return dip
