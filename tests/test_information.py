from functools import partial

import astropy.units as u
import numpy as np
import pytensor.tensor as pt
import pytest
from astropy.modeling.models import BlackBody
from numpy.testing import assert_allclose
from scipy.integrate import quad

from specgp import GP, KronTerm, information, terms, transit

T = np.sort(np.random.default_rng(0).uniform(-1, 1, 90))
ALPHA = np.array([1.0, 2.0, -0.5]) * 1e-3
YERR = np.random.default_rng(1).uniform(1e-4, 3e-4, (90, 3))
TRAPEZOID = {"ror": 0.1, "t0": 0.02, "duration": 0.7, "ingress": 0.2}
TERM = terms.RealTerm(a=1.0, c=3.0)
TIME_COVARIANCE = np.exp(-3 * np.abs(T - T[:, None]))
DENSE = np.kron(TIME_COVARIANCE, np.outer(ALPHA, ALPHA)) + np.diag(YERR.ravel() ** 2)


@pytest.fixture(scope="module")
def gp():
    return GP(KronTerm(TERM, alpha=ALPHA), T, yerr=YERR, mean=7.0)


def dense_information(jacobian, covariance=DENSE):
    flat = jacobian.reshape(len(covariance), -1)
    return flat.T @ np.linalg.solve(covariance, flat)


def differences(function, x, step=1e-7):
    columns = [function(x + h) - function(x - h) for h in step * np.eye(len(x))]
    return np.stack(columns, axis=-1) / (2 * step)


def assert_same_covariance(actual, expected, tolerance):
    scale = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    assert_allclose(actual / scale, expected / scale, atol=tolerance)


@pytest.mark.parametrize("shape", [(90, 3, 4), (90, 1, 3), (90, 3, 1)])
def test_fisher_matrix(gp, shape):
    jacobian = np.random.default_rng(2).normal(size=shape)
    expected = dense_information(jacobian * np.ones((3, 1)))
    assert_allclose(information.fisher_matrix(gp, jacobian), expected, rtol=1e-9)


@pytest.mark.parametrize("shape", [(90, 2), (90, 1, 2), (90, 1)])
def test_fisher_matrix_of_bands_with_their_own_times(shape):
    band = np.arange(90) % 3
    gp = GP(KronTerm(TERM, alpha=ALPHA), T, yerr=1e-4, band=band)
    covariance = TIME_COVARIANCE * np.outer(ALPHA[band], ALPHA[band]) + 1e-8 * np.eye(90)
    jacobian = np.random.default_rng(2).normal(size=shape)
    expected = dense_information(jacobian, covariance)
    assert_allclose(information.fisher_matrix(gp, jacobian), expected, rtol=1e-9)


def test_cells_without_an_error_bar_carry_no_information():
    rng = np.random.default_rng(3)
    jacobian, seen = rng.normal(size=(90, 3, 2)), rng.random((90, 3)) > 0.3
    gp = GP(KronTerm(TERM, alpha=ALPHA), T, yerr=np.where(seen, YERR, np.nan))
    expected = dense_information(jacobian[seen], DENSE[np.ix_(seen.ravel(), seen.ravel())])
    assert_allclose(information.fisher_matrix(gp, jacobian), expected, rtol=1e-9)


def test_fisher_matrix_of_tensors():
    alpha = pt.vector(shape=(3,))
    jacobian = np.random.default_rng(2).normal(size=(90, 3, 2))
    matrix = information.fisher_matrix(GP(KronTerm(TERM, alpha=alpha), T, yerr=YERR), jacobian)
    value = matrix.eval({alpha: ALPHA}, mode="FAST_COMPILE")
    assert_allclose(value, dense_information(jacobian), rtol=1e-9)


@pytest.mark.parametrize("shape", [(90, 3), (3, 90, 2), (90, 2, 2), (1, 3, 2), (90,), ()])
def test_a_jacobian_of_the_wrong_shape_is_refused(gp, shape):
    with pytest.raises(ValueError, match="jacobian has shape"):
        information.fisher_matrix(gp, np.ones(shape))


