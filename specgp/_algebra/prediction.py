"""Prediction in linear time: the new cells join the data as cells that were not observed."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from importlib import import_module
from operator import is_
from typing import Any, NamedTuple

import numpy as np

from specgp._algebra.backend import Value, is_symbolic, namespace
from specgp._algebra.system import Component, System, are_independent
from specgp.kron import Kernel
from specgp.terms._base import Block, as_term

#: The most cells, N* × M, for which a dense covariance is returned. That is 0.5 GB.
MAX_DENSE_CELLS = 8192


class Sites(NamedTuple):
    """Times, each in every band, or each in one."""

    t: Value
    band: Value | None

    def as_points(self, bands: Value) -> Sites:
        """The same cells, with one band for each time."""
        if self.band is not None:
            return self
        xp = namespace(self.t, bands)
        zero = xp.zeros((self.t.shape[0], bands))
        return Sites((zero + self.t[:, None]).ravel(), (zero + xp.arange(bands)).ravel())


def system_at(components: Sequence[Component], *sites: Sites) -> System:
    """One system for all these cells, in the order given."""
    if not are_independent(components) and all(s.band is None for s in sites):
        return System.build(components, _join([s.t for s in sites]), None)
    points = [s.as_points(components[0].mixing.shape[0]) for s in sites]
    return System.build(components, _join([p.t for p in points]), _join([p.band for p in points]))


def _join(parts: Sequence[Value], axis: int = 0) -> Value:
    return parts[0] if len(parts) == 1 else namespace(*parts).concatenate(parts, axis=axis)


class Prediction(NamedTuple):
    """The cells of the data and then ``new`` more, with a solver for the data alone."""

    joint: System
    variance: Value  # of each cell of the data, inf where it is missing
    new: Value
    solve: Callable[[Value], Value]

    def mean(self, residual: Value) -> Value:
        """(K, cells) → (K, new)."""
        z = self.solve(residual)
        padding = namespace(z, self.new).zeros((z.shape[0], self.new))
        return self.split(self.joint.matmul(_join([z, padding], axis=1)))[1]

    def marginal_variance(self) -> Value:
        absent = namespace(self.new).full((self.new,), np.inf)
        variance = self.joint.conditional_variance(_join([self.variance, absent]))
        return self.split(variance[None])[1][0]

    def covariance(self) -> Value:
        """Row j is the prior covariance with new cell j, less the prediction of that."""
        old = self.variance.shape[0]
        xp = namespace(old, self.new)

        def rows(first: Value, count: Value) -> Value:
            at_data, at_new = self.split(
                self.joint.matmul(xp.eye(count, old + self.new, old + first))
            )
            return at_new - self.mean(at_data)

        if is_symbolic(old, self.new, *self.joint.arrays):
            result = rows(0, self.new)
        else:
            step = max(1, 2**22 // (old + self.new))
            chunks = [rows(i, min(step, self.new - i)) for i in range(0, self.new, step)]
            result = np.concatenate(chunks) if chunks else np.empty((0, 0))
        return (result + result.T) / 2

    def split(self, x: Value) -> tuple[Value, Value]:
        """The data's cells and the new ones, of a batch of vectors over both."""
        old = self.variance.shape[0]
        x = namespace(old).as_tensor_variable(x) if is_symbolic(old) else x
        return x[:, :old], x[:, old:]


def select(whole: Kernel, part: Any) -> tuple[Component, ...]:
    """The components of a kernel, with every block omitted that is not in ``part``.

    The very objects that the kernel was built from come first, and then equal ones.
    """
    components = [k._component for k in whole.terms]
    for same in (is_, _same_block):
        if omitted := _omitted(components, part, same):
            pairs = zip(components, omitted, strict=True)
            return tuple(c._replace(omitted=frozenset(blocks)) for c, blocks in pairs)
    raise ValueError(f"kernel must be a part of this GP's sum, {whole!r}, but is {part!r}.")


def _omitted(
    components: Sequence[Component], part: Any, same: Callable[[Block, Block], bool]
) -> list[set[int]] | None:
    omitted = [set(range(len(c.blocks))) for c in components]

    def claim(index: int, blocks: Sequence[Block]) -> bool:
        left, own = set(omitted[index]), components[index].blocks
        for block in blocks:
            match = next((i for i in sorted(left) if same(own[i], block)), None)
            if match is None:
                return False
            left.remove(match)
        omitted[index] = left
        return True

    def claim_first(wanted: Component) -> bool:
        return any(
            c.kind == wanted.kind and _same(c.mixing, wanted.mixing) and claim(i, wanted.blocks)
            for i, c in enumerate(components)
        )

    if isinstance(part, Kernel):
        found = all(claim_first(k._component) for k in part.terms)
    else:  # a term in time counts in every KronTerm that has it
        found = sum(claim(i, as_term(part)._blocks) for i in range(len(components))) > 0
    return omitted if found else None


def _same_block(a: Block, b: Block) -> bool:
    return a.factors == b.factors and all(map(_same, a.rates + a.v, b.rates + b.v))


def _same(a: Value, b: Value) -> bool:
    if a is b or not is_symbolic(a, b):
        return a is b or np.array_equal(a, b)
    graph = import_module("pytensor.graph.basic")
    return is_symbolic(a) and is_symbolic(b) and graph.equal_computations([a], [b])
