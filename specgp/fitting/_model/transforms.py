"""Transforms to the real line that are straight where it matters, for NUTS."""

from __future__ import annotations

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform


class SoftWalls(Transform):
    """Maps the real line to (0, 1), linearly but for the last few percent at each end.

    A logit would bend the correlations of b, and give b ≈ 0 a long tail that NUTS is slow to leave.
    """

    name = "walls"
    ndim_supp = 0
    _length = 25.0

    def forward(self, value: Any, *_: Any) -> Any:
        x = self._length * value
        return pt.log(pt.expm1(x)) - pt.log1p(-pt.exp(x - self._length))

    def backward(self, value: Any, *_: Any) -> Any:
        return (pt.softplus(value) - pt.softplus(value - self._length)) / self._length

    def log_jac_det(self, value: Any, *_: Any) -> Any:
        constant = np.log(-np.expm1(-self._length) / self._length)
        return constant - pt.softplus(-value) - pt.softplus(value - self._length)


class LinearDepth(Transform):
    """Maps the real line to ln(ror / guess), so that depths above half the guess are linear in it.

    Shared noise trades linearly against the depth, and a logarithm would bend that ridge.
    """

    name = "depth"
    ndim_supp = 0
    _length = 5.0

    def forward(self, value: Any, *_: Any) -> Any:
        x = self._length * pt.exp(2 * value)
        return x + pt.log(-pt.expm1(-x))

    def backward(self, value: Any, *_: Any) -> Any:
        return pt.log(pt.softplus(value) / self._length) / 2

    def log_jac_det(self, value: Any, *_: Any) -> Any:
        return -pt.log(2 * pt.softplus(value)) - pt.softplus(-value)
