"""A model's posterior as a function of one flat vector."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numpy.typing import NDArray
from pymc.blocking import DictToArrayBijection
from pymc.initial_point import make_initial_point_expression
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import ancestors

from specgp._ops.patterns import PLAIN
from specgp._ops.tape_linker import UnknownShapeError, taping

HUGE = 1000  # parameters


class Target:
    """Links a model once. It follows `pm.set_data`, so it serves any data of the same shape."""

    def __init__(self, model: pm.Model) -> None:
        if discrete := [x.name for x in model.discrete_value_vars]:
            raise ValueError(f"NUTS cannot sample the discrete variable(s) {', '.join(discrete)}")
        self.model = model
        starts = make_initial_point_expression(
            free_rvs=model.free_RVs,
            rvs_to_transforms=model.rvs_to_transforms,
            initval_strategies=model.rvs_to_initial_values,
            return_transformed=True,
        )
        self._starts = pytensor.function([], starts, mode=PLAIN)
        self.point = self._initial_point()
        self.layout = DictToArrayBijection.map(self.point).point_map_info
        self.huge = sum(x.size for x in self.point.values()) > HUGE
        link = partial(model.logp_dlogp_function, ravel_inputs=True, initial_point=self.point)
        try:
            with taping() as mode:
                self.function = link(mode=mode)
        except UnknownShapeError:  # only in a user's additions
            self.function = link()
        self.function.set_extra_values({})

        named = [x for x in (*model.free_RVs, *model.deterministics) if x.name not in self.point]
        self._names = [x.name for x in named]
        batches = [pt.tensor(shape=(None, *x.type.shape)) for x in model.value_vars]
        replace = dict(zip(model.value_vars, batches, strict=True))
        values = model.replace_rvs_by_values(named)
        outputs = vectorize_graph(values, replace)
        self._batched = [new.ndim > old.ndim for old, new in zip(values, outputs, strict=True)]
        self._values = pytensor.function(batches, outputs, mode=PLAIN, on_unused_input="ignore")

    def _initial_point(self) -> dict[str, NDArray]:
        names = (self.model.rvs_to_values[x].name for x in self.model.free_RVs)
        point = dict(zip(names, self._starts(), strict=True))
        return {x.name: np.asarray(point[x.name]) for x in self.model.value_vars}

    def start(self, values: Mapping[str, Any]) -> NDArray:
        """The model's initial point, with these values for any of its value variables."""
        point = self._initial_point()
        point |= {name: np.asarray(value) for name, value in values.items() if name in point}
        return DictToArrayBijection.map(point).data

    def __call__(self, x: NDArray) -> tuple[float, NDArray]:
        """The log density and its gradient; −inf where a user's linear algebra fails."""
        try:
            value, gradient = self.function([x])
        except ValueError as error:
            if not isinstance(error, np.linalg.LinAlgError) and "infs or NaNs" not in str(error):
                raise
            return -np.inf, np.zeros_like(x)
        return float(value), np.array(gradient)

    def values(self, draws: NDArray) -> dict[str, NDArray]:
        """Every named variable, with a leading axis over the rows of ``draws``.

        Those that have no transform are views of ``draws``.
        """
        found = self._split(draws)
        results = self._values(*found.values())
        for name, x, batched in zip(self._names, results, self._batched, strict=True):
            found[name] = x if batched else np.repeat(np.asarray(x)[None], len(draws), axis=0)
        return {x.name: found[x.name] for x in (*self.model.free_RVs, *self.model.deterministics)}

    def places(self, names: Iterable[str]) -> NDArray:
        """The places in the vector on which these variables depend."""
        model = self.model
        used = set(ancestors(model.replace_rvs_by_values([model[name] for name in names])))
        sizes = [x.size for x in self.point.values()]
        return np.flatnonzero(np.repeat([x in used for x in model.value_vars], sizes))

    def by_band(self) -> tuple[NDArray, NDArray]:
        """The places in the vector of what the bands share, and a row of places for each band."""
        model, bands = self.model, len(self.model.coords.get("band") or [None])
        everything = np.arange(sum(x.size for x in self.point.values()))
        rows = [np.empty((bands, 0), int)]
        for value, (places,) in zip(
            model.value_vars, self._split(everything[None]).values(), strict=True
        ):
            dims = model.named_vars_to_dims.get(model.values_to_rvs[value].name) or ()
            if (
                "band" in dims
                and places.ndim == len(dims)
                and places.shape[dims.index("band")] == bands
            ):
                rows.append(np.moveaxis(places, dims.index("band"), 0).reshape(bands, -1))
        own = np.hstack(rows)
        return np.setdiff1d(everything, own), own

    def _split(self, rows: NDArray) -> dict[str, NDArray]:
        edges = np.cumsum([x.size for x in self.point.values()])[:-1]
        parts = zip(self.point.items(), np.split(rows, edges, axis=1), strict=True)
        return {name: part.reshape(len(rows), *x.shape) for (name, x), part in parts}
