"""The figures that illustrate the kernels, the transit and the noise regimes."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from specgp import GP, terms, transit
from specgp.paper import _drawing as draw
from specgp.paper._experiment import DURATION, INGRESS, REGIMES, Experiment, granulation

# Far more noise than in the MCMC runs, so that it shows beside the transit.
_VISIBLE_NOISE = 3e-3


def sho_psd(rng: np.random.Generator) -> draw.Plate:
    """Power spectra and draws of the oscillator at several Q."""
    omega, t = np.geomspace(0.05, 20, 500), np.linspace(0, 100, 500)
    figure, (left, right) = draw.panels(1, 2, (11, 4))
    table = {"omega": omega, "t": t}
    for row, quality in enumerate((10, 2, 2**-0.5, 0.5, 0.1)):
        term = terms.SHOTerm(S0=1.0, w0=1.0, Q=quality)
        table[f"psd_Q={quality:.3g}"] = psd = term.get_psd(omega)
        table[f"draw_Q={quality:.3g}"] = values = GP(term, t, yerr=1e-4).sample(rng=rng)
        left.loglog(omega, psd, label=f"Q = {quality:.3g}")
        right.plot(t, values - (0, 12, 19, 24, 28)[row], lw=1)
    left.set(xlabel=r"$\omega/\omega_0$", ylabel=r"$S(\omega)/S_0$")
    left.legend()
    right.set(xlabel=r"$\omega_0 t$", ylabel="draws, offset")
    return draw.Plate(figure, pd.DataFrame(table))


def trapezoid() -> draw.Plate:
    """The transit model and its four parameters."""
    t = np.linspace(-0.4, 0.4, 321)
    flux = transit.trapezoid(t, ror=0.1, t0=0.0, duration=DURATION, ingress=INGRESS)[:, 0]
    figure, axes = draw.panels(1, 1, (6, 4))
    axes.plot(t, flux, "k")
    first, second = -(DURATION + INGRESS) / 2, -(DURATION - INGRESS) / 2
    for start, end, label, where in (
        ((-DURATION / 2, 0.995), (DURATION / 2, 0.995), r"$\delta$", (0.08, 0.9953)),
        ((first, 0.9893), (second, 0.9893), r"$\delta_\mathrm{in}$", (-0.25, 0.9883)),
        ((0.33, 0.99), (0.33, 1.0), r"$R_p^2$", (0.36, 0.995)),
    ):
        arrow = {"arrowstyle": "<->", "color": draw.BLUE, "shrinkA": 0, "shrinkB": 0}
        axes.annotate("", start, end, arrowprops=arrow)
        axes.text(*where, label, color=draw.BLUE, ha="center", size=12)
    axes.vlines([first, 0, second], 0.9893, 1.0, color="0.6", ls=":")
    axes.text(0, 1.0002, r"$t_0$", color=draw.BLUE, ha="center", size=12)
    axes.set(xlabel="time (d)", ylabel="relative flux", ylim=(0.9878, 1.0012))
    return draw.Plate(figure, pd.DataFrame({"t": t, "flux": flux}))


def schematic(rng: np.random.Generator) -> draw.Plate:
    """Two bands, and the one band made from the same photons."""
    figure, column = draw.panels(2, 1, (7, 5), sharex=True, sharey=True)
    setup = Experiment(w0_duration=3.0, ratio=5.0, total_noise=_VISIBLE_NOISE)
    table = _light_curves(column, setup, rng)
    for axes in column:
        axes.set_ylabel("flux (ppt)")
        axes.legend(markerscale=5, loc="lower left")
    column[1].set_xlabel("time (d)")
    return draw.Plate(figure, table)


def regimes(rng: np.random.Generator) -> draw.Plate:
    """A light curve from each regime."""
    figure, grid = draw.panels(3, 2, (11, 7), sharex=True, sharey="row")
    tables = []
    for row, (regime, w0_duration) in zip(grid, REGIMES.items(), strict=True):
        setup = Experiment(w0_duration=w0_duration, ratio=2.0, total_noise=_VISIBLE_NOISE)
        tables.append(_light_curves(row, setup, rng))
        row[0].set_ylabel(f"regime {regime}, $\\omega_0\\delta$ = {w0_duration:g}\nflux (ppt)")
    for axes in grid[0]:
        axes.legend(markerscale=5, loc="lower left")
    figure.supxlabel("time (d)")
    return draw.Plate(figure, pd.concat(tables))


def _light_curves(pair: Any, setup: Experiment, rng: np.random.Generator) -> pd.DataFrame:
    flux = setup.simulate(rng)
    for axes, bands in zip(pair, (2, 1), strict=True):
        draw.scatter_bands(axes, setup.t, flux[bands])
    columns = {"red": flux[2][:, 0], "blue": flux[2][:, 1], "mean": flux[1][:, 0]}
    return pd.DataFrame({"w0_duration": setup.w0_duration, "t": setup.t, **columns})


def psd_regimes() -> draw.Plate:
    """The power spectrum of each regime, beside the transit's time scales."""
    frequency = np.geomspace(3e-3, 300, 200)
    figure, axes = draw.panels(1, 1, (6, 4.5))
    table = {"frequency": frequency}
    for regime, w0_duration in REGIMES.items():
        psd = granulation(w0_duration / DURATION).get_psd(2 * np.pi * frequency)
        table[f"psd_regime_{regime}"] = psd
        axes.loglog(frequency, psd, label=rf"{regime}: $\omega_0\delta$ = {w0_duration:g}")
    span = r"$1/\delta$ to $1/\delta_\mathrm{in}$"
    axes.axvspan(1 / DURATION, 1 / INGRESS, color="0.9", label=span)
    axes.set(xlabel="frequency (1/d)", ylabel="power, at unit variance (d)", ylim=(1e-9, 30))
    axes.legend(loc="lower left")
    return draw.Plate(figure, pd.DataFrame(table))


