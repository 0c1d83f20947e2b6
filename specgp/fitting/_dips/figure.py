"""The figure of a search. It is made without pyplot, so it needs no display."""

from __future__ import annotations

from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from specgp import GP, search
from specgp.fitting._prepare.setup import Setup

_MOST_PANELS = 6  # visits that get an axis each
_REACH = 2.5  # durations on each side of the dip


def draw(setup: Setup, gp: GP, flux: NDArray, grid: search.Grid, best: search.Candidate) -> Figure:
    """The whole search above, and its best dip below."""
    rows = -(-len(setup.data.names) // 4)
    figure = Figure(figsize=(12, 4 + 2.4 * rows), layout="constrained")
    parts: Any = figure.subfigures(2, 1, height_ratios=(3.4, 0.6 + 2.4 * rows))
    if grid.periods is None:
        _epochs(parts[0], setup, search.scan(gp, flux, grid.durations), best)
    else:
        axes = parts[0].subplots()
        axes.axvline(best.period or np.nan, color="C1", lw=5, alpha=0.4)
        axes.plot(grid.periods, search.periodogram(gp, flux, grid).snr, "k", lw=0.6)
        axes.set(xscale="log", xlabel="Period (days)", ylabel="Signal-to-noise")
        _plain_numbers(axes.xaxis)
    _dip(parts[1], setup, gp, flux, best)
    return figure


def _plain_numbers(axis: Any) -> None:
    axis.set_major_locator(mpl.ticker.LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")


def _epochs(part: Any, setup: Setup, dips: search.Dips, best: search.Candidate) -> None:
    time, visit = setup.data.time, setup.data.visit
    visit = visit if visit[-1] < _MOST_PANELS else 0 * visit
    origin, limit = np.floor(time[0]) * (abs(time[0]) > 1000), max(dips.snr.max(), 5.0)
    ends = np.array([time[visit == v][[0, -1]] for v in np.unique(visit)]) - origin
    widths = np.diff(ends)[:, 0] + 0.05 * np.diff(ends).max()
    panels = part.subplots(1, len(ends), sharey=True, squeeze=False, width_ratios=widths)[0]
    durations, row = np.unique(dips.duration, return_inverse=True)
    heights = np.geomspace(durations[0] / 1.1, durations[-1] * 1.1, durations.size + 1)
    for axes, (first, last), width in zip(panels, ends, widths, strict=True):
        edges = np.linspace(first, last + 1e-6, 2 + int(900 * width / widths.sum()))
        image = np.array(
            [
                _highest(dips.t0 - origin, dips.snr, row == i, x, edges)
                for i, x in enumerate(durations)
            ]
        )
        mesh = axes.pcolormesh(edges, heights, image, vmin=0, vmax=limit, cmap="Blues")
        axes.plot(best.t0 - origin, best.duration, "o", mec="C1", mfc="none", ms=14, mew=2)
        axes.set(xlim=edges[[0, -1]], yscale="log")
        axes.ticklabel_format(axis="x", useOffset=False)
    _plain_numbers(panels[0].yaxis)
    panels[0].set_ylabel("Duration (days)")
    part.supxlabel(f"Time − {origin:.0f} (days)" if origin else "Time (days)", fontsize="medium")
    part.colorbar(mesh, ax=panels, label="Signal-to-noise", pad=0.01)


def _highest(
    t0: NDArray, snr: NDArray, chosen: NDArray, duration: float, edges: NDArray
) -> NDArray:
    """In each pixel, the best of the chosen trials that are near it."""
    t0, snr, reach = t0[chosen], snr[chosen], duration / 15
    first, last = np.searchsorted(t0, [edges[:-1] - reach, edges[1:] + reach])
    return np.array([snr[a:b].max(initial=0.0) for a, b in zip(first, last, strict=True)])


def _dip(part: Any, setup: Setup, gp: GP, flux: NDArray, best: search.Candidate) -> None:
    noise = gp.predict((flux.T + best.depth * best.template(gp.t)).T)
    clean, offset = 1e6 * setup.cells.to_grid(flux - noise), best.offset(setup.data.time)
    names, edges = setup.data.names, best.duration * np.linspace(-_REACH, _REACH, 26)
    fine = np.linspace(edges[0], edges[-1], 400)
    columns = min(len(names), 4)
    panels = part.subplots(-(-len(names) // columns), columns, sharex=True, squeeze=False).ravel()
    for axes, name, values in zip(panels, names, clean.T, strict=False):
        near = (abs(offset) < edges[-1]) & ~np.isnan(values)
        count, hours, total = (
            np.histogram(offset[near], edges, weights=x)[0]
            for x in (None, 24 * offset[near], values[near])
        )
        count = np.where(count, count, np.nan)
        axes.plot(hours / count, total / count, "o", color="C0", ms=4, zorder=3)
        axes.plot(24 * fine, -1e6 * best.depth * best.template(best.t0 + fine), "C1", zorder=2)
        axes.plot(24 * offset[near], values[near], ".", color="0.75", ms=2, zorder=1, scaley=False)
        axes.set_title(name, fontsize="medium")
    for axes in panels[len(names) :]:
        axes.remove()
    period = f", every {best.period:.5f} days" if best.period else ""
    part.suptitle(f"The best dip, less the noise: at {best.t0:.4f}{period}")
    part.supxlabel("Hours from its middle", fontsize="medium")
    part.supylabel("Relative flux (ppm)", fontsize="medium")
