"""From a kernel, its times and its noise to the objects that do the algebra."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from specgp._algebra.backend import Value, known_shape, namespace
from specgp._algebra.cost import cubic_warning, suits_integration
from specgp._algebra.covariance import Covariance
from specgp._algebra.grid import Noise
from specgp._algebra.inputs import as_band, as_value, current, present_shape, shapes_agree
from specgp._algebra.parts import Part, select
from specgp._algebra.prediction import LinearPrediction, Prediction, system_at
from specgp._algebra.regression import Regression, Selection, pieces_of, regression_at
from specgp._algebra.solver import Solver
from specgp._algebra.system import Component, Sites, System, are_independent, merge
from specgp._core.routines import Flags, Mixing
from specgp.kron import Kernel
from specgp.terms import WhiteTerm

_NOTHING = WhiteTerm(sigma=1.0)._blocks  # with an α of zero, where a kernel has only linear terms


def count_bands(
    kernel: Kernel, scale: Value | None, fields: Mapping[str, Any], band: Any, t: Value
) -> tuple[Value, int | None]:
    """M as a number or a tensor, and as a number if it is known now.

    The kernel gives it. If each of its terms has one β for all, the rest of the GP does.
    """
    array, known = kernel._band_axis, kernel._bands
    if scale is not None and scale.ndim:
        if scale.ndim > 1 or not shapes_agree(shape := present_shape(scale), (known,)):
            count = "" if known is None else f", with M = {known},"
            raise ValueError(
                f"scale must be a scalar or (M,){count} but has shape {present_shape(scale)}. "
                "What changes with time goes in yerr."
            )
        array, known = scale if array is None else array, known or shape[0]
    if array is not None:
        return known_shape(array)[0] or array.shape[0], known
    if band is not None:
        index = as_band(band, t, None)
        if (numbers := current(index)) is index:
            return (int(numbers.max()) + 1,) * 2
        return index.max().astype("int64") + 1, None
    for name, given in fields.items():
        field = as_value(0.0 if given is None else given, name)
        shape = present_shape(field)
        if shape and shape[-1] != 1 and shape != present_shape(t):  # which may be over the times
            return known_shape(field)[-1] or field.shape[-1], shape[-1]
    raise ValueError(
        "Every term has one beta for all bands, and nothing else says how many there are. Give "
        "one beta, or scale, the shape (M,)."
    )


class Assembly:
    """The parts of one GP. ``noise`` is as the user gave it, before the scale."""

    def __init__(
        self, kernel: Kernel, sites: Sites, bands: Value, noise: Noise, scale: Value | None
    ) -> None:
        self.bands, self.noise, self._kernel, self._sites = bands, noise, kernel, sites
        self._scale = None if scale is None else scale * namespace(bands).ones(bands)
        self._all = [
            k._component.over(bands) if k._any_bands else k._component for k in kernel.terms
        ]
        self._pieces = pieces_of(self._all, sites.t)
        self._integrated = bool(self._pieces) or (
            sites.band is None and suits_integration(self._all, noise, sites.t)
        )
        self._components = self._stationary(self._all)
        system = System.build(self._components, *sites)
        if self._integrated:
            unit = namespace(bands).ones(bands) if scale is None else self._scale
            regression = Regression.build(self._pieces, sites.t.shape[0], unit)
            own = [c for c in self._components if c.kind == Mixing.DIAGONAL]
            flags = Flags.UNIFORM if all(c.uniform for c in own) else 0
            self.covariance = Covariance(system, noise, regression, flags)
        else:
            self.covariance = Covariance(self._scaled(system), self._scaled_noise(system))

    def solver(self, missing: Value = np.False_) -> Solver:
        """For the cells that have an error and are not ``missing``."""
        system = self.covariance.system
        variance = self._scaled_noise(system).total()
        xp = namespace(variance, missing, *system.shape)
        if self.noise.unknown().any():
            variance = xp.where(xp.isnan(self.noise.variance), np.inf, variance)
        variance = (xp.where(missing, np.inf, variance) + xp.zeros(system.shape)).ravel()
        return Solver(self.covariance, self._sites, variance, self._base, linear=bool(self._pieces))

    def prediction(
        self, solver: Solver, sites: Sites, cells: Value, kernel: Any
    ) -> Prediction | LinearPrediction:
        """Of a part of the kernel, or of all, at sites that hold this many cells."""
        part = Part([frozenset()] * len(self._all), list(range(len(self._pieces))))
        components = self._components
        if kernel is not None:
            part = select(self._kernel, kernel)
            pairs = zip(self._all, part.omitted, strict=True)
            components = self._stationary([c._replace(omitted=x) for c, x in pairs], merged=False)
        joint = self._scaled(system_at(components, self._sites, sites))
        base = Prediction(joint, solver.variance, cells, solver.solve)
        if not self._pieces:
            return base
        old = self.covariance.regression
        assert old is not None
        own_times = sites is self._sites
        new = regression_at(self._pieces, part.linear, sites, old.scale, own_times=own_times)
        return LinearPrediction(base, solver, (old, self._sites.band), (new, sites.band))

    def selection(self, kernel: Any) -> Selection:
        """The linear terms that a user names."""
        part = select(self._kernel, kernel)
        if not part.linear or self.covariance.regression is None:
            raise ValueError(
                f"Only a LinearTerm has weights, and {kernel!r} holds none. For its part of the "
                "data, use predict(y, kernel=...)."
            )
        return Selection(self._pieces, part.linear, self.covariance.regression)

    def cubic_warning(self, y: Value) -> str | None:
        """What to tell the user if the likelihood of these data is cubic in N or M."""
        return cubic_warning(self._all, self.noise, y, on_grid=self._sites.band is None)

    def _stationary(self, components: list[Component], merged: bool = True) -> list[Component]:
        kept = [c for c in components if c.blocks]
        if not kept:
            zeros = namespace(self.bands).zeros((self.bands, 1))
            return [Component(Mixing.ALPHA, zeros, _NOTHING)]
        return list(merge(kept)) if merged and not self._integrated else kept

    def _base(self) -> System:
        """The system without the linear terms, and with the scale."""
        if self._sites.band is None and are_independent(self._components):
            # End to end, the cost is linear in M.
            return self._scaled(system_at(self._components, self._sites))
        return self._scaled(self.covariance.system) if self._integrated else self.covariance.system

    def _scaled(self, system: System) -> System:
        return system if self._scale is None else system.scaled(self._scale)

    def _scaled_noise(self, system: System) -> Noise:
        return (
            self.noise if self._scale is None else self.noise.scaled(system.of_cells(self._scale))
        )
