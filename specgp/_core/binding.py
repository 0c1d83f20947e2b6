"""The one way from NumPy into the compiled core."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import cython_blas, cython_lapack

try:
    native = import_module("specgp._core._native")
except ModuleNotFoundError as error:
    raise ImportError(
        "The compiled core of specgp is not built. In the checkout, run: pip install -e . "
        "(it needs GCC or Clang). If specgp is installed already, this checkout is hiding it: "
        "run Python from another folder."
    ) from error

#: Bytes that one call may use: half of the machine's memory.
MEMORY_LIMIT = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2


def configure(memory_limit: float = MEMORY_LIMIT) -> None:
    """Hand the core its linear algebra and its memory limit."""
    native.configure(
        cython_blas.__pyx_capi__["dgemm"], cython_lapack.__pyx_capi__["dsygvd"], memory_limit
    )


configure()

#: The length of an output axis: a number, or a sum of (multiple, input, axis of that input).
Length = int | tuple[tuple[int, int, int], ...]


def axis(argument: int, index: int) -> Length:
    """The length of one axis of one input."""
    return ((1, argument, index),)


def like(argument: int, ndim: int) -> tuple[Length, ...]:
    """The shape of one input."""
    return tuple(axis(argument, index) for index in range(ndim))


class Routine(NamedTuple):
    """A compiled routine with its integer options: all that any back end needs to call it."""

    name: str
    config: tuple[int, ...]
    outputs: tuple[tuple[Length, ...], ...]

    def shapes(self, inputs: Sequence[Sequence[Any]]) -> list[tuple[Any, ...]]:
        """The shapes of the outputs, from those of the inputs (numbers or tensors)."""
        return [
            tuple(
                n if isinstance(n, int) else sum(k * inputs[i][j] for k, i, j in n) for n in output
            )
            for output in self.outputs
        ]


class _CodedError(Exception):
    """Raised with a number, which Numba can do. PyTensor 2 raises it again with its text."""

    describe: Callable[[Any], str]

    def __str__(self) -> str:
        return self.args[0] if isinstance(self.args[0], str) else self.describe(self.args[0])


class RefusedError(_CodedError, ValueError):
    """The core would not read its arguments. The argument is a ``specgp_status``."""

    @staticmethod
    def describe(status: int) -> str:
        return {
            1: "The shapes of t, the data, the errors, the mean and the per-band parameters do "
            "not agree. Arrays are (N, M), time first; after pm.set_data, all must match.",
            2: "band must hold whole numbers from 0 to M - 1, where M is the number of bands.",
        }.get(status, "The compiled core does not match the Python code: reinstall specgp.")


class TooLargeError(_CodedError, MemoryError):
    """A call needs too much memory. The argument is the number of bytes."""

    @staticmethod
    def describe(size: float) -> str:
        return (
            f"This model needs at least {size / 1e9:.3g} GB, and one call may use "
            f"{MEMORY_LIMIT / 1e9:.3g} GB. A full R takes memory in proportion to N M². Use alpha "
            "with a few columns instead, or bin the bands. The likelihood of one full R is also "
            "cheap if no cell is missing and the errors are constant in each band."
        )


def run(routine: Routine, *inputs: ArrayLike) -> tuple[NDArray[np.float64], ...]:
    """Call a routine with the GIL released, and return its outputs."""
    given = (np.asarray(x, np.float64, order="C") for x in inputs)
    arrays = tuple(x if x.flags.aligned else x.copy() for x in given)
    shapes = routine.shapes([x.shape for x in arrays])
    try:
        outputs = tuple(np.empty(shape) for shape in shapes)
    except MemoryError:
        raise TooLargeError(8 * sum(np.prod(shape, dtype=float) for shape in shapes)) from None
    run_into(routine, arrays, outputs)
    return outputs


def run_into(routine: Routine, inputs: tuple[NDArray, ...], outputs: tuple[NDArray, ...]) -> None:
    """Call a routine on C-contiguous float64 arrays, with outputs of the shapes it states."""
    status = native.call(native.find(routine.name), routine.config, inputs, outputs)
    if status:
        raise RefusedError(status) if status > 0 else TooLargeError(-status)
