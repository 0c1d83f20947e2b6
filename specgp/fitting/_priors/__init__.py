"""The model's variables and their priors. Any that the user has defined is used as it is."""

from __future__ import annotations

import pymc as pm

from specgp.fitting._priors._noise import (
    define_baseline,
    define_correlated_noise,
    define_white_noise,
)
from specgp.fitting._priors._orbit import define_ephemeris, define_impact, define_orbit
from specgp.fitting._priors._spectrum import define_spectrum, mean_radius_ratio
from specgp.fitting._priors._variables import is_internal, log_normal
from specgp.fitting._setup import Setup

__all__ = ["define_priors", "is_internal"]


def define_priors(model: pm.Model, setup: Setup) -> None:
    """Define every variable, in the current model, which holds the numbers of ``setup``."""
    period = define_ephemeris(model, setup)
    log_normal(model, "duration", model["duration_guess"], 0.5)
    ror = mean_radius_ratio(model)
    define_impact(model, ror)
    define_spectrum(model, setup, ror)
    define_orbit(model, setup.options, period)
    define_white_noise(model, setup)
    define_correlated_noise(model, setup)
    define_baseline(model, setup)
