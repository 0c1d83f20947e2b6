"""The times of the transits, and how they depart from a line."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator


def transit_times(posterior: xr.Dataset) -> pd.DataFrame:
    """A row for each transit, in days. The line is ``t0`` + ``epoch`` × ``period``."""
    times, over = posterior["transit_time"], ("chain", "draw")
    line = posterior["t0"] + times["epoch"] * posterior.get("period", 0.0)
    table = {
        "epoch": times["epoch"],
        "time": times.mean(over),
        "time_err": (times - times.mean(over)).std(over, ddof=1),
        "o_minus_c": (times - line).mean(over),
    }
    return pd.DataFrame({name: np.asarray(x) for name, x in table.items()})


def draw_times(table: pd.DataFrame) -> Figure:
    """The O − C diagram."""
    figure = Figure(figsize=(8, 4), layout="constrained")
    ax, late, error = figure.subplots(), 1440 * table["o_minus_c"], 1440 * table["time_err"]
    ax.axhline(0, color="0.6", lw=1)
    ax.errorbar(table["epoch"], late, error, fmt="o")
    ax.set(xlabel="epoch, counted from t0", ylabel="observed − calculated (minutes)")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if (freedom := len(table) - 2) > 0:
        ax.set_title(f"χ² = {((late / error) ** 2).sum():.1f} for {freedom} degree(s) of freedom")
    return figure
