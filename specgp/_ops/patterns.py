"""What can be learnt from a graph before it is compiled."""

from __future__ import annotations

import warnings
from math import prod

import numpy as np
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import explicit_graph_inputs
from pytensor.tensor.basic import AllocDiag, Eye
from pytensor.tensor.elemwise import Elemwise

from specgp._ops.base import Tensor


def _operands(x: Tensor, operation: type) -> list[Tensor]:
    """The inputs of x, if it is the result of this elementwise operation."""
    op = x.owner and x.owner.op
    matches = isinstance(op, Elemwise) and isinstance(op.scalar_op, operation)
    return list(x.owner.inputs) if matches else []


def summands(x: Tensor) -> list[Tensor]:
    """The tensors that add up to x."""
    if difference := _operands(x, ps.Sub):
        return [*summands(difference[0]), -difference[1]]
    return [leaf for part in _operands(x, ps.Add) for leaf in summands(part)] or [x]


def _factors(x: Tensor) -> list[Tensor]:
    if negated := _operands(x, ps.Neg):
        return [pt.constant(-np.ones((1,) * x.ndim)), *_factors(negated[0])]
    return [leaf for part in _operands(x, ps.Mul) for leaf in _factors(part)] or [x]


def split_outer_product(matrix: Tensor) -> tuple[Tensor, Tensor, Tensor] | None:
    """Write a matrix as rest + column × row, if one of its summands has that form."""
    parts = summands(matrix)
    for part in parts:
        factors = _factors(part)
        if part.type.shape[0] != 1 and all(1 in x.type.shape for x in factors) and part.owner:
            column = [x[:, 0] for x in factors if x.type.shape[0] != 1]
            row = [x[0] for x in factors if x.type.shape[0] == 1]
            rest = sum((x for x in parts if x is not part), pt.zeros((1, 1)))
            return rest, prod(column[1:], start=column[0]), prod(row, start=pt.ones(1))
    return None


def square(x: Tensor) -> Tensor:
    """x², without the detour if x is a square root."""
    return (_operands(x, ps.Sqrt) or [pt.sqr(x)])[0]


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


def present_shape(x: Tensor) -> tuple[int | None, ...]:
    """The shape that x has with the data as they are now, as far as that can be told."""
    if None not in x.type.shape or any(True for _ in explicit_graph_inputs([x])):
        return x.type.shape
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            return tuple(map(int, x.shape.eval(mode=Mode(linker="py", optimizer=None))))
    except Exception:  # such as a flat prior, which cannot be drawn; the core checks shapes too
        return x.type.shape