def test_trapezoid_jacobian_and_forecast(gp):
    expected = differences(
        lambda x: transit.trapezoid(T, **dict(zip(TRAPEZOID, x, strict=True))),
        np.array(list(TRAPEZOID.values())),
    )
    assert_allclose(information.trapezoid_jacobian(T, **TRAPEZOID), expected, atol=1e-8)
    errors, covariance = information.forecast(gp, partial(transit.trapezoid, T), TRAPEZOID)
    dense = np.linalg.inv(dense_information(expected * np.ones((3, 1))))
    assert_same_covariance(covariance, dense, 1e-6)
    assert_allclose([errors[name] for name in TRAPEZOID], np.sqrt(np.diag(dense)), rtol=1e-6)


@pytest.mark.parametrize("epoch", [0.0, 2459000.5])
def test_forecast_of_a_limb_darkened_spectrum(gp, epoch):
    fixed = {"period": 30.0, "duration": 0.9, "u1": 0.4, "u2": 0.2}
    jacobian = differences(
        lambda x: transit.limb_darkened(T, ror=x[:3], t0=x[3], b=x[4], **fixed),
        np.array([0.1, 0.11, 0.12, 0.0, 0.5]),
    )
    result = information.forecast(
        gp,
        partial(transit.limb_darkened, T + epoch, **fixed),
        {"ror": [0.1, 0.11, 0.12], "t0": epoch, "b": 0.5},
    )
    assert result.errors["ror"].shape == (3,)
    assert_same_covariance(result.covariance, np.linalg.inv(dense_information(jacobian)), 1e-4)


@pytest.mark.parametrize(
    ("mean", "parameters", "message"),
    [
        (lambda a, b: a * T[:, None], {"a": 1, "b": [1, 2]}, r"not change with b\[0\], b\[1\]"),
        (lambda a, b, c: a * b + c * T[:, None], {"a": 1, "b": 2, "c": 1}, "tell a, b apart"),
        (lambda a: a * T, {"a": 1}, "mean returns shape"),
        (lambda a: a * T[:, None] + np.nan, {"a": 1}, "not finite"),
        (partial(transit.trapezoid, T, t0=0, duration=1, ingress=-1), {"ror": 0.1}, "impossible"),
        (lambda a: a, {"a": np.nan}, "finite numbers"),
        (lambda: 1, {}, "empty"),
    ],
)
def test_forecast_names_what_is_wrong(gp, mean, parameters, message):
    with pytest.raises(ValueError, match=message):
        information.forecast(gp, mean, parameters)


@pytest.mark.parametrize("bands", [1, 2, 7])
def test_closed_forms_match_the_dense_matrix(bands):
    alpha, sigma = np.random.default_rng(bands).uniform(0.2, 3, (2, bands))
    covariance = np.diag(sigma**2) + np.outer(alpha, alpha)
    weights = sigma**-2 / np.sum(sigma**-2)
    assert_allclose(information.depth_error(alpha, sigma), np.linalg.inv(covariance).sum() ** -0.5)
    binned = np.sqrt(weights @ covariance @ weights)
    assert_allclose(information.binned_depth_error(alpha, sigma), binned)


def test_limits():
    assert_allclose(information.depth_error([[0, 0], [1e9, 2e9]], 1), np.sqrt([1 / 2, 5]))
    assert_allclose(information.limiting_penalty([1, 2]), np.sqrt(10))
    assert_allclose(information.limiting_penalty(np.arange(2000) + 0.5), 2, rtol=1e-6)
    assert information.limiting_penalty([0.1, 0.1, 0.1], [1, 3, 7]) == np.inf
    assert information.limiting_penalty([0, 0]) == 1


