"""The depth at every epoch and duration, and the best sum of epochs at every period."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from specgp._algebra.inputs import as_value
from specgp._core.binding import run
from specgp._core.routines import FOLD
from specgp.search._filter import Filter, Windows
from specgp.search._grid import EPOCHS_PER_DURATION, LONGEST_SHARE, Grid, as_trials, places_near
from specgp.search._shape import profile

if TYPE_CHECKING:
    from specgp.gp import GP

LEAST_POINTS = 1.5  # the sum of a template over the distinct times with data: one point is no dip


class Dips(NamedTuple):
    """Trials, as arrays of one length: ``t0``, ``duration``, ``depth``, ``depth_err`` and ``snr``.

    A brightening has a negative depth and signal-to-noise.
    """

    t0: NDArray
    duration: NDArray
    depth: NDArray
    depth_err: NDArray
    snr: NDArray


class Epochs:
    """One duration at each epoch where it meets data: what is the same for all draws of noise."""

    def __init__(self, filter: Filter, duration: float, shape: NDArray | None = None) -> None:
        shape = profile() if shape is None else shape
        self.filter, self.duration, self.step = filter, duration, duration / EPOCHS_PER_DURATION
        places = places_near(filter.t, duration)
        windows = Windows(places * self.step - duration, places * self.step, shape)
        power = filter.window_power(windows)
        kept = power > 0
        self.places, self.power = places[kept], power[kept]
        self.windows = Windows(windows.start[kept], windows.end[kept], shape)
        self.points = self.signal(filter.seen[None])[0]

    def t0(self, places: NDArray) -> NDArray:
        """The middle of the windows that end at these places, on the GP's time axis."""
        return self.filter.origin + (places * self.step - self.duration / 2)

    def signal(self, series: NDArray) -> NDArray:
        """(K, N) → depth times power, (K, epochs)."""
        return self.filter.correlate(self.windows, series)

    def fold(self, signal: NDArray, periods: NDArray) -> Sequence[NDArray]:
        """The snr, t0 and power of the best phase, each (K, periods)."""
        epochs = (self.places, self.power, self.points, signal)
        snr, phase, power = run(FOLD, *epochs, periods / self.step, LEAST_POINTS)
        return snr, self.t0(phase), power

    def dips(self, period: float | None) -> Dips:
        """The data's trials: each epoch alone, or their sums at each phase of one period."""
        places, sums = (
            self.places,
            [self.signal(self.filter.data[None])[0], self.power, self.points],
        )
        if period is not None:
            steps = period / self.step
            phases = places - np.floor(np.floor((places + 0.5) / steps) * steps + 0.5)
            places, index = np.unique(phases, return_inverse=True)
            sums = [np.bincount(index, x) for x in sums]
        kept = sums[2] >= LEAST_POINTS
        signal, power, t0 = sums[0][kept], sums[1][kept], self.t0(places[kept])
        error = power**-0.5
        return Dips(t0, np.full(t0.size, self.duration), signal / power, error, signal * error)


def scan(
    gp: GP,
    y: ArrayLike,
    durations: ArrayLike,
    *,
    period: float | None = None,
    shape: ArrayLike | None = None,
    colour: ArrayLike = 1.0,
) -> Dips:
    """The depth of one dip at every epoch and duration, exactly, in time linear in the data.

    The epochs are an eighth of the duration apart. Those with under two points in the dip, or
    that the GP's linear terms can mimic, are left out.

    Parameters
    ----------
    gp : GP
        The noise and the mean, as numbers.
    y : array
        The data, with NaN at missing cells.
    durations : array
        From first to last contact.
    period : float, optional
        Add up the dips of this period, as if their errors were independent. Each phase is then
        one trial.
    shape : array, optional
        The template at evenly spaced times, from its start to its end. By default it is that
        of a `Candidate`.
    colour : (M,) array, optional
        Each band's depth, over the depth that is returned.
    """
    nodes = profile() if shape is None else as_value(shape, "shape")
    if nodes.ndim != 1 or nodes.size < 2 or not (np.isfinite(nodes).all() and nodes.max() > 0):
        raise ValueError("shape must be two or more finite values, which are positive in the dip.")
    period = None if period is None else as_trials(period, "period").item()
    filter, durations = Filter(gp, y, colour), as_trials(durations, "durations")
    parts = [Epochs(filter, duration, nodes).dips(period) for duration in durations]
    return Dips(*map(np.concatenate, zip(*parts, strict=True)))


def periodogram(gp: GP, y: ArrayLike, grid: Grid) -> Dips:
    """The best dip at each of the grid's periods, with its epochs added as if independent.

    That holds if the noise forgets one dip before the next; `find` does not assume it. A period
    with no dip has a signal-to-noise of zero, and NaN for the rest.

    Parameters
    ----------
    gp, y
        As in `scan`.
    grid : Grid
        With periods.
    """
    if grid.periods is None:
        raise ValueError("This grid has no periods. For single dips, use scan.")
    as_trials(grid.periods, "periods")
    filter, periods = Filter(gp, y), np.ravel(grid.periods)
    best = np.full((4, periods.size), np.nan)
    best[0] = 0.0
    for duration in as_trials(grid.durations, "durations"):
        epochs = Epochs(filter, duration)
        tried = np.flatnonzero(duration <= LONGEST_SHARE * periods)
        found = np.vstack(epochs.fold(epochs.signal(filter.data[None]), periods[tried]))
        better = found[0] > best[0, tried]
        best[:3, tried[better]], best[3, tried[better]] = found[:, better], duration
    snr, t0, power, durations = best
    return Dips(t0, durations, snr / np.sqrt(power), power**-0.5, snr)
