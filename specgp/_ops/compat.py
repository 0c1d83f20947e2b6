"""Where PyTensor 2 (PyMC 5) and PyTensor 3 (PyMC 6) differ."""

from __future__ import annotations

from typing import Any

from pytensor.graph.basic import Constant
from pytensor.graph.op import Op
from pytensor.graph.replace import _vectorize_node
from pytensor.tensor import subtensor
from pytensor.tensor.elemwise import Elemwise

#: The Ops that index by arrays, under the names that this version has.
ADVANCED_INDEXING = tuple(
    getattr(subtensor, name)
    for kind in ("AdvancedSubtensor", "AdvancedIncSubtensor")
    for name in (kind, kind + "1")
    if name in vars(subtensor)
)

#: Raises if a length of 1 that only a run can tell would broadcast.
check_broadcast = Elemwise._check_runtime_broadcast

#: Registers how an Op takes batch axes. Neither version has a public way.
register_vectorize = _vectorize_node.register


def register_logprob(op: type) -> Any:
    """A decorator that registers an Op's log density, as PyMC does for its own distributions."""
    from pymc.logprob.abstract import _logprob  # here, since the other Ops need no PyMC

    return _logprob.register(op)


class PortableOp(Op):
    """An Op with a ``routine`` and a ``pullback``, whichever version calls it."""

    def infer_shape(self, *args: Any) -> Any:
        # PyTensor 2 passes the graph first.
        return self.routine.shapes(args[-1])

    if not hasattr(Op, "pullback"):

        def L_op(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
            return self.pullback(inputs, outputs, cotangents)


def join_arguments(node: Any, inputs: Any) -> tuple[int | None, Any]:
    """The axis of a Join if it is constant, and those of ``inputs`` that it joins."""
    if hasattr(node.op, "axis"):
        return node.op.axis, inputs
    axis = node.inputs[0]  # in PyTensor 2
    return int(axis.data) if isinstance(axis, Constant) else None, inputs[1:]


def split_axis(node: Any) -> int | None:
    """The axis of a Split, if it is constant."""
    if hasattr(node.op, "axis"):
        return node.op.axis
    axis = node.inputs[1]  # in PyTensor 2
    return int(axis.data) if isinstance(axis, Constant) else None
