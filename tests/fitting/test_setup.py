"""Everything before the model: the checks, the search, and the first look at the noise."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import null_space

from observations import DURATION, NIGHT, OBSERVATIONS, T0, observe, three_nights
from specgp import GP, KronTerm, terms, transit
from specgp.fitting import _checks, _noise
from specgp.fitting._options import Options, Sampling
from specgp.fitting._prepare.data import arrange
from specgp.fitting._setup import prepare
from specgp.fitting._simulate import PERIOD, simulate
from specgp.io import LightCurves


@pytest.mark.parametrize("name", OBSERVATIONS)
def test_the_search_finds_the_transit(name):
    setup = prepare(OBSERVATIONS[name](), Options(period=PERIOD))
    assert setup.guess.t0 == pytest.approx(T0, abs=0.001)
    assert setup.guess.duration == pytest.approx(DURATION, rel=0.06)
    assert setup.guess.ror == pytest.approx(0.1, rel=0.06)
    assert setup.numbers["white_guess"] == pytest.approx(5e-4, rel=0.3)
    assert setup.structure.free_period == (name == "three nights")
    assert setup.structure.simultaneous == (name != "own times")


@pytest.mark.parametrize("seed", [1000, 1002, 1007, 1011])
def test_the_search_fits_both_edges_of_a_sharp_transit(seed):
    visit = dict(times=400, bands=4, ror=0.12, white=2e-4, slow=3, fast=0.5, red=0.7 * (seed % 2))
    curves, truth = simulate(seed, **visit)
    guess = prepare(curves, Options(period=PERIOD)).guess
    assert guess.t0 == pytest.approx(truth["t0"], abs=0.001)
    assert guess.duration == pytest.approx(truth["duration"], rel=0.04)


def test_t0_of_another_epoch_picks_the_dip_and_moves_to_the_data():
    time = T0 + np.linspace(-0.15, 0.45, 200)
    deeper = transit.trapezoid(time, ror=0.15, t0=T0 + 0.3, duration=0.1, ingress=0.02)
    curves = LightCurves.from_grid(time, observe(time) * deeper)
    assert prepare(curves, Options(period=PERIOD)).guess.t0 == pytest.approx(T0 + 0.3, abs=0.005)
    options = Options(period=PERIOD, t0=T0 - 500 * PERIOD, duration=DURATION)
    assert prepare(curves, options).guess.t0 == pytest.approx(T0, abs=0.005)


def test_a_second_band_reveals_a_transit_under_chromatic_noise():
    time = T0 + np.linspace(-0.3, 0.4, 300)
    kernel = KronTerm(terms.Matern32Term(sigma=0.02, rho=0.01), alpha=[1.0, 2.0])
    flux = observe(time) + GP(kernel, time).sample(rng=1)
    guess = prepare(LightCurves.from_grid(time, flux), Options(period=PERIOD)).guess
    assert guess.t0 == pytest.approx(T0, abs=0.005)


@pytest.mark.parametrize("rank", [0, 1, 2])
def test_the_modes_of_shared_white_noise_are_counted(rank):
    rng = np.random.default_rng(rank)
    own = rng.uniform(0.5, 2, 12)
    alpha = np.column_stack([np.full(12, 4.0), np.linspace(-2, 2, 12)])[:, :rank]
    noise = own * rng.standard_normal((600, 12)) + rng.standard_normal((600, rank)) @ alpha.T
    found = _noise.white_noise(noise)
    assert found.modes.shape == (12, rank)
    assert found.own == pytest.approx(own, rel=0.2)


@pytest.mark.parametrize("shared", [3, 30])
@pytest.mark.parametrize("pattern", ["a quarter", "one band's second half"])
def test_missing_cells_keep_shared_white_noise_out_of_a_bands_own(pattern, shared):
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((1000, 12)) + shared * rng.standard_normal((1000, 1))
    if pattern == "a quarter":
        noise[rng.random(noise.shape) < 0.25] = np.nan
    else:
        noise[500:, 4] = np.nan
    found = _noise.white_noise(noise)
    assert found.own == pytest.approx(1, abs=0.2)
    assert found.own * found.modes[:, 0] == pytest.approx(shared, rel=0.15)


@pytest.mark.parametrize(
    "camera", [[0] * 8 + [1], [0, 1, 2] * 3, range(9)], ids=["one alone", "in threes", "in turn"]
)
def test_many_bands_keep_their_red_noise_at_their_own_times(camera):
    rng, time = np.random.default_rng(0), NIGHT[:, None] + 1e-4 * np.array(camera)
    red = GP(terms.Matern32Term(sigma=7e-4, rho=0.02), NIGHT, yerr=1e-8)
    flux = observe(time.ravel(), 1).reshape(time.shape)
    flux += np.column_stack([red.sample(rng=rng) for _ in camera])
    curves = LightCurves(
        time=time.ravel(), band=np.tile(range(9), 120), flux=flux.ravel(), names=tuple("abcdefghi")
    )
    numbers = prepare(curves, Options(period=PERIOD)).numbers
    variance = numbers["red_basis"][:, 1:] ** 2 @ numbers["red_scale"][1:] ** 2
    assert np.log(variance.mean(axis=0) / 7e-4**2) / 2 == pytest.approx(0, abs=0.6)
    assert np.isfinite(numbers["red_scale"]).all()


def test_missing_cells_do_not_turn_shared_white_noise_red():
    rng = np.random.default_rng(1)
    flux = observe(bands=12) + 1.5e-3 * rng.standard_normal((120, 1))
    flux[rng.random(flux.shape) < 0.25] = np.nan
    setup = prepare(LightCurves.from_grid(NIGHT, flux), Options(period=PERIOD))
    assert (setup.structure.red, setup.structure.fast_modes) == ("none", 1)


@pytest.mark.parametrize("red", [0.0, 0.8])
def test_many_bands_get_red_noise_only_if_they_show_it(red):
    curves, _ = simulate(3, times=300, bands=20, ror=0.1, white=5e-4, slow=3, fast=1, red=red)
    setup = prepare(curves, Options(period=PERIOD))
    assert setup.structure.red == ("cosines" if red else "none")
    # The simulated slow noise falls from blue to red by a factor between e^0.6 and e^1.2.
    slow = setup.numbers["slow_guess"]
    assert 1.4 < slow[:3].mean() / slow[-3:].mean() < 3.5
    if red:
        basis, scale = setup.numbers["red_basis"][:, 1:], setup.numbers["red_scale"][1:]
        # A random walk that fits this smoother noise has more power at the lowest frequencies.
        assert 0.8 < np.sqrt(np.mean(basis**2 @ scale**2)) / (red * 5e-4) < 1.7


@pytest.mark.parametrize("scatter", [0.0, 0.3])
def test_shapes_are_pooled_as_far_as_they_are_smooth(scatter):
    rng, colour, noise = np.random.default_rng(0), np.linspace(-1, 1, 300), 0.15
    truth = 0.4 * colour + scatter * rng.standard_normal(300)
    measured = truth + noise * rng.standard_normal(300)
    shape, error = _noise.pool(colour, measured, np.full(300, noise**2))
    if scatter:
        assert error == pytest.approx((noise**-2 + scatter**-2) ** -0.5, rel=0.05)
        assert np.std((shape - truth) / error) == pytest.approx(1, abs=0.1)
    else:
        assert np.std(shape - truth) < error.mean() < noise / 3


def test_the_fast_noise_of_many_bands_gets_no_colour_by_chance():
    curves, _ = simulate(3, times=80, bands=24, ror=0.1, white=5e-4, slow=1.5, fast=0.7)
    numbers = prepare(curves, Options(period=PERIOD)).numbers
    pattern = numbers["white_guess"] * numbers["fast_guess"][:, 0] / np.linspace(1.2, 0.8, 24)
    assert pattern.std() / pattern.mean() < 0.1  # each band alone measures it to 20%


@pytest.mark.parametrize("rho", [0.01, 0.034])
def test_the_red_noise_of_many_bands_gives_the_true_error_of_a_depth(rho):
    rng, time = np.random.default_rng(0), np.linspace(-0.14, 0.14, 400)
    lag = np.sqrt(3) * abs(time[:, None] - time) / rho
    true = 7e-4**2 * (1 + lag) * np.exp(-lag) + 3e-4**2 * np.eye(400)
    shape = dict(period=PERIOD, t0=0, duration=0.12, b=0.3, u1=0.3, u2=0.2)
    dip = transit.limb_darkened(time, ror=0.1, **shape)
    flux = dip + np.linalg.cholesky(true) @ rng.standard_normal((400, 100))
    numbers = prepare(LightCurves.from_grid(time, flux), Options(period=PERIOD)).numbers
    red = numbers["red_basis"][:, 1:] * np.median(numbers["red_scale"][1:], axis=1)
    columns = np.column_stack([dip - 1, np.ones(400), time])
    weights = np.linalg.solve(red @ red.T + 3e-4**2 * np.eye(400), columns)
    claimed = np.linalg.inv(columns.T @ weights)
    estimator = weights @ claimed[0]
    assert np.sqrt(estimator @ true @ estimator / claimed[0, 0]) == pytest.approx(1, abs=0.15)


def test_the_red_noise_that_is_not_sampled_is_taken_out_of_the_data():
    rng = np.random.default_rng(0)
    kept, rest, fixed = np.split(rng.normal(size=(40, 15)), [3, 12], axis=1)
    removal = np.eye(40) - rest @ np.transpose(
        [_noise.held_red(column, fixed, kept, rest) for column in np.eye(40)]
    )
    modelled, free = np.eye(40) + kept @ kept.T, null_space(fixed.T)
    left = removal @ (modelled + rest @ rest.T) @ removal.T
    assert free.T @ left @ free == pytest.approx(free.T @ modelled @ free)
    assert removal @ fixed == pytest.approx(fixed)


def test_a_few_columns_of_red_noise_give_the_estimates_and_errors_of_all():
    rng = np.random.default_rng(0)
    basis, trends, shapes = np.split(rng.normal(size=(60, 25)), [20, 22], axis=1)
    kept, rest = _noise.split_red_basis(basis, 0.7, trends, shapes, 3)

    def estimator(red):
        columns = np.hstack([shapes, trends])
        weights = np.linalg.solve(np.eye(60) + 0.7**2 * red @ red.T, columns)
        covariance = np.linalg.inv(columns.T @ weights)
        return np.hstack([covariance[:3, :3], covariance[:3] @ weights.T])

    assert kept.shape == (60, 3)
    assert estimator(kept) == pytest.approx(estimator(basis))
    assert kept @ kept.T + rest @ rest.T == pytest.approx(basis @ basis.T)
    assert estimator(kept)[:, 3:] @ rest == pytest.approx(0, abs=1e-10)


def test_the_regression_under_red_noise_matches_dense_algebra():
    rng = np.random.default_rng(0)
    columns, root, ratios = rng.normal(size=(30, 6)), rng.uniform(0.2, 1, 4), np.array([0, 0.7])
    log_likelihood, mean, variance = _noise._regress((columns.T @ columns)[None], root, ratios)
    basis, x, y = columns[:, :4] * root, columns[:, 4], columns[:, 5]
    dense = []
    for i, ratio in enumerate(ratios):
        K = np.eye(30) + ratio**2 * basis @ basis.T + _noise._VAGUE**2 * np.outer(x, x)
        dense.append(-0.5 * ((y - x) @ np.linalg.solve(K, y - x) + np.linalg.slogdet(K)[1]))
        gain = _noise._VAGUE**2 * np.linalg.solve(K, x)
        assert mean[i, 0] == pytest.approx(1 + gain @ (y - x))
        assert variance[i, 0] == pytest.approx(_noise._VAGUE**2 * (1 - gain @ x))
    assert np.diff(log_likelihood[:, 0]) == pytest.approx(np.diff(dense))


@pytest.fixture
def shared_noise():
    time = np.linspace(0, 1, 40)
    kernel = KronTerm(terms.Matern32Term(sigma=5.0, rho=0.2), alpha=[1.0, 2.0, 1.5])
    kernel += KronTerm(terms.WhiteTerm(sigma=3.0), alpha=[1.0, 1.0, 1.0])
    gp = GP(kernel, time, yerr=1.0, mean=7.0)
    return gp, gp.sample(rng=0), kernel.to_dense(time) + np.eye(120)


def test_leave_one_out_residuals_match_dense_algebra(shared_noise):
    gp, flux, K = shared_noise
    inverse = np.linalg.inv(K)
    expected = inverse @ (flux.ravel() - 7) / np.sqrt(np.diag(inverse))
    assert _checks.leave_one_out(gp, flux, 7.0).ravel() == pytest.approx(expected, rel=1e-7)


def test_outliers_are_found_without_their_neighbours(shared_noise):
    gp, flux, _ = shared_noise
    flux[10, 1] += 300
    flux[11, 0] -= 12
    flux[30, 2] = np.nan
    found = _checks.outliers(gp, flux, 7.0)
    assert np.argwhere(found).tolist() == [[10, 1], [11, 0]]
    assert found[10, 1] > 100
    assert found[11, 0] < -5


@pytest.mark.parametrize("duration", [0.05, 0.06, 0.08])
def test_a_transit_of_a_few_points_is_no_spike(duration):
    time = T0 - 0.4 + 0.0204 * np.arange(420)
    shape = dict(period=2.0, t0=T0, ror=0.1, b=0.4, u1=0.4, u2=0.2, texp=0.0204)
    flux = transit.limb_darkened(time, duration=duration, **shape)
    flux += 2e-4 * np.random.default_rng(0).standard_normal(flux.shape)
    flux[[60, 170], 0] = [0.9, 1.1]
    setup = prepare(LightCurves.from_grid(time, flux), Options(period=2.0))
    assert np.flatnonzero(setup.data.spikes).tolist() == [60, 170]
    assert setup.guess.ror == pytest.approx(0.1, rel=0.12)


def test_visits_are_merged_only_if_most_points_are_in_short_ones():
    snapshots = T0 + np.add.outer(np.arange(5, 11), [0, 0.002, 0.004]).ravel()

    def sizes(time):
        data = arrange(LightCurves.from_grid(time, observe(time)), DURATION)
        return np.bincount(data.visit).tolist()

    assert sizes(np.r_[NIGHT, NIGHT + PERIOD, snapshots]) == [120] * 2 + [3] * 6
    assert sizes(snapshots) == [18]

    time = np.r_[NIGHT, T0 + np.arange(1, 41)]  # one band has a night, the other a survey
    flux = np.where((time > T0 + 0.5)[:, None] == [False, True], observe(time), np.nan)
    assert not arrange(LightCurves.from_grid(time, flux), DURATION).visit.any()


def test_each_visit_and_covariate_is_normalised():
    curves = three_nights()
    data = arrange(replace(curves, covariates={"airmass": 1 + curves.time % 1}), DURATION)
    assert np.bincount(data.visit).tolist() == [120] * 3
    assert np.median(data.flux.reshape(3, 120, 2), axis=1) == pytest.approx(1.0)
    assert data.covariates["airmass"].std(axis=0) == pytest.approx(1.0)
    assert data.regressors(0).shape == (360, 7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"period": -1}, "period must be positive"),
        ({"period": float("nan")}, "period must be positive and finite"),
        ({"duration": 2.4}, "both are in days"),
        ({"ecc": 1}, "ecc must be"),
        ({"noise": "pink"}, "noise must be one of"),
        ({"exposure": [60, 60, 60]}, "one for each of the 2 bands"),
        ({"priors": {"inc": (88, 1)}}, "no prior called 'inc'"),
        ({"priors": {"b": (0.3, 0)}}, "sd of the prior on b must be positive"),
        ({"priors": {"b": 0.3}}, "needs a mean and an sd"),
        ({"priors": {"u1[K]": (0.3, 0.1)}}, "names no band"),
        ({"priors": {"period": (3.0, 0.001)}}, "rules out"),
        ({"t0": T0 + 1}, "no transit in the data"),
        ({"t0": T0 - 2400000}, "on the file's time axis"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        prepare(LightCurves.from_grid(NIGHT, observe()), Options(**{"period": PERIOD, **options}))


@pytest.mark.parametrize("options", [{"draws": 3}, {"tune": 1.5}, {"seed": -1}, {"cores": 0}])
def test_bad_sampling_options_are_named(options):
    with pytest.raises(ValueError, match=f"{next(iter(options))} must be a whole number"):
        Sampling(**options)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"flux": observe() - 1.1}, "median flux that is not positive"),
        ({"flux": observe() - np.median(observe(), axis=0) + 1e-6}, "centred on 0"),
        ({"flux": np.ones((120, 2))}, "must be noisy"),
        ({"time": NIGHT[:6], "flux": observe()[:6]}, "a fit needs 10"),
        ({"time": (NIGHT - T0) * 86400}, "--time-unit"),
        ({"covariates": {"focus": np.full(120, 0.1)}}, "'focus' never changes"),
    ],
)
def test_bad_data_are_named(arguments, message):
    curves = LightCurves.from_grid(**{"time": NIGHT, "flux": observe(), **arguments})
    with pytest.raises(ValueError, match=message):
        prepare(curves, Options(period=PERIOD))
