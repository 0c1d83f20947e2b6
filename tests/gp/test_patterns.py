"""Regrouping the graph of the mean or the noise changes neither value nor gradient."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

import specgp as sgp
from problems import INTERPRETED, Problem, build_kernel

PROBLEM = Problem.random("sho:alpha", 3)
COLUMN, ROW = PROBLEM.t[:, None], np.array([1.0, 2.0, 3.0])
ERRORS = np.where(np.isnan(PROBLEM.y), np.nan, 0.3)
GAPPY = np.where(np.isnan(PROBLEM.y).all(axis=1), np.nan, PROBLEM.t)


def like(a, array):
    """The array as data that no rewrite can fold, if a is a tensor."""
    shape = [1 if n == 1 else None for n in array.shape]
    return array.astype(float) if isinstance(a, float) else pytensor.shared(array, shape=shape)


def twice(x):
    return x + x


def times_square(a, x):
    return a * x * x


LARGE = np.arange(9, dtype="int32")[:, None] * 20000
MODELS = {
    "a repeated summand": lambda a: dict(mean=twice(a * COLUMN), yerr=0.3),
    "a difference": lambda a: dict(mean=1 - (a * ROW - COLUMN * a * ROW), yerr=0.3),
    "int32 factors": lambda a: dict(mean=times_square(1e-10 * a, like(a, LARGE)), yerr=0.3),
    "float32 factors": lambda a: dict(mean=times_square(a, like(a, COLUMN.astype("f4"))), yerr=0.3),
    "a boolean": lambda a: dict(mean=a - like(a, COLUMN > 1), yerr=0.3),
    "a NaN column": lambda a: dict(mean=(a * GAPPY)[:, None] * ROW, yerr=0.3),
    "a NaN column of data": lambda a: dict(mean=(a + like(a, GAPPY))[:, None], yerr=0.3),
    "scaled NaN errors": lambda a: dict(yerr=a * ERRORS),
    "scaled NaN variances": lambda a: dict(diag=a * ERRORS**2 + a * ROW),
    "a root of a sum": lambda a: dict(yerr=np.sqrt((a * ERRORS) ** 2 + a * ROW)),
    "a difference of variances": lambda a: dict(diag=twice(a * ERRORS) - a * ROW / 10),
}


def gp(model, a):
    return sgp.GP(build_kernel(PROBLEM.kernel), PROBLEM.t, **MODELS[model](a))


@pytest.mark.parametrize("model", MODELS)
def test_the_graph_agrees_with_the_numbers(model):
    a = pt.dscalar()
    value = gp(model, a).log_likelihood(PROBLEM.y)
    outputs = [value, pytensor.grad(value, a), pt.as_tensor(gp(model, a).log_det)]
    value, slope, log_det = pytensor.function([a], outputs, INTERPRETED, on_unused_input="ignore")(
        0.7
    )
    below, at, above = (
        gp(model, 0.7 + step).log_likelihood(PROBLEM.y) for step in (-1e-6, 0, 1e-6)
    )
    assert value == pytest.approx(at, 1e-12)
    assert slope == pytest.approx((above - below) / 2e-6, 1e-6)
    assert log_det == pytest.approx(gp(model, 0.7).log_det, 1e-12)
