"""A model's posterior as a function of one flat vector, and its Laplace approximation."""

from __future__ import annotations

from collections.abc import Mapping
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
from scipy.optimize import minimize

from specgp._ops.patterns import PLAIN
from specgp._ops.tape_linker import UnknownShapeError, taping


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
        link = partial(model.logp_dlogp_function, ravel_inputs=True, initial_point=self.point)
        try:
            with taping() as mode:
                self.function = link(mode=mode)
        except UnknownShapeError:  # only in a user's additions
            self.function = link()
        self.function.set_extra_values({})

        named = [*model.free_RVs, *model.deterministics]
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
        """Every named variable, with a leading axis over the rows of ``draws``."""
        edges = np.cumsum([x.size for x in self.point.values()])[:-1]
        parts = zip(np.split(draws, edges, axis=1), self.point.values(), strict=True)
        results = self._values(*(part.reshape(len(draws), *x.shape) for part, x in parts))
        return {
            name: x if batched else np.repeat(np.asarray(x)[None], len(draws), axis=0)
            for name, x, batched in zip(self._names, results, self._batched, strict=True)
        }


def find_mode(target: Target, x: NDArray, root: NDArray | None = None) -> tuple[NDArray, NDArray]:
    """The posterior's mode, and a matrix A such that A Aᵀ is the covariance around it.

    L-BFGS runs in coordinates that the curvature has whitened. ``root`` is an earlier A.
    """
    if not np.isfinite(target(x)[0]):
        raise ValueError(
            "the model is impossible at its starting point: check that the priors, the period and "
            "the duration suit these data"
        )
    if root is None:
        root = _first_root(target, x)
    for attempt in range(7):
        x, gain = _climb(target, x, root)
        if attempt and gain < 1:  # then the curvature was taken at the mode
            break
        root = _refine_root(target, x, root)
    return x, root


def _climb(target: Target, x: NDArray, root: NDArray) -> tuple[NDArray, float]:
    before = target(x)[0]

    def cost(z: NDArray) -> tuple[float, NDArray]:
        value, gradient = target(x + root @ z)
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return 1e3 * (1 + z @ z), 2e3 * z  # a finite wall lets the line search step back
        return before - value, -gradient @ root

    options = {"maxiter": 150, "gtol": 0.02, "ftol": 1e-9, "maxcor": 30}
    result = minimize(cost, np.zeros(x.size), jac=True, method="L-BFGS-B", options=options)
    return x + root @ result.x, -result.fun


def _curvature(target: Target, x: NDArray, directions: NDArray, step: float) -> NDArray:
    """Minus the Hessian along the columns of ``directions``, by differences of the gradient."""
    here = target(x)[1]
    changes = np.array([here - target(x + step * column)[1] for column in directions.T])
    curvature = np.nan_to_num(changes, posinf=0, neginf=0) @ directions / step
    return (curvature + curvature.T) / 2


def _first_root(target: Target, x: NDArray) -> NDArray:
    curvature = _curvature(target, x, np.eye(x.size), 1e-6)
    scale = np.maximum(abs(np.diag(curvature)), 1e-2) ** -0.5
    values, vectors = np.linalg.eigh(curvature * np.outer(scale, scale))
    return scale[:, None] * vectors / np.sqrt(np.maximum(abs(values), 1e-3))


def _refine_root(target: Target, x: NDArray, root: NDArray) -> NDArray:
    values, vectors = np.linalg.eigh(_curvature(target, x, root, 1e-3))
    return root @ vectors / np.sqrt(np.maximum(abs(values), 1e-2))
