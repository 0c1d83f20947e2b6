"""Gradients where times are equal."""

from dataclasses import replace

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

import dense
from problems import INTERPRETED, Problem
from regression import LinearProblem
from specgp._core.routines import Flags

TIMES = np.array([1.3, 0.2, 1.3, 2.9, 0.2, 1.3, 2.0, 1.3])
NEW = np.array([0.2, 2.4, 1.3, 2.4])

#: Every route, and every smooth term.
SMOOTH = [
    dict(text="sho+m52:alpha", bands=3),
    dict(text="m32*sho:alpha2 over:alpha", bands=4),
    dict(text="rot:diagonal", bands=3),
    dict(text="m52:R", bands=3, noise="even"),
    dict(text="m52*cosine:R m32:alpha", bands=2),
    dict(text="m32:alpha", bands=2, own_times=True),
    dict(text="sho:R", bands=2, own_times=True),
    dict(text="m52:diagonal", bands=2, own_times=True),
]
KINKED = [dict(text="real:alpha", bands=2), dict(text="complex*sho:R", bands=2, own_times=True)]


def gradient(function, at):
    x = pt.dvector()
    return pytensor.function([x], pytensor.grad(function(x), x), INTERPRETED)(at)


def complex_step(function, at, parting):
    """The dense gradient, with the ties parted by too little to matter."""
    at = at + 1e-12 * parting * np.arange(len(at))
    return [function(at + 1j * dense.STEP * step) for step in np.eye(len(at))]


@pytest.mark.parametrize("options", SMOOTH + KINKED, ids=str)
def test_the_likelihood_by_the_times(options):
    problem = Problem.random(**options, times=len(TIMES), tidy=True)
    found = gradient(lambda t: replace(problem, t=t).gp().log_likelihood(problem.y), TIMES)
    for parting in (1, -1) if options in SMOOTH else (1,):
        expected = complex_step(
            lambda t: dense.slope(replace(problem, t=t).K, problem.residual), TIMES, parting
        )
        np.testing.assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize("options", SMOOTH[1::2] + KINKED[:1], ids=str)
def test_a_prediction_by_old_and_new_times(options):
    problem, count = Problem.random(**options, times=len(TIMES), tidy=True), len(TIMES)
    weights = np.random.default_rng(0).normal(size=(len(NEW), problem.bands))

    def fast(t):
        gp = replace(problem, t=t[:count]).gp()
        return (weights * gp.predict(problem.y, t[count:], include_mean=False)).sum()

    def slow(t):
        mean, _ = replace(problem, t=t[:count]).conditional(dense.cells(t[count:], problem.bands))
        return (weights.ravel() @ mean).imag / dense.STEP

    both = np.concatenate([TIMES, NEW])
    np.testing.assert_allclose(gradient(fast, both), complex_step(slow, both, 1), atol=1e-6)


@pytest.mark.parametrize("flags", [Flags.PREFER_MANY_BANDS, Flags.ONLY_COLUMNS])
def test_the_routes_with_linear_terms(flags):
    problem = LinearProblem.random("2:widths sho:alpha m32:beta", 5, times=len(TIMES))
    found = gradient(
        lambda t: replace(problem, t=t).gp(flags=flags).log_likelihood(problem.y), TIMES
    )
    expected = complex_step(
        lambda t: dense.slope(replace(problem, t=t).K, problem.residual), TIMES, -1
    )
    np.testing.assert_allclose(found, expected, atol=1e-6)


def test_a_draw_by_its_amplitude():
    problem = replace(Problem.random("m32:alpha", 2, times=len(TIMES), tidy=True), t=TIMES)
    problem.variance, problem.jitter, problem.mean = 0.0, 0.0, 0.0
    sigma = problem.kernel[0][0][1]["sigma"] = pt.dscalar()
    total = problem.gp().sample(rng=0).sum()
    value, slope = pytensor.function([sigma], [total, pytensor.grad(total, sigma)], INTERPRETED)(2)
    assert slope == pytest.approx(value / 2)
