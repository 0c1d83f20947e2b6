"""Random numbers as tensors."""

from __future__ import annotations

from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.graph.basic import Variable
from pytensor.tensor.random.basic import GammaRV, NormalRV

from specgp._ops.base import Tensor


class Stream:
    """The methods of NumPy's Generator that draws need. ``state`` is the generator after them.

    If the graph is later vectorised over any of ``inputs``, each member of the batch gets draws
    of its own.
    """

    def __init__(self, rng: Any, *inputs: Any) -> None:
        symbolic = isinstance(rng, Variable)
        self.state = rng if symbolic else pytensor.shared(np.random.default_rng(rng).spawn(1)[0])
        # An empty sum is zero whatever the input holds, and takes on the input's batch axes.
        empty = [x.ravel()[:0].sum() for x in inputs if isinstance(x, pt.TensorVariable)]
        self._zero = disconnected_grad(sum(empty, pt.zeros((), "float64")))

    def standard_normal(self, size: Any) -> Tensor:
        centre = self._zero + pt.zeros(size, "float64")  # a symbolic size would not be batched
        self.state, draws = NormalRV().make_node(self.state, None, centre, np.float64(1)).outputs
        return draws

    def standard_gamma(self, shape: Tensor) -> Tensor:
        self.state, draws = GammaRV().make_node(self.state, None, shape, self._zero + 1).outputs
        return draws
