"""Each node of a graph as steps on a `Tape`. An Op with no case here runs its ``perform``."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial, singledispatch
from typing import Any

import numpy as np
import pytensor.scalar as ps
from numpy.typing import NDArray
from pymc.logprob.utils import CheckParameterValue
from pytensor.compile.ops import ViewOp
from pytensor.graph.basic import Apply, Constant
from pytensor.tensor.basic import Alloc, Join, MakeVector, ScalarFromTensor, Split, TensorFromScalar
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.math import Dot
from pytensor.tensor.shape import Reshape, SpecifyShape
from pytensor.tensor.subtensor import IncSubtensor, Subtensor, indices_from_subtensor
from pytensor.tensor.type import TensorType

from specgp._core.binding import run_into
from specgp._ops.base import CoreOp
from specgp._ops.compat import join_arguments, split_axis
from specgp._ops.tape import Tape

Arrays = Sequence[NDArray]
Shapes = Sequence[tuple[int, ...]]

_ARITHMETIC = {
    ps.Add: "add",
    ps.Sub: "subtract",
    ps.Mul: "multiply",
    ps.TrueDiv: "true_divide",
    ps.Neg: "negative",
    ps.Sqr: "square",
    ps.Reciprocal: "reciprocal",
    ps.Sqrt: "sqrt",
    ps.Abs: "abs",
    ps.Exp: "exp",
    ps.Log: "log",
    ps.Log1p: "log1p",
    ps.Pow: "power",
    ps.Sin: "sin",
    ps.Cos: "cos",
    ps.Switch: "where",
    ps.Sigmoid: "expit",
    ps.Softplus: "softplus",
    ps.Sign: "sign",
    ps.Cast: "positive",
    ps.Identity: "positive",
    type(ps.maximum): "maximum",
    type(ps.minimum): "minimum",
}
_LOGIC = {
    ps.LT: "less",
    ps.LE: "less_equal",
    ps.GT: "greater",
    ps.GE: "greater_equal",
    ps.EQ: "equal",
    ps.AND: "logical_and",
}


def record(node: Apply, tape: Tape, inputs: Arrays, shapes: Shapes) -> Arrays:
    """Put a node on the tape, and return the arrays of its outputs, which have these shapes."""
    return _record(node.op, node, tape, inputs, shapes) or _perform(node, tape, inputs, shapes)


def store(array: NDArray, value: Any) -> None:
    """Copy a value into an array, without broadcasting."""
    if np.shape(value) != array.shape:
        raise ValueError(f"Expected an array of shape {array.shape}, not {np.shape(value)}.")
    array[...] = value


def evaluate(node: Apply, inputs: Sequence[Any]) -> list[Any]:
    """What ``perform`` returns for copies of the inputs, each of its variable's type."""
    given = []
    for x, value in zip(node.inputs, inputs, strict=True):
        if isinstance(x, Constant):
            given.append(x.data)
        else:
            copy = np.asarray(value).astype(x.dtype)
            given.append(copy if type(x.type) is TensorType else copy[()])
    cells: list[list[Any]] = [[None] for _ in node.outputs]
    node.op.perform(node, given, cells)
    return [value for (value,) in cells]


def _perform(node: Apply, tape: Tape, inputs: Arrays, shapes: Shapes) -> Arrays:
    outputs = [tape.allocate(shape) for shape in shapes]
    node.op.prepare_node(node, None, None, "py")

    def perform() -> None:
        for array, value in zip(outputs, evaluate(node, inputs), strict=True):
            store(array, value)

    tape.call(perform)
    return outputs


def _contiguous(tape: Tape, x: NDArray) -> NDArray:
    if x.flags.c_contiguous:
        return x
    tape.copy(copy := tape.allocate(x.shape), x)
    return copy


def scalar_name(node: Apply) -> str | None:
    """The tape's name for a scalar operation. It computes float32 too in float64."""
    names = {"f": _ARITHMETIC, "b": _LOGIC}.get(np.dtype(node.outputs[0].dtype).kind, {})
    return names.get(type(node.op.scalar_op))


def _index(op: Any, variables: Sequence[Any]) -> tuple[Any, ...] | None:
    """The index of a subtensor if it is constant, in a form that always gives a view."""
    if not all(isinstance(x, Constant) for x in variables):
        return None
    return (*indices_from_subtensor([int(x.data) for x in variables], op.idx_list), ...)


@singledispatch
def _record(op: Any, node: Apply, tape: Tape, inputs: Arrays, shapes: Shapes) -> Arrays | None:
    """The quick way to record a node, or None to have it performed."""
    return None


@_record.register
def _(op: CoreOp, node: Apply, tape: Tape, inputs: Arrays, shapes: Shapes) -> Arrays:
    outputs = [tape.allocate(shape) for shape in shapes]
    tape.call(run_into, op.routine, tuple(map(partial(_contiguous, tape), inputs)), tuple(outputs))
    return outputs


