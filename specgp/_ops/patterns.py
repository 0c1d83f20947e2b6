"""What can be learnt from a graph before it is compiled."""

from __future__ import annotations

import warnings
from contextlib import suppress
from functools import reduce
from math import prod

import numpy as np
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import explicit_graph_inputs
from pytensor.tensor.basic import AllocDiag, Eye
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.shape import SpecifyShape

from specgp._ops.base import Tensor

#: Evaluates a graph with no rewrites and no compilation.
PLAIN = Mode(linker="py", optimizer=None)
_ARITHMETIC = (ps.Add, ps.Sub, ps.Neg, ps.Mul, ps.TrueDiv, ps.Pow, ps.Sqr, ps.Sqrt)


def _operands(x: Tensor, operation: type | tuple[type, ...]) -> list[Tensor]:
    """The inputs of x, if it is the result of this elementwise operation.

    They come as float64, so that regrouping them can neither overflow nor round.
    """
    op = x.owner and x.owner.op
    matches = isinstance(op, Elemwise) and isinstance(op.scalar_op, operation)
    return (
        [part.astype(x.dtype) for part in x.owner.inputs]
        if matches and x.dtype == "float64"
        else []
    )


def summands(x: Tensor) -> list[Tensor]:
    """The tensors that add up to x."""
    if difference := _operands(x, ps.Sub):
        return [*summands(difference[0]), -difference[1]]
    return [leaf for part in _operands(x, ps.Add) for leaf in summands(part)] or [x]


def _factors(x: Tensor) -> list[Tensor]:
    if negated := _operands(x, ps.Neg):
        return [pt.constant(-np.ones((1,) * x.ndim)), *_factors(negated[0])]
    return [leaf for part in _operands(x, ps.Mul) for leaf in _factors(part)] or [x]


def powers_of(x: Tensor) -> list[Tensor]:
    """The tensors of which x is a product of powers; none if it is no such product."""
    return _operands(x, (ps.Mul, ps.TrueDiv, ps.Sqr, ps.Sqrt)) or _operands(x, ps.Pow)[:1]


def split_outer_product(matrix: Tensor) -> tuple[Tensor, Tensor, Tensor] | None:
    """Write a matrix as rest + column × row, if one of its summands has that form."""
    parts = summands(matrix)
    for index, part in enumerate(parts):
        factors = _factors(part)
        if part.type.shape[0] != 1 and all(1 in x.type.shape for x in factors) and part.owner:
            column = [x[:, 0] for x in factors if x.type.shape[0] != 1]
            row = [x[0] for x in factors if x.type.shape[0] == 1]
            rest = sum(parts[:index] + parts[index + 1 :], pt.zeros((1, 1), "float64"))
            return rest, prod(column[1:], start=column[0]), prod(row, start=pt.ones(1, "float64"))
    return None


def square(x: Tensor) -> Tensor:
    """x², without the detour if x is a square root."""
    return (_operands(x, ps.Sqrt) or [pt.sqr(x)])[0]


def take_out_nan(x: Tensor) -> tuple[Tensor, np.ndarray]:
    """x with 1 for the NaN in its constants, and the cells that those make NaN.

    A NaN at a missing cell is harmless until it multiplies a parameter: then the gradient by
    that parameter has 0 × NaN in it.
    """
    if isinstance(x, Constant) and np.isnan(x.data).any():
        return pt.constant(np.where(np.isnan(x.data), 1.0, x.data)), np.isnan(x.data)
    parts = [take_out_nan(part) for part in _operands(x, _ARITHMETIC)]
    if x.owner and isinstance(x.owner.op, DimShuffle):
        inner, mask = take_out_nan(x.owner.inputs[0])
        if mask.any():
            return x.owner.op(inner), x.owner.op(pt.constant(mask)).eval(mode=PLAIN)
    mask = reduce(np.logical_or, (mask for _, mask in parts), np.zeros((), bool))
    return (x.owner.op(*(part for part, _ in parts)) if mask.any() else x), mask


def _is_diagonal(x: Tensor) -> bool:
    if 1 in x.type.shape:  # it may be broadcast over a whole matrix
        return False
    if isinstance(x, Constant):
        return np.count_nonzero(x.data) == np.count_nonzero(np.diag(x.data))
    op = x.owner and x.owner.op
    if isinstance(op, AllocDiag):
        return op.offset == 0
    if isinstance(op, Eye):
        offset = x.owner.inputs[2]
        return isinstance(offset, Constant) and offset.data == 0
    parts = _operands(x, ps.Add)
    return any(map(_is_diagonal, _operands(x, ps.Mul))) or bool(
        parts and all(map(_is_diagonal, parts))
    )


def diagonal_of(matrix: Tensor) -> Tensor | None:
    """The diagonal of a matrix that is diagonal whatever its inputs are; None for any other."""
    if not _is_diagonal(matrix):
        return None
    return (
        matrix.owner.inputs[0]
        if matrix.owner and isinstance(matrix.owner.op, AllocDiag)
        else pt.diagonal(matrix)
    )


def reshaped_data(x: Tensor) -> np.ndarray | None:
    """The numbers in a constant or a ``pm.Data``, perhaps with other axes or type; else None."""
    source = x
    while source.owner and isinstance(
        getattr(source.owner.op, "scalar_op", source.owner.op), DimShuffle | SpecifyShape | ps.Cast
    ):
        source = source.owner.inputs[0]
    if source.owner or not (isinstance(source, Constant) or hasattr(source, "get_value")):
        return None
    return x.eval(mode=PLAIN)


def present_shape(x: Tensor) -> tuple[int | None, ...]:
    """The shape that x has with the data as they are now, as far as that can be told."""
    if None not in x.type.shape or any(True for _ in explicit_graph_inputs([x])):
        return x.type.shape
    # A flat prior cannot be drawn, but a rewrite may find the shape without its value.
    for mode in (PLAIN, Mode(linker="py", optimizer="fast_compile")):
        with (
            suppress(Exception),
            warnings.catch_warnings(action="ignore"),
            np.errstate(all="ignore"),
        ):
            return tuple(map(int, x.shape.eval(mode=mode)))
    return x.type.shape  # the core checks shapes too
