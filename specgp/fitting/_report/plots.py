"""The figure of every band, and what all figures share. None uses pyplot, or needs a display."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from numpy.typing import NDArray

from specgp.fitting._report.summed import SummedLight, sum_light

MAX_CURVES = 8  # beyond this, neighbouring bands are averaged, and maps show every band
BLUE, ORANGE = "#0072B2", "#D55E00"
_PIXELS = 250  # a map's rows or columns, beyond which neighbours are averaged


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


def short(name: Any) -> str:
    """A name that fits beside an axis."""
    text = " ".join(str(name).split())
    return text if len(text) <= 16 else text[:7] + "…" + text[-8:]


def margins(figure: Figure, left: float, right: float, bottom: float, top: float) -> dict[str, Any]:
    """For a grid of axes, from inches. An automatic layout would double the time to draw."""
    width, height = figure.get_size_inches()
    sides = left / width, 1 - right / width, bottom / height, 1 - top / height
    return dict(zip(("left", "right", "bottom", "top"), sides, strict=True))


def room(labels: Sequence[str]) -> float:
    """The inches that the longest label needs."""
    return 0.09 * max(map(len, labels))


def light_curves(fitted: xr.Dataset, dip: str) -> Figure:
    """Data and model, the transit alone, the GP, and the residuals."""
    names = [short(name) for name in fitted["band"].values]
    groups = np.array_split(np.arange(len(names)), min(len(names), MAX_CURVES))
    labels = [names[x[0]] + (f" to {names[x[-1]]}" if len(x) > 1 else "") for x in groups]
    many = len(names) > MAX_CURVES
    figure = Figure(figsize=(15, 11 if many else 3.5 + 0.8 * len(names)))
    if many:
        _maps(figure, fitted, names, dip)
    box = margins(figure, 0.85, 0.2 + room(labels), 4.0 if many else 0.55, 0.35)
    axes = figure.subplots(1, 4, sharex=True, gridspec_kw=box)

    sums = [sum_light(fitted.isel(band=slice(x[0], x[-1] + 1))) for x in groups]
    panels: dict[str, Callable[[SummedLight], NDArray]] = {
        "Data and model": lambda x: x.model - 1 + x.gp,
        f"Less baseline and GP: the {dip}": lambda x: x.transit - 1,
        f"Less {dip} and baseline: the GP": lambda x: x.gp,
        "Residuals": lambda x: 0 * x.gp,
    }
    colours = mpl.colormaps["turbo"](np.linspace(0.08, 0.92, len(groups)))[:, :3] * 0.85
    left = [1e3 * (x.residual - x.gp) for x in sums]
    for ax, (title, part) in zip(axes, panels.items(), strict=True):
        lines = [1e3 * part(x) for x in sums]
        step = float(5 * np.median([*map(np.std, left)]) + 0.35 * np.median([*map(np.ptp, lines)]))
        for i, (label, colour) in enumerate(zip(labels, colours, strict=True)):
            hours, line = 24 * sums[i].phase, lines[i] - i * step
            ax.plot(hours, line + left[i], ".", ms=2.5, color=colour, alpha=0.8)
            ax.plot(*broken(hours, line, sums[i].visit), color="k", lw=0.7)
            if ax is axes[-1]:
                where = ax.get_yaxis_transform()
                ax.text(1.02, -i * step, label, transform=where, va="center", fontsize=9)
        if ax is axes[0]:
            title += _mark_outliers(ax, fitted, groups, colours, step)
        ax.set(title=title, xlabel=f"Hours from mid-{dip}")
    axes[0].set_xlim(zoom(24 * fitted["phase"].values, 24 * fitted.attrs["duration"]))
    axes[0].set_ylabel("Relative flux (ppt), offset by band")
    return figure


def zoom(hours: NDArray, duration: float) -> tuple[float, float]:
    """Limits that hold all the data, unless they cover so much of an orbit as to hide the dip."""
    low, high = hours.min(), hours.max()
    if high - low > 10 * duration and low < 5 * duration and high > -5 * duration:
        low, high = max(low, -5 * duration), min(high, 5 * duration)
    margin = 0.03 * (high - low) or 1.0
    return low - margin, high + margin


def broken(hours: NDArray, line: NDArray, visit: NDArray) -> tuple[NDArray, NDArray]:
    """A line that lifts between visits, orbits and long gaps."""
    steps = np.diff(hours)
    gap = 10 * np.percentile(abs(steps), 80) if steps.size else 0.0
    jumps = (steps < 0) | (steps > gap) | (np.diff(visit) != 0)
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


def _maps(figure: Any, fitted: xr.Dataset, names: Sequence[str], dip: str) -> None:
    images = {
        "Data (ppt)": 1e3 * (_coarse(fitted["flux"].values.T) - 1),
        f"{dip.capitalize()} (ppt)": 1e3 * (_coarse(fitted["transit"].values.T) - 1),
        "GP (ppt)": 1e3 * _coarse(fitted["gp"].values.T),
        "Whitened residuals (σ)": _coarse(fitted["whitened"].values.T, as_sigma=True),
    }
    box = margins(figure, 0.25 + room(names), 0.3, 0.55, 8.0) | {"wspace": 0.1}
    axes, shape = figure.subplots(1, 4, sharey=True, gridspec_kw=box), fitted["flux"].shape[::-1]
    for i, (ax, (title, image)) in enumerate(zip(axes, images.items(), strict=True)):
        low, high = np.nanpercentile(image, [0.5, 99.5])
        limit = max(-low, high, 1e-9)
        scale = dict(vmin=low, vmax=high) if i < 2 else dict(vmin=-limit, vmax=limit, cmap="RdBu_r")
        figure.colorbar(show_map(ax, image, shape, **scale), ax=ax, pad=0.02)
        ax.set(title=title, xlabel="Exposure")
    name_ticks(axes[0].yaxis, names)


def _coarse(values: NDArray, *, as_sigma: bool = False) -> NDArray:
    """The means, or their significance, of blocks that a picture can resolve, skipping NaNs."""
    seen = ~np.isnan(values)
    total, count = np.where(seen, values, 0), seen.astype(np.int32)
    # Where bands have their own times, a block must be long enough to hold a point of each.
    columns = len(values.T) if seen.mean() > 0.7 else int(seen.sum() / len(values) / 1.5) + 1
    for axis, blocks in enumerate((len(values), columns)):
        starts = np.linspace(0, values.shape[axis], min(blocks, _PIXELS), endpoint=False)
        total, count = (np.add.reduceat(x, starts.astype(int), axis) for x in (total, count))
    return total / np.where(count, count, np.nan) ** (0.5 if as_sigma else 1)


def show_map(ax: Any, image: NDArray, shape: Sequence[int], **scale: Any) -> Any:
    """Draw a reduced image on the indices of the array, of this shape, that it came from."""
    extent = (-0.5, shape[1] - 0.5, shape[0] - 0.5, -0.5)
    return ax.imshow(image, aspect="auto", extent=extent, interpolation="nearest", **scale)


def name_ticks(axis: Any, names: Sequence[str]) -> None:
    """Name up to ten of the bands along an axis."""
    shown = range(0, len(names), -(-len(names) // 10))
    axis.set_ticks(shown, [names[i] for i in shown])
