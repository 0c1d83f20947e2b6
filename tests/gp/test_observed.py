"""The GP on observed light curves that share no time."""

import numpy as np
import pytest

import dense
from problems import Problem


def test_an_active_nucleus_in_two_bands(data_dir):
    g, r = (np.loadtxt(data_dir / "agn" / f"mcg08_{name}.txt") for name in "gr")
    t, y, error = np.vstack([g, r]).T
    band = np.repeat([0, 1], [len(g), len(r)])
    mean = np.where(band, r[:, 1].mean(), g[:, 1].mean())
    walk = ("RealTerm", dict(a=1.0, c=1 / 30))
    alpha = np.array([g[:, 1].std(), r[:, 1].std()])
    kernel = [(walk, "alpha", alpha), (walk, "diagonal", 0.01 * alpha**2)]
    problem = Problem(kernel, t, y, error**2, np.zeros(1), mean, band)
    expected = dense.log_likelihood(problem.K, problem.residual)
    assert problem.gp().log_likelihood(y) == pytest.approx(expected, 1e-10)
    times = np.linspace(t.min(), t.max(), 20)
    found = problem.gp().predict(y, times, include_mean=False)
    np.testing.assert_allclose(
        found.ravel(), problem.conditional(dense.cells(times, 2))[0], atol=1e-9
    )
