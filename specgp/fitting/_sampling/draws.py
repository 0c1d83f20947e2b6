"""From the sampler's draws to the model's variables, with the integrated weights drawn back in.

The depths are drawn under a flat prior, so that the spectrum is not smoothed. Their mean and
covariance are those of the mixture of normals that the draws give, which has less noise than the
draws' own, and full rank however many bands there are.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from specgp.fitting._sampling.linearised import Linearised, add_weights

_DEPTH = "depth_raw"
_THINNING = 25  # of the depths' covariance given the rest, which changes little


class Draws(NamedTuple):
    """Of one chain."""

    values: dict[str, NDArray]
    depths: NDArray  # (draws, M): their mean given the rest
    covariance: NDArray  # their covariance given the rest, summed over the draws


def complete(density: Linearised, tick: Callable[[], None], vectors: NDArray, seed: int) -> Draws:
    """Every variable, for each of a chain's draws."""
    target, rng = density.target, np.random.default_rng(seed)
    bands = len(target.setup.data.names)
    values: dict[str, NDArray] = {}
    depths, total = np.empty((len(vectors), bands)), np.zeros((bands, bands))
    target.reseed(seed)
    for i, vector in enumerate(vectors):
        recipe, full = target.recipe(density.place(vector)[0])
        linear, gap = recipe.linear(target.redrawn, flat=True), 0.0
        if columns := [x for x in recipe.columns if x.raw in target.redrawn]:
            columns.sort(key=lambda x: x.raw != _DEPTH)
            gp = recipe.gp(target.setup, [*recipe.noise(), *linear.values()])
            weights = gp.sample_weights(target.flux, sum(linear[x.raw] for x in columns), rng=rng)
        if _DEPTH in target.redrawn:
            if i % _THINNING == 0:
                covariance = gp.weights(target.flux, linear[_DEPTH], return_cov=True)[1][:, 0, :, 0]
                # Where a prior holds the mean depth, it was sampled, and only the rest is redrawn.
                response = covariance.sum(axis=1) * (_DEPTH not in target.integrated)
                gain = response / covariance.sum()
                total += (covariance - np.outer(gain, response)) * min(_THINNING, len(vectors) - i)
            mean = gp.weights(target.flux, linear[_DEPTH])[:, 0]
            weights[:, 0] -= gain * weights[:, 0].sum()
            gap = mean - gain * mean.sum() - weights[:, 0]
        if columns:
            add_weights(target, full, columns, weights)
        for name, value in target.values(full).items():
            if not i:
                values[name] = np.empty((len(vectors), *np.shape(value)), np.asarray(value).dtype)
            values[name][i] = value
        depths[i] = values["depth_band"][i] + gap
        tick()
    return Draws(values, depths, total)
