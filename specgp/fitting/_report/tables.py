"""The tables of a result."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from specgp.fitting._model.parts import is_internal
from specgp.fitting._prepare.data import Data
from specgp.fitting._report.convergence import Chains
from specgp.fitting._sampling.solve import Solution

_FIRST = ("t0", "ror", "b", "aor", "duration", "depth", "period", "ror_band", "depth_band")
_CHUNK = 1 << 16  # draws at a time, which stay in the cache


def _scalars(posterior: xr.Dataset) -> Iterator[tuple[list[str], NDArray]]:
    """A few scalars at a time: names such as ``u1[g]``, and draws as (scalar, chain, draw)."""
    names = [str(name) for name in posterior.data_vars]
    shown = [name for name in names if not is_internal(name, names)]
    for name in dict.fromkeys([*(x for x in _FIRST if x in posterior), *shown]):
        array = posterior[name].to_numpy()
        array = np.moveaxis(array.reshape(*array.shape[:2], -1), 2, 0)
        axes = [map(str, posterior[dim].values) for dim in posterior[name].dims[2:]]
        labels = [f"{name}[{', '.join(x)}]" if x else name for x in product(*axes)]
        step = max(_CHUNK // (array.shape[1] * array.shape[2]), 1)
        for i in range(0, len(array), step):
            # A user's variable may be boolean.
            yield labels[i : i + step], np.ascontiguousarray(array[i : i + step], dtype=float)


def worst_r_hat(posterior: xr.Dataset) -> tuple[str, float]:
    """The parameter whose chains agree least, and its r_hat."""
    r_hat = pd.concat(pd.Series(Chains(x).r_hat(), names) for names, x in _scalars(posterior))
    return str(r_hat.idxmax()), float(r_hat.max())


def summary(posterior: xr.Dataset) -> pd.DataFrame:
    """One row for each scalar."""
    index, rows = [], []
    for names, draws in _scalars(posterior):
        x, chains = draws.reshape(len(names), -1), Chains(draws)
        spread = x.std(axis=1, ddof=1), *central_interval(np.sort(x).T)
        rows.append(np.column_stack([x.mean(axis=1), *spread, chains.ess_bulk(), chains.r_hat()]))
        index += names
    columns = ["mean", "sd", "q16", "median", "q84", "ess_bulk", "r_hat"]
    return pd.DataFrame(np.concatenate(rows), pd.Index(index, name="parameter"), columns)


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
        "wave_low": np.nan if data.wave_low is None else data.wave_low,
        "wave_high": np.nan if data.wave_high is None else data.wave_high,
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
