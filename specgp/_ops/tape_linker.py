"""A PyTensor back end that compiles nothing, for graphs whose shapes the data decide.

A transit model is a few calls to the core amid hundreds of tiny operations, which Numba and the C
back end take a minute or two to compile. Here each variable is an array that is allocated once, or
a view of one, and each operation a step on a `Tape`. An Op with no case below runs its ``perform``.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial, reduce, singledispatch
from math import prod
from typing import Any

import numpy as np
import pytensor
import pytensor.scalar as ps
from numpy.typing import NDArray
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.mode import Mode
from pytensor.compile.ops import DeepCopyOp
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.op import Op
from pytensor.link.basic import JITLinker
from pytensor.link.c.op import COp
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.basic import Alloc, Join, MakeVector, Split
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.extra_ops import CumOp
from pytensor.tensor.math import Dot
from pytensor.tensor.shape import Reshape, Shape, Shape_i, SpecifyShape
from pytensor.tensor.subtensor import IncSubtensor, Subtensor, indices_from_subtensor
from pytensor.tensor.type import TensorType

from specgp._core.binding import run_into
from specgp._ops.base import CoreOp
from specgp._ops.compat import ADVANCED_INDEXING, join_arguments
from specgp._ops.tape import SMALL, Tape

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
_PERFORMING = (Op.make_thunk, COp.make_thunk)
#: No value decides the shapes that these Ops return,
_SHAPED_BY_SHAPES = (Elemwise, CAReduce, DimShuffle, CheckAndRaise, DeepCopyOp)
#: and only integers and masks decide those of these.
_SHAPED_BY_INDICES = (
    *(CoreOp, Dot, Blockwise, CumOp, Alloc, Join, Split, Reshape, SpecifyShape),
    *(Subtensor, IncSubtensor, *ADVANCED_INDEXING),
)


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
    """Records its tape when first called, and again if new data may have changed a shape."""

    def __init__(self, fgraph: Any, order: Sequence[Apply]) -> None:
        self._fgraph, self._order = fgraph, order
        self._variables = [*fgraph.inputs, *(x for node in order for x in node.outputs)]
        _check_types([*self._variables, *(x for node in order for x in node.inputs)])
        _check_nodes(fgraph.inputs, order)
        self._static = all(None not in _shape(x) for x in self._variables)
        self._inputs: list[tuple[NDArray, bool]] = []
        self._steps: list[Callable[[], Any]] | None = None
        self._held: Sequence[Any] = []

    def _shapes(self, values: Arrays) -> dict[Any, tuple[int, ...]]:
        if self._static:
            return {x: _shape(x) for x in self._variables}
        known = dict(zip(self._fgraph.inputs, values, strict=True))
        for node in self._order:
            inputs = [x.data if isinstance(x, Constant) else known[x] for x in node.inputs]
            if isinstance(node.op, Elemwise) and (name := _name(node)) in ("add", "multiply"):
                node.op._check_runtime_broadcast(node, inputs)
                results = [reduce(getattr(np, name), inputs)]  # `perform` takes at most 31
            else:
                node.op.prepare_node(node, None, None, "py")
                results = _evaluate(node, inputs)
            known.update(zip(node.outputs, results, strict=True))
        return {x: np.shape(value) for x, value in known.items()}

    def _link(self, shapes: dict[Any, tuple[int, ...]]) -> None:
        tape = Tape(4 * sum(min(prod(shape), SMALL) + 1 for shape in shapes.values()))
        arrays = {x: tape.allocate(shapes[x]) for x in self._fgraph.inputs}

        def array(x: Any) -> Any:
            if x not in arrays:  # a constant
                arrays[x] = tape.constant(x.data) if _is_dense(x) else x.data
            return arrays[x]

        for node in self._order:
            given = (node, tape, [array(x) for x in node.inputs], [shapes[x] for x in node.outputs])
            outputs = _record(node.op, *given) or _perform(*given)
            arrays.update(zip(node.outputs, outputs, strict=True))
        self._inputs = [(arrays[x], isinstance(x, SharedVariable)) for x in self._fgraph.inputs]
        self._outputs = [(array(x), x.dtype) for x in self._fgraph.outputs]
        self._steps, self._held = tape.finish(), [None] * len(self._inputs)

    def _is_stale(self, values: Arrays) -> bool:
        return not self._static and any(
            value is not held if shared else np.shape(value) != array.shape
            for (array, shared), value, held in zip(self._inputs, values, self._held, strict=True)
        )

    def __call__(self, *values: NDArray) -> list[NDArray]:
        with np.errstate(all="ignore"):  # as in compiled code: a switch may drop the result
            if self._steps is None or self._is_stale(values):
                self._link(self._shapes(values))
            for (array, shared), value, held in zip(self._inputs, values, self._held, strict=True):
                if not (shared and value is held):  # `set_value` stores a new array
                    _store(array, value)
            self._held = values
            for step in self._steps or ():
                step()
        return [x.astype(dtype) for x, dtype in self._outputs]


def _is_dense(x: Any) -> bool:
    return type(x.type) in (TensorType, ps.ScalarType)  # a sparse type is a subclass


def _shape(x: Any) -> tuple[Any, ...]:
    return getattr(x.type, "shape", ())


def _check_types(variables: Sequence[Any]) -> None:
    """Refuse what an array of float64 cannot hold."""
    for x in variables:
        if not isinstance(x, Constant) and (not _is_dense(x) or "complex" in x.dtype):
            raise UnknownShapeError(f"{x} is no real, dense tensor")
        if type(x.type) is TensorType and "int64" in x.dtype and x.owner is None:
            value = x.get_value(borrow=True) if isinstance(x, SharedVariable) else 0
            if np.any(abs(np.asarray(getattr(x, "data", value), float)) >= 2**53):
                raise UnknownShapeError(f"{x} has integers that float64 would round")


def _check_nodes(inputs: Sequence[Any], order: Sequence[Apply]) -> None:
    """Refuse an Op that ``perform`` cannot run, or a shape that may change with the arguments."""
    moving = {x for x in inputs if not isinstance(x, SharedVariable)}
    for node in order:
        op = getattr(node.op, "core_op", node.op)
        if type(op).make_thunk not in _PERFORMING and not isinstance(op, OpFromGraph):
            raise UnknownShapeError(f"{op} needs a thunk of its own")  # IfElse and Scan
        causes = moving.intersection(node.inputs)
        if not causes or isinstance(op, Shape | Shape_i):
            continue
        moving.update(node.outputs)
        by_indices = isinstance(node.op, _SHAPED_BY_INDICES) or hasattr(op, "gufunc_signature")
        if not (
            all(None not in _shape(x) for x in node.outputs)
            or isinstance(op, _SHAPED_BY_SHAPES)
            or (by_indices and all("float" in x.dtype for x in causes))
        ):
            raise UnknownShapeError(f"the shape of {node} may depend on the arguments")


def _store(array: NDArray, value: Any) -> None:
    if np.shape(value) != array.shape:
        raise ValueError(f"Expected an array of shape {array.shape}, not {np.shape(value)}.")
    array[...] = value


def _evaluate(node: Apply, inputs: Sequence[Any]) -> list[Any]:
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
        for array, value in zip(outputs, _evaluate(node, inputs), strict=True):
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
def _record(op: Any, node: Apply, tape: Tape, inputs: Arrays, shapes: Shapes) -> Arrays | None:
    """Put a node on the tape and return its outputs, or return None to have it performed."""
    return None


@_record.register
def _(op: CoreOp, node: Apply, tape: Tape, inputs: Arrays, shapes: Shapes) -> Arrays:
    outputs = [tape.allocate(shape) for shape in shapes]
    tape.call(run_into, op.routine, tuple(map(partial(_contiguous, tape), inputs)), tuple(outputs))
    return outputs


@_record.register
def _(op: Elemwise, node: Apply, tape: Tape, inputs: Arrays, shapes: Shapes) -> Arrays | None:
    if (name := _name(node)) is None:
        return None
    out = tape.allocate(shapes[0])
    if name in ("add", "multiply") and len(inputs) == 1:
        name = "positive"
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
    if (name := _name(node)) not in ("add", "logical_and"):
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


@_record.register(Shape)
@_record.register(Shape_i)
def _(op: Any, node: Apply, tape: Tape, inputs: Arrays, shapes: Shapes) -> Arrays:
    return [tape.constant(inputs[0].shape[getattr(op, "i", slice(None))])]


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
