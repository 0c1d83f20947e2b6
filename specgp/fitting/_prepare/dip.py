"""The transit or the eclipse as the data show it, and the way from one to the other."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from specgp.fitting._options import Options
from specgp.fitting._prepare.data import Data
from specgp.fitting._prepare.guess import LIMB_DARKENING, Guess, find_transit, phase
from specgp.fitting._prepare.summed import Summed

UNIFORM = {"u1": 0.0, "u2": 0.0}
_JUPITER = 0.1  # the radius ratio of an eclipsed planet of which nothing is said
_SEEN = 8.0  # the gain in ln L from which one transit gives its own first time


@dataclass(frozen=True)
class Dip:
    """One light curve for all bands. An eclipse is a uniform star's transit, times ``scale``."""

    shape: Guess
    period: float
    scale: float = 1.0
    limb: Mapping[str, float] = field(default_factory=lambda: LIMB_DARKENING)
    shifts: Mapping[int, float] = field(default_factory=dict)  # from the line, by epoch

    @classmethod
    def of(cls, options: Options, values: Mapping[str, Any]) -> Dip:
        """From values of the model's variables."""
        t0, duration, ror, b = (float(np.mean(values[name])) for name in Guess._fields)
        period = float(values.get("period", options.period))
        ror = max(abs(ror), 1e-4)  # where there is no transit, the best depth may be negative
        shape = Guess(t0, min(duration, period / 3), ror, min(abs(b), 1 + 0.99 * ror))
        if not options.eclipse:
            dip = cls(shape, period, limb={x: float(np.mean(values[x])) for x in UNIFORM})
            if not options.transit_times:
                return dip
            times = values["transit_time"]
            return replace(dip, shifts=dict(zip(dip.epoch(times), dip.since(times), strict=True)))
        further, edge = distance_ratio(options), (1 + shape.ror) ** 2
        b = min(further * shape.b, 1 + 0.9 * shape.ror)
        chords = np.sqrt((edge - b**2) / max(edge - shape.b**2, 1e-6))
        duration = min(further * chords * shape.duration, period / 3)
        shape = Guess(shape.t0 + eclipse_phase(options) * period, duration, shape.ror, b)
        return cls(shape, period, float(values["depth"]) / shape.ror**2, UNIFORM)

    def epoch(self, time: NDArray) -> NDArray:
        """The number of the nearest dip."""
        return np.round((time - self.shape.t0) / self.period).astype(int)

    def epochs(self, time: NDArray) -> NDArray:
        """The numbers of the dips that have data."""
        return np.unique(self.epoch(time)[abs(self.since(time)) < self.shape.duration / 2])

    def aligned(self, time: NDArray) -> NDArray:
        """The times, less each dip's shift."""
        epochs, index = np.unique(self.epoch(time), return_inverse=True)
        return time - np.array([self.shifts.get(n, 0.0) for n in epochs])[index]

    def since(self, time: NDArray) -> NDArray:
        """The time since the middle of the nearest dip."""
        return phase(self.aligned(time), self.shape.t0, self.period)

    def flux(self, time: NDArray, **changes: float) -> NDArray:
        """The light curve, (N,), which is 1 outside the dip."""
        changes = {**self.limb, **changes}
        return 1 + self.scale * (
            self.shape.flux(self.aligned(time), self.period, **changes)[:, 0] - 1
        )

    def covered(self, time: NDArray) -> NDArray:
        """The share of the planet that overlaps the star."""
        return (1 - replace(self, scale=1.0).flux(time, **UNIFORM)) / self.shape.ror**2

    def slopes(self, time: NDArray) -> NDArray:
        """The ways in which a fit can change the light curve, as columns."""
        (t0, duration, _, b), here = self.shape, self.flux(time)
        moves = {"t0": t0 + 1e-3 * duration, "duration": 0.999 * duration, "b": abs(b - 1e-2)}
        moves |= {"u1": self.limb["u1"] - 1e-2} if self.limb is not UNIFORM else {}
        changed = [self.flux(time, **{name: x}) - here for name, x in moves.items()]
        return np.column_stack([here - 1, *changed])

    def weights(self, data: Data) -> NDArray:
        """Each observed dip's weight in a line through their times, from the white noise."""
        steepness = self.slopes(data.time)[:, 1] ** 2 * (~np.isnan(data.flux) @ data.scatter**-2)
        epoch = self.epoch(data.time)
        weights = np.array([steepness[epoch == n].sum() for n in self.epochs(data.time)])
        return weights + 1e-6 * weights.max() + 1e-300


