"""Native calls into the core from Numba: no object mode, and no GIL."""

from __future__ import annotations

from hashlib import sha256
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from pytensor.link.numba.cache import compile_numba_function_src
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from specgp._core.binding import Length, RefusedError, TooLargeError, native
from specgp._ops.base import CoreOp
from specgp._version import __version__

# Calling by name, not by address, keeps Numba's cache valid from one process to the next.
binding.add_symbol("specgp_call", native.address())


@intrinsic
def _call(_: Any, number: Any, config: Any, inputs: Any, outputs: Any) -> Any:
    """``specgp_call`` on tuples of C-contiguous arrays, which as its arguments stay alive."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word = ir.IntType(64)
        words = []
        for kinds, values in zip(signature.args[2:], args[2:], strict=True):
            for kind, value in zip(kinds, cgutils.unpack_tuple(builder, values), strict=True):
                array = context.make_array(kind)(context, builder, value)
                shape = cgutils.unpack_tuple(builder, array.shape, kind.ndim)
                words += [builder.ptrtoint(array.data, word), *shape, *[word(1)] * (3 - kind.ndim)]

        def on_stack(values: Any) -> Any:
            return builder.bitcast(cgutils.alloca_once_value(builder, values), word.as_pointer())

        pointer = word.as_pointer()
        function = cgutils.get_or_insert_function(
            builder.module,
            ir.FunctionType(word, [word, pointer, pointer, word, word]),
            "specgp_call",
        )
        arrays = on_stack(cgutils.pack_array(builder, words))
        counts = [word(len(kinds)) for kinds in signature.args[2:]]
        return builder.call(function, [args[0], on_stack(args[1]), arrays, *counts])

    return types.int64(
        types.int64, types.UniTuple(types.int64, len(config)), inputs, outputs
    ), generate


def _length_source(length: Length) -> str:
    if isinstance(length, int):
        return str(length)
    return " + ".join(f"{k} * x{i}.shape[{j}]" for k, i, j in length)


def _tuple_source(items: Any) -> str:
    return "(" + "".join(f"{item}, " for item in items) + ")"


@register_funcify_and_cache_key(CoreOp)
def _funcify(op: CoreOp, node: Any, **kwargs: Any) -> tuple[Any, str]:
    routine = op.routine
    names = [f"x{i}" for i in range(len(node.inputs))]
    # Numba passes some scalars bare, and an array of no axes is contiguous already.
    inputs = _tuple_source(
        f"np.ascontiguousarray({name})" if x.ndim else f"np.asarray({name})"
        for name, x in zip(names, node.inputs, strict=True)
    )
    outputs = _tuple_source(
        f"np.empty({_tuple_source(map(_length_source, shape))})" for shape in routine.outputs
    )
    config = _tuple_source((*routine.config, 0))  # never empty
    source = f"""
def {routine.name}({", ".join(names)}):
    outputs = {outputs}
    status = call({native.find(routine.name)}, {config}, {inputs}, outputs)
    if status > 0:
        raise RefusedError(status)
    if status < 0:
        raise TooLargeError(-status)
    return outputs{"[0]" if len(routine.outputs) == 1 else ""}
"""
    scope = {"np": np, "call": _call, "RefusedError": RefusedError, "TooLargeError": TooLargeError}
    function = compile_numba_function_src(source, routine.name, {**globals(), **scope})
    return numba_njit(function), sha256(f"specgp {__version__}{source}".encode()).hexdigest()
