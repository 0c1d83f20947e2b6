"""Which route many bands take, the warning for the slow ones, and the ways round them."""

import warnings

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

import dense
import specgp as sgp
from regression import LinearProblem
from specgp._algebra.grid import Mean
from specgp._core.routines import Output, Route

N, M = 40, 48
RNG = np.random.default_rng(0)
T, X, Y = np.linspace(0, 1, N), RNG.normal(size=(N, 2)), RNG.normal(size=(N, M))
S, D = RNG.uniform(1, 2, (N, 1)), RNG.uniform(1, 2, M)
UNEVEN = RNG.uniform(1, 2, (N, M))
MASKED = np.where(RNG.random((N, M)) < 0.1, np.nan, Y)
FEW_MASKED = np.where(np.eye(N, M) * (T[:, None] < 0.1), np.nan, Y)
FEW_MASKED[10:30] = FEW_MASKED[:, 5] = np.nan


def build(words, x=1.0, *, errors=lambda x: x * S, y=Y):
    """``x`` is a parameter: a number or a tensor."""
    red, slow = sgp.terms.Matern32Term(sigma=x, rho=0.1), sgp.terms.SHOTerm(sigma=x, rho=0.3, Q=1)
    terms = {
        "shared": lambda: sgp.KronTerm(slow, alpha=D),
        "own": lambda: sgp.KronTerm(red, beta=0.5 * x),
        "betas": lambda: sgp.KronTerm(red, beta=D * x),
        "R": lambda: sgp.KronTerm(red, R=np.eye(M) + 1),
        "linear": lambda: sgp.KronTerm(sgp.terms.LinearTerm(X), beta=D),
    }
    yerr = errors(x) * np.where(np.isnan(y), np.nan, 1) if y is FEW_MASKED else errors(x)
    return sgp.GP(sum(terms[word]() for word in words.split()), T, yerr=yerr, scale=D * x), y


CASES = [
    ("shared own linear", {}, Route.MANY_BANDS, None),
    ("shared own", {}, Route.MANY_BANDS, None),
    ("shared own linear", dict(y=FEW_MASKED), Route.MANY_BANDS, None),
    ("shared linear", dict(errors=lambda x: S * (x * D)), Route.MANY_BANDS, None),
    ("shared linear", dict(errors=lambda x: (D + x) ** 0.5), Route.MANY_BANDS, None),
    ("shared", dict(errors=lambda x: x * UNEVEN, y=MASKED), Route.COLLAPSED, None),
    ("betas linear", dict(errors=lambda x: x * UNEVEN, y=MASKED), Route.BAND_BY_BAND, None),
    ("shared betas", {}, Route.BAND_BY_BAND, "an amplitude for each band"),
    ("shared betas linear", {}, Route.BAND_BY_BAND, "an amplitude for each band"),
    ("shared own linear", dict(errors=lambda x: x * D), Route.BAND_BY_BAND, "scale="),
    ("shared linear", dict(errors=lambda x: x * UNEVEN), Route.BAND_BY_BAND, "errors differ"),
    ("shared linear", dict(errors=lambda x: (S + x * D) ** 0.5), Route.BAND_BY_BAND, "errors"),
    ("shared own linear", dict(y=MASKED), Route.MANY_BANDS, "missing in only"),  # 42 columns
    ("shared R", {}, Route.ROW_BY_ROW, "full R"),
]


def caught(*calls):
    with warnings.catch_warnings(record=True, action="always") as found:
        for call in calls:
            call()
    return found


@pytest.mark.parametrize(("words", "options", "route", "reason"), CASES)
def test_one_warning_exactly_where_the_route_is_cubic(words, options, route, reason):
    gp, y = build(words, **options)
    assert gp._covariance.likelihood(y, Mean(gp._mean), gradient=())[Output.ROUTE] == route
    on_numbers = caught(*[lambda: gp.log_likelihood(y)] * 2)
    with pm.Model():
        gp, y = build(words, pm.HalfFlat("x"), **options)
        in_model = caught(lambda: gp.marginal("y", observed=y), lambda: gp.log_likelihood(y))
    for found in (on_numbers, in_model):
        assert len(found) == (reason is not None)
        for warning in found:
            assert (warning.category, warning.filename) == (UserWarning, __file__)
            assert str(warning.message).startswith("This GP's likelihood is cubic")
            assert reason in str(warning.message)


