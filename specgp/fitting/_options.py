"""What a user may say about the model."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import cycle
from numbers import Integral
from typing import Any

NOISE_MODELS = ("full", "shared", "white")
RAMPS = ("visit", "orbit")
MAX_DEGREE = 10
PRIORS = ("t0", "period", "duration", "b", "aor", "ror", "u1", "u2")


class _Default(float):
    """A number that the user did not choose."""


NO_OMEGA = _Default(90.0)


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options of `build_model`, checked, and as plain values that JSON can hold."""

    period: float
    t0: float | None = None
    duration: float | None = None
    ecc: float = 0.0
    omega: float = NO_OMEGA
    exposure: Any = None
    priors: Mapping[str, Sequence[float]] = field(default_factory=dict)
    noise: str = "full"
    limb_darkening: Any = None
    baseline: int = 1
    ramp: str | None = None
    step: Any = ()
    spot: Any = ()
    flare: Any = ()
    eclipse: bool = False
    transit_times: bool = False

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {
            "period": _number("period", self.period, positive=True),
            "ecc": _number("ecc", self.ecc),
            "omega": self.omega
            if isinstance(self.omega, _Default)
            else _number("omega", self.omega),
            "priors": {name: _prior(name, pair) for name, pair in (self.priors or {}).items()},
            "baseline": _degree(self.baseline),
            "eclipse": bool(self.eclipse),
            "transit_times": bool(self.transit_times),
            **{name: _times(name, getattr(self, name)) for name in ("step", "spot", "flare")},
        }
        if self.limb_darkening is not None:
            if not isinstance(self.limb_darkening, str | os.PathLike):
                raise ValueError("limb_darkening is the path of a table: give numbers as priors")
            checked["limb_darkening"] = os.fspath(self.limb_darkening)
        if self.t0 is not None:
            checked["t0"] = _number("t0", self.t0)
        if self.duration is not None:
            checked["duration"] = _number("duration", self.duration, positive=True)
        if self.exposure is not None:
            several = hasattr(self.exposure, "__iter__") and not isinstance(self.exposure, str)
            values = self.exposure if several else [self.exposure]
            checked["exposure"] = [_number("exposure", x, positive=True) for x in values]
        for name, value in checked.items():
            object.__setattr__(self, name, value)

        if not 0 <= self.ecc < 1:
            raise ValueError(f"ecc must be at least 0 and below 1, not {self.ecc}")
        if self.noise not in NOISE_MODELS:
            raise ValueError(f"noise must be one of {', '.join(NOISE_MODELS)}, not {self.noise!r}")
        if self.ramp not in (None, *RAMPS):
            raise ValueError(f"ramp must be {' or '.join(RAMPS)}, not {self.ramp!r}")
        if self.eclipse:
            given = [x for x in ("limb_darkening", "spot", "transit_times") if getattr(self, x)]
            flags = [f"--{x.replace('_', '-')}" for x in given]
            for what in (*flags, *(f"a prior on {x}" for x in self.priors if x[0] == "u")):
                raise ValueError(f"{what} is for a transit, and cannot go with --eclipse")
        if (duration := self.expected("duration")) and duration >= self.period / 3:
            raise ValueError(
                f"a duration of {duration} is too long for a period of {self.period}: "
                "both are in days"
            )
        mean, sd = self.priors.get("period", (self.period, 1.0))
        if abs(mean - self.period) > 5 * sd:
            raise ValueError(f"the prior on period, {mean} ± {sd}, rules out {self.period}")

    def expected(self, name: str) -> float | None:
        """The value of ``t0`` or ``duration`` that the user gave, outright or as a prior."""
        value = getattr(self, name)
        return self.priors[name][0] if value is None and name in self.priors else value

    @property
    def likely_duration(self) -> float:
        """The user's, or else that for a Sun-like star."""
        return self.expected("duration") or min(0.06 * self.period ** (1 / 3), self.period / 6)


def doubts(options: Options, cadences: Sequence[float]) -> list[str]:
    """Signs that an option means something else than the user thinks.

    ``cadences`` holds the usual time between the points of each band, in days.
    """
    found = []
    if options.ecc and isinstance(options.omega, _Default):
        found.append(
            "ecc is given without omega, so omega is 90 degrees, with the transit at periastron, "
            "where specgp.transit assumes 0. Give omega, in degrees."
        )
    elif options.ecc and 0 < abs(options.omega) <= 2 * math.pi:
        found.append(
            f"omega is read as {options.omega:g} degrees. If that is radians, give "
            f"{math.degrees(options.omega):.1f}; if degrees, add 360 to silence this."
        )
    for exposure, cadence in zip(cycle(options.exposure or ()), cadences, strict=False):
        # Minutes for seconds would fill at most 1/60 of the time.
        if 0 < cadence < math.inf and not 0.02 < exposure / (86400 * cadence) < 2:
            found.append(
                f"The exposure is read as {exposure:g} seconds, but the points are "
                f"{86400 * cadence:.4g} seconds apart. Give the exposure in seconds."
            )
            break
    return found


def band_of_prior(name: str) -> str | None:
    """The band in a name such as ``u1[g]``."""
    match = re.fullmatch(r"u[12]\[(.+)\]", name, flags=re.DOTALL)
    return match[1] if match else None


def _number(name: str, value: Any, *, positive: bool = False) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a number, not {value!r}") from None
    if not math.isfinite(number) or (positive and number <= 0):
        raise ValueError(f"{name} must be {'positive and ' * positive}finite, not {value}")
    return number


def _degree(value: Any) -> int:
    if not isinstance(value, Integral) or not 0 <= int(value) <= MAX_DEGREE:
        raise ValueError(f"baseline must be a degree from 0 to {MAX_DEGREE}, not {value!r}")
    return int(value)


def _times(name: str, value: Any) -> list[float]:
    """One time, or several."""
    several = hasattr(value, "__iter__") and not isinstance(value, str)
    times = [_number(name, x) for x in (value if several else [value] * (value is not None))]
    if len(set(times)) < len(times):
        raise ValueError(f"--{name} gives one time twice")
    return times


def _prior(name: str, pair: Any) -> list[float]:
    if name not in PRIORS and band_of_prior(name) is None:
        raise ValueError(
            f"there is no prior called {name!r}: choose from {', '.join(PRIORS)}, u1[BAND] and "
            "u2[BAND]"
        )
    try:
        mean, sd = pair
    except (TypeError, ValueError):
        raise ValueError(f"the prior on {name} needs a mean and an sd, not {pair!r}") from None
    positive = name in ("period", "duration", "aor", "ror")
    return [
        _number(f"the mean of the prior on {name}", mean, positive=positive),
        _number(f"the sd of the prior on {name}", sd, positive=True),
    ]


@dataclass(frozen=True, kw_only=True)
class Sampling:
    """The options of `fit` that leave the model as it is."""

    keep_outliers: bool = False
    draws: int = 500
    tune: int = 250
    seed: int = 0
    cores: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "keep_outliers", bool(self.keep_outliers))
        for name, least in {"draws": 20, "tune": 40, "seed": 0, "cores": 1}.items():
            value = getattr(self, name)
            if name == "cores" and value is None:
                continue
            if not isinstance(value, Integral) or int(value) < least:
                raise ValueError(f"{name} must be a whole number, at least {least}, not {value!r}")
            object.__setattr__(self, name, int(value))
