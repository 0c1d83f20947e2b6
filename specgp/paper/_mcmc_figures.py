"""The figures that set NUTS runs beside the information matrix."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.lines import Line2D
from numpy.typing import NDArray
from scipy.stats import gaussian_kde

from specgp.paper import _drawing as draw
from specgp.paper import _grids
from specgp.paper._experiment import PARAMETERS, REGIMES, Experiment

_GOOD_R_HAT = 1.05
_STYLES = {1: ("--", "none"), 2: ("-", None)}  # line, and marker face, by number of bands


def posteriors(runs: _grids.Runs) -> draw.Plate:
    """Posteriors from one band and from two, in regime III, as α/σ grows."""
    shown = ("t0", "duration", "ror")
    size = (11, 0.8 + 1.4 * len(runs))
    figure, grid = draw.panels(
        len(runs), 4, size, sharex="col", squeeze=False, width_ratios=[1, 1, 1, 1.6]
    )
    for row, (arguments, result) in zip(grid, runs, strict=True):
        setup = Experiment(**arguments["experiment"])
        for axes, name in zip(row, shown, strict=False):
            for fit in result["fits"]:
                draws = fit["draws"][name]
                x = np.linspace(draws.min(), draws.max(), 200)
                density = gaussian_kde(draws)(x) if np.ptp(draws) > 0 else np.ones_like(x)
                colour = draw.COLOURS[name] if fit["bands"] == 2 else "0.6"
                axes.fill_between(x, density / density.max(), color=colour, alpha=0.7)
            axes.axvline(setup.truth[name], color="k", lw=0.6, ls=":")
            axes.set(yticks=[], ylim=(0, 1.1))
            axes.locator_params(axis="x", nbins=4)
        row[0].set_ylabel(rf"$\bar\alpha/\sigma$ = {setup.ratio:g}")
        near = np.abs(setup.t) < 0.6
        draw.scatter_bands(row[3], setup.t[near], result["flux"][near])
        row[3].set_ylabel("flux (ppt)")
    for axes, label in zip(grid[-1], [*map(draw.LABELS.get, shown), "time (d)"], strict=True):
        axes.set_xlabel(label)
    figure.suptitle("Posteriors from two bands (colour) and their mean (grey), at equal height")
    table = _grids.run_table(runs)
    return draw.Plate(figure, table, _grids.gain_table(table))


def fisher(runs: _grids.Runs) -> draw.Plate:
    """Errors against α/σ in the three regimes."""
    table = _grids.run_table(runs)
    ratios = np.geomspace(0.01, 250, 40)
    figure, grid = draw.panels(3, 4, (12, 8), sharex=True, sharey="col")
    for row, (regime, w0_duration) in zip(grid, REGIMES.items(), strict=True):
        setups = [Experiment(w0_duration=w0_duration, ratio=ratio) for ratio in ratios]
        _compare(row, ratios, setups, table[table.w0_duration == w0_duration], "alpha_over_sigma")
        row[0].set_ylabel(rf"error in regime {regime}, $\omega_0\delta$ = {w0_duration:g}")
    _annotate(figure, grid[0], draw.RATIO_LABEL)
    return draw.Plate(figure, table, _grids.agreement_table(table))


def snr(runs: _grids.Runs) -> draw.Plate:
    """Errors against the depth of the transit, at one α/σ."""
    table = _grids.run_table(runs)
    ratio = table.alpha_over_sigma.iloc[0]
    levels = np.geomspace(table.snr.min() / 2, table.snr.max() * 2, 10)
    figure, row = draw.panels(1, 4, (12, 4), sharex=True)
    _compare(row, levels, [_grids.snr_experiment(ratio, level) for level in levels], table, "snr")
    row[0].set_ylabel(rf"error at $\bar\alpha/\sigma$ = {ratio:g}, $\omega_0\delta$ = 10")
    _annotate(figure, row, r"signal-to-noise, depth / $\bar\alpha$")
    return draw.Plate(figure, table, _grids.parting_table(table))


def _compare(
    row: Any, x: NDArray, setups: Sequence[Experiment], table: pd.DataFrame, column: str
) -> None:
    """Draw the information matrix's curves and the MCMC points, one parameter to a panel."""
    for bands, (line, face) in _STYLES.items():
        curves = np.array([setup.errors(*setup.noise(bands)) for setup in setups])
        for axes, name, curve in zip(row, PARAMETERS, curves.T, strict=True):
            colour = draw.COLOURS[name]
            points = table[(table.bands == bands) & (table.parameter == name)]
            doubtful = points[~(points.r_hat <= _GOOD_R_HAT)]
            axes.loglog(x, curve, line, color=colour)
            axes.plot(points[column], points.sd, "o", ms=6, color=colour, mfc=face)
            axes.plot(doubtful[column], doubtful.sd, "kx", ms=7)


def _annotate(figure: Any, top_row: Any, xlabel: str) -> None:
    for axes, name in zip(top_row, PARAMETERS, strict=True):
        axes.set_title(draw.LABELS[name])
    handles = []
    for bands, (line, face) in _STYLES.items():
        label = draw.BANDS[bands]
        handles += [
            Line2D([], [], ls=line, color="k", label=f"{label}, information matrix"),
            Line2D([], [], ls="", marker="o", color="k", mfc=face, label=f"{label}, MCMC"),
        ]
    handles.append(Line2D([], [], ls="", marker="x", color="k", label=f"r_hat > {_GOOD_R_HAT}"))
    figure.legend(handles=handles, loc="outside upper center", ncols=5, frameon=False)
    figure.supxlabel(xlabel)
