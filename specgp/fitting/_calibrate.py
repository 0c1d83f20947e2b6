"""``specgp calibrate``: how often the intervals of simulated transits cover the truth."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from numpy.typing import NDArray

from specgp._runner import run_tasks, write_atomically
from specgp.fitting._model import choose_parts, define_priors
from specgp.fitting._options import Options, Sampling
from specgp.fitting._prepare.setup import prepare
from specgp.fitting._progress import Progress
from specgp.fitting._report.tables import central_interval
from specgp.fitting._sampling.linearised import Linearised
from specgp.fitting._sampling.mode import Mode, find_mode
from specgp.fitting._sampling.solve import Solution, sample
from specgp.fitting._sampling.target import Target
from specgp.fitting._simulate import PERIOD, simulate
from specgp.io import LightCurves

VISIT = {"times": 80, "ror": 0.1, "white": 5e-4, "slow": 1.5, "fast": 0.7}
FEW, MANY = 3, 12  # bands
NOISE = {"shared": 0.0, "shared and red": 0.7}  # each band's red noise over its white
#: An interval needs far fewer draws than an r_hat of 1.01 does.
SAMPLING: dict[str, Any] = {"draws": 75, "tune": 60}


def short_fit(curves: LightCurves, noise: str, seed: int) -> tuple[Linearised, Mode, Solution]:
    """Fit as `fit` does, with short chains that are never extended."""
    setup = prepare(curves, Options(period=PERIOD, noise=noise))
    parts = choose_parts(setup)
    model = define_priors(setup, parts, pm.Model(model=None))
    density = Linearised(Target(setup, parts, model, custom=False))
    mode, sampling = (
        find_mode(density, keep_outliers=False),
        Sampling(**SAMPLING, seed=seed, cores=1),
    )
    return density, mode, sample(density, mode.frame, sampling, Progress(False), lambda _: None)


def _draws(curves: LightCurves, noise: str, seed: int) -> dict[str, NDArray]:
    posterior = short_fit(curves, noise, seed)[2].posterior
    return {name: np.concatenate(posterior[name].to_numpy()) for name in ("t0", "depth_band")}


def _each_alone(curves: LightCurves, seed: int) -> dict[str, NDArray]:
    """Fit the bands one by one, and combine them as if they were independent."""
    (time, flux), error = curves.to_grid(), curves.to_grid(curves.flux_err)[1]
    fits = [
        _draws(LightCurves.from_grid(time, y, flux_err=yerr), "full", seed + m)
        for m, (y, yerr) in enumerate(zip(flux.T, error.T, strict=True))
    ]
    times = np.column_stack([one["t0"] for one in fits])
    return {
        "t0": np.average(times, axis=1, weights=1 / times.var(axis=0)),
        "depth_band": np.hstack([one["depth_band"] for one in fits]),
    }


def _quantities(values: Mapping[str, NDArray]) -> dict[str, NDArray]:
    """What is tested, with a last axis over the numbers of each kind."""
    depths = values["depth_band"]
    first, second = np.triu_indices(depths.shape[-1], 1)
    return {
        "mean depth": depths.mean(axis=-1, keepdims=True),
        "depth differences": depths[..., first] - depths[..., second],
        "t0": np.asarray(values["t0"])[..., None],
    }


def fit_simulation(
    *, seed: int, bands: int, noise: str, visit: dict[str, Any]
) -> list[dict[str, Any]]:
    """Simulate one transit and fit it in each way: a row for each interval."""
    curves, truth = simulate(seed, bands=bands, red=NOISE[noise], **visit)
    true = _quantities({"t0": truth["t0"], "depth_band": truth["ror_band"] ** 2})
    fits = {
        "default": _draws(curves, "full", seed),
        "white noise": _draws(curves, "white", seed),
    }
    if bands == FEW:
        fits["each band alone"] = _each_alone(curves, seed)
    return [
        dict(fit=fit, quantity=quantity, true=value, low=low, median=mid, high=high)
        for fit, draws in fits.items()
        for quantity, x in _quantities(draws).items()
        for value, (low, mid, high) in zip(true[quantity], central_interval(x).T, strict=True)
    ]


def coverage(intervals: pd.DataFrame) -> pd.DataFrame:
    """The share of intervals that hold the truth, and their size beside the actual errors.

    The standard error comes from the scatter between transits, since the differences within one
    transit are not independent.
    """
    x = intervals.assign(
        covered=intervals["true"].between(intervals["low"], intervals["high"]),
        half_width=(intervals["high"] - intervals["low"]) / 2,
        square=(intervals["median"] - intervals["true"]) ** 2,
    )
    keys, measures = ["bands", "noise", "quantity", "fit"], ["covered", "half_width", "square"]
    both = pd.concat([x.assign(noise="all"), x])
    each = both.groupby([*keys, "transit"], sort=False)[measures].mean().groupby(keys, sort=False)
    return pd.DataFrame(
        {
            "transits": each.size(),
            "coverage": each["covered"].mean(),
            "coverage_err": each["covered"].sem(),
            "rms_half_width": each["half_width"].agg(lambda w: np.sqrt(np.mean(w**2))),
            "rms_error": each["square"].mean() ** 0.5,
        }
    ).sort_index(level=keys[:-1], sort_remaining=False)


def calibrate(transits: int, many: int, out: Path, *, seed: int, **where: Any) -> bool:
    """Run the simulations that are not done, write the tables, and say whether all succeeded."""
    if transits < 4:
        raise ValueError(f"--transits must be at least 4, not {transits}")
    if many < 0:
        raise ValueError(f"--many-band-transits must not be negative, but is {many}")
    kinds = list(NOISE)
    tasks = {
        f"{bands} bands, transit {i + 1}": {"bands": bands, "noise": kinds[i % 2]}
        for bands, count in ((MANY, many), (FEW, transits))
        for i in range(count)
    }
    outcome = run_tasks(
        fit_simulation,
        tasks,
        directory=out / "tasks",
        settings={"visit": VISIT},
        seed=seed,
        description="transits",
        **where,
    )
    rows = [
        {"transit": name, **tasks[name], **row}
        for name, rows in outcome.results.items()
        for row in rows
    ]
    if rows:
        intervals = pd.DataFrame(rows)
        table = coverage(intervals)
        write_atomically(out / "intervals.csv", intervals.to_csv(index=False).encode())
        write_atomically(out / "coverage.csv", table.to_csv().encode())
        print("An honest 68% interval has a coverage of 0.683.\n")
        print(table.to_string(float_format="{:.3g}".format))
    return not outcome.failures
