"""The steps of a search, in order."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple
from warnings import warn

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from specgp import search
from specgp.fitting._dips.blemishes import find_blemishes
from specgp.fitting._dips.plan import USUAL_DURATION, Plan, few_bands, few_times
from specgp.fitting._dips.result import SearchResult
from specgp.fitting._prepare.data import arrange
from specgp.fitting._prepare.guess import Guess
from specgp.fitting._prepare.setup import Setup, prepare
from specgp.fitting._progress import Progress
from specgp.io import LightCurves

if TYPE_CHECKING:
    from specgp.fitting._dips.noise import Fitted, NoiseModel

#: The signal-to-noise from which later candidates are kept out of the noise too.
_CLEAR = {"single": 5.0, "periodic": 6.5}
_ROUNDS = 6
_SHORT = 15  # longest durations: less data than this cannot outvote one deep transit
_PRICE = 8.0  # the gain in ln L that the best of many trials gets by chance
_REFINED = 3.0  # and what refining it off the grid adds


class _Found(NamedTuple):
    noise: Fitted
    blemishes: NDArray
    flux: NDArray  # without them, and less the mean
    candidates: list[search.Candidate]

    @property
    def taken(self) -> list[search.Candidate]:
        """The candidates that are kept out of the noise."""
        best, *others = self.candidates
        return [best, *(x for x in others if x.snr > _CLEAR["periodic" if x.period else "single"])]

    def without(self, dips: list[search.Candidate]) -> NDArray:
        """The data with their mean, and without these dips."""
        return self.noise.mean + _less(self.flux, dips, self.noise.gp.t)


def find_dips(
    curves: LightCurves,
    *,
    periods: tuple[float, float] | str | None = None,
    durations: tuple[float, float] | str | None = None,
    known: Sequence[float] | float | str | None = None,
    transit_times: bool = False,
    noise: str = "full",
    baseline: int = 1,
    draws: int = 200,
    seed: int = 0,
    progress: bool = True,
) -> SearchResult:
    """Learn the noise, search for dips under it, and measure their false alarms.

    Parameters
    ----------
    curves : LightCurves
        From `specgp.io.read` or `LightCurves.from_grid`.
    periods : (low, high), optional
        In days. Leave them out to look for single dips.
    durations : (low, high), optional
        From first to last contact, in days. By default they suit the cadence and the visits.
    known : (period, t0, duration), optional
        A planet to fit and take out first. Its ``t0`` and ``duration`` may be left out.
    transit_times : bool
        Give each of its transits a time of its own, as a moon would.
    noise, baseline
        As in `build_model`.
    draws : int
        Of the fitted noise. The least false alarm that they can show is 1 / (1 + ``draws``).
    seed : int
        Of those draws.
    progress : bool
        Show progress on standard error.
    """
    plan = Plan(
        periods=periods,
        durations=durations,
        known=known,
        transit_times=transit_times,
        noise=noise,
        baseline=baseline,
        draws=draws,
        seed=seed,
    )
    display, options, binned = Progress(progress), plan.options(), few_bands(curves)
    data = arrange(binned, USUAL_DURATION)
    grid = plan.grid(data)
    binned = few_times(binned, data, grid.durations[0])
    display.say(_describe(curves, binned, grid))

    from specgp.fitting._dips.noise import NoiseModel  # PyMC, once nothing is left to refuse

    with threadpool_limits(1):
        no_transit = Guess(t0=0.0, duration=USUAL_DURATION, ror=0.0, b=0.0)
        setup = prepare(binned, options, None if plan.known else no_transit)
        display.say("Fitting the known planet..." if plan.known else "Learning the noise...")
        model = NoiseModel(setup, planet=bool(plan.known))
        found = _search(model, setup, grid, display)
        planet = model.planet(found.noise) if plan.known else None
        if planet and planet.snr < _CLEAR["single"]:
            warn(
                f"The known planet does not show where --known puts it (a signal-to-noise of "
                f"{planet.snr:.1f}), so its transits may be among the candidates. Check its period "
                "and t0.",
                stacklevel=2,
            )
        strengths = _strengths(model, found)
        with display.stage("Searching noise", draws) as tick:
            peaks = search.noise_peaks(
                found.noise.gp,
                found.flux,
                grid,
                draws,
                rng=seed,
                progress=lambda count: [tick() for _ in range(count)],
            )
    alarms = search.false_alarm(strengths, peaks)
    return SearchResult.build(setup, grid, found.noise.gp, *found[1:], alarms, draws, planet)


def _search(model: NoiseModel, setup: Setup, grid: search.Grid, display: Progress) -> _Found:
    """Search, and learn the noise again without the best dips, until nothing changes."""
    noise = model.learn(np.where(setup.cells.pick(setup.data.spikes), np.nan, model.flux))
    taken: list[search.Candidate] = []
    for left in reversed(range(_ROUNDS)):
        flux = model.flux - noise.mean
        blemishes = find_blemishes(noise.gp, _less(flux, taken, setup.time), setup, grid.durations)
        flux = np.where(blemishes == "", flux, np.nan)
        found = _Found(noise, blemishes, flux, search.find(noise.gp, flux, grid, starts=taken))
        best = found.candidates[0]
        display.say(
            f"{'With the noise learned again, the' if taken else 'The'} best dip is at "
            f"{best.t0:.4f}, with a signal-to-noise of {best.snr:.1f}."
        )
        if not left or _alike(found.taken, taken):
            break
        short = setup.data.spans.sum() < _SHORT * grid.durations[-1]
        noise, taken = _relearn(
            model, found, _deep_dips(found, grid) if short and not taken else ()
        )
    return found


def _relearn(
    model: NoiseModel, found: _Found, rivals: Iterable[list[search.Candidate]]
) -> tuple[Fitted, list[search.Candidate]]:
    """The noise without the best candidates, or without rivals that explain the data better."""
    best = (model.learn(found.without(found.taken), found.noise), found.taken)
    record = best[0].height - _PRICE * len(found.taken) + _REFINED
    for dips in rivals:
        noise = model.learn(found.without(dips), found.noise)
        score = noise.height - _PRICE * len(dips)
        if score > record:
            best, record = (noise, dips), score
        elif score < record - 2 * _PRICE:
            break
    return best


def _deep_dips(found: _Found, grid: search.Grid) -> Iterator[list[search.Candidate]]:
    """The best dip under white noise, the best two, and so on.

    In short data, correlated noise that was learned with a deep transit can pass for all of it.
    """
    yield search.find(found.noise.white, found.flux, grid, count=1)
    dips = search.find(found.noise.white, found.flux, grid)
    yield from (dips[:count] for count in range(2, len(dips) + 1))


def _less(flux: NDArray, dips: list[search.Candidate], time: NDArray) -> NDArray:
    return (flux.T + sum(x.depth * x.template(time) for x in dips)).T


def _alike(new: list[search.Candidate], old: list[search.Candidate]) -> bool:
    return len(new) == len(old) and all(
        any(abs(y.offset(x.t0)) < x.duration / 4 and 0.9 < x.snr / y.snr < 1.1 for y in old)
        for x in new
    )


def _strengths(model: NoiseModel, found: _Found) -> NDArray:
    """What each candidate must show in draws of known noise: √(2 Δ ln L), with the noise refitted.

    Taking a dip out leaves less noise, and so flatters its signal-to-noise. This does not, and it
    is the same number where the noise is known.
    """
    taken, strengths = found.taken, [x.snr for x in found.candidates]
    with_all = model.learn(found.without(taken), found.noise)
    for i in range(len(taken)):
        without = model.learn(found.without(taken[:i] + taken[i + 1 :]), with_all)
        strengths[i] = np.sqrt(2 * max(with_all.height - without.height, 0.0))
    return np.array(strengths)


def _describe(given: LightCurves, used: LightCurves, grid: search.Grid) -> str:
    text = f"Searching {used.time.size} points in {len(used.names)} band(s)"
    if used is not given:
        text += f", binned from {given.time.size} in {len(given.names)},"
    dips = f"dips of {grid.durations[0]:.3g} to {grid.durations[-1]:.3g} days"
    if grid.periods is None:
        return f"{text} for single {dips}."
    low, high = grid.periods[[0, -1]]
    return f"{text} for {dips}, at {grid.periods.size} periods from {low:.4g} to {high:.4g} days."
