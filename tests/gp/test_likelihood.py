import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

import dense
import specgp as sgp
from problems import INTERPRETED, Problem
from specgp._algebra.grid import Mean
from specgp._core.routines import Output, Route

CASES = json.loads((Path(__file__).parent / "cases.json").read_text())


def likelihood_outputs(problem, *, row_by_row=False):
    gp = problem.gp()
    system = gp._covariance.system
    routine = system.structure.likelihood(Output, row_by_row=row_by_row)
    y = problem.y.reshape(len(problem.t), -1)
    return system.call(
        routine, y, system.order, *Mean(gp._mean), *gp._covariance.noise, problem.nu or np.inf
    )


def check(problem, route):
    expected = dense.log_likelihood(problem.K, problem.residual, problem.nu)
    assert likelihood_outputs(problem)[1] == route
    assert problem.gp().log_likelihood(problem.y, nu=problem.nu) == pytest.approx(expected, 1e-11)
    value, gradient = problem.evaluate(lambda p: p.gp().log_likelihood(p.y, nu=p.nu))
    assert value == pytest.approx(expected, 1e-11)
    problem.check_gradient(gradient, lambda p: dense.slope(p.K, p.residual, p.nu))


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_fifty_digit_cases(case, instruction_set):
    def log_likelihood(first_term):
        kernel = 0
        for entry in case["kernel"]:
            parameters = [term["params"] for term in entry["terms"]]
            parameters[0] = first_term if kernel == 0 else parameters[0]
            names = [term["name"] for term in entry["terms"]]
            term = sum(getattr(sgp.terms, n)(**p) for n, p in zip(names, parameters, strict=True))
            kernel += sgp.KronTerm(term, alpha=entry.get("alpha"), R=entry.get("R"))
        gp = sgp.GP(kernel, case["t"], yerr=case["yerr"], mean=case["mean"])
        return gp.log_likelihood(np.array(case["y"], float))

    given = case["kernel"][0]["terms"][0]["params"]
    assert log_likelihood(given) == pytest.approx(case["log_likelihood"], rel=case["rtol"])
    symbols = {name: pt.dscalar(name) for name in given}
    inputs = list(symbols.values())
    slopes = pytensor.function(inputs, pytensor.grad(log_likelihood(symbols), inputs), INTERPRETED)
    for name, slope in zip(given, slopes(*given.values()), strict=True):
        expected = case["dlogl_dlog_first_term"][name]
        assert slope * given[name] == pytest.approx(expected, rel=100 * case["rtol"])


# One model for each shape that has code of its own, and some that take the general code.
COLLAPSED = [
    ("sho:alpha", 1),
    ("over:alpha", 21),
    ("real:alpha", 2),
    ("complex+real:alpha", 3),
    ("rot:alpha", 8),
    ("sho+m32+over:alpha", 5),
    ("white:alpha sho:alpha", 7),
    ("sho:alpha2", 9),
    ("white:alpha rot:alpha", 3),
    ("sho:alpha white:alpha2", 16),
    ("sho:alpha real:alpha m32:alpha", 2),
    ("sho:alpha3", 13),
    ("sho:alpha white:alpha3", 6),
    ("m32:alpha2 real:alpha2", 5),
    ("m52:alpha", 3),
    ("sho*complex+white:alpha real*m52:alpha", 4),
    ("rot:alpha3 m52:alpha2 white:alpha", 11),
]
ROW_BY_ROW = [
    ("real:R", 2),
    ("sho:R", 3),
    ("real+real:R", 5),
    ("sho:R", 9),
    ("m52:R", 7),
    ("over:R", 19),
    ("sho:R real:alpha white:alpha2", 5),
    ("m32:diagonal sho:alpha", 10),
    ("sho*sho+white:R", 2),
    ("sho:alpha5", 2),
]
ROTATED = [
    ("sho:R", 5, "separable"),
    ("real:R", 9, "separable"),
    ("rot:R", 2, "separable"),
    ("m52+white:R", 3, "separable"),
    ("sho:alpha6", 3, "separable"),
    ("sho:R white:alpha2", 7, "even"),
    ("white:R over:alpha", 4, "even"),
    ("m32:diagonal white:alpha white+white:diagonal", 6, "even"),
]
INDEPENDENT = [("sho:diagonal", 7), ("real:diagonal", 2), ("sho:diagonal m52+white:diagonal", 9)]


@pytest.mark.parametrize(("text", "bands"), COLLAPSED)
def test_collapsed(text, bands, instruction_set):
    check(Problem.random(text, bands), Route.COLLAPSED)


@pytest.mark.parametrize(("text", "bands"), ROW_BY_ROW)
def test_row_by_row(text, bands, instruction_set):
    check(Problem.random(text, bands), Route.ROW_BY_ROW)


