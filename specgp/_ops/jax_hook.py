"""Load the JAX dispatch when a graph with our Ops is compiled for JAX, and no sooner."""

from __future__ import annotations

from importlib import import_module
from typing import Any

from pytensor.compile import optdb
from pytensor.graph.rewriting.basic import GraphRewriter


class _LoadJaxDispatch(GraphRewriter):
    """Changes no graph. PyTensor runs rewrites tagged "jax" just before it converts one."""

    def apply(self, fgraph: Any) -> None:
        import_module("specgp._ops.jax_dispatch")


optdb.register("specgp_load_jax_dispatch", _LoadJaxDispatch(), "jax", position=100)
