"""Whether a fit can be believed: its convergence, its modes, residuals, and the transit itself."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy import stats

from specgp import transit
from specgp.fitting._prepare.dip import eclipse_phase
from specgp.fitting._prepare.guess import phase
from specgp.fitting._prepare.setup import Setup
from specgp.fitting._report.tables import worst_r_hat
from specgp.fitting._sampling.mode import Mode
from specgp.fitting._sampling.solve import Solution

MAX_R_HAT = 1.01
_NEARLY = 1.05  # an r_hat that more draws will mend
DETECTION = 4.0  # sigma, which allows for the search over time and duration
RIVAL = 6.0  # the drop in ln density within which another mode competes
DENSEST = 100.0  # g/cm³: the smallest red dwarfs have about 80
_FALSE_ALARM = 1e-3


def significance(setup: Setup, posterior: xr.Dataset) -> float:
    """The dip's deepest point in the data, averaged over the bands, over its error."""
    draws, time, options = posterior.stack(sample=("chain", "draw")), setup.data.time, setup.options
    fixed = dict(period=options.period, ecc=options.ecc, omega=np.radians(options.omega))
    names = [x for x in ("period", "t0", "b", "aor", "depth", "ror") if x in draws]
    thinned = np.linspace(0, draws.sizes["sample"] - 1, 200).astype(int)
    p = (
        {"t0": setup.guess.t0, "b": setup.guess.b}
        | fixed
        | {x: draws[x].values[thinned] for x in names}
    )
    depth, ror = p.pop("depth"), p.pop("ror", setup.guess.ror)
    middle = p["t0"] + options.eclipse * eclipse_phase(options) * p["period"]
    time = setup.dip.aligned(time)
    nearest = time[abs(phase(time[:, None], middle, p["period"])).argmin(axis=0)] + 0 * depth
    if options.eclipse:
        dips = 1 + depth - np.diag(transit.eclipse(nearest, ror=ror, depth=depth, **p))
    else:
        light = transit.limb_darkened(nearest, ror=np.sqrt(abs(depth)), u1=0.0, u2=0.0, **p)
        dips = np.sign(depth) * (1 - np.diag(light))
    return float(dips.mean() / max(dips.std(), 1e-300))


def _pinned(setup: Setup) -> bool:
    """Whether priors say when an eclipse is, so that its depth is a measurement even if it is 0."""
    priors = setup.options.priors
    return setup.options.eclipse and "t0" in priors and ("duration" in priors or "aor" in priors)


def doubt(setup: Setup, posterior: xr.Dataset) -> str | None:
    """A reason to sample on. With no transit, a shape may have nothing to converge to."""
    name, worst = worst_r_hat(posterior)
    clear = _pinned(setup) or significance(setup, posterior) >= DETECTION
    hopeless = worst > _NEARLY and not clear
    return None if worst <= MAX_R_HAT or hopeless else f"r_hat is {worst:.3f} for {name}"


def _series(whitened: xr.DataArray) -> dict[str, NDArray]:
    """The whitened residuals of each band and of their mean: all should be unit normals."""
    series = dict(zip(map(str, whitened["band"].values), whitened.values.T, strict=True))
    if len(series) > 1:
        series["the mean of all"] = (whitened.sum("band") / np.sqrt(whitened.count("band"))).values
    return {name: z[~np.isnan(z)] for name, z in series.items()}


def noisy_bands(whitened: xr.DataArray) -> list[str]:
    """The series that scatter by over 1.2, and by more than chance allows."""
    series = _series(whitened)
    return [
        name
        for name, z in series.items()
        if z @ z > max(1.2**2 * z.size, stats.chi2.isf(_FALSE_ALARM / len(series), z.size or 1))
    ]


