"""The maps of the search, against dense algebra."""

import numpy as np
import pytensor.tensor as pt
import pytest

import specgp as sgp
from regression import LinearProblem
from specgp import search

DURATIONS = [0.3, 1.1]
KERNELS = [
    "sho:alpha",
    "sho:alpha2 real:betas",
    "m32:R",
    "sho:betas",
    "real:beta m32:betas 2:widths",
    "sho:alpha real:beta 3:widths 1:alpha",
    "2:widths",
]


def shape(since, duration):
    return search.Candidate(0.0, None, 1.0).template(since / duration)


def dense(problem, templates, colour=None):
    """The depth and its error for templates of shape (K, N)."""
    rows, bands = problem.all_cells
    s = (templates[:, rows] * (1 if colour is None else colour[bands]))[:, problem.observed]
    solved = np.linalg.solve(problem.K, s.T).T
    power = (solved * s).sum(axis=1)
    return -solved @ problem.residual / power, power**-0.5


@pytest.mark.parametrize("own_times", [False, True])
@pytest.mark.parametrize("text", KERNELS)
def test_every_epoch_matches_dense_algebra(text, own_times):
    problem = LinearProblem.random(
        text, 3, times=60, noise="uneven", missing=0.15, own_times=own_times
    )
    dips = search.scan(problem.gp(), problem.y, DURATIONS)
    depth, error = dense(problem, shape(problem.t - dips.t0[:, None], dips.duration[:, None]))
    assert dips.t0.size > 80
    assert dips.depth_err == pytest.approx(error, rel=1e-9)
    assert dips.snr == pytest.approx(depth / error, abs=1e-9)
    assert dips.depth == pytest.approx(depth, abs=1e-9)


@pytest.mark.parametrize("own_times", [False, True])
@pytest.mark.parametrize("bands", [1, 2, 5, 9])
def test_a_shape_and_a_colour_match_dense_algebra(bands, own_times):
    problem = LinearProblem.random(
        "sho:alpha m32:beta 2:beta", bands, times=40, own_times=own_times
    )
    nodes, colour = [0, 1, 0.4, 0.1, 0], np.linspace(2, -0.7, bands)
    dips = search.scan(problem.gp(), problem.y, DURATIONS, shape=nodes, colour=colour)
    place = (problem.t - dips.t0[:, None]) / dips.duration[:, None]
    depth, error = dense(problem, np.interp(place, np.linspace(-0.5, 0.5, 5), nodes), colour)
    assert dips.depth_err == pytest.approx(error, rel=1e-9)
    assert dips.depth == pytest.approx(depth, abs=1e-9)


def test_wide_baselines_on_julian_dates_match_a_projection():
    since = np.r_[0:0.3:80j, 5:5.1:30j]
    t, first = 2460000 + since, since < 1
    basis = np.column_stack([first, ~first, first * since])
    red = sgp.KronTerm(sgp.terms.Matern32Term(sigma=1e-4, rho=0.03), alpha=[1, 2])
    y = 1 + 0.01 * since[:, None] * first[:, None] + sgp.GP(red, t, yerr=2e-5).sample(rng=0)
    linear = sgp.KronTerm(sgp.terms.LinearTerm(basis), beta=10.0)
    dips = search.scan(sgp.GP(red + linear, t, yerr=2e-5), y, [0.03, 0.2])

    root = np.linalg.cholesky(red.to_dense(t) + 2e-5**2 * np.eye(220))
    free = np.linalg.svd(np.linalg.solve(root, np.kron(basis, np.eye(2))))[0][:, 6:]
    templates = np.repeat(shape(t - dips.t0[:, None], dips.duration[:, None]), 2, axis=1)
    s, r = (free.T @ np.linalg.solve(root, x) for x in (templates.T, y.ravel()))
    assert dips.depth_err == pytest.approx(np.linalg.norm(s, axis=0) ** -1, rel=1e-4)
    assert dips.snr == pytest.approx(-r @ s * dips.depth_err, abs=1e-3)


def test_every_epoch_with_two_points_is_tried_and_no_other():
    t = np.r_[0:1:101j, 50, 80:81:101j]
    dips = search.scan(sgp.GP(sgp.terms.WhiteTerm(sigma=1), t), np.ones(203), 0.08)
    steps = np.diff(dips.t0)
    assert np.delete(steps, steps.argmax()) == pytest.approx(0.01)
    assert dips.t0[[0, steps.argmax(), steps.argmax() + 1, -1]] == pytest.approx(
        [-0.02, 1.02, 79.98, 81.02]
    )


@pytest.fixture
def white():
    rng = np.random.default_rng(0)
    t = rng.permutation(np.r_[rng.uniform(0, 4, 300), rng.uniform(7, 9, 150)])
    yerr = rng.uniform(0.5, 2, t.size)
    return sgp.GP(sgp.terms.WhiteTerm(sigma=0), t, yerr=yerr), yerr * rng.normal(size=t.size), yerr


def on_the_grid(t, t0, period, duration):
    """Periodic dips, each moved to the nearest epoch."""
    step = duration / 8
    centres = t0 + step * np.floor(np.arange(0, 12 / period) * period / step + 0.5)
    return shape(t - centres[:, None], duration).sum(axis=0)


def test_the_periodogram_holds_the_best_weighted_mean_of_each_period(white):
    gp, y, yerr = white
    grid = search.Grid(np.array([0.1, 0.23]), np.array([3.3171, 0.3, 0.7093, 1.2345, 6.007]))
    dips = search.periodogram(gp, y, grid)
    assert dips.snr[1] == 0
    assert np.isnan(dips.t0[1])
    for i in (0, 2, 3, 4):
        period, trials = grid.periods[i], []
        for duration in grid.durations[grid.durations < period / 5]:
            for phase in range(int(np.ceil(8 * period / duration))):
                t0 = gp.t.min() + duration * (phase / 8 - 0.5)
                if (s := on_the_grid(gp.t, t0, period, duration)).sum() >= 1.5:
                    error = np.sum((s / yerr) ** 2) ** -0.5
                    depth = -np.sum(s * y / yerr**2) * error**2
                    trials.append((t0, duration, depth, error, depth / error))
        assert [x[i] for x in dips] == pytest.approx(max(trials, key=lambda x: x[-1]))


def test_a_scan_at_one_period_adds_its_epochs(white):
    gp, y, yerr = white
    dips = search.scan(gp, y, 0.2, period=1.7)
    s = np.array([on_the_grid(gp.t, t0, 1.7, 0.2) for t0 in dips.t0]) / yerr
    assert dips.t0.size == 68
    assert dips.depth == pytest.approx(-s @ (y / yerr) / (s**2).sum(axis=1))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"durations": []}, "durations must be"),
        ({"durations": [0.1, np.nan]}, "durations must be"),
        ({"durations": 1e-14}, "unit of the times"),
        ({"period": -1}, "period must be"),
        ({"shape": [1]}, "shape must be"),
        ({"colour": [1, 2]}, "each of the 1 bands"),
        ({"y": np.ones(3)}, "y must be"),
    ],
)
def test_bad_arguments_are_named(white, options, message):
    with pytest.raises(ValueError, match=message):
        search.scan(**{"gp": white[0], "y": white[1], "durations": 0.2} | options)


def test_tensors_are_refused():
    gp = sgp.GP(sgp.terms.WhiteTerm(sigma=pt.scalar()), np.arange(9.0))
    with pytest.raises(TypeError, match="numbers, not tensors"):
        search.scan(gp, np.ones(9), 3)
