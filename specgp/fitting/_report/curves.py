"""The data and the parts of the best fit: flux = transit × baseline + gp + residual."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from specgp._ops.patterns import PLAIN
from specgp.fitting._model.event import Event
from specgp.fitting._model.recipe import Recipe
from specgp.fitting._prepare.dip import Dip
from specgp.fitting._prepare.setup import Setup
from specgp.fitting._sampling.linearised import Linearised
from specgp.fitting._sampling.mode import Mode


def best_fit(density: Linearised, mode: Mode) -> tuple[Recipe, dict[str, Any]]:
    """The recipe and the variables at the mode."""
    target, full = density.target, density.best(density.place(mode.frame.centre)[0])[0]
    held = {x.name: x.eval(mode=PLAIN) for x in target.model.data_vars}
    return target.exact(full), held | target.values(full)


def light_curves(density: Linearised, mode: Mode, events: Sequence[Event] = ()) -> xr.Dataset:
    """At the mode. ``events``, if the model has any, is their part of ``baseline``."""
    target, setup = density.target, density.target.setup
    data, cells = setup.data, setup.cells
    recipe, best = best_fit(density, mode)
    residual = target.flux + density.remainder - recipe.mean
    gp = recipe.gp(setup, recipe.kernel(()), mean=0.0)
    if cells.band is None:
        whitened = _whiten_grid(setup, _with_whole_red(recipe, best), residual)
    else:
        whitened = gp.whiten(residual)
    parts = {
        "transit": recipe.light,
        "baseline": recipe.mean / recipe.light,
        "gp": gp.predict(residual),
        "whitened": np.where(density.masked, np.nan, whitened),
    }
    if events:
        parts["events"] = sum(x.in_baseline(best, recipe.light) for x in events)
    grids = {"flux": data.flux} | {name: cells.to_grid(x) for name, x in parts.items()}
    dip = Dip.of(setup.options, best)
    return xr.Dataset(
        {name: (("time", "band"), x) for name, x in (grids | {"outlier": mode.outliers}).items()},
        {
            "time": data.time,
            "band": list(data.names),
            "phase": ("time", dip.since(data.time)),
            "visit": ("time", data.visit + 1),
        },
        {"duration": float(dip.shape.duration)},
    )


def _with_whole_red(recipe: Recipe, best: dict[str, Any]) -> Recipe:
    """With each band's red noise at all time scales, of which the cosines hold the slowest."""
    processes = (
        x if x.beta is None else x._replace(beta=best["red_sigma"] / recipe.scale)
        for x in recipe.processes
    )
    return recipe._replace(processes=tuple(processes))


def _whiten_grid(setup: Setup, recipe: Recipe, residual: NDArray) -> NDArray:
    """Whiten the few mixes of the bands that hold the shared noise, and each band's rest apart.

    That is linear in the bands, and exact where their own noise differs only by its scale.
    """
    shared = [x for x in recipe.processes if x.alpha is not None]
    own = recipe._replace(processes=tuple(x for x in recipe.processes if x.alpha is None))
    white = own.gp(setup, own.noise(), mean=0.0).whiten
    if not shared:
        return white(residual)
    patterns = [(x.alpha.T / recipe.scale).T for x in shared]
    axes = np.linalg.qr(np.column_stack(patterns))[0]
    mixes = residual / recipe.scale @ axes
    processes = [x._replace(alpha=axes.T @ a) for x, a in zip(shared, patterns, strict=True)]
    processes += [x._replace(beta=np.sqrt(np.mean(x.beta**2))) for x in own.processes]
    variance = recipe.variance.mean(axis=1, keepdims=True)
    few = recipe._replace(
        processes=tuple(processes), scale=np.ones(axes.shape[1]), variance=variance
    )
    rest = white(residual - mixes @ axes.T * recipe.scale)
    return rest + few.gp(setup, few.noise(), mean=0.0).whiten(mixes) @ axes.T
