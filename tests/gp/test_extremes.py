"""Bad parameters give a finite value or -inf, with a finite gradient, and never a wrong number."""

from dataclasses import replace
from itertools import product

import mpmath
import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

import dense
import specgp as sgp
from problems import INTERPRETED, Problem
from specgp._core import binding

TERMS = {
    "SHOTerm": ("S0", "w0", "Q"),
    "RealTerm": ("a", "c"),
    "Matern52Term": ("sigma", "rho"),
    "ComplexTerm": ("a", "b", "c", "d"),
}
MIXINGS = {
    "alpha": {"alpha": [1.0, 2.0, 0.5]},
    "rank two": {"alpha": [[1.0, 0.0], [2.0, 0.5], [0.5, -1.0]]},
    "full": {"R": np.eye(3) + 0.5},
    "diagonal": {"R": np.eye(3)},
}


@pytest.mark.parametrize("mixing", MIXINGS)
@pytest.mark.parametrize("name", TERMS)
def test_log_parameters_of_thirty(name, mixing):
    problem, x = Problem.random("sho:alpha", 3, tidy=True), pt.dvector()
    term = getattr(sgp.terms, name)(**{key: pt.exp(x[i + 1]) for i, key in enumerate(TERMS[name])})
    gp = sgp.GP(sgp.KronTerm(term, **MIXINGS[mixing]), problem.t, yerr=pt.exp(x[0]))
    y = pt.dmatrix()
    value = gp.log_likelihood(y)
    function = pytensor.function([x, y], [value, pytensor.grad(value, x)], INTERPRETED)
    gappy = np.where(np.eye(9, 3), np.nan, problem.y)
    for point in product([-30, 0, 30], repeat=len(TERMS[name]) + 1):
        value, gradient = function(point, gappy if sum(point) % 60 else problem.y)
        assert value < np.inf, point
        assert np.isfinite(gradient).all(), point


def assert_impossible(problem):
    assert problem.gp().log_likelihood(problem.y) == -np.inf
    value, gradient = problem.evaluate(lambda p: p.gp().log_likelihood(p.y))
    assert value == -np.inf
    assert all((part == 0).all() for part in gradient)


@pytest.mark.parametrize(
    ("text", "name"),
    [("rot", "Q0"), ("rot", "period"), ("m52", "rho"), ("m32", "rho"), ("sho", "Q")],
)
@pytest.mark.parametrize("value", [-0.3, 0.0])
def test_time_scales_that_are_not_positive(text, name, value):
    problem = Problem.random(f"{text}:alpha", 2)
    problem.kernel[0][0][1][name] = value
    assert_impossible(problem)


@pytest.mark.parametrize("noise", ["even", "uneven"])
def test_indefinite_R(noise):
    problem = Problem.random("sho:R", 2, noise=noise, tidy=True)
    term = problem.kernel[0][0]
    assert_impossible(replace(problem, kernel=[(term, "R", np.array([[1.0, 3.0], [3.0, 1.0]]))]))
    # With enough white noise K is still a covariance, and the value is its true one.
    mild = replace(problem, kernel=[(term, "R", np.array([[1.0, 1.001], [1.001, 1.0]]))])
    assert mild.gp().log_likelihood(mild.y) == pytest.approx(
        dense.log_likelihood(mild.K, mild.residual)
    )


