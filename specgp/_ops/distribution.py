"""The PyMC random variable behind ``GP.marginal``."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from types import MethodType
from typing import Any

import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable
from pymc.logprob.abstract import _logprob
from pymc.printing import str_for_dist
from pymc.pytensorf import normalize_rng_param

from specgp._ops.base import Tensor
from specgp._ops.patterns import PLAIN
from specgp._ops.random import Stream


class MarginalRV(SymbolicRandomVariable):
    """A draw, by its inner graph, that also knows its log density."""

    name = "specgp"
    _print_name = ("GP", "\\operatorname{GP}")
    log_density: Callable[..., Tensor]


@_logprob.register(MarginalRV)
def _log_density(
    op: MarginalRV, values: Sequence[Tensor], *inputs: Tensor, **kwargs: Any
) -> Tensor:
    return op.log_density(values[0], *inputs[1:])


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

    inputs = [normalize_rng_param(None), *map(pt.as_tensor_variable, parameters)]
    rng, *inner = (x.type() for x in inputs)
    stream = Stream(rng)
    value = draw(stream, *inner)
    axes = [",".join(f"p{i}a{j}" for j in range(x.ndim)) for i, x in enumerate([*inner, value])]
    signature = f"[rng],({'),('.join(axes[:-1])})->[rng],({axes[-1]})"
    op = MarginalRV(
        inputs=[rng, *inner], outputs=[stream.state, value], extended_signature=signature
    )
    op.log_density = log_density

    # PyMC imputes the NaN cells of an array, but leaves those of a tensor alone.
    data = observed if isinstance(observed, pt.TensorVariable) else pt.constant(observed, name=name)
    variable = model.register_rv(op(*inputs), name, observed=data, dims=dims)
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
