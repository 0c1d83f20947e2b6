"""The events and systematics that the options ask for, with a first guess of each."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from specgp.fitting._options import Options
from specgp.fitting._prepare.data import Data
from specgp.fitting._prepare.dip import Dip
from specgp.fitting._prepare.summed import Matches, Summed
from specgp.fitting._shapes import RAMPS, TIMED, Shape

_LEEWAY = 0.05  # the error of a time that the user gives, in durations


class Sighting(NamedTuple):
    """A shape, the values of its parameters, and its amplitude in the summed light."""

    name: str
    shape: Shape
    parameters: dict[str, float]
    amplitude: float = 0.0
    error: float = 0.0

    def values(self, time: NDArray, dip: Dip | None = None) -> NDArray:
        """For an amplitude of 1."""
        return _values(self.shape, time, self.parameters, dip)


def _values(shape: Shape, time: NDArray, parameters: dict, dip: Dip | None) -> NDArray:
    return shape(time, parameters) * (dip.covered(time) if dip and shape.in_transit else 1.0)


def asked_for(data: Data, options: Options, duration: float) -> list[Sighting]:
    """Each with the time that the user gave, and middling values of its other parameters."""
    wanted: list[tuple[str, Shape, dict[str, float]]] = []
    for visit in np.unique(data.visit) if options.ramp else ():
        if np.unique(data.time[data.visit == visit]).size > 3:
            ramp = RAMPS[str(options.ramp)](data, visit, duration)
            wanted.append((f"ramp{visit + 1}", ramp, {}))
    for kind in TIMED:
        for i, time in enumerate(getattr(options, kind.kind), start=1):
            shape = kind(data, _visit_of(data, time, kind.kind), duration)
            wanted.append((f"{kind.kind}{i}", shape, {"time": time}))
    found = []
    for name, shape, given in wanted:
        trials = shape.trials(np.unique(shape.times))
        if all(x.size for x in trials.values()):
            middling = {key: float(x[x.size // 2]) for key, x in trials.items()}
            found.append(Sighting(name, shape, middling | given))
    if options.ramp and not any(x.shape.kind == "ramp" for x in found):
        raise ValueError(
            f"--ramp {options.ramp} finds no {options.ramp}s in these data. Hubble's orbits are "
            "told by gaps of over 20 minutes; for one ramp at the start, pass --ramp visit"
        )
    return found


def _visit_of(data: Data, time: float, flag: str) -> int:
    visit = int(data.visit[abs(data.time - time).argmin()])
    times = np.unique(data.time[data.visit == visit])
    if times.size < 4 or not times[0] < time < times[-1]:
        raise ValueError(
            f"--{flag} {time} is outside the data, or at their very end: the nearest visit runs "
            f"from {times[0]:.5f} to {times[-1]:.5f}. Give the time on the file's axis, as "
            "`specgp inspect` prints it"
        )
    return visit


def _reach(shape: Shape) -> float:
    """How far an event may lie from the time that the user gave."""
    return max(2 * _LEEWAY * shape.duration, shape.cadence)


def columns(events: Sequence[Sighting], time: NDArray, dip: Dip | None = None) -> NDArray:
    """Their values side by side. Without a ``dip``, those that need one are left out."""
    kept = [x.values(time, dip) for x in events if dip or not x.shape.in_transit]
    return np.column_stack([np.empty((time.size, 0)), *kept])


def beside(data: Data, events: Sequence[Sighting], dip: Dip | None = None) -> Data:
    """The data for a first guess, which should take the events as a part of the baseline.

    Before the ``dip`` is known their times are rough, so the points around those are left out.
    """
    spikes = data.spikes.copy()
    for x in events:
        if not (dip or x.shape.in_transit) and "time" in x.parameters:
            spikes[abs(data.time - x.parameters["time"]) < _reach(x.shape)] = True
    trends = np.hstack([data.trends, columns(events, data.time, dip)])
    return replace(data, trends=trends, spikes=spikes)


def scan(
    shape: Shape, summed: Summed, dip: Dip, known: NDArray, near: float | None = None
) -> tuple[dict[str, NDArray], Matches]:
    """Try a shape's grid of parameters, beside the dip's own freedom and ``known`` columns."""
    axes = shape.trials(summed.time)
    if shape.in_transit:
        axes["time"] = axes["time"][abs(dip.since(axes["time"])) < dip.shape.duration / 2]
    if near is not None and axes["time"].size:
        distance = abs(axes["time"] - near)
        axes["time"] = axes["time"][distance <= distance.min() + 4 * _LEEWAY * shape.duration]
    grid = {name: x.ravel() for name, x in zip(axes, np.meshgrid(*axes.values()), strict=True)}
    templates = _values(shape, summed.time, {name: x[:, None] for name, x in grid.items()}, dip)
    return grid, summed.match(templates, np.hstack([dip.slopes(summed.rows_time), known]))


def find_events(data: Data, options: Options, dip: Dip) -> tuple[Sighting, ...]:
    """Each event that was asked for, at the best of its trials near the time given."""
    duration = dip.shape.duration
    events = asked_for(data, options, duration)
    given = [x.parameters.get("time") for x in events]
    for event, near in zip(events, given, strict=True):
        if event.shape.in_transit and abs(since := dip.since(np.array([near]))[0]) > 0.6 * duration:
            raise ValueError(
                f"--{event.shape.kind} {near} is not in transit: the nearest runs from about "
                f"{near - since - duration / 2:.5f} to {near - since + duration / 2:.5f}. For a "
                "bump outside it, pass --flare"
            )
        if event.shape.in_transit and abs(data.time - near).min() > _reach(event.shape):
            raise ValueError(
                f"--{event.shape.kind} {near} lies in a gap of the data, where it cannot be "
                "measured. Leave the flag out, or give a time at which the bump shows"
            )
    excess = data.despiked / dip.flux(data.time)[:, None] - 1
    for _ in range(min(len(events), 2)):  # each is found beside the others' last guesses
        for i, (event, near) in enumerate(zip(events, given, strict=True)):
            shape = event.shape
            centre, reach = (shape.times[0], 5) if near is None else (near, 2)
            close = abs(data.time - centre) < reach * duration
            rows = np.flatnonzero((data.visit == shape.visit) & close)
            if np.unique(data.time[rows]).size < 4:
                continue
            summed = Summed(data, excess, rows, duration)
            others = columns(events[:i] + events[i + 1 :], summed.rows_time, dip)
            grid, (score, amplitude, error) = scan(shape, summed, dip, others, near)
            score = np.where(shape.brightens & (amplitude < 0), 0.0, score)
            if near is not None:
                leeway = max(_LEEWAY * duration, 2 * data.cadence)
                score = score - 0.5 * ((grid["time"] - near) / leeway) ** 2
            if score.size:
                best = score.argmax()
                found = {name: float(x[best]) for name, x in grid.items()}
                events[i] = Sighting(event.name, shape, found, amplitude[best], error[best])
    return tuple(events)
