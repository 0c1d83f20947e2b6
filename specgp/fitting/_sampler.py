"""PyMC's NUTS, in rounds: the chains pool what they learn, and can always be continued."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pymc as pm
from numpy.typing import NDArray
from pymc.blocking import RaveledVars
from pymc.step_methods.hmc.quadpotential import QuadPotential
from scipy.linalg import blas

from specgp.fitting._target import Target
from specgp.fitting._workers import Workers

CHAINS = 4
TARGET_ACCEPT = 0.85
MAX_TREE_DEPTH = 7
#: With more parameters, the last doubling of a path mostly brings it back to where it began.
_MANY = 300
_WIDENED = 4  # directions, at most
#: The shares of the tuning steps. The mass matrix changes after each window but the last.
_WINDOWS = (0.15, 0.25, 0.35, 0.25)
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "lp": "model_logp",
    "n_steps": "tree_size",
    "acceptance_rate": "mean_tree_accept",
    "step_size": "step_size_bar",
}


class _Leg(NamedTuple):
    """What one chain did in one round."""

    draws: NDArray
    gradients: NDArray  # only while tuning
    statistics: dict[str, NDArray]
    seconds: float


class _Metric(QuadPotential):
    """A dense inverse mass matrix C = U S² Uᵀ, with U unit lower triangular and S diagonal.

    One array holds C on and above the diagonal and U below it. For thousands of parameters, that
    takes a third of the memory of PyMC's own, and half the time.
    """

    dtype = "float64"

    def __init__(self, root: NDArray) -> None:
        super().__init__(0)
        self._packed = (root @ root.T).T  # in Fortran's order
        factor = np.linalg.cholesky(self._packed)
        self._scale = factor.diagonal().copy()
        factor /= self._scale
        np.copyto(self._packed, factor, where=np.tri(len(root), k=-1, dtype=bool))

    def velocity(self, x: NDArray, out: NDArray | None = None) -> NDArray:
        out = np.empty_like(x) if out is None else out
        out[:] = blas.dsymv(1.0, self._packed, x)
        return out

    def energy(self, x: NDArray, velocity: NDArray | None = None) -> float:
        return 0.5 * x @ (self.velocity(x) if velocity is None else velocity)

    def velocity_energy(self, x: NDArray, v_out: NDArray) -> float:
        return self.energy(x, self.velocity(x, v_out))

    def random(self) -> NDArray:
        normal = self.rng.standard_normal(self._scale.size)
        return blas.dtrsv(self._packed, normal / self._scale, lower=1, trans=1, diag=1)


def _advance(
    target: Target,
    tick: Callable[[], None],
    x: NDArray,
    metric: _Metric,
    step_size: float,
    count: int,
    tune: bool,
    seed: int,
) -> _Leg:
    began, (first, second) = time.process_time(), np.random.default_rng(seed).spawn(2)
    metric.set_rng(first)
    depth = MAX_TREE_DEPTH
    if x.size > _MANY:  # 2.2 is a third of the period of a unit normal
        depth = int(np.clip(np.ceil(np.log2(2.2 / step_size + 1)), 4, depth))
    with target.model:
        step = pm.NUTS(
            target.model.value_vars,
            logp_dlogp_func=target.function,
            initial_point=target.point,
            potential=metric,
            step_scale=step_size * x.size**0.25,
            target_accept=TARGET_ACCEPT,
            max_treedepth=depth,
            early_max_treedepth=min(depth, MAX_TREE_DEPTH - 1),
            gamma=0.2,  # the step size starts near its goal, so it need not swing widely
            rng=second,
        )
    step.tune = tune
    draws, gradients, rows = np.empty((count, x.size)), [], []
    with np.errstate(all="ignore"):  # a divergence overflows
        for i in range(count):
            point, (row,) = step.astep(RaveledVars(x, target.layout))
            draws[i] = x = point.data
            rows.append([row[key] for key in _STATISTICS.values()])
            if tune:
                gradients.append(target(x)[1])
            tick()
    statistics = dict(zip(_STATISTICS, map(np.array, zip(*rows, strict=True)), strict=True))
    return _Leg(draws, np.array(gradients), statistics, time.process_time() - began)


def improve_root(root: NDArray, draws: NDArray, gradients: NDArray) -> NDArray:
    """Correct a square root of the covariance, given draws and the log density's gradients there.

    For a normal, the covariance C solves C cov(gradients) C = cov(draws) in any sample, however
    small. Both sides are shrunk towards ``root``, which stands where the sample says nothing.
    """
    positions = np.linalg.solve(root, (draws - draws.mean(axis=0)).T)
    slopes = ((gradients - gradients.mean(axis=0)) @ root).T
    span = np.linalg.qr(np.hstack([positions, slopes]))[0]
    prior = (10 + 0.2 * len(root)) * np.eye(span.shape[1])
    spread, steepness = (x @ x.T + prior for x in (span.T @ positions, span.T @ slopes))

    def power(matrix: NDArray, exponent: float) -> NDArray:
        values, vectors = np.linalg.eigh(matrix)
        return (vectors * np.maximum(values, 1e-12 * values[-1]) ** exponent) @ vectors.T

    half = power(steepness, 0.5)
    correction = np.linalg.solve(half, power(half @ spread @ half, 0.25))
    return root + (root @ span) @ (correction - np.eye(len(correction))) @ span.T


def widen_root(root: NDArray, draws: NDArray) -> NDArray:
    """Widen the few directions in which the draws spread further than chance can explain.

    They follow a curved ridge, so the gradients make them look narrower than they are. Among
    hundreds of parameters, crossing them faster costs almost nothing in the step size.
    """
    white = np.linalg.solve(root, (draws - draws.mean(axis=0)).T) / np.sqrt(len(draws))
    vectors, spreads, _ = np.linalg.svd(white, full_matrices=False)
    chance = 1.2 * (1 + np.sqrt(len(root) / len(draws)))  # beyond the Marchenko-Pastur edge
    wide = spreads[:_WIDENED] > chance
    vectors, factors = vectors[:, :_WIDENED][:, wide], np.minimum(spreads[:_WIDENED][wide], 2.5)
    return root + (root @ vectors * (factors - 1)) @ vectors.T


class Sampler:
    """Chains that start around a mode. Their draws do not depend on the number of cores."""

    def __init__(
        self, target: Target, mode: NDArray, root: NDArray, *, seed: int, cores: int
    ) -> None:
        self._target, self._rng, self._root = target, np.random.default_rng(seed), root
        self._step_size = mode.size**-0.25
        self._positions = [self._scatter(target, mode) for _ in range(CHAINS)]
        self._rounds: list[list[_Leg]] = []
        self.seconds = np.zeros(CHAINS)  # of CPU time
        self.workers = Workers(partial(_advance, target), min(cores, CHAINS))

    def _scatter(self, target: Target, mode: NDArray) -> NDArray:
        """A draw from the Laplace approximation, pulled in until it is plausible."""
        offset, floor = self._root @ self._rng.standard_normal(mode.size), target(mode)[0]
        while not target(mode + offset)[0] > floor - mode.size - 10:
            offset *= 0.7
        return mode + offset

    def _round(self, count: int, tune: bool, tick: Callable[[], None]) -> list[_Leg]:
        shared = (_Metric(self._root), self._step_size, count, tune)
        tasks = [(x, *shared, int(self._rng.integers(2**63))) for x in self._positions]
        legs = self.workers.map(tasks, tick)
        self._positions = [leg.draws[-1] for leg in legs]
        self.seconds += [leg.seconds for leg in legs]
        return legs

    def tune(self, steps: int, tick: Callable[[], None]) -> None:
        """Adapt the mass matrix and the step size, over this many steps of each chain."""
        counts = np.diff(np.round(steps * np.cumsum([0, *_WINDOWS])).astype(int))
        for window, count in enumerate(counts, start=1):
            legs = self._adapt_step_size(count, tick)
            if window < len(counts):
                kept = slice(count // 3 if window == 1 else 0, None)
                self._root = improve_root(
                    self._root,
                    np.vstack([leg.draws[kept] for leg in legs]),
                    np.vstack([leg.gradients[kept] for leg in legs]),
                )

    def retune(self, steps: int, tick: Callable[[], None]) -> None:
        """Learn from the draws so far, and adapt the step size to the new mass matrix."""
        draws = self.draws.reshape(-1, len(self._root))
        few = draws[:: 1 + len(draws) // 1000]
        self._root = improve_root(self._root, few, np.array([self._target(x)[1] for x in few]))
        if len(self._root) > _MANY:
            self._root = widen_root(self._root, draws)
        self._adapt_step_size(steps, tick)

    def _adapt_step_size(self, steps: int, tick: Callable[[], None]) -> list[_Leg]:
        legs = self._round(steps, True, tick)
        self._step_size = float(np.median([leg.statistics["step_size"][-1] for leg in legs]))
        return legs

    def draw(self, count: int, tick: Callable[[], None]) -> None:
        """Add this many draws to each chain."""
        self._rounds.append(self._round(count, False, tick))

    def _gather(self, part: Callable[[_Leg], NDArray]) -> NDArray:
        return np.concatenate([[part(leg) for leg in legs] for legs in self._rounds], axis=1)

    @property
    def draws(self) -> NDArray:
        """(chain, draw, parameter)."""
        return self._gather(lambda leg: leg.draws)

    @property
    def statistics(self) -> dict[str, NDArray]:
        """ArviZ's ``sample_stats``, each (chain, draw)."""
        return {key: self._gather(lambda leg, k=key: leg.statistics[k]) for key in _STATISTICS}  # type: ignore[misc]
