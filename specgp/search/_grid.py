"""The trials of a search: its durations, its periods, and the epochs of each duration."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from specgp._algebra.inputs import as_times, as_value

EPOCHS_PER_DURATION = 8
LONGEST_SHARE = 0.2  # of a period, that a dip may last
_DURATION_RATIO = 1.25
_DRIFT = 1 / 3  # of a duration: how far the next period moves a dip across the whole span
_MOST_TRIALS = 2e7  # of periods, or of one duration's epochs
_MOST_SUMS = 1e13  # about an hour


class Grid(NamedTuple):
    """Trial ``durations``, from first to last contact, and ``periods``, or None for single dips.

    Each duration is tried at epochs an eighth of it apart, and at periods of 5 durations or more.
    """

    durations: NDArray
    periods: NDArray | None = None


def make_grid(
    t: ArrayLike,
    durations: tuple[float, float],
    periods: tuple[float, float] | None = None,
    *,
    draws: int = 0,
) -> Grid:
    """Trials that cover these ranges, finely enough for the shortest duration.

    Parameters
    ----------
    t : (N,) array
        The times of the data.
    durations : (low, high)
        They are tried in steps of 25% at most.
    periods : (low, high), optional
        From one to the next, a dip drifts by a third of the shortest duration across the data.
        They stop at the span of the data. Leave them out to look for single dips.
    draws : int
        How many draws of noise will be searched too. A grid is refused if all that would take
        over about an hour.
    """
    span = float(np.ptp(as_times(t)))
    shortest, longest = _as_range(durations, "durations")
    if shortest >= span:
        raise ValueError(
            f"The shortest duration, {shortest:g}, is no shorter than the data, which span "
            f"{span:g}. Give the durations in the unit of the times."
        )
    if periods is None:
        return Grid(_ladder(shortest, min(longest, span), np.log(_DURATION_RATIO)))
    low, high = _as_range(periods, "periods")
    if low >= span:
        raise ValueError(
            f"The data span {span:g}, so they cannot hold two dips with a period of {low:g} or "
            "more. Give shorter periods, or none to look for single dips."
        )
    if shortest > LONGEST_SHARE * low:
        raise ValueError(
            f"A dip may last a fifth of its period, but the shortest period is {low:g} and the "
            f"shortest duration {shortest:g}. Raise the one, or lower the other."
        )
    high = min(high, span)
    tried = _ladder(shortest, min(longest, LONGEST_SHARE * high), np.log(_DURATION_RATIO))
    counts = 1 + np.log(high / low) * span / (_DRIFT * tried)
    sums = (1 + draws) * counts @ (EPOCHS_PER_DURATION * span / tried)
    if counts[0] > _MOST_TRIALS or sums > _MOST_SUMS:
        raise ValueError(
            f"This grid is too large to finish: {counts[0]:.2g} periods, and {sums:.2g} sums for "
            f"the data and {draws} draws of noise, where the limits are {_MOST_TRIALS:.0g} and "
            f"{_MOST_SUMS:.0g}. Raise the shortest duration, narrow the periods, take fewer draws, "
            "or search each season alone."
        )
    return Grid(tried, _ladder(low, high, _DRIFT * shortest / span))


def as_trials(values: ArrayLike, name: str) -> NDArray:
    """Durations or periods, sorted and distinct."""
    trials = np.unique(as_value(values, name))
    if not trials.size or not (trials[0] > 0 and trials[-1] < np.inf):
        raise ValueError(f"{name} must be one or more positive, finite numbers.")
    return trials


def places_near(t: NDArray, duration: float) -> NDArray:
    """The steps of an even grid from ``t[0]`` at which a window that ends there can hold data."""
    with np.errstate(over="ignore"):
        steps = np.unique(np.floor((t - t[0]) * EPOCHS_PER_DURATION / duration))
    if not steps[-1] < 2.0**39:
        raise ValueError(
            f"A duration of {duration:g} is too short for data that span {t[-1] - t[0]:g}. Give "
            "the durations in the unit of the times."
        )
    return np.unique(steps[:, None] + np.arange(1, EPOCHS_PER_DURATION + 1))


def enough_periods(periods: NDArray, duration: float, span: float) -> NDArray:
    """Those of the sorted periods that a dip this long needs."""
    allowed = periods[duration <= LONGEST_SHARE * periods]
    cells = np.floor(np.log(allowed) * span / (_DRIFT * duration))
    return allowed[np.diff(cells, prepend=-np.inf) > 0]


def _as_range(given: tuple[float, float], name: str) -> tuple[float, float]:
    ends = as_value(given, name)
    if ends.shape != (2,) or not 0 < ends[0] <= ends[1] < np.inf:
        raise ValueError(
            f"{name} must be a range from low to high, both positive and finite, not {given}."
        )
    return float(ends[0]), float(ends[1])


def _ladder(low: float, high: float, step: float) -> NDArray:
    """From low to high, with at most this step in the logarithm."""
    return np.geomspace(low, high, 1 + int(np.ceil(np.log(high / low) / step)))
