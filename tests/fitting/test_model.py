"""The model's density against dense algebra, and the ways to change it. Nothing is compiled."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor
import pytest
from scipy import stats

import observations
from observations import NIGHT
from specgp import transit
from specgp._ops.patterns import PLAIN
from specgp.fitting import _tables, build_model, fit
from specgp.fitting._model import make_model, predict
from specgp.fitting._options import Options
from specgp.fitting._setup import prepare
from specgp.fitting._simulate import PERIOD, simulate
from specgp.fitting._transforms import LinearDepth, SoftWalls
from specgp.io import LightCurves


def observe(bands=3, times=40, red=0.5):
    return simulate(1, times=times, bands=bands, ror=0.1, white=5e-4, slow=2, fast=2, red=red)


def evaluate(model, *extra, **values):
    """Every named variable, at a point whose coordinates are small and random unless given."""
    rng, point = np.random.default_rng(0), {}
    starts = pytensor.function(
        [], [pm.distributions.distribution.support_point(x) for x in model.free_RVs], mode=PLAIN
    )()
    for rv, start in zip(model.free_RVs, starts, strict=True):
        name = model.rvs_to_values[rv].name
        centre = {"b_raw_walls__": 10.0, "ror_raw_depth__": 5.0}.get(name, start)
        point[name] = np.asarray(values.get(name, centre + 0.1 * rng.standard_normal(start.shape)))
    named = [*model.free_RVs, *model.deterministics, *model.potentials]
    outputs = [*model.replace_rvs_by_values(named), *extra]
    function = pytensor.function(model.value_vars, outputs, mode=PLAIN, on_unused_input="ignore")
    results = function(**point)
    return dict(zip([x.name for x in named], results, strict=False)), *results[len(named) :]


def test_the_likelihood_is_the_documented_model():
    curves, _ = observe()
    keep = np.arange(curves.time.size) % 17 != 3
    airmass = 1 + 30 * (curves.time - curves.time.mean()) ** 2
    points = {name: getattr(curves, name)[keep] for name in ("time", "band", "flux", "flux_err")}
    curves = replace(curves, covariates={"airmass": airmass[keep]}, **points)
    model = build_model(curves, period=PERIOD, exposure=600)
    p, log_likelihood = evaluate(model, model.observedlogp)

    t, band, lag = curves.time, curves.band, abs(curves.time[:, None] - curves.time)
    flux, airmass, variance = curves.flux.copy(), airmass[keep], np.empty(t.size)
    for m in range(3):
        own = band == m
        level = np.median(flux[own])
        flux[own] /= level
        airmass[own] = stats.zscore(airmass[own])
        stated = (curves.flux_err[own] / level) ** 2
        shrink = min(1, model["white_guess"].get_value()[m] ** 2 / np.median(stated))
        variance[own] = p["white"][m] ** 2 + shrink * (stated - stated.min())
        assert p["jitter"][m] * abs(p["jitter"][m]) == pytest.approx(
            p["white"][m] ** 2 - stated.min(), rel=1e-9, abs=0
        )
    shape = {name: p[name] for name in ("t0", "b", "duration", "u1", "u2")}
    mean = transit.limb_darkened(
        t, period=PERIOD, ror=p["ror_band"], texp=600 / 86400, band=band, **shape
    )
    offset, slope, weight = p["baseline"][:, band]
    mean *= 1 + offset + slope * (2 * (t - t.min()) / np.ptp(t) - 1) + weight * airmass

    w0, Q = 2 * np.pi / p["slow_rho"], p["slow_Q"]
    c, d = w0 / (2 * Q), w0 * np.sqrt(1 - 1 / (4 * Q**2) + 0j)
    slow = (np.exp(-c * lag) * (np.cos(d * lag) + c / d * np.sin(d * lag))).real
    K = np.diag(variance) + slow * np.outer(p["slow_alpha"][band], p["slow_alpha"][band])
    K += (lag == 0) * (p["fast_alpha"][band] @ p["fast_alpha"][band].T)
    K += (band[:, None] == band) * p["red_sigma"][band] ** 2 * np.exp(-lag / p["red_tau"])
    assert log_likelihood == pytest.approx(
        stats.multivariate_normal(mean, K).logpdf(flux), abs=1e-4
    )
    assert p["ror"] == pytest.approx(p["ror_band"].mean())


def test_the_parts_of_a_many_band_fit_add_up_with_its_red_noise_undimmed():
    setup = prepare(observe(bands=40, times=160, red=2)[0], Options(period=PERIOD))
    (p,) = evaluate(make_model(setup))
    p = setup.numbers | p
    parts = _tables.light_curves(setup, p, np.zeros((160, 40)))
    red = p["red_basis"] @ (p["red_raw"] * p["red_scale"]) + p["red_held"]
    assert p["red_held"].std() > 1e-4
    line = 1 + p["baseline"][0] + p["baseline"][1] * np.linspace(-1, 1, 160)[:, None]
    mean = pytest.approx(parts.transit.values * line + red, abs=1e-9)
    assert predict(setup, p).mean == mean
    assert (parts.transit * parts.baseline).values == mean


def test_a_users_factor_on_the_visits_may_be_one_number():
    time = np.r_[NIGHT, NIGHT + PERIOD]
    curves = LightCurves.from_grid(time, observations.observe(time))
    with pm.Model() as model:
        pm.Data("white_visit_factor", 1.0)
        build_model(curves, period=PERIOD, noise="white")
    default = build_model(curves, period=PERIOD, noise="white")
    (p, theirs) = evaluate(model, model.observedlogp, b_raw_walls__=9.0, ror_raw_depth__=5.0)
    point = p | {"b_raw_walls__": 9.0, "ror_raw_depth__": 5.0}
    even = evaluate(default, default.observedlogp, white_visit_factor_raw=np.zeros((2, 2)), **point)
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
    even = {"depth_raw": raw, "u1_raw": 0 * raw, "u2_raw": 0 * raw}
    deep, shallow = (evaluate(model, ror_raw_depth__=x, **even)[0] for x in (7.0, 4.0))
    assert deep["depth"] / shallow["depth"] == pytest.approx(7 / 4, rel=0.01)
    assert np.ptp(deep["depth_band"]) == pytest.approx(np.ptp(shallow["depth_band"]), rel=0.1)


@pytest.mark.parametrize("b_raw", [3.0, 18.0])
def test_a_bands_limb_darkening_leaves_its_dip_as_deep(b_raw):
    model = build_model(observe()[0], period=PERIOD)
    raw = np.array([-1.0, 0.0, 1.0])
    (p,) = evaluate(model, b_raw_walls__=b_raw, depth_raw=0 * raw, u1_raw=raw, u2_raw=raw)
    shape = {name: p[name] for name in ("b", "duration", "u1", "u2")}

    def contrast(ror):
        t = np.linspace(-0.06, 0.06, 500)
        dips = 1 - transit.limb_darkened(t, period=PERIOD, t0=0, ror=ror, **shape)
        return np.ptp(dips[:, 1] @ dips)

    assert contrast(p["ror_band"]) < 0.25 * contrast(p["ror"])


def test_limb_darkening_may_slope_across_many_bands():
    model = build_model(observe(bands=40)[0], period=PERIOD)
    flat, sloped = (evaluate(model, u1_slope_raw=x)[0]["u1"] for x in (0.0, 1.0))
    assert sloped - flat == pytest.approx(0.2 * np.linspace(-1, 1, 40), rel=0.2)


def test_only_the_default_prior_rules_out_a_bright_limb():
    curves = observe()[0]
    model = build_model(curves, period=PERIOD)
    dark, bright = (evaluate(model, u1_centre_raw=x)[0]["limb_prior"] for x in (0.2, -0.6))
    assert bright < -10 < -1e-3 < dark
    assert not build_model(curves, period=PERIOD, priors={"u1[450]": (-0.3, 0.1)}).potentials


def test_the_baselines_prior_is_the_same_whatever_the_slow_noise():
    model = build_model(observe(bands=12)[0], period=PERIOD)
    raws = [model["baseline_raw"], model["baseline_shared_raw"]]
    for scale in (-3.0, 2.0):
        fixed = pm.do(model, {"slow_scale_raw": scale, "log_slow_rho": -2.0, "log_slow_Q": 0.0})
        draw = pytensor.function(
            [],
            fixed["baseline"],
            mode=PLAIN,
            updates=pm.pytensorf.collect_default_updates([fixed[x.name] for x in raws]),
        )
        changes = np.vstack([draw() - model["baseline_guess"].get_value() for _ in range(1500)])
        assert np.linalg.eigvalsh(np.cov(changes.T)) == pytest.approx(0.1**2, rel=0.2)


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
        (12, "red_tau", {}, "'red_tau' has no effect"),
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


def test_pymc_can_transform_the_model():
    fixed = pm.do(build_model(observe()[0], period=PERIOD), {"slow_Q": np.float64(0.7)})
    assert fixed["slow_Q"].eval(mode=PLAIN) == 0.7


def test_fit_refuses_the_model_of_other_data():
    model = build_model(observe()[0], period=PERIOD)
    with pytest.raises(ValueError, match="not that of these curves"):
        fit(observe(red=0.6)[0], period=PERIOD, model=model, progress=False)
    with pytest.raises(ValueError, match="'options_checksum' is not that of these curves and"):
        fit(observe()[0], period=PERIOD, exposure=60, model=model, progress=False)
    later = replace(observe()[0], time=observe()[0].time + 69 / 86400)
    with pytest.raises(ValueError, match="'time' is not that of"):
        fit(later, period=PERIOD, model=model, progress=False)


@pytest.mark.parametrize(
    ("bands", "noise", "expected"),
    [
        (1, "full", {"slow_alpha"}),
        (2, "full", {"slow_alpha", "fast_alpha", "red_sigma"}),
        (2, "shared", {"slow_alpha", "fast_alpha"}),
        (2, "white", set()),
        (12, "full", {"slow_alpha", "fast_alpha", "red_raw"}),
    ],
)
def test_each_noise_model_has_its_parts_and_a_finite_density(bands, noise, expected):
    model = build_model(observe(bands, times=80)[0], period=PERIOD, noise=noise)
    p, density = evaluate(model, model.logp())
    assert {"slow_alpha", "fast_alpha", "red_sigma", "red_raw"} & set(p) == expected
    assert np.isfinite(density)


@pytest.mark.parametrize("walls", [SoftWalls(), LinearDepth()])
def test_the_soft_transforms_keep_their_priors(walls):
    y = np.linspace(-8, 33, 50)
    outputs = [walls.backward(y), walls.backward(y + 1e-5), walls.log_jac_det(y)]
    x, nearby, log_slope = pytensor.function([], outputs, mode=PLAIN)()
    assert isinstance(walls, LinearDepth) or ((x > 0) & (x < 1)).all()
    assert walls.forward(x) == pytest.approx(y, abs=1e-8)
    assert np.exp(log_slope) == pytest.approx((nearby - x) / 1e-5, rel=1e-4)
