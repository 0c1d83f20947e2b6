"""The explicit model against dense algebra, and its priors. Nothing is compiled."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor
import pytest

import observations
from fit_reference import dense_likelihood, evaluator
from observations import NIGHT, SMALL
from specgp import transit
from specgp._ops.patterns import PLAIN
from specgp._ops.tape_linker import taping
from specgp.fitting import build_model, fit
from specgp.fitting._model.transforms import SoftWalls, Straight
from specgp.fitting._options import Options
from specgp.fitting._prepare.setup import prepare
from specgp.fitting._simulate import PERIOD, simulate
from specgp.io import LightCurves


def observe(bands=3, times=40, red=0.5):
    return simulate(1, times=times, bands=bands, ror=0.1, white=5e-4, slow=2, fast=2, red=red)


def evaluate(model, *extra, **values):
    """Every named variable, at a point near the initial one but for the given coordinates."""
    rng = np.random.default_rng(0)
    point = {
        name: np.asarray(values.get(name, start + 0.1 * rng.standard_normal(start.shape)))
        for name, start in model.initial_point().items()
    }
    return evaluator(model, *extra)(point)


@pytest.mark.parametrize("name", SMALL)
def test_the_likelihood_is_the_documented_model(name):
    curves, options = SMALL[name]()
    setup = prepare(curves, Options(period=PERIOD, **options))
    model = build_model(curves, period=PERIOD, **options)
    p, log_likelihood = evaluate(model, model.observedlogp)
    assert log_likelihood == pytest.approx(dense_likelihood(setup, p), rel=1e-6, abs=1e-3)
    assert p["ror"] == pytest.approx(p["ror_band"].mean())
    assert p["depth"] == pytest.approx(np.mean(p["ror_band"] ** 2))
    smallest = np.where(np.isnan(setup.data.flux), np.inf, setup.data.error).min(axis=0)
    added = p["white"] ** 2 - smallest**2
    assert p["jitter"] * abs(p["jitter"]) == pytest.approx(added, rel=1e-9, abs=0)


def test_a_users_factor_on_the_visits_may_be_one_number():
    time = np.r_[NIGHT, NIGHT + PERIOD]
    curves = LightCurves.from_grid(time, observations.observe(time))
    with pm.Model() as model:
        pm.Data("white_visit_factor", 1.0)
        build_model(curves, period=PERIOD, noise="white")
    default = build_model(curves, period=PERIOD, noise="white")
    (p, theirs) = evaluate(model, model.observedlogp, b_raw_walls__=9.0, ror_raw_straight__=5.0)
    point = p | {"b_raw_walls__": 9.0, "ror_raw_straight__": 5.0}
    even = evaluate(default, default.observedlogp, white_visit_factor_raw=np.zeros((2, 1)), **point)
    assert theirs == pytest.approx(even[1])

    with pm.Model(), pytest.raises(ValueError, match=r"shape \(visits, bands\)"):
        pm.Data("white_visit_factor", np.ones(2))
        build_model(curves, period=PERIOD)


@pytest.mark.parametrize(("ecc", "omega"), [(0, 90), (0.3, 20), (0.5, 250)])
def test_the_duration_is_from_first_to_last_contact(ecc, omega):
    curves, _ = observe(bands=1)
    (p,) = evaluate(build_model(curves, period=PERIOD, ecc=ecc, omega=omega))
    t = np.linspace(-0.1, 0.1, 20001)
    orbit = dict(period=PERIOD, t0=0, b=p["b"], aor=p["aor"], ecc=ecc, omega=np.radians(omega))
    flux = transit.limb_darkened(t, ror=p["ror"], u1=0, u2=0, **orbit)[:, 0]
    assert np.ptp(t[flux < 1]) == pytest.approx(p["duration"], rel=5e-3 if ecc else 3e-4)


def test_priors_have_the_means_and_widths_given():
    curves, truth = observe()
    priors = {
        "t0": (truth["t0"] - 100 * PERIOD, 0.002),
        "period": (PERIOD, 1e-5),
        "aor": (9.0, 0.5),
        "u1": (0.5, 0.03),
        "u1[450]": (0.7, 0.01),
        "u2[900]": (0.1, 0.02),
    }
    model = build_model(curves, period=PERIOD, priors=priors)
    (p,) = evaluate(model, t0_raw=1.0, period_raw=2.0, u1_raw=np.ones(3), u2_raw=-np.ones(3))
    assert p["period"] == pytest.approx(PERIOD + 2e-5, abs=1e-12)
    assert p["t0"] == pytest.approx(truth["t0"] + 0.002 + 100 * 2e-5, abs=1e-8)
    assert p["u1"] == pytest.approx([0.71, 0.53, 0.53])
    assert p["u2"][2] == pytest.approx(0.08)
    assert p["aor_prior"] == pytest.approx(-2 * (p["aor"] - 9) ** 2)


def test_the_prior_on_depth_differences_does_not_scale_with_the_depth():
    model = build_model(observe()[0], period=PERIOD)
    raw = np.array([-0.1, 0.0, 0.1])
    deep, shallow = (evaluate(model, ror_raw_straight__=x, depth_raw=raw)[0] for x in (7.0, 4.0))
    assert deep["depth"] / shallow["depth"] == pytest.approx(7 / 4, rel=0.01)
    assert np.ptp(deep["depth_band"]) == pytest.approx(np.ptp(shallow["depth_band"]), rel=0.1)


def test_only_the_default_prior_rules_out_a_bright_limb():
    curves = observe()[0]
    model = build_model(curves, period=PERIOD)
    dark, bright = (evaluate(model, u1_centre_raw=x)[0]["limb_prior"] for x in (0.2, -0.6))
    assert bright < -10 < -1e-3 < dark
    assert not build_model(curves, period=PERIOD, priors={"u1[450]": (-0.3, 0.1)}).potentials


def test_the_users_variables_take_the_place_of_the_models():
    curves, _ = observe()
    with pm.Model(coords={"band": curves.names}) as model:
        pm.Normal("b", 0.3, 0.01)
        pm.Deterministic("ror_band", pm.Normal("grey", 0.1, 0.01) * np.ones(3), dims="band")
        assert build_model(curves, period=PERIOD) is model
    assert not {"b_raw", "ror_raw", "depth_raw"} & set(model.named_vars)
    (p,) = evaluate(model, grey=0.09, b=0.25)
    assert p["depth"] == pytest.approx(0.09**2)
    assert p["b"] == 0.25

    with pm.Model(), pytest.raises(ValueError, match="'aor' is derived"):
        pm.Normal("aor", 9, 1)
        build_model(curves, period=PERIOD)


@pytest.mark.parametrize(
    ("bands", "name", "options", "message"),
    [
        (2, "red_tau", {"noise": "shared"}, "'red_tau' has no effect"),
        (1, "fast_alpha", {}, "'fast_alpha' has no effect"),
        (1, "slow_Q", {"noise": "white"}, "'slow_Q' has no effect"),
        (1, "u1", {"priors": {"u1": (0.5, 0.1)}}, "prior on u1 is not applied"),
    ],
)
def test_what_the_user_gives_in_vain_is_named(bands, name, options, message):
    with pm.Model(), pytest.warns(UserWarning, match=message):
        pm.HalfNormal(name)
        build_model(observe(bands)[0], period=PERIOD, **options)


@pytest.mark.filterwarnings("error::UserWarning")
def test_what_the_model_uses_brings_no_warning():
    with pm.Model() as model:
        pm.HalfNormal("red_tau")
        pm.Normal("period", PERIOD, 0.01)
        build_model(observe()[0], period=PERIOD, priors={"period": (PERIOD, 0.01)})
    assert "log_red_tau" not in model.named_vars


@pytest.mark.slow
def test_pymc_can_sample_the_model():
    curves, truth = observe(bands=2)
    with build_model(curves, period=PERIOD), taping(rewrite=False) as mode:  # to spare a minute
        quick = dict(progressbar=False, compute_convergence_checks=False)
        step = pm.NUTS(max_treedepth=5, early_max_treedepth=5, compile_kwargs={"mode": mode})
        trace = pm.sample(
            20, tune=100, chains=1, step=step, random_seed=0, compile_kwargs={"mode": mode}, **quick
        )
    assert np.unique(trace.posterior["t0"]).size > 10
    assert trace.posterior["ror_band"].shape == (1, 20, 2)
    assert float(trace.posterior["t0"].mean()) == pytest.approx(truth["t0"], abs=0.003)


def test_pymc_can_transform_the_model():
    fixed = pm.do(build_model(observe()[0], period=PERIOD), {"slow_Q": np.float64(0.7)})
    assert fixed["slow_Q"].eval(mode=PLAIN) == 0.7
    with pytest.raises(ValueError, match="'ror' is derived"):
        fit(observe()[0], period=PERIOD, model=pm.do(fixed, {"ror": np.float64(0.1)}))


def test_fit_refuses_the_model_of_other_data():
    model = build_model(observe()[0], period=PERIOD)
    with pytest.raises(ValueError, match="not that of these curves"):
        fit(observe(red=0.6)[0], period=PERIOD, model=model, progress=False)
    with pytest.raises(ValueError, match="not that of these options"):
        fit(observe()[0], period=PERIOD, exposure=60, model=model, progress=False)
    later = replace(observe()[0], time=observe()[0].time + 69 / 86400)
    with pytest.raises(ValueError, match="not that of these curves"):
        fit(later, period=PERIOD, model=model, progress=False)


@pytest.mark.parametrize(
    ("bands", "noise", "expected"),
    [
        (1, "full", {"slow_alpha"}),
        (2, "full", {"slow_alpha", "fast_alpha", "red_sigma"}),
        (2, "shared", {"slow_alpha", "fast_alpha"}),
        (2, "white", set()),
        (12, "full", {"slow_alpha", "fast_alpha", "red_sigma"}),
    ],
)
def test_each_noise_model_has_its_parts_and_a_finite_density(bands, noise, expected):
    model = build_model(observe(bands, times=80)[0], period=PERIOD, noise=noise)
    p, *densities = evaluate(model, *model.logp(sum=False))
    assert {"slow_alpha", "fast_alpha", "red_sigma"} & set(p) == expected
    assert all(np.isfinite(x).all() for x in densities)


@pytest.mark.parametrize("walls", [SoftWalls(), Straight(power=2), Straight(usual=0.1)])
def test_the_soft_transforms_keep_their_priors(walls):
    y = np.linspace(-8, 33, 50)
    outputs = [walls.backward(y), walls.backward(y + 1e-5), walls.log_jac_det(y)]
    x, nearby, log_slope = pytensor.function([], outputs, mode=PLAIN)()
    assert isinstance(walls, Straight) or ((x > 0) & (x < 1)).all()
    assert walls.forward(x).eval(mode=PLAIN) == pytest.approx(y, abs=1e-8)
    assert np.exp(log_slope) == pytest.approx((nearby - x) / 1e-5, rel=1e-4)
