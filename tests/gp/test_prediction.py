from dataclasses import replace

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

import dense
import specgp as sgp
from problems import INTERPRETED, Problem, assert_moments, build_kernel


def new_times(problem):
    """Unsorted: outside the data, on them, and repeated."""
    return np.array([2.5, -3.0, problem.t[0], 0.7, 9.0, problem.t[2], 0.7])


def test_at_new_times(problem, instruction_set):
    gp, t = problem.gp(), new_times(problem)
    expected, covariance = problem.conditional(dense.cells(t, problem.bands))
    mean, variance = gp.predict(problem.y, t, return_var=True, include_mean=False)
    assert mean.shape == variance.shape == (7, problem.bands)
    np.testing.assert_allclose(mean.ravel(), expected, atol=1e-10)
    np.testing.assert_allclose(variance.ravel(), np.diag(covariance), atol=1e-10)
    _, found = gp.predict(problem.y, t, return_cov=True, include_mean=False)
    np.testing.assert_allclose(found, covariance, atol=1e-10)


def test_at_the_data_cells(problem):
    expected, covariance = problem.conditional(dense.cells(problem.t, problem.bands, problem.band))
    mean, variance = problem.gp().predict(problem.y, return_var=True)
    assert mean.shape == variance.shape == problem.y.shape
    np.testing.assert_allclose((mean - problem.mean).ravel(), expected, atol=1e-10)
    np.testing.assert_allclose(variance.ravel(), np.diag(covariance), atol=1e-10)


def test_each_term_and_their_sum(problem):
    gp, t = problem.gp(), new_times(problem)
    total = 0
    for term, description in zip(gp.kernel.terms, problem.kernel, strict=True):
        expected, covariance = problem.conditional(dense.cells(t, problem.bands), [description])
        options = dict(include_mean=False, kernel=term)
        mean, variance = gp.predict(problem.y, t, return_var=True, **options)
        np.testing.assert_allclose(mean.ravel(), expected, atol=1e-10)
        np.testing.assert_allclose(variance.ravel(), np.diag(covariance), atol=1e-10)
        found = gp.predict(problem.y, t, return_cov=True, **options)[1]
        np.testing.assert_allclose(found, covariance, atol=1e-10)
        total = total + mean
    np.testing.assert_allclose(total, gp.predict(problem.y, t, include_mean=False), atol=1e-10)


def test_a_part_of_one_term_and_a_stranger():
    problem = Problem.random("sho+real:alpha m32:R", 3)
    gp, ((_, _, real), _, alpha) = problem.gp(), problem.kernel[0]
    expected, _ = problem.conditional(dense.cells(problem.t, 3), [(real, "alpha", alpha)])
    term = sgp.terms.RealTerm(**real[1])
    for part in (term, sgp.KronTerm(term, alpha=alpha)):
        found = gp.predict(problem.y, kernel=part, include_mean=False)
        np.testing.assert_allclose(found.ravel(), expected, atol=1e-10)
    for stranger in (sgp.terms.RealTerm(a=1, c=1), sgp.KronTerm(term, alpha=2 * alpha)):
        with pytest.raises(ValueError, match="must be a part of this GP's sum"):
            gp.predict(problem.y, kernel=stranger)


@pytest.mark.parametrize("text", ["over:alpha sho:R", "m52:alpha real:diagonal"])
def test_across_gaps_of_many_time_scales(text):
    problem = Problem.random(text, 3)
    problem.t[problem.t > 2] += 3e4
    t = np.array([-1e5, 1.0, 1.5e4, 3e4 + 3, 1e7])
    expected, covariance = problem.conditional(dense.cells(t, 3))
    mean, variance = problem.gp().predict(problem.y, t, return_var=True, include_mean=False)
    np.testing.assert_allclose(mean.ravel(), expected, atol=1e-10)
    np.testing.assert_allclose(variance.ravel(), np.diag(covariance), atol=1e-10)


def test_tensors_and_the_gradient_of_the_mean(problem):
    t = new_times(problem)
    cells = dense.cells(t, problem.bands)
    weights = np.random.default_rng(0).normal(size=(7, problem.bands))
    value, gradient = problem.evaluate(
        lambda p: (p.gp().predict(p.y, t, include_mean=False) * weights).sum()
    )
    expected, covariance = problem.conditional(cells)
    assert value == pytest.approx(expected @ weights.ravel(), 1e-9)
    problem.check_gradient(
        gradient, lambda p: np.imag(p.conditional(cells)[0] @ weights.ravel()) / dense.STEP
    )
    gp = problem.map(pt.as_tensor_variable).gp()
    for option, wanted in (("return_var", np.diag(covariance)), ("return_cov", covariance)):
        found = gp.predict(problem.y, t, include_mean=False, **{option: True})[1]
        np.testing.assert_allclose(found.eval(mode=INTERPRETED).ravel(), wanted.ravel(), atol=1e-10)


