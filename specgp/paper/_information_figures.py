"""The figures that need only the information matrix or its closed forms."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from specgp import information
from specgp.paper import _drawing as draw
from specgp.paper._experiment import PARAMETERS, REGIMES, Experiment

# Regime III, with correlated noise far above the white noise.
_NOISY = Experiment(w0_duration=REGIMES["III"], ratio=1e4)


def depth_noise() -> draw.Plate:
    """The closed forms for the depth's error, at constant total noise."""
    setups = [replace(_NOISY, ratio=ratio, total_noise=1) for ratio in np.geomspace(0.01, 300, 80)]
    alpha, sigma = np.array([setup.noise(2) for setup in setups]).transpose(1, 0, 2)
    table = pd.DataFrame(
        {
            "alpha1_over_band_sigma": alpha[:, 0] / sigma[:, 0],
            "one_band": information.binned_depth_error(alpha, sigma),
            "two_bands": information.depth_error(alpha, sigma),
            "band_sigma": sigma[:, 0],
        }
    )
    figure, axes = draw.panels(1, 1, (6, 4.5))
    x = table.alpha1_over_band_sigma
    axes.loglog(x, table.one_band, "--", color=draw.BLUE, label="one band")
    axes.loglog(x, table.two_bands, color=draw.RED, label="two bands")
    axes.loglog(x, table.band_sigma / np.sqrt(2), ":", color="k", label=r"$\sigma_1/\sqrt{2}$")
    axes.loglog(x, table.band_sigma * np.sqrt(5), ":", color="0.5", label=r"$\sqrt{5}\,\sigma_1$")
    axes.set(xlabel=r"$\alpha_1/\sigma_1$", ylabel=r"depth error, relative to $\alpha = 0$")
    axes.legend()
    return draw.Plate(figure, table)


def white_noise_comparison() -> draw.Plate:
    """Two-band errors pass from the white-noise errors to √10 times them."""
    ratios = np.geomspace(0.01, 1000, 51)
    setups = [replace(_NOISY, ratio=ratio) for ratio in ratios]
    two = np.array([setup.errors(*setup.noise(2)) for setup in setups])
    white = np.array([setup.white_errors() for setup in setups])
    figure, row = draw.panels(1, 4, (12, 3.6), sharex=True)
    for p, (axes, name) in enumerate(zip(row, PARAMETERS, strict=True)):
        axes.loglog(ratios, two[:, p], color=draw.COLOURS[name], lw=2.5, label="two bands")
        axes.loglog(ratios, white[:, p], "k-", lw=0.8, label="white noise only")
        axes.loglog(ratios, np.sqrt(10) * white[:, p], "k--", lw=0.8, label=r"$\sqrt{10}$ × white")
        axes.set_title(draw.LABELS[name])
    row[0].set_ylabel("error in regime III")
    row[0].legend()
    figure.supxlabel(draw.RATIO_LABEL)
    table = pd.DataFrame(
        {
            "alpha_over_sigma": np.repeat(ratios, len(PARAMETERS)),
            "parameter": PARAMETERS * len(ratios),
            "two_bands": two.ravel(),
            "white_only": white.ravel(),
            "penalty": (two / white).ravel(),
        }
    )
    return draw.Plate(figure, table, table.tail(len(PARAMETERS)))


def fisher_nbands() -> draw.Plate:
    """The cost of correlated noise against its contrast across the spectrum, for M bands."""
    contrasts = np.geomspace(1.5, 1000, 40)
    figure, axes = draw.panels(1, 1, (6, 4.5))
    tables, limits = [], []
    for bands in (2, 3, 4, 10):
        position = (np.arange(bands) + 0.5) / bands
        penalty = [_penalty(1 + (contrast - 1) * position) for contrast in contrasts]
        axes.loglog(contrasts, penalty, label=f"M = {bands}")
        tables.append(pd.DataFrame({"bands": bands, "contrast": contrasts, "penalty": penalty}))
        limits.append(("linear", bands, _penalty(position), information.limiting_penalty(position)))

    # Bands that span a whole black body. As the two temperatures meet, α → d ln B / d ln T.
    edges = np.geomspace(100, 1e6, 201)
    boxes = [(band, (1, 1)) for band in pairwise(edges)]
    alpha, photons = information.photosphere(boxes, hot=5800, cold=5799.99)
    closed_form = information.limiting_penalty(alpha, photons**-0.5)
    limits.append(("black body", len(boxes), _penalty(alpha, photons), closed_form))

    axes.axhline(2, color="k", ls="--", lw=0.8, label="many bands, infinite contrast")
    axes.set(
        xlabel=r"contrast, $\alpha_\mathrm{max}/\alpha_\mathrm{min}$",
        ylabel=r"error of $R_p/R_*$ over its white-noise error",
    )
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter("{x:g}")
    axes.legend()
    summary = pd.DataFrame(limits, columns=["spectrum", "bands", "penalty", "closed_form"])
    return draw.Plate(figure, pd.concat(tables), summary)


def _penalty(alpha: NDArray, photons: NDArray | None = None) -> float:
    """The radius ratio's error over its white-noise error, when α ≫ σ has this shape."""
    sigma = _NOISY.white / np.sqrt(
        np.full(len(alpha), 1 / len(alpha)) if photons is None else photons
    )
    scale = _NOISY.ratio * _NOISY.white / information.bin_bands(alpha, sigma)[0]
    return _NOISY.errors(scale * alpha, sigma)[0] / _NOISY.white_errors()[0]
