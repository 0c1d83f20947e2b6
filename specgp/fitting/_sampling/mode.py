"""The posterior's mode, from several starts, and the frame that its curvature gives.

Each band's noise patterns are never optimised with the orbit: together they can mimic any transit,
at a peak that holds none of the posterior's mass. They follow their anchors, which are set between
the climbs.
"""

from __future__ import annotations

from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import OptimizeResult, least_squares, minimize

from specgp.fitting._prepare.guess import Guess, phase
from specgp.fitting._sampling.linearised import Linearised
from specgp.fitting._sampling.target import Target
from specgp.fitting._sampling.whitening import Frame, measure, probes


class Peak(NamedTuple):
    """A local mode."""

    x: NDArray
    height: float
    reached: bool = True


class Mode(NamedTuple):
    """The best peak, in a frame that includes the loose cells, and the other peaks."""

    frame: Frame
    outliers: NDArray  # (N, M): each one's distance from its prediction in sigma, and 0 elsewhere
    rivals: list[tuple[float, dict[str, Any]]]  # how much lower each is, and its variables


def find_mode(density: Linearised, *, keep_outliers: bool) -> Mode:
    """Climb from the first guess, then from other orbits, and leave out the outliers."""
    target, setup = density.target, density.target.setup
    starts = (_aim(target, target.start, setup.guess), target.start)
    x = max(starts, key=lambda x: np.nan_to_num(target(x).value, nan=-np.inf))
    if not np.isfinite(target(x).value):
        raise ValueError(
            "the model is impossible at its starting point: check that the priors, the period and "
            "the duration suit these data"
        )
    scale = np.full(x.size, 1e-2)
    for anchor in target.anchors:
        scale[target.where([anchor.bandwise.raw])] = 0
    frame = _settle(density, measure_frame(target, x, scale))

    peaks = [Peak(frame.centre, target(frame.centre).value)]
    for goal in _other_transits(target, frame.centre):
        peak = climb(target, frame._replace(centre=_aim(target, frame.centre, goal)))
        if not peak.reached and peak.height > peaks[0].height - 20:
            peak = climb(target, measure_frame(target, peak.x, frame.scale))
        peaks.append(peak)
    best = max(peaks, key=lambda peak: peak.height)
    rivals = [(best.height - x.height, target.variables(x.x)) for x in peaks]
    if best.height > peaks[0].height + 1:
        frame = _settle(density, measure_frame(target, best.x, frame.scale))

    outliers = density.outliers(frame.centre)
    left_out = (outliers != 0) & (not keep_outliers)
    density.leave_out(left_out)
    if (left_out != setup.data.spikes).any():
        frame = _settle(density, frame)

    sds, size = density.update(frame.centre), frame.centre.size
    x, scale = np.r_[frame.centre, 0 * sds], np.r_[np.where(frame.scale, frame.scale, 1.0), sds]
    families = [*target.families(), *[size + np.arange(sds.size)] * bool(sds.size)]
    return Mode(measure(lambda x: density(x)[1], x, scale, families), outliers, rivals)


def _other_transits(target: Target, x: NDArray) -> list[Guess]:
    """Central, high and grazing ones; and longer or shorter ones with the same start or end."""
    values = target.setup.guess._asdict() | target.variables(x)
    here = Guess(*(float(values[name]) for name in Guess._fields))
    others = [here._replace(b=b) for b in (0.2, 0.8) if abs(b - here.b) > 0.15]
    others.append(here._replace(b=1.0, ror=1.6 * here.ror))
    for factor, side in product((0.6, 1.7), (-0.5, 0.5)):
        t0 = here.t0 + side * (1 - factor) * here.duration
        others.append(here._replace(t0=t0, duration=factor * here.duration, b=0.4))
    return others


def _settle(density: Linearised, frame: Frame) -> Frame:
    """Climb and update in turn, until the updates leave nothing to climb."""
    target = density.target
    for attempt in range(8):
        density.update(frame.centre)
        before, peak = target(frame.centre).value, climb(target, frame)
        _anchor(target, peak.x, 1.0 if attempt < 2 else 0.5)  # whole steps can swing for ever
        frame = frame._replace(centre=peak.x)
        if attempt and peak.height - before < 1:
            break
        if peak.height - before > 10:
            frame = measure_frame(target, peak.x, frame.scale)
    return frame


