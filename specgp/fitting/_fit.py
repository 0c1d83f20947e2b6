"""The steps of a fit, in order."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any, NamedTuple
from warnings import warn

import numpy as np
import pymc as pm
import xarray as xr
from numpy.typing import NDArray
from rich import progress as bars
from rich.console import Console
from threadpoolctl import threadpool_limits

from specgp.fitting import _checks, _tables
from specgp.fitting._laplace import find_mode
from specgp.fitting._model import make_model, predict, set_numbers
from specgp.fitting._options import NO_OMEGA, Options, Sampling, doubts
from specgp.fitting._priors import is_internal
from specgp.fitting._result import FORMAT, Result, versions
from specgp.fitting._roots import Root
from specgp.fitting._sampler import CHAINS, Sampler
from specgp.fitting._setup import Setup, prepare
from specgp.fitting._start import starts
from specgp.fitting._target import Target
from specgp.io import LightCurves

#: Sampling goes on until it converges, or has this many times the draws that were asked for.
MAX_EXTENSION = 8


def build_model(
    curves: LightCurves,
    *,
    period: float,
    t0: float | None = None,
    duration: float | None = None,
    ecc: float = 0.0,
    omega: float = NO_OMEGA,
    exposure: float | Sequence[float] | None = None,
    priors: Mapping[str, Sequence[float]] | None = None,
    noise: str = "full",
) -> pm.Model:
    """Find the transit, and return the PyMC model that `fit` samples.

    Called inside ``with pm.Model():``, it adds to that model, and uses any of its variables in
    place of its own of the same name, such as ``b`` or ``u1``.

    Parameters
    ----------
    curves : LightCurves
        From `specgp.io.read` or `LightCurves.from_grid`.
    period : float
        The orbital period in days. It is fitted if the data hold several transits.
    t0, duration : float, optional
        Where to search: any mid-transit time on the data's axis, and T14 in days.
    ecc, omega : float
        The fixed eccentricity, and argument of periastron in degrees. Give both, or neither.
    exposure : float or sequence of M floats, optional
        The exposure time in seconds, over which the transit is averaged.
    priors : mapping from str to (mean, sd), optional
        Normal priors on ``t0``, ``period``, ``duration``, ``b``, ``aor``, ``ror``, ``u1`` and
        ``u2``, or on one band's limb darkening, as ``u1[g]``.
    noise : {"full", "shared", "white"}
        "shared" leaves out each band's own red noise, and "white" all correlated noise.
    """
    options = Options(
        period=period,
        t0=t0,
        duration=duration,
        ecc=ecc,
        omega=omega,
        exposure=exposure,
        priors=priors or {},
        noise=noise,
    )
    _warn_of_doubts(curves, options)
    with threadpool_limits(1):  # as in fit, which must find the very same numbers
        return make_model(prepare(curves, options))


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
    chosen = Options(period=period, **options)
    doubted = _warn_of_doubts(curves, chosen)
    sampling = Sampling(keep_outliers=keep_outliers, draws=draws, tune=tune, seed=seed, cores=cores)
    console = Console(stderr=True, quiet=not progress, markup=False, emoji=False, highlight=False)

    with threadpool_limits(1):
        setup = prepare(curves, chosen)
        console.print(setup.description, soft_wrap=True)
        console.print(f"Found a dip at {setup.guess.t0:.4f}.")
        if model is None:
            with pm.Model(model=None):
                target = Target(make_model(setup))
        else:
            target = Target(_matching(model, setup))
        solution = solve(setup, target, sampling, console)
        result = _report(curves, setup, sampling, solution, custom=model is not None)
    result.run["seconds"]["wall"] = time.perf_counter() - began
    result.run["warnings"] += doubted
    return result


def _warn_of_doubts(curves: LightCurves, options: Options) -> list[str]:
    """Warn now, before a long fit, of options in the wrong unit; and return the messages."""
    order, ends = np.lexsort((curves.time, curves.band)), np.cumsum(np.bincount(curves.band))[:-1]
    gaps = (np.diff(x) for x in np.split(curves.time[order], ends))
    found = doubts(options, [np.median(x[x > 0]) if x.any() else np.nan for x in gaps])
    for message in found:
        warn(message, stacklevel=3)
    return found


class Solution(NamedTuple):
    """What sampling gave."""

    posterior: xr.Dataset
    statistics: xr.Dataset
    best: dict[str, Any]  # every variable at the mode, and the model's numbers
    outliers: NDArray  # (N, M): the leave-one-out residual of each outlier, and 0 elsewhere
    significance: float
    seconds: list[float]


def solve(
    setup: Setup,
    target: Target,
    sampling: Sampling,
    console: Console | None = None,
    *,
    extension: int = MAX_EXTENSION,
) -> Solution:
    """Optimise and sample a linked model that holds the numbers of ``setup``."""
    console = console or Console(quiet=True)
    try:
        console.print("Optimising...")
        mode, root, outliers = _optimise(setup, target, sampling.keep_outliers)
        best = _at(setup, target, mode)
        sampler = Sampler(target, mode, root, seed=sampling.seed, cores=sampling.cores or _cores())
        with sampler.workers:
            with _bar(console, "Tuning", sampling.tune) as tick:
                sampler.tune(sampling.tune, tick)
            count, total = sampling.draws, 0
            while True:
                with _bar(console, "Sampling", count) as tick:
                    sampler.draw(count, tick)
                total += count
                posterior = _posterior(target, sampler.draws)
                significance = _checks.significance(setup, posterior, best)
                # Where there is no transit, its time and shape have nothing to converge to.
                if total >= extension * sampling.draws or significance < _checks.DETECTION:
                    break
                name, worst = _tables.worst_r_hat(_physical(posterior))
                if worst <= _checks.MAX_R_HAT:
                    break
                count = min(max(sampling.draws, total // 2), extension * sampling.draws - total)
                del posterior  # it may be hundreds of megabytes
                console.print(f"r_hat is {worst:.3f} for {name}, so the chains go on.")
                if total == sampling.draws and not target.huge:  # a huge one gains nothing
                    with _bar(console, "Tuning", steps := sampling.tune // 6) as tick:
                        sampler.retune(steps, tick)
    finally:
        set_numbers(target.model, {"observed_flux": setup.data.flux})
    statistics = {name: (("chain", "draw"), x) for name, x in sampler.statistics.items()}
    coords = {name: posterior[name] for name in ("chain", "draw")}
    return Solution(
        posterior,
        xr.Dataset(statistics, coords),
        best,
        outliers,
        significance,
        sampler.seconds.tolist(),
    )


def _optimise(setup: Setup, target: Target, keep: bool) -> tuple[NDArray, Root, NDArray]:
    """The mode, a root of its covariance, and the outliers, judged by a fit without the spikes."""
    data = setup.data
    set_numbers(target.model, {"observed_flux": data.despiked})
    with _seeking_mode(target.model):
        modes = (find_mode(target, start) for start in starts(setup, target))
        mode, root = max(modes, key=lambda found: target(found[0])[0])
        best = predict(setup, _at(setup, target, mode))
        outliers = _checks.outliers(best.gp, data.flux, best.mean)
        left_out = (outliers != 0) & (not keep)
        set_numbers(target.model, {"observed_flux": np.where(left_out, np.nan, data.flux)})
        if (left_out != data.spikes).any():
            mode, root = find_mode(target, mode, root)
    return mode, root, outliers


@contextmanager
def _seeking_mode(model: pm.Model) -> Iterator[None]:
    """Switch on the model's ``mode_correction``, if it has one."""
    switch = {"seeking_mode"} & model.named_vars.keys()
    set_numbers(model, dict.fromkeys(switch, 1.0))
    try:
        yield
    finally:
        set_numbers(model, dict.fromkeys(switch, 0.0))