@pytest.mark.parametrize("text", ["sho:alpha", "sho:alpha2", "sho:R", "sho:diagonal"])
class TestImpossible:
    def test_singular_K(self, text):
        problem = Problem.random(text, 3, tidy=True)
        problem.t[1] = problem.t[0]
        assert_impossible(replace(problem, variance=np.zeros((9, 3)), jitter=np.zeros(3)))

    def test_negative_variance_of_the_term(self, text):
        """With two latents, the determinant is positive all the same."""
        problem = Problem.random(text, 3, tidy=True)
        problem.kernel[0][0][1]["S0"] = -50.0
        assert_impossible(problem)

    def test_growing_oscillation(self, text):
        problem = Problem.random(text, 3)
        problem.kernel[0][0][1].update(Q=-1.0, S0=-1.0)
        assert_impossible(problem)

    @pytest.mark.parametrize("bad", [np.nan, np.inf, 1e200])
    def test_mean_that_is_not_a_number(self, text, bad):
        problem = Problem.random(text, 3, noise="even", tidy=True)
        problem.mean[4, 1] = bad
        assert_impossible(problem)

    def test_negative_noise(self, text):
        problem, diag = Problem.random(text, 3), pt.dscalar()
        value = replace(problem, variance=diag, jitter=0.0).gp().log_likelihood(problem.y)
        assert value.eval({diag: -1e-3}, mode=INTERPRETED) == -np.inf


@pytest.mark.parametrize(("w0", "Q"), [(3.0, 1e-7), (1e8, 1e-8), (3.0, 0.5 + 1e-9), (1e7, 1e9)])
def test_far_corners_of_the_oscillator_at_high_precision(w0, Q, instruction_set):
    def kernel(log_w0, log_Q, tau):
        w0, Q = mpmath.exp(log_w0), mpmath.exp(log_Q)
        c = w0 / (2 * Q)
        root = mpmath.sqrt(mpmath.mpc(c * c - w0 * w0))
        modes = [(1 + s * c / root) * mpmath.exp((s * root - c) * tau) for s in (1, -1)]
        return mpmath.re(sum(modes)) / 2

    x, lags = pt.dvector(), np.array([1e-3, 0.3, 2.0])
    term = sgp.terms.SHOTerm(sigma=1.0, w0=x[0], Q=x[1])
    values = term.get_value(lags)
    outputs = [pt.concatenate([values[i, None], x * pytensor.grad(values[i], x)]) for i in range(3)]
    found = pytensor.function([x], outputs, INTERPRETED)([w0, Q])
    with mpmath.workdps(80):
        at = (mpmath.log(w0), mpmath.log(Q))
        for tau, row in zip(lags, found, strict=True):
            orders = [(0, 0), (1, 0), (0, 1)]
            exact = [mpmath.diff(lambda a, b, tau=tau: kernel(a, b, tau), at, n) for n in orders]
            np.testing.assert_allclose(row, np.array(exact, float), rtol=1e-6, atol=1e-14)


@pytest.mark.parametrize("ratio", [1e2, 1e4])
@pytest.mark.parametrize("text", ["m52:alpha2 white:alpha", "sho:alpha sho:alpha real:alpha"])
def test_strong_latents_that_the_bands_cannot_tell_apart(text, ratio, instruction_set):
    """The error stays that of a dense factorisation, eps × ratio², and does not get squared."""
    problem = Problem.random(text, 2, times=25, tidy=True)
    noise = dict(variance=problem.variance / ratio**2, jitter=problem.jitter / ratio**2)
    problem = replace(problem, t=problem.t / 100, **noise)
    problem.y = problem.gp().sample(rng=0)
    expected = dense.log_likelihood(problem.K, problem.residual)
    value, gradient = problem.evaluate(lambda p: p.gp().log_likelihood(p.y))
    for found in (value, problem.gp().log_likelihood(problem.y)):
        assert found == pytest.approx(expected, abs=2e-12 * ratio**2)
    problem.check_gradient(gradient, lambda p: dense.slope(p.K, p.residual), rtol=1e-7 * ratio)


def test_a_model_too_large_for_memory_is_refused_with_the_alternative():
    problem = Problem.random("sho:R", 40, times=2000)
    binding.configure(memory_limit=50e6)
    try:
        for method in (problem.gp().log_likelihood, problem.gp().whiten):
            with pytest.raises(MemoryError, match=r"at least 0\.05\d* GB.*Use alpha"):
                method(problem.y)
        with pytest.raises(MemoryError, match="Use alpha"):
            problem.gp().log_likelihood(pt.as_tensor(problem.y)).eval(mode=INTERPRETED)
    finally:
        binding.configure()
