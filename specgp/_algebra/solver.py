"""Solves with K, and its Cholesky factor, over the cells that have data.

Vectors are flat, (K, cells), and zero at the other cells. Numbers are solved by the likelihood's
route. All else goes row by row, with each weight of a linear term as a dense column beside that.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import linalg

from specgp._algebra.backend import Value, is_symbolic, join, namespace
from specgp._algebra.covariance import Covariance
from specgp._algebra.grid import Mean
from specgp._algebra.regression import Regression, take_first
from specgp._algebra.system import NONE, Cholesky, Sites, System, order_of, take
from specgp._core.binding import MEMORY_LIMIT
from specgp._core.routines import Output

_NO_MEAN = Mean(np.zeros((1, 1)))


def require_valid(x: Value) -> Value:
    """x, unless it is numbers that hold a NaN."""
    if not is_symbolic(x) and np.isnan(x).any():
        raise np.linalg.LinAlgError(
            "The covariance is not positive definite, or not finite. Check that the parameters "
            "are positive, that R is a covariance, and that yerr is not zero."
        )
    return x


class Solver:
    """``variance`` is each cell's white variance, inf where it is missing. ``base`` returns the
    system without the linear terms."""

    def __init__(
        self,
        covariance: Covariance,
        sites: Sites,
        variance: Value,
        base: Callable[[], System],
        *,
        linear: bool,
    ) -> None:
        self.variance, self._covariance, self._sites, self._base = variance, covariance, sites, base
        self._missing = namespace(variance).isinf(variance)
        self._linear, self._integrated = linear, covariance.regression is not None
        self._numbers = not is_symbolic(variance, *covariance.arrays)

    @cached_property
    def factor(self) -> Cholesky:
        """Of K without its linear terms."""
        factor = self._base().factor(self.variance)
        require_valid(factor.d)
        return factor

    def log_det(self) -> Value:
        """ln det K."""
        if not self._integrated:
            return self.factor.log_det()
        value = self._covariance.log_density(self._as_data(0.0), _NO_MEAN)
        value = require_valid(namespace(value).where(value > -np.inf, value, np.nan))
        return -2 * value - (~self._missing).sum() * np.log(2 * np.pi)

    def solve(self, x: Value) -> Value:
        """K⁻¹ x."""
        if self._numbers and not is_symbolic(x) and (self._integrated or len(x) == 1):
            return np.reshape([self._solve_one(row) for row in x], x.shape)
        if not self._linear:
            return self.factor.solve(x)
        white, (inside, _) = self._whiten_base(x), self._orthonormal
        return self.factor.finish_solve(white - white @ inside.T @ inside)

    def weights(self, x: Value) -> Value:
        """The posterior mean of the linear terms' weights, for each vector."""
        sd = self._regression.prior_sd
        if self._numbers and not is_symbolic(x):
            means = [self._covariance.weights(self._as_data(row), _NO_MEAN, NONE)[0] for row in x]
            return require_valid(np.reshape(means, (len(x), sd.size)))
        return self._whiten_base(x) @ self._orthonormal[0].T @ self.weights_root * sd

    @property
    def weights_root(self) -> Value:
        """ρ, with ρᵀρ the posterior covariance of the weights over their priors' sds."""
        return self._orthonormal[1]

    @cached_property
    def design(self) -> Value:
        """Each weight's part of the data, at one sd of its prior."""
        if self._numbers:
            size = 6 * 8.0 * self._regression.prior_sd.size * self.variance.size
            if size > MEMORY_LIMIT:
                raise MemoryError(
                    f"With linear terms in so many bands, this method needs {size / 1e9:.3g} GB. "
                    "log_likelihood, loo, weights, sample_conditional and predict without a "
                    "variance need memory only for the data."
                )
        design = self._regression.design(self._sites.band)
        return namespace(design, self._missing).where(self._missing, 0.0, design)

    def whiten(self, x: Value) -> Value:
        """The inverse of ``colour``."""
        if not self._linear:
            return self.factor.whiten(x)
        return self._through_columns(self._whiten_base(x), whiten=True)

    def colour(self, x: Value) -> Value:
        """The Cholesky factor of K, in time order, times x."""
        return self.factor.colour(self._through_columns(x, whiten=False) if self._linear else x)

    @property
    def _regression(self) -> Regression:
        assert self._covariance.regression is not None
        return self._covariance.regression

    def _as_data(self, x: Value) -> Value:
        xp = namespace(self._missing, *self._covariance.system.shape)
        return xp.reshape(xp.where(self._missing, np.nan, x), self._covariance.system.shape)

    def _solve_one(self, x: Value) -> Value:
        """The gradient by the mean is the same solve."""
        outputs = self._covariance.likelihood(self._as_data(x), _NO_MEAN, gradient=[Output.MEAN])
        require_valid(np.where(np.isinf(outputs[Output.VALUE]), np.nan, 0.0))
        return outputs[Output.MEAN]

    def _whiten_base(self, x: Value) -> Value:
        white = self.factor.whiten(x)
        return namespace(white).where(self._missing, 0.0, white)

    @cached_property
    def _white_design(self) -> Value:
        return require_valid(self._whiten_base(self.design))

    @cached_property
    def _orthonormal(self) -> tuple[Value, Value]:
        """Orthonormal rows that span [whitened design, I], in those two parts.

        It is shifted Cholesky QR, three times: as accurate as a QR, whose gradient PyTensor lacks.
        """
        white = self._white_design
        xp = namespace(white)
        module = xp.linalg if is_symbolic(white) else linalg
        rows = join([white, eye := xp.eye(white.shape[0])], axis=1)
        for shift in (1e-10, 0.0, 0.0):
            root = module.cholesky(rows @ rows.T * (1 + shift * eye), lower=True)
            rows = module.solve_triangular(root, rows, lower=True, check_finite=False)
        return take_first(rows, white.shape[1])

    def _through_columns(self, x: Value, *, whiten: bool) -> Value:
        """With E the whitened design, apply the Cholesky factor of I + EᵀE, or its inverse."""
        columns = self._covariance.system.shape[1]
        xp = namespace(self._sites.t, columns)
        order = order_of((self._sites.t[:, None] + xp.zeros(columns)).ravel())
        design, x = take(self._white_design, order, axis=1), take(x, order, axis=1)
        if is_symbolic(design, x):  # this has gradients, but loses digits to wide priors
            ones = namespace(design).ones(design.shape[1])
            factor = System.at_one_time(design.T).factor(ones)
            result = factor.whiten(x) if whiten else factor.colour(x)
        else:
            result = _recursive_least_squares(design.T, x.T, whiten=whiten).T
        return take(result, order_of(order), axis=1)


def _recursive_least_squares(design: Value, x: Value, *, whiten: bool) -> Value:
    """Predict each block of cells from the weights that the earlier ones give: T v ≈ b."""
    count, result = design.shape[1], np.empty_like(x)
    state = np.eye(count, count + x.shape[1])  # T and b
    for first in range(0, len(x), step := max(count, 64)):
        rows = slice(first, first + step)
        spread = linalg.solve_triangular(state[:, :count], design[rows].T, trans="T")
        root = np.linalg.qr(np.vstack([spread, np.eye(spread.shape[1])]), mode="r")
        lower, predicted = root.T * np.sign(np.diag(root)), spread.T @ state[:, count:]
        if whiten:
            result[rows] = linalg.solve_triangular(lower, x[rows] - predicted, lower=True)
        else:
            result[rows] = predicted + lower @ x[rows]
        new = np.hstack([design[rows], (x if whiten else result)[rows]])
        state = np.linalg.qr(np.vstack([state, new]), mode="r")[:count]
    return result
