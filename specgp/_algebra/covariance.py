"""The whole covariance of a GP's data, as the likelihood, the weights and the draws take it."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

from specgp._algebra.backend import Value, is_symbolic, namespace, reshape
from specgp._algebra.grid import Mean, Noise
from specgp._algebra.regression import Regression
from specgp._algebra.system import System
from specgp._core.routines import IMPOSSIBLE_FLUX, Output

GAUSSIAN = np.array(np.inf)  # the ν of a Gaussian process


def nan_if_impossible(x: Value) -> Value:
    """NaN where x has overflowed, or carries an impossible transit's flux at whatever scale."""
    return namespace(x).where(abs(x) < np.sqrt(IMPOSSIBLE_FLUX), x, np.nan)


class Covariance(NamedTuple):
    """With a ``regression``, the system and the noise are before its scale."""

    system: System
    noise: Noise
    regression: Regression | None = None
    flags: int = 0

    @property
    def arrays(self) -> tuple[Value, ...]:
        """Every number, as ``with_arrays`` takes them."""
        return (*self.noise, *(self.regression or ()), *self.system.arrays)

    def with_arrays(self, arrays: Sequence[Value]) -> Covariance:
        """The same structure, with other numbers."""
        end = 2 + len(self.regression or ())
        system = System.from_arrays(self.system.layout, arrays[end:])
        regression = self.regression and Regression(*arrays[2:end])
        return Covariance(system, Noise(*arrays[:2]), regression, self.flags)

    def likelihood(
        self, y: Value, mean: Mean, nu: Value = GAUSSIAN, *, gradient: Collection[int]
    ) -> Sequence[Value]:
        """Each ``Output`` of the likelihood routine, for y of shape (N, columns)."""
        structure = self.system.structure
        if self.regression is None:
            return self._call(structure.likelihood(gradient), y, mean, nu)
        return self._call(structure.integrated_likelihood(gradient, flags=self.flags), y, mean, nu)

    def log_density(self, y: Value, mean: Mean, nu: Value = GAUSSIAN) -> Value:
        """ln L. A graph asks for the gradient too, and loses it again if nothing reads it."""
        symbolic = is_symbolic(*self.arrays, y, *mean, nu)
        return self.likelihood(y, mean, nu, gradient=Output if symbolic else ())[Output.VALUE]

    def solve_and_precision(self, y: Value, mean: Mean) -> tuple[Value, Value]:
        """K⁻¹ (y − mean) and the diagonal of K⁻¹, both zero at missing cells."""
        each_cell, unit = self, 1.0
        if self.regression is not None:  # the gradient has the shape of the variance
            zeros = namespace(*self.system.shape).zeros(self.system.shape)
            each_cell = self._replace(noise=Noise(self.noise.variance + zeros, self.noise.jitter))
            unit = self.system.of_cells(self.regression.scale)
        outputs = each_cell.likelihood(y, mean, gradient=[Output.MEAN, Output.VARIANCE])
        z = outputs[Output.MEAN]
        return z, z * z - 2 * outputs[Output.VARIANCE] / unit**2

    def weights(self, y: Value, mean: Mean, places: Value) -> tuple[Value, Value]:
        """The posterior mean of all the weights, and the covariance of those at ``places``."""
        routine = self.system.structure.weights(flags=self.flags)
        covariance, own, shared = self._call(routine, y, mean, places)
        return namespace(own).concatenate([own.ravel(), shared]), covariance

    def draw_weights(self, y: Value, mean: Mean, rng: Any, count: Value) -> Value:
        """Draws from that posterior, (count, weights)."""
        assert self.regression is not None
        normals = rng.standard_normal((count, 2, self.regression.prior_sd.shape[0]))
        return self._call(self.system.structure.draw_weights(flags=self.flags), y, mean, normals)[0]

    def draw(self, rng: Any, count: Value) -> Value:
        """Draws with this covariance, of shape (count, N, columns)."""
        shape = (count, *self.system.shape)
        variance = self.noise.total()
        white = namespace(variance).sqrt(variance) * rng.standard_normal(shape)
        draws = reshape(self.system.draw(rng, count), *shape) + white
        if (regression := self.regression) is not None:
            scale, sd = regression.scale, regression.prior_sd
            weights = sd * rng.standard_normal((count, sd.shape[0]))
            linear = reshape(regression.effect(weights, self.system.given_band), *shape)
            draws = draws * self.system.of_cells(scale) + linear
            draws = namespace(draws).where((scale > 0).all(), draws, np.nan)
        return nan_if_impossible(draws)

    def _call(self, routine: Any, y: Value, mean: Mean, own: Value) -> Sequence[Value]:
        rest = (*mean, *self.noise, own, *(self.regression or ()))
        return self.system.call(routine, y, self.system.order, *rest)


class Marginal(NamedTuple):
    """The two sides of the random variable, as functions of (nu, *mean, *covariance.arrays)."""

    structure: Covariance  # with no numbers
    flat: bool
    student: bool

    @classmethod
    def of(cls, covariance: Covariance, *, flat: bool, student: bool) -> Marginal:
        return cls(covariance.with_arrays([None] * len(covariance.arrays)), flat, student)

    def log_density(self, y: Value, nu: Value, *rest: Value) -> Value:
        mean, covariance = Mean(*rest[:3]), self.structure.with_arrays(rest[3:])
        return covariance.log_density(y[:, None] if self.flat else y, mean, nu)

    def draw(self, rng: Any, nu: Value, *rest: Value) -> Value:
        scatter = self.structure.with_arrays(rest[3:]).draw(rng, 1)[0]
        if self.student:
            xp, proper = namespace(nu), (nu > 0) & (nu < np.inf)
            shape = xp.where(proper, nu / 2, 1.0)
            limit = xp.where(nu > 0, 1.0, np.nan)
            scatter = scatter * xp.where(proper, shape / rng.standard_gamma(shape), limit) ** 0.5
        value = nan_if_impossible(Mean(*rest[:3]).total() + scatter)
        return value[:, 0] if self.flat else value
