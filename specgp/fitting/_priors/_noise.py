"""The priors on the noise, and on the baselines that trade against it."""

from __future__ import annotations

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from specgp.fitting._noise import RED_SPREAD, SHAPE_SCATTER, SHAPE_SLOPE
from specgp.fitting._priors._variables import log_normal, normal
from specgp.fitting._setup import Setup

_BASELINE_SD = 0.1


def define_white_noise(model: pm.Model, setup: Setup) -> None:
    unit = model["white_guess"]
    added = log_normal(model, "white", unit, 0.5, "band") ** 2 - model["smallest_variance"]
    pm.Deterministic("jitter", pt.sign(added) * pt.sqrt(abs(added)), dims="band")

    data, dims = setup.data, ("visit_number", "band")
    if "white_visit_factor" in model.named_vars:
        if model["white_visit_factor"].ndim not in (0, 2):
            raise ValueError("'white_visit_factor' must be a scalar, or have shape (visits, bands)")
    elif data.visit[-1]:
        model.add_coord("visit_number", range(1, data.visit[-1] + 2))
        seen = ~np.isnan(data.flux)
        share = data.trends[:, ::2].T @ seen / seen.sum(axis=0)  # of each band's points
        log = normal(model, "white_visit_factor_raw", 0, 0.5, dims)
        pm.Deterministic("white_visit_factor", pt.exp(log - (share * log).sum(axis=0)), dims=dims)


def define_correlated_noise(model: pm.Model, setup: Setup) -> None:
    structure, duration, defined = setup.structure, model["duration_guess"], set(model.named_vars)
    if structure.slow:
        log_normal(model, "slow_rho", duration, 0.8)
        log_normal(model, "slow_Q", 0.5, 0.5)
    if structure.slow and "slow_alpha" not in defined:
        alpha = model["slow_guess"] * pt.exp(normal(model, "slow_scale_raw", 0, 1.5))
        if structure.slow_shape:  # a shape whose mean is 1 leaves no freedom of sign
            shape = normal(model, "slow_shape_raw", 0, SHAPE_SCATTER, "band")
            shape += normal(model, "slow_slope_raw", 0, SHAPE_SLOPE) * setup.data.colour
            alpha = alpha * (1 + shape - shape.mean())
        pm.Deterministic("slow_alpha", alpha, dims="band")

    if structure.fast_modes and "fast_alpha" not in defined:
        _fast_noise(model, setup)

    if structure.red == "gp":
        log_normal(model, "red_tau", duration / 3, 1)
        if "red_sigma" not in defined:
            ratio = pt.exp(normal(model, "red_ratio_raw", np.log(0.3), 1.5))
            log_normal(model, "red_sigma", ratio * model["white_guess"], RED_SPREAD, "band")
    elif "red_basis" in setup.numbers:
        model.add_coord("basis", range(setup.numbers["red_basis"].shape[1]))
        normal(model, "red_raw", 0, 1, ("basis", "band"))


def _fast_noise(model: pm.Model, setup: Setup) -> None:
    count = setup.structure.fast_modes
    model.add_coord("mode", range(1, count + 1))
    modes = model["fast_guess"]
    lengths = pt.sqrt((modes**2).sum(axis=0))
    axes = modes / lengths
    if count > 1:  # each mode takes in some of the later ones only, so that none can rotate
        pairs = np.eye(count**2)[np.tri(count, k=-1, dtype=bool).ravel()]
        mix = pm.Normal("fast_mix_raw", 0, 1, shape=len(pairs))
        modes = modes + lengths * pt.dot(axes, pt.dot(mix, pairs).reshape((count, count)))
    if setup.structure.fast_shapes:  # a move at right angles leaves no freedom of sign
        move = model["fast_error"] * normal(model, "fast_shape_raw", 0, 1, ("band", "mode"))
        modes = modes + move - pt.dot(axes, pt.dot(axes.T, move))
    scale = pt.exp(normal(model, "fast_scale_raw", 0, 1, "mode"))
    alpha = model["white_guess"][:, None] * modes * scale
    pm.Deterministic("fast_alpha", alpha, dims=("band", "mode"))


def define_baseline(model: pm.Model, setup: Setup) -> None:
    if "baseline" in model.named_vars:
        return
    data, unit, dims = setup.data, model["white_guess"], ("regressor", "band")
    change = unit * normal(model, "baseline_raw", 0, _BASELINE_SD / unit, dims)
    if "slow_scale_raw" in model.named_vars and not setup.structure.slow_shape:
        # A trend with the slow noise's pattern over the bands is as uncertain as that noise is
        # strong and slow. Sampling it in those units leaves the prior as it is, and NUTS no funnel.
        guess, count = model["slow_guess"], data.trends.shape[1]
        samples = 1 + np.pi * np.median(data.spans) * model["slow_Q"] / model["slow_rho"]
        width = pt.sqrt((model["slow_alpha"] ** 2).sum() / samples + 0.02 * (guess**2).sum())
        shared = width * pm.Normal("baseline_shared_raw", 0, _BASELINE_SD / width, shape=count)
        axis = guess / pt.sqrt((guess**2).sum())
        swap = shared - pt.dot(change[:count], axis)
        change = pt.inc_subtensor(change[:count], swap[:, None] * axis)
    pm.Deterministic("baseline", model["baseline_guess"] + change, dims=dims)
