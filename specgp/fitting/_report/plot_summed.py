"""The summed light with its model, and the residuals' RMS against the size of a bin."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator
from numpy.typing import NDArray

from specgp.fitting._report import summed
from specgp.fitting._report.plots import BLUE, ORANGE, broken, margins, zoom
from specgp.fitting._report.summed import SummedLight

_COLUMNS = 4  # more visits than this are folded together
_POINTS = 400  # more in a panel are also shown in bins
_BANDS = 50  # whose RMS is measured, evenly spaced


def light(sums: SummedLight, duration: float, dip: str) -> Figure:
    """A column for each visit: the data, the dip alone, any events, and the residuals."""
    rows = [("Flux (ppt)", "model", sums.model - 1, 1e3)]
    rows += [("Less baseline (ppt)", dip, sums.transit - 1, 1e3)]
    rows += [("Events (ppm)", "events", sums.events, 1e6)] * bool(sums.events.any())
    rows += [("Residuals (ppm)", "", 0 * sums.gp, 1e6)]
    visits = np.unique(sums.visit)
    columns = {f"Visit {v}": sums.visit == v for v in visits}
    if not 1 < visits.size <= _COLUMNS:
        columns = {"": np.full(sums.time.size, True)}

    figure = Figure(figsize=(6 + 3 * len(columns), 1.2 + 2 * len(rows)))
    figure.suptitle("The bands together, weighted by their white noise")
    box = margins(figure, 1.0, 1.5, 0.55, 0.7) | {"hspace": 0.08, "wspace": 0.05}
    shared: dict[str, Any] = dict(sharex="col", sharey="row", squeeze=False, gridspec_kw=box)
    axes = figure.subplots(len(rows), len(columns), **shared)
    for column, (title, own) in zip(axes.T, columns.items(), strict=True):
        hours, visit = 24 * sums.phase[own], sums.visit[own]
        for ax, (_, name, model, unit) in zip(column, rows, strict=True):
            _points(ax, hours, unit * (model + sums.residual)[own], sums.weight[own], 24 * duration)
            ax.plot(*broken(hours, unit * model[own], visit), color="k", lw=1, label=name, zorder=3)
        if sums.gp.any():
            gp = broken(hours, 1e6 * sums.gp[own], visit)
            column[-1].plot(*gp, color=ORANGE, lw=0.7, label="GP", zorder=1)
        column[0].set_title(title)
        column[-1].set(xlabel=f"Hours from mid-{dip}", xlim=zoom(hours, 24 * duration))
    for ax, (label, *_) in zip(axes[:, 0], rows, strict=True):
        ax.set_ylabel(label)
    for ax in axes[:, -1]:
        if ax.get_legend_handles_labels()[0]:
            ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, handlelength=1)
    figure.align_ylabels()
    return figure


def _points(ax: Any, hours: NDArray, y: NDArray, weight: NDArray, duration: float) -> None:
    if hours.size <= _POINTS:
        ax.plot(hours, y, ".", ms=6, color=BLUE, alpha=0.7, mew=0)
        return
    ax.plot(hours, y, ".", ms=3, color="0.65", mew=0, zorder=0)
    number = np.unique(hours // (duration / 40), return_inverse=True)[1]
    means = (np.bincount(number, weight * x) / np.bincount(number, weight) for x in (hours, y))
    ax.plot(*means, ".", ms=6, color=BLUE, mew=0, label=f"{duration * 1.5:.2g} min bins")


def rms(sums: SummedLight, fitted: xr.Dataset) -> Figure:
    """Of the summed light, and of single bands in units of their own white noise."""
    count = fitted.sizes["band"]
    some = fitted.isel(band=np.unique(np.linspace(0, count - 1, _BANDS).astype(int)))
    time, before = some["time"].values, summed.residuals(some)
    bands = [
        (time[seen], np.array([x, x - gp])[:, seen])
        for x, gp, seen in zip(before.T, some["gp"].values.T, ~np.isnan(before.T), strict=True)
        if np.isfinite(summed.white_level(x))
    ]
    step = float(np.median([summed.cadence(t) for t, _ in bands]))
    widths = summed.bin_widths(sums.time, sums.visit, step)

    figure = Figure(figsize=(11 if count > 1 else 6, 4.4))
    box = margins(figure, 0.85, 0.2, 0.55, 0.35)
    axes = figure.subplots(1, min(count, 2), squeeze=False, gridspec_kw=box)[0]
    series = np.array([sums.residual, sums.residual - sums.gp])
    values, bins = summed.binned_rms(sums.time, series, sums.weight, widths)
    _rms_panel(axes[0], 1440 * widths, 1e6 * values[None], bins)
    axes[0].set(title="The bands together", ylabel="RMS (ppm)")
    axes[0].legend(loc="lower left", frameon=False)
    if count > 1:
        found = [summed.binned_rms(t, x, np.ones(t.size), widths) for t, x in bands]
        relative = np.array([x / x[-1, 0] for x, _ in found])
        _rms_panel(axes[1], 1440 * widths, relative, np.median([n for _, n in found], axis=0))
        title = "Single bands: the median and the central 68%"
        axes[1].set(title=title, ylabel="RMS / the band's unbinned white noise")
    return figure


def _rms_panel(ax: Any, minutes: NDArray, values: NDArray, bins: NDArray) -> None:
    """`values` is (series, before or after or white, width)."""
    low, middle, high = np.percentile(values, [16, 50, 84], axis=0)
    chance = np.exp(np.outer([-1, 1], (2 * bins) ** -0.5))
    ax.fill_between(minutes, *(middle[2] * chance), color="0.88", lw=0)
    ax.loglog(minutes, middle[2], "k--", lw=1, label="white noise, ± 1σ")
    curves = [("before the GP", BLUE), ("after the GP", ORANGE)]
    if np.array_equal(values[:, 0], values[:, 1]):
        curves = [("residuals", BLUE)]
    for i, (label, colour) in enumerate(curves):
        ax.fill_between(minutes, low[i], high[i], color=colour, alpha=0.2, lw=0)
        ax.plot(minutes, middle[i], ".-", color=colour, label=label)
    ax.set_xlabel("Bin size (minutes)")
    for axis, limits in ((ax.xaxis, ax.get_xlim()), (ax.yaxis, ax.get_ylim())):
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if limits[1] < 1e3 * limits[0] else (1,)))
        axis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:g}"))
        axis.set_minor_locator(NullLocator())
