"""Cut and bin light curves: the options, and the steps in order."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from specgp._algebra.inputs import astropy_unit
from specgp.io._bands import Band, Bands, Points
from specgp.io._bin_time import bin_in_time
from specgp.io._bin_wavelength import bin_to_edges, bin_to_power, with_edges
from specgp.io._side_tables import read_edges
from specgp.io._table import quoted
from specgp.io._units import length_unit
from specgp.io._wavelengths import in_unit

Range = str | Sequence[float | None]
Ranges = Range | Sequence[Range]
Bins = float | str | os.PathLike[str] | Sequence[float] | Sequence[Range]

_WITH_UNIT = re.compile(r"(.*?[\d.:])\s*([^\W\d]+)")


class Span(NamedTuple):
    """A range of times or of wavelengths, whose unit may be stated."""

    low: float
    high: float
    unit: str = ""

    def __str__(self) -> str:
        ends = ("" if np.isinf(end) else f"{end:.15g}" for end in (self.low, self.high))
        return ":".join(ends) + self.unit


@dataclass(frozen=True)
class Selection:
    """The four options, checked."""

    exclude: tuple[Span, ...] = ()
    wavelengths: Span | None = None
    bins: float | tuple[Span, ...] | None = None
    seconds: float | None = None

    @classmethod
    def parse(cls, exclude: Any, wavelengths: Any, bin_wavelength: Any, bin_time: Any) -> Selection:
        """Check the options, and read any table of edges."""
        if astropy_unit(bin_time) is not None:
            bin_time = bin_time.to_value("s")
        return cls(
            tuple(_span("--exclude", item) for item in _listed(exclude)),
            None if wavelengths is None else _span("--wavelengths", wavelengths),
            None if bin_wavelength is None else _bins(bin_wavelength),
            None if bin_time is None else _positive("--bin-time", bin_time),
        )

    def apply(self, bands: Bands) -> Bands:
        """Cut, then bin in wavelength, then in time."""
        if self.exclude:
            bands = _exclude(bands, self.exclude)
        if self.bins is not None:
            bands = with_edges(bands)  # while each band still has its neighbours
        limits = (-np.inf, np.inf)
        if self.wavelengths:
            bands, limits = _keep(bands, self.wavelengths)
        if isinstance(self.bins, tuple):
            edges = np.array([span[:2] for span in self.bins])
            bands = bin_to_edges(bands, edges, self.bins[0].unit, limits)
        elif self.bins is not None:
            bands = bin_to_power(bands, self.bins)
        return bands if self.seconds is None else bin_in_time(bands, self.seconds)


def portable_bins(value: str, folder: Path) -> float | list[str]:
    """Return ``--bin-wavelength`` as a number or as ranges. A file is looked for in `folder`."""
    bins = _bins(value if _is_number(value) else folder / value)
    return list(map(str, bins)) if isinstance(bins, tuple) else bins


def _listed(ranges: Any) -> list[Any]:
    """Make a list of one range, of several, or of text with semicolons between them."""
    if isinstance(ranges, str):
        return [part for part in ranges.split(";") if part.strip()]
    if ranges is None or not np.iterable(ranges):
        return [] if ranges is None else [ranges]
    items = list(ranges)
    return [ranges] if items and not any(map(np.iterable, items)) else items


def _span(flag: str, value: Any) -> Span:
    form, unit = "T1:T2" if flag == "--exclude" else "LOW:HIGH", ""
    try:
        ends = value
        if isinstance(value, str):
            match = _WITH_UNIT.fullmatch(value.strip()) if flag != "--exclude" else None
            if match and (unit := length_unit(match[2]) or ""):
                value = match[1]
            ends = [part.strip() or None for part in value.replace("−", "-").split(":")]
        elif units := [own for end in value if (own := astropy_unit(end)) is not None]:
            unit = "" if flag == "--exclude" else length_unit(str(units[0])) or ""
            ends = [None if end is None else end.to_value(unit or "d") for end in value]
        low, high = ends
        span = Span(-np.inf if low is None else float(low), np.inf if high is None else float(high))
    except (AttributeError, TypeError, ValueError):
        raise ValueError(f"{flag} takes two numbers as {form}, not {value!r}") from None
    if not span.low < span.high:
        raise ValueError(f"{flag} {span} is an empty range; give the lower end first")
    return span._replace(unit=unit)


def _is_number(value: Any) -> bool:
    try:
        return np.ndim(value) == 0 and float(value) is not None
    except (TypeError, ValueError):
        return False


def _positive(flag: str, value: Any) -> float:
    if not (_is_number(value) and 0 < float(value) < np.inf):
        raise ValueError(f"{flag} must be a positive number, not {value!r}")
    return float(value)


def _bins(value: Any) -> float | tuple[Span, ...]:
    flag = "--bin-wavelength"
    if _is_number(value):
        return _positive(flag, value)
    if isinstance(value, str | os.PathLike):
        edges, unit = read_edges(os.fspath(value))
        spans = [_span(flag, pair)._replace(unit=unit) for pair in edges]
    elif any(map(np.iterable, value)):
        spans = [_span(flag, item) for item in value]
    else:
        spans = [_span(flag, pair) for pair in pairwise(sorted(value))]
    spans.sort()
    if (
        not spans
        or len({span.unit for span in spans}) > 1
        or np.isinf([x[:2] for x in spans]).any()
    ):
        raise ValueError(f"{flag} needs at least two edges, all finite and in one unit")
    for one, other in pairwise(spans):
        # Edges that were made from centres and widths meet only to their rounding.
        if one.high - other.low > 0.1 * (one.high - one.low):
            raise ValueError(f"{flag}: the bins {one} and {other} overlap, and would share noise")
    return tuple(spans)


def _keep(bands: Bands, span: Span) -> tuple[Bands, tuple[float, float]]:
    """Return the bands in a range of wavelengths, and that range in their unit."""
    waves = bands.wavelengths("--wavelengths")
    if span.unit and not bands.unit:
        raise ValueError(f"--wavelengths {span}: the data state no unit, so give none here")
    low, high = (in_unit(end, span.unit, bands.unit) for end in span[:2])
    kept = [bands.bands[m] for m in np.flatnonzero((waves >= low) & (waves <= high))]
    if not kept:
        raise ValueError(
            f"--wavelengths {span} holds no band; they run from {waves.min():g} to "
            f"{waves.max():g} {bands.unit}".rstrip()
        )
    note = f"--wavelengths {span} kept {len(kept)} of {waves.size} band(s)."
    return bands.changed(kept, note), (low, high)


def _exclude(bands: Bands, spans: tuple[Span, ...]) -> Bands:
    kept, emptied = [], []
    counts, first, last = np.zeros(len(spans), dtype=int), np.inf, -np.inf
    for band in bands.bands:
        time = band.points().time
        inside = _inside(time, spans)
        counts += inside.sum(axis=1)
        first, last = min(first, time.min()), max(last, time.max())
        if inside.any(axis=0).all():
            emptied.append(band.name)
        else:
            kept.append(replace(band, points=partial(_outside, band, spans)))
    extent = f"the times run from {first:.12g} to {last:.12g}"
    for span in spans:
        if span.high < first or span.low > last:
            raise ValueError(f"--exclude {span} is outside the data: {extent}")
    if not kept:
        raise ValueError(f"--exclude leaves no point: {extent}")
    notes = [f"--exclude {x} left out {n} point(s)." for x, n in zip(spans, counts, strict=True)]
    notes += [f"--exclude left no point in {quoted(emptied)}."] * bool(emptied)
    return bands.changed(kept, *notes)


def _inside(time: Any, spans: tuple[Span, ...]) -> Any:
    return np.array([(time >= span.low) & (time <= span.high) for span in spans])


def _outside(band: Band, spans: tuple[Span, ...]) -> Points:
    points = band.points()
    return points.take(~_inside(points.time, spans).any(axis=0))