def measure_frame(target: Target, x: NDArray, scale: NDArray) -> Frame:
    """The frame of the target's curvature at x."""
    return measure(lambda x: target(x).gradient, x, scale, target.families())


def climb(target: Target, frame: Frame, *, least_gain: float = 0.0) -> Peak:
    """Go up from the frame's centre, until it is flat or five steps gain under ``least_gain``."""
    before = target(frame.centre).value
    if not np.isfinite(before):
        return Peak(frame.centre, -np.inf)

    def cost(z: NDArray) -> tuple[float, NDArray]:
        value, gradient, *_ = target(frame.point(z))
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return 1e3 * (1 + z @ z), 2e3 * z  # a finite wall lets the line search step back
        return before - value, -frame.slope(gradient)

    def watch(intermediate_result: OptimizeResult) -> None:
        costs.append(intermediate_result.fun)
        if len(costs) > 5 and costs[-6] - costs[-1] < least_gain:
            raise StopIteration

    costs = [0.0]
    options = {"maxiter": 60, "gtol": 0.05, "ftol": 1e-9, "maxcor": 30}
    result = minimize(
        cost, 0 * frame.centre, jac=True, method="L-BFGS-B", options=options, callback=watch
    )
    return Peak(frame.point(result.x), before - result.fun, result.success)


def _anchor(target: Target, x: NDArray, share: float) -> None:
    """Move each anchor by this share of a Newton step. The curvature goes as 1 / noise²."""
    precision = target.recipe(x)[0].scale ** -2
    for i, anchor in enumerate(target.anchors):
        (value, slope), curvature = target(x).anchors[i], np.zeros(precision.size)
        places = target.where([anchor.bandwise.raw])
        for group, move in probes(places, x.size):
            bands = group - places[0]
            moved, changed = target(x + 0.1 * move).anchors[i][:, bands]
            curvature[bands] = (slope[bands] - changed) / (moved - value[bands])
        weight = precision * max(np.median(curvature / precision), 0)
        estimate = value + slope / np.where(weight, weight, np.inf)
        for held, new in ((anchor.estimate, estimate), (anchor.weight, weight)):
            held.set_value(share * new + (1 - share) * held.get_value())


def _aim(target: Target, x: NDArray, goal: Guess) -> NDArray:
    """A point near x with this transit, whichever variables, the model's or a user's, make it."""
    setup, period = target.setup, target.setup.dip.period
    # Each variable's goal, and how far from it an optimiser can safely start.
    aims = {
        "t0": (goal.t0, 0.02 * goal.duration),
        "duration": (goal.duration, 0.02 * goal.duration),
        "ror": (goal.ror, 0.01 * goal.ror),
        "b": (goal.b, 0.003),
    }
    if setup.orbits:
        aims["period"] = (period, 0.02 * goal.duration / setup.orbits)
    aims = {name: aim for name, aim in aims.items() if target.where([name]).size}
    places = np.setdiff1d(
        target.where(aims), target.where([a.bandwise.raw for a in target.anchors])
    )

    def moved(move: NDArray) -> NDArray:
        point = x.copy()
        point[places] += move
        return point

    def misfit(move: NDArray) -> NDArray:  # the move counts too, or a bound would lure it on
        values = target.variables(moved(move))
        values["t0"] = goal.t0 + phase(values.get("t0", goal.t0), goal.t0, period)
        distances = [np.ravel((values[name] - aim) / reach) for name, (aim, reach) in aims.items()]
        return np.nan_to_num(np.concatenate([*distances, 0.1 * move]), nan=1e6)

    def jacobian(move: NDArray) -> NDArray:  # steps that a Julian date can resolve
        return (
            np.array([misfit(move + h) for h in 1e-4 * np.eye(move.size)]) - misfit(move)
        ).T / 1e-4

    if not places.size:
        return x
    return moved(least_squares(misfit, 0.0 * places, jacobian, ftol=1e-2, max_nfev=20).x)
