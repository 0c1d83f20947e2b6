"""PyMC's NUTS, in rounds: the chains pool what they learn, and can always be continued.

It samples a model whose one variable is the whitened vector, with a unit mass matrix.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray
from pytensor.graph.basic import Apply

from specgp._ops.compat import PortableOp
from specgp._ops.tape_linker import taping
from specgp.fitting._sampling.whitening import Frame
from specgp.fitting._sampling.workers import Workers

CHAINS = 4
TARGET_ACCEPT = 0.8
#: The shares of the tuning steps. The frame changes after each window but the last.
_WINDOWS = (0.15, 0.25, 0.35, 0.25)
_LESSON = 150  # draws of each chain, at most, from which the frame learns
_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "lp": "model_logp",
    "n_steps": "tree_size",
    "acceptance_rate": "mean_tree_accept",
    "step_size": "step_size_bar",
}

Density = Callable[[NDArray], tuple[float, NDArray]]
Tick = Callable[[], None]


class _Whitened(PortableOp):
    """The log density and its gradient, in a frame. NUTS asks again for the point it chose."""

    def __init__(self, density: Density, frame: Frame) -> None:
        self._density, self._frame = density, frame
        self._seen: dict[bytes, tuple[float, NDArray]] = {}

    def at(self, z: NDArray) -> tuple[float, NDArray]:
        """With the gradient by the vector itself."""
        if (key := z.tobytes()) not in self._seen:
            self._seen[key] = self._density(self._frame.point(z))
        return self._seen[key]

    def keep(self, z: NDArray) -> NDArray:
        """Forget all but this point, and return its gradient."""
        self._seen = {z.tobytes(): (found := self.at(z))}
        return found[1]

    def make_node(self, z: Any) -> Apply:
        return Apply(self, [z], [pt.dscalar(), z.type()])

    def infer_shape(self, *args: Any) -> Any:
        return [(), args[-1][0]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
        return [cotangents[0] * outputs[1]]

    def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
        value, gradient = self.at(inputs[0])
        outputs[0][0], outputs[1][0] = np.array(value), self._frame.slope(gradient)


class _Leg(NamedTuple):
    """What one chain did in one round."""

    draws: NDArray
    lesson: NDArray  # some of those, and the gradients there
    statistics: dict[str, NDArray]
    seconds: float


def _advance(
    density: Density,
    tick: Tick,
    x: NDArray,
    frame: Frame,
    step_size: float,
    count: int,
    tune: bool,
    seed: int,
) -> _Leg:
    began = time.process_time()
    # Paths of a third of a unit normal's period are enough, and longer ones turn back.
    depth = int(np.clip(np.ceil(np.log2(2.2 / step_size + 1)), 3, 7))
    point, whitened = {"z": frame.coordinates(x)}, _Whitened(density, frame)
    with pm.Model(model=None), taping(rewrite=False) as mode:
        pm.Potential("density", whitened(pm.Flat("z", shape=x.size))[0])
        step = pm.NUTS(
            scaling=np.ones(x.size),
            step_scale=step_size * x.size**0.25,
            target_accept=TARGET_ACCEPT,
            adapt_step_size=tune,
            max_treedepth=depth,
            early_max_treedepth=depth,
            gamma=0.1,  # the step size starts near its goal, so it need not swing widely
            rng=np.random.default_rng(seed),
            initial_point=point,
            compile_kwargs={"mode": mode},
        )
    draws, lesson, rows = np.empty((count, x.size)), [], []
    with np.errstate(all="ignore"):  # a divergence overflows
        for i in range(count):
            point, (row,) = step.step(point)
            draws[i] = frame.point(point["z"])
            rows.append([row[key] for key in _STATISTICS.values()])
            gradient = whitened.keep(point["z"])
            if i % (1 + count // _LESSON) == 0:
                lesson.append((draws[i], gradient))
            tick()
    statistics = dict(zip(_STATISTICS, map(np.array, zip(*rows, strict=True)), strict=True))
    return _Leg(draws, np.stack(lesson, axis=1), statistics, time.process_time() - began)


class Sampler:
    """Chains that start around a mode. Their draws do not depend on the number of cores."""

    def __init__(self, density: Density, frame: Frame, workers: Workers, *, seed: int) -> None:
        self._density, self._frame, self._workers = density, frame, workers
        self._rng, self._step_size = np.random.default_rng(seed), frame.centre.size**-0.25
        self._positions = [self._scatter() for _ in range(CHAINS)]
        self._legs: list[_Leg] = []
        self.statistics: dict[str, NDArray] = {}  # ArviZ's ``sample_stats``, each (chain, draw)
        self.seconds = np.zeros(CHAINS)  # of CPU time

    @staticmethod
    def job(density: Density) -> Callable[..., Any]:
        """What the workers must hold, as their job "advance"."""
        return partial(_advance, density)

    def tune(self, steps: int, tick: Tick) -> None:
        """Adapt the frame and the step size, over this many steps of each chain."""
        counts = np.diff(np.round(steps * np.cumsum([0, *_WINDOWS])).astype(int))
        for window, count in enumerate(counts):
            self.adapt(count, tick, skip=counts[0] // 3 if window == 1 else 0)

    def adapt(self, steps: int, tick: Tick, skip: int = 0) -> None:
        """Learn the frame from the last round, less ``skip`` draws, and then the step size."""
        if self._legs:
            self._frame = self._frame.learn(
                np.vstack([leg.lesson[0, skip:] for leg in self._legs]),
                np.vstack([leg.lesson[1, skip:] for leg in self._legs]),
            )
        legs = self._round(steps, True, tick)
        self._step_size = float(np.median([leg.statistics["step_size"][-1] for leg in legs]))

    def draw(self, count: int, tick: Tick) -> list[NDArray]:
        """This many more draws of each chain."""
        legs = self._round(count, False, tick)
        for name in _STATISTICS:
            new = np.array([leg.statistics[name] for leg in legs])
            self.statistics[name] = np.hstack([self.statistics.get(name, new[:, :0]), new])
        return [leg.draws for leg in legs]

    def _scatter(self) -> NDArray:
        """A draw from the Laplace approximation, pulled in until it is plausible."""
        z = self._rng.standard_normal(self._frame.centre.size)
        floor = self._density(self._frame.centre)[0] - z.size - 10
        while not self._density(self._frame.point(z))[0] > floor:
            z *= 0.7
        return self._frame.point(z)

    def _round(self, count: int, tune: bool, tick: Tick) -> list[_Leg]:
        shared = (self._frame, self._step_size, count, tune)
        tasks = [(x, *shared, int(self._rng.integers(2**63))) for x in self._positions]
        self._legs = []  # they may be hundreds of megabytes
        legs = self._legs = self._workers.map("advance", tasks, tick)
        self._positions = [leg.draws[-1] for leg in legs]
        self.seconds += [leg.seconds for leg in legs]
        return legs
