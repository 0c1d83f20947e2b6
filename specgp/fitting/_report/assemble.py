"""Gather what a fit found into a `Result`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from specgp.fitting._model.event import Event
from specgp.fitting._model.orbit import Orbit
from specgp.fitting._model.parts import Part
from specgp.fitting._model.red import RedNoise
from specgp.fitting._model.shared import FastNoise, SlowNoise
from specgp.fitting._options import Sampling
from specgp.fitting._prepare.dip import Dip
from specgp.fitting._prepare.setup import Setup
from specgp.fitting._report import checks, tables
from specgp.fitting._report.curves import best_fit, light_curves
from specgp.fitting._report.events import spectra
from specgp.fitting._report.lacking import lacking
from specgp.fitting._report.result import FORMAT, Result, versions
from specgp.fitting._report.timings import transit_times
from specgp.fitting._sampling.linearised import Linearised
from specgp.fitting._sampling.mode import Mode
from specgp.fitting._sampling.solve import Solution
from specgp.io import LightCurves


def report(
    curves: LightCurves,
    parts: Sequence[Part],
    density: Linearised,
    mode: Mode,
    solution: Solution,
    sampling: Sampling,
) -> Result:
    """The tables, the best fit and the warnings."""
    setup, summary = density.target.setup, tables.summary(solution.posterior)
    spectrum, covariance = tables.spectrum(setup.data, solution)
    events, best = [x for x in parts if isinstance(x, Event)], best_fit(density, mode)[1]
    fitted = light_curves(density, mode, events)
    lacks = lacking(setup, fitted, Dip.of(setup.options, best), [x.sighting(best) for x in events])
    if setup.options.eclipse:  # its depth is no radius
        spectrum = spectrum.assign(ror=np.nan, ror_err=np.nan)
    optional = {}
    if events:
        optional["events"] = spectra(setup.data, solution.posterior, [x.name for x in events])
    if setup.options.transit_times and "transit_time" in solution.posterior:
        optional["transit_times"] = transit_times(solution.posterior)
    run = {
        "format": FORMAT,
        "inputs": dict(curves.sources),
        "reading": {},
        "notes": [
            *curves.notes,
            *([setup.limb.note] if setup.limb else ()),
            describe(setup, parts),
        ],
        "bands": list(curves.names),
        "wavelength_unit": curves.wavelength_unit,
        "options": asdict(setup.options) | asdict(sampling),
        "seed": sampling.seed,
        "structure": _structure(setup, parts),
        "warnings": [
            *checks.warnings(setup, mode, solution, summary, fitted),
            *checks.blind(setup, density.blind),
            *checks.off_line(optional.get("transit_times")),
            *lacks,
        ],
        "seconds": {"chains": solution.seconds},
        "versions": versions(),
    }
    groups = {"posterior": solution.posterior, "sample_stats": solution.statistics}
    return Result(
        trace=xr.DataTree.from_dict(groups | {"light_curves": fitted}),
        summary=summary,
        spectrum=spectrum,
        covariance=covariance,
        outliers=tables.outliers(fitted),
        run=run,
        tables=optional,
    )


def describe(setup: Setup, parts: Sequence[Part]) -> str:
    """The data and the noise model, in a sentence each."""
    data, structure, words = setup.data, _structure(setup, parts), ["white noise in each band"]
    if structure["slow"]:
        words.append("shared slow noise" if len(data.names) > 1 else "slow noise")
    if structure["fast_modes"]:
        words.append(f"{structure['fast_modes']} mode(s) of shared white noise")
    if structure["red"] != "none":
        words.append("red noise in each band")
    return (
        f"{len(data.names)} band(s), {data.time.size} times, {data.visit[-1] + 1} visit(s). "
        f"The noise model: {', '.join(words)}."
    )


def _structure(setup: Setup, parts: Sequence[Part]) -> dict[str, Any]:
    kinds: dict[type, Any] = {type(part): part for part in parts}
    return {
        "free_period": next(x for x in parts if isinstance(x, Orbit)).free_period,
        "slow": SlowNoise in kinds,
        "slow_shape": SlowNoise in kinds and len(setup.data.names) > 1,
        "fast_modes": len(kinds[FastNoise].bandwise) if FastNoise in kinds else 0,
        "fast_shapes": FastNoise in kinds,
        "simultaneous": setup.data.simultaneous,
        "red": "gp" if RedNoise in kinds else "none",
    }
