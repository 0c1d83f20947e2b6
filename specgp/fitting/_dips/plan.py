"""What a user may say about a search, and the bands and trials that follow from it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np

from specgp import search
from specgp.fitting._options import Options
from specgp.fitting._prepare.data import Data
from specgp.io import LightCurves

MOST_BANDS = 6  # a few colours tell a star's noise from a dip as well as many do
_MANY_POINTS = 20_000
USUAL_DURATION = 0.1  # days
_NO_PLANET = 1e4  # days: a period that constrains nothing


@dataclass(frozen=True, kw_only=True)
class Plan:
    """The options of `find_dips`, checked."""

    periods: Any = None
    durations: Any = None
    known: Any = None
    transit_times: bool = False
    noise: str = "full"
    baseline: int = 1
    draws: int = 200
    seed: int = 0

    def __post_init__(self) -> None:
        for name in ("periods", "durations"):
            ends = _numbers(name, getattr(self, name), ":", (2,), "LOW:HIGH")
            if ends and not 0 < ends[0] <= ends[1] < np.inf:
                raise ValueError(
                    f"{name} must run from low to high, both positive and finite, not "
                    f"{ends[0]:g}:{ends[1]:g}"
                )
            object.__setattr__(self, name, ends)
        known = _numbers("known", self.known, ",", (1, 2, 3), "PERIOD[,T0[,DURATION]]")
        object.__setattr__(self, "known", known)
        for name, least in {"draws": 1, "seed": 0}.items():
            value = getattr(self, name)
            if not isinstance(value, Integral) or int(value) < least:
                raise ValueError(f"{name} must be a whole number, at least {least}, not {value!r}")
        if self.transit_times and not known:
            raise ValueError("--transit-times is for a known planet: give it with --known")
        self.options()

    def options(self) -> Options:
        """Those of the fit's model: of the known planet, if there is one."""
        orbit: Any = zip(("period", "t0", "duration"), self.known or [_NO_PLANET], strict=False)
        return Options(
            noise=self.noise,
            baseline=self.baseline,
            transit_times=self.transit_times,
            **dict(orbit),
        )

    def grid(self, data: Data) -> search.Grid:
        """The trials. By default, a dip holds a few points and leaves some of its visit free."""
        if data.cadence > 0.25 and not self.durations:
            raise ValueError(
                f"the times are {data.cadence:.3g} apart, too far to follow a transit. If they "
                "are not in days, pass --time-unit; if they are, pass --durations"
            )
        if self.durations and self.durations[1] < data.cadence and not self.periods:
            raise ValueError(
                f"dips of up to {self.durations[1]:g} days are too short for these data, whose "
                f"times are {data.cadence:.3g} apart: give longer --durations"
            )
        low, high = (0.03, 0.6) if self.periods else (0.015, 1.0)
        high = min(high, 0.7 * data.spans.max())
        low = min(max(low, min(2.5 * data.cadence, 0.06)), high / 3)
        low = min(low, self.periods[0] / 10) if self.periods else low
        return search.make_grid(
            data.time, self.durations or (low, high), self.periods, draws=self.draws
        )


def few_times(curves: LightCurves, data: Data, shortest: float) -> LightCurves:
    """Binned to a sixth of the shortest duration, if there are many points and that halves them."""
    if curves.time.size <= _MANY_POINTS or 12 * data.cadence > shortest:
        return curves
    if curves.flux_err is None:  # so that a bin's error tells how many points it holds
        level = np.maximum(abs(curves.flux), np.finfo(float).eps)
        curves = replace(curves, flux_err=level * data.scatter[curves.band])
    return curves.select(bin_time=86400 * data.cadence * (shortest / 6 // data.cadence))


def few_bands(curves: LightCurves) -> LightCurves:
    """With neighbouring bands averaged, if there are many and they share their times."""
    count = len(curves.names)
    if count <= MOST_BANDS or curves.time.size < 0.7 * count * np.unique(curves.time).size:
        return curves
    order = np.arange(count) if curves.wavelength is None else curves.wavelength.argsort()
    groups = np.array_split(order, MOST_BANDS)
    # Ranks stand in for the wavelengths, so that each bin holds as many bands as the next.
    ranks = 1 + order.argsort().astype(float)
    ranked = replace(curves, wavelength=ranks, wavelength_unit=None, wave_low=None, wave_high=None)
    binned = ranked.select(bin_wavelength=0.5 + np.cumsum([0, *map(len, groups)]))
    assert binned.wavelength is not None
    members = [
        groups[i] for i in np.searchsorted(np.cumsum([*map(len, groups)]), binned.wavelength)
    ]
    ends = [dict.fromkeys(curves.names[m] for m in group[[0, -1]]) for group in members]
    return replace(binned, names=tuple(" to ".join(pair) for pair in ends))


def _numbers(name: str, given: Any, mark: str, counts: Sequence[int], form: str) -> Any:
    if given is None:
        return None
    try:
        parts = given.split(mark) if isinstance(given, str) else np.atleast_1d(given)
        numbers = tuple(map(float, parts))
    except (TypeError, ValueError):
        numbers = ()
    if len(numbers) not in counts:
        raise ValueError(f"{name} takes numbers of days, as {form}, not {given!r}")
    return numbers
