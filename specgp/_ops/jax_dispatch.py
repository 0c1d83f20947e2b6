"""The Ops under JAX, as callbacks into the core. They run on the CPU only."""

from __future__ import annotations

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental.buffer_callback import buffer_callback
from pytensor.compile.mode import JAX
from pytensor.graph.fg import FunctionGraph
from pytensor.link.jax.dispatch import jax_funcify

from specgp._core.binding import run_into
from specgp._ops.base import CoreOp


def _reverse_function(op: CoreOp, node: Any) -> Any:
    """The Op's own gradient, from its inputs, outputs and cotangents, as a JAX function."""
    inputs, outputs = ([x.type() for x in group] for group in (node.inputs, node.outputs))
    seeds = [x.type() for x in node.outputs[: op.differentiable_outputs]]
    graph = FunctionGraph([*inputs, *outputs, *seeds], list(op.reverse(inputs, outputs, seeds)))
    JAX.optimizer.rewrite(graph)
    return jax_funcify(graph)


@jax_funcify.register(CoreOp)
def _funcify(op: CoreOp, node: Any, **kwargs: Any) -> Any:
    def on_host(context: Any, outputs: Any, *inputs: Any) -> None:
        run_into(op.routine, tuple(map(np.asarray, inputs)), tuple(map(np.asarray, outputs)))

    def evaluate(*inputs: Any) -> list[Any]:
        shapes = op.routine.shapes([x.shape for x in inputs])
        outputs = [jax.ShapeDtypeStruct(shape, jnp.float64) for shape in shapes]
        # Unlike pure_callback, this hands over XLA's own buffers, and is many times quicker.
        return buffer_callback(on_host, outputs, vmap_method="sequential")(*inputs)

    def forward(*inputs: Any) -> tuple[Any, Any]:
        outputs = evaluate(*inputs)
        return outputs, (inputs, outputs)

    def backward(saved: Any, cotangents: Any) -> tuple[Any, ...]:
        inputs, outputs = saved
        seeds = cotangents[: op.differentiable_outputs]
        if not seeds:
            raise TypeError(f"specgp's {op} has no gradient.")
        gradients = iter(_reverse_function(op, node)(*inputs, *outputs, *seeds))
        return tuple(None if i in op.index_inputs else next(gradients) for i in range(len(inputs)))

    function = jax.custom_vjp(evaluate)
    function.defvjp(forward, backward)

    def prepare(index: int, x: Any) -> Any:
        x = jnp.asarray(x, jnp.float64)
        return jax.lax.stop_gradient(x) if index in op.index_inputs else x

    def call(*inputs: Any) -> Any:
        outputs = function(*(prepare(i, x) for i, x in enumerate(inputs)))
        return outputs[0] if len(outputs) == 1 else tuple(outputs)

    return call
