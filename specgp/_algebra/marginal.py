"""The log density of a GP and its draws, as plain functions of arrays."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from specgp._algebra.backend import Value, is_symbolic, namespace
from specgp._algebra.grid import Noise
from specgp._algebra.system import Layout, System, reshape
from specgp._core.routines import IMPOSSIBLE_FLUX, Output

GAUSSIAN = np.array(np.inf)  # the ν of a Gaussian process


class Mean(NamedTuple):
    """cells + by_time × by_band. Kept apart, a depth times a shape needs no N × M array."""

    cells: Value
    by_time: Value = np.zeros(1)
    by_band: Value = np.zeros(1)

    @classmethod
    def split(cls, mean: Value) -> Mean:
        if not is_symbolic(mean):
            return cls(mean)
        parts = import_module("specgp._ops.patterns").split_outer_product(mean)
        return cls(*parts) if parts else cls(mean)

    def total(self) -> Value:
        return self.cells + self.by_time[:, None] * self.by_band


def likelihood(
    system: System,
    y: Value,
    mean: Mean,
    noise: Noise,
    nu: Value = GAUSSIAN,
    *,
    gradient: Collection[int],
) -> Sequence[Value]:
    """Each ``Output`` of the likelihood routine, for y of shape (N, columns)."""
    return system.call(system.structure.likelihood(gradient), y, system.order, *mean, *noise, nu)


def log_density(system: System, y: Value, mean: Mean, noise: Noise, nu: Value) -> Value:
    """ln L. A graph asks for the gradient too, and loses it again if nothing reads it."""
    symbolic = is_symbolic(*system.arrays, y, *mean, *noise, nu)
    return likelihood(system, y, mean, noise, nu, gradient=Output if symbolic else ())[Output.VALUE]


def nan_if_impossible(x: Value) -> Value:
    """NaN where x has overflowed, or carries an impossible transit's flux at whatever scale."""
    return namespace(x).where(abs(x) < np.sqrt(IMPOSSIBLE_FLUX), x, np.nan)


def draw_noise(system: System, noise: Noise, rng: Any, count: Value) -> Value:
    """Draws with covariance K, of shape (count, N, columns)."""
    shape = (count, *system.shape)
    variance = noise.total()
    white = namespace(variance).sqrt(variance) * rng.standard_normal(shape)
    return nan_if_impossible(reshape(system.draw(rng, count), *shape) + white)


class Marginal(NamedTuple):
    """The two sides of the random variable, as functions of (nu, *mean, *noise, *arrays)."""

    layout: Layout
    flat: bool
    student: bool

    def log_density(self, y: Value, nu: Value, *rest: Value) -> Value:
        mean, noise, system = self._unpack(rest)
        return log_density(system, y[:, None] if self.flat else y, mean, noise, nu)

    def draw(self, rng: Any, nu: Value, *rest: Value) -> Value:
        mean, noise, system = self._unpack(rest)
        scatter = draw_noise(system, noise, rng, 1)[0]
        if self.student:
            xp, proper = namespace(nu), (nu > 0) & (nu < np.inf)
            shape = xp.where(proper, nu / 2, 1.0)
            limit = xp.where(nu > 0, 1.0, np.nan)
            scatter = scatter * xp.where(proper, shape / rng.standard_gamma(shape), limit) ** 0.5
        value = nan_if_impossible(mean.total() + scatter)
        return value[:, 0] if self.flat else value

    def _unpack(self, rest: Sequence[Value]) -> tuple[Mean, Noise, System]:
        return Mean(*rest[:3]), Noise(*rest[3:5]), System.from_arrays(self.layout, rest[5:])
