"""The density that is sampled, and what it holds of the best fit.

The integrated weights enter the mean through its derivatives. What that leaves out is of second
order, and is taken out of the data at the best fit. On a grid, each cell that is masked, poor or an
outlier adds its extra noise to the vector.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from specgp import GP
from specgp.fitting._model.parts import Columns
from specgp.fitting._model.recipe import Recipe
from specgp.fitting._prepare.events import columns as event_columns
from specgp.fitting._prepare.outliers import fill, find_outliers, precision
from specgp.fitting._prepare.setup import Setup
from specgp.fitting._sampling.target import Target

#: Loose cells can lower a line by their share of its measurement. Less than this is left alone.
_TELLING = 0.02


class Linearised:
    """Sets the flux that a target sees."""

    def __init__(self, target: Target) -> None:
        self.target, self._setup, setup = target, target.setup, target.setup
        self._observed = setup.cells.pick(setup.data.flux)
        self.remainder = np.zeros_like(self._observed)
        self.leave_out(setup.data.spikes)
        first = setup.cells.pick(
            setup.guess.flux(setup.data.time, setup.options.period) + 0 * setup.data.error
        )
        self._set_flux(np.where(self.masked, first, self._observed))

    def leave_out(self, cells: NDArray) -> None:
        """Mask these cells of the grid, and no others that have data."""
        setup = self._setup
        self._extra = np.where(setup.cells.pick(cells), np.inf, setup.cells.extra)
        masked = self.masked = np.isinf(self._extra)
        on_grid = setup.cells.band is None
        self._dropped = masked.all(axis=1, keepdims=True) & masked if on_grid else masked
        loose = (self._extra > 0) & ~self._dropped
        self.loose = np.flatnonzero(loose)
        self._telling = loose & (_share(setup, loose) > _TELLING) if on_grid else loose
        seen = setup.cells.to_grid(~masked, 0.0)[setup.dip.covered(setup.data.time) > 0].any(axis=0)
        #: The bands that have no point in the dip, where others have.
        self.blind = ~seen & seen.any()

    def update(self, x: NDArray) -> NDArray:
        """Linearise about x, and give the loose cells their likeliest values. Returns their sds."""
        recipe, _ = self.target.recipe(x)
        gp, extra = self._gp(recipe), np.where(self._dropped, 0.0, self._extra)
        diagonal = precision(gp, self._residual(recipe)) if self.loose.size else 0 * extra
        self._diagonal = diagonal
        for _ in range(2):
            self._set_flux(recipe.mean + fill(gp, self._residual(recipe), extra, diagonal))
            full, effect = self.best(x)
            self.remainder = self.target.exact(full).mean - recipe.mean - effect
        self._set_flux(recipe.mean + fill(gp, self._residual(recipe), extra, diagonal))
        # A masked cell's prior is flat, so any centre will do.
        self._centre = self.target.flux.flat[self.loose]
        noise = np.nan_to_num(self._observed - self.remainder).flat[self.loose] - self._centre
        self._noise, self._weight = noise, 1 / self._extra.flat[self.loose]
        return (diagonal.flat[self.loose] + self._weight) ** -0.5

    def best(self, x: NDArray) -> tuple[NDArray, NDArray]:
        """The model's whole vector with the likeliest weights, and their part of the data."""
        target = self.target
        recipe, full = target.recipe(x)
        linear, effect = recipe.linear(target.integrated), np.zeros(self._observed.shape)
        columns = [x for x in recipe.columns if x.raw in target.integrated]
        if columns:
            gp = recipe.gp(self._setup, [*recipe.noise(), *linear.values()])
            weights = gp.weights(target.flux, sum(linear[x.raw] for x in columns))
            for one, part in add_weights(target, full, columns, weights):
                effect += self._setup.cells.combine(one.basis, part)
        return full, effect

    def outliers(self, x: NDArray) -> NDArray:
        """As `find_outliers`, among all the cells that have data."""
        recipe, cells = self.target.recipe(x)[0], self._setup.cells
        residual = np.nan_to_num(self._observed - self.remainder - recipe.mean)
        return find_outliers(self._gp(recipe), residual, cells)

    def __call__(self, x: NDArray) -> tuple[float, NDArray]:
        """The log density and its gradient, for the target's vector and then the loose cells."""
        x, shifts = self.place(x)
        found, pull = self.target(x), self._weight * (self._noise - shifts)
        value = found.value - 0.5 * pull @ (self._noise - shifts)
        return value, np.concatenate([found.gradient, found.by_flux.flat[self.loose] + pull])

    def place(self, x: NDArray) -> tuple[NDArray, NDArray]:
        """Put the loose cells' values into the flux, and return the two parts of the vector."""
        x, shifts = x[: x.size - self.loose.size], x[x.size - self.loose.size :]
        self.target.flux.flat[self.loose] = self._centre + shifts
        return x, shifts

    def refill(self, gp: GP, rng: np.random.Generator) -> NDArray:
        """The flux, with the loose cells that bear on a spectrum drawn under this GP instead.

        The sampler's values follow the hierarchy, and would pass its smoothing on.
        """
        if not (cells := self._telling).any():
            return self.target.flux
        extra, draw = np.where(cells, self._extra, 0.0), gp.sample(rng=rng).reshape(cells.shape)
        flux, poor = self.target.flux.copy(), cells & ~self.masked
        flux[poor] = rng.normal((self._observed - self.remainder)[poor], np.sqrt(extra[poor]))
        return draw + fill(gp, flux - draw, extra, self._diagonal)

    def _gp(self, recipe: Recipe) -> GP:
        return recipe.gp(self._setup, recipe.kernel(self.target.integrated), mean=0.0)

    def _residual(self, recipe: Recipe) -> NDArray:
        residual = np.where(self.masked, 0.0, self._observed - self.remainder - recipe.mean)
        return np.where(self._dropped, np.nan, residual)

    def _set_flux(self, flux: NDArray) -> None:
        self.target.flux = np.where(self._dropped, np.nan, flux)


def _share(setup: Setup, cells: NDArray) -> NDArray:
    """In each band, the cells' largest share of what measures the dip or an event."""
    time = setup.data.time
    shapes = np.column_stack([setup.dip.flux(time), event_columns(setup.events, time, setup.dip)])
    squares = (shapes - shapes.mean(axis=0)) ** 2
    return (cells.T @ squares / (squares.sum(axis=0) + 1e-300)).max(axis=1)


def add_weights(
    target: Target, full: NDArray, columns: Sequence[Columns], weights: NDArray
) -> list[tuple[Columns, NDArray]]:
    """Add weights, side by side, to their variables in the model's vector. Returns each's own."""
    parts = np.split(weights, np.cumsum([x.widths.shape[1] for x in columns])[:-1], axis=1)
    for one, part in zip(columns, parts, strict=True):
        full[target.places[one.raw]] += (part / np.where(one.widths, one.widths, 1)).ravel()
    return list(zip(columns, parts, strict=True))
