"""Bad points and flares, told from dips by which of the three explains the data best.

Under correlated noise each of them casts shadows that look like the others. So the strongest are
set aside first, dips too, and the rest are judged without them.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from specgp import GP, search
from specgp.fitting._prepare.data import robust_sd
from specgp.fitting._prepare.outliers import OUTLIER, precision
from specgp.fitting._prepare.setup import Setup

POINT, FLARE, _DIP = "bad point", "flare", "dip"
_FLARE = np.r_[0, 0.6 ** np.arange(7), 0]  # a quick rise and a slow decay
_FLARE_LENGTHS = np.geomspace(0.012, 0.4, 8)  # days
_STEEPNESS = (-1.2, 0.0, 1.2)  # of a flare's colour, in e-folds from the middle band to the last


class _Event(NamedTuple):
    snr: float
    kind: str
    start: float
    end: float
    cell: int | None = None  # if it is in one band only


def find_blemishes(gp: GP, flux: NDArray, setup: Setup, durations: NDArray) -> NDArray:
    """For each of the GP's cells, `POINT`, `FLARE` or an empty string. Its mean is zero."""
    times = np.broadcast_to(gp.t, flux.T.shape).T
    kinds, reach = np.full(flux.shape, "", f"U{len(POINT)}"), 3 * setup.data.cadence
    for _ in range(20):
        rest = np.where(kinds == "", flux, np.nan)
        events = [*_points(gp, rest, times), *_flares(gp, rest, setup)]
        if not events:
            break
        events += _peaks(search.scan(gp, rest, durations), _DIP, 0.7)
        events.sort(key=lambda event: -event.snr)
        taken: list[_Event] = []
        for event in (x for x in events if x.snr > events[0].snr / 2):
            if all(event.start > x.end + reach or event.end < x.start - reach for x in taken):
                taken.append(event)
                inside = (times >= event.start) & (times <= event.end) & (kinds == "")
                kinds.flat[inside.ravel() if event.cell is None else event.cell] = event.kind
    return np.where((kinds == _DIP) | np.isnan(flux), "", kinds)


def _points(gp: GP, flux: NDArray, times: NDArray) -> Iterator[_Event]:
    """The cells, and the whole exposures, that the others do not predict."""
    seen = np.flatnonzero(~np.isnan(flux))
    pull = gp.apply_inverse(flux).flat[seen]
    weight = precision(gp, flux).flat[seen]
    exposures, index = np.unique(times.flat[seen], return_inverse=True)
    each = abs(pull) / np.sqrt(weight)
    each /= max(1.4826 * np.median(each), 1.0)
    for i in np.flatnonzero(each > OUTLIER):
        yield _Event(each[i], POINT, exposures[index[i]], exposures[index[i]], seen[i])
    together = np.bincount(index, pull) / np.sqrt(np.bincount(index, weight))
    together = abs(together) / robust_sd(together)
    for i in np.flatnonzero((together > OUTLIER) & (np.bincount(index) > 1)):
        yield _Event(together[i], POINT, *exposures[[i, i]])


def _flares(gp: GP, flux: NDArray, setup: Setup) -> Iterator[_Event]:
    colour = setup.data.colour
    for slope in _STEEPNESS if colour.size > 1 else (0.0,):
        rises = -np.exp(slope * colour)
        found = search.scan(gp, flux, _FLARE_LENGTHS, shape=_FLARE, colour=rises)
        yield from _peaks(found, FLARE, 0.6, tail=1.0)


def _peaks(trials: search.Dips, kind: str, reach: float, tail: float = 0.0) -> Iterator[_Event]:
    """The significant local maxima, each from ``reach`` durations before its middle to as long
    after, or to ``tail``."""
    around = np.pad(trials.snr, 1)
    for i in np.flatnonzero(trials.snr >= np.maximum(np.maximum(around[:-2], around[2:]), OUTLIER)):
        middle, length = trials.t0[i], trials.duration[i]
        yield _Event(
            trials.snr[i], kind, middle - reach * length, middle + max(reach, tail) * length
        )
