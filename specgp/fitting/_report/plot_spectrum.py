"""The spectrum with its bins, and the correlation of its depths."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.typing import NDArray

from specgp.fitting._report.plots import BLUE, margins, name_ticks, room, short, show_map

_MANY = 150  # beyond this many bands, means of neighbours are drawn over them


def spectrum(table: pd.DataFrame, covariance: NDArray, unit: str | None, dip: str) -> Figure:
    """The depths, with the error that they share drawn apart."""
    names, count = [short(name) for name in table.index], len(table)
    figure = Figure(figsize=(12.2 + room(names), 4.6))
    ax = figure.subplots(gridspec_kw=margins(figure, 1.0, 4.0 + room(names), 0.55, 0.45))
    box = margins(figure, 8.5 + room(names), 0.3, 0.2 + room(names), 0.35)
    matrix = figure.subplots(gridspec_kw=box)
    by_name = table["wavelength"].isna().any()
    x = np.arange(count) if by_name else table["wavelength"].to_numpy()
    low, high = table.reindex(columns=["wave_low", "wave_high"]).to_numpy().T
    low, high = (x, x) if by_name else (np.fmin(low, x), np.fmax(high, x))
    depth, whole, relative = 1e6 * table[["depth", "depth_err", "relative_depth_err"]].to_numpy().T

    mean, error = depth.mean(), 1e6 * np.sqrt(covariance.mean())
    ax.axhspan(mean - error, mean + error, color=BLUE, alpha=0.12, lw=0, label="mean depth")
    thick = float(np.clip(150 / count, 0.5, 4))
    ax.vlines(x, depth - whole, depth + whole, color="0.78", lw=thick, label="whole error")
    own: dict[str, Any] = dict(fmt="o", color=BLUE, ms=1 + thick, elinewidth=0.3 * thick)
    label = "error relative to the mean"
    ax.errorbar(x, depth, relative, (x - low, high - x), label=label, **own)
    if count > _MANY and not by_name:
        _means(ax, low, high, depth, 1e12 * covariance)
    ratio = "Eclipse depth, Fp/F*" if dip == "eclipse" else "Depth, (Rp/R*)²"
    unit = f" ({unit.replace('um', 'µm').replace('Angstrom', 'Å')})" if unit else ""
    ax.set(xlabel="Band" if by_name else f"Wavelength{unit}", ylabel=f"{ratio} (ppm)")
    ax.ticklabel_format(useOffset=False, style="plain")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False)
    if by_name:
        name_ticks(ax.xaxis, names)
        ax.set_xlim(-0.5, count - 0.5)

    some = covariance[:: count // _MANY + 1, :: count // _MANY + 1]
    sd = np.sqrt(some.diagonal())
    image = show_map(
        matrix, some / np.outer(sd, sd), covariance.shape, vmin=-1, vmax=1, cmap="RdBu_r"
    )
    figure.colorbar(image, ax=matrix, shrink=0.8)
    matrix.set(title="Correlation of the depths", aspect="equal")
    name_ticks(matrix.xaxis, names)
    name_ticks(matrix.yaxis, names)
    matrix.tick_params("x", labelrotation=90)
    return figure


def _means(ax: Any, low: NDArray, high: NDArray, depth: NDArray, covariance: NDArray) -> None:
    """Fifty groups of neighbours, each weighted by its bands' errors relative to the mean."""
    rows = covariance.mean(axis=0)
    relative = covariance - rows - rows[:, None] + rows.mean()
    groups, points = np.array_split(np.argsort(low + high), 50), []
    for own in groups:
        weight = 1 / relative.diagonal()[own].clip(1e-12)
        weight /= weight.sum()
        error = np.sqrt(abs(weight @ relative[np.ix_(own, own)] @ weight))
        start, end = low[own].min(), high[own].max()
        points.append([(start + end) / 2, weight @ depth[own], error, (end - start) / 2])
    label = f"means of {len(groups[0])}"
    ax.errorbar(*np.transpose(points), fmt="o", color="k", ms=3, lw=1, label=label, zorder=3)
