"""Where a GP's results stand: at which cells, in what shape, and about which mean."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from specgp._algebra.backend import Value, is_symbolic, known_shape, namespace, reshape
from specgp._algebra.covariance import nan_if_impossible
from specgp._algebra.grid import Grid
from specgp._algebra.inputs import as_times, as_value, present_shape
from specgp._algebra.prediction import MAX_DENSE_CELLS
from specgp._algebra.system import Sites


def is_function(mean: Any) -> bool:
    """Whether a mean is a function of the times. Tensors can be called too."""
    return callable(mean) and not is_symbolic(mean)


class Frame:
    """``bands`` is M as a number or a tensor, and ``known`` is M if it is known now."""

    def __init__(
        self, sites: Sites, bands: Value, known: int | None, mean: Any, *, bare: bool
    ) -> None:
        self.sites, self._bands, self._known, self._bare = sites, bands, known, bare
        flat = bare or sites.band is not None
        self.grid = Grid(present_shape(sites.t)[0], 1 if flat else known, flat)
        self._function: Callable[[Value], Any] | None = mean if is_function(mean) else None
        self.mean = self.grid.mean(mean, "mean") if self._function is None else self._call(sites)

    def sites_at(self, t: Any) -> Sites:
        """Every band at these times; for None, the data's own cells."""
        if t is None:
            return self.sites
        t, ours = as_times(t), self.sites.t
        own = t is ours or (not is_symbolic(t, ours) and np.array_equal(t, ours))
        return self.sites if own and self.sites.band is None else Sites(t, None)

    def columns(self, sites: Sites) -> Value:
        """The cells at each time."""
        return 1 if self._bare or sites.band is not None else self._bands

    def cells(self, flat: Value, sites: Sites) -> Value:
        """(K, cells) → (K, times, columns)."""
        return reshape(flat, flat.shape[0], sites.t.shape[0], self.columns(sites))

    def shaped(self, x: Value, leading: Sequence[Value], sites: Sites) -> Value:
        """In the shape that the user's data have."""
        columns = () if self._bare or sites.band is not None else (self._bands,)
        return reshape(x, *leading, sites.t.shape[0], *columns)

    def mean_at(self, sites: Sites) -> Value:
        """With two axes that broadcast to those cells."""
        if sites is not self.sites and self._function is not None:
            return nan_if_impossible(self._call(sites))
        if sites is not self.sites and known_shape(self.mean)[0] != 1:
            raise ValueError(
                "The mean varies with time, so it is unknown at new times. Give the GP a callable, "
                "mean=lambda t: ..., or pass include_mean=False and add the mean yourself."
            )
        return nan_if_impossible(self.mean)

    def check_dense(self, sites: Sites) -> None:
        """Refuse a dense covariance of too many cells."""
        columns = 1 if sites.band is not None else self._known
        cells = (present_shape(sites.t)[0] or 1) * (columns or 1)
        if cells > MAX_DENSE_CELLS:
            raise ValueError(
                f"The dense covariance of {cells} cells would take {8e-9 * cells**2:.3g} GB, and "
                f"the limit is {MAX_DENSE_CELLS} cells. Use return_var=True or sample_conditional."
            )

    def _call(self, sites: Sites) -> Value:
        assert self._function is not None
        name = "the result of mean(t)"
        mean, (times,) = as_value(self._function(sites.t), name), present_shape(sites.t)
        if self.grid.flat and mean.ndim < 2:  # a vector is over the times, as the data are
            return Grid(times, 1, True).mean(mean, name)
        mean = Grid(times, self._known, self._bare).mean(mean, name)
        if sites.band is None or known_shape(mean)[1] == 1:
            return mean
        xp = namespace(mean, sites.band, self._bands)
        own = abs(sites.band[:, None] - xp.arange(self._bands)) < 0.5
        return xp.where(own, mean, 0.0).sum(axis=1, keepdims=True)