def line_through(epochs: NDArray, weights: NDArray) -> NDArray:
    """The matrix, (2, epochs), from times to the weighted line's time at epoch 0 and its slope."""
    if epochs.size == 1:
        return np.array([[1.0], [0.0]])
    root = np.sqrt(weights / weights.max())
    return np.linalg.pinv(np.vander(epochs, 2, increasing=True) * root[:, None]) * root


def eclipse_phase(options: Options) -> float:
    """The share of an orbit from the transit to the eclipse, if light takes no time."""
    ecc, true = options.ecc, np.radians(np.array([90.0, 270.0]) - options.omega)
    eccentric = np.arctan2(np.sqrt(1 - ecc**2) * np.sin(true), ecc + np.cos(true))
    return float(np.diff(eccentric - ecc * np.sin(eccentric))[0] / (2 * np.pi) % 1)


def distance_ratio(options: Options) -> float:
    """The planet's distance from the star at the eclipse, over that at the transit."""
    along = options.ecc * np.sin(np.radians(options.omega))
    return float((1 + along) / (1 - along))


def find_dip(data: Data, options: Options) -> tuple[Guess, Dip]:
    """The first guess of the orbit, which always describes the transit; and what is observed."""
    if options.eclipse:
        return _find_eclipse(data, options)
    dip = Dip(find_transit(data, options), options.period)
    if options.transit_times:  # the first shape is smeared by the shifts
        aligned = replace(data, time=_timed(data, dip).aligned(data.time))
        shape = find_transit(aligned, replace(options, t0=dip.shape.t0))
        dip = _straightened(data, _timed(data, replace(dip, shape=shape)))
    return dip.shape, dip


def _find_eclipse(data: Data, options: Options) -> tuple[Guess, Dip]:
    delay, further = eclipse_phase(options) * options.period, distance_ratio(options)
    t0, duration = options.expected("t0"), options.expected("duration")
    ror = options.priors.get("ror", [_JUPITER])[0]
    b = float(np.clip(options.priors.get("b", [0.4 / max(further, 1)])[0], 0.05, 1))
    if t0 is not None and abs(
        phase(data.time, t0 + delay, options.period)
    ).min() > 0.7 * further * (duration or 3 * options.likely_duration):
        raise ValueError(
            f"with --eclipse, t0 is the time of a transit. t0 = {t0} and period = {options.period} "
            f"put no eclipse in the data, which run from {data.time[0]:.4f} to {data.time[-1]:.4f}"
        )
    seen = replace(
        options,
        t0=None if t0 is None else t0 + delay,
        duration=duration and min(further * duration, options.period / 3.1),
    )
    found = find_transit(data, seen)
    shape = found._replace(ror=ror, b=min(further * b, 1.0))
    dip = Dip(shape, options.period, (found.ror / ror) ** 2, UNIFORM)
    return Guess(found.t0 - delay, min(found.duration / further, options.period / 3), ror, b), dip


def _timed(data: Data, dip: Dip) -> Dip:
    """With the shift of each transit that is clear by itself."""
    duration, shifts = dip.shape.duration, {}
    trials, since = duration * np.linspace(-1, 1, 161), dip.since(data.time)
    near, epoch = abs(since) < 2.5 * duration, dip.epoch(data.time)
    for n in np.unique(epoch[abs(since) < duration]):
        summed = Summed(data, data.despiked - 1, np.flatnonzero(near & (epoch == n)), duration)
        templates = np.array([dip.flux(summed.time - x) - 1 for x in trials])
        gain, depth, _ = summed.match(templates, np.empty((summed.rows_time.size, 0)))
        score = gain * (abs(depth - 1) < 0.7) - 0.5 * (trials / (0.4 * duration)) ** 2
        shifts[n] = trials[score.argmax()] * (score.max() > _SEEN)
    return replace(dip, shifts=shifts)


def _straightened(data: Data, dip: Dip) -> Dip:
    """The same times, as shifts from the best line through them."""
    epochs = dip.epochs(data.time)
    shifts = np.array([dip.shifts.get(n, 0.0) for n in epochs])
    offset, slope = line_through(epochs, dip.weights(data)) @ shifts
    return replace(
        dip,
        shape=dip.shape._replace(t0=dip.shape.t0 + offset),
        period=dip.period + slope,
        shifts=dict(zip(epochs, shifts - offset - slope * epochs, strict=True)),
    )
