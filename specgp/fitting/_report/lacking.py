"""Say what the model lacks: scan the summed light's residuals for the shapes that a flag adds."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import stats

from specgp.fitting._prepare.dip import Dip
from specgp.fitting._prepare.events import Sighting, columns, scan
from specgp.fitting._prepare.setup import Setup
from specgp.fitting._prepare.summed import Summed
from specgp.fitting._shapes import RAMPS, TIMED, Shape

FALSE_ALARM = 0.005  # for each kind, were all its trials independent
_REACH = 4.0  # durations from mid-transit, beyond which nothing bears on the depths
_MOST = 3  # findings in one stretch of the data, and warnings


def lacking(setup: Setup, fitted: xr.Dataset, dip: Dip, events: Sequence[Sighting]) -> list[str]:
    """A warning for each of the clearest shapes, given the fitted ``dip`` and ``events``."""
    data, options, duration = setup.data, setup.options, dip.shape.duration
    ratio = fitted["flux"] / (fitted["transit"] * fitted["baseline"])
    excess = ratio.where(fitted["outlier"] == 0).to_numpy() - 1
    near = (abs(dip.since(data.time)) < _REACH * duration) & ~np.isnan(excess).all(axis=1)
    places = np.column_stack([data.visit, dip.epoch(data.time)])
    stretches = [
        np.flatnonzero(near & (places == x).all(axis=1)) for x in np.unique(places, axis=0)
    ]
    stretches = [rows for rows in stretches if np.unique(data.time[rows]).size >= 20]
    kinds = [x for x in TIMED if not (x.in_transit and options.eclipse)]
    kinds += [] if options.ramp else RAMPS.values()

    found = []
    for rows in stretches:
        summed, known = Summed(data, excess, rows, duration), list(events)
        shapes = [kind(data, data.visit[rows[0]], duration) for kind in kinds]
        for _ in range(_MOST):
            beside = columns(known, summed.rows_time, dip)
            best = [_best(shape, summed, dip, beside) for shape in shapes]
            chance, sigma, sighting = min(best, key=lambda x: x[0])
            if chance > np.log(FALSE_ALARM / len(stretches)):
                break
            known.append(sighting)
            if sighting.shape.kind == "ramp":  # one flag serves it, whatever is left
                shapes = [x for x in shapes if x.kind != "ramp"]
            found.append((chance, sigma, sighting))
    messages: dict[str, str] = {}
    for _, sigma, (_, shape, parameters, amplitude, _) in sorted(found, key=lambda x: x[0]):
        size = 1e6 * amplitude * shape(shape.times, parameters).max()
        messages.setdefault(
            flag := shape.flag(parameters),
            f"The summed light seems to hold {shape.words} ({size:+.0f} ppm, {sigma:.1f} sigma) "
            f"that the model lacks, which can bias the depths. Look at fit.png, and add {flag}",
        )
    return list(messages.values())[:_MOST]


def _best(shape: Shape, summed: Summed, dip: Dip, known: NDArray) -> tuple[float, float, Sighting]:
    """The log of the chance that noise gives as good a trial; its significance; and the trial."""
    grid, (gain, amplitude, error) = scan(shape, summed, dip, known)
    if not gain.size:
        return 0.0, 0.0, Sighting("", shape, {})
    gain = np.where(shape.instrumental | (amplitude > 0), gain, 0)
    best = gain.argmax()
    sigma = np.sqrt(2 * max(gain[best], 0))
    # A few trials of a wide shape are more like red noise than their number says.
    chance = stats.norm.logsf(sigma) + np.log(max(gain.size, 100) * (1 + shape.instrumental))
    parameters = {name: float(x[best]) for name, x in grid.items()}
    return chance, sigma, Sighting("", shape, parameters, amplitude[best], error[best])
