"""Sample until the chains agree."""

from __future__ import annotations

import os
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import xarray as xr
from numpy.typing import NDArray

from specgp.fitting._options import Sampling
from specgp.fitting._progress import Progress
from specgp.fitting._sampling.draws import Draws, complete
from specgp.fitting._sampling.linearised import Linearised
from specgp.fitting._sampling.nuts import CHAINS, Sampler
from specgp.fitting._sampling.whitening import Frame
from specgp.fitting._sampling.workers import Workers

#: Sampling goes on until it converges, or has this many times the draws that were asked for.
MAX_EXTENSION = 8
_RETUNING = 30  # steps before the first extension: fewer would not settle the step size


class Solution(NamedTuple):
    """What sampling gave."""

    posterior: xr.Dataset
    statistics: xr.Dataset
    covariance: NDArray  # of the depths
    seconds: list[float]


def sample(
    density: Linearised,
    frame: Frame,
    sampling: Sampling,
    progress: Progress,
    doubt: Callable[[xr.Dataset], str | None],
) -> Solution:
    """Tune, and then draw for as long as ``doubt`` of the posterior gives a reason to."""
    jobs: dict[str, Any] = {"advance": Sampler.job(density), "complete": partial(complete, density)}
    rng, count = np.random.default_rng([sampling.seed, 1]), sampling.draws
    values: dict[str, NDArray] = {}
    depths, within, total = [], 0.0, 0
    with Workers(jobs, min(sampling.cores or _cores(), CHAINS)) as workers:
        sampler = Sampler(density, frame, workers, seed=sampling.seed)
        with progress.stage("Tuning", CHAINS * sampling.tune) as tick:
            sampler.tune(sampling.tune, tick)
        while True:
            with progress.stage("Sampling", CHAINS * count) as tick:
                tasks = [(x, int(rng.integers(2**31))) for x in sampler.draw(count, tick)]
            with progress.stage("Drawing the depths", CHAINS * count) as tick:
                chains = workers.map("complete", tasks, tick)
            _append(values, chains)
            depths += [chain.depths for chain in chains]
            within, total = within + sum(chain.covariance for chain in chains), total + count
            most = MAX_EXTENSION * sampling.draws
            count = min(max(sampling.draws // 2, total // 3), most - total)
            if not (count and (reason := doubt(_posterior(density.target.model, values)))):
                break
            progress.say(f"{reason}, so the chains go on.")
            if total == sampling.draws:
                with progress.stage("Tuning", CHAINS * _RETUNING) as tick:
                    sampler.adapt(_RETUNING, tick)
    posterior = _posterior(density.target.model, values)
    covariance = within / (CHAINS * total) + np.atleast_2d(np.cov(np.vstack(depths).T))
    statistics = {name: (("chain", "draw"), x) for name, x in sampler.statistics.items()}
    return Solution(
        posterior,
        xr.Dataset(statistics, {name: posterior[name] for name in ("chain", "draw")}),
        (covariance + covariance.T) / 2,
        sampler.seconds.tolist(),
    )


def _append(values: dict[str, NDArray], chains: list[Draws]) -> None:
    """Move the chains' values, one variable at a time: together they may be a gigabyte."""
    for name in list(chains[0].values):
        new = np.array([chain.values.pop(name) for chain in chains])
        values[name] = np.concatenate([values.get(name, new[:, :0]), new], axis=1)


def _posterior(model: pm.Model, values: dict[str, NDArray]) -> xr.Dataset:
    variables = {}
    for name, x in values.items():
        named = model.named_vars_to_dims.get(name) or [None] * (x.ndim - 2)
        dims = [dim or f"{name}_dim_{i}" for i, dim in enumerate(named)]
        variables[name] = (("chain", "draw", *dims), x)
    posterior = xr.Dataset(variables, {"chain": range(CHAINS), "draw": range(x.shape[1])})
    labels = {dim: model.coords.get(dim) for dim in posterior.dims}
    return posterior.assign_coords({dim: list(x) for dim, x in labels.items() if x is not None})


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
