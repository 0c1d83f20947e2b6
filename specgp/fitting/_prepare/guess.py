"""Find the transit: a search under several models of the noise, and a least-squares polish."""

from __future__ import annotations

import warnings
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import orth
from scipy.optimize import least_squares

from specgp import GP, search, terms, transit
from specgp.fitting._options import Options
from specgp.fitting._prepare.combine import Curve, combine
from specgp.fitting._prepare.data import Data

LIMB_DARKENING = {"u1": 0.35, "u2": 0.2}  # of a Sun-like star in the optical
_CLEAR = 8.0  # a gain in ln L that needs no second opinion
_DEEPEST = 0.2  # the prior sd of a depth


class Guess(NamedTuple):
    """A first transit, at the observed epoch nearest the middle of the data."""

    t0: float
    duration: float
    ror: float
    b: float

    def flux(self, time: NDArray, period: float, **changes: float) -> NDArray:
        """Its light curve, (N, 1)."""
        parameters = self._asdict() | LIMB_DARKENING | changes
        with warnings.catch_warnings():  # a trial's orbit is not the user's
            warnings.filterwarnings("ignore", "The planet runs into the star")
            return transit.limb_darkened(time, period=period, **parameters)


class _Match(NamedTuple):
    score: float
    guess: Guess
    noise: terms.Term


def phase(time: Any, t0: Any, period: float) -> Any:
    """The time since the nearest transit."""
    return (time - t0 + period / 2) % period - period / 2


def find_transit(data: Data, options: Options) -> Guess:
    """The likeliest dip, near any ``t0`` and ``duration`` given."""
    if (t0 := options.expected("t0")) is not None and abs(t0 - data.time[0]) > 40_000:
        raise ValueError(
            f"t0 = {t0} is over a century from the data, which start at {data.time[0]:.4f}. "
            "Give it on the file's time axis"
        )
    mean, quiet = combine(data)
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


def _scan(curve: Curve, options: Options) -> _Match:
    """The best transit. Its score is the gain in ln L, with the noise refitted, and its prior."""
    period, typical, t0 = options.period, options.likely_duration, options.expected("t0")
    spread = 0.15 if options.expected("duration") else 0.6
    durations = np.minimum(typical * np.exp(spread * np.linspace(-3, 2.4, 15)), period / 3)
    white, trends = float(np.median(curve.error)), terms.LinearTerm(curve.trends)
    noises = [
        terms.Matern32Term(sigma=sigma, rho=typical * x)
        for sigma in np.geomspace(0.1 * white, max(curve.flux.std(), white), 5)
        for x in (0.15, 0.6)
    ]
    gps = [GP(noise + trends, curve.time, yerr=curve.error, mean=1.0) for noise in noises]
    levels = np.array([gp.log_likelihood(curve.flux) for gp in gps])

    def match(i: int, trials: Guess, signal: NDArray, power: NDArray) -> _Match:
        """The best of some trials under one noise, given −sᵀK⁻¹r and sᵀK⁻¹s."""
        depth = np.maximum(signal, 0) / (power + _DEEPEST**-2)
        scores = 0.5 * (depth * signal - (np.log(trials.duration / typical) / spread) ** 2)
        best = scores.argmax()
        trials = trials._replace(ror=np.sqrt(np.clip(depth, 1e-5, 0.3)))
        guess = Guess(*(np.broadcast_to(x, scores.shape)[best] for x in trials))
        return _Match(scores[best] + levels[i] - levels.max(), guess, noises[i])

    favourites = []
    for i, gp in enumerate(gps):
        dips = search.scan(gp, curve.flux, durations, period=period)
        if t0 is not None:
            near = abs(phase(dips.t0, t0, period)) < 0.32 * dips.duration
            dips = search.Dips(*(x[near] for x in dips))
        if not dips.t0.size:
            raise ValueError(
                f"t0 = {t0} and period = {period} put no transit in the data, which run from "
                f"{curve.time[0]:.4f} to {curve.time[-1]:.4f}. Give t0 on the file's time axis, "
                "or leave it out"
            )
        trials: Any = (dips.t0, dips.duration, np.nan, 0.5)
        favourites.append(match(i, Guess(*trials), dips.snr / dips.depth_err, dips.depth_err**-2))

    # In precise data no template fits both edges of a transit, and one that fits a single edge
    # can win. So the favourite of each noise model is polished before they are compared.
    starts = {x.guess[:2]: x for x in sorted(favourites, key=_score)}
    guesses = [_polish(x, curve, period) for x in starts.values()]
    shapes = np.array([(x.flux(curve.time, period)[:, 0] - 1) / x.ror**2 for x in guesses])
    polished = [
        match(i, Guess(*np.transpose(guesses)), solved @ (curve.flux - 1), (solved * shapes).sum(1))
        for i, solved in enumerate(gp.apply_inverse(shapes) for gp in gps)
    ]
    best = max(polished, key=_score)
    return best._replace(guess=_polish(best, curve, period))


def _score(match: _Match) -> float:
    return match.score


def _polish(match: _Match, curve: Curve, period: float) -> Guess:
    start, log_ror = match.guess, np.log(match.guess.ror)
    gp = GP(match.noise, curve.time, yerr=curve.error)
    trends = orth(gp.whiten(curve.trends.T).T, rcond=1e-9)

    def guess(x: NDArray) -> Guess:
        duration = np.minimum(start.duration * np.exp(x[1]), period / 3)
        return Guess(start.t0 + x[0] * start.duration, duration, np.exp(x[3]), x[2])

    @lru_cache(maxsize=1)
    def misfit(*x: float) -> tuple[NDArray, NDArray]:
        """With its Jacobian, by steps that a Julian date can resolve."""
        points = x + 1e-4 * np.eye(5, 4, -1)
        alike = guess(points[:4].T)._replace(ror=np.exp(x[3]))  # one call takes one radius
        models = np.hstack([one.flux(curve.time, period) for one in (alike, guess(points[4]))])
        white = gp.whiten(curve.flux - models.T)
        priors = (points - [0, 0, 0.5, log_ror]) / [0.2, 0.2, 0.3, 0.3]
        rows = np.hstack([white - white @ trends @ trends.T, priors])
        return rows[0], (rows[1:] - rows[0]).T / 1e-4

    bounds = ([-0.5, -1, 0.1, log_ror - 1], [0.5, 1, 0.95, min(log_ror + 1, -0.3)])
    rough = {"jac": lambda x: misfit(*x)[1], "x_scale": "jac", "ftol": 1e-3, "max_nfev": 15}
    fits = [
        least_squares(lambda x: misfit(*x)[0], [0, 0, b, log_ror], bounds=bounds, **rough)
        for b in (0.3, 0.8)
    ]
    return guess(min(fits, key=lambda fit: fit.cost).x)