def test_closed_forms_convert_sigma_to_the_unit_of_alpha():
    alpha = [3, 3] * u.percent
    for function in (information.depth_error, information.binned_depth_error):
        assert_allclose(function(alpha, 0.04 * np.sqrt(2) * u.one), 5)
    assert_allclose(information.bin_bands([1, 3] * u.Jy, [300, 400] * u.mJy), [1.72, 0.24])
    with pytest.raises(ValueError, match="one unit"):
        information.bin_bands([1, 3] * u.Jy, 1 * u.percent)


def test_bin_bands_adds_the_photons():
    expected, counts = np.array([100.0, 300.0]), np.array([[90.0, 330.0], [100.0, 280.0]])
    flux, sigma = information.bin_bands(counts / expected, expected**-0.5)
    assert_allclose(flux, counts.sum(axis=1) / 400)
    assert_allclose(sigma, 400**-0.5)
    masked = np.ma.masked_greater(counts, 300)
    assert_allclose(information.bin_bands(masked, 1)[0], [np.nan, 190])
    for bad in (0, -1, np.nan, [1, 1, 1]):
        with pytest.raises(ValueError, match="sigma"):
            information.bin_bands(counts, bad)


def planck(temperature, wavelength):
    body = BlackBody(temperature * u.K, scale=1 * u.Unit("W m-3 sr-1"))
    return body(wavelength * u.nm).value


def test_photosphere_matches_quadrature():
    filters = [([400, 550], [1, 1]), ([600, 700, 900], [0, 0.8, 0])]

    def photons(temperature, band):
        def rate(w):
            return planck(temperature, w) * w * np.interp(w, *band)

        return quad(rate, band[0][0], band[0][-1], points=band[0])[0]

    hot, cold = np.array([[photons(kelvin, band) for band in filters] for kelvin in (5800, 4500)])
    mean = 0.9 * hot + 0.1 * cold
    expected = (0.01 * (hot - cold) / mean, mean / mean.sum())
    star = partial(information.photosphere, coverage=0.1, coverage_std=0.01)
    assert_allclose(star(filters, hot=5800, cold=4500 * u.K), expected, rtol=1e-6)

    grid = np.linspace(1000, 300, 3000)
    tables = {
        "hot": (grid, planck(5800, grid) * u.Unit("W m-3")),
        "cold": (grid * 10 * u.AA, (planck(4500, grid) * u.Unit("W m-3")).to("erg s-1 cm-2 AA-1")),
    }
    assert_allclose(star(filters, **tables), expected, rtol=1e-6)


def test_a_response_in_percent():
    responses = ([50, 50] * u.percent, [0.5, 0.5], [0.5, 0.5] * u.electron / u.photon)
    star = information.photosphere([([400, 500], x) for x in responses], hot=5800, cold=4800)
    assert_allclose(star.photons, 1 / 3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"filters": []}, "empty"),
        ({"filters": [([0.4, 0.5], [1, 1])]}, "nanometres"),
        ({"filters": [([2.9, 4], [1, 1]), ([4, 5.2], [1, 1])]}, "nanometres"),
        ({"filters": [([400, 500], np.ma.masked_equal([1, 9], 9))]}, "finite"),
        (
            {"hot": ([300, 900], [2, 2] * u.Unit("W m-2 nm-1")), "cold": ([300, 900], [1, 1])},
            "unit",
        ),
        ({"filters": [([400, 600, 500], [1, 1, 1])]}, "in order"),
        ({"filters": [([400, 500], [1, -1])]}, "negative"),
        ({"cold": -1}, "positive temperature"),
        ({"cold": ([300, 900], [1, 1])}, "two temperatures or two tables"),
        ({"hot": ([450, 900], [1, 1]), "cold": ([300, 900], [1, 1])}, "hot covers 450"),
        ({"coverage": 5}, "fraction"),
    ],
)
def test_bad_photosphere(change, message):
    good = {"filters": [([400, 500], [1, 1])], "hot": 5800, "cold": 5000}
    with pytest.raises(ValueError, match=message):
        information.photosphere(**{**good, **change})
