"""The two figures of a result. They are made without pyplot, so they need no display."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from numpy.typing import NDArray

MAX_CURVES = 8  # beyond this, neighbouring bands are averaged, and maps show every band


@contextmanager
def style() -> Iterator[None]:
    """Settings under which a band's name is drawn as it is spelt."""
    settings: Any = {
        "text.parse_math": False,
        "text.usetex": False,
        "axes.formatter.use_mathtext": False,
    }
    with mpl.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def _short(name: Any) -> str:
    text = " ".join(str(name).split())
    return text if len(text) <= 16 else text[:7] + "…" + text[-8:]


def light_curves(fitted: xr.Dataset) -> Figure:
    """Data and model, the transit alone, the GP, and the residuals."""
    names = [_short(name) for name in fitted["band"].values]
    many = len(names) > MAX_CURVES
    figure = Figure(figsize=(15, 11 if many else 3.5 + 0.8 * len(names)), layout="constrained")
    if many:
        rows: Any = figure.subfigures(2, 1, height_ratios=(2.4, 1))
        top, bottom = rows
        _maps(bottom, fitted, names)
    axes = (top if many else figure).subplots(1, 4, sharex=True)

    kept = fitted.where(fitted["flux"].notnull() & (fitted["outlier"] == 0))
    mean = kept["transit"] * kept["baseline"]
    residual = kept["flux"] - mean - kept["gp"]
    panels = {
        "Data and model": (kept["flux"] - 1, mean + kept["gp"] - 1),
        "Less baseline and GP: the transit": (kept["transit"] + residual - 1, kept["transit"] - 1),
        "Less transit and baseline: the GP": (kept["flux"] - mean, kept["gp"]),
        "Residuals": (residual, 0 * residual),
    }
    groups = np.array_split(np.arange(len(names)), min(len(names), MAX_CURVES))
    colours = mpl.colormaps["turbo"](np.linspace(0.08, 0.92, len(groups)))[:, :3] * 0.85
    hours, visit = 24 * fitted["phase"].values, fitted["visit"].values
    for ax, (title, pair) in zip(axes, panels.items(), strict=True):
        points, lines = (
            np.array([1e3 * x.isel(band=group).mean("band").values for group in groups])
            for x in pair
        )
        noise = np.nanmedian(np.nanstd(points - lines, axis=1))
        step = 5 * noise + 0.35 * np.nanmedian(np.nanmax(lines, 1) - np.nanmin(lines, 1))
        for i, (group, colour) in enumerate(zip(groups, colours, strict=True)):
            ax.plot(hours, points[i] - i * step, ".", ms=2.5, color=colour, alpha=0.8)
            ax.plot(*_broken(hours, lines[i] - i * step, visit), color="k", lw=0.7)
            if ax is axes[-1]:
                label = names[group[0]] + (f" to {names[group[-1]]}" if len(group) > 1 else "")
                where = ax.get_yaxis_transform()
                ax.text(1.02, -i * step, label, transform=where, va="center", fontsize=9)
        if ax is axes[0]:
            title += _mark_outliers(ax, fitted, groups, colours, step)
        ax.set(title=title, xlabel="Hours from mid-transit")
    if np.ptp(hours) > 2 * (reach := 5 * 24 * fitted.attrs["duration"]):  # a whole orbit, folded
        axes[0].set_xlim(max(hours.min(), -reach), min(hours.max(), reach))
    axes[0].set_ylabel("Relative flux (ppt), offset by band")
    return figure


def _broken(hours: NDArray, line: NDArray, visit: NDArray) -> tuple[NDArray, NDArray]:
    """A line through the band's own points that lifts between visits, orbits and long gaps."""
    seen = ~np.isnan(line)
    hours, line, steps = hours[seen], line[seen], np.diff(hours[seen])
    jumps = (steps < 0) | (steps > 10 * np.median(abs(steps))) | (np.diff(visit[seen]) != 0)
    cuts = np.flatnonzero(jumps) + 1
    return np.insert(hours, cuts, np.nan), np.insert(line, cuts, np.nan)


