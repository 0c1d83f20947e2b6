"""Transforms to the real line that are straight where it matters, for NUTS."""

from __future__ import annotations

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from specgp._backend import namespace


class SoftWalls(Transform):
    """Maps the real line to (0, 1), linearly but for the last few percent at each end.

    A logit would bend the correlations of b, and give b ≈ 0 a long tail that NUTS is slow to leave.
    """

    name = "walls"
    ndim_supp = 0
    _length = 25.0

    def forward(self, value: Any, *_: Any) -> Any:
        xp, x = namespace(value), self._length * value
        return xp.log(xp.expm1(x)) - xp.log1p(-xp.exp(x - self._length))

    def backward(self, value: Any, *_: Any) -> Any:
        return (pt.softplus(value) - pt.softplus(value - self._length)) / self._length

    def log_jac_det(self, value: Any, *_: Any) -> Any:
        constant = np.log(-np.expm1(-self._length) / self._length)
        return constant - pt.softplus(-value) - pt.softplus(value - self._length)


class SoftFloor(Transform):
    """Maps the real line to positive numbers, linearly from about a half upwards.

    Shared noise trades linearly against the depth, and a logarithm would bend that ridge.
    """

    name = "floor"
    ndim_supp = 0
    _length = 5.0

    def forward(self, value: Any, *_: Any) -> Any:
        xp, x = namespace(value), self._length * value
        return x + xp.log(-xp.expm1(-x))

    def backward(self, value: Any, *_: Any) -> Any:
        return pt.softplus(value) / self._length

    def log_jac_det(self, value: Any, *_: Any) -> Any:
        return -np.log(self._length) - pt.softplus(-value)
