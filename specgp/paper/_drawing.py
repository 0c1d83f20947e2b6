"""What the figures share: their colours, their labels and the form in which they are returned."""

from __future__ import annotations

from typing import Any, NamedTuple

import pandas as pd
from matplotlib.figure import Figure
from numpy.typing import NDArray

LABELS = {
    "ror": r"$R_p/R_*$",
    "t0": r"$t_0$ (d)",
    "duration": r"$\delta$ (d)",
    "ingress": r"$\delta_\mathrm{in}$ (d)",
}
RATIO_LABEL = r"correlated / white noise, $\bar\alpha/\sigma$"
COLOURS = dict(zip(LABELS, ("#0072B2", "#D55E00", "#009E73", "#CC79A7"), strict=True))
RED, GREEN, BLUE, GREY = "#D55E00", "#009E73", "#0072B2", "#555555"
BANDS = {1: "one band", 2: "two bands"}


class Plate(NamedTuple):
    """A figure, the numbers it draws, and a short table of what they show, if there is one."""

    figure: Figure
    table: pd.DataFrame
    summary: pd.DataFrame | None = None


def panels(rows: int, columns: int, size: tuple[float, float], **options: Any) -> tuple[Any, Any]:
    """A figure and its axes. Made without pyplot, so it needs no display."""
    figure = Figure(figsize=size, layout="constrained")
    return figure, figure.subplots(rows, columns, **options)


def scatter_bands(axes: Any, t: NDArray, flux: NDArray) -> None:
    """Draw a light curve of one band or two, in parts per thousand."""
    styles = {
        1: [(GREY, "mean of the two bands")],
        2: [(RED, r"red band, $\alpha_1$"), (BLUE, r"blue band, $\alpha_2 = 2\alpha_1$")],
    }
    for band, (colour, label) in zip(flux.T, styles[flux.shape[1]], strict=True):
        axes.plot(t, 1e3 * (band - 1), ".", ms=2, alpha=0.7, color=colour, label=label)
