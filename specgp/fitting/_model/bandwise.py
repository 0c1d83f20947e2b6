"""How a quantity differs between the bands: a smooth curve, plus scatter of a fitted size.

With a fixed size, every band would vote for the transit or the noise in which its scatter matters
least, and hundreds of votes outweigh the data.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray

from specgp.fitting._model.parts import Columns, Tensor, Variables

DEGREE = 3


@dataclass(frozen=True)
class Bandwise:
    """The departures of one quantity from its mean over the bands, in the quantity's ``unit``."""

    name: str
    colour: NDArray  # each band's place from −1 to 1
    slope: float  # the prior sd of the line; each higher degree gets half of the last
    scatter: float  # the prior median of the scatter's size
    size_name: str  # several quantities may share one size
    unit: float = 1.0
    spread: NDArray | float = 1.0  # a factor on each band's scatter
    most: float = np.inf  # the limit of the scatter's size
    start: tuple[NDArray, NDArray] | None = (
        None  # a first estimate of each departure, and its error
    )

    @property
    def raw(self) -> str:
        """The name of each band's scatter, over its size."""
        return f"{self.name}_raw"

    def define(self, model: pm.Model, stretch: Tensor = 1.0) -> Tensor:
        """Add the variables, and return the departures. ``stretch`` widens the curve's prior."""
        bands = self.colour.size
        if bands == 1:
            return np.zeros(1)
        pm.Normal(f"{self.name}_curve_raw", 0, stretch, shape=min(DEGREE, bands - 1))
        if self.size_name not in model.named_vars:
            size = self.scatter * pt.exp(pm.Normal(f"{self.size_name}_raw"))
            pm.Deterministic(self.size_name, size / (1 + size / self.most))
        pm.Normal(self.raw, dims="band", shape=bands)
        v = model.named_vars
        return self.smooth(v) + self.size(v) * v[self.raw]

    def smooth(self, v: Variables) -> Tensor:
        """The curve, whose mean over the bands is zero."""
        degree = min(DEGREE, self.colour.size - 1)
        basis = np.polynomial.legendre.legvander(self.colour, degree)[:, 1:]
        basis = (basis - basis.mean(axis=0)) * self.unit * self.slope / 2.0 ** np.arange(degree)
        return (basis * v[f"{self.name}_curve_raw"]).sum(axis=1)

    def size(self, v: Variables) -> Tensor:
        """Of the scatter."""
        return self.unit * self.spread * v[self.size_name]

    def columns(self, v: Variables, shape: Tensor, *, free: bool = False) -> Columns:
        """The scatter as a column, given the mean's derivative by the quantity, (rows, 1)."""
        return Columns(self.raw, shape, (self.size(v) * np.ones(self.colour.size))[:, None], free)
