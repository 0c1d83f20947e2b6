"""Grids, candidates and false alarms."""

import numpy as np
import pytest
from scipy import stats

import specgp as sgp
from specgp import search

T = 2460000 + np.r_[0:3:0.01, 4:7:0.01]
BASELINE = sgp.KronTerm(sgp.terms.LinearTerm(np.eye(2).repeat(300, axis=0)), beta=0.01)
KERNEL = sgp.KronTerm(sgp.terms.SHOTerm(sigma=1e-3, rho=0.2, Q=2), alpha=[2, 1]) + BASELINE
GP = sgp.GP(KERNEL, T, yerr=5e-5, mean=1.0)
SINGLE, PERIODIC = (search.make_grid(T, (0.05, 0.2), x) for x in (None, (0.6, 4)))


def planet(depth, period, t0, duration=0.1):
    shape = dict(period=period, t0=T[0] + t0, duration=duration, b=0.3, u1=0.3, u2=0.2)
    return sgp.transit.limb_darkened(T, ror=depth**0.5, **shape) - 1


@pytest.mark.parametrize("depth", [1.3e-4, 4e-4, 1e-2])
def test_a_planet_is_found_once_and_measured_exactly(depth):
    noise = GP.sample(rng=1)
    y = noise + planet(depth, 1.3, 0.8)
    best, *others = search.find(GP, y, PERIODIC)
    assert best.period == pytest.approx(1.3, abs=0.01)
    assert best.t0 - T[0] == pytest.approx(0.8, abs=0.02)
    assert best.duration == pytest.approx(0.1, rel=0.3)
    assert len(others) == 4
    assert others[0].snr < search.find(GP, noise, PERIODIC, count=1)[0].snr + 0.2 < best.snr

    s = np.repeat(best.template(T), 2)
    solved = np.linalg.solve(KERNEL.to_dense(T) + 5e-5**2 * np.eye(1200), s)
    assert best.depth_err == pytest.approx((solved @ s) ** -0.5, rel=1e-6)
    assert best.depth == pytest.approx(solved @ (1 - y.ravel()) / (solved @ s), rel=1e-6)
    assert best.snr == pytest.approx(best.depth / best.depth_err)


def test_two_planets_are_two_candidates():
    y = GP.sample(rng=2) + planet(3e-3, 1.3, 0.8) + planet(2e-4, 2.1, 0.3)
    periods = [x.period for x in search.find(GP, y, PERIODIC, count=2)]
    assert periods == pytest.approx([1.3, 2.1], abs=0.01)


def test_without_periods_each_dip_is_a_candidate_and_none_overlap():
    found = search.find(GP, GP.sample(rng=3) + planet(3e-4, 2.2, 0.5), SINGLE, count=12)
    assert sorted(x.t0 - T[0] for x in found[:3]) == pytest.approx([0.5, 2.7, 4.9], abs=0.02)
    assert {x.period for x in found} == {None}
    assert found[3].snr < 4.5
    assert sum(x.template(T) > 0 for x in found).max() == 1


@pytest.mark.parametrize("seed", range(4))
def test_a_lone_dip_gets_no_period(seed):
    best = search.find(GP, GP.sample(rng=seed) + planet(1e-3, 50, 1.5), PERIODIC, count=1)[0]
    assert best.period is None
    assert best.t0 - T[0] == pytest.approx(1.5, abs=0.005)


@pytest.mark.parametrize("b", [0.0, 0.6, 0.85])
def test_a_deep_transit_is_refined_off_the_grid(b):
    orbit = dict(period=50, t0=T[0] + 1.5123, duration=0.17, b=b, u1=0.5, u2=0.15)
    dip = sgp.transit.limb_darkened(T, ror=0.1, **orbit) - 1
    best = search.find(GP, GP.sample(rng=0) + dip, SINGLE, count=1)[0]
    assert best.t0 - T[0] == pytest.approx(1.5123, abs=3e-4)
    assert best.duration == pytest.approx(0.17, rel=0.03)
    assert best.depth * best.template(T) == pytest.approx(-dip[:, 0], abs=0.03 * best.depth)


def test_the_period_that_holds_every_dip_beats_its_aliases():
    t = np.concatenate([x + np.linspace(-0.06, 0.06, 150) for x in (0, 2 * 0.557, 27 * 0.557)])
    truth = search.Candidate(0.003, 0.557, 0.038, ingress=0.3, limb=0.8)
    gp = sgp.GP(sgp.terms.WhiteTerm(sigma=1e-4), t, yerr=np.repeat([0.02, 0.005, 0.005], 150))
    y = gp.sample(rng=0) - 0.04 * truth.template(t)
    grid = search.make_grid(t, (0.027, 0.08), (0.4, 3))
    (best,) = search.find(gp, y, grid, count=1)
    assert best.period == pytest.approx(0.557, abs=1e-4)