def _mark_outliers(
    ax: Any, fitted: xr.Dataset, groups: Sequence[NDArray], colours: NDArray, step: float
) -> str:
    """Draw crosses, at the panel's edge for those beyond it, and return words for its title."""
    rows, bands = np.nonzero(fitted["outlier"].values)
    if not rows.size:
        return ""
    curve = np.repeat(np.arange(len(groups)), [len(group) for group in groups])[bands]
    heights = np.clip(1e3 * (fitted["flux"].values[rows, bands] - 1) - step * curve, *ax.get_ylim())
    ax.scatter(24 * fitted["phase"].values[rows], heights, s=25, c=colours[curve], marker="x")
    return " (× outliers)"


def _maps(figure: Any, fitted: xr.Dataset, names: Sequence[str]) -> None:
    images = {
        "Data (ppt)": 1e3 * (fitted["flux"] - 1),
        "Transit (ppt)": 1e3 * (fitted["transit"] - 1),
        "GP (ppt)": 1e3 * fitted["gp"],
        "Whitened residuals (σ)": fitted["whitened"],
    }
    axes = figure.subplots(1, 4, sharey=True)
    for i, (ax, (title, image)) in enumerate(zip(axes, images.items(), strict=True)):
        low, high = np.nanpercentile(image, [0.5, 99.5])
        limit = max(-low, high, 1e-9)
        scale = dict(vmin=low, vmax=high) if i < 2 else dict(vmin=-limit, vmax=limit, cmap="RdBu_r")
        figure.colorbar(ax.imshow(image.T, aspect="auto", **scale), ax=ax, pad=0.02)
        ax.set(title=title, xlabel="Exposure")
    _name_ticks(axes[0].yaxis, names)


def _name_ticks(axis: Any, names: Sequence[str]) -> None:
    shown = range(0, len(names), -(-len(names) // 10))
    axis.set_ticks(shown, [names[i] for i in shown])


def spectrum(table: pd.DataFrame, covariance: pd.DataFrame) -> Figure:
    """The depths, with the error that they share drawn apart, and their correlation."""
    figure = Figure(figsize=(12, 4.4), layout="constrained")
    ax, matrix = figure.subplots(1, 2, width_ratios=(2.2, 1))
    names, many = [_short(name) for name in table.index], len(table) > 50
    by_name = table["wavelength"].isna().any()
    x = np.arange(len(table)) if by_name else table["wavelength"].to_numpy()
    depth = 1e6 * table["depth"].to_numpy()
    mean, error = depth.mean(), 1e6 * np.sqrt(covariance.to_numpy().mean())
    ax.axhspan(mean - error, mean + error, color="#0072B2", alpha=0.12, lw=0, label="mean depth")
    total = dict(fmt="none", ecolor="0.7", elinewidth=0.6 if many else 3, label="whole error")
    ax.errorbar(x, depth, 1e6 * table["depth_err"].to_numpy(), **total)
    own = dict(fmt="o", color="#0072B2", ms=2 if many else 5, elinewidth=0.6 if many else 1.2)
    relative = 1e6 * table["relative_depth_err"].to_numpy()
    ax.errorbar(x, depth, relative, label="error relative to the mean", **own)
    ax.set(xlabel="Band" if by_name else "Wavelength", ylabel="Depth, (Rp/R*)² (ppm)")
    ax.ticklabel_format(useOffset=False, style="plain")
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    if by_name:
        _name_ticks(ax.xaxis, names)
        ax.set_xlim(-0.5, len(names) - 0.5)

    sd = np.sqrt(np.diag(covariance))
    image = matrix.imshow(covariance / np.outer(sd, sd), vmin=-1, vmax=1, cmap="RdBu_r")
    figure.colorbar(image, ax=matrix, shrink=0.8)
    matrix.set_title("Correlation of the depths")
    _name_ticks(matrix.xaxis, names)
    _name_ticks(matrix.yaxis, names)
    matrix.tick_params("x", labelrotation=90)
    return figure
