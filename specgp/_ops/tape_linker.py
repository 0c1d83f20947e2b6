"""A PyTensor back end that compiles nothing, for graphs whose shapes the data decide.

A transit model is a few calls to the core amid hundreds of tiny operations, which Numba and the C
back end take a minute or two to compile. Here each variable is an array that is allocated once, or
a view of one, and each operation a step on a `Tape`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import reduce
from math import prod
from typing import Any

import numpy as np
import pytensor
import pytensor.scalar as ps
from numpy.typing import NDArray
from pymc import compile as compile_model
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.mode import Mode
from pytensor.compile.ops import DeepCopyOp, ViewOp
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.op import Op
from pytensor.graph.rewriting.db import RewriteDatabaseQuery
from pytensor.link.basic import JITLinker
from pytensor.link.c.op import COp
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.basic import Alloc, Join, Split
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise
from pytensor.tensor.extra_ops import CumOp
from pytensor.tensor.math import Dot
from pytensor.tensor.shape import Reshape, Shape, Shape_i, SpecifyShape
from pytensor.tensor.subtensor import IncSubtensor, Subtensor
from pytensor.tensor.type import TensorType

from specgp._ops.base import CoreOp
from specgp._ops.compat import ADVANCED_INDEXING, check_broadcast
from specgp._ops.tape import SMALL, Tape
from specgp._ops.tape_steps import Arrays, evaluate, record, scalar_name, store

#: All the rewrites that a tape needs. The full set takes ten times as long.
_FEWEST = RewriteDatabaseQuery(
    include=["merge", "local_useless_unbatched_blockwise", "specgp_skip_unused_gradients"]
)
_PERFORMING = (Op.make_thunk, COp.make_thunk)
#: No value decides the shapes that these Ops return,
_SHAPED_BY_SHAPES = (Elemwise, CAReduce, DimShuffle, CheckAndRaise, DeepCopyOp, ViewOp)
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
def taping(*, rewrite: bool) -> Iterator[Mode]:
    """Yield the mode to link with. Meanwhile PyTensor folds constants without compiling C.

    ``rewrite`` is for a user's graph, which may lean on PyTensor's rewrites to be stable.
    """
    with pytensor.config.change_flags(cxx=""):
        yield Mode(TapeLinker(), "fast_run" if rewrite else _FEWEST)


def link(
    inputs: Sequence[Any], outputs: Sequence[Any], *, rewrite: bool, often: bool = False
) -> Any:
    """A function on a tape, whose random variables are drawn anew in each call.

    A graph that a tape cannot run is interpreted or, if it is called ``often``, compiled as usual.
    """
    options = {"on_unused_input": "ignore", "trust_input": True}
    try:
        with taping(rewrite=rewrite) as mode:
            return compile_model(inputs, outputs, mode=mode, **options)
    except UnknownShapeError:
        return compile_model(inputs, outputs, mode=None if often else "FAST_COMPILE", **options)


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
            known.update(zip(node.outputs, _evaluate(node, inputs), strict=True))
        return {x: np.shape(value) for x, value in known.items()}

    def _link(self, shapes: dict[Any, tuple[int, ...]]) -> None:
        tape = Tape(4 * sum(min(prod(shape), SMALL) + 1 for shape in shapes.values()))
        arrays = {x: tape.allocate(shapes[x]) for x in self._fgraph.inputs}

        def array(x: Any) -> Any:
            if x not in arrays:  # a constant
                arrays[x] = tape.constant(x.data) if _is_dense(x) else x.data
            return arrays[x]

        fixed: set[Any] = set()  # what follows from constants and shapes is computed now
        for node in self._order:
            inputs = [array(x) for x in node.inputs]
            known = all(isinstance(x, Constant) or x in fixed for x in node.inputs)
            if known or isinstance(node.op, Shape | Shape_i):
                outputs: Arrays = [tape.constant(x) for x in _evaluate(node, inputs)]
                fixed.update(node.outputs)
            else:
                outputs = record(node, tape, inputs, [shapes[x] for x in node.outputs])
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
                    store(array, value)
            self._held = values
            for step in self._steps or ():
                step()
        return [x.astype(dtype) for x, dtype in self._outputs]


def _evaluate(node: Apply, inputs: Sequence[Any]) -> list[Any]:
    if isinstance(node.op, Elemwise) and (name := scalar_name(node)) in ("add", "multiply"):
        check_broadcast(node, inputs)
        return [reduce(getattr(np, name), inputs)]  # `perform` takes at most 31
    node.op.prepare_node(node, None, None, "py")
    return evaluate(node, inputs)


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