def _at(setup: Setup, target: Target, x: NDArray) -> dict[str, Any]:
    """The value of every name in the model. A variable that the user has fixed is data."""
    fixed = {x.name: x.get_value() for x in target.model.data_vars if hasattr(x, "get_value")}
    return setup.numbers | fixed | {name: v[0] for name, v in target.values(x[None]).items()}


def _matching(model: pm.Model, setup: Setup) -> pm.Model:
    def holds(name: str, value: Any) -> bool:
        if name not in model.named_vars or (held := model[name].get_value()).shape != np.shape(
            value
        ):
            return False
        return np.allclose(held, value, rtol=1e-9, atol=0, equal_nan=True)

    coords: dict[str, Any] = {"time": setup.data.time, "band": setup.data.names}
    wrong = [dim for dim, x in coords.items() if not np.array_equal(model.coords.get(dim, ()), x)]
    if wrong := wrong or [name for name, value in setup.numbers.items() if not holds(name, value)]:
        raise ValueError(
            f"the model's {wrong[0]!r} is not that of these curves and options: give fit the same "
            "ones as build_model"
        )
    return model


def _posterior(target: Target, draws: NDArray) -> xr.Dataset:
    model, (chains, count, _) = target.model, draws.shape
    variables = {}
    for name, x in target.values(draws.reshape(chains * count, -1)).items():
        named = model.named_vars_to_dims.get(name) or [None] * (x.ndim - 1)
        dims = [dim or f"{name}_dim_{i}" for i, dim in enumerate(named)]
        variables[name] = (("chain", "draw", *dims), x.reshape(chains, count, *x.shape[1:]))
    posterior = xr.Dataset(variables, {"chain": np.arange(chains), "draw": np.arange(count)})
    labels = {dim: model.coords.get(dim) for dim in posterior.dims}
    return posterior.assign_coords({dim: list(x) for dim, x in labels.items() if x is not None})


def _physical(posterior: xr.Dataset) -> xr.Dataset:
    names = [str(name) for name in posterior.data_vars]
    return posterior[[name for name in names if not is_internal(name, names)]]


def _report(
    curves: LightCurves, setup: Setup, sampling: Sampling, solution: Solution, *, custom: bool
) -> Result:
    posterior = solution.posterior
    summary = _tables.summary(_physical(posterior))
    fitted = _tables.light_curves(setup, solution.best, solution.outliers)
    spectrum, covariance = _tables.spectrum(setup.data, posterior)
    warnings = _checks.warnings(setup, summary, solution.statistics, fitted, solution.significance)
    run = {
        "format": FORMAT,
        "inputs": dict(curves.sources),
        "reading": {},
        "notes": [*curves.notes, setup.description],
        "bands": list(curves.names),
        "options": asdict(setup.options) | asdict(sampling),
        "seed": sampling.seed,
        "custom_model": custom,
        "structure": setup.structure._asdict(),
        "warnings": warnings,
        "seconds": {"chains": solution.seconds},
        "versions": versions(),
    }
    groups = {"posterior": posterior, "sample_stats": solution.statistics, "light_curves": fitted}
    return Result(
        trace=xr.DataTree.from_dict(groups),
        summary=summary,
        spectrum=spectrum,
        covariance=covariance,
        outliers=_tables.outliers(fitted),
        run=run,
    )


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def _bar(console: Console, label: str, steps: int) -> Iterator[Callable[[], None]]:
    columns = (bars.BarColumn(), bars.MofNCompleteColumn(), bars.TimeElapsedColumn())
    with bars.Progress(f"{label:8}", *columns, console=console, disable=console.quiet) as display:
        task = display.add_task(label, total=CHAINS * steps)
        yield lambda: display.advance(task)
