"""A gradient that leaves out its large parts takes other code, and must give the same rest."""

import numpy as np
import pytest

from problems import Problem
from regression import LinearProblem
from specgp._algebra.grid import Mean
from specgp._core.routines import Flags, Output


def assert_same_rest(covariance, y, mean, nu, wanted):
    whole = covariance.likelihood(y, mean, nu, gradient=Output)
    lean = covariance.likelihood(y, mean, nu, gradient=wanted)
    assert np.isfinite(whole[Output.VALUE])
    assert all(lean[x].size for x in wanted)
    assert sum(x.size for x in lean) < sum(x.size for x in whole)
    for ours, expected in zip(lean, whole, strict=True):
        if ours.size:
            np.testing.assert_allclose(ours, expected, rtol=1e-11, atol=1e-12)


@pytest.mark.parametrize("bands", [1, 2, 3])
@pytest.mark.parametrize("times", [9, 12, 15])
@pytest.mark.parametrize("nu", [np.inf, 4.0])
def test_few_bands(bands, times, nu, instruction_set):
    problem = Problem.random("sho+real:alpha", bands, times=times)
    rng = np.random.default_rng(0)
    mean = Mean(rng.normal(size=(times, bands)), rng.normal(size=times), rng.normal(size=bands))
    assert_same_rest(problem.gp()._covariance, problem.y, mean, np.array(nu), [Output.BY_TIME])


@pytest.mark.parametrize(
    "flags", [Flags.PREFER_MANY_BANDS, Flags.PREFER_BAND_BY_BAND, Flags.ONLY_COLUMNS]
)
def test_a_constant_basis(flags):
    problem = LinearProblem.random("3:widths 1:alpha sho:alpha real:beta", 5, missing=0.05)
    gp = problem.gp(flags=flags)
    wanted = [Output.MEAN, Output.VARIANCE, Output.JITTER, Output.BY_TIME]
    assert_same_rest(gp._covariance, problem.y, Mean(gp._mean), np.array(np.inf), wanted)
