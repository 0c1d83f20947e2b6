"""Whole fits of awkward observations."""

import numpy as np
import pytest

from fit_reference import assert_recovered, density_of, short_fit
from observations import DURATION, NIGHT, OBSERVATIONS, T0, observe
from specgp import transit
from specgp.fitting import _calibrate
from specgp.fitting._sampling import workers
from specgp.fitting._sampling.mode import find_mode
from specgp.fitting._simulate import PERIOD, simulate
from specgp.io import LightCurves

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", ["own times", "three nights"])
def test_the_transit_is_recovered(name):
    posterior = short_fit(OBSERVATIONS[name]()).trace["posterior"]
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
    depth = short_fit(curves, noise="white", t0=T0, priors=priors, draws=60).trace["posterior"][
        "depth"
    ]
    design = np.column_stack([(observe(bands=1, white=0) - 1) / 0.1**2, np.ones(120), NIGHT - T0])
    exact = 1e-3 * np.linalg.inv(design.T @ design)[0, 0] ** 0.5
    assert depth.std() == pytest.approx(exact, rel=0.25)


def test_each_depth_stands_under_its_own_bands_name():
    ror = {"z": 0.12, "g": 0.08, "r": 0.1}
    shape = dict(period=PERIOD, t0=T0, b=0.4, duration=DURATION, u1=0.4, u2=0.2)
    flux = transit.limb_darkened(NIGHT, ror=list(ror.values()), **shape)
    flux += 5e-4 * np.random.default_rng(0).standard_normal(flux.shape)
    curves = LightCurves.from_grid(NIGHT, flux, names=list(ror), wavelength=[900, 480, 620])
    result = short_fit(curves, noise="white")
    assert result.spectrum["ror"].to_dict() == pytest.approx(ror, abs=0.004)


def test_half_a_transit_is_fitted_with_priors_and_warned_of():
    late = NIGHT[NIGHT > T0 - 0.01]
    priors = {"duration": (DURATION, 0.002), "b": (0.4, 0.05)}
    curves = LightCurves.from_grid(late, observe(late))
    result = short_fit(curves, priors=priors)
    assert "miss the start" in result.warnings[0]
    assert_recovered(result.trace["posterior"]["t0"], T0, 0.002)
    assert_recovered(result.trace["posterior"]["ror"], 0.1, 0.005)


def test_a_transit_whose_slopes_lie_in_gaps_is_warned_of():
    time = NIGHT[abs(abs(NIGHT - T0) - 0.048) > 0.018]
    priors = {"duration": (DURATION, 0.002), "t0": (T0, 0.001)}
    result = short_fit(LightCurves.from_grid(time, observe(time)), priors=priors, noise="white")
    assert "miss the ingress and the egress" in result.warnings[0]


def test_a_dip_too_short_for_its_period_is_warned_of():
    curves = LightCurves.from_grid(NIGHT[::2], observe(NIGHT[::2], 1))
    for period, warned in ((PERIOD, False), (1000.0, True)):
        result = short_fit(curves, period=period, duration=DURATION, noise="white")
        assert any("white dwarf" in x for x in result.warnings) == warned


def test_the_slow_term_does_not_stand_in_for_the_fast():
    # Most of this slow noise looks like the transit, which leaves its term little else to do.
    curves, truth = simulate(1010, bands=12, **_calibrate.VISIT)
    posterior = short_fit(curves).trace["posterior"]
    assert posterior["slow_rho"].median() > 0.04
    assert posterior["fast_alpha"].mean() == pytest.approx(0.7 * 5e-4, rel=0.35)
    assert abs(posterior["depth"].mean() - truth["depth"]) < 2 * posterior["depth"].std()


def test_strong_red_noise_in_many_bands_does_not_move_the_transit():
    curves, truth = simulate(19, times=200, bands=100, ror=0.1, white=1.6e-4, slow=5, fast=1, red=6)
    mode = find_mode(density := density_of(curves), keep_outliers=False)
    best = density.target.values(density.best(density.place(mode.frame.centre)[0])[0])
    assert best["depth"] == pytest.approx(truth["depth"], rel=0.06)
    assert best["b"] == pytest.approx(truth["b"], abs=0.07)


