"""Whether a fit can be believed: outliers, convergence, residuals, and the transit itself."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray
from scipy import stats
from scipy.ndimage import maximum_filter1d

from specgp import GP
from specgp.fitting._data import robust_sd
from specgp.fitting._model import light_curve
from specgp.fitting._search import phase
from specgp.fitting._setup import Setup

MAX_R_HAT = 1.01
OUTLIER = 5.0  # sigma
DETECTION = 4.0  # sigma, which allows for the search over time and duration
_FALSE_ALARM = 1e-3


def leave_one_out(gp: GP, flux: NDArray, mean: NDArray) -> NDArray:
    """Each cell's distance from its prediction by all the others, in standard deviations."""
    # That is K⁻¹r / √p, with p = diag K⁻¹. For data on the mean, each density is √(p / 2π).
    peak = np.exp(gp.loo(mean + 0 * flux))
    return gp.apply_inverse(flux - mean) / (np.sqrt(2 * np.pi) * peak)


def outliers(gp: GP, flux: NDArray, mean: NDArray) -> NDArray:
    """The leave-one-out residual of each outlier, and 0 elsewhere.

    An outlier also spoils the prediction of the cells near it, so each pass takes only the worst
    of its neighbourhood, and none that is dwarfed by the worst of all.
    """
    flux, found = flux.copy(), np.zeros_like(flux)
    for _ in range(200):
        residual = leave_one_out(gp, flux, mean)
        spread = [max(robust_sd(z[~np.isnan(z)]), 1.0) for z in residual.T]
        size = np.nan_to_num(abs(residual))
        worst = (size == maximum_filter1d(size.max(axis=1), 5)[:, None]) & (size > size.max() / 2)
        if not (new := worst & (size > OUTLIER * np.array(spread))).any():
            break
        found[new], flux[new] = residual[new], np.nan
    return found


def significance(setup: Setup, posterior: xr.Dataset, best: Mapping[str, Any]) -> float:
    """The transit's deepest point in the data, averaged over the bands, over its error."""
    names = [x for x in ("period", "t0", "ror_band", "b", "aor", "u1", "u2") if x in posterior]
    draws = {x: np.concatenate(posterior[x].to_numpy()) for x in names}
    dips = []
    for i in np.linspace(0, len(draws["aor"]) - 1, 200).astype(int):
        draw = {**best, **{name: x[i] for name, x in draws.items()}}
        since = phase(setup.data.time, draw["t0"], setup.period(draw))
        dips.append(1 - light_curve(setup, draw, setup.data.time[[abs(since).argmin()]]).mean())
    return float(np.mean(dips) / max(np.std(dips), 1e-300))


def _series(whitened: xr.DataArray) -> dict[str, NDArray]:
    """The whitened residuals of each band and of "their mean": all should be unit normals."""
    series = dict(zip(map(str, whitened["band"].values), whitened.values.T, strict=True))
    if len(series) > 1:
        series["their mean"] = (whitened.sum("band") / np.sqrt(whitened.count("band"))).values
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
    setup: Setup, summary: pd.DataFrame, statistics: xr.Dataset, fitted: xr.Dataset, sigma: float
) -> list[str]:
    """Everything that a user should know before using the numbers, in plain words."""
    found = []
    if not sigma >= DETECTION:
        found.append(
            f"These data show no clear transit: the best dip is only {sigma:.1f} sigma deep, as "
            "noise alone can be. Do not use the depths. If the ephemeris is known, give priors on "
            "t0 and duration."
        )
    elif missed := _missed_sides(fitted):
        found.append(
            f"The data miss the {missed}, so the depth, time and duration lean on their priors. "
            "Give priors on the orbit if you have them."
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
            f"The points in transit scatter more than the model allows (bands: {_listed(failed)}), "
            "so the errors may be too small. Look at fit.png. If the noise changes within a visit, "
            "give the points errors that say so."
        )
    if (share := float((fitted["outlier"] != 0).sum() / fitted["flux"].count())) > 0.02:
        found.append(
            f"{share:.0%} of the points are outliers, so the model may not describe these data."
        )
    return found


def _listed(names: list[str]) -> str:
    return ", ".join(names[:8]) + (f" and {len(names) - 8} more" if names[8:] else "")


def _missed_sides(fitted: xr.Dataset) -> str:
    """The sides of the transit on which no visit reaches the baseline."""
    since = fitted["phase"].values
    edge = fitted.attrs["duration"] / 2
    sides = {"start": (since < -edge).any(), "end": (since > edge).any()}
    missed = " and ".join(side for side, seen in sides.items() if not seen)
    return missed and f"{missed} of the transit"
