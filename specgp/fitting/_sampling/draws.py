"""From the sampler's draws to the model's variables, with the integrated weights drawn back in.

The depths are drawn under a flat prior, so that the spectrum is not smoothed. Their covariance is
that of the mixture of normals that the draws give, which has less noise than the draws' own, and
full rank however many bands there are.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from specgp.fitting._sampling.linearised import Linearised, add_weights

_DEPTH = "depth_raw"
#: The mixture has at most this many means for each round, and covariances, which change little.
_MEANS, _COVARIANCES = 250, 10


class Draws(NamedTuple):
    """Of one chain."""

    values: dict[str, NDArray]
    depths: NDArray  # their mean given the rest, for some of the draws
    covariance: NDArray  # their covariance given the rest, summed over the draws


def complete(density: Linearised, tick: Callable[[], None], vectors: NDArray, seed: int) -> Draws:
    """Every variable, for each of a chain's draws."""
    target, rng = density.target, np.random.default_rng(seed)
    bands = len(target.setup.data.names)
    values: dict[str, NDArray] = {}
    depths, total = [], np.zeros((bands, bands))
    seldom, often = (-(-len(vectors) // most) for most in (_COVARIANCES, _MEANS))
    target.reseed(seed)
    for i, vector in enumerate(vectors):
        recipe, full = target.recipe(density.place(vector)[0])
        linear, gap = recipe.linear(target.redrawn, flat=~density.blind), 0.0
        if columns := [x for x in recipe.columns if x.raw in target.redrawn]:
            columns.sort(key=lambda x: x.raw != _DEPTH)
            gp = recipe.gp(target.setup, [*recipe.noise(), *linear.values()])
            flux = density.refill(gp, rng)
            weights = gp.sample_weights(flux, sum(linear[x.raw] for x in columns), rng=rng)
        if _DEPTH in target.redrawn:
            if i % seldom == 0:
                covariance = gp.weights(flux, linear[_DEPTH], return_cov=True)[1][:, 0, :, 0]
                # Where a prior holds the mean depth, it was sampled, and only the rest is redrawn.
                response = covariance.sum(axis=1) * (_DEPTH not in target.integrated)
                gain = response / covariance.sum()
                total += (covariance - np.outer(gain, response)) * min(seldom, len(vectors) - i)
            weights[:, 0] -= gain * weights[:, 0].sum()
            if i % often == 0:
                mean = gp.weights(flux, linear[_DEPTH])[:, 0]
                gap = mean - gain * mean.sum() - weights[:, 0]
        if columns:
            add_weights(target, full, columns, weights)
        for name, value in target.values(full).items():
            if not i:
                values[name] = np.empty((len(vectors), *np.shape(value)), np.asarray(value).dtype)
            values[name][i] = value
        if i % often == 0 or _DEPTH not in target.redrawn:
            depths.append(values["depth_band"][i] + gap)
        tick()
    return Draws(values, np.array(depths), total)
