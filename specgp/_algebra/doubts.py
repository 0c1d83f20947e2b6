"""Signs that an orbit's arguments mean something else than the caller thinks.

Only numbers, constants and ``pm.Data`` can be judged. The messages hold no values, so that Python
shows each once to a sampler that calls with many.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from importlib import import_module
from typing import Any

import numpy as np

from specgp._algebra.backend import Value
from specgp._algebra.inputs import present_shape

NEGATIVE_ROR = (
    "ror is negative, and gives the same dip as its absolute value. For a depth of either sign, "
    "fit a factor: 1 + factor * (flux - 1)."
)


def doubts(
    t: Value, texp: Value, vectors: Mapping[str, Value], *, omega_given: bool
) -> Iterator[str]:
    """A message for each. ``vectors`` holds the parameters by name, each of length 1 or M."""
    p = {name: _known(x) for name, x in vectors.items()}
    times, exposures = _known(t), _known(texp)
    if p["ecc"] is None or _largest(p["ecc"]) > 0:
        if not omega_given:
            yield (
                "ecc is given without omega, so omega is 0, where specgp fit assumes 90 degrees. "
                "Give omega, in radians: np.pi / 2 puts the transit at periastron."
            )
        elif p["omega"] is not None and _largest(abs(p["omega"])) > 2 * np.pi + 1e-2:
            yield "omega is beyond 2π, and is read as radians. For degrees, pass np.radians(omega)."
    if is_negative(p["ror"]):
        yield NEGATIVE_ROR
    if "duration" in p and _differ(vectors, "ror") and _differ(vectors, "duration", "period"):
        yield (
            "Each column has its own duration or period, but every duration is taken at the mean "
            "ror of all the columns. For several planets, make one call for each, or give aor."
        )
    if _runs_into_the_star(p):
        yield (
            "The planet runs into the star at periastron, as aor * (1 - ecc) is below 1 + ror. "
            "Check ecc and omega, and that aor is in stellar radii, or duration in the units of t."
        )
    if times is None or not times.size:
        return
    if p["t0"] is not None and 2.39e6 < abs(p["t0"][0] - times[0]) < 2.48e6 and _is_in_days(p):
        yield (
            "t0 and t differ by a Julian date's offset, so the phase is arbitrary. Subtract the "
            "same offset from both."
        )
    if exposures is not None and exposures.size and _is_in_another_unit(exposures, times, p):
        yield (
            "texp does not fit the spacing of t. It is in the units of t: for times in days, pass "
            "seconds / 86400."
        )


def is_negative(value: Value | None) -> bool:
    """Whether any entry is known to be."""
    numbers = _known(value)
    return numbers is not None and _smallest(numbers) < 0


def _known(value: Value | None) -> Any:
    """The numbers, or None if they depend on a parameter."""
    if value is None or isinstance(value, np.ndarray):
        return value
    return import_module("specgp._ops.patterns").reshaped_data(value)


# A sampler on numbers comes by at every step, and NumPy is slow to reduce one number.
def _largest(x: np.ndarray) -> float:
    return x.item() if x.size == 1 else x.max()


def _smallest(x: np.ndarray) -> float:
    return x.item() if x.size == 1 else x.min()


def _differ(vectors: Mapping[str, Value], *names: str) -> bool:
    """Whether any of these may differ between the columns."""
    wide = (vectors[name] for name in names if present_shape(vectors[name]) not in ((1,), (None,)))
    return any((x := _known(vector)) is None or (x != x[0]).any() for vector in wide)


def _is_in_days(p: Mapping[str, Any]) -> bool:
    return p["period"] is None or p["period"][0] < 3000


def _runs_into_the_star(p: Mapping[str, Any]) -> bool:
    ecc, ror, aor = p["ecc"], p["ror"], p.get("aor")
    if ecc is None or not 0 <= _largest(ecc) < 1:
        return False
    if "duration" in p:
        needed = [p[name] for name in ("duration", "period", "omega", "b")]
        if _largest(ecc) == 0 or any(x is None for x in (*needed, ror)):
            return False
        aor = _size_of_orbit(ecc, 1 + abs(ror).mean(), *needed)
    if aor is None:
        return False
    reach = 1 if ror is None else 1 + abs(ror)
    return _largest(reach - aor * (1 - ecc)) > 0 and _smallest(aor) > 1  # or it is impossible


def _size_of_orbit(ecc: Any, reach: Any, duration: Any, period: Any, omega: Any, b: Any) -> Any:
    """a/R*, if the planet kept the distance and the speed that it has at conjunction."""
    near, latus = 1 + ecc * np.sin(omega), 1 - ecc**2
    with np.errstate(all="ignore"):
        turn = np.minimum(np.pi * duration / period * near**2 / latus**1.5, np.pi / 2)
        chord = np.sqrt(reach**2 - np.where(abs(b) < reach, b * np.cos(turn), np.nan) ** 2)
        return chord / np.sin(turn) * near / latus


def _is_in_another_unit(texp: np.ndarray, t: np.ndarray, p: Mapping[str, Any]) -> bool:
    """Exposures that overlap and outlast the transit, or that are 86400 times too short."""
    longest, period, duration = _largest(texp), p["period"], p.get("duration")
    if longest == 0:
        return False
    if period is not None and 0 < _largest(period) < 2 * longest:
        return True
    if period is not None and p.get("aor") is not None:
        duration = period / np.pi / np.maximum(p["aor"], 1)
    long = longest > (0.25 if duration is None else _largest(duration))
    if not long and longest > 3e-5 * (t.max() - t.min()):
        return False
    gaps = np.diff(np.unique(t))
    if gaps.size < 5:
        return False
    share = longest / np.median(gaps)
    return share < 3e-5 or (long and share > 2)
