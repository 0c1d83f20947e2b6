"""The PyMC random variable behind ``GP.marginal``."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from types import MethodType
from typing import Any, NamedTuple

import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.printing import str_for_dist
from pymc.pytensorf import normalize_rng_param
from pytensor.graph.replace import graph_replace, vectorize_graph
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.tensor.random.utils import normalize_size_param

from specgp._ops.base import Tensor
from specgp._ops.compat import register_logprob, register_vectorize
from specgp._ops.patterns import PLAIN
from specgp._ops.random import Stream


class Law(NamedTuple):
    """One draw and its density, and the types of the parameters that both take."""

    draw: Callable[..., Tensor]
    log_density: Callable[..., Tensor]
    types: tuple[Any, ...]

    def variable(self, *parameters: Tensor, size: Any = None, rng: Any = None) -> Tensor:
        """The random variable. Axes of the parameters before their own make a batch."""
        inputs = [normalize_rng_param(rng), normalize_size_param(size), *parameters]
        inner_rng, inner_size, *inner = (x.type() for x in inputs)
        single, member = [kind() for kind in self.types], pt.dscalar()
        stream = Stream(inner_rng, member, *single)
        value = self.draw(stream, *single)
        members = pt.zeros(() if rv_size_is_none(inner_size) else inner_size, "float64")
        outputs = _batched([stream.state, value], [member, *single], [members, *inner])
        axes = [
            ",".join(f"p{i}a{j}" for j in range(x.ndim)) for i, x in enumerate([*single, value])
        ]
        op = MarginalRV(
            inputs=[inner_rng, inner_size, *inner],
            outputs=outputs,
            extended_signature=f"[rng],[size],({'),('.join(axes[:-1])})->[rng],({axes[-1]})",
        )
        op.law = self
        return op(*inputs)


class MarginalRV(SymbolicRandomVariable):
    """A draw, by its inner graph, that also knows its log density."""

    name = "specgp"
    _print_name = ("GP", "\\operatorname{GP}")
    law: Law

    def rv_op(self, *parameters: Tensor, size: Any = None, rng: Any = None) -> Tensor:
        return self.law.variable(*parameters, size=size, rng=rng)


@register_logprob(MarginalRV)
def _log_density(
    op: MarginalRV, values: Sequence[Tensor], rng: Any, size: Any, *parameters: Tensor, **_: Any
) -> Tensor:
    given = [values[0], *parameters]
    data = pt.tensor(dtype=values[0].dtype, shape=values[0].type.shape[-op.ndim_supp :])
    single = [data, *(kind() for kind in op.law.types)]
    if all(x.ndim == one.ndim for x, one in zip(given, single, strict=True)):
        return op.law.log_density(*given)
    return _batched([op.law.log_density(*single)], single, given)[0]


@register_vectorize(MarginalRV)
def _vectorize(op: MarginalRV, node: Any, rng: Any, size: Any, *given: Tensor) -> Any:
    parameters = list(given)
    if not rv_size_is_none(size):
        # The new axes go before those that the variable has already, in every parameter.
        old, leading = node.inputs[2:], []
        for i, (x, before, kind) in enumerate(zip(given, old, op.law.types, strict=True)):
            if added := x.ndim - before.ndim:
                lacking = op.batch_ndim(node) - (before.ndim - kind.ndim)
                parameters[i] = pt.expand_dims(x, tuple(range(added, added + lacking)))
                leading.append(pt.zeros(tuple(x.shape)[:added]))
        size = (*sum(leading, pt.zeros(())).shape, *size)
    return op.rv_op(*parameters, size=size, rng=rng).owner


def _batched(outputs: list[Tensor], single: list[Tensor], given: list[Tensor]) -> list[Tensor]:
    """The outputs with ``given``, which may have leading axes, in place of ``single``."""
    pairs = dict(zip(single, given, strict=True))
    if all(x.ndim == one.ndim for one, x in pairs.items()):
        return graph_replace(outputs, pairs, strict=False)
    for one, x in pairs.items():  # the core's gradients need to know which lengths are 1
        pairs[one] = pt.specify_shape(x, (None,) * (x.ndim - one.ndim) + one.type.shape)
    # Lengths that are known become constants first: PyTensor is slow to vectorise a shape.
    return vectorize_graph(rewrite_graph(outputs, include=("ShapeOpt", "canonicalize")), pairs)


def register(
    name: str,
    parameters: Sequence[Any],
    *,
    draw: Callable[..., Tensor],
    log_density: Callable[..., Tensor],
    observed: Any,
    shape: tuple[int | None, ...],
    dims: str | Sequence[str] | None,
) -> Tensor:
    """Add an observed variable to the model.

    It is drawn by ``draw(stream, *parameters)`` and has the density
    ``log_density(value, *parameters)``. ``shape`` is that of the data.
    """
    model = pm.Model.get_context(error_if_none=False)
    if model is None:
        raise TypeError("GP.marginal must be called inside a `with pm.Model():` block.")
    if pytensor.config.floatX != "float64":
        raise ValueError(
            f"With floatX={pytensor.config.floatX}, PyMC would round the data and the times. "
            "specgp needs PyTensor's default, floatX=float64."
        )
    dims = None if dims is None else (dims,) if isinstance(dims, str) else tuple(dims)
    if dims is not None:
        _check_dims(model, dims, shape)

    inputs = [pt.as_tensor_variable(x) for x in parameters]
    law = Law(draw, log_density, tuple(x.type for x in inputs))

    # PyMC imputes the NaN cells of an array, but leaves those of a tensor alone.
    data = observed if isinstance(observed, pt.TensorVariable) else pt.constant(observed, name=name)
    variable = model.register_rv(law.variable(*inputs), name, observed=data, dims=dims)
    variable.str_repr = MethodType(str_for_dist, variable)
    variable._repr_latex_ = MethodType(partial(str_for_dist, formatting="latex"), variable)
    return variable


def _check_dims(model: Any, dims: tuple[str, ...], shape: tuple[int | None, ...]) -> None:
    """PyMC would notice a mismatch only after sampling, and lose the draws."""
    if len(dims) != len(shape):
        raise ValueError(f"dims must name each axis of the data, shape {shape}, but is {dims}.")
    for dim, length in zip(dims, shape, strict=True):
        known = int(model.dim_lengths[dim].eval(mode=PLAIN)) if dim in model.dim_lengths else length
        if length not in (None, known):
            raise ValueError(
                f"dims={dims} does not fit data of shape {shape}: the coordinate {dim!r} has "
                f"{known} values. Time comes first."
            )
