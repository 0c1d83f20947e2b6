"""The steps of a fit, in order."""

from __future__ import annotations

import time
from functools import partial
from typing import Any

import pymc as pm
from threadpoolctl import threadpool_limits

from specgp.fitting._build import CUTS, selected, warn_of_doubts
from specgp.fitting._model import choose_parts, define_priors
from specgp.fitting._model.changes import check_match
from specgp.fitting._options import Options, Sampling
from specgp.fitting._prepare.setup import prepare
from specgp.fitting._progress import Progress
from specgp.fitting._report.assemble import describe, report
from specgp.fitting._report.checks import doubt
from specgp.fitting._report.result import Result
from specgp.fitting._sampling.linearised import Linearised
from specgp.fitting._sampling.mode import find_mode
from specgp.fitting._sampling.solve import sample
from specgp.fitting._sampling.target import Target
from specgp.io import LightCurves


def fit(
    curves: LightCurves,
    *,
    period: float,
    model: pm.Model | None = None,
    keep_outliers: bool = False,
    draws: int = 500,
    tune: int = 250,
    seed: int = 0,
    cores: int | None = None,
    progress: bool = True,
    **options: Any,
) -> Result:
    """Find the transit, optimise, flag outliers, and sample with NUTS until r_hat ≤ 1.01.

    Parameters
    ----------
    curves, period, **options
        As in `build_model`.
    model : pymc.Model, optional
        What `build_model` returned for the same arguments, with your changes.
    keep_outliers : bool
        Fit the outliers too. They are listed either way.
    draws, tune : int
        For each of the four chains. Up to eight times ``draws`` are taken, as r_hat requires.
    seed : int
        The same seed gives the same draws on any number of cores.
    cores : int, optional
        The number of processes; by default one for each core, up to four.
    progress : bool
        Show progress on standard error.

    Returns
    -------
    Result
        Read its ``warnings``.
    """
    began = time.perf_counter()
    cuts = {name: options.pop(name, None) for name in CUTS}
    chosen = Options(period=period, **options)
    curves = selected(curves, cuts)
    doubted = warn_of_doubts(curves, chosen)
    sampling = Sampling(keep_outliers=keep_outliers, draws=draws, tune=tune, seed=seed, cores=cores)
    display = Progress(progress)

    with threadpool_limits(1):
        setup = prepare(curves, chosen)
        parts = choose_parts(setup)
        display.say(describe(setup, parts))
        display.say(f"Found a dip at {setup.dip.shape.t0:.4f}. Optimising...")
        if model is None:
            own = define_priors(setup, parts, pm.Model(model=None))
        else:
            own = check_match(model, setup, parts)
        density = Linearised(Target(setup, parts, own, custom=model is not None))
        mode = find_mode(density, keep_outliers=sampling.keep_outliers)
        solution = sample(density, mode.frame, sampling, display, partial(doubt, setup))
        result = report(curves, parts, density, mode, solution, sampling)
    result.run["custom_model"] = model is not None
    result.run["seconds"]["wall"] = time.perf_counter() - began
    result.run["warnings"] += doubted
    return result
