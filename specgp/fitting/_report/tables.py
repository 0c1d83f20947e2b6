"""The tables of a result."""

from __future__ import annotations

from typing import Any

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from specgp.fitting._model.parts import is_internal
from specgp.fitting._prepare.data import Data
from specgp.fitting._sampling.solve import Solution

_FIRST = ("t0", "ror", "b", "aor", "duration", "depth", "period", "ror_band", "depth_band")


def _columns(posterior: xr.Dataset) -> dict[str, NDArray]:
    """Each scalar as (chain, draw), under a name such as ``u1[g]``."""
    columns, names = {}, [str(name) for name in posterior.data_vars]
    shown = [name for name in names if not is_internal(name, names)]
    for name in dict.fromkeys([*(x for x in _FIRST if x in posterior), *shown]):
        array = np.asarray(posterior[name], dtype=float)  # a user's variable may be boolean
        labels = [posterior[dim].values for dim in posterior[name].dims[2:]]
        for index in np.ndindex(array.shape[2:]):
            suffix = ", ".join(str(axis[i]) for axis, i in zip(labels, index, strict=True))
            columns[f"{name}[{suffix}]" if index else name] = array[(..., *index)]
    return columns


def _diagnose(function: Any, draws: NDArray, **options: Any) -> float:
    return float(function(draws, **options)) if np.ptp(draws) > 0 else np.nan


def worst_r_hat(posterior: xr.Dataset) -> tuple[str, float]:
    """The parameter whose chains agree least, and its r_hat."""
    r_hat = pd.Series({name: _diagnose(az.rhat, x) for name, x in _columns(posterior).items()})
    return str(r_hat.idxmax()), float(r_hat.max())


def summary(posterior: xr.Dataset) -> pd.DataFrame:
    """One row for each scalar."""
    rows = {
        name: {
            "mean": x.mean(),
            "sd": x.std(ddof=1),
            **dict(zip(("q16", "median", "q84"), central_interval(x.ravel()), strict=True)),
            "ess_bulk": _diagnose(az.ess, x, method="bulk"),
            "r_hat": _diagnose(az.rhat, x),
        }
        for name, x in _columns(posterior).items()
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("parameter")


def central_interval(draws: NDArray) -> NDArray:
    """The median between the ends of the central 68.3% interval, along the first axis."""
    return np.quantile(draws, [0.158655, 0.5, 0.841345], axis=0)


def spectrum(data: Data, solution: Solution) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The depth in each band, and the covariance between them."""
    index, covariance = pd.Index(data.names, name="band"), solution.covariance
    depth = np.concatenate(solution.posterior["depth_band"].to_numpy())
    ror = np.sign(depth) * np.sqrt(abs(depth))
    relative = covariance.diagonal() - 2 * covariance.mean(axis=0) + covariance.mean()
    table = {
        "wavelength": np.nan if data.wavelength is None else data.wavelength,
        "depth": depth.mean(axis=0),
        "depth_err": np.sqrt(covariance.diagonal()),
        "relative_depth_err": np.sqrt(relative.clip(0)),
        "ror": ror.mean(axis=0),
        "ror_err": ror.std(axis=0, ddof=1),
    }
    return pd.DataFrame(table, index), pd.DataFrame(covariance, index, list(data.names))


def outliers(fitted: xr.Dataset) -> pd.DataFrame:
    """One row for each outlier."""
    rows, bands = np.nonzero(fitted["outlier"].values)
    return pd.DataFrame(
        {
            "time": fitted["time"].values[rows],
            "band": pd.Series([str(x) for x in fitted["band"].values[bands]], dtype=str),
            "flux": fitted["flux"].values[rows, bands],
            "sigma": fitted["outlier"].values[rows, bands],
        }
    )
