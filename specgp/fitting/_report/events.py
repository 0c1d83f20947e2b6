"""The spectra of the events."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from specgp.fitting._prepare.data import Data

_PANELS = 8


def spectra(data: Data, posterior: xr.Dataset, names: Sequence[str]) -> pd.DataFrame:
    """A row for each event in each band that saw it. Like the depths, they are not smoothed."""
    frames = []
    for name in names:
        draws = np.concatenate(posterior[f"{name}_amplitude"].to_numpy())
        error = draws.std(axis=0, ddof=1)
        seen = error < 1  # a band without data there has only its flat prior
        mean = draws[:, seen].mean(axis=1, keepdims=True) if seen.any() else 0.0
        table = {
            "event": name,
            "band": list(data.names),
            "wavelength": np.nan if data.wavelength is None else data.wavelength,
            "amplitude": draws.mean(axis=0),
            "amplitude_err": error,
            "relative_amplitude_err": (draws - mean).std(axis=0, ddof=1),
        }
        frames.append(pd.DataFrame(table)[seen])
    return pd.concat(frames, ignore_index=True)


def draw_spectra(table: pd.DataFrame) -> Figure:
    """A panel for each of the first few events."""
    events = list(table.groupby("event", sort=False))[:_PANELS]
    figure = Figure(figsize=(8, 1 + 2 * len(events)), layout="constrained")
    axes = figure.subplots(max(len(events), 1), squeeze=False)[:, 0]
    by_name = table["wavelength"].isna().any()
    for ax, (name, rows) in zip(axes, events, strict=False):
        x, y = rows["band" if by_name else "wavelength"], 1e6 * rows["amplitude"]
        size = 4 if len(rows) < 100 else 1.5
        ax.errorbar(x, y, 1e6 * rows["amplitude_err"], fmt="o", ms=size, lw=size / 4)
        ax.set(ylabel=f"{name} (ppm)")
        if by_name and len(rows) > 12:
            ax.set_xticks(ax.get_xticks()[:: len(rows) // 8])
    axes[-1].set(xlabel="band" if by_name else "wavelength")
    return figure
