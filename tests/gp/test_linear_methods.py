"""Every other method of a GP with linear terms, β and scale, on numbers and on tensors."""

import pickle
from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

import dense
import specgp as sgp
from problems import INTERPRETED, assert_moments
from regression import LinearProblem
from specgp.information import fisher_matrix

PROBLEMS = {
    "many bands": dict(text="2:widths sho:alpha white:alpha real:beta", bands=5),
    "masked": dict(text="2:widths 1:alpha2 sho:alpha", bands=3, noise="uneven", missing=0.15),
    "linear alone": dict(text="2:betas", bands=3),
    "independent": dict(text="2:R real:betas", bands=3),
    "no linear term": dict(text="real:beta sho:alpha", bands=4),
    "only a scale": dict(text="sho:R real:alpha", bands=3, missing=0.1),
    "own times": dict(text="2:widths sho:alpha real:beta", bands=3, times=30, own_times=True),
    "own times, independent": dict(text="1:alpha real:betas", bands=3, times=90, own_times=True),
}


@pytest.fixture(params=PROBLEMS)
def problem(request):
    return LinearProblem.random(**PROBLEMS[request.param])


def dense_results(p):
    """What each entry of METHODS should give."""
    seen, r = p.observed, p.residual
    order = np.argsort(p.t[p.all_cells[0]][seen], kind="stable")
    root = np.empty_like(p.K)
    root[np.ix_(order, order)] = np.linalg.cholesky(p.K[np.ix_(order, order)].real)

    def filled(values):
        result = np.full(p.y.size, np.nan, values.dtype)
        result[seen] = values
        return result.reshape(p.y.shape)

    def conditional(parts):
        signal = p.signal(parts)
        gain = np.linalg.solve(p.K, signal[seen]).T
        return (gain @ r).reshape(p.y.shape), signal - gain @ signal[seen]

    (mean, covariance), (part, part_covariance) = conditional(None), conditional(p.kernel[:1])
    return {
        "apply_inverse": filled(np.linalg.solve(p.K, r)),
        "whiten": filled(np.linalg.solve(root, r)),
        "dot_tril": filled(root @ r),
        "mean": mean + p.mean,
        "variance": np.diag(covariance).reshape(p.y.shape),
        "covariance": covariance,
        "part": part,
        "part's variance": np.diag(part_covariance).reshape(p.y.shape),
    }


METHODS = {
    "apply_inverse": lambda gp, p: gp.apply_inverse(p.y - p.mean),
    "whiten": lambda gp, p: gp.whiten(p.y),
    "dot_tril": lambda gp, p: gp.dot_tril(p.y - p.mean),
    "mean": lambda gp, p: gp.predict(p.y),
    "variance": lambda gp, p: gp.predict(p.y, return_var=True)[1],
    "covariance": lambda gp, p: gp.predict(p.y, return_cov=True)[1],
    "part": lambda gp, p: gp.predict(p.y, kernel=gp.kernel.terms[0], include_mean=False),
    "part's variance": lambda gp, p: gp.predict(p.y, kernel=gp.kernel.terms[0], return_var=True)[1],
}


def test_numbers(problem):
    gp, expected = pickle.loads(pickle.dumps(problem.gp())), dense_results(problem)
    for name, method in METHODS.items():
        np.testing.assert_allclose(method(gp, problem), expected[name], atol=1e-9, err_msg=name)
    whole = replace(problem, y=np.zeros_like(problem.y))
    assert gp.log_det == pytest.approx(np.linalg.slogdet(whole.K)[1])
    if problem.band is None and any(np.ndim(x) for *_, x in problem.kernel):
        unscaled = replace(problem, scale=np.ones(problem.bands))
        np.testing.assert_allclose(gp.kernel.to_dense(problem.t), unscaled.signal(), atol=1e-12)


def test_tensors(problem):
    symbolic = problem.map(lambda x: pytensor.shared(np.asarray(x), shape=np.shape(x)))
    gp, expected = symbolic.gp(), dense_results(problem)
    found = pytensor.function([], [f(gp, problem) for f in METHODS.values()], INTERPRETED)()
    for name, value in zip(METHODS, found, strict=True):
        np.testing.assert_allclose(value, expected[name], atol=1e-9, err_msg=name)


def test_the_gradient_of_a_prediction():
    problem = LinearProblem.random(**PROBLEMS["masked"])
    seed = np.random.default_rng(0).normal(size=problem.y.shape)
    gradient = problem.evaluate(lambda p: (p.gp().predict(p.y) * seed).sum())[1]
    problem.check_gradient(
        gradient, lambda p: (dense_results(p)["mean"] * seed).sum().imag / dense.STEP
    )


