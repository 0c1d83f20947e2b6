"""Find the part of a kernel's sum that a user names."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from importlib import import_module
from operator import is_
from typing import Any, NamedTuple

import numpy as np

from specgp._algebra.backend import Value, is_symbolic
from specgp._algebra.system import Component
from specgp.kron import Kernel
from specgp.terms._base import Block, as_term

Place = tuple[int, int]  # a component, and one of its blocks or, after those, of its linear terms


class Part(NamedTuple):
    """The blocks that each KronTerm leaves out, and the linear terms that are in, as listed."""

    omitted: list[frozenset[int]]
    linear: list[int]


def select(whole: Kernel, part: Any) -> Part:
    """Where ``part`` is: among the very objects that the kernel was built from, or equal ones."""
    components = [k._component for k in whole.terms]
    places = _find(components, part, is_) or _find(components, part, _same_summand)
    if not places:
        raise ValueError(f"kernel must be a part of this GP's sum, {whole!r}, but is {part!r}.")
    linear = [(i, len(c.blocks) + j) for i, c in enumerate(components) for j in range(len(c.bases))]
    omitted = [
        frozenset(j for j in range(len(c.blocks)) if (i, j) not in places)
        for i, c in enumerate(components)
    ]
    return Part(omitted, [linear.index(place) for place in places if place in linear])


def _find(
    components: Sequence[Component], part: Any, same: Callable[[Any, Any], bool]
) -> list[Place]:
    claimed: list[Place] = []

    def claim(index: int, summands: Sequence[Any]) -> bool:
        own, new = (*components[index].blocks, *components[index].bases), list[Place]()
        for summand in summands:
            free = ((index, j) for j, x in enumerate(own) if same(x, summand))
            match = next((x for x in free if x not in (*claimed, *new)), None)
            if match is None:
                return False
            new.append(match)
        claimed.extend(new)
        return True

    def claim_first(wanted: Component) -> bool:
        summands = (*wanted.blocks, *wanted.bases)
        return any(
            c.kind == wanted.kind and _same(c.mixing, wanted.mixing) and claim(i, summands)
            for i, c in enumerate(components)
        )

    if isinstance(part, Kernel):
        return claimed if all(claim_first(k._component) for k in part.terms) else []
    term = as_term(part)
    for index in range(len(components)):  # a term in time counts in every KronTerm that has it
        claim(index, (*term._blocks, *term._bases))
    return claimed


def _same_summand(a: Any, b: Any) -> bool:
    if isinstance(a, Block) and isinstance(b, Block):
        return a.factors == b.factors and all(map(_same, a.rates + a.v, b.rates + b.v))
    return type(a) is type(b) and _same(a.basis, b.basis)


def _same(a: Value, b: Value) -> bool:
    if a is b or not is_symbolic(a, b):
        return a is b or np.array_equal(a, b)
    graph = import_module("pytensor.graph.basic")
    return is_symbolic(a) and is_symbolic(b) and graph.equal_computations([a], [b])