def test_the_order_and_the_layout_of_the_cells_do_not_matter():
    y = GP.sample(rng=4) + planet(1e-3, 1.3, 0.8)
    y[::7, 0] = np.nan
    rows, band = np.random.default_rng(0).permutation(np.argwhere(~np.isnan(y))).T
    linear = sgp.KronTerm(sgp.terms.LinearTerm(BASELINE.term.basis[rows]), beta=0.01)
    points = sgp.GP(KERNEL.terms[0] + linear, T[rows], yerr=5e-5, mean=1.0, band=band)
    found = search.find(points, y[rows, band], PERIODIC, count=3)
    assert np.array(found) == pytest.approx(np.array(search.find(GP, y, PERIODIC, count=3)))


@pytest.mark.parametrize("periods", [None, (0.6, 1.0)])
def test_false_alarms_of_noise_are_uniform(periods):
    t, rng = np.arange(0, 3, 0.02), np.random.default_rng(0)
    kernel = KERNEL.terms[0] + sgp.KronTerm(sgp.terms.LinearTerm(t), beta=0.01)
    gp, grid = sgp.GP(kernel, t, yerr=5e-5, mean=1.0), search.make_grid(t, (0.1, 0.15), periods)
    covariance = kernel.to_dense(t) + 5e-5**2 * np.eye(300)
    curves = rng.multivariate_normal(np.ones(300), covariance, 150).reshape(150, 150, 2)
    curves[:, 20:90, 0] = np.nan
    done = []
    peaks = search.noise_peaks(gp, curves[0], grid, 1000, rng=rng, progress=done.append)
    snr = [search.find(gp, y, grid, count=2)[0].snr for y in curves]
    assert sum(done) == peaks.size == 1000
    assert stats.kstest(search.false_alarm(snr, peaks), "uniform").pvalue > 0.01


def test_a_false_alarm_counts_the_peaks_that_reach_it():
    assert search.false_alarm([0, 2, 2.5, 9], [3, 1, 2]).tolist() == [1, 0.75, 0.5, 0.25]


def test_the_grid_is_fine_enough_for_the_shortest_duration():
    durations, periods = search.make_grid([0, 27], (0.04, 0.3), (0.5, 100))
    assert [*durations[[0, -1]], *periods[[0, -1]]] == pytest.approx([0.04, 0.3, 0.5, 27])
    assert 1.2 < max(durations[1:] / durations[:-1]) <= 1.25
    assert np.diff(periods) * 27 / periods[1:] == pytest.approx(0.04 / 3, rel=1e-3)


@pytest.mark.parametrize(
    ("durations", "periods", "message"),
    [
        ((0.2, 0.1), None, "durations must be a range"),
        (0.1, None, "durations must be a range"),
        ((30, 60), None, "unit of the times"),
        ((0.1, 0.2), (0, 3), "periods must be a range"),
        ((0.1, 0.2), (1, np.inf), "periods must be a range"),
        ((0.1, 0.2), (30, 40), "none to look for single dips"),
        ((0.1, 0.2), (0.2, 3), "a fifth of its period"),
        ((1e-4, 0.2), (0.5, 13), "too large to finish.*Raise the shortest duration"),
    ],
)
def test_bad_ranges_are_refused_with_the_remedy(durations, periods, message):
    with pytest.raises(ValueError, match=message):
        search.make_grid([0, 27], durations, periods, draws=200)


@pytest.mark.parametrize("periods", [None, [1.0]])
def test_data_without_a_possible_dip_are_named(periods):
    y = np.full((600, 2), np.nan)
    y[5] = 0.9
    with pytest.raises(ValueError, match="two or more points"):
        search.find(GP, y, search.Grid([0.1], periods))


def test_a_start_reveals_a_dip_that_smooth_noise_hides_from_the_grid():
    t, truth = np.linspace(0, 1, 1000), search.Candidate(0.5, None, 0.12, ingress=0.45)
    gp = sgp.GP(sgp.terms.Matern32Term(sigma=1e-3, rho=0.1), t, yerr=1e-6)
    y, grid = gp.sample(rng=0) - 2e-3 * truth.template(t), search.make_grid(t, (0.05, 0.2))
    assert search.find(gp, y, grid)[0].snr < 6
    best, second = search.find(gp, y, grid, count=2, starts=[truth])
    assert (best.t0, best.depth) == pytest.approx((0.5, 2e-3), rel=0.2)
    assert second.snr < 4 < 7 < best.snr