def test_draws(problem):
    gp, expected = problem.gp(), dense_results(problem)
    whole = replace(problem, y=np.zeros_like(problem.y))
    assert_moments(gp.sample(4000, rng=0), problem.mean, whole.K)
    draws = gp.sample_conditional(problem.y, size=1500, rng=1)
    assert_moments(draws, expected["mean"], expected["covariance"])


def test_information(problem):
    jacobian = np.random.default_rng(0).normal(size=(*problem.y.shape, 2))
    J, K = jacobian.reshape(-1, 2), replace(problem, y=np.zeros_like(problem.y)).K
    np.testing.assert_allclose(fisher_matrix(problem.gp(), jacobian), J.T @ np.linalg.solve(K, J))


@pytest.mark.parametrize("own_times", [False, True])
def test_a_function_reaches_new_times(own_times):
    def basis(t):
        return np.column_stack([t**0, t])

    problem = LinearProblem.random("2:widths sho:alpha 2:alpha", 3, own_times=own_times)
    new = np.array([4.5, -1.0, 2.0])
    terms = problem.terms()
    for i in (0, 2):
        kind, x = problem.kernel[i][1:]
        terms[i] = sgp.KronTerm(sgp.terms.LinearTerm(basis), **{kind: x})
    mean, variance = problem.gp(terms).predict(problem.y, new, return_var=True, include_mean=False)

    # The new cells join the data as missing ones.
    t = np.r_[problem.t, np.repeat(new, 3) if own_times else new]
    padding = [(0, len(t) - len(problem.t))] + [(0, 0)] * (not own_times)
    for i in (0, 2):
        problem.kernel[i][0][1]["basis"] = basis(t)
    joint = replace(
        problem,
        t=t,
        y=np.pad(problem.y, padding, constant_values=np.nan),
        mean=np.pad(problem.mean, padding),
        variance=np.pad(problem.variance, padding),
        band=np.r_[problem.band, [0, 1, 2] * 3] if own_times else None,
    )
    expected = dense_results(joint)
    np.testing.assert_allclose(mean.ravel(), expected["mean"].ravel()[-9:], atol=1e-9)
    np.testing.assert_allclose(variance.ravel(), expected["variance"].ravel()[-9:], atol=1e-9)


def test_a_bare_sum_with_a_linear_term_is_one_band():
    problem = LinearProblem.random("2:beta sho:alpha", 1)
    (linear, slow), y = (k.term for k in problem.terms()), problem.y[:, 0]
    gp = sgp.GP(linear + slow, problem.t, yerr=0.3)
    X = linear.basis
    K = X @ X.T + slow.get_value(problem.t[:, None] - problem.t) + 0.09 * np.eye(len(y))
    assert gp.log_likelihood(y) == pytest.approx(dense.log_likelihood(K, y))
    np.testing.assert_allclose(gp.weights(y, linear), [X.T @ np.linalg.solve(K, y)])


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["NUMBA", "JAX", "FAST_RUN"])
def test_back_ends(mode):
    problem = LinearProblem.random("2:widths sho:alpha real:beta", 5)
    scale = pt.tensor(shape=(5,))
    terms = problem.terms()
    gp = replace(problem, scale=scale).gp(terms)
    value = gp.log_likelihood(problem.y)
    outputs = [value, pt.grad(value, scale), gp.weights(problem.y, terms[0])]
    found, expected = (
        pytensor.function([scale], outputs, x)(problem.scale) for x in (mode, INTERPRETED)
    )
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-10)
    np.testing.assert_allclose(found[2], problem.posterior(problem.kernel[:1])[0])


def test_predictive_draws_and_weights_in_a_model():
    problem = LinearProblem.random("2:widths 1:alpha sho:alpha real:beta", 2, times=5)
    with pm.Model() as model:
        terms = problem.terms()
        gp = replace(problem, scale=pm.Data("scale", problem.scale)).gp(terms)
        flux = gp.marginal("flux", observed=problem.y)
    log_density = model.compile_logp(mode=INTERPRETED)({})
    assert log_density == pytest.approx(dense.log_likelihood(problem.K, problem.residual))
    draws, weights = pm.draw(
        [flux, gp.sample_weights(problem.y, terms[0])], 600, random_seed=0, mode="FAST_COMPILE"
    )
    assert_moments(draws, problem.mean, problem.K)
    mean, covariance = problem.posterior(problem.kernel[:1])
    assert_moments(weights, mean, covariance.reshape(4, 4))
