"""Prediction in linear time: the new cells join the data as cells that were not observed."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from specgp._algebra.backend import Value, is_symbolic, join, namespace
from specgp._algebra.regression import Regression, take_first
from specgp._algebra.solver import Solver, require_valid
from specgp._algebra.system import Component, Sites, System, are_independent

#: The most cells, N* × M, for which a dense covariance is returned. That is 0.5 GB.
MAX_DENSE_CELLS = 8192


def system_at(components: Sequence[Component], *sites: Sites) -> System:
    """One system for all these cells, in the order given."""
    if not are_independent(components) and all(s.band is None for s in sites):
        return System.build(components, join([s.t for s in sites]), None)
    points = [s.as_points(components[0].mixing.shape[0]) for s in sites]
    return System.build(components, join([p.t for p in points]), join([p.band for p in points]))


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
        return self.split(self.joint.matmul(join([z, padding], axis=1)))[1]

    def marginal_variance(self) -> Value:
        absent = namespace(self.new).full((self.new,), np.inf)
        variance = self.joint.conditional_variance(join([self.variance, absent]))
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
        return take_first(x, self.variance.shape[0])

    def draw_prior(self, rng: Any, count: Value) -> tuple[Value, Value]:
        """Joint draws of the data, with their white noise, and of the new cells."""
        with np.errstate(invalid="ignore"):
            at_data, at_new = self.split(require_valid(self.joint.draw(rng, count)))
        xp = namespace(self.variance)
        scatter = xp.sqrt(xp.where(xp.isinf(self.variance), 0.0, self.variance))
        return at_data + scatter * rng.standard_normal((count, scatter.shape[0])), at_new


class LinearPrediction(NamedTuple):
    """The same with linear terms, which are ``old`` at the data and ``new`` at the new cells."""

    base: Prediction  # of the other terms, with the solver of the whole
    solver: Solver
    old: tuple[Regression, Value | None]  # with the band of each time
    new: tuple[Regression, Value | None]

    def mean(self, residual: Value) -> Value:
        regression, band = self.new
        return self.base.mean(residual) + regression.effect(self.solver.weights(residual), band)

    def marginal_variance(self) -> Value:
        return self.base.marginal_variance() + (self._spread() ** 2).sum(axis=0)

    def covariance(self) -> Value:
        spread = self._spread()
        return self._given_weights().covariance() + spread.T @ spread

    def draw_prior(self, rng: Any, count: Value) -> tuple[Value, Value]:
        at_data, at_new = self.base.draw_prior(rng, count)
        sd = self.old[0].prior_sd
        weights = sd * rng.standard_normal((count, sd.shape[0]))
        old, new = (regression.effect(weights, band) for regression, band in (self.old, self.new))
        return at_data + old, at_new + new

    def _given_weights(self) -> Prediction:
        return self.base._replace(solve=self.solver.factor.solve)

    def _spread(self) -> Value:
        """Rows whose products are what the weights' uncertainty adds to the covariance."""
        regression, band = self.new
        absorbed = self._given_weights().mean(self.solver.design)
        return self.solver.weights_root @ (regression.design(band) - absorbed)
