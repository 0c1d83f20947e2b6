"""The search as the command runs it, with the noise learned from the data."""

from __future__ import annotations

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import stats

import specgp as sgp
from benchmarks.search import ALPHA, DURATION, DURATIONS, is_found, sector
from benchmarks.timing import figure, print_table
from specgp import search
from specgp.fitting import find_dips
from specgp.io import LightCurves

TIMES = np.arange(0, 1.9, 6 / 1440)
PERIODS = (0.7, 0.9)
#: A Matérn-3/2 kernel, which is not quite among those that the search fits.
NOISE = sgp.GP(
    sgp.KronTerm(sgp.terms.Matern32Term(sigma=5e-4, rho=0.04), alpha=ALPHA),
    TIMES,
    yerr=1e-4,
    mean=1.0,
)


def best(flux: NDArray, seed: int, draws: int) -> pd.Series:
    """Odd seeds search over periods, and even ones for single dips."""
    options = dict(periods=PERIODS if seed % 2 else None, durations=DURATIONS, progress=False)
    result = find_dips(LightCurves.from_grid(TIMES, flux), draws=draws, seed=seed, **options)
    return result.candidates.iloc[0]


def false_alarm_section(out: Path, curves: int = 200) -> None:
    """With 99 draws, a false alarm is at most k / 100 in k% of the curves."""
    found = pd.DataFrame(best(NOISE.sample(rng=3000 + i), i, 99) for i in range(curves))
    found.to_csv(out / "search-noise.csv", index=False)
    rows = [
        (level, (found["false_alarm"] <= level + 1e-9).sum(), f"{n.mean():.0f} ± {n.std():.1f}")
        for level in (0.01, 0.05, 0.1, 0.25, 0.5, 0.75)
        for n in [stats.binom(curves, level)]
    ]
    print_table("`false_alarm` at most | Curves | Expected", rows)
    print(
        f"\nKolmogorov–Smirnov p = {stats.kstest(found['false_alarm'] - 0.005, 'uniform')[1]:.2g}"
    )


def snr_section(out: Path, curves: int = 40) -> None:
    """Each dip has an expected signal-to-noise of 7.2 under the true kernel."""
    ratios = []
    for seed in range(curves):
        rng = np.random.default_rng(2000 + seed)
        period = rng.uniform(*PERIODS) if seed % 2 else None
        truth = search.Candidate(rng.uniform(0.1, period or 1.8), period, DURATION)
        orbit = dict(period=period or 20.0, t0=truth.t0, duration=DURATION, b=rng.uniform(0, 0.7))
        shape = (sgp.transit.limb_darkened(TIMES, ror=0.02, u1=0.4, u2=0.2, **orbit) - 1) * np.ones(
            3
        )
        weights = NOISE.apply_inverse(shape)
        norm = np.sqrt(np.sum(weights * shape))
        flux = NOISE.sample(rng=rng) + 7.2 / norm * shape
        dip = best(flux, seed, 1)
        right = is_found(truth, dip["t0"], dip["period"])
        ratios.append(right * dip["snr"] / (np.sum(weights * (flux - 1)) / norm))
    quantiles = map(figure, np.quantile(ratios, [0.1, 0.5, 0.9]))
    print_table(
        "Found | Ratio to the true kernel's: 10% | Median | 90%",
        [(np.count_nonzero(ratios), *quantiles)],
    )


def command_section(out: Path) -> None:
    """27 days at 2 minutes in 3 bands, from the file to the folder."""
    gp, flux, _ = sector(2)
    orbit = dict(period=3.3, t0=1.0, duration=DURATION, b=0.3, u1=0.4, u2=0.2)
    flux = flux * sgp.transit.limb_darkened(gp.t, ror=0.008, **orbit)
    table = pd.DataFrame(flux, columns=["flux_g", "flux_r", "flux_i"]).assign(time=gp.t)
    table.to_csv(file := out / "sector.csv", index=False)
    flags = ["--periods=0.5:13", f"--out={out / 'sector'}", "--overwrite"]
    before = os.times()
    subprocess.run([sys.executable, "-m", "specgp", "search", file, *flags], check=True)
    *_, user, system, wall = np.subtract(os.times(), before)
    print_table("CPU seconds | Wall seconds", [(figure(user + system), figure(wall))])
