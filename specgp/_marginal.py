"""The log density of a GP and its draws, as plain functions of arrays."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from specgp._backend import Value, is_symbolic, namespace
from specgp._grid import Noise
from specgp._system import Layout, System, reshape

GAUSSIAN = np.array(np.inf)  # the ν of a Gaussian process


def likelihood(
    system: System, y: Value, mean: Value, noise: Noise, nu: Value = GAUSSIAN, *, gradient: bool
) -> Sequence[Value]:
    """The outputs of the likelihood routine, for y of shape (N, columns)."""
    routine = system.structure.likelihood(gradient=gradient, cell_noise=gradient)
    return system.call(routine, y, mean, *noise, nu, system.order)


def log_density(system: System, y: Value, mean: Value, noise: Noise, nu: Value) -> Value:
    """ln L. A graph asks for the gradient too, and loses it again if nothing reads it."""
    symbolic = is_symbolic(*system.arrays, y, mean, *noise, nu)
    return likelihood(system, y, mean, noise, nu, gradient=symbolic)[0]


def draw_noise(system: System, noise: Noise, rng: Any, count: Value) -> Value:
    """Draws with covariance K, of shape (count, N, columns)."""
    shape = (count, *system.shape)
    variance = noise.total()
    white = namespace(variance).sqrt(variance) * rng.standard_normal(shape)
    return reshape(system.draw(rng, count), *shape) + white


class Marginal(NamedTuple):
    """The two sides of the random variable, as functions of (nu, mean, *noise, *arrays)."""

    layout: Layout
    flat: bool
    student: bool

    def log_density(self, y: Value, nu: Value, mean: Value, *rest: Value) -> Value:
        system = System.from_arrays(self.layout, rest[2:])
        return log_density(system, y[:, None] if self.flat else y, mean, Noise(*rest[:2]), nu)

    def draw(self, rng: Any, nu: Value, mean: Value, *rest: Value) -> Value:
        noise = draw_noise(System.from_arrays(self.layout, rest[2:]), Noise(*rest[:2]), rng, 1)[0]
        if self.student:
            noise = noise * (nu / 2 / rng.standard_gamma(nu / 2)) ** 0.5
        return (mean + noise)[:, 0] if self.flat else mean + noise
