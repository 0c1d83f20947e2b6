"""Numbers in, numbers out; tensors in, tensors out."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from importlib import import_module
from itertools import repeat
from typing import Any

import numpy as np

from specgp._core.binding import Routine, run

#: A NumPy array or a PyTensor variable.
Value = Any


def is_symbolic(*values: Any) -> bool:
    """Whether any value is a PyTensor variable. It never imports PyTensor."""
    graph = sys.modules.get("pytensor.graph.basic")
    return graph is not None and any(map(isinstance, values, repeat(graph.Variable)))


def namespace(*values: Any) -> Any:
    """``pytensor.tensor`` if any value is symbolic, and ``numpy`` otherwise."""
    return import_module("pytensor.tensor") if is_symbolic(*values) else np


def call(routine: Routine, *inputs: Value) -> Sequence[Value]:
    """Run a routine of the core now, or add it to the graph if any input is symbolic."""
    if is_symbolic(*inputs):
        return import_module("specgp._ops").apply(routine, *inputs)
    return run(routine, *inputs)


def checked(value: Value, condition: Value, message: str) -> Value:
    """The value, after a ValueError now, or when the graph runs, if the condition is false."""
    if is_symbolic(condition):
        return import_module("pytensor.raise_op").CheckAndRaise(ValueError, message)(
            value, condition
        )
    if not condition:
        raise ValueError(message)
    return value


def reshape(x: Value, *shape: Value) -> Value:
    """Reshape, also when only the shape is symbolic."""
    return namespace(x, *shape).reshape(x, shape)


def join(parts: Sequence[Value], axis: int = 0) -> Value:
    """Concatenate numbers and tensors."""
    return parts[0] if len(parts) == 1 else namespace(*parts).concatenate(parts, axis=axis)


def known_shape(value: Value) -> tuple[int | None, ...]:
    """The shape, with None for a length that is known only at run time."""
    return value.type.shape if is_symbolic(value) else np.shape(value)
