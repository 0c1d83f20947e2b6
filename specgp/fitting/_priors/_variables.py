"""Variables that give way to the user's own.

Free variables whose names start with ``log_`` or end with ``_raw`` are scaled for the sampler. Each
has a `Deterministic` in physical units.
"""

from __future__ import annotations

from collections.abc import Container
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt


def is_internal(name: str, names: Container[str]) -> bool:
    """Whether a variable exists only for the sampler's sake."""
    return name.endswith("_raw") or (name.startswith("log_") and name[4:] in names)


def normal(model: pm.Model, name: str, mean: Any, sd: Any, dims: Any = None) -> Any:
    """A normal variable, unless the user has defined one of this name."""
    if name in model.named_vars:
        return model[name]
    shape = None if dims is None else [len(model.coords[d]) for d in np.atleast_1d(dims)]
    return pm.Normal(name, mean, sd, dims=dims, shape=shape)


def log_normal(model: pm.Model, name: str, median: Any, sd: float, dims: Any = None) -> Any:
    """The same for a positive variable, whose logarithm is sampled."""
    if name in model.named_vars:
        return model[name]
    log = normal(model, f"log_{name}", pt.log(median), sd, dims)
    return pm.Deterministic(name, pt.exp(log), dims=dims)
