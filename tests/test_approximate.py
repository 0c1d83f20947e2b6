import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

from specgp import GP
from specgp.terms import approximate

KERNELS = {
    "exponential": (lambda x: np.exp(-x), 1, 1e-6),
    "damped cosine": (lambda x: np.exp(-x / 2) * np.cos(40 * x), 1, 1e-6),
    "short": (lambda x: np.exp(-300 * x) + np.exp(-x), 3, 1e-3),
    "squared exponential": (lambda x: np.exp(-(x**2) / 2), 4, 5e-3),
    "rational quadratic": (lambda x: 1 / (1 + x**2), 4, 5e-3),
    "periodic": (lambda x: np.exp(-2 * np.sin(np.pi * x / 2) ** 2), 4, 5e-3),
    "box, which is no kernel": (lambda x: 1.0 * (x < 1), 3, 1.0),
}


@pytest.mark.parametrize("name", KERNELS)
def test_the_fit_is_close_valid_and_honest_about_its_error(name):
    kernel, terms, tolerance = KERNELS[name]
    term, error = approximate(kernel, max_lag=6.0, terms=terms)
    lags = np.linspace(0, 6, 50_001)
    measured = np.abs(term.get_value(lags) - kernel(lags)).max() / kernel(lags)[0]
    assert measured < tolerance
    assert error == pytest.approx(measured, rel=0.05, abs=1e-12)
    t = np.linspace(0, 30, 400)
    assert np.linalg.eigvalsh(term.get_value(np.abs(t - t[:, None]))).min() > -1e-10


def test_the_likelihood_matches_the_dense_kernel_in_any_units():
    def kernel(tau):
        x = np.sqrt(5) * tau / 3600
        return 1e-8 * (1 + x + x**2 / 3) * np.exp(-x)

    t = np.linspace(0, 30_000, 80)
    dense = multivariate_normal(cov=kernel(np.abs(t - t[:, None])) + 1e-8 * np.eye(len(t)))
    y = dense.rvs(random_state=1)
    gp = GP(approximate(kernel, max_lag=t[-1], terms=6).term, t, yerr=1e-4)
    assert_allclose(gp.log_likelihood(y), dense.logpdf(y), atol=0.02)


@pytest.mark.parametrize(
    ("kernel", "options", "message"),
    [
        (np.cos, {"max_lag": 0}, "max_lag"),
        (np.cos, {"max_lag": np.nan}, "max_lag"),
        (np.cos, {"max_lag": 1, "terms": 0}, "terms"),
        (np.cos, {"max_lag": 1, "terms": 1.5}, "terms"),
        (np.exp, {"max_lag": 1}, "not a kernel"),
        (np.zeros_like, {"max_lag": 1}, "not a kernel"),
        (lambda tau: 1.0, {"max_lag": 1}, "one finite value"),
        (lambda tau: tau * np.nan, {"max_lag": 1}, "one finite value"),
    ],
)
def test_bad_input(kernel, options, message):
    with pytest.raises(ValueError, match=message):
        approximate(kernel, **options)
