"""Coordinates in which the posterior is nearly a unit normal.

Its curvature is arrow-shaped: a number for each band's parameter, and a dense part in a few dozen
directions. So measuring and applying its root take time linear in the bands.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

_GROUPS = 4  # sets of bands, whose members are moved together
_JOINING = 6  # directions, at most, for each lesson
_STEP = 1e-2  # of the differences, in standard deviations


class Frame(NamedTuple):
    """x = centre + scale × (u + span (dense − I) spanᵀ u), with u = trim × z.

    A scale of 0 holds its parameter.
    """

    centre: NDArray
    scale: NDArray
    span: NDArray  # orthonormal columns
    dense: NDArray
    trim: NDArray | float = 1.0

    def point(self, z: NDArray) -> NDArray:
        """x."""
        inside = (u := self.trim * z) @ self.span
        return self.centre + self.scale * (u + self.span @ (self.dense @ inside - inside))

    def slope(self, gradient: NDArray) -> NDArray:
        """The gradient by z, from that by x; or each row's."""
        inside = (scaled := self.scale * gradient) @ self.span
        return self.trim * (scaled + (inside @ self.dense - inside) @ self.span.T)

    def coordinates(self, x: NDArray) -> NDArray:
        """z, or each row's."""
        inside = (scaled := (x - self.centre) / self.scale) @ self.span
        return (
            scaled + (np.linalg.solve(self.dense, inside.T).T - inside) @ self.span.T
        ) / self.trim

    def learn(self, draws: NDArray, gradients: NDArray) -> Frame:
        """Correct the frame, given draws and the log density's gradients there.

        For a normal, the covariance C solves C cov(gradients) C = cov(draws) in any sample, however
        small. Both sides are shrunk towards the present frame.
        """
        frame = self._replace(centre=draws.mean(axis=0))
        z, g = frame.coordinates(draws), frame.slope(gradients - gradients.mean(axis=0))
        trim = ((10 + (z**2).sum(axis=0)) / (10 + (g**2).sum(axis=0))) ** 0.25
        trim **= 1 - (self.span**2).sum(axis=1)  # the dense part sees to the rest
        z, g = z / trim, g * trim

        # The few directions that are steeper than chance can explain join the span.
        _, steepest, axes = np.linalg.svd(g - g @ self.span @ self.span.T, full_matrices=False)
        chance = 1.2 * g.std() * (np.sqrt(g.shape[0]) + np.sqrt(g.shape[1]))
        span = np.hstack([self.span, axes[:_JOINING][steepest[:_JOINING] > chance].T])
        dense = block_diag(self.dense, np.eye(span.shape[1] - len(self.dense)))
        prior = (10 + 0.2 * len(dense)) * np.eye(len(dense))
        spread, steepness = (x.T @ x + prior for x in (z @ span, g @ span))
        half = _power(steepness, 0.5)
        correction = _power(
            (root := np.linalg.solve(half, _power(half @ spread @ half, 0.25))) @ root.T, 0.5
        )
        frame = frame._replace(span=span, dense=dense @ correction, trim=self.trim * trim)

        # A long tail spreads the draws further than the gradients tell. Crossing a few such
        # faster costs the step size little.
        excess = frame.coordinates(draws).std(axis=0).clip(1, 2)
        return frame._replace(trim=frame.trim * excess ** (0.7 * (self.span**2).sum(axis=1)))


def probes(places: NDArray, size: int) -> list[tuple[NDArray, NDArray]]:
    """Moves that measure the curvature at these places: each with the places that it serves.

    Many bands move at once, with alternating signs, so that their pulls on each other cancel.
    """
    moves = []
    for group in (places[first::_GROUPS] for first in range(min(_GROUPS, places.size))):
        move = np.zeros(size)
        move[group] = (-1.0) ** np.arange(group.size)
        moves.append((group, move))
    return moves


def measure(
    gradient: Callable[[NDArray], NDArray], x: NDArray, scale: NDArray, families: Sequence[NDArray]
) -> Frame:
    """The frame that the curvature at x gives. ``scale`` is a rough sd of each parameter."""
    here, size = gradient(x), x.size

    def curvature(move: NDArray) -> NDArray:
        return np.nan_to_num(here - gradient(x + _STEP * move), posinf=0, neginf=0) / _STEP

    families = [places for places in families if scale[places].all()]
    shared = np.setdiff1d(np.flatnonzero(scale), np.concatenate([[], *families]))
    units = np.zeros((size, shared.size))
    units[shared, np.arange(shared.size)] = 1
    arrow = np.column_stack([curvature(scale * unit) for unit in units.T]) / scale[shared]
    diagonal = np.ones(size)
    diagonal[shared] = arrow[shared, np.arange(shared.size)]
    for group, move in (probe for places in families for probe in probes(places, size)):
        diagonal[group] = (curvature(scale * move) * move)[group] / scale[group]
    for places in families:  # the others' pulls blur each band's, so only a clear difference counts
        relative = diagonal[places] * scale[places] ** 2
        typical = np.median(relative)
        diagonal[places] = np.where(relative > 4 * typical, relative, typical) / scale[places] ** 2
    scale = (scale > 0) * np.maximum(abs(diagonal), 1e-2) ** -0.5

    # The shared parameters, what they pull on, and then what else couples the bands.
    span, product = units, scale[:, None] * arrow * scale[shared]
    means = [np.isin(np.arange(size), places) / places.size**0.5 for places in families]
    candidates = np.column_stack([product, *means])
    for most in (size, 12):
        new, lengths, _ = np.linalg.svd(candidates - span @ (span.T @ candidates), False)
        new = new[:, lengths > 0.05][:, :most]
        if not new.size:
            break
        candidates = np.column_stack([scale * curvature(scale * move) for move in new.T])
        span, product = np.hstack([span, new]), np.hstack([product, candidates])
    inner = span.T @ product
    values, vectors = np.linalg.eigh((inner + inner.T) / 2)
    return Frame(x, scale, span, vectors * np.maximum(abs(values), 1e-3) ** -0.5 @ vectors.T)


def _power(matrix: NDArray, exponent: float) -> NDArray:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 1e-12 * values[-1]) ** exponent) @ vectors.T