@_record.register
def _(op: Elemwise, node: Apply, tape: Tape, inputs: Arrays, shapes: Shapes) -> Arrays | None:
    if isinstance(op.scalar_op, ps.Second):
        return [np.broadcast_to(inputs[1], shapes[0])]
    if (name := scalar_name(node)) is None:
        return None
    if name in ("add", "multiply"):  # a gradient is full of sums with 0 and products with 1
        inputs = [x for x in inputs if not tape.always(x, name == "multiply")] or inputs[:1]
    if len(inputs) == 1 and name in ("add", "multiply", "positive"):
        return [
            np.broadcast_to(inputs[0], shapes[0]) if inputs[0].shape != shapes[0] else inputs[0]
        ]
    out = tape.allocate(shapes[0])
    if name == "where" or len(inputs) == 1:
        tape.apply(name, out, *inputs)
        return [out]
    # A long sum or product starts with its smallest operands.
    x, *others, last = sorted(inputs, key=np.size) if len(inputs) > 2 else inputs
    for y in others:
        shape = np.broadcast_shapes(x.shape, y.shape)
        tape.apply(name, part := out if shape == out.shape else tape.allocate(shape), x, y)
        x = part
    tape.apply(name, out, x, last)
    return [out]


@_record.register
def _(op: CAReduce, node: Apply, tape: Tape, inputs: Arrays, shapes: Shapes) -> Arrays | None:
    if (name := scalar_name(node)) not in ("add", "logical_and"):
        return None
    out, (x,) = tape.allocate(shapes[0]), inputs
    tape.reduce(name, out, x, tuple(range(x.ndim) if op.axis is None else op.axis))
    return [out]


@_record.register
def _(op: Dot, node: Apply, tape: Tape, inputs: Arrays, shapes: Shapes) -> Arrays | None:
    if node.outputs[0].dtype != "float64":
        return None
    out = tape.allocate(shapes[0])
    tape.call(np.matmul, *inputs, out=out)
    return [out]


@_record.register
def _(op: DimShuffle, node: Apply, tape: Tape, inputs: Arrays, shapes: Shapes) -> Arrays:
    index = (None if axis == "x" else slice(None) for axis in op.new_order)
    return [inputs[0].transpose(*op.drop, *op.shuffle)[(*(0 for _ in op.drop), *index, ...)]]


@_record.register
def _(op: Reshape, node: Apply, tape: Tape, inputs: Arrays, shapes: Shapes) -> Arrays:
    return [_contiguous(tape, inputs[0]).reshape(shapes[0])]


@_record.register
def _(op: SpecifyShape, node: Apply, tape: Tape, inputs: Arrays, shapes: Shapes) -> Arrays | None:
    return [inputs[0]] if all(isinstance(x, Constant) for x in node.inputs[1:]) else None


@_record.register
def _(op: Subtensor, node: Apply, tape: Tape, inputs: Arrays, shapes: Shapes) -> Arrays | None:
    index = _index(op, node.inputs[1:])
    return None if index is None else [inputs[0][index]]


@_record.register
def _(op: IncSubtensor, node: Apply, tape: Tape, inputs: Arrays, shapes: Shapes) -> Arrays | None:
    if (index := _index(op, node.inputs[2:])) is None or node.outputs[0].dtype != "float64":
        return None
    out = tape.allocate(shapes[0])
    tape.copy(out, inputs[0])
    if op.set_instead_of_inc:
        tape.copy(out[index], inputs[1])
    else:
        tape.apply("add", out[index], out[index], inputs[1])
    return [out]


@_record.register
def _(op: Alloc, node: Apply, tape: Tape, inputs: Arrays, shapes: Shapes) -> Arrays:
    return [np.broadcast_to(inputs[0], shapes[0])]


@_record.register(ViewOp)
@_record.register(ScalarFromTensor)
@_record.register(TensorFromScalar)
def _(op: Any, node: Apply, tape: Tape, inputs: Arrays, shapes: Shapes) -> Arrays:
    return inputs


@_record.register
def _(op: CheckParameterValue, node: Apply, tape: Tape, inputs: Arrays, shapes: Shapes) -> Any:
    if not op.can_be_replaced_by_ninf:
        return None
    value, *conditions = inputs
    for holds in conditions:
        tape.apply("where", out := tape.allocate(shapes[0]), holds, value, tape.constant(-np.inf))
        value = out
    return [value]


@_record.register
def _(op: Split, node: Apply, tape: Tape, inputs: Arrays, shapes: Shapes) -> Arrays | None:
    if (axis := split_axis(node)) is None:
        return None
    return np.split(inputs[0], np.cumsum([shape[axis] for shape in shapes])[:-1], axis)


@_record.register
def _(op: MakeVector, node: Apply, tape: Tape, inputs: Arrays, shapes: Shapes) -> Arrays:
    return _join(tape, shapes, [x[None] for x in inputs], 0)


@_record.register
def _(op: Join, node: Apply, tape: Tape, inputs: Arrays, shapes: Shapes) -> Arrays | None:
    axis, parts = join_arguments(node, inputs)
    return None if axis is None else _join(tape, shapes, parts, axis)


def _join(tape: Tape, shapes: Shapes, parts: Arrays, axis: int) -> Arrays:
    out = tape.allocate(shapes[0])
    edges = np.cumsum([x.shape[axis] for x in parts], dtype=int)
    for piece, x in zip(np.split(out, edges, axis), parts, strict=False):
        tape.copy(piece, x)
    return [out]