def approx_kerns() -> draw.Plate:
    """Sums of celerite terms fitted to common kernels."""
    kernels: dict[str, Callable[[NDArray], NDArray]] = {
        "exponential × cosine": lambda tau: np.exp(-tau / 2) * np.cos(4 * tau),
        "squared exponential": lambda tau: np.exp(-(tau**2) / 2),
        "exponential of sine squared": lambda tau: np.exp(-2 * np.sin(np.pi * tau / 2) ** 2),
        "Matérn-5/2": lambda tau: (1 + 5**0.5 * tau + 5 * tau**2 / 3) * np.exp(-(5**0.5) * tau),
    }
    tau = np.linspace(0, 5, 301)
    figure, grid = draw.panels(2, 4, (12, 4.5), sharex=True, height_ratios=[2, 1])
    tables, errors = [], []
    for (top, bottom), (name, kernel) in zip(grid.T, kernels.items(), strict=True):
        term, error = terms.approximate(kernel, max_lag=tau[-1], terms=4)
        exact, fitted = kernel(tau), term.get_value(tau)
        top.plot(tau, exact, color="0.75", lw=4, label="kernel")
        top.plot(tau, fitted, color=draw.BLUE, lw=1.2, label="up to 4 terms")
        top.set_title(name)
        bottom.plot(tau, fitted - exact, color=draw.BLUE, lw=1)
        bottom.ticklabel_format(axis="y", scilimits=(0, 0))
        tables.append(pd.DataFrame({"kernel": name, "tau": tau, "exact": exact, "fit": fitted}))
        errors.append({"kernel": name, "error": error})
    grid[0, 0].set_ylabel(r"$k(\tau)$")
    grid[1, 0].set_ylabel("fit − kernel")
    grid[0, 1].legend()
    figure.supxlabel(r"lag $\tau$")
    return draw.Plate(figure, pd.concat(tables), pd.DataFrame(errors))
