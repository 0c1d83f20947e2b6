"""Whole fits of awkward observations, and of models that a user has changed."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pytensor.gradient import disconnected_grad
from scipy import stats

from observations import DURATION, NIGHT, OBSERVATIONS, T0, observe
from specgp import transit
from specgp._ops.patterns import PLAIN
from specgp._ops.tape_linker import TapeLinker
from specgp.fitting import _calibrate, build_model, fit
from specgp.fitting._fit import _optimise, solve
from specgp.fitting._model import make_model
from specgp.fitting._options import Options, Sampling
from specgp.fitting._setup import prepare
from specgp.fitting._simulate import PERIOD, simulate
from specgp.fitting._target import Target
from specgp.io import LightCurves

pytestmark = pytest.mark.slow


def short_fit(curves, **options):
    setup = prepare(curves, Options(period=PERIOD, **options))
    target = Target(make_model(setup))
    return solve(setup, target, Sampling(draws=50, tune=60, cores=1), extension=1).posterior


def assert_recovered(draws, truth, precision):
    assert abs(draws.mean() - truth) < 4 * draws.std() < 4 * precision


@pytest.mark.parametrize("name", ["own times", "three nights"])
def test_the_transit_is_recovered(name):
    posterior = short_fit(OBSERVATIONS[name]())
    assert_recovered(posterior["t0"], T0, 3e-4)
    assert_recovered(posterior["ror"], 0.1, 0.003)
    assert_recovered(posterior["duration"], DURATION, 0.002)
    if name == "three nights":
        assert_recovered(posterior["period"], PERIOD, 1e-4)


@pytest.mark.parametrize("stated", [0.0, 1 / 3])
def test_each_visit_has_its_own_white_noise(stated):
    time = np.r_[NIGHT, T0 + 1 + np.linspace(-0.14, 0.14, 360)]
    white = np.where(time < T0 + 0.5, 1e-3, 3e-4)[:, None]
    flux = observe(time, 1, white=white)
    curves = LightCurves.from_grid(time, flux, flux_err=stated * white if stated else None)
    priors = {"b": (0.4, 1e-3), "u1": (0.4, 1e-3), "u2": (0.2, 1e-3), "duration": (DURATION, 1e-5)}
    depth = short_fit(curves, noise="white", t0=T0, priors=priors)["depth"]
    design = np.column_stack([(observe(bands=1, white=0) - 1) / 0.1**2, np.ones(120), NIGHT - T0])
    exact = 1e-3 * np.linalg.inv(design.T @ design)[0, 0] ** 0.5
    assert depth.std() == pytest.approx(exact, rel=0.25)


def test_a_users_model_is_fitted_from_the_transit_and_not_from_its_priors():
    time = T0 + np.linspace(-0.09, 0.31, 150)
    curves = LightCurves.from_grid(time, observe(time, 1, seed=1))
    with pm.Model() as model:
        pm.Uniform("t0", time[0], time[-1])
        build_model(curves, period=PERIOD)
        pm.Deterministic("shallow", model["ror"] < 0.15)
    result = fit(curves, period=PERIOD, model=model, draws=20, tune=60, cores=1, progress=False)
    assert_recovered(result.trace["posterior"]["t0"], T0, 3e-4)
    assert result.summary.loc["shallow", "mean"] == 1
    assert result.outliers.empty


def test_each_depth_stands_under_its_own_bands_name():
    ror = {"z": 0.12, "g": 0.08, "r": 0.1}
    shape = dict(period=PERIOD, t0=T0, b=0.4, duration=DURATION, u1=0.4, u2=0.2)
    flux = transit.limb_darkened(NIGHT, ror=list(ror.values()), **shape)
    flux += 5e-4 * np.random.default_rng(0).standard_normal(flux.shape)
    curves = LightCurves.from_grid(NIGHT, flux, names=list(ror), wavelength=[900, 480, 620])
    result = fit(curves, period=PERIOD, noise="white", draws=20, tune=40, cores=1, progress=False)
    assert result.spectrum["ror"].to_dict() == pytest.approx(ror, abs=0.004)


def test_half_a_transit_is_fitted_with_priors_and_warned_of():
    late = NIGHT[NIGHT > T0 - 0.01]
    priors = {"duration": (DURATION, 0.002), "b": (0.4, 0.05)}
    curves = LightCurves.from_grid(late, observe(late))
    result = fit(curves, period=PERIOD, priors=priors, draws=20, tune=60, cores=1, progress=False)
    assert "miss the start" in result.warnings[0]
    assert_recovered(result.trace["posterior"]["t0"], T0, 0.002)
    assert_recovered(result.trace["posterior"]["ror"], 0.1, 0.005)


def test_the_slow_term_does_not_stand_in_for_the_fast():
    # Most of this slow noise looks like the transit, which leaves its term little else to do.
    curves, truth = simulate(1010, bands=12, **_calibrate.VISIT)
    posterior = short_fit(curves)
    assert posterior["slow_rho"].median() > 0.04
    assert posterior["fast_alpha"].mean() == pytest.approx(0.7 * 5e-4, rel=0.35)
    assert abs(posterior["depth"].mean() - truth["depth"]) < 2 * posterior["depth"].std()


def test_strong_red_noise_in_many_bands_does_not_move_the_transit():
    curves, truth = simulate(19, times=200, bands=100, ror=0.1, white=1.6e-4, slow=5, fast=1, red=6)
    setup = prepare(curves, Options(period=PERIOD))
    target = Target(make_model(setup))
    mode = _optimise(setup, target, False)[0]
    best = target.values(mode[None])
    assert best["depth"] == pytest.approx(truth["depth"], rel=0.06)
    assert best["b"] == pytest.approx(truth["b"], abs=0.07)
    assert target.model["seeking_mode"].get_value() == 0  # so that NUTS has the true density


@pytest.mark.parametrize("bands", [1, 7, 12])
def test_each_form_of_the_model_runs_on_the_tape(bands):
    rng, time = np.random.default_rng(0), np.r_[NIGHT, NIGHT + PERIOD]
    modes = 2e-3 * rng.standard_normal((240, 2)) @ rng.standard_normal((2, bands))
    curves = LightCurves.from_grid(
        time, observe(time, bands) + modes, covariates={"airmass": 1 + (time % PERIOD) ** 2}
    )
    model = build_model(curves, period=PERIOD, exposure=60, priors={"aor": (11, 1)})
    assert len(model.coords.get("mode", ())) == 2 * (bands > 1)
    target = Target(model)
    assert isinstance(target.function._pytensor_function.maker.linker, TapeLinker)
    plain = model.logp_dlogp_function(ravel_inputs=True, initial_point=target.point, mode=PLAIN)
    plain.set_extra_values({})
    x = target.start({})
    x += 0.1 * rng.standard_normal(x.size)
    for actual, expected in zip(target(x), plain([x]), strict=True):
        assert actual == pytest.approx(expected, rel=1e-6, abs=1e-6)


def test_a_model_of_unknown_shapes_is_compiled():
    with pm.Model() as model:
        x = pm.Flat("x", shape=2)
        pm.Potential("wall", -(x[x > 0] ** 2).sum())
    value, gradient = Target(model)(np.array([3.0, -1.0]))
    assert (value, *gradient) == (-9, -6, 0)


def test_a_failure_of_linear_algebra_is_an_impossible_point():
    with pm.Model() as model:
        x = pm.Normal("x")
        pm.Potential(
            "inverse",
            pt.linalg.inv(disconnected_grad(x)[None, None] + np.array([[0, 1], [1, 0]]))[0, 0],
        )
    target = Target(model)
    assert target(np.array([4.0]))[0] == pytest.approx(stats.norm.logpdf(4) - 4 / 9)
    assert target(np.array([-0.5]))[0] == -np.inf
