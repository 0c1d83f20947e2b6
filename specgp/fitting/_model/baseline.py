"""Each band's polynomial in each visit, and its weights on the covariates."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from specgp.fitting._model.parts import Columns, Part, Share, Variables, follows, normal
from specgp.fitting._prepare.setup import Setup

WIDTH = 0.1


class Baseline(Part):
    """It defines ``baseline``, (regressors, bands).

    On a grid, a covariate that differs between the bands is no column, and its weights are sampled.
    """

    def __init__(self, setup: Setup) -> None:
        data, self._cells = setup.data, setup.cells
        visits = range(1, data.visit[-1] + 2)
        degrees = range(setup.options.baseline + 1)
        powers = [("offset", "slope")[d] if d < 2 else f"degree{d}" for d in degrees]
        self._names = [*(f"{x}_{v}" for v in visits for x in powers), *data.covariates]
        seen = ~np.isnan(data.flux)
        columns, self._apart = list(data.trends[setup.cells.rows].T), {}
        for i, values in enumerate(data.covariates.values(), start=len(columns)):
            if setup.cells.band is not None:
                columns.append(setup.cells.pick(values))
            elif (values == values[:, :1]).all():
                columns.append(values[:, 0])
            else:
                self._apart[i] = values
        self._basis = np.column_stack(columns)
        self._common = [i for i in range(len(self._names)) if i not in self._apart]
        # A band has no baseline in a visit that it misses.
        present = np.ones((seen.shape[1], len(columns)))
        present[:, : data.trends.shape[1]] = seen.T @ abs(data.trends) > 0
        self._widths = WIDTH * present

    def define(self, model: pm.Model) -> None:
        model.add_coord("regressor", self._names)
        if "baseline" in model.named_vars:
            return
        weights = (self._widths * pm.Normal("baseline_raw", shape=self._widths.shape)).T
        if self._apart:
            model.add_coord("covariate", [self._names[i] for i in self._apart])
            apart = WIDTH * normal(model, "covariate_raw", 0, 1, ("covariate", "band"))
            weights = pt.concatenate([weights, apart])[np.argsort([*self._common, *self._apart])]
        pm.Deterministic("baseline", weights, dims=("regressor", "band"))

    def share(self, v: Variables, integrated: Collection[str]) -> Share:
        weights = v["baseline"] * np.ones((len(self._names), len(self._widths)))
        trends = [weights[i] * values for i, values in self._apart.items()]
        if "baseline_raw" not in integrated:
            trends.append(self._cells.combine(self._basis, weights[self._common].T))
        columns = Columns("baseline_raw", self._basis, self._widths)
        return Share(
            trend=sum(trends[1:], trends[0]) if trends else None,
            columns=(columns,) * follows(v, "baseline", "baseline_raw"),
        )
