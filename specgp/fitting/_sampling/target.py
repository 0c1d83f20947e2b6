"""The posterior as a function of one flat vector, with all that can be integrated out gone.

The model holds each band's scatter over its fitted size. Where the data measure the bands well,
that is a funnel. So the vector holds each band's distance from what an `Anchor` expects of it,
over what that leaves uncertain. This changes the coordinates, and not the posterior.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from numpy.typing import NDArray
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor.random.type import random_generator_type

from specgp._ops.tape_linker import link
from specgp.fitting._model import define_priors
from specgp.fitting._model.bandwise import Bandwise
from specgp.fitting._model.changes import tied
from specgp.fitting._model.parts import Part, Tensor
from specgp.fitting._model.recipe import Recipe
from specgp.fitting._prepare.setup import Setup


class Anchor:
    """The data's own estimate of one quantity's departures in the bands, and its weight."""

    def __init__(self, bandwise: Bandwise) -> None:
        self.bandwise, zeros = bandwise, np.zeros(bandwise.colour.size)
        estimate, error = bandwise.start or (zeros, zeros + np.inf)
        self.estimate = pytensor.shared(estimate, shape=zeros.shape)
        self.weight = pytensor.shared(error**-2, shape=zeros.shape)

    def to_model(self, z: Tensor, smooth: Tensor, size: Tensor) -> tuple[Tensor, Tensor]:
        """The model's raw variable, and the log of its derivative by the vector's."""
        left = 1 / (1 + self.weight * size**2)  # the share of the prior's variance
        centre = left * self.weight * size * (self.estimate - smooth)
        return centre + pt.sqrt(left) * z, 0.5 * pt.log(left).sum()


class Evaluation(NamedTuple):
    """One call of the density."""

    value: float
    gradient: NDArray
    by_flux: NDArray
    anchors: NDArray  # for each: its departures, and the likelihood's slope by them


class Target:
    """Links a model once; a ``custom`` one is a user's. The caller sets ``flux``, the data."""

    def __init__(
        self, setup: Setup, parts: Sequence[Part], model: pm.Model, *, custom: bool
    ) -> None:
        if discrete := [x.name for x in model.discrete_value_vars]:
            raise ValueError(f"NUTS cannot sample the discrete variable(s) {', '.join(discrete)}")
        self.setup, self.model, v = setup, model, model.named_vars
        self._link = partial(link, rewrite=custom)
        self.flux = setup.cells.pick(setup.data.flux).copy()
        whole = Recipe.mix(setup, parts, v)
        self._tied = set()  # by a `pm.do`, so that their columns are not their whole effect
        if custom:
            self._tied = tied(model, define_priors(setup, parts, pm.Model(model=None)), parts)
        weights = [x.raw for x in whole.columns if x.raw]
        self.integrated = self._untouched(weights)
        #: The weights that are drawn again for the report: also depths of which only means count.
        free = [x.raw for x in whole.columns if x.raw and x.free]
        self.redrawn = self.integrated | self._untouched(free, but_through=("ror", "depth"))

        point = model.initial_point(random_seed=0)
        self._shapes = {x: np.shape(point[x.name]) for x in model.value_vars}
        self.places = dict(_places({x.name: shape for x, shape in self._shapes.items()}))
        self._start = np.concatenate([np.ravel(point[x.name]) for x in model.value_vars])
        self._kept = np.concatenate(
            [x for name, x in self.places.items() if name not in self.integrated]
        )
        self.anchors = [
            Anchor(x)
            for part in parts
            for x in part.bandwise
            if f"{x.name}_curve_raw" in v and x.raw not in self.integrated
        ]
        self._link_density(Recipe.mix(setup, parts, v, self.integrated))
        self._link_model(whole)

    @property
    def start(self) -> NDArray:
        """The model's initial point."""
        return self._start[self._kept]

    def __call__(self, x: NDArray) -> Evaluation:
        """−inf where a user's linear algebra fails."""
        try:
            value, gradient, by_flux, *anchors = self._density(x, self.flux)
        except ValueError as error:
            if not isinstance(error, np.linalg.LinAlgError) and "infs or NaNs" not in str(error):
                raise
            return Evaluation(-np.inf, 0 * x, np.zeros_like(self.flux), np.empty(0))
        return Evaluation(float(value), gradient, by_flux, np.array(anchors))

    def recipe(self, x: NDArray) -> tuple[Recipe, NDArray]:
        """The GP's numbers, and the model's whole vector with zeros for what is integrated out."""
        return self._symbolic.with_values(self._recipe(x)), self._full(x)[0]

    def variables(self, x: NDArray) -> dict[str, Any]:
        """Every named variable, with zeros for what is integrated out."""
        return self.values(self._full(x)[0])

    def exact(self, full: NDArray) -> Recipe:
        """The recipe of the model as it stands, with nothing linearised."""
        return self._whole.with_values(self._exact(full))

    def values(self, full: NDArray) -> dict[str, Any]:
        """Every named variable, given the model's whole vector."""
        return dict(zip(self._names, self._values(full), strict=True))

    def reseed(self, seed: int) -> None:
        """For a user's variables that are random by themselves."""
        generators = [x for x in self._values.get_shared() if x.type == random_generator_type]
        for x, rng in zip(
            generators, np.random.default_rng(seed).spawn(len(generators)), strict=True
        ):
            x.set_value(rng)

    def where(self, names: Collection[str]) -> NDArray:
        """The places in the vector of the free variables on which these depend."""
        used = set(ancestors([self.model[name] for name in names]))
        return self._in_vector([x for x in self.model.free_RVs if x in used])

    def families(self) -> list[NDArray]:
        """The places of the free variables that have a value for each band."""
        dims = self.model.named_vars_to_dims
        return [
            places
            for x in self.model.free_RVs
            if "band" in dims.get(x.name, ()) and (places := self._in_vector([x])).size
        ]

    def _in_vector(self, variables: Sequence[Tensor]) -> NDArray:
        places = [self.places[self.model.rvs_to_values[x].name] for x in variables]
        return np.flatnonzero(np.isin(self._kept, np.concatenate([[], *places])))

    def _others(self, left_out: Collection[str]) -> list[Tensor]:
        """The terms of the density, but for the flux and these."""
        terms = (*self.model.basic_RVs, *self.model.potentials)
        return [x for x in terms if x.name not in ("flux", *left_out)]

    def _untouched(self, names: Sequence[str], but_through: Sequence[str] = ()) -> set[str]:
        """Those of these variables on which only the flux depends."""
        v = self.model.named_vars
        blockers = [v[name] for name in ("flux", *but_through) if name in v]
        used = set(ancestors(self._others(names), blockers))
        return {name for name in names if v[name] not in used} - self._tied

    def _link_density(self, recipe: Recipe) -> None:
        model, v = self.model, self.model.named_vars
        x, flux = pt.tensor("x", shape=self._kept.shape), pt.tensor("flux", shape=self.flux.shape)
        kept = {var: n for var, n in self._shapes.items() if var.name not in self.integrated}
        given = {var: pt.zeros(n) for var, n in self._shapes.items()} | _split(x, kept)

        def of_vector(*tensors: Tensor) -> list[Tensor]:
            return graph_replace(model.replace_rvs_by_values(tensors), given, strict=False)

        volume, anchored = 0.0, []
        for anchor in self.anchors:
            smooth, size = of_vector(anchor.bandwise.smooth(v), anchor.bandwise.size(v))
            var = model.rvs_to_values[v[anchor.bandwise.raw]]
            given[var], log_slope = anchor.to_model(given[var], smooth, size)
            volume += log_slope
            anchored.append((given[var], smooth, size))

        gp = recipe.gp(self.setup, recipe.kernel(self.integrated))
        likelihood, *numbers = of_vector(gp.log_likelihood(flux), *recipe.tensors())
        prior = graph_replace(model.logp(self._others(self.integrated)), given, strict=False)
        density = likelihood + prior + volume
        gradient, by_flux, *slopes = pt.grad(density, [x, flux, *(one[0] for one in anchored)])
        views = [
            pt.stack([smooth + size * raw, (slope + raw) / size])
            for slope, (raw, smooth, size) in zip(slopes, anchored, strict=True)
        ]
        self._density = self._link([x, flux], [density, gradient, by_flux, *views], often=True)
        full = pt.concatenate([_plain(given[var]).ravel() for var in self._shapes])
        self._symbolic, self._recipe = recipe, self._link([x], numbers)
        self._full = self._link([x], [full])

    def _link_model(self, whole: Recipe) -> None:
        model, full = self.model, pt.tensor("full", shape=self._start.shape)

        def of_vector(tensors: Sequence[Tensor]) -> Any:
            graphs = [_plain(x) for x in model.replace_rvs_by_values(tensors)]
            return self._link(
                [full], graph_replace(graphs, _split(full, self._shapes), strict=False)
            )

        named = [*model.free_RVs, *model.deterministics]
        self._names, self._values = [x.name for x in named], of_vector(named)
        self._whole, self._exact = whole, of_vector(whole.tensors())


def _plain(x: Tensor) -> Tensor:
    """Without the named dimensions of `pymc.dims`."""
    return x.values if hasattr(x.type, "dims") else x


def _places(shapes: dict[Any, tuple[int, ...]]) -> Iterator[tuple[Any, NDArray]]:
    end = 0
    for key, shape in shapes.items():
        yield key, np.arange(end, end := end + int(np.prod(shape)))


def _split(vector: Tensor, shapes: dict[Tensor, tuple[int, ...]]) -> dict[Tensor, Tensor]:
    """Each variable, as its part of a flat vector."""
    sizes = [int(np.prod(shape)) for shape in shapes.values()]
    parts = pt.split(vector, sizes, n_splits=len(sizes)) if sizes[1:] else [vector]
    return {
        var: var.type.filter_variable(pt.specify_shape(part, size).reshape(shape).astype(var.dtype))
        for (var, shape), part, size in zip(shapes.items(), parts, sizes, strict=True)
    }
