"""Linear terms, β and scale: the likelihood and the weights, on every route."""

from dataclasses import replace

import mpmath
import numpy as np
import pytest

import dense
import specgp as sgp
from problems import assert_moments
from regression import LinearProblem
from specgp._algebra.grid import Mean
from specgp._core.routines import Flags, Output, Route

FORCE = {
    Route.MANY_BANDS: Flags.PREFER_MANY_BANDS,
    Route.COLUMNS: Flags.ONLY_COLUMNS,
    Route.BAND_BY_BAND: Flags.PREFER_BAND_BY_BAND,
}
ROUTES = pytest.mark.parametrize("route", FORCE, ids=lambda route: route.name)


def route_of(problem, flags=0):
    gp = problem.gp(flags=flags)
    y = problem.y.reshape(len(problem.t), -1)
    return gp._covariance.likelihood(y, Mean(gp._mean), gradient=())[Output.ROUTE]


def close(found, expected, tolerance=1e-9):
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * abs(expected).max())


def check(problem, route, flags=None):
    flags = FORCE[route] if flags is None else flags
    assert route_of(problem, flags) == route
    expected = dense.log_likelihood(problem.K, problem.residual, problem.nu)
    value, gradient = problem.evaluate(lambda p: p.gp(flags=flags).log_likelihood(p.y, nu=p.nu))
    assert value == pytest.approx(expected, 1e-11)
    problem.check_gradient(gradient, lambda p: dense.slope(p.K, p.residual, p.nu))

    terms = problem.terms()
    gp = problem.gp(terms, flags)
    assert gp.log_likelihood(problem.y, nu=problem.nu) == pytest.approx(expected, 1e-11)
    inverse = np.linalg.inv(problem.K)
    precision, z = np.diag(inverse), inverse @ problem.residual
    loo = 0.5 * (np.log(precision / (2 * np.pi)) - z * z / precision)
    close(gp.loo(problem.y).ravel()[problem.observed], loo)
    linear = [i for i, part in enumerate(problem.kernel) if part[0][0] == "LinearTerm"][::-1]
    if linear:
        found = gp.weights(problem.y, sum(terms[i] for i in linear), return_cov=True)
        for ours, theirs in zip(
            found, problem.posterior([problem.kernel[i] for i in linear]), strict=True
        ):
            close(ours, theirs)


# The counts of bands, times and columns cross each vector, tile, pack, panel and span.
STRUCTURED = [
    ("1:beta", 1, 5),
    ("2:betas real:beta", 2, 16),
    ("3:widths sho:alpha", 3, 17),
    ("sho:alpha white:alpha m32:beta 5:widths", 5, 12),
    ("sho:alpha real:beta", 4, 9),
    ("4:widths rot:alpha2 white:alpha real+m52:beta", 9, 13),
    ("2:widths 1:betas sho*real:alpha over:beta white:beta", 13, 7),
    ("7:widths real:alpha", 17, 9),
    ("2:widths white:alpha3 real:beta", 21, 6),
    ("1:widths sho:alpha", 30, 5),
    ("13:widths sho:alpha white:alpha real:beta", 4, 35),
    ("2:widths real:alpha sho:beta", 2, 70),
    ("2:alpha", 6, 8),
    ("2:alpha2 3:widths sho:alpha real:beta", 7, 10),
    ("2:R 1:betas white:alpha", 3, 9),
    ("1:widths sho:alpha5", 3, 8),
    ("9:widths sho:alpha real:beta", 5, 6),
    ("2:widths sho:alpha white:alpha2 m32:beta", 5, 7),
    ("2:widths sho:alpha2 white:alpha2 m32:beta", 6, 7),
    ("1:widths rot:alpha2 white:alpha sho:beta", 6, 7),
    ("1:widths rot:alpha sho:alpha real:beta", 3, 7),
]


@ROUTES
@pytest.mark.parametrize(("text", "bands", "times"), STRUCTURED)
def test_structured(text, bands, times, route, instruction_set):
    check(LinearProblem.random(text, bands, times=times), route)


