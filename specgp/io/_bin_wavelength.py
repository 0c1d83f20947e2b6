"""Bin bands in wavelength.

A bin's bands are taken as one light curve c(t) at their own levels: f_p(t) = r_p c(t). Then
c(t) = Σ w_p f_p(t) / Σ w_p r_p, with both sums over the bands that have a point at t, so a missing
cell changes the error and not the level. The weights r_p / σ_p² are constant in time; weights from
each point's own error would follow its noise, and the transit.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from specgp.io._bands import Band, Bands, Floats, Points
from specgp.io._lightcurves import number_names
from specgp.io._table import quoted
from specgp.io._wavelengths import pixel_edges, possible_factors

_FLAG = "--bin-wavelength"
_VISIT_GAP, _VISIT_TIMES = 0.25, 10  # days between visits, and the fewest times in one
_MOST_SWEEPS = 500


def with_edges(bands: Bands) -> Bands:
    """Give the bands that have no edges those midway to their neighbours."""
    waves, index = np.unique(bands.wavelengths(_FLAG), return_inverse=True)
    if waves.size < 2:
        raise ValueError(f"{_FLAG} needs at least two wavelengths, and there is one")
    low, high = pixel_edges(waves)
    pairs = zip(bands.bands, index, strict=True)
    return bands.changed([replace(x, edges=x.edges or (low[i], high[i])) for x, i in pairs])


def bin_to_power(bands: Bands, power: float) -> Bands:
    """Bin to a resolving power, from the blue end. The edges are those of the bands in each bin."""
    waves, edges = bands.wavelengths(_FLAG), np.array([band.edges for band in bands.bands])
    if waves.min() <= 0:
        raise ValueError(f"{_FLAG} {power:g} needs wavelengths above 0")
    start = max(edges.min(), waves.min() / 2)
    # Each bin's centre over its width is the resolving power.
    step = 2 * np.arctanh(0.5 / power) if power > 0.5 else np.inf
    number = np.floor(np.log(waves / start) / step)
    groups = [np.flatnonzero(number == i) for i in np.unique(number)]
    if len(groups) == waves.size:
        raise ValueError(
            f"{_FLAG} {power:g} leaves no bin with two bands in it: their own resolving power is "
            f"about {np.median(waves / np.ptp(edges, axis=1)):.3g}, so give a lower one"
        )
    if empty := int(np.ptp(number)) + 1 - len(groups):
        bands = bands.changed(
            bands.bands, f"{_FLAG}: {empty} bin(s) hold no band, and are left out."
        )
    limits = np.array([(edges[own].min(), edges[own].max()) for own in groups])
    return _bin(bands, groups, limits, f"at a resolving power of {power:g}")


def bin_to_edges(bands: Bands, edges: Floats, unit: str, limits: tuple[float, float]) -> Bands:
    """Bin to sorted (B, 2) edges. Each bin within the `limits` of wavelength must hold a band."""
    waves = bands.wavelengths(_FLAG)

    def members(factor: float) -> Any:
        low, high = factor * edges.T
        number = np.searchsorted(low, waves, side="right") - 1
        return np.where((number >= 0) & (waves <= high[number]), number, -1)

    factors = possible_factors(edges, unit, waves, bands.unit)
    factor = max(factors, key=lambda x: (np.unique(members(x)).size, x == 1))
    number, edges = members(factor), factor * edges
    wanted = (edges[:, 0] >= limits[0]) & (edges[:, 1] <= limits[1])
    filled = np.isin(np.arange(len(edges)), number)
    if not filled.any() or (wanted & ~filled).any():
        empty = edges[wanted & ~filled if filled.any() else ~filled]
        raise ValueError(
            f"{_FLAG}: {len(empty)} bin(s) hold no band (first: {empty[0, 0]:g} to "
            f"{empty[0, 1]:g}), as the bands run from {waves.min():g} to {waves.max():g}; take "
            "those bins out, in a table of wave_low and wave_high, or cut with --wavelengths"
        )
    if outside := np.count_nonzero(number < 0):
        bands = bands.changed(bands.bands, f"{_FLAG}: left out {outside} band(s) in no bin.")
    groups = [np.flatnonzero(number == i) for i in np.flatnonzero(filled)]
    own = np.array([band.edges for band in bands.bands])
    how = "at the given edges" + f", times {factor:g}" * (factor != 1)
    return _bin(bands, groups, np.clip(edges[filled], own.min(), own.max()), how)


def _bin(bands: Bands, groups: list[Any], edges: Floats, how: str) -> Bands:
    binned, faint = [], set[str]()
    centres = edges.mean(axis=1)
    for own, name, centre, (low, high) in zip(
        groups, number_names(centres), centres, edges, strict=True
    ):
        members = [bands.bands[m] for m in own]
        parts = [_combine(members, times, faint) for times in _visits(members)]
        if found := [part for part in parts if part]:
            exposure = max(band.exposure for band in members)
            binned.append(Band(name, centre, (low, high), exposure, Points.join(found)))
    if not binned:
        raise ValueError(
            f"{_FLAG}: no band has a positive flux to scale by; add 1 to relative fluxes that are "
            "centred on 0"
        )
    notes = [f"Binned {sum(map(len, groups))} band(s) into {len(binned)}, {how}."]
    if faint:
        notes.append(
            f"{_FLAG}: left out {len(faint)} band(s) where their mean flux is not clearly above 0: "
            f"{quoted(sorted(faint))}."
        )
    return bands.changed(binned, *notes)


def _visits(members: list[Band]) -> list[Floats]:
    """Return the times of each visit, since the bands' levels may differ from one to the next."""
    times = np.empty(0)
    for band in members:
        own = band.points().time
        if not times.size or not np.array_equal(own, times[_place(times, own)]):
            times = np.union1d(times, own)
    visits = np.split(times, np.flatnonzero(np.diff(times) > _VISIT_GAP) + 1)
    short = [visit for visit in visits if visit.size < _VISIT_TIMES]
    long = [visit for visit in visits if visit.size >= _VISIT_TIMES]
    return [*long, np.concatenate(short)] if short else long


