"""Units as files spell them. Astropy reads those that the usual spellings do not cover."""

from __future__ import annotations

import math
import re
import unicodedata
import warnings
from functools import lru_cache
from typing import Any

from specgp.io._names import DAYS, LENGTHS, words

#: Microns in the usual units of wavelength.
MICRONS = {"um": 1.0, "nm": 1e-3, "Angstrom": 1e-4}
# 60, 1e-06, 10**-6, 10^(-17), x10^3, 10-3 (as the CDS writes it), 2.5x10+3.
_SCALE = re.compile(
    r"[x×*]?\s*(?:(?P<a>\d+\.?\d*)\s*[x×*]\s*)?10(?:(?:\^|\*\*)|(?=[+-]\d))[({]?(?P<n>[+-]?\d+)[)}]?"
    r"|[x×*]?\s*(?P<b>(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)"
)


def split_scale(unit: str) -> tuple[float, str]:
    """Split a unit into its leading factor and the rest: ``1e-3 mag`` gives 0.001 and mag."""
    unit = unit.strip()
    if not (found := _SCALE.match(unit)):
        return 1.0, unit
    scale = float(found["b"] or f"{found['a'] or 1}e{found['n']}")
    return scale, unit[found.end() :].lstrip(" *×.")


@lru_cache(maxsize=256)
def parse(unit: str) -> Any:
    """Return the astropy unit, or None if astropy does not know it or it is a logarithm."""
    from astropy.units import Unit, UnitBase

    scale, rest = split_scale(unit)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            parsed = Unit("1" + rest if rest.startswith("/") else rest)
            if not isinstance(parsed, UnitBase):
                return None
            return parsed if scale == 1 else Unit(scale * parsed)
        except (ValueError, TypeError):
            return None


def ratio(unit: str, target: str) -> float | None:
    """Return how many of `target` make one `unit`, or None if they do not convert."""
    (scale, rest), (target_scale, target_rest) = split_scale(unit), split_scale(target)
    if not (scale and target_scale):
        return None
    if rest == target_rest:
        return scale / target_scale
    one, other = parse(unit), parse(target)
    if one is None or other is None or not one.is_equivalent(other):
        return None
    return float(one.to(other))


def size_in(unit: str, sizes: dict[str, float]) -> float | None:
    """Return the size of a unit that names one of `sizes`, with any factor before it."""
    scale, rest = split_scale(unit)
    return next((scale * sizes[word] for word in words(rest) if word in sizes), None)


def days_in(unit: str) -> float | None:
    """Return the days in a unit, if it is a unit of time and nothing more."""
    scale, rest = split_scale(unit)
    if 2.3e6 < scale < 2.6e6:
        return None  # the offset of a Julian date
    return scale * DAYS[rest.lower()] if rest.lower() in DAYS else ratio(unit, "d")


def microns_in(unit: str) -> float | None:
    """Return the microns in a unit, if it is a length."""
    scale, rest = split_scale(unicodedata.normalize("NFKC", unit))
    if usual := LENGTHS.get(rest.lower()) or (rest == "A" and "Angstrom"):
        return scale * MICRONS[usual]
    return ratio(unit, "um")


def length_unit(unit: str) -> str | None:
    """Spell a length as astropy does, or return None if it is no length."""
    if (size := microns_in(unit)) is None:
        return None
    known = MICRONS | {"mm": 1e3, "cm": 1e4, "m": 1e6}
    return next((name for name, x in known.items() if math.isclose(x, size)), f"{size:g} um")
