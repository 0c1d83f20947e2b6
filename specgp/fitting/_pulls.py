"""``specgp calibrate --bands``: how far fits of spectroscopic visits miss, in their own errors."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from specgp._runner import run_tasks, write_atomically
from specgp.fitting._calibrate import short_fit
from specgp.fitting._prepare.setup import MAX_BANDS
from specgp.fitting._report import checks, tables
from specgp.fitting._report.curves import light_curves
from specgp.fitting._simulate import simulate_spectra

RED = (0.0, 1.5, 4.5)  # a typical band's red noise over its white, in turn
ORBIT = ["t0", "duration", "b"]
FAR = 4.0  # sigma


def fit_visit(*, seed: int, bands: int, red: float, mismatched: bool) -> list[dict[str, Any]]:
    """Simulate one visit and fit it: a row for each number that is tested."""
    curves, truth = simulate_spectra(seed, bands=bands, red=red, mismatched=mismatched)
    density, mode, solution = short_fit(curves, "full", seed)
    setup, orbit = density.target.setup, tables.summary(solution.posterior[ORBIT])
    spectrum, depth = tables.spectrum(setup.data, solution)[0], truth["ror_band"] ** 2
    numbers = [(name, truth[name], *orbit.loc[name, ["mean", "sd"]]) for name in ORBIT]
    numbers.append(
        ("mean depth", depth.mean(), spectrum["depth"].mean(), solution.covariance.mean() ** 0.5)
    )
    if bands > 1:
        relative = (x - x.mean() for x in (depth, spectrum["depth"]))
        each = zip(*relative, spectrum["relative_depth_err"], strict=True)
        numbers += [("relative depths", *x) for x in each]

    # Short chains always disagree a little, so what is said of them counts as no warning.
    said = checks.warnings(setup, mode, solution, orbit, light_curves(density, mode))
    warnings = " ".join(x for x in said if "--tune" not in x and "diverged" not in x)
    return [
        dict(quantity=name, true=true, mean=mean, sd=sd, seed=seed, warnings=warnings)
        for name, true, mean, sd in numbers
    ]


def summarise(fits: pd.DataFrame) -> pd.DataFrame:
    """The rms and the mean of the pulls, over all visits and for each strength of red noise.

    The row "orbit" counts the visits in which t0, the duration or b is far off.
    """
    x = fits.assign(square=fits["pull"] ** 2, variance=fits["sd"] ** 2, far=abs(fits["pull"]) > FAR)
    x["silent"] = x["far"] & (x["warnings"].fillna("") == "")
    orbits = x[x["quantity"].isin(ORBIT)].groupby("transit", sort=False, as_index=False)
    orbit = orbits[["bands", "red", "far", "silent"]].max().assign(quantity="orbit")
    x = pd.concat([x, orbit])
    each = pd.concat([x.assign(red="all"), x]).groupby(["bands", "red", "quantity"], sort=False)
    return pd.DataFrame(
        {
            "transits": each["transit"].nunique(),
            "rms_pull": each["square"].mean() ** 0.5,
            "mean_pull": each["pull"].mean(),
            "rms_sd": each["variance"].mean() ** 0.5,
            "over_4_sigma": each["far"].sum(),
            "without_warning": each["silent"].sum(),
        }
    ).sort_index(level="bands", sort_remaining=False, kind="stable")


def measure_pulls(
    bands: Sequence[int], transits: int, out: Path, *, mismatched: bool, **run: Any
) -> bool:
    """Fit the visits that are not done, write the tables, and say whether all succeeded."""
    if transits < 1:
        raise ValueError(f"--transits must be at least 1, not {transits}")
    if not all(1 <= count <= MAX_BANDS for count in bands):
        raise ValueError(f"each of --bands must be from 1 to {MAX_BANDS}, not {list(bands)}")
    tasks = {
        f"{count} bands, transit {i + 1}": {"bands": count, "red": RED[i % len(RED)]}
        for i in range(transits)
        for count in bands
    }
    outcome = run_tasks(
        fit_visit,
        tasks,
        directory=out / "tasks",
        settings={"mismatched": mismatched},
        description="transits",
        **run,
    )
    rows = [
        {"transit": name, **task, **row}
        for name, task in tasks.items()
        for row in outcome.results.get(name, ())
    ]
    if rows:
        fits = pd.DataFrame(rows)
        fits.insert(7, "pull", (fits["mean"] - fits["true"]) / fits["sd"])
        table = summarise(fits)
        write_atomically(out / "fits.csv", fits.to_csv(index=False).encode())
        write_atomically(out / "pulls.csv", table.to_csv().encode())
        print("A pull is (fitted - true) / error. Honest ones have an rms of 1 and a mean of 0.\n")
        print(table.xs("all", level="red").to_string(float_format="{:.3g}".format, na_rep=""))
    return not outcome.failures
