"""How well one band measures its own depth and limb darkening, for any shape of transit.

The priors on the differences between the bands are scaled by it. Otherwise each band would add a
vote for the transit in which those differences are hardest to see, and 200 votes outweigh the data.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from specgp import transit
from specgp._algebra.backend import Value, namespace
from specgp.fitting._data import Data
from specgp.fitting._search import LIMB_DARKENING, Guess, phase

LIMB_SPREAD = {"u1": 0.2, "u2": 0.1}  # between the bands
#: With fewer bands, the votes are cancelled only roughly. Doing better would change little, and
#: make a grazing transit hard for NUTS.
MANY_VOTES = 32
_BINS, _BIN = 80, 1 / 128  # from the middle of the transit outwards, in guessed durations
_MOST_STRETCH = 5.0


class Leverage(NamedTuple):
    """The Fisher information of a typical band."""

    depth: Value  # on a step in ln depth
    #: Of the 2 × 2 matrix on the limb darkening, in units of its spread, when the depth is free.
    trace: Value
    determinant: Value
    offsets: dict[str, Value]  # the change in ln depth that best undoes a unit of u1, or of u2


def leverage(
    metric: Value,
    ror: Value,
    b: Value,
    length: Value,
    *,
    u1: Value,
    u2: Value,
    offsets: dict[str, Value] | None = None,
) -> Leverage:
    """By finite differences. ``length`` is the duration over that of the guess.

    With the model's ``offsets``, a deeper band's limb darkening fades towards that of the guess.
    """
    grow, step = 0.03, 0.1
    trials = {
        "ror": ror * np.exp(grow * np.array([1, 1, 1, -1])),
        "u1": u1 - step * LIMB_SPREAD["u1"] * np.array([0, 1, 0, 0]),
        "u2": u2 - step * LIMB_SPREAD["u2"] * np.array([0, 0, 1, 0]),
    }
    time = (np.arange(_BINS) + 0.5) * _BIN
    flux = transit.limb_darkened(time, period=50.0, t0=0.0, duration=length, b=b, **trials)
    changes = (flux[:, :1] - flux[:, 1:]) / np.array([step, step, 4 * grow])
    xp = namespace(changes)
    if offsets is not None:
        undo = xp.stack([offsets[name] * sd for name, sd in LIMB_SPREAD.items()])
        pairs = zip((u1, u2), LIMB_SPREAD.items(), strict=True)
        away = xp.stack([(u - LIMB_DARKENING[name]) / sd for u, (name, sd) in pairs])
        darker = changes[:, :2] + changes[:, 2:] * undo
        changes = xp.concatenate([darker, changes[:, 2:] - xp.dot(darker, away)[:, None]], axis=1)
    fisher = xp.dot(changes.T, xp.dot(metric, changes))
    depth = fisher[2, 2] + 1e-30
    mimicked = fisher[2, :2] / depth
    limb = fisher[:2, :2] - fisher[:2, 2:] * mimicked
    return Leverage(
        depth=depth,
        trace=limb[0, 0] + limb[1, 1] + 1e-30,
        determinant=abs(limb[0, 0] * limb[1, 1] - limb[0, 1] ** 2),
        offsets={name: -mimicked[i] / sd for i, (name, sd) in enumerate(LIMB_SPREAD.items())},
    )


def stretches(here: Leverage, reference: Value, *, exact: bool) -> tuple[Value, Value]:
    """The factors on the spreads of depth and of limb darkening that keep each band's vote equal.

    If ``exact``, the second solves det(I + stretch² × information) = its value at the guess.
    """
    limb, gain = here.trace, reference[1]
    if exact:
        gain = gain + reference[2]
        limb = (limb + (limb**2 + 4 * gain * here.determinant) ** 0.5) / 2
    depth, limb = (
        (ratio**2 + _MOST_STRETCH**-4) ** -0.25
        for ratio in (here.depth / reference[0], limb / gain)
    )
    return depth, limb


def calibrate_leverage(
    data: Data, guess: Guess, period: float, white: float, *red: NDArray
) -> tuple[NDArray, NDArray]:
    """The metric of a band with this white noise and any root of red noise, and the reference."""
    place = np.floor(abs(phase(data.time, guess.t0, period)) / guess.duration / _BIN)
    weight = np.sqrt(np.mean(~np.isnan(data.flux), axis=1, keepdims=True)) / white
    bins = weight * (place[:, None] == np.arange(_BINS))
    absorbing = weight * np.column_stack(
        [data.trends, *red]
    )  # the trends' prior is as good as flat
    overlap = absorbing.T @ bins
    precision = absorbing.T @ absorbing + np.eye(absorbing.shape[1])
    metric = bins.T @ bins - overlap.T @ np.linalg.solve(precision, overlap)
    metric += 1e-4 * (1 + np.trace(metric)) / _BINS * np.eye(_BINS)  # for a transit of a few points
    there = leverage(metric, guess.ror, guess.b, 1.0, offsets=None, **LIMB_DARKENING)
    return metric, np.array(there[:3])