def test_more_bands_than_one_block_of_a_product():
    check(LinearProblem.random("2:widths sho:alpha real:beta", 67, times=5), Route.MANY_BANDS, 0)


def test_more_shared_unknowns_than_one_narrow_panel():
    problem = LinearProblem.random("1:widths real:alpha2 white:alpha2", 2, times=67, noise="uneven")
    check(problem, Route.BAND_BY_BAND)


@ROUTES
@pytest.mark.parametrize("noise", ["bands", "product"])
@pytest.mark.parametrize("missing", [0, 0.1])
def test_errors_that_differ_between_bands(noise, missing, route):
    text = "2:widths 1:alpha sho:alpha white:alpha"
    check(LinearProblem.random(text, 6, noise=noise, missing=missing), route)


@ROUTES
@pytest.mark.parametrize("text", ["3:widths sho:alpha white:alpha m32:beta", "sho:alpha real:beta"])
def test_masked_cells_times_and_bands(text, route, instruction_set):
    problem = LinearProblem.random(text, 7, times=18, missing=0.06)
    problem.y[4] = problem.y[:, 0] = np.nan
    check(problem, route)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("2:widths sho:alpha", dict(noise="uneven", missing=0.1)),
        ("2:widths sho:alpha real:beta", dict(noise="bands")),
        ("2:widths sho:alpha real:betas", {}),
        ("3:widths 2:alpha2 sho+m52:alpha2 white:alpha m32:betas", dict(noise="uneven", times=19)),
        ("3:widths m32:betas", dict(noise="uneven", missing=0.2)),
        ("2:widths 4:alpha real:betas", dict(noise="uneven", missing=0.2)),
        ("2:widths 1:alpha sho:R", {}),
        ("3:widths 2:alpha sho:alpha m32:beta", dict(own_times=True, times=40, missing=0.1)),
        ("2:betas 1:alpha real:betas", dict(own_times=True, times=30)),
    ],
)
def test_outside_the_structure(text, options, instruction_set):
    problem = LinearProblem.random(text, 5, **options)
    route = route_of(problem, Flags.PREFER_MANY_BANDS)
    assert route != Route.MANY_BANDS
    check(problem, Route.COLUMNS)
    if problem.band is None and ":R" not in text:
        check(problem, Route.BAND_BY_BAND)


def test_errors_that_are_only_nearly_a_product_are_not_taken_for_one():
    problem = LinearProblem.random("2:widths sho:alpha", 5, noise="product")
    problem.variance[4, 3] *= 1 + 1e-13
    assert route_of(problem, Flags.PREFER_MANY_BANDS) != Route.MANY_BANDS


@ROUTES
def test_student_t(route):
    problem = LinearProblem.random("3:widths 1:alpha sho:alpha real:beta", 6, missing=0.03)
    check(replace(problem, nu=4.0), route)


@pytest.mark.parametrize("text", ["sho:alpha", "sho:R", "real:betas", "sho:alpha real:betas"])
@pytest.mark.parametrize("own_times", [False, True])
def test_scale_without_linear_terms(text, own_times):
    problem = LinearProblem.random(text, 5, missing=0.1, own_times=own_times)
    value, gradient = problem.evaluate(lambda p: p.gp().log_likelihood(p.y))
    assert value == pytest.approx(dense.log_likelihood(problem.K, problem.residual), 1e-11)
    problem.check_gradient(gradient, lambda p: dense.slope(p.K, p.residual))


def degenerate(kind):
    problem = LinearProblem.random("4:widths sho:alpha white:alpha real:beta 1:alpha", 6)
    (linear, _, widths), slow, white = problem.kernel[:3]
    if kind == "zero widths":
        widths[:, 1] = widths[2] = 0
    elif kind == "negative widths":
        widths[::2] *= -1
    elif kind == "collinear":
        linear[1]["basis"][:, 2] = linear[1]["basis"][:, :2] @ [2.0, -1.0]
    elif kind == "zero column":
        linear[1]["basis"][:, 0] = 0
    elif kind == "zero patterns":
        slow[2][:] = white[2][:] = problem.kernel[-1][2][:] = 0
    else:
        white[2][:] = slow[2] * (2 + (1e-10 * np.arange(6) if kind == "nearly parallel" else 0))
    return problem