@pytest.mark.parametrize(("bands", "count"), [(31, 0), (32, 1)])
def test_bands_with_their_own_times_warn_only_if_they_are_many(bands, count):
    kernel = sgp.KronTerm(sgp.terms.LinearTerm(X), beta=np.ones(bands))
    gp = sgp.GP(kernel, T, yerr=1, band=np.arange(N) % bands)
    assert len(caught(lambda: gp.log_likelihood(T))) == count


def test_a_cell_far_more_precise_than_the_signal_costs_no_digits():
    problem = LinearProblem.random("2:widths sho:alpha", 30, times=6, noise="uneven")
    problem.jitter, problem.variance[2, 3], problem.kernel[0][2][3] = np.array(0.0), 1e-14, 0
    value, gradient = problem.evaluate(lambda p: p.gp().log_likelihood(p.y))
    assert value == pytest.approx(dense.log_likelihood(problem.K, problem.residual), 1e-11)
    problem.check_gradient(gradient, lambda p: dense.slope(p.K, p.residual))


def test_a_shared_term_that_is_no_covariance_by_itself_is_not_truncated():
    term = sgp.terms.ComplexTerm(a=0.01, b=0.05, c=3.0, d=20.0)
    kernel = sgp.KronTerm(term, alpha=D[:30] / 4) + sgp.KronTerm(
        sgp.terms.LinearTerm(X[:9]), beta=D[:30]
    )
    assert np.linalg.eigvalsh(term.get_value(T[:9, None] - T[:9])).min() < 0
    K = kernel.to_dense(T[:9]) + np.diag(UNEVEN[:9, :30].ravel())
    found = sgp.GP(kernel, T[:9], diag=UNEVEN[:9, :30]).log_likelihood(Y[:9, :30])
    assert found == pytest.approx(dense.log_likelihood(K, Y[:9, :30].ravel()), 1e-11)


@pytest.mark.filterwarnings("ignore:This GP's likelihood is cubic")
def test_sampling_the_bad_cells_has_the_exact_likelihood_as_its_marginal():
    """The recipe of docs/model.md. ln L is quadratic in the new variables, so integrate them."""
    problem = LinearProblem.random("2:widths sho:alpha white:alpha m32:beta", 33, times=24)
    cells = np.arange(20), np.random.default_rng(0).integers(33, size=20)
    extra = np.where(np.arange(20) < 12, np.inf, 3.0)  # 12 cells are masked, and 8 are poor
    variance = problem.variance + problem.jitter
    each_cell, masked = variance + np.zeros(problem.y.shape), problem.y.copy()
    each_cell[cells] += np.where(extra < np.inf, extra, 0) / problem.scale[cells[1]] ** 2
    masked[cells[0][:12], cells[1][:12]] = np.nan
    kernel, options = sum(problem.terms()), dict(t=problem.t, scale=problem.scale)
    exact = sgp.GP(kernel, diag=each_cell, mean=problem.mean, **options).log_likelihood(masked)

    offsets = pt.vector()
    mean = pt.as_tensor(problem.mean)[cells].inc(offsets)
    gp = sgp.GP(kernel, diag=variance, mean=mean, **options)
    with warnings.catch_warnings(action="error"):
        joint = gp.log_likelihood(np.nan_to_num(masked)) - 0.5 * (offsets**2 / extra).sum()
    function = pm.compile([offsets], [joint, pt.grad(joint, offsets)], mode="FAST_COMPILE")
    value, slope = function(np.zeros(20))
    precision = np.array([slope - function(step)[1] for step in np.eye(20)])
    peak = value + 0.5 * slope @ np.linalg.solve(precision, slope)
    volume = -0.5 * np.linalg.slogdet(precision / (2 * np.pi))[1]
    assert peak + volume - 4 * np.log(2 * np.pi * 3) == pytest.approx(exact, 1e-10)
