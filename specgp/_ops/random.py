"""Random numbers as tensors."""

from __future__ import annotations

from typing import Any

import numpy as np
import pytensor
from pytensor.graph.basic import Variable
from pytensor.tensor.random.basic import GammaRV, NormalRV

from specgp._ops.base import Tensor


class Stream:
    """The methods of NumPy's Generator that draws need. ``state`` is the generator after them."""

    def __init__(self, rng: Any) -> None:
        symbolic = isinstance(rng, Variable)
        self.state = rng if symbolic else pytensor.shared(np.random.default_rng(rng).spawn(1)[0])

    def standard_normal(self, size: Any) -> Tensor:
        self.state, draws = NormalRV().make_node(self.state, size, *np.array([0.0, 1.0])).outputs
        return draws

    def standard_gamma(self, shape: Tensor) -> Tensor:
        self.state, draws = GammaRV().make_node(self.state, None, shape, np.float64(1)).outputs
        return draws