@ROUTES
@pytest.mark.parametrize(
    "kind",
    [
        *("zero widths", "negative widths", "collinear", "zero column"),
        *("zero patterns", "parallel", "nearly parallel"),
    ],
)
def test_degenerate(kind, route):
    check(degenerate(kind), route)


@ROUTES
@pytest.mark.parametrize("collinear", [False, True])
def test_very_wide_priors_cost_no_digits(collinear, route):
    problem = LinearProblem.random("3:widths 1:alpha sho:alpha real:beta", 3, times=10)
    (linear, _, widths), shared, *rest = problem.kernel
    if collinear:
        linear[1]["basis"][:, 1] = 2 * linear[1]["basis"][:, 0]
    widths[:, :2] *= 1e6
    shared[2][:] *= 1e6
    terms = problem.terms()
    gp = problem.gp(terms, FORCE[route])

    with mpmath.workdps(50):
        sd = (widths * problem.scale[:, None]).ravel()
        own = mpmath.matrix(problem.design(problem.kernel[0]).reshape(30, -1)) * mpmath.diag(sd)
        common = mpmath.matrix(problem.design(shared)[..., 0] @ (shared[2] * problem.scale))
        K = mpmath.matrix(replace(problem, kernel=rest).K) + own * own.T + common * common.T
        inverse, r = K**-1, mpmath.matrix(problem.residual)
        z = inverse * r
        expected = float(-((r.T * z)[0] + mpmath.log(mpmath.det(2 * mpmath.pi * K))) / 2)
        v, known = own.T * z, own.T * inverse * own
        slopes = np.array([float(v[i] ** 2 - known[i, i]) for i in range(9)])  # by ln β
        spread = sd * np.array([float(mpmath.sqrt(1 - known[i, i])) for i in range(9)])
        mean, z = sd * np.array(v.tolist(), float)[:, 0], np.array(z.tolist(), float)[:, 0]
        white = np.array((mpmath.cholesky(_in_time_order(K, problem)) ** -1).tolist(), float)

    assert gp.log_likelihood(problem.y) == pytest.approx(expected, abs=1e-8)
    close(gp.apply_inverse(problem.y - problem.mean).ravel(), z, 1e-8)
    found, covariance = gp.weights(problem.y, terms[0], return_cov=True)
    assert (abs(found.ravel() - mean) < 1e-8 * spread).all()
    np.testing.assert_allclose(np.diag(covariance.reshape(9, 9)) ** 0.5, spread, rtol=1e-8)
    gradient = problem.evaluate(lambda p: p.gp(flags=FORCE[route]).log_likelihood(p.y))[1]
    np.testing.assert_allclose((gradient[1] * widths).ravel(), slopes, atol=1e-8)
    order = _order(problem)
    close(gp.whiten(problem.y).ravel()[order], white @ problem.residual[order], 1e-8)


def _order(problem):
    return np.argsort(problem.t[problem.all_cells[0]], kind="stable")


def _in_time_order(K, problem):
    order = _order(problem).tolist()
    return mpmath.matrix([[K[i, j] for j in order] for i in order])


@ROUTES
@pytest.mark.parametrize("missing", [0, 0.3])
def test_joint_draws_of_the_weights(missing, route):
    text = "2:widths 1:alpha2 sho:alpha white:alpha real:beta 1:beta"
    problem = LinearProblem.random(text, 3, missing=missing)
    terms = problem.terms()
    draws = problem.gp(terms, FORCE[route]).sample_weights(
        problem.y, terms[0] + terms[1] + terms[-1], 40_000, rng=0
    )
    mean, covariance = problem.posterior([problem.kernel[i] for i in (0, 1, -1)])
    assert draws.shape == (40_000, 3, 4)
    assert_moments(draws, mean, covariance.reshape(12, 12))


