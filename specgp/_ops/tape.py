"""A fixed list of steps on arrays that are allocated once.

A run of small elementwise steps is one call to the core. Large ones go to NumPy.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from specgp._core.binding import run_into
from specgp._core.routines import ELEMENTWISE, RUN_PROGRAM

SMALL = 2048  # elements; beyond this, NumPy's vector loops repay the cost of calling it
_NOT_UFUNCS: dict[str, Callable[..., Any]] = {
    "expit": expit,
    "softplus": partial(np.logaddexp, 0.0),
    "where": lambda condition, x, y, out: np.copyto(out, np.where(condition, x, y)),
}


class Tape:
    """Records steps on float64 arrays, up to ``capacity`` small ones in all, and replays them."""

    def __init__(self, capacity: int) -> None:
        self._workspace, self._used = np.zeros(capacity), 0
        self._steps: list[Callable[[], Any]] = []
        self._constants: dict[int, NDArray] = {}
        self._pending: list[list[int]] = []

    def allocate(self, shape: tuple[int, ...]) -> NDArray:
        """A new contiguous array."""
        size = prod(shape)
        if size > SMALL or self._used + size > self._workspace.size:
            return np.zeros(shape)
        self._used += size
        return self._workspace[self._used - size : self._used].reshape(shape)

    def constant(self, value: Any) -> NDArray:
        """A new array that holds this value."""
        array = self.allocate(np.shape(value))
        array[...] = value
        self._constants[id(array)] = array
        return array

    def always(self, array: NDArray, value: float) -> bool:
        """Whether the array is a constant that holds only this value."""
        return id(array) in self._constants and bool((array == value).all())

    def call(self, function: Callable[..., Any], *args: Any, **options: Any) -> None:
        """Record any call."""
        self._flush()
        self._steps.append(partial(function, *args, **options))

    def apply(self, name: str, out: NDArray, *inputs: NDArray) -> None:
        """Record ``out[...] = name(*inputs)``, for a name in ``ELEMENTWISE``."""
        if self._in_core(out, *inputs):
            self._instruct(name, out, *inputs)
        else:
            self.call(_NOT_UFUNCS.get(name) or getattr(np, name), *inputs, out=out)

    def copy(self, out: NDArray, x: NDArray) -> None:
        """Record ``out[...] = x``."""
        self.apply("positive", out, x)

    def reduce(self, name: str, out: NDArray, x: NDArray, axes: tuple[int, ...]) -> None:
        """Record ``out[...] = name.reduce(x, axes)``."""
        ufunc = getattr(np, name)
        if self._in_core(out, x):
            self.copy(out, self.constant(ufunc.identity))
            self._instruct(name, np.expand_dims(out, axes), np.expand_dims(out, axes), x)
        else:
            self.call(ufunc.reduce, x, axis=axes, out=out)

    def finish(self) -> list[Callable[[], Any]]:
        """The steps, to be called in order."""
        self._flush()
        return self._steps

    def _in_core(self, *arrays: NDArray) -> bool:
        return all(x.base is self._workspace and x.ndim <= 2 and x.size for x in arrays)

    def _instruct(self, name: str, *operands: NDArray) -> None:
        shape = np.broadcast_shapes((1, 1), *(x.shape for x in operands))
        words = [ELEMENTWISE.index(name), *shape]
        for x in (*operands, *operands[:1] * (4 - len(operands))):
            offset = x.ctypes.data - self._workspace.ctypes.data
            words += [n // x.itemsize for n in (offset, *np.broadcast_to(x, shape).strides)]
        self._pending.append(words)

    def _flush(self) -> None:
        if self._pending:
            program, self._pending = np.array(self._pending, dtype=float), []
            self._steps.append(partial(run_into, RUN_PROGRAM, (program,), (self._workspace,)))
