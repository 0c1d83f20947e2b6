"""The parts' shares, added up, and the GP that they make: of tensors, or of their values."""

from __future__ import annotations

import operator
from collections.abc import Callable, Collection, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from pytensor.graph.basic import Variable

from specgp import GP, KronTerm, terms
from specgp.fitting._model.parts import Columns, Part, Process, Tensor, Variables
from specgp.fitting._model.white import noise_scale
from specgp.fitting._prepare.setup import Setup

FLAT = 10.0  # a prior sd far beyond any normalised flux


class Recipe(NamedTuple):
    """Everything that the likelihood needs. The white variance is ``scale``² × ``variance``."""

    light: Tensor
    mean: Tensor
    scale: Tensor
    variance: Tensor
    processes: tuple[Process, ...]
    columns: tuple[Columns, ...]

    @classmethod
    def mix(
        cls, setup: Setup, parts: Sequence[Part], v: Variables, integrated: Collection[str] = ()
    ) -> Recipe:
        """Of the model's variables."""
        shares = [part.share(v, integrated) for part in parts]

        def given(field: str) -> list[Any]:
            return [x for share in shares if (x := getattr(share, field)) is not None]

        light = reduce(operator.mul, given("light") or [1.0])
        mean = light * sum(given("trend"), 1.0) if given("trend") else light
        return cls(
            light,
            sum(given("offset"), mean),
            noise_scale(setup, v),
            reduce(operator.mul, given("variance"), setup.cells.variance),
            sum(given("processes"), ()),
            sum(given("columns"), ()),
        )

    def tensors(self) -> list[Tensor]:
        """All of them, always in the same order."""
        found: list[Tensor] = []
        _map(found.append, self)
        return found

    def with_values(self, values: Sequence[Any]) -> Recipe:
        """With these in place of `tensors`."""
        each = iter(values)
        return _map(lambda _: next(each), self)

    def noise(self) -> list[KronTerm]:
        """A term for each process."""

        def term(x: Process) -> KronTerm:
            alpha = None if x.alpha is None else (x.alpha.T / self.scale).T
            return KronTerm(x.term(**x.parameters), alpha=alpha, beta=x.beta)

        return [term(x) for x in self.processes]

    def linear(self, integrated: Collection[str], *, flat: Any = None) -> dict[Any, KronTerm]:
        """A term for each of the columns that are integrated out, by the name of its weights.

        The free columns have a flat prior in the bands that ``flat`` marks.
        """
        found = {}
        for i, (raw, basis, widths, free) in enumerate(self.columns):
            if raw is None or raw in integrated:
                if free and flat is not None:
                    widths = np.where(flat[:, None], FLAT, widths)
                found[raw or i] = KronTerm(
                    terms.LinearTerm(basis), beta=widths / self.scale[:, None]
                )
        return found

    def kernel(self, integrated: Collection[str]) -> list[KronTerm]:
        """The terms of `noise` and of `linear`."""
        return [*self.noise(), *self.linear(integrated).values()]

    def whole_variance(self, setup: Setup) -> Tensor:
        """``variance``, with the extra noise of the poor cells."""
        extra = np.where(np.isinf(setup.cells.extra), 0.0, setup.cells.extra)
        return self.variance + extra / self.scale**2 if extra.any() else self.variance

    def gp(self, setup: Setup, kernel: Sequence[KronTerm], **changes: Any) -> GP:
        """With these terms."""
        nothing = KronTerm(terms.WhiteTerm(sigma=1.0), alpha=np.zeros(len(setup.data.names)))
        given = dict(diag=self.variance, scale=self.scale, mean=self.mean) | changes
        return GP(sum(kernel or [nothing]), setup.time, band=setup.cells.band, **given)


def _map(function: Callable[[Tensor], Any], x: Any) -> Any:
    """x, with the function applied to each tensor within it."""
    if isinstance(x, dict):
        return {name: _map(function, value) for name, value in x.items()}
    if isinstance(x, tuple):
        parts = [_map(function, part) for part in x]
        return type(x)(*parts) if hasattr(x, "_fields") else tuple(parts)
    return function(x) if isinstance(x, Variable) else x