@pytest.mark.parametrize(("text", "bands", "noise"), ROTATED)
def test_rotated(text, bands, noise, instruction_set):
    check(Problem.random(text, bands, noise=noise, tidy=True), Route.ROTATED)


@pytest.mark.parametrize(("text", "bands"), INDEPENDENT)
def test_independent_bands(text, bands, instruction_set):
    check(Problem.random(text, bands), Route.INDEPENDENT)


@pytest.mark.parametrize(
    ("text", "route"),
    [
        ("sho:alpha white:alpha", Route.COLLAPSED),
        ("sho:R real:alpha", Route.ROW_BY_ROW),
        ("sho:diagonal real:alpha", Route.ROW_BY_ROW),
        ("sho:diagonal white:diagonal", Route.ROW_BY_ROW),
    ],
)
def test_bands_with_their_own_times(text, route, instruction_set):
    check(Problem.random(text, 5, times=30, own_times=True), route)


@pytest.mark.parametrize("nu", [0.7, 5.0, 300.0])
@pytest.mark.parametrize(
    ("text", "noise", "route"),
    [
        ("sho:alpha white:alpha", "uneven", Route.COLLAPSED),
        ("sho:R real:alpha", "uneven", Route.ROW_BY_ROW),
        ("sho:R white:alpha", "even", Route.ROTATED),
        ("sho:diagonal", "uneven", Route.INDEPENDENT),
    ],
)
def test_student_t(text, noise, route, nu):
    check(replace(Problem.random(text, 5, noise=noise, tidy=noise == "even"), nu=nu), route)


def test_student_t_tends_to_the_gaussian():
    problem = Problem.random("sho:alpha", 3)
    gp = problem.gp()
    assert gp.log_likelihood(problem.y, nu=1e15) == pytest.approx(
        gp.log_likelihood(problem.y), 1e-11
    )
    assert gp.log_likelihood(problem.y, nu=-1.0) == -np.inf


@pytest.mark.parametrize("value", [-1.0, -1e17, -np.inf])
def test_a_negative_nu_has_a_gradient_of_zero(value):
    problem, nu = Problem.random("sho:alpha", 3), pt.dscalar()
    log_likelihood = problem.gp().log_likelihood(problem.y, nu=nu)
    outputs = [log_likelihood, pt.grad(log_likelihood, nu)]
    assert pytensor.function([nu], outputs, mode=INTERPRETED)(value) == [-np.inf, 0]


@pytest.mark.parametrize("rank", [0, 1, 2, 5], ids="rank{}".format)
def test_the_three_routes_agree_on_degenerate_R(rank, instruction_set):
    """R is a projection, so that all its eigenvalues are equal or zero."""
    base = Problem.random("sho:alpha", 5, noise="even", tidy=True)
    base = replace(base, variance=np.full_like(base.y, 0.1), jitter=np.zeros(5))
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(5, 5)))[0]
    alpha = basis[:, :rank] if rank else np.zeros((5, 1))
    low_rank = replace(base, kernel=[(base.kernel[0][0], "alpha", alpha)])
    R = alpha @ alpha.T + 1e-300 * (1 - np.eye(5))  # not to be taken for diagonal
    full = replace(base, kernel=[(base.kernel[0][0], "R", R)])
    collapsed, rotated = likelihood_outputs(low_rank), likelihood_outputs(full)
    rows = likelihood_outputs(full, row_by_row=True)
    routes = [x[Output.ROUTE] for x in (collapsed, rotated, rows)]
    assert routes == [Route.COLLAPSED, Route.ROTATED, Route.ROW_BY_ROW]
    for other in (rotated, rows):
        for index in set(Output) - {Output.ROUTE, Output.BASIS}:
            np.testing.assert_allclose(other[index], collapsed[index], rtol=1e-9, atol=1e-10)
        np.testing.assert_allclose((other[-1] + other[-1].T) @ alpha, collapsed[-1], atol=1e-9)
    np.testing.assert_allclose(rotated[-1], (rows[-1] + rows[-1].T) / 2, atol=1e-9)


@pytest.mark.parametrize("spoil", ["one cell", "missing", "tie", "uneven in time"])
def test_rotation_is_never_used_where_it_is_only_nearly_right(spoil):
    problem = Problem.random("sho:R white:alpha", 5, noise="even", tidy=True)
    if spoil == "one cell":
        problem.variance[4, 3] *= 1 + 1e-13
    elif spoil == "missing":
        problem.y[8, 4] = np.nan
    elif spoil == "tie":
        problem.t[1] = problem.t[7]
    else:
        problem.variance, problem.jitter = problem.variance * problem.t[:, None], np.zeros(5)
    check(problem, Route.ROW_BY_ROW)


