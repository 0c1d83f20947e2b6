"""The best dips of a grid, recomputed exactly, and how often noise gives as good a one."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from numbers import Integral
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import minimize

from specgp._algebra.inputs import as_value
from specgp.search._filter import Filter
from specgp.search._grid import LONGEST_SHARE, Grid, as_trials, enough_periods
from specgp.search._maps import LEAST_POINTS, Epochs
from specgp.search._shape import INGRESS, LIMB, NODES, profile

if TYPE_CHECKING:
    from specgp.gp import GP

_CLEAR = 7.0  # a signal-to-noise that noise all but never reaches, and that the grid would blur
_REPEATED = 9.0  # the gain in χ² by which a period must beat a clear single dip
_RECOMPUTED = 4  # peaks of a periodogram
_MARGIN = 0.75  # durations from the middle of a clear dip, within which the data are set aside
_BATCH_CELLS = 2**21


class Candidate(NamedTuple):
    """A dip, with its exact ``depth`` at the middle, ``depth_err`` and their ratio, ``snr``.

    ``t0`` is the middle of the first dip in the data, and ``period`` is None if there is no other.
    ``duration`` runs from first to last contact. The shape is that of a central transit whose
    ``ingress`` takes this share of the duration, with a linear darkening of the ``limb``.
    """

    t0: float
    period: float | None
    duration: float
    depth: float = np.nan
    depth_err: float = np.nan
    snr: float = np.nan
    ingress: float = INGRESS
    limb: float = LIMB

    def offset(self, t: ArrayLike) -> NDArray:
        """The time since the middle of the nearest dip."""
        since = np.asarray(t) - self.t0
        return since - self.period * np.rint(since / self.period) if self.period else since

    def template(self, t: ArrayLike) -> NDArray:
        """The shape: 0 outside the dips, and 1 in the middle."""
        return np.interp(self.offset(t) / self.duration, NODES, profile(self.ingress, self.limb))


def find(
    gp: GP, y: ArrayLike, grid: Grid, *, count: int = 5, starts: Sequence[Candidate] = ()
) -> list[Candidate]:
    """The strongest dips, best first, without their aliases and neighbours.

    Each is taken out before the next is sought. One with a signal-to-noise over 7 is also refined
    off the grid. The noise is taken to be Gaussian, so set bad points and flares to NaN first.

    Parameters
    ----------
    gp, y
        As in `scan`.
    grid : Grid
        The trials.
    count : int
        How many to return. There are fewer if no dip is left.
    starts : sequence of Candidate
        More trials, such as the candidates under another GP. Under smooth noise far above the
        white, a dip shows only to a template that fits it more closely than the grid's do.
    """
    search, found = _Search(gp, y, grid), list[Candidate]()
    y, series = as_value(y, "y"), search.filter.data
    for left in reversed(range(_as_count(count, "count"))):
        (best,) = search.best(series[None], avoid=found, starts=starts)
        if best is None:
            break
        found.append(best)
        if best.snr <= _CLEAR:
            series = series - best.depth * search.filter.response(best.template(search.times))
        elif left:  # what the template leaves of a deep transit would be the next candidate
            y = np.where(abs(best.offset(gp.t)) < _MARGIN * best.duration, np.nan, y.T).T
            search = _Search(gp, y, grid)
            series = search.filter.data
    if not found:
        raise ValueError(
            "No trial has a dip with two or more points in it. Try longer durations, and check "
            "that the data are not all missing or equal to the mean."
        )
    return sorted(found, key=lambda candidate: -candidate.snr)


def noise_peaks(
    gp: GP,
    y: ArrayLike,
    grid: Grid,
    draws: int = 200,
    *,
    rng: Any = None,
    progress: Callable[[int], object] | None = None,
) -> NDArray:
    """The signal-to-noise of the candidate that `find` gives for each of some draws of the GP.

    Parameters
    ----------
    gp, y, grid
        As in `find`. Of ``y``, only the missing cells matter.
    draws : int
        How many.
    rng : int or numpy.random.Generator, optional
        The seed or the source of the draws.
    progress : callable, optional
        It is called with the number of draws in each batch, when that is done.
    """
    search, rng, peaks = _Search(gp, y, grid), np.random.default_rng(rng), list[float]()
    size = max(np.size(y), 0 if grid.periods is None else np.size(grid.periods))
    batch = int(np.clip(_BATCH_CELLS // size, 1, 32))
    while (count := min(batch, _as_count(draws, "draws") - len(peaks))) > 0:
        peaks += [best.snr if best else 0.0 for best in search.best(search.filter.draw(count, rng))]
        if progress is not None:
            progress(count)
    return np.array(peaks)


def false_alarm(snr: ArrayLike, peaks: ArrayLike) -> NDArray:
    """The chance that noise alone gives so strong a candidate anywhere in a search.

    It is (1 + k) / (1 + n), where k of the n ``peaks`` from `noise_peaks` reach ``snr``. So the
    least value, 1 / (1 + n), is an upper limit, and a value p has an error of √(p (1 − p) / n).
    """
    snr, peaks = as_value(snr, "snr"), np.sort(as_value(peaks, "peaks"), axis=None)
    if np.isnan(snr).any() or np.isnan(peaks).any():
        raise ValueError("snr and peaks must not hold NaN.")
    return np.divide(1 + peaks.size - np.searchsorted(peaks, snr), 1 + peaks.size)


def _as_count(value: int, name: str) -> int:
    if not isinstance(value, Integral) or value < 1:
        raise ValueError(f"{name} must be a whole number, 1 or more, not {value!r}.")
    return int(value)


class _Search:
    """One grid under one GP. The data and the draws of noise go through the same steps."""

    def __init__(self, gp: GP, y: ArrayLike, grid: Grid) -> None:
        self.filter = Filter(gp, y)
        self.times = self.filter.origin + self.filter.t
        self._epochs = [Epochs(self.filter, x) for x in as_trials(grid.durations, "durations")]
        self._periods = None
        if grid.periods is not None:
            periods, span = as_trials(grid.periods, "periods"), self.filter.t[-1]
            self._shortest_period = periods[0]
            self._periods = [enough_periods(periods, x.duration, span) for x in self._epochs]

    def best(
        self, batch: NDArray, avoid: Sequence[Candidate] = (), starts: Sequence[Candidate] = ()
    ) -> Iterator[Candidate | None]:
        """For each series, the strongest dip that does not rest on those to ``avoid``."""
        singles, periodic = ([list[Candidate]() for _ in batch] for _ in range(2))
        for i, epochs in enumerate(self._epochs):
            signal = epochs.signal(batch)
            signal[:, _overlaps(epochs.t0(epochs.places), epochs.duration, avoid)] = 0.0
            for peaks, peak in zip(singles, _single_peaks(epochs, signal), strict=False):
                peaks.append(peak)
            if self._periods is not None:
                folded = _periodic_peaks(epochs, signal, self._periods[i])
                for peaks, several in zip(periodic, folded, strict=True):
                    peaks += several
        starts = [x for x in starts if not _overlaps(x.t0, x.duration, avoid)]
        for series, alone, repeated in zip(batch, singles, periodic, strict=True):
            alone += self._measure(series, [x for x in starts if not x.period])
            repeated = _strongest(repeated, _RECOMPUTED) + [x for x in starts if x.period]
            yield self._choose(series, _strongest(alone, 1), self._measure(series, repeated))

    def _choose(
        self, series: NDArray, single: list[Candidate], periodic: list[Candidate]
    ) -> Candidate | None:
        clear = [self._refine(series, x) for x in single if x.snr > _CLEAR]
        if self._periods is None:
            return next(iter(clear + single), None)
        for best in map(self._anchor, _strongest(periodic, 1)):
            if best.snr > _CLEAR:
                best = self._best_alias(series, self._refine(series, best))
            if not clear or best.snr**2 > clear[0].snr ** 2 + _REPEATED:
                return best
        return next(iter(clear), None)

    def _measure(self, series: NDArray, trials: list[Candidate]) -> list[Candidate]:
        """With the exact depths, which count the correlations between the dips."""
        if not trials:
            return []
        templates = np.array([trial.template(self.times) for trial in trials])
        power = self.filter.power(templates)
        valid = (power > 0) & (templates @ self.filter.seen >= LEAST_POINTS)
        errors = np.where(valid, power, np.inf) ** -0.5
        return list(map(_with_depth, trials, templates @ series * errors, errors))

    def _dips_with_data(self, dip: Candidate) -> NDArray:
        """Counted from the one at t0."""
        inside = self.times[dip.template(self.times) * self.filter.seen > 0]
        return np.unique(np.rint((inside - dip.t0) / (dip.period or np.inf)))

    def _anchor(self, dip: Candidate) -> Candidate:
        """With t0 at its first dip in the data, and no period unless there is a second."""
        numbers = self._dips_with_data(dip)
        t0 = float(dip.t0 + numbers[0] * (dip.period or 0.0))
        return dip._replace(t0=t0, period=dip.period if numbers.size > 1 else None)

    def _best_alias(self, series: NDArray, dip: Candidate) -> Candidate:
        """Try each period that holds all its dips, and perhaps more.

        Between a few nights, the grid blurs a clear dip by more than such an alias falls short.
        """
        if not dip.period:
            return dip
        longest = dip.period * np.gcd.reduce(self._dips_with_data(dip).astype(int))
        most = int(longest / max(self._shortest_period, dip.duration / LONGEST_SHARE))
        aliases = (dip._replace(period=float(longest / n)) for n in range(1, most + 1))
        measured = [self._measure(series, [alias])[0] for alias in aliases]
        for best in _strongest(measured, 1):
            if best.snr**2 > dip.snr**2 + 1:
                return self._refine(series, self._anchor(best))
        return dip

    def _refine(self, series: NDArray, start: Candidate) -> Candidate:
        """Fit the duration, the shape, and the times of the first and the last dip."""
        last = self._dips_with_data(start)[-1]

        def moved(x: NDArray) -> Candidate:
            first_shift, last_shift = start.duration * x[[3, -1]]
            trial = start._replace(
                t0=float(start.t0 + first_shift),
                period=start.period and float(start.period + (last_shift - first_shift) / last),
                duration=float(start.duration * np.exp(x[0])),
                ingress=float(x[1]),
                limb=float(x[2]),
            )
            return self._measure(series, [trial])[0]

        bounds = [(-0.7, 0.7), (0.01, 0.45), (0.0, 1.0)] + [(-0.5, 0.5)] * (
            2 if start.period else 1
        )
        origin, (low, high) = np.zeros(len(bounds)), np.transpose(bounds)
        origin[1:3] = start.ingress, start.limb
        steps = np.copysign(0.1 * (high - low), low + high - 2 * origin)  # away from the bounds
        simplex = np.vstack([origin, origin + np.diag(steps)])
        options = {"initial_simplex": simplex, "xatol": 0.02, "fatol": 0.1, "maxfev": 400}
        fit = minimize(
            lambda x: -(max(moved(x).snr, 0.0) ** 2),
            origin,
            method="Nelder-Mead",
            bounds=bounds,
            options=options,
        )
        return self._anchor(moved(fit.x))


def _with_depth(trial: Candidate, snr: float, error: float) -> Candidate:
    return trial._replace(depth=float(snr * error), depth_err=float(error), snr=float(snr))


def _overlaps(t0: ArrayLike, duration: float, others: Sequence[Candidate]) -> NDArray:
    hit = np.zeros(np.shape(t0), bool)
    for other in others:
        hit |= abs(other.offset(t0)) < (other.duration + duration) / 2
    return hit


def _strongest(trials: list[Candidate], count: int) -> list[Candidate]:
    return sorted((x for x in trials if x.snr > 0), key=lambda x: -x.snr)[:count]


def _single_peaks(epochs: Epochs, signal: NDArray) -> Iterator[Candidate]:
    """The best epoch of each series, if there are epochs."""
    errors = epochs.power**-0.5
    for snr in signal * errors * (epochs.points >= LEAST_POINTS) if errors.size else ():
        i = snr.argmax()
        trial = Candidate(float(epochs.t0(epochs.places[i])), None, float(epochs.duration))
        yield _with_depth(trial, snr[i], errors[i])


def _periodic_peaks(epochs: Epochs, signal: NDArray, periods: NDArray) -> Iterator[list[Candidate]]:
    """The highest few local maxima over the periods, for each series."""
    snr, t0, _ = epochs.fold(signal, periods)
    around = np.pad(snr, ((0, 0), (1, 1)))
    peaks = np.where((snr > around[:, :-2]) & (snr >= around[:, 2:]), snr, 0.0)
    count = min(_RECOMPUTED, periods.size)
    highest = np.argpartition(-peaks, count - 1)[:, :count] if count else peaks.astype(int)
    for k, row in enumerate(highest):
        yield [
            Candidate(float(t0[k, i]), float(periods[i]), float(epochs.duration), snr=peaks[k, i])
            for i in row
        ]
