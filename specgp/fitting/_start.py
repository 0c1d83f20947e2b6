"""Where the search for the posterior's mode begins."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from specgp.fitting._search import phase
from specgp.fitting._setup import Setup
from specgp.fitting._target import Target
from specgp.fitting._transforms import SoftWalls

_STEP = 1e-4  # which a Julian date can resolve


def starts(setup: Setup, target: Target) -> list[NDArray]:
    """The model's initial point and, if its transit is not the guess, a point where it is.

    A user's variable starts at the centre of its prior, from which the transit may be out of sight.
    """
    guess, period = setup.guess, setup.options.period
    first = target.start({"b_raw_walls__": SoftWalls().forward(guess.b / (1 + guess.ror))})
    # Each variable's guess, and how far from it an optimiser can safely start.
    aims = {
        "t0": (guess.t0, 0.1 * guess.duration),
        "duration": (guess.duration, 0.1 * guess.duration),
        "ror": (guess.ror, 0.1 * guess.ror),
        "b": (guess.b, 0.2),
    }
    if "period_unit" in setup.numbers:
        aims["period"] = (period, 10 * setup.numbers["period_unit"])
    aims = {name: aims[name] for name in target.values(first[None]) if name in aims}

    def distances(points: NDArray) -> NDArray:
        values = target.values(points)
        if "t0" in values:
            values["t0"] = guess.t0 + phase(values["t0"], guess.t0, period)
        scaled = ((values[name] - aim) / reach for name, (aim, reach) in aims.items())
        return np.hstack([x.reshape(len(points), -1) for x in scaled])

    places = target.places(aims)
    if not places.size or not 1 < abs(distances(first[None])).max() < np.inf:
        return [first]

    def moved(moves: NDArray) -> NDArray:
        points = np.tile(first, (len(moves), 1))
        points[:, places] += moves
        return points

    def misfits(moves: NDArray) -> NDArray:  # the moves count too, or a bound would lure them on
        return np.hstack([distances(moved(moves)), 0.1 * moves])

    def jacobian(move: NDArray) -> NDArray:
        return (misfits(move + _STEP * np.eye(move.size)) - misfits(move[None])).T / _STEP

    found = least_squares(lambda x: misfits(x[None])[0], 0.0 * places, jacobian, max_nfev=50)
    both = [first, moved(found.x[None])[0]]
    return [x for x in both if np.isfinite(target(x)[0])] or [first]
