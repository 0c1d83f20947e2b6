"""Find the transit: a scan of templates under correlated noise, and a least-squares polish."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from specgp import GP, terms, transit
from specgp.fitting._options import Options
from specgp.fitting._prepare.data import Data, robust_sd

LIMB_DARKENING = {"u1": 0.35, "u2": 0.2}  # of a Sun-like star in the optical
_CLEAR = 8.0  # a gain in ln L that needs no second opinion
_MAX_PHASES = 2000


class Guess(NamedTuple):
    """A first transit, at the observed epoch nearest the middle of the data."""

    t0: float
    duration: float
    ror: float
    b: float

    def flux(self, time: NDArray, period: float, **changes: float) -> NDArray:
        """Its light curve, (N, 1)."""
        parameters = self._asdict() | LIMB_DARKENING | changes
        return transit.limb_darkened(time, period=period, **parameters)


class _Curve(NamedTuple):
    """All bands as one binned light curve."""

    time: NDArray
    flux: NDArray
    error: NDArray
    trends: NDArray


class _Filter:
    """Whitens a curve under one noise model, and projects out its baseline."""

    def __init__(self, curve: _Curve, sigma: float, rho: float) -> None:
        self.curve = curve
        self._gp = GP(terms.Matern32Term(sigma=sigma, rho=rho), curve.time, yerr=curve.error)
        left, values, _ = np.linalg.svd(self._gp.whiten(curve.trends.T).T, full_matrices=False)
        kept = values > 1e-9 * values[0]
        self._basis = left[:, kept]
        self._matrix = None
        if curve.time.size < 400:  # one product is then quicker than the GP's many short sweeps
            self._matrix = self(np.eye(curve.time.size))
        self.data = self(curve.flux - 1)
        volume = self._gp.log_det + 2 * np.log(values[kept]).sum()
        self.log_likelihood = -0.5 * (self.data @ self.data + volume)

    def __call__(self, series: NDArray) -> NDArray:
        if self._matrix is not None:
            return series @ self._matrix
        white = self._gp.whiten(series)
        return white - (white @ self._basis) @ self._basis.T


class _Match(NamedTuple):
    score: float
    guess: Guess
    filter: _Filter


def phase(time: Any, t0: Any, period: float) -> Any:
    """The time since the nearest transit."""
    return (time - t0 + period / 2) % period - period / 2


def find_transit(data: Data, options: Options) -> Guess:
    """The likeliest dip, near any ``t0`` and ``duration`` given."""
    mean, quiet = _combine(data)
    best = _scan(mean, options)
    if (
        best.score < _CLEAR
        and quiet is not None
        and _covers(quiet.time, best.guess, options.period)
    ):
        # The mix can cancel part of a transit too, so its own dip must outweigh both curves' votes.
        duration = min(best.guess.duration, options.period / 4)
        again = _scan(quiet, replace(options, t0=best.guess.t0, duration=duration))
        if (other := _scan(quiet, options)).score > max(best.score, 0) + max(again.score, 0):
            best = other
        elif again.score > best.score:
            best = again
    guess = best.guess
    near = data.time[abs(phase(data.time, guess.t0, options.period)) < guess.duration]
    middle = near[near.size // 2] if near.size else guess.t0
    return guess._replace(t0=float(middle - phase(middle, guess.t0, options.period)))


def _covers(time: NDArray, guess: Guess, period: float) -> bool:
    return bool(abs(phase(time, guess.t0, period)).min() < guess.duration / 2)


def _combine(data: Data) -> tuple[_Curve, _Curve | None]:
    """The weighted mean of the bands, and the mix of them in which chromatic noise cancels."""
    width = max(min(data.spans.sum() / 300, 0.005), data.cadence)
    index = np.floor((data.time - data.time[0]) / width + 0.5)
    starts = np.flatnonzero(np.r_[True, np.diff(index) > 0])

    def total(x: NDArray) -> NDArray:
        return np.add.reduceat(x, starts, axis=0)

    flux = data.despiked
    weight = ~np.isnan(flux) / data.scatter**2
    weighted, weights = total(np.nan_to_num(flux) * weight), total(weight)
    row, filled = weight.sum(axis=1), weights.any(axis=1)
    shared = [(x * weight).sum(axis=1) / np.maximum(row, 1e-300) for x in data.covariates.values()]
    columns = np.column_stack([data.time - data.time[0], data.trends, *shared])
    weighted, weights = weighted[filled], weights[filled]
    summed = weights.sum(axis=1)
    columns = total(columns * row[:, None])[filled] / summed[:, None]
    time, trends = data.time[0] + columns[:, 0], columns[:, 1:]

    def curve(y: NDArray) -> _Curve:
        error = summed**-0.5
        steps = np.diff(y) / np.hypot(error[1:], error[:-1])
        return _Curve(time, y, error * max(robust_sd(steps), 0.5), trends)

    mean = curve(weighted.sum(axis=1) / summed)
    groups = np.array_split(np.arange(len(data.names)), min(len(data.names), 4))
    sums, counts = (np.stack([x[:, g].sum(axis=1) for g in groups], 1) for x in (weighted, weights))
    whole = counts.all(axis=1)
    if len(groups) == 1 or whole.sum() < max(0.8 * whole.size, 20):
        return mean, None
    time, trends, summed, y = time[whole], trends[whole], summed[whole], sums[whole] / counts[whole]
    # A transit is the same in every mix whose weights add up to 1: take the one that varies least.
    detrended = y - trends @ np.linalg.lstsq(trends, y, rcond=None)[0]
    mix = np.linalg.pinv(detrended.T @ detrended).sum(axis=1)
    return mean, curve(y @ mix / mix.sum())


def _scan(curve: _Curve, options: Options) -> _Match:
    """The best transit. Its score is the gain in ln L, with the noise refitted, and its prior."""
    period, typical = options.period, options.likely_duration
    spread = 0.15 if options.expected("duration") else 0.6
    durations = np.minimum(typical * np.exp(spread * np.linspace(-3, 2.4, 19)), period / 3)
    white = float(np.median(curve.error))
    sigmas = np.geomspace(0.1 * white, max(curve.flux.std(), white), 5)
    filters = [_Filter(curve, sigma, typical * x) for sigma in sigmas for x in (0.15, 0.6)]
    without = max(f.log_likelihood for f in filters)

    def match(one: _Filter, templates: NDArray, t0: NDArray, duration: float, b: float) -> _Match:
        shapes = one(templates)
        power = (shapes**2).sum(axis=1) + 1 / 0.2**2  # deeper dips are implausible
        depth = np.maximum(shapes @ one.data, 0) / power
        penalty = 0.5 * (np.log(duration / typical) / spread) ** 2 + without
        scores = one.log_likelihood + 0.5 * depth**2 * power - penalty
        i = scores.argmax()
        guess = Guess(t0[i], duration, np.sqrt(np.clip(depth[i], 1e-5, 0.3)), b)
        return _Match(scores[i], guess, one)

    rough = []
    for duration in np.unique(durations):
        centres = _centres(curve.time, duration, options)
        for start in range(0, centres.size, block := 1 + 2_000_000 // curve.time.size):
            t0 = centres[start : start + block]
            inside = 0.5 - abs(phase(curve.time, t0[:, None], period)) / duration
            templates = -np.clip(inside / 0.18, 0, 1)
            rough += [match(one, templates, t0, duration, 0.5) for one in filters]
    if not rough:
        raise ValueError(
            f"t0 = {options.expected('t0')} and period = {period} put no transit in the data, "
            f"which run from {curve.time[0]:.4f} to {curve.time[-1]:.4f}. Give t0 on the file's "
            "time axis, or leave it out"
        )

    # In precise data no template fits both edges of a transit, and one that fits a single edge
    # can win. So the favourite of each noise model is polished before they are compared.
    favourites = [max((x for x in rough if x.filter is f), key=_score) for f in filters]
    starts = {x.guess[:2]: x for x in sorted(favourites, key=_score)}
    polished = []
    for guess in (_polish(x, period) for x in starts.values()):
        template = (guess.flux(curve.time, period).T - 1) / guess.ror**2
        place = (np.array([guess.t0]), guess.duration, guess.b)
        polished += [match(one, template, *place) for one in filters]
    best = max(polished, key=_score)
    return best._replace(guess=_polish(best, period))


def _score(match: _Match) -> float:
    return match.score


def _centres(time: NDArray, duration: float, options: Options) -> NDArray:
    """The mid-times to try: those that put some data in transit."""
    period, t0 = options.period, options.expected("t0")
    if t0 is not None:
        if abs(t0 - time[0]) > 40_000:
            raise ValueError(
                f"t0 = {t0} is over a century from the data, which start at {time[0]:.4f}. "
                "Give it on the file's time axis"
            )
        centres = time[0] - phase(time[0], t0, period) + duration * np.linspace(-0.3, 0.3, 9)
    else:
        count = int(np.ceil(10 * period / duration))
        cells = np.unique(np.round((time - time[0]) % period / period * count))
        cells = np.unique((cells[:, None] + np.arange(-4, 5)) % count)
        centres = time[0] + period / count * cells[:: 1 + cells.size // _MAX_PHASES]
    return np.array([c for c in centres if abs(phase(time, c, period)).min() < 0.45 * duration])


def _polish(match: _Match, period: float) -> Guess:
    start, log_ror = match.guess, np.log(match.guess.ror)

    def guess(x: NDArray) -> Guess:
        duration = min(start.duration * np.exp(x[1]), period / 3)
        return Guess(start.t0 + x[0] * start.duration, duration, np.exp(x[2]), x[3])

    def misfit(x: NDArray) -> NDArray:
        model = match.filter(guess(x).flux(match.filter.curve.time, period)[:, 0] - 1)
        return np.r_[match.filter.data - model, (x - [0, 0, log_ror, 0.5]) / [0.2, 0.2, 0.3, 0.3]]

    def jacobian(x: NDArray) -> NDArray:  # steps that a Julian date can resolve
        return (np.array([misfit(x + h) for h in 1e-4 * np.eye(4)]) - misfit(x)).T / 1e-4

    bounds = ([-0.5, -1, log_ror - 1, 0.1], [0.5, 1, min(log_ror + 1, -0.3), 0.95])
    rough = {"x_scale": "jac", "ftol": 1e-3, "max_nfev": 15}
    fits = [
        least_squares(misfit, [0, 0, log_ror, b], jacobian, bounds, **rough) for b in (0.3, 0.8)
    ]
    return guess(min(fits, key=lambda fit: fit.cost).x)