def test_terms_that_share_a_time_kernel_are_rotated_together():
    problem = Problem.random("sho:alpha sho:diagonal", 6, noise="even", tidy=True)
    problem.kernel[1] = (problem.kernel[0][0], *problem.kernel[1][1:])
    term = sgp.terms.SHOTerm(**problem.kernel[0][0][1])
    alpha, own = (part[2] for part in problem.kernel)
    kernel = sgp.KronTerm(term, alpha=alpha) + sgp.KronTerm(term, R=np.diag(own))
    problem.gp = lambda: sgp.GP(
        kernel, problem.t, diag=problem.variance + problem.jitter, mean=problem.mean
    )
    value, route, *_ = likelihood_outputs(problem)
    assert route == Route.ROTATED
    assert value == pytest.approx(dense.log_likelihood(problem.K, problem.residual), 1e-11)


@pytest.mark.parametrize("unit", [1e-20, 1e12])
def test_the_route_does_not_depend_on_the_unit_of_flux(unit):
    problem = Problem.random("sho:alpha", 3)
    term, kind, alpha = problem.kernel[0]
    scaled = {name: unit * getattr(problem, name) for name in ("y", "mean")}
    scaled |= {name: unit**2 * getattr(problem, name) for name in ("variance", "jitter")}
    value, route, *_ = likelihood_outputs(
        replace(problem, kernel=[(term, kind, unit * alpha)], **scaled)
    )
    assert route == Route.COLLAPSED
    expected = dense.log_likelihood(problem.K, problem.residual) - len(problem.K) * np.log(unit)
    assert value == pytest.approx(expected, 1e-12)


@pytest.mark.parametrize("variance", [0.0, 1e-22])
def test_a_cell_with_no_noise(variance):
    problem = Problem.random("sho:alpha", 3, tidy=True)
    problem.variance[4, 1], problem.jitter = variance, np.zeros(3)
    check(problem, Route.ROW_BY_ROW)


@pytest.mark.parametrize("shape", [(), (4,), (9, 1), (1, 4)], ids=str)
def test_broadcast_mean_and_noise(shape):
    rng = np.random.default_rng(2)
    problem = Problem.random("sho:alpha", 4)
    problem = replace(problem, mean=rng.normal(size=shape), variance=rng.uniform(0.1, 0.2, shape))
    value, gradient = problem.evaluate(lambda p: p.gp().log_likelihood(p.y))

    def filled(p):
        return replace(p, variance=p.variance + np.zeros((9, 4)))

    assert value == pytest.approx(dense.log_likelihood(filled(problem).K, problem.residual), 1e-11)
    problem.check_gradient(gradient, lambda p: dense.slope(filled(p).K, p.residual))


@pytest.mark.parametrize(
    ("text", "noise"),
    [("sho:alpha", "uneven"), ("sho:R", "uneven"), ("sho:R", "even"), ("sho:diagonal", "even")],
)
def test_a_mean_that_holds_an_outer_product(text, noise, instruction_set):
    def composed(p):
        cells, shape, depth = p.mean
        return replace(p, mean=cells - 2 * shape * depth)

    rng = np.random.default_rng(3)
    problem = Problem.random(text, 5, noise=noise, tidy=noise == "even")
    problem.mean = [problem.mean, rng.normal(size=(9, 1)), rng.normal(size=5)]
    value, gradient = problem.evaluate(lambda p: composed(p).gp().log_likelihood(p.y))
    assert value == pytest.approx(
        dense.log_likelihood(problem.K, composed(problem).residual), 1e-11
    )
    problem.check_gradient(gradient, lambda p: dense.slope(p.K, composed(p).residual))


def test_gradient_by_the_times_and_the_data():
    problem = Problem.random("sho*real+m52:alpha over:R", 3, tidy=True)
    t, y = pt.dvector(), pt.dmatrix()
    value = replace(problem, t=t).gp().log_likelihood(y)
    by_t, by_y = pytensor.function([t, y], pytensor.grad(value, [t, y]), INTERPRETED)(
        problem.t, problem.y
    )
    direction = np.random.default_rng(0).normal(size=problem.t.shape)
    nudged = replace(problem, t=problem.t + 1j * dense.STEP * direction)
    assert by_t @ direction == pytest.approx(dense.slope(nudged.K, problem.residual), 1e-9)
    np.testing.assert_allclose(
        by_y.ravel(), -np.linalg.solve(problem.K, problem.residual), atol=1e-10
    )


@pytest.mark.parametrize("text", ["sho:alpha", "sho:R", "sho:diagonal"])
def test_one_time_and_no_data(text):
    problem = Problem.random(text, 3, times=1, tidy=True)
    gp = problem.gp()
    assert gp.log_likelihood(problem.y) == pytest.approx(
        dense.log_likelihood(problem.K, problem.residual)
    )
    assert gp.log_likelihood(problem.y * np.nan) == 0


def test_a_long_series(instruction_set):
    check(Problem.random("sho:alpha real:alpha", 3, times=300), Route.COLLAPSED)
