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

from specgp.fitting._integrator import LONGEST_STEP, Frame, Integrator
from specgp.fitting._roots import Root
from specgp.fitting._target import Target
from specgp.fitting._workers import Workers

CHAINS = 4
TARGET_ACCEPT = 0.88  # windows this short settle a few percent below it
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


def _advance(
    target: Target,
    tick: Callable[[], None],
    x: NDArray,
    frame: Frame,
    step_size: float,
    count: int,
    tune: bool,
    seed: int,
) -> _Leg:
    began = time.process_time()
    depth = MAX_TREE_DEPTH
    if x.size > _MANY:  # 2.2 is a third of the period of a unit normal
        least = 3 if target.huge else 4
        depth = int(np.clip(np.ceil(np.log2(2.2 / step_size + 1)), least, depth))
    with target.model:
        step = pm.NUTS(
            target.model.value_vars,
            logp_dlogp_func=target.function,
            initial_point=target.point,
            scaling=np.ones(x.size),
            step_scale=step_size * x.size**0.25,
            target_accept=TARGET_ACCEPT,
            max_treedepth=depth,
            early_max_treedepth=min(depth, MAX_TREE_DEPTH - 1),
            gamma=0.1,  # the step size starts near its goal, so it need not swing widely
            rng=np.random.default_rng(seed),
        )
    step.tune, step.integrator = tune, Integrator(target, frame, split=target.huge)
    z = frame.coordinates(x)
    draws, gradients, rows = np.empty((count, x.size)), [], []
    with np.errstate(all="ignore"):  # a divergence overflows
        for i in range(count):
            point, (row,) = step.astep(RaveledVars(z, target.layout))
            draws[i] = frame.point(z := point.data)
            rows.append([row[key] for key in _STATISTICS.values()])
            if tune:
                gradients.append(target(draws[i])[1])
            tick()
    statistics = dict(zip(_STATISTICS, map(np.array, zip(*rows, strict=True)), strict=True))
    statistics["step_size"] = np.minimum(statistics["step_size"], LONGEST_STEP)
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

    def __init__(self, target: Target, mode: NDArray, root: Root, *, seed: int, cores: int) -> None:
        self._target, self._rng, self._root = target, np.random.default_rng(seed), root
        self._centre, self._step_size = mode, 0.4 if target.huge else mode.size**-0.25
        self._positions = [self._scatter(target, mode) for _ in range(CHAINS)]
        self.draws = np.empty((CHAINS, 0, mode.size))
        self.statistics: dict[str, NDArray] = {}  # ArviZ's ``sample_stats``, each (chain, draw)
        self.seconds = np.zeros(CHAINS)  # of CPU time
        self.workers = Workers(partial(_advance, target), min(cores, CHAINS))

    def _scatter(self, target: Target, mode: NDArray) -> NDArray:
        """A draw from the Laplace approximation, pulled in until it is plausible."""
        offset, floor = self._root.times(self._rng.standard_normal(mode.size)), target(mode)[0]
        while not target(mode + offset)[0] > floor - mode.size - 10:
            offset *= 0.7
        return mode + offset

    def _round(self, count: int, tune: bool, tick: Callable[[], None]) -> list[_Leg]:
        shared = (Frame(self._centre, self._root), self._step_size, count, tune)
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
                self._learn(
                    np.vstack([leg.draws[kept] for leg in legs]),
                    np.vstack([leg.gradients[kept] for leg in legs]),
                )

    def retune(self, steps: int, tick: Callable[[], None]) -> None:
        """Learn from the draws so far, and adapt the step size to the new mass matrix."""
        draws = self.draws.reshape(-1, self._centre.size)
        few = draws[:: 1 + len(draws) // 1000]
        self._learn(few, np.array([self._target(x)[1] for x in few]))
        if self._centre.size > _MANY:
            self._root = self._root.adjusted(widen_root, draws)
        self._adapt_step_size(steps, tick)

    def _learn(self, draws: NDArray, gradients: NDArray) -> None:
        self._root = self._root.adjusted(improve_root, draws, gradients)
        # For a normal, this is the mean whatever the sample.
        self._centre = draws.mean(axis=0) + self._root.times(
            self._root.transposed(gradients.mean(axis=0))
        )

    def _adapt_step_size(self, steps: int, tick: Callable[[], None]) -> list[_Leg]:
        legs = self._round(steps, True, tick)
        self._step_size = float(np.median([leg.statistics["step_size"][-1] for leg in legs]))
        return legs

    def draw(self, count: int, tick: Callable[[], None]) -> None:
        """Add this many draws to each chain."""
        legs = self._round(count, False, tick)
        self.draws = np.hstack([self.draws, [leg.draws for leg in legs]])
        for name in _STATISTICS:
            new = np.array([leg.statistics[name] for leg in legs])
            self.statistics[name] = np.hstack([self.statistics.get(name, new[:, :0]), new])
