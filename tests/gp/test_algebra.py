"""The factor, the solves, the draws and the leave-one-out densities."""

from dataclasses import replace

import numpy as np
import pytensor.tensor as pt
import pytest
from scipy import stats

import dense
import specgp as sgp
from problems import INTERPRETED, Problem, assert_moments, build_kernel


def cholesky(problem):
    """The factor in time order, for the cells in the caller's. It allows a complex step."""
    order = np.argsort(problem.cells[0], kind="stable")
    K = problem.K[np.ix_(order, order)]
    L = np.zeros_like(K)
    for j in range(len(K)):
        column = K[j:, j] - L[j:, :j] @ L[j, :j]
        L[j:, j] = column / np.sqrt(column[0])
    back = np.argsort(order)
    return L[np.ix_(back, back)]


REFERENCE = {
    "apply_inverse": lambda p: np.linalg.solve(p.K, p.y.ravel()[p.observed]),
    "dot_tril": lambda p: cholesky(p) @ p.y.ravel()[p.observed],
    "whiten": lambda p: np.linalg.solve(cholesky(p), p.residual),
}


@pytest.mark.parametrize("method", REFERENCE)
def test_values(problem, method, instruction_set):
    function = getattr(problem.gp(), method)
    result = function(problem.y)
    np.testing.assert_array_equal(np.isnan(result), np.isnan(problem.y))
    np.testing.assert_allclose(
        result.ravel()[problem.observed], REFERENCE[method](problem), atol=1e-10
    )
    batch = function(np.stack([problem.y, 2 * problem.y])[None])
    np.testing.assert_allclose(batch[0], [result, function(2 * problem.y)], atol=1e-10)


@pytest.mark.parametrize("method", REFERENCE)
def test_gradients(problem, method):
    weights = np.random.default_rng(0).normal(size=problem.observed.sum())
    value, gradient = problem.evaluate(
        lambda p: (getattr(p.gp(), method)(p.y).ravel()[p.observed] * weights).sum()
    )
    assert value == pytest.approx(REFERENCE[method](problem) @ weights, 1e-9)
    problem.check_gradient(gradient, lambda p: np.imag(REFERENCE[method](p) @ weights) / dense.STEP)


def test_log_det(problem):
    problem = replace(problem, y=np.nan_to_num(problem.y))
    expected = np.linalg.slogdet(problem.K)[1]
    value, gradient = problem.evaluate(lambda p: p.gp().log_det)
    assert [problem.gp().log_det, value] == pytest.approx([expected] * 2, 1e-11)
    problem.check_gradient(gradient, lambda p: -2 * dense.slope(p.K, np.zeros(len(p.K))))


def test_errors_may_be_nan_where_the_data_are(problem):
    variance = np.where(np.isnan(problem.y), np.nan, problem.variance)
    gp = replace(problem, variance=variance).gp()
    assert gp.log_likelihood(problem.y) == pytest.approx(
        dense.log_likelihood(problem.K, problem.residual)
    )
    assert gp.log_det == pytest.approx(np.linalg.slogdet(problem.K)[1])
    np.testing.assert_array_equal(np.isnan(gp.sample(rng=0)), np.isnan(problem.y))


def test_loo_matches_refits(problem):
    gp, K, r = problem.gp(), problem.K, problem.residual
    refits = []
    for i in range(len(r)):
        rest = np.arange(len(r)) != i
        gain = np.linalg.solve(K[np.ix_(rest, rest)], K[rest, i])
        refits.append(stats.norm.logpdf(r[i], gain @ r[rest], np.sqrt(K[i, i] - gain @ K[rest, i])))
    loo = gp.loo(problem.y)
    np.testing.assert_array_equal(np.isnan(loo), np.isnan(problem.y))
    np.testing.assert_allclose(loo.ravel()[problem.observed], refits, atol=1e-9)
    symbolic = problem.map(pt.as_tensor_variable).gp().loo(problem.y)
    np.testing.assert_allclose(symbolic.eval(mode=INTERPRETED), loo)


@pytest.mark.parametrize("symbolic", [False, True])
def test_draws_have_the_right_moments(problem, symbolic):
    problem = replace(problem, y=np.nan_to_num(problem.y))
    gp = (problem.map(pt.as_tensor_variable) if symbolic else problem).gp()
    draws = gp.sample(20000, rng=1)
    draws = draws.eval(mode=INTERPRETED) if symbolic else draws
    assert draws.shape == (20000, *problem.y.shape)
    assert_moments(draws, problem.mean, problem.K)


def test_draws_follow_the_seed_and_the_size():
    gp = Problem.random("sho:alpha", 3).gp()
    np.testing.assert_array_equal(gp.sample(rng=4), gp.sample(rng=np.random.default_rng(4)))
    assert not np.array_equal(gp.sample(rng=4), gp.sample(rng=5))
    assert [gp.sample(size).shape for size in (None, 1, (2, 4))] == [
        (9, 3),
        (1, 9, 3),
        (2, 4, 9, 3),
    ]


@pytest.mark.parametrize("text", ["cosine:alpha", "m52:R", "cosine+cosine:alpha2"])
@pytest.mark.parametrize("span", [1e-3, 4.0])
def test_draws_without_noise_on_a_fine_grid(text, span):
    kernel, t = Problem.random(text, 2).kernel, np.linspace(0, span, 1500)
    draws = sgp.GP(build_kernel(kernel), t).sample(2000, rng=0)[:, ::299]
    cells = dense.cells(t[::299], 2)
    assert_moments(draws, np.zeros(12), dense.covariance(kernel, cells, cells))


@pytest.mark.parametrize("method", ["apply_inverse", "whiten", "dot_tril", "predict", "sample"])
def test_numbers_say_when_K_is_not_a_covariance(method):
    problem = Problem.random("real:alpha", 2)
    problem.kernel[0][0][1]["a"] = -5.0
    with pytest.raises(np.linalg.LinAlgError, match="not positive definite"):
        getattr(problem.gp(), method)(*([] if method == "sample" else [problem.y]))