@ROUTES
@pytest.mark.parametrize("fault", ["scale", "zero scale", "width", "pattern", "rate", "R"])
def test_bad_parameters_give_minus_infinity_and_a_finite_gradient(fault, route):
    problem = LinearProblem.random("2:widths sho:alpha real:beta 1:R", 4)
    if "scale" in fault:
        problem.scale[1] = -1.0 * (fault == "scale")
    elif fault == "rate":
        problem.kernel[2][0][1]["c"] = -1.0
    elif fault == "R":
        problem.kernel[3][2][0, 0] = -1.0
    else:
        problem.kernel[fault == "pattern"][2][0] = 1e200
    value, gradient = problem.evaluate(lambda p: p.gp(flags=FORCE[route]).log_likelihood(p.y))
    assert value == problem.gp().log_likelihood(problem.y) == -np.inf
    assert all(np.isfinite(x).all() for x in gradient)
    terms = problem.terms()
    with pytest.raises(np.linalg.LinAlgError):
        problem.gp(terms).weights(problem.y, terms[0])


@pytest.mark.parametrize("text", ["sho:alpha", "2:widths"])
def test_a_negative_scale_has_no_draws(text):
    problem = LinearProblem.random(text, 4)
    problem.scale[2] *= -1
    value, gradient = problem.evaluate(lambda p: p.gp().log_likelihood(p.y))
    assert value == -np.inf
    assert all(np.isfinite(x).all() for x in gradient)
    with pytest.raises(np.linalg.LinAlgError):
        problem.gp().sample()


T, X = np.linspace(0, 1, 6), np.ones((6, 2))
RED = sgp.terms.RealTerm(a=1, c=1)
Linear = sgp.terms.LinearTerm


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Linear(np.ones((6, 3, 2))), r"\(N,\) or \(N, p\)"),
        (lambda: Linear([1, np.nan]), "first in row 1"),
        (lambda: sgp.GP(Linear(X.T), T), "transposed"),
        (lambda: sgp.GP(Linear(lambda t: X[:4]), T), "each of the 6 times"),
        (lambda: sgp.KronTerm(RED, beta=np.ones((3, 2))), "for a LinearTerm"),
        (lambda: sgp.KronTerm(RED, beta=1, alpha=[1]), "exactly one"),
        (lambda: sgp.GP(sgp.KronTerm(Linear(X), beta=np.ones((2, 3))), T), "p = 2"),
        (lambda: sgp.GP(sgp.KronTerm(RED, beta=1), T, yerr=1), "how many"),
        (lambda: sgp.GP(sgp.KronTerm(RED, beta=[1, 2]), T, scale=[1, 2, 3]), "M = 2"),
        (lambda: sgp.GP(sgp.KronTerm(RED, beta=[1, 2]), T, scale=X), "goes in yerr"),
        (lambda: sgp.GP(Linear(X), T, yerr=1).predict(T, [0.5]), "unknown at new times"),
        (lambda: sgp.GP(Linear(X) + RED, T, yerr=1).weights(T, RED), "Only a LinearTerm"),
        (lambda: sgp.GP(Linear(X), T, yerr=1).weights(T, Linear(2 * X)), "part of this GP"),
        (lambda: Linear(X) * RED, "no product"),
        (lambda: (Linear(X) + RED).get_psd(1.0), "no spectrum"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()


@pytest.mark.parametrize(
    "options",
    [dict(yerr=np.ones(3)), dict(yerr=1, scale=np.ones(3)), dict(yerr=1, mean=np.zeros((6, 3)))],
)
def test_the_rest_of_the_gp_says_how_many_bands_one_beta_serves(options):
    y = np.arange(18.0).reshape(6, 3)
    one = sgp.GP(sgp.terms.RealTerm(a=4, c=1), T, yerr=1)
    found = sgp.GP(sgp.KronTerm(RED, beta=2), T, **options).log_likelihood(y)
    assert found == pytest.approx(sum(map(one.log_likelihood, y.T)))
