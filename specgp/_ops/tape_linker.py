"""A PyTensor back end that compiles nothing, for graphs whose shapes are all known.

A transit model is a few calls to the core amid hundreds of tiny operations, which Numba and the C
back end take a minute or two to compile. Here each variable is an array that is allocated once, or
a view of one, and each operation a step on a `Tape`. An Op with no case below runs its ``perform``.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial, singledispatch
from math import prod
from typing import Any

import numpy as np
import pytensor
import pytensor.scalar as ps
from numpy.typing import NDArray
from pytensor.compile.mode import Mode
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Apply, Constant
from pytensor.link.basic import JITLinker
from pytensor.tensor.basic import Alloc, Join, MakeVector
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.math import Dot
from pytensor.tensor.shape import Reshape
from pytensor.tensor.subtensor import IncSubtensor, Subtensor, indices_from_subtensor
from pytensor.tensor.type import TensorType

from specgp._core.binding import run_into
from specgp._ops.base import CoreOp
from specgp._ops.compat import join_arguments
from specgp._ops.tape import SMALL, Tape

Arrays = Sequence[NDArray]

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
    ps.Pow: "power",
    ps.Sin: "sin",
    ps.Cos: "cos",
    ps.Switch: "where",
    ps.Sigmoid: "expit",
    ps.Softplus: "softplus",
    ps.Cast: "positive",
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


class UnknownShapeError(TypeError):
    """The graph needs another back end."""


class TapeLinker(JITLinker):
    """Links a graph into a `Tape`. Its functions serve one thread at a time."""

    required_rewrites = ("minimum_compile", "py_only")
    incompatible_rewrites = (
        "cxx_only",
        "fusion",
        "inplace",
        "BlasOpt",
        "local_pow_to_nested_squaring",
    )

    def fgraph_convert(self, fgraph: Any, *, order: Any, **_: Any) -> Callable[..., Any]:
        return _Program(fgraph, order)

    def jit_compile(self, fn: Callable[..., Any]) -> Callable[..., Any]:
        return fn

    def create_thunk_inputs(self, storage_map: Any) -> list[Any]:
        return [storage_map[x] for x in self.fgraph.inputs]


@contextmanager
def taping() -> Iterator[Mode]:
    """Yield the mode to link with. Meanwhile PyTensor folds constants without compiling C."""
    with pytensor.config.change_flags(cxx=""):
        yield Mode(TapeLinker(), "fast_run")


class _Program:
    def __init__(self, fgraph: Any, order: Sequence[Apply]) -> None:
        variables = [*fgraph.inputs, *(x for node in order for x in node.outputs)]
        for x in variables:
            if not isinstance(x.type, TensorType) or None in x.type.shape or "complex" in x.dtype:
                raise UnknownShapeError(f"{x} is no real tensor of known shape")
        tape = Tape(4 * sum(min(prod(x.type.shape), SMALL) + 1 for x in variables))
        arrays = {x: tape.allocate(x.type.shape) for x in fgraph.inputs}

        def array(x: Any) -> Any:
            if x not in arrays:  # a constant
                arrays[x] = tape.constant(x.data) if isinstance(x.type, TensorType) else x.data
            return arrays[x]

        for node in order:
            inputs = [array(x) for x in node.inputs]
            outputs = _record(node.op, node, tape, inputs) or _perform(node, tape, inputs)
            arrays.update(zip(node.outputs, outputs, strict=True))
        self._steps = tape.finish()
        self._inputs = [(arrays[x], isinstance(x, SharedVariable)) for x in fgraph.inputs]
        self._outputs = [(array(x), x.dtype) for x in fgraph.outputs]
        self._held: Sequence[Any] = [None] * len(fgraph.inputs)

    def __call__(self, *values: NDArray) -> list[NDArray]:
        for (array, shared), value, held in zip(self._inputs, values, self._held, strict=True):
            if not (shared and value is held):  # `set_value` stores a new array
                _store(array, value)
        self._held = values
        with np.errstate(all="ignore"):  # as in compiled code: a switch may drop the result
            for step in self._steps:
                step()
        return [x.astype(dtype) for x, dtype in self._outputs]


def _store(array: NDArray, value: Any) -> None:
    if np.shape(value) != array.shape:
        raise ValueError(f"Expected an array of shape {array.shape}, not {np.shape(value)}.")
    array[...] = value


def _allocate(node: Apply, tape: Tape) -> list[NDArray]:
    return [tape.allocate(x.type.shape) for x in node.outputs]


def _perform(node: Apply, tape: Tape, inputs: Arrays) -> Arrays:
    outputs = _allocate(node, tape)
    node.op.prepare_node(node, None, None, "py")

    def perform() -> None:
        cells: list[list[Any]] = [[None] for _ in outputs]
        given = [
            x.data if isinstance(x, Constant) else value.astype(x.dtype)
            for x, value in zip(node.inputs, inputs, strict=True)
        ]
        node.op.perform(node, given, cells)
        for array, (value,) in zip(outputs, cells, strict=True):
            _store(array, value)

    tape.call(perform)
    return outputs


def _contiguous(tape: Tape, x: NDArray) -> NDArray:
    if x.flags.c_contiguous:
        return x
    tape.copy(copy := tape.allocate(x.shape), x)
    return copy


def _name(node: Apply) -> str | None:
    """The tape's name for a scalar operation. It computes float32 too in float64."""
    names = {"f": _ARITHMETIC, "b": _LOGIC}.get(np.dtype(node.outputs[0].dtype).kind, {})
    return names.get(type(node.op.scalar_op))