def _place(times: Floats, own: Floats) -> Any:
    return np.minimum(np.searchsorted(times, own), times.size - 1)


def _at(members: list[Band], times: Floats) -> Iterator[tuple[Band, Points, Any]]:
    """Yield each band that has points at these times, with those and their places."""
    for band in members:
        points = band.points()
        place = _place(times, points.time)
        if (inside := times[place] == points.time).all():
            yield band, points, place
        elif inside.any():
            yield band, points.take(inside), place[inside]


def _combine(members: list[Band], times: Floats, faint: set[str]) -> Points | None:
    """Average the bands at the times of one visit. The names of any left out go into `faint`."""
    total, variance = np.zeros((2, times.size))
    used: list[Band] = []
    weights, sums, has_errors = [], [], False
    by_band, by_time = defaultdict[str, list[float]](list), defaultdict[str, Any](float)
    seen = np.zeros((len(members), times.size), dtype=np.uint16)
    for band, points, place in _at(members, times):
        flux, error = points.flux, points.flux_err
        if not flux.mean() > 3 * flux.std() / np.sqrt(flux.size):
            faint.add(band.name)
            continue
        weight = 1.0 if error is None else flux.mean() / np.median(error) ** 2
        total += np.bincount(place, weight * flux, times.size)
        if error is not None:
            variance += np.bincount(place, (weight * error) ** 2, times.size)
        seen[len(used)] = np.bincount(place, minlength=times.size)
        for name, values in points.covariates.items():
            by_band[name].append(values.sum())
            by_time[name] += np.bincount(place, values, times.size)
        has_errors = error is not None
        used.append(band)
        weights.append(weight)
        sums.append(weight * flux.sum())
    if not used:
        return None
    keep = seen.any(axis=0)
    seen, times, total = seen[: len(used), keep], times[keep], total[keep]
    _check_shared(used, seen)
    levels = _levels(seen, np.array(sums), total)
    scale = np.mean(levels / weights) / np.einsum("pt,p->t", seen, levels)
    error = scale * np.sqrt(variance[keep]) if has_errors else None
    covariates = {
        name: _level_free_mean(seen, np.array(by_band[name]), by_time[name][keep])
        for name in by_band
    }
    return Points(times, scale * total, error, covariates, times)


def _levels(seen: Any, by_band: Floats, by_time: Floats) -> Floats:
    """Find the r_p for which r_p c(t), over the cells that are seen, has the data's two sums.

    A band's plain mean would not do: it is too low if the band lacks points outside the transit.
    """
    levels = by_band / seen.sum(axis=1)
    for _ in range(_MOST_SWEEPS):
        curve = by_time / np.einsum("pt,p->t", seen, levels)
        levels, before = by_band / np.einsum("pt,t->p", seen, curve), levels
        if np.allclose(levels, before, rtol=1e-11, atol=0):
            break
    return levels


def _check_shared(bands: list[Band], seen: Any) -> None:
    """Refuse bands on their own times, whose levels could not be told from the light curve."""
    counts = seen.sum(axis=1)
    linked = np.arange(len(bands)) == counts.argmax()
    while not linked.all():
        reached = linked | (4 * seen[:, seen[linked].any(axis=0)].sum(axis=1) > counts)
        if np.array_equal(reached, linked):
            pair = quoted([bands[counts.argmax()].name, bands[linked.argmin()].name])
            raise ValueError(
                f"{_FLAG}: bands {pair} fall in one bin, but have few times in common; choose bins "
                "that keep them apart"
            )
        linked = reached


def _level_free_mean(seen: Any, by_band: Floats, by_time: Floats) -> Floats:
    """Average a covariate over the bands, from its two sums, allowing each band an offset."""
    points, bands = seen.sum(axis=1), seen.sum(axis=0)
    mean, offsets = by_time / bands, np.zeros(len(seen))
    for _ in range(_MOST_SWEEPS):
        new = (by_band - np.einsum("pt,t->p", seen, mean)) / points
        if np.allclose(new, offsets, rtol=0, atol=1e-11 * abs(mean).max()):
            break
        offsets = new
        mean = (by_time - np.einsum("pt,p->t", seen, offsets)) / bands
    return mean + offsets.mean()
