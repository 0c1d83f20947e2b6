"""Models that a user has changed: `fit` must sample exactly those."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pytensor.gradient import disconnected_grad

from fit_reference import assert_marginalises, assert_recovered, density_of, short_fit
from observations import DURATION, NIGHT, T0, observe
from specgp.fitting import build_model
from specgp.fitting._sampling.mode import find_mode
from specgp.fitting._simulate import PERIOD
from specgp.io import LightCurves

pytestmark = pytest.mark.slow

ONE_NIGHT = LightCurves.from_grid(NIGHT[::3], observe(NIGHT[::3]))
TIME = np.r_[NIGHT[::4], NIGHT[::4] + PERIOD]
TWO_NIGHTS = LightCurves.from_grid(TIME, observe(TIME))
#: Each variable that a user may define: a value that suits the data, and its shape.
VARIABLES = {
    "t0": (T0, ()),
    "period": (PERIOD, ()),
    "duration": (DURATION, ()),
    "b": (0.4, ()),
    "ror_band": (0.1, (2,)),
    "u1": (0.4, (2,)),
    "u2": (0.2, (2,)),
    "baseline": (1e-4, (4, 2)),
    "slow_alpha": (1e-4, (2,)),
    "slow_rho": (0.1, ()),
    "slow_Q": (0.7, ()),
    "fast_alpha": (1e-4, (2, 1)),
    "red_sigma": (1e-4, (2,)),
    "red_tau": (0.02, ()),
    "red_Q": (0.3, ()),
    "white": (5e-4, (2,)),
    "white_visit_factor": (1.1, (2, 2)),
}


def assert_honoured(curves, model, **options):
    density = density_of(curves, model, **options)
    assert_marginalises(density, find_mode(density, keep_outliers=True).frame.centre)


@pytest.mark.parametrize("scalar", [False, True], ids=["arrays", "scalars"])
def test_every_variable_may_be_the_users(scalar):
    with pm.Model() as model:
        for name, (value, shape) in VARIABLES.items():
            sd = 1e-3 if name in ("t0", "period") else 0.05 * value
            pm.Normal(name, value, sd, shape=() if scalar else shape)
        build_model(TWO_NIGHTS, period=PERIOD)
    assert {x.name for x in model.free_RVs} == set(VARIABLES)
    assert_honoured(TWO_NIGHTS, model)


@pytest.mark.parametrize(
    ("how", "free"),
    [("pm.do", ("b", "white")), ("pm.Data", ("duration", "ror_band", "baseline"))],
)
def test_every_variable_may_be_fixed(how, free):
    fixed = {k: np.full(shape, x) for k, (x, shape) in VARIABLES.items() if k not in free}
    if "baseline" in fixed:  # each visit is divided by its median, which its offset must undo
        fixed["baseline"][::2] = 1 / np.median(observe(TIME).reshape(2, -1, 2), axis=1) - 1
    with pm.Model() as model:
        for name in fixed if how == "pm.Data" else ():
            pm.Data(name, fixed[name])
        build_model(TWO_NIGHTS, period=PERIOD)
    if how == "pm.do":
        model = pm.do(model, fixed)
    result = short_fit(TWO_NIGHTS, model=model, draws=20, tune=40)
    assert_recovered(result.trace["posterior"][free[0]], VARIABLES[free[0]][0], 0.05)
    assert result.spectrum["ror"].to_numpy() == pytest.approx(0.1, abs=0.002)
    assert not any("no clear transit" in warning for warning in result.warnings)
    assert result.spectrum["depth"].to_numpy() == pytest.approx(0.01, abs=4e-4)
    if "ror_band" in fixed:  # and so is the duration, which leaves aor to b alone
        draws = result.trace["posterior"]
        chord = np.sqrt(1.1**2 - draws["b"] ** 2)
        aor = np.hypot(chord / np.sin(np.pi * DURATION / PERIOD), draws["b"])
        assert draws["aor"].values == pytest.approx(aor.values)
    assert result.trace["light_curves"]["whitened"].std() == pytest.approx(0.85, abs=0.15)


@pytest.mark.parametrize(
    ("name", "row", "mean", "sd"),
    [
        ("u1", "u1[0]", 0.5, 1e-3),
        ("baseline", "baseline[offset_1, 0]", 1e-3, 1e-6),
        ("depth_band", "depth_band[0]", 0.0102, 1e-6),
        ("ror", "ror", 0.101, 5e-5),
    ],
)
def test_a_potential_on_what_is_otherwise_integrated_out_holds(name, row, mean, sd):
    with build_model(ONE_NIGHT, period=PERIOD, noise="white") as model:
        pm.Potential("mine", pm.logp(pm.Normal.dist(mean, sd), model[name].ravel()[0]))
    found = short_fit(ONE_NIGHT, noise="white", model=model, draws=50).summary.loc[row]
    assert found["mean"] == pytest.approx(mean, abs=0.6 * sd)
    assert found["sd"] == pytest.approx(sd, rel=0.35)


def test_a_variable_that_is_tied_to_another_is_sampled():
    model = build_model(ONE_NIGHT, period=PERIOD)
    tied = pm.do(model, {"u2": 0.6 - model["u1"]})
    assert density_of(ONE_NIGHT, model).target.integrated >= {"u1_raw", "depth_raw"}
    assert density_of(ONE_NIGHT, tied).target.integrated & {"u1_raw", "depth_raw"} == {"depth_raw"}
    assert_honoured(ONE_NIGHT, tied)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("depth", {}, "'depth' is derived"),
        ("spot1_amplitude", {"spot": T0}, "'spot1_amplitude' is derived"),
        ("t0", {"transit_times": True}, "'t0' is derived.*define 'transit_time'"),
        ("eclipse_time", {"eclipse": True}, "'eclipse_time' is derived"),
        ("slow_scatter", {}, "'slow_scatter' must be positive"),
    ],
)
def test_a_change_that_cannot_be_honoured_is_refused(name, options, message):
    model = build_model(ONE_NIGHT, period=PERIOD, **options)
    changes = [np.zeros(model[name].type.shape)]
    changes += [changes[0] * model["b"]] * (name != "slow_scatter")
    for change in changes:
        with pytest.raises(ValueError, match=message):
            short_fit(ONE_NIGHT, model=pm.do(model, {name: change}), **options)


def test_transit_times_may_be_fixed():
    options = dict(transit_times=True, noise="white")
    model = build_model(TWO_NIGHTS, period=PERIOD, **options)
    model = pm.do(model, {"transit_time": T0 + PERIOD * np.arange(2)})
    result = short_fit(TWO_NIGHTS, model=model, **options)
    assert result.summary.loc["period", "mean"] == pytest.approx(PERIOD)
    assert not result.tables


def test_a_variable_of_an_event_that_was_not_asked_for_is_warned_of():
    with pm.Model(), pytest.warns(UserWarning, match="'spot1_time' has no effect"):
        pm.Normal("spot1_time", T0, 0.01)
        build_model(ONE_NIGHT, period=PERIOD)


def test_a_users_model_is_fitted_from_the_transit_and_not_from_its_priors():
    time = T0 + np.linspace(-0.09, 0.31, 150)
    curves = LightCurves.from_grid(time, observe(time, 1, seed=1))
    with pm.Model() as model:
        pm.Uniform("t0", time[0], time[-1])
        build_model(curves, period=PERIOD)
        pm.Deterministic("shallow", model["ror"] < 0.15)
    result = short_fit(curves, model=model)
    assert_recovered(result.trace["posterior"]["t0"], T0, 3e-4)
    assert result.summary.loc["shallow", "mean"] == 1
    assert result.outliers.empty


def test_what_the_tape_cannot_run_is_reported_all_the_same():
    with build_model(ONE_NIGHT, period=PERIOD, noise="white") as model:
        a = pm.Normal("a", shape=3)
        pm.Deterministic("positive", a[a > 0].sum())
        pm.Deterministic("radius", model["ror"] * pm.Normal.dist(1.0, 0.1))
        pm.Deterministic("colour", model["depth_band"][1] - model["depth_band"][0])
    draws = short_fit(ONE_NIGHT, noise="white", model=model).trace["posterior"]
    assert draws["positive"].values == pytest.approx(draws["a"].values.clip(0).sum(axis=-1))
    assert float(draws["radius"].std()) == pytest.approx(0.01, rel=0.25)
    assert draws["colour"].values == pytest.approx(np.diff(draws["depth_band"])[..., 0])


def test_two_modes_that_compete_are_warned_of():
    curves = LightCurves.from_grid(NIGHT[::3], observe(NIGHT[::3], white=1.5e-3))
    with build_model(curves, period=PERIOD, noise="white") as model:
        wells = -0.5 * ((model["b"] - np.array([0.2, 0.6])) / 0.01) ** 2
        pm.Potential("wells", pt.logsumexp(wells))
    result = short_fit(curves, noise="white", model=model)
    (warning,) = (x for x in result.warnings if "Two transits compete" in x)
    other = 0.2 if result.summary.loc["b", "mean"] > 0.4 else 0.6
    assert float(warning.split("b = ")[1].split(",")[0]) == pytest.approx(other, abs=0.02)


def test_a_failure_of_linear_algebra_is_an_impossible_point():
    with build_model(ONE_NIGHT, period=PERIOD, noise="white") as model:
        matrix = disconnected_grad(pm.Normal("x")) + np.array([[0, 1], [1, 0]])
        pm.Potential("inverse", pt.linalg.inv(matrix)[0, 0])
    target = density_of(ONE_NIGHT, model, noise="white").target
    x = target.start
    assert np.isfinite(target(x).value)
    x[target.where(["x"])] = -0.5
    assert target(x).value == -np.inf


def test_a_discrete_variable_is_refused():
    with build_model(ONE_NIGHT, period=PERIOD, noise="white") as model:
        pm.Bernoulli("coin", 0.5)
    with pytest.raises(ValueError, match=r"discrete .* coin"):
        short_fit(ONE_NIGHT, noise="white", model=model)