@pytest.mark.parametrize("symbolic", [False, True])
def test_conditional_draws(problem, symbolic):
    t = new_times(problem)
    gp = (problem.map(pt.as_tensor_variable) if symbolic else problem).gp()
    draws = gp.sample_conditional(problem.y, t, 5000, rng=0, include_mean=False)
    draws = draws.eval(mode=INTERPRETED) if symbolic else draws
    assert draws.shape == (5000, 7, problem.bands)
    assert_moments(draws, *problem.conditional(dense.cells(t, problem.bands)))


def test_conditional_draws_of_a_pure_cosine_on_a_fine_grid():
    problem, t = Problem.random("cosine:alpha", 2), np.linspace(0, 4, 1500)
    draws = problem.gp().sample_conditional(problem.y, t, 1500, rng=0, include_mean=False)
    assert_moments(draws[:, ::299], *problem.conditional(dense.cells(t[::299], 2)))


@pytest.mark.parametrize("own_times", [False, True])
def test_the_mean_at_new_times(own_times):
    problem = Problem.random("sho:alpha", 3, own_times=own_times)

    def trend(t):
        return t[:, None] * np.array([1.0, 2.0, 3.0])

    values = trend(problem.t)[np.arange(9), problem.band] if own_times else trend(problem.t)
    fixed, t = replace(problem, mean=values), new_times(problem)
    expected = fixed.conditional(dense.cells(t, 3))[0].reshape(7, 3) + trend(t)
    np.testing.assert_allclose(replace(problem, mean=trend).gp().predict(problem.y, t), expected)
    with pytest.raises(ValueError, match="Give the GP a callable"):
        fixed.gp().predict(problem.y, t)
    level = replace(problem, mean=np.array(4.0))
    expected = level.conditional(dense.cells(t, 3))[0].reshape(7, 3) + 4
    np.testing.assert_allclose(level.gp().predict(problem.y, t), expected)


def test_a_callable_mean_that_all_bands_share_with_their_own_times():
    problem, t = Problem.random("sho:alpha", 3, own_times=True), np.array([1.0, 2.0, 3.0])
    fixed, slope = replace(problem, mean=10 * problem.t), pytensor.shared(np.array([10.0]))
    expected = fixed.conditional(dense.cells(t, 3))[0].reshape(3, 3) + 10 * t[:, None]
    np.testing.assert_allclose(
        replace(problem, mean=lambda t: 10 * t).gp().predict(problem.y, t), expected
    )
    column = replace(problem, mean=lambda t: t[:, None] * slope).gp()
    np.testing.assert_allclose(column.predict(problem.y, t).eval(mode=INTERPRETED), expected)


def test_equal_terms_are_told_apart_by_identity():
    problem = Problem.random("sho:alpha sho:alpha", 3)
    problem.kernel[1] = (problem.kernel[0][0], *problem.kernel[1][1:])
    gp = problem.gp()
    expected, _ = problem.conditional(dense.cells(problem.t, 3), problem.kernel[1:])
    found = gp.predict(problem.y, kernel=gp.kernel.terms[1].term, include_mean=False)
    np.testing.assert_allclose(found.ravel(), expected, atol=1e-10)


def test_a_bare_term_is_one_band():
    problem = Problem.random("sho:alpha", 1)
    problem.kernel[0][2][:] = 1
    term = build_kernel(problem.kernel).term
    gp = sgp.GP(term, problem.t, diag=problem.variance + problem.jitter, mean=problem.mean[:, 0])
    y, t = problem.y[:, 0], new_times(problem)
    expected = dense.log_likelihood(problem.K, problem.residual)
    assert [gp.log_likelihood(y), gp.log_likelihood(problem.y)] == pytest.approx([expected] * 2)
    mean, variance = gp.predict(y, t, return_var=True, include_mean=False)
    np.testing.assert_allclose(mean, problem.conditional(dense.cells(t, 1))[0], atol=1e-10)
    assert variance.shape == (7,)
    assert {x.shape for x in (gp.whiten(y), gp.loo(y), gp.sample(), gp.predict(y))} == {(9,)}


def test_the_dense_covariance_has_a_limit():
    problem = Problem.random("sho:alpha", 3)
    with pytest.raises(ValueError, match=r"9000 cells.*limit is 8192.*return_var"):
        problem.gp().predict(problem.y, np.arange(3000), return_cov=True, include_mean=False)


def test_no_new_times():
    problem = Problem.random("sho:alpha", 3)
    mean, variance = problem.gp().predict(problem.y, [], return_var=True, include_mean=False)
    assert mean.shape == variance.shape == (0, 3)
