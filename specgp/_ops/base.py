"""The Op that calls one routine of the core."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply

from specgp._core.binding import Length, Routine, run
from specgp._ops.compat import PortableOp

Tensor = Any

_BY_ROUTINE: dict[str, type[CoreOp]] = {}


def apply(routine: Routine, *inputs: Any) -> list[Tensor]:
    """The outputs of a routine, as tensors."""
    return _BY_ROUTINE[routine.name](routine)(*inputs, return_list=True)


def runs(routine: str) -> Callable[[type[CoreOp]], type[CoreOp]]:
    """Make a class the Op of the routine with this name."""
    return lambda op: _BY_ROUTINE.setdefault(routine, op)


class CoreOp(PortableOp):
    """A subclass defines ``reverse`` if it has a gradient."""

    __props__ = ("routine",)

    #: Inputs that hold indices, and so have no gradient.
    index_inputs: ClassVar[tuple[int, ...]] = ()
    #: How many of the leading outputs ``reverse`` differentiates.
    differentiable_outputs: ClassVar[int] = 0

    def __init__(self, routine: Routine) -> None:
        super().__init__()
        self.routine = routine

    def __str__(self) -> str:
        return type(self).__name__

    def make_node(self, *inputs: Any) -> Apply:
        tensors = [pt.as_tensor_variable(x).astype("float64") for x in inputs]

        def static(length: Length) -> int | None:
            if isinstance(length, int):
                return length
            parts = [(k, tensors[i].type.shape[j]) for k, i, j in length]
            return None if any(n is None for _, n in parts) else sum(k * n for k, n in parts)

        outputs = [
            pt.tensor(dtype="float64", shape=tuple(map(static, shape)))
            for shape in self.routine.outputs
        ]
        return Apply(self, tensors, outputs)

    def perform(self, node: Apply, inputs: Sequence[Any], storage: Sequence[list[Any]]) -> None:
        for cell, value in zip(storage, run(self.routine, *inputs), strict=True):
            cell[0] = value

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[i not in self.index_inputs] * len(node.outputs) for i in range(len(node.inputs))]

    def reverse(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> Sequence[Tensor]:
        """The cotangent of each input, but for ``index_inputs``, which are left out."""
        return self._no_gradient(inputs)

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        used = [not isinstance(g.type, DisconnectedType) for g in cotangents]
        count = self.differentiable_outputs
        if any(used[count:]):
            gradients = iter(self._no_gradient(inputs))
        else:
            seeds = [cotangents[i] if used[i] else pt.zeros_like(outputs[i]) for i in range(count)]
            gradients = iter(self.reverse(inputs, outputs, seeds))
        return [
            DisconnectedType()() if i in self.index_inputs else next(gradients)
            for i in range(len(inputs))
        ]

    def _no_gradient(self, inputs: Sequence[Tensor]) -> list[Tensor]:
        reason = (
            "specgp has no second derivatives, and no gradient of loo, a predictive variance or "
            "the weights of a LinearTerm."
        )
        return [
            grad_not_implemented(self, i, x, reason)
            for i, x in enumerate(inputs)
            if i not in self.index_inputs
        ]
