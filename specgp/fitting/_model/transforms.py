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


class Straight(Transform):
    """Maps the real line to ln x, so that (x / ``usual``) ** ``power`` is linear in it from ½ up.

    Shared noise trades linearly against the depth, and t0 against the duration where only one end
    of a transit is seen. A logarithm would bend those ridges.
    """

    name = "straight"
    ndim_supp = 0
    _length = 5.0

    def __init__(self, *, usual: float = 1.0, power: int = 1) -> None:
        self._origin, self._power = np.log(usual), power

    def forward(self, value: Any, *_: Any) -> Any:
        x = self._length * pt.exp(self._power * (value - self._origin))
        return x + pt.log(-pt.expm1(-x))

    def backward(self, value: Any, *_: Any) -> Any:
        return self._origin + pt.log(pt.softplus(value) / self._length) / self._power

    def log_jac_det(self, value: Any, *_: Any) -> Any:
        return -pt.log(self._power * pt.softplus(value)) - pt.softplus(-value)
