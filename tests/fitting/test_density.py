"""The density that `fit` samples, against the explicit model in dense algebra."""

from functools import cache

import numpy as np
import pytest

from fit_reference import assert_marginalises, dense_marginal, density_of, log_jacobian
from observations import SMALL
from specgp import GP, KronTerm, terms
from specgp.fitting._prepare.cells import Cells
from specgp.fitting._prepare.outliers import fill, find_outliers, precision
from specgp.fitting._report.curves import light_curves
from specgp.fitting._sampling.mode import find_mode

FLAWED = "masked and poor cells"


@cache
def optimised(name):
    curves, options = SMALL[name]()
    density = density_of(curves, **options)
    return density, find_mode(density, keep_outliers=True)


def nearby(mode, seed=0):
    """A point at about one sigma from the mode."""
    z = np.random.default_rng(seed).standard_normal(mode.frame.centre.size)
    return mode.frame.point(z / np.linalg.norm(z))


@pytest.mark.parametrize("name", [name for name in SMALL if name != FLAWED])
def test_the_integrated_density_is_the_explicit_one_marginalised(name):
    density, mode = optimised(name)
    assert "baseline_raw" in density.target.integrated
    assert_marginalises(density, mode.frame.centre, nearby(mode), tolerance=0.2)


def test_sampling_the_loose_cells_marginalises_them():
    density, mode = optimised(FLAWED)
    expected, count = dense_marginal(density.target), density.loose.size
    assert count == 6

    def gap(x):
        """The cells are normal given the rest, so their integral is exact."""
        value, gradient = density(x)
        steps = 1e-3 * np.eye(x.size)[-count:]
        curvature = np.array([gradient - density(x + step)[1] for step in steps])[:, -count:] / 1e-3
        pull = gradient[-count:]
        value += 0.5 * (pull @ np.linalg.solve(curvature, pull) - np.linalg.slogdet(curvature)[1])
        return value - expected(x[:-count])

    gaps = [gap(x) for x in (mode.frame.centre, nearby(mode, 0), nearby(mode, 1))]
    assert np.ptp(gaps) < 0.05


@pytest.mark.parametrize("name", SMALL)
def test_the_gradient_is_that_of_the_density(name):
    density, mode = optimised(name)
    x, move = nearby(mode), 1e-2 * (nearby(mode, 1) - mode.frame.centre)
    change = (density(x + move)[0] - density(x - move)[0]) / 2
    assert density(x)[1] @ move == pytest.approx(change, abs=2e-5)


def test_anchors_change_the_coordinates_only():
    target, x = (found := optimised("grid"))[0].target, nearby(found[1])
    full, anchored = target.recipe(x)[1], target(x).value - log_jacobian(target, x)
    weights = [anchor.weight.get_value() for anchor in target.anchors]
    plain = np.concatenate(
        [full[i] for k, i in target.places.items() if k not in target.integrated]
    )
    assert abs(plain - x).max() > 0.1
    try:
        for anchor in target.anchors:
            anchor.weight.set_value(np.zeros(6))
        assert target.recipe(plain)[1] == pytest.approx(full)
        assert target(plain).value == pytest.approx(anchored, abs=1e-4)
    finally:
        for anchor, weight in zip(target.anchors, weights, strict=True):
            anchor.weight.set_value(weight)


@pytest.mark.parametrize("name", SMALL)
def test_the_best_fit_leaves_white_residuals(name):
    fitted = light_curves(*optimised(name))
    assert (fitted["whitened"].isnull() == fitted["flux"].isnull()).all()
    assert float((fitted["whitened"] ** 2).mean()) == pytest.approx(1, abs=0.3)
    before = fitted["flux"] - fitted["transit"] * fitted["baseline"]
    assert (before - fitted["gp"]).std() <= before.std() < 2.5e-3


@pytest.fixture
def shared_noise():
    time = np.linspace(0, 1, 40)
    kernel = KronTerm(terms.Matern32Term(sigma=5.0, rho=0.2), alpha=[1.0, 2.0, 1.5])
    kernel += KronTerm(terms.WhiteTerm(sigma=3.0), alpha=[1.0, 1.0, 1.0])
    gp = GP(kernel, time, yerr=1.0, mean=0.0)
    return gp, gp.sample(rng=0), kernel.to_dense(time) + np.eye(120)


def test_filled_cells_give_the_solve_with_their_extra_noise(shared_noise):
    gp, flux, K = shared_noise
    assert precision(gp, flux).ravel() == pytest.approx(np.linalg.inv(K).diagonal())
    extra = np.zeros_like(flux)
    extra[[3, 3, 4, 20], [0, 1, 1, 2]] = [np.inf, 30, np.inf, 4]
    expected = np.linalg.solve(K + np.diag(extra.ravel().clip(max=1e12)), flux.ravel())
    filled = fill(gp, flux, extra, precision(gp, flux))
    assert np.linalg.solve(K, filled.ravel()) == pytest.approx(expected, abs=0.01)


def test_outliers_are_found_without_their_neighbours(shared_noise):
    gp, flux, _ = shared_noise
    flux[[10, 11, 30], [1, 0, 2]] += [300, -12, 50]
    extra = np.zeros_like(flux)
    extra[30, 2] = np.inf
    layout = dict(rows=np.arange(40), band=None, unit=np.ones(3), variance=np.ones((40, 1)))
    found = find_outliers(gp, flux, Cells(grid_shape=flux.shape, extra=extra, **layout))
    assert np.argwhere(found).tolist() == [[10, 1], [11, 0]]
    assert found[10, 1] > 100
    assert found[11, 0] < -5
