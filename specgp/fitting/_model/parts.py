"""What a part of the model is, and the variables that give way to a user's own.

Variables whose names start with ``log_`` or end with ``_raw`` are scaled for the sampler.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors

if TYPE_CHECKING:
    from specgp.fitting._model.bandwise import Bandwise

Tensor = Any  # or its value
Variables = Mapping[str, Tensor]


class Columns(NamedTuple):
    """Shapes in time, with a normal weight for each in every band.

    ``raw`` names the unit normals behind the weights. Unless something else depends on them, the
    fit sets them to zero in the mean, and integrates these columns out in their place.
    """

    raw: str | None  # None if the weights are no variable
    basis: Tensor  # (rows, p)
    widths: Tensor  # (M, p)
    free: bool = False  # whether they are reported under a flat prior


class Process(NamedTuple):
    """A kernel in time, with an ``alpha`` in units of the flux or a ``beta`` in those of white."""

    term: Callable[..., Any]
    parameters: Mapping[str, Tensor]
    alpha: Tensor = None
    beta: Tensor = None


class Share(NamedTuple):
    """What one part adds. The mean is light × (1 + trend) + offset, over the GP's cells."""

    light: Tensor | None = None
    trend: Tensor | None = None
    offset: Tensor | None = None
    columns: tuple[Columns, ...] = ()
    processes: tuple[Process, ...] = ()
    variance: Tensor | None = None  # a factor on that of the white noise


class Part:
    """One piece of the model. The parts are defined in order, so each may read those before it."""

    #: What it lets scatter between the bands.
    bandwise: tuple[Bandwise, ...] = ()
    #: The variables that a user cannot replace, each with one from which it is derived.
    derived: Mapping[str, str] = {}

    def define(self, model: pm.Model) -> None:
        """Add its priors to the current model."""

    def share(self, v: Variables, integrated: Collection[str]) -> Share:
        """Its share of the mean and the noise. The ``integrated`` variables will be zero."""
        return Share()


def is_internal(name: str, names: Collection[str]) -> bool:
    """Whether a variable exists only for the sampler's sake."""
    return name.endswith("_raw") or (name.startswith("log_") and name[4:] in names)


def follows(v: Variables, name: str, raw: str) -> bool:
    """Whether a variable is still made of the model's own, and is not a user's."""
    return raw in v and v[raw] in ancestors([v[name]])


def normal(model: pm.Model, name: str, mean: Any, sd: Any, dims: Any = None) -> Tensor:
    """A normal variable, unless the user has defined one of this name."""
    if name in model.named_vars:
        return model[name]
    shape = None if dims is None else [len(model.coords[d]) for d in np.atleast_1d(dims)]
    return pm.Normal(name, mean, sd, dims=dims, shape=shape)


def log_normal(model: pm.Model, name: str, median: Any, sd: Any, dims: Any = None) -> Tensor:
    """The same for a positive variable, whose logarithm is sampled."""
    if name in model.named_vars:
        return model[name]
    log = normal(model, f"log_{name}", np.log(median), sd, dims)
    return pm.Deterministic(name, pt.exp(log), dims=dims)