def _index(op: Any, variables: Sequence[Any]) -> tuple[Any, ...] | None:
    """The index of a subtensor if it is constant, in a form that always gives a view."""
    if not all(isinstance(x, Constant) for x in variables):
        return None
    return (*indices_from_subtensor([int(x.data) for x in variables], op.idx_list), ...)


@singledispatch
def _record(op: Any, node: Apply, tape: Tape, inputs: Arrays) -> Arrays | None:
    """Put a node on the tape and return its outputs, or return None to have it performed."""
    return None


@_record.register
def _(op: CoreOp, node: Apply, tape: Tape, inputs: Arrays) -> Arrays:
    outputs = _allocate(node, tape)
    tape.call(run_into, op.routine, tuple(map(partial(_contiguous, tape), inputs)), tuple(outputs))
    return outputs


@_record.register
def _(op: Elemwise, node: Apply, tape: Tape, inputs: Arrays) -> Arrays | None:
    if (name := _name(node)) is None:
        return None
    (out,) = _allocate(node, tape)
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
def _(op: CAReduce, node: Apply, tape: Tape, inputs: Arrays) -> Arrays | None:
    if (name := _name(node)) not in ("add", "logical_and"):
        return None
    (out,), (x,) = _allocate(node, tape), inputs
    tape.reduce(name, out, x, tuple(range(x.ndim) if op.axis is None else op.axis))
    return [out]


@_record.register
def _(op: Dot, node: Apply, tape: Tape, inputs: Arrays) -> Arrays | None:
    if node.outputs[0].dtype != "float64":
        return None
    (out,) = _allocate(node, tape)
    tape.call(np.matmul, *inputs, out=out)
    return [out]


@_record.register
def _(op: DimShuffle, node: Apply, tape: Tape, inputs: Arrays) -> Arrays:
    index = (None if axis == "x" else slice(None) for axis in op.new_order)
    return [inputs[0].transpose(*op.drop, *op.shuffle)[(*(0 for _ in op.drop), *index, ...)]]


@_record.register
def _(op: Reshape, node: Apply, tape: Tape, inputs: Arrays) -> Arrays:
    return [_contiguous(tape, inputs[0]).reshape(node.outputs[0].type.shape)]


@_record.register
def _(op: Subtensor, node: Apply, tape: Tape, inputs: Arrays) -> Arrays | None:
    index = _index(op, node.inputs[1:])
    return None if index is None else [inputs[0][index]]


@_record.register
def _(op: IncSubtensor, node: Apply, tape: Tape, inputs: Arrays) -> Arrays | None:
    if (index := _index(op, node.inputs[2:])) is None or node.outputs[0].dtype != "float64":
        return None
    (out,) = _allocate(node, tape)
    tape.copy(out, inputs[0])
    if op.set_instead_of_inc:
        tape.copy(out[index], inputs[1])
    else:
        tape.apply("add", out[index], out[index], inputs[1])
    return [out]


@_record.register
def _(op: Alloc, node: Apply, tape: Tape, inputs: Arrays) -> Arrays:
    return [np.broadcast_to(inputs[0], node.outputs[0].type.shape)]


@_record.register
def _(op: MakeVector, node: Apply, tape: Tape, inputs: Arrays) -> Arrays:
    return _join(node, tape, [x[None] for x in inputs], 0)


@_record.register
def _(op: Join, node: Apply, tape: Tape, inputs: Arrays) -> Arrays | None:
    axis, parts = join_arguments(node, inputs)
    return None if axis is None else _join(node, tape, parts, axis)


def _join(node: Apply, tape: Tape, parts: Arrays, axis: int) -> Arrays:
    (out,) = _allocate(node, tape)
    edges = np.cumsum([x.shape[axis] for x in parts], dtype=int)
    for piece, x in zip(np.split(out, edges, axis), parts, strict=False):
        tape.copy(piece, x)
    return [out]
