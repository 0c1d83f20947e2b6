"""The tables of a result."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from specgp.fitting._data import Data
from specgp.fitting._model import predict
from specgp.fitting._search import phase
from specgp.fitting._setup import Setup

_FIRST = ("t0", "ror", "b", "aor", "duration", "depth", "period", "ror_band", "depth_band")


def _columns(posterior: xr.Dataset) -> dict[str, NDArray]:
    """Each scalar as (chain, draw), under a name such as ``u1[g]``."""
    columns = {}
    for name in dict.fromkeys([*(x for x in _FIRST if x in posterior), *posterior.data_vars]):
        array = np.asarray(posterior[name], dtype=float)  # a user's variable may be boolean
        labels = [posterior[dim].values for dim in posterior[name].dims[2:]]
        for index in np.ndindex(array.shape[2:]):
            suffix = ", ".join(str(axis[i]) for axis, i in zip(labels, index, strict=True))
            columns[f"{name}[{suffix}]" if index else str(name)] = array[(..., *index)]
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


def spectrum(data: Data, posterior: xr.Dataset) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The depth in each band, and the covariance between them."""
    depth = np.concatenate(posterior["depth_band"].to_numpy())
    ror, index = np.sqrt(depth), pd.Index(data.names, name="band")
    table = {
        "wavelength": np.nan if data.wavelength is None else data.wavelength,
        "depth": depth.mean(axis=0),
        "depth_err": depth.std(axis=0, ddof=1),
        "relative_depth_err": (depth - depth.mean(axis=1, keepdims=True)).std(axis=0, ddof=1),
        "ror": ror.mean(axis=0),
        "ror_err": ror.std(axis=0, ddof=1),
    }
    covariance = np.atleast_2d(np.cov(depth, rowvar=False))
    return pd.DataFrame(table, index), pd.DataFrame(covariance, index, list(data.names))


def light_curves(setup: Setup, best: Mapping[str, Any], outliers: NDArray) -> xr.Dataset:
    """The data and the parts of the best fit: flux = transit × baseline + gp + residual."""
    data, model, used = setup.data, predict(setup, best), best["observed_flux"]
    cells = {
        "flux": data.flux,
        "transit": model.transit,
        "baseline": model.mean / model.transit,
        "gp": model.gp.predict(used, include_mean=False),
        "whitened": model.gp.whiten(used),
        "outlier": outliers,
    }
    since = phase(data.time, best["t0"], setup.period(best))
    return xr.Dataset(
        {name: (("time", "band"), np.array(x)) for name, x in cells.items()},
        {
            "time": data.time,
            "band": list(data.names),
            "phase": ("time", since),
            "visit": ("time", data.visit + 1),
        },
        {"duration": float(best["duration"])},
    )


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
