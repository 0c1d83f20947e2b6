"""The noise of a search: the mode of the fit's own model, with no transit or with a known one."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pymc as pm
from numpy.typing import NDArray

from specgp import GP
from specgp.fitting._dips.result import KnownPlanet
from specgp.fitting._model import choose_parts, define_priors, noise_parts
from specgp.fitting._model.red import RedNoise
from specgp.fitting._model.shared import SlowNoise
from specgp.fitting._prepare.dip import Dip
from specgp.fitting._prepare.setup import Setup
from specgp.fitting._sampling.linearised import Linearised
from specgp.fitting._sampling.mode import climb, find_mode, measure_frame
from specgp.fitting._sampling.target import Target
from specgp.fitting._sampling.whitening import Frame

_LONG_VISIT = 2.0  # days, from which a star shows its rotation beside its granulation
_SETTLED = 60.0  # a gain in ln L over which the curvature holds


class Fitted(NamedTuple):
    """A mode, its log density, and its mean and GP, which is that of the residuals."""

    frame: Frame
    height: float
    mean: NDArray
    gp: GP
    white: GP  # the same with only the baselines and each band's white noise
    light: NDArray  # the known planet's share of the mean, as a factor


class NoiseModel:
    """Links the model once. ``flux`` holds the data that its GPs describe."""

    def __init__(self, setup: Setup, *, planet: bool) -> None:
        parts = choose_parts(setup) if planet else noise_parts(setup)
        # The fit's cosines reach only the slowest noise of a visit, and a dip may be far shorter.
        parts = [RedNoise(setup, exact=True) if isinstance(x, RedNoise) else x for x in parts]
        if setup.options.noise != "white" and setup.data.spans.max() > _LONG_VISIT:
            parts.append(SlowNoise(setup, "spots", _LONG_VISIT))
        self._setup = setup
        with pm.Model(model=None) as model:
            if any(isinstance(x, RedNoise) for x in parts):
                # At a mode, the centre of the fit's prior would be noise that is not there.
                pm.Normal("red_ratio_raw", np.log(0.01), 5.0, initval=np.log(0.3))
        define_priors(setup, parts, model)
        self._target = Target(setup, parts, model, custom=False)
        self.flux, self._start = setup.cells.pick(setup.data.flux), self._target.start
        if planet:
            density = Linearised(self._target)
            self._start = find_mode(density, keep_outliers=False).frame.centre[: self._start.size]
            self.flux = self.flux - density.remainder

    def planet(self, fitted: Fitted) -> KnownPlanet:
        """The known planet at this mode."""
        values = self._target.variables(fitted.frame.centre)
        dip, shape = Dip.of(self._setup.options, values), fitted.light - 1 + 0 * self.flux
        times = [
            float(dip.shape.t0 + n * dip.period + dip.shifts.get(n, 0.0))
            for n in dip.epochs(self._setup.data.time)
        ]
        snr = np.nansum(shape * fitted.gp.apply_inverse(shape)) ** 0.5
        return KnownPlanet(times, dip.period, dip.shape.duration, dip.shape.ror**2, float(snr))

    def learn(self, flux: NDArray, near: Fitted | None = None) -> Fitted:
        """The mode for these data, with NaN in the cells to leave out."""
        target, cells = self._target, self._setup.cells
        target.flux = np.where(cells.extra > 0, np.nan, flux)  # its errors must be a product
        if near is None:
            frame = measure_frame(target, self._start, np.full(self._start.size, 1e-2))
        else:
            frame = near.frame
        for _ in range(6):
            before, peak = target(frame.centre).value, climb(target, frame, least_gain=0.1)
            frame = frame._replace(centre=peak.x)
            if peak.height - before < _SETTLED:
                break
            frame = measure_frame(target, peak.x, frame.scale)
        if not np.isfinite(peak.height):
            raise ValueError("the noise model cannot describe these data: check them with inspect")
        recipe = target.recipe(frame.centre)[0]
        linear = recipe.linear(target.integrated)
        gp, white = (
            recipe.gp(self._setup, kernel, diag=recipe.whole_variance(self._setup), mean=0.0)
            for kernel in ([*recipe.noise(), *linear.values()], [linear["baseline_raw"]])
        )
        return Fitted(frame, peak.height, recipe.mean, gp, white, recipe.light)
