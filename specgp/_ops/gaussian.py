"""The Ops of the Gaussian process. ``Structure`` gives the order of their inputs."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any, ClassVar

import pytensor.tensor as pt
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.tensor.rewriting.basic import register_specialize

from specgp._core import routines
from specgp._core.binding import Routine
from specgp._core.routines import Output, Structure
from specgp._ops.base import CoreOp, Tensor, apply, runs

Tensors = Sequence[Tensor]


@runs("stable_order")
class StableOrder(CoreOp):
    """An argsort that costs one pass if the keys are sorted already."""

    index_inputs = (0,)


@runs("transitions")
class Transitions(CoreOp):
    """The table of Φ(τ)."""

    differentiable_outputs = 1

    def reverse(self, inputs: Tensors, outputs: Tensors, cotangents: Tensors) -> Tensors:
        return apply(routines.transitions_rev(self.routine), *inputs, *outputs, *cotangents)


@runs("transitions_rev")
class TransitionsRev(CoreOp):
    """The gradient of Transitions."""


class KernelOp(CoreOp):
    """An Op whose inputs are (table, v, band, *its own, *mixings)."""

    index_inputs: ClassVar[tuple[int, ...]] = (2,)

    @property
    def structure(self) -> Structure:
        return Structure.within(self.routine)


@runs("factor")
class Factor(KernelOp):
    """D and W of K = L D Lᵀ."""

    differentiable_outputs = 2

    def reverse(self, inputs: Tensors, outputs: Tensors, cotangents: Tensors) -> Tensors:
        routine = self.structure.factor_rev(semidefinite=bool(self.routine.config[0]))
        return apply(routine, *inputs[:4], *cotangents, *inputs[4:])


@runs("factor_rev")
class FactorRev(KernelOp):
    """The gradient of Factor."""


class Sweep(KernelOp):
    """A product or a solve with L or Lᵀ."""

    differentiable_outputs = 1
    transpose: ClassVar[str]

    def bilinear(self, x: Tensor, y: Tensor, x_bar: Tensor, y_bar: Tensor) -> tuple[Tensor, Tensor]:
        """The a and b for which the gradient by L is a bᵀ, where y is the sweep of x."""
        solves = self.routine.name.startswith("solve")
        left, right = (-x_bar, y) if solves else (y_bar, x)
        return (left, right) if self.routine.name.endswith("lower") else (right, left)

    def reverse(self, inputs: Tensors, outputs: Tensors, cotangents: Tensors) -> Tensors:
        head, x, mixings = inputs[:4], inputs[4], inputs[5:]
        (x_bar,) = apply(self.structure.sweep(self.transpose), *head, *cotangents, *mixings)
        a, b = self.bilinear(x, outputs[0], x_bar, cotangents[0])
        bars = apply(self.structure.sweep_rev(), *head, a, b, *mixings)
        return [*bars[:3], x_bar, *bars[3:]]


@runs("matmul_lower")
class MatmulLower(Sweep):
    """L x."""

    transpose = "matmul_upper"


@runs("matmul_upper")
class MatmulUpper(Sweep):
    """Lᵀ x."""

    transpose = "matmul_lower"


@runs("solve_lower")
class SolveLower(Sweep):
    """L⁻¹ x."""

    transpose = "solve_upper"


@runs("solve_upper")
class SolveUpper(Sweep):
    """L⁻ᵀ x."""

    transpose = "solve_lower"


@runs("sweep_rev")
class SweepRev(KernelOp):
    """The gradient of any Sweep by L."""


@runs("conditional_variance")
class ConditionalVariance(KernelOp):
    """The predictive variance."""


@runs("likelihood")
class Likelihood(KernelOp):
    """The log-likelihood, with its gradient among the outputs, so that one call gives both."""

    index_inputs = (2, 4)
    differentiable_outputs = 1

    def routine_for(self, gradient: Collection[int]) -> Routine:
        return self.structure.likelihood(gradient, row_by_row=bool(self.routine.config[0]))

    def reverse(self, inputs: Tensors, outputs: Tensors, cotangents: Tensors) -> Tensors:
        bars = apply(self.routine_for(Output), *inputs)
        spread = map(_sum_to, bars[Output.MEAN : Output.NU], inputs[5:10])
        kernel, rest = bars[Output.TABLE : Output.MEAN], bars[Output.NU :]
        return [cotangents[0] * bar for bar in (*kernel, -bars[Output.MEAN], *spread, *rest)]


@runs("integrated_likelihood")
class IntegratedLikelihood(Likelihood):
    """The same, with linear terms and a scale."""

    def routine_for(self, gradient: Collection[int]) -> Routine:
        return self.structure.integrated_likelihood(gradient, flags=self.routine.config[0])


@runs("weights")
class Weights(KernelOp):
    """The posterior of the linear terms' weights, or draws from it."""

    index_inputs = (2, 4)


def _sum_to(gradient: Tensor, given: Tensor) -> Tensor:
    """Sum over the axes along which the core broadcast an input."""
    axes = [i for i, length in enumerate(given.type.shape) if length == 1]
    gradient = pt.sum(gradient, axis=axes, keepdims=True) if axes else gradient
    # A length of 1 that shows only at run time must be an error, not a gradient of another shape.
    return pt.specify_shape(gradient, given.shape) if None in given.type.shape else gradient


@register_specialize
@node_rewriter([Likelihood])
def specgp_skip_unused_gradients(fgraph: Any, node: Any) -> dict[Tensor, Tensor] | None:
    """Leave out the reverse pass, or its N × M outputs, if nothing reads them."""
    used = [i for i, x in enumerate(node.outputs) if fgraph.clients[x]]
    routine = node.op.routine_for([i for i in used if i >= Output.TABLE])
    if routine == node.op.routine:
        return None
    lean = apply(routine, *node.inputs)
    return {node.outputs[i]: lean[i] for i in used}
