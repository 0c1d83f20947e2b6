"""Square roots of the posterior's covariance: matrices A with A Aᵀ = C, as operators.

Each method takes a vector, or a matrix of columns.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, solve_triangular

#: From a root, rows of draws, and any rows of the log density's gradients, to a better root.
Rule = Callable[..., NDArray]


class DenseRoot:
    """Any root, kept as a triangle, which halves the cost of applying it."""

    def __init__(self, matrix: NDArray) -> None:
        self._lower = np.asfortranarray(np.linalg.qr(matrix.T, mode="r").T)

    def times(self, z: NDArray) -> NDArray:
        """A z."""
        return blas.dtrmv(self._lower, z, lower=1) if z.ndim == 1 else self._lower @ z

    def transposed(self, g: NDArray) -> NDArray:
        """Aᵀ g."""
        return blas.dtrmv(self._lower, g, lower=1, trans=1) if g.ndim == 1 else self._lower.T @ g

    def solve(self, x: NDArray) -> NDArray:
        """A⁻¹ x."""
        return solve_triangular(self._lower, x, lower=True)

    def adjusted(self, rule: Rule, draws: NDArray, *gradients: NDArray) -> DenseRoot:
        """The root that the rule makes of this one."""
        return DenseRoot(rule(self._lower, draws, *gradients))


@dataclass(frozen=True)
class BandRoot:
    """A block for each band, times a dense root in the few directions that couple the bands.

    Its time and memory are linear in the number of bands.
    """

    blocks: Any  # sparse
    inverse: Any  # of the blocks
    span: NDArray  # orthonormal columns
    core: DenseRoot

    def times(self, z: NDArray) -> NDArray:
        """A z."""
        return self.blocks @ self._within(self.core.times, z)

    def transposed(self, g: NDArray) -> NDArray:
        """Aᵀ g."""
        return self._within(self.core.transposed, self.blocks.T @ g)

    def solve(self, x: NDArray) -> NDArray:
        """A⁻¹ x."""
        return self._within(self.core.solve, self.inverse @ x)

    def adjusted(self, rule: Rule, draws: NDArray, *gradients: NDArray) -> BandRoot:
        """The root that the rule makes of this one, by changing its core."""
        slopes = (x @ (self.blocks @ self.span) for x in gradients)
        core = self.core.adjusted(rule, draws @ (self.inverse.T @ self.span), *slopes)
        return replace(self, core=core)

    def _within(self, operator: Callable[[NDArray], NDArray], x: NDArray) -> NDArray:
        part = self.span.T @ x
        return x + self.span @ (operator(part) - part)


Root = DenseRoot | BandRoot
