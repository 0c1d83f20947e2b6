"""Everything before the model: the checks, the search, and the first look at the noise."""

from dataclasses import replace

import numpy as np
import pytest

from observations import DURATION, NIGHT, OBSERVATIONS, T0, observe, three_nights
from specgp import GP, KronTerm, terms, transit
from specgp.fitting._options import Options, Sampling
from specgp.fitting._prepare.data import arrange
from specgp.fitting._prepare.noise import guess_noise
from specgp.fitting._prepare.setup import prepare
from specgp.fitting._simulate import PERIOD, simulate
from specgp.io import LightCurves


@pytest.mark.parametrize("name", OBSERVATIONS)
def test_the_search_finds_the_transit(name):
    setup = prepare(OBSERVATIONS[name](), Options(period=PERIOD))
    assert setup.guess.t0 == pytest.approx(T0, abs=0.001)
    assert setup.guess.duration == pytest.approx(DURATION, rel=0.06)
    assert setup.guess.ror == pytest.approx(0.1, rel=0.06)
    assert setup.noise.own == pytest.approx(5e-4, rel=0.3)
    assert (setup.orbits > 0) == (name == "three nights")
    assert setup.data.simultaneous == (name != "own times")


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


def look_at(noise):
    curves = LightCurves.from_grid(np.linspace(0, 0.2, len(noise)), 1 + 1e-4 * noise)
    return guess_noise(arrange(curves, DURATION), noise)


@pytest.mark.parametrize("rank", [0, 1, 2])
def test_the_modes_of_shared_white_noise_are_counted(rank):
    rng = np.random.default_rng(rank)
    own = rng.uniform(0.5, 2, 12)
    alpha = np.column_stack([np.full(12, 4.0), np.linspace(-2, 2, 12)])[:, :rank]
    noise = own * rng.standard_normal((600, 12)) + rng.standard_normal((600, rank)) @ alpha.T
    found = look_at(noise)
    assert found.modes.shape == (12, rank)
    assert found.own == pytest.approx(own, rel=0.3)  # it centres a prior of sd 0.5


@pytest.mark.parametrize("shared", [3, 30])
@pytest.mark.parametrize("pattern", ["a quarter", "one band's second half"])
def test_missing_cells_keep_shared_white_noise_out_of_a_bands_own(pattern, shared):
    rng = np.random.default_rng(0)
    noise = rng.standard_normal((1000, 12)) + shared * rng.standard_normal((1000, 1))
    if pattern == "a quarter":
        noise[rng.random(noise.shape) < 0.25] = np.nan
    else:
        noise[500:, 4] = np.nan
    found = look_at(noise)
    assert found.own == pytest.approx(1, abs=0.3)
    assert found.modes[:, 0] == pytest.approx(shared, rel=0.15)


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