@pytest.mark.parametrize("priors", [{}, {"ror": (0.1, 3e-5)}], ids=["default", "prior on ror"])
def test_a_line_in_one_band_keeps_its_height_and_its_error(priors):
    dip, line = observe(bands=1, white=0) - 1, np.arange(40) == 17
    flux = observe(bands=40) + 0.06 * dip * line
    known = {"b": (0.4, 1e-3), "u1": (0.4, 1e-3), "u2": (0.2, 1e-3)}
    result = short_fit(LightCurves.from_grid(NIGHT, flux), noise="white", priors=known | priors)

    design = np.column_stack([dip / 0.1**2, np.ones(120), NIGHT - T0])
    alone = np.linalg.lstsq(design, flux - 1, rcond=None)[0][0]
    error = 5e-4 * np.linalg.inv(design.T @ design)[0, 0] ** 0.5
    depth = result.spectrum["depth"].to_numpy()
    assert alone[17] - alone.mean() > 4 * error
    assert depth - depth.mean() == pytest.approx(alone - alone.mean(), abs=0.4 * error)
    assert result.spectrum["relative_depth_err"].mean() == pytest.approx(error, rel=0.07)
    if priors:
        assert result.summary.loc["ror", "sd"] < 4e-5
        assert result.summary.loc["ror", "mean"] == pytest.approx(0.1, abs=1e-4)


@pytest.mark.parametrize("flaw", ["masked", "poor"])
def test_a_line_keeps_its_height_in_a_band_that_lost_most_of_its_transit(flaw):
    dip, flux, error = observe(bands=1, white=0) - 1, observe(bands=12), np.full((120, 12), 5e-4)
    flux[:, 5] += 0.15 * dip[:, 0]
    inside = np.flatnonzero(dip)
    lost, flux[inside, 2] = np.setdiff1d(inside, inside[10::12]), np.nan
    error[lost, 5] = 1e-2
    flux[lost, 5] += (
        np.nan if flaw == "masked" else np.random.default_rng(1).normal(0, 1e-2, lost.size)
    )
    known = {"b": (0.4, 1e-3), "u1": (0.4, 1e-3), "u2": (0.2, 1e-3)}
    curves = LightCurves.from_grid(NIGHT, flux, flux_err=error)
    result = short_fit(curves, noise="white", priors=known, draws=60)

    rows = ~np.isnan(flux[:, 5])
    design = (np.column_stack([dip / 0.1**2, np.ones(120), NIGHT - T0]) / error[:, 5:6])[rows]
    alone = np.linalg.lstsq(design, ((flux - 1) / error)[rows, 5], rcond=None)[0][0]
    sd = np.linalg.inv(design.T @ design)[0, 0] ** 0.5
    assert alone - 0.01 > 4 * sd
    assert result.spectrum["depth"].iloc[5] == pytest.approx(alone, abs=0.4 * sd)
    assert result.spectrum["depth_err"].iloc[5] == pytest.approx(sd, rel=0.2)
    assert sum("no point in the dip (2)" in x for x in result.warnings) == 1
    assert result.spectrum["depth"].iloc[2] == pytest.approx(0.01, abs=1e-3)


def test_the_same_seed_gives_the_same_draws_on_any_number_of_cores(monkeypatch):
    flux = observe(NIGHT[::3])
    flux[7, 1] = np.nan  # whose value each worker keeps for itself
    curves = LightCurves.from_grid(NIGHT[::3], flux)

    def draws(cores):
        result = short_fit(curves, noise="white", draws=20, tune=40, cores=cores)
        return result.trace["posterior"]["depth_band"].to_numpy()

    alone = draws(1)
    for method in sorted({workers.START_METHOD, "spawn"}):
        monkeypatch.setattr(workers, "START_METHOD", method)
        assert draws(2) == pytest.approx(alone, rel=1e-9)