def correlated_bands(whitened: xr.DataArray) -> list[str]:
    """The series that fail a Ljung-Box test."""
    series, failed = _series(whitened), []
    for name, z in series.items():
        z = z - z.mean()
        lags = np.arange(1, min(z.size // 4, 10) + 1)
        correlation = np.array([z[lag:] @ z[:-lag] for lag in lags]) / (z @ z)
        statistic = z.size * (z.size + 2) * np.sum(correlation**2 / (z.size - lags))
        if stats.chi2.sf(statistic, lags.size) < _FALSE_ALARM / len(series):
            failed.append(name)
    return failed


def warnings(
    setup: Setup, mode: Mode, solution: Solution, summary: pd.DataFrame, fitted: xr.Dataset
) -> list[str]:
    """Everything that a user should know before using the numbers, in plain words."""
    found, statistics = [], solution.statistics
    sigma = significance(setup, solution.posterior)
    what = "eclipse" if setup.options.eclipse else "transit"
    if not (_pinned(setup) or sigma >= DETECTION):
        found.append(
            f"These data show no clear {what}: the best dip is only {sigma:.1f} sigma deep, as "
            "noise alone can be. Do not use the depths. If the ephemeris is known, give priors on "
            "t0 and duration. If the file's times are not in days, pass --time-unit."
        )
    elif missed := _missed_sides(fitted):
        found.append(
            f"The data miss the {missed} of the {what}, so the depth, time and duration lean on "
            "their priors. Give priors on the orbit if you have them."
        )
    if sigma >= DETECTION and (density := _density(setup, summary)) > DENSEST:
        found.append(
            f"So short a dip at this period takes a star of {density:.0f} g/cm3. Unless yours is a "
            f"white dwarf, this is not your {what}: check --period, and give --t0 and --duration."
        )
    if sigma >= DETECTION and (rival := _rival(mode, solution.posterior)):
        found.append(
            f"Two {what}s compete: one with {rival} fits about as well, and the chains did not "
            "visit it, so the errors leave it out. Give a prior on b or aor to choose."
        )
    if not (r_hat := summary["r_hat"].dropna()).max() <= MAX_R_HAT:
        found.append(
            f"The chains disagree: r_hat is {r_hat.max():.3f} for {r_hat.idxmax()}, and should be "
            f"at most {MAX_R_HAT}. The errors are not yet reliable. Raise --draws and --tune, or "
            "give priors on the orbit."
        )
    if count := int(statistics["diverging"].sum()):
        total = statistics["diverging"].size
        found.append(
            f"{count} of {total} draws diverged. "
            + (
                "Part of the posterior may be missed: raise --tune, or give tighter priors."
                if count > 0.005 * total
                else "So few seldom matter, but the far tails may be a little short."
            )
        )
    whitened = fitted["whitened"].where(fitted["outlier"] == 0)
    if failed := correlated_bands(whitened):
        advice = "--covariates" if setup.options.noise == "full" else "--noise full"
        found.append(
            f"The whitened residuals are still correlated in time (bands: {_listed(failed)}), so "
            f"the errors may be too small. Look at fit.png, and try {advice}."
        )
    if failed := noisy_bands(whitened.where(abs(fitted["phase"]) < fitted.attrs["duration"] / 2)):
        found.append(
            f"The points in {what} scatter more than the model allows (bands: {_listed(failed)}), "
            "so the errors may be too small. Look at fit.png. If the noise changes within a visit, "
            "give the points errors that say so."
            + " If the transits may come early or late, add --transit-times."
            * (setup.orbits > 0 and not (setup.options.transit_times or setup.options.eclipse))
        )
    if (share := float((fitted["outlier"] != 0).sum() / fitted["flux"].count())) > 0.02:
        found.append(
            f"{share:.0%} of the points are outliers, so the model may not describe these data."
        )
    return found


def blind(setup: Setup, bands: NDArray) -> list[str]:
    """A warning, if these bands have no point in the dip."""
    names = [name for name, missed in zip(setup.data.names, bands, strict=True) if missed]
    return [
        f"Some bands have no point in the dip ({_listed(names)}), so their depths are only what "
        "the other bands predict. Leave them out of the spectrum, with --bands."
    ] * bool(names)


def off_line(times: pd.DataFrame | None) -> list[str]:
    """A warning, if these transit times are not those of one period."""
    if times is None or (freedom := len(times) - 2) < 1:
        return []
    chi2 = ((times["o_minus_c"] / times["time_err"].clip(1e-12)) ** 2).sum()
    return [
        f"The transit times do not lie on a line: chi2 is {chi2:.1f} for {freedom} degree(s) of "
        "freedom. The errors of t0 and period leave that scatter out; see transit_times.png."
    ] * bool(stats.chi2.sf(chi2, freedom) < _FALSE_ALARM)


def _density(setup: Setup, summary: pd.DataFrame) -> float:
    """The star's, in g/cm³, by Kepler's third law."""
    return float(0.01892 * summary["median"].get("aor", 0.0) ** 3 / setup.options.period**2)


def _rival(mode: Mode, posterior: xr.Dataset) -> str:
    """The orbit of a peak that is nearly as high as the best, but lies beyond all the draws."""
    for drop, values in sorted(mode.rivals, key=lambda rival: rival[0]):
        names = [name for name in ("b", "duration", "t0") if name in values]
        apart = [
            abs(values[x] - posterior[x].values).min() > posterior[x].values.std() for x in names
        ]
        if drop < RIVAL and any(apart):
            return ", ".join(f"{name} = {values[name]:.4f}" for name in (*names, "ror"))
    return ""


def _listed(names: list[str]) -> str:
    return ", ".join(names[:8]) + (f" and {len(names) - 8} more" if names[8:] else "")


def _missed_sides(fitted: xr.Dataset) -> str:
    """The sides on which no visit reaches the baseline; or both slopes, if they lie in gaps."""
    since = fitted["phase"].values
    edge = fitted.attrs["duration"] / 2
    sides = {"start": (since < -edge).any(), "end": (since > edge).any()}
    reach = max(0.1 * edge, np.median(np.diff(np.unique(fitted["time"]))))
    in_gaps = abs(abs(since) - 0.85 * edge).min() > reach
    missed = " and ".join(side for side, seen in sides.items() if not seen)
    return missed or "ingress and the egress" * bool(in_gaps)
