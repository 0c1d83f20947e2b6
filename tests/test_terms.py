import pickle

import celerite2.terms
import numpy as np
import pytensor.tensor as pt
import pytest
from scipy import integrate

import dense
import specgp as sgp
from problems import INTERPRETED, Problem, build_kernel, build_term, map_leaves, random_term
from specgp import terms

NAMES = [
    "sho",
    "over",
    "real",
    "complex",
    "m32",
    "m52",
    "rot",
    "sho+real",
    "m52*complex",
    "over*sho*real",
]
LAGS = np.concatenate([[0, 1e-9, -0.4], np.geomspace(1e-3, 300, 58)])


@pytest.mark.parametrize("name", [*NAMES, "cosine", "white", "white*sho+m32"])
def test_values(name, instruction_set):
    description = random_term(np.random.default_rng(0), name)
    expected = dense.time_kernel(description, LAGS)
    np.testing.assert_allclose(
        build_term(description).get_value(LAGS), expected, rtol=1e-11, atol=1e-15
    )
    symbolic = build_term(map_leaves(lambda x: pt.constant(x, dtype="float64"), description))
    np.testing.assert_allclose(
        symbolic.get_value(LAGS[:, None]).eval(mode=INTERPRETED)[:, 0], expected, atol=1e-12
    )


@pytest.mark.parametrize("name", NAMES)
def test_the_spectrum_is_the_fourier_transform(name):
    description, omega = random_term(np.random.default_rng(0), name), np.array([0.0, 0.7, 9.0])
    expected = [
        np.sqrt(2 / np.pi)
        * integrate.quad(
            lambda tau: dense.time_kernel(description, tau),
            0,
            400,
            weight="cos",
            wvar=w,
            limit=2000,
            epsabs=1e-13,
        )[0]
        for w in omega
    ]
    np.testing.assert_allclose(build_term(description).get_psd(omega), expected, rtol=1e-7)
    symbolic = build_term(description).get_psd(pt.as_tensor(omega))
    np.testing.assert_allclose(symbolic.eval(mode=INTERPRETED), expected, rtol=1e-7)


def test_the_papers_spectrum_far_into_its_tail():
    omega = np.geomspace(1e-3, 1e8, 12)
    found = terms.SHOTerm(S0=2.0, w0=3.0, Q=2**-0.5).get_psd(omega)
    np.testing.assert_allclose(found, np.sqrt(2 / np.pi) * 2 / ((omega / 3) ** 4 + 1), rtol=1e-13)


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("SHOTerm", dict(sigma=1.3, rho=2.0, tau=5.0)),
        ("SHOTerm", dict(S0=1.3, rho=2.0, Q=0.2)),
        ("RotationTerm", dict(sigma=1.3, period=2.0, Q0=0.4, dQ=1.5, f=0.3)),
        ("ComplexTerm", dict(a=1.0, b=0.1, c=0.8, d=4.0)),
    ],
)
def test_celerite2_terms_mean_the_same_and_are_accepted(name, parameters):
    theirs, ours = (getattr(module, name)(**parameters) for module in (celerite2.terms, terms))
    np.testing.assert_allclose(ours.get_value(LAGS), theirs.get_value(LAGS), atol=1e-12)
    np.testing.assert_allclose(ours.get_psd(LAGS), theirs.get_psd(LAGS), rtol=1e-7)
    problem = Problem.random("sho:alpha", 2)
    gps = [sgp.GP(sgp.KronTerm(k, alpha=[1, 2]), problem.t, yerr=0.3) for k in (theirs, ours)]
    assert gps[0].log_likelihood(problem.y) == pytest.approx(
        gps[1].log_likelihood(problem.y), 1e-11
    )
    np.testing.assert_allclose(gps[0].sample(rng=0), gps[1].sample(rng=0), atol=1e-6)
    np.testing.assert_allclose(
        (ours * theirs).get_value(LAGS), ours.get_value(LAGS) ** 2, atol=1e-12
    )


def test_celerite2_terms_for_pymc():
    from celerite2.pymc import terms as theirs

    def build(module, x):
        rotation = module.RotationTerm(sigma=x, period=2.0, Q0=0.5, dQ=1.5, f=0.25)
        return module.SHOTerm(S0=x, w0=1.0, Q=0.25) * module.RealTerm(a=x, c=0.5) + rotation

    x = pt.dscalar()
    found = sgp.KronTerm(build(theirs, x), alpha=[1.0]).term.get_value(LAGS)
    np.testing.assert_allclose(
        found.eval({x: 1.3}, mode=INTERPRETED), build(terms, 1.3).get_value(LAGS), atol=1e-6
    )


def test_celerite2_convolution_is_refused():
    smeared = celerite2.terms.TermConvolution(celerite2.terms.RealTerm(a=1.0, c=1.0), 0.1)

    with pytest.raises(TypeError, match="TermConvolution"):
        sgp.KronTerm(smeared, alpha=[1.0])


def test_kron_terms():
    problem = Problem.random("sho:alpha2 real:R white:diagonal", 3)
    kernel, cells = build_kernel(problem.kernel), dense.cells(problem.t, 3)
    expected = dense.covariance(problem.kernel, cells, cells)
    np.testing.assert_allclose(kernel.to_dense(problem.t), expected, atol=1e-13)
    np.testing.assert_allclose(
        kernel.to_dense(pt.as_tensor(problem.t)).eval(mode=INTERPRETED), expected, atol=1e-13
    )
    np.testing.assert_allclose(
        kernel.get_value(problem.t[1] - problem.t[0]), expected[:3, 3:6], atol=1e-13
    )
    first = kernel.terms[0]
    spectrum = first.term.get_psd(LAGS)[:, None, None] * (first.alpha @ first.alpha.T)
    np.testing.assert_allclose(first.get_psd(LAGS), spectrum)


def test_objects_are_immutable_and_can_be_pickled():
    problem = Problem.random("sho*real+white:alpha m52:R", 3)
    gp = problem.gp()
    before = gp.log_likelihood(problem.y)
    for array in (problem.t, problem.mean, problem.variance, problem.kernel[0][2]):
        array *= 2
    assert (
        gp.log_likelihood(problem.y)
        == pickle.loads(pickle.dumps(gp)).log_likelihood(problem.y)
        == before
    )
    for thing in (gp, gp.kernel, gp.kernel.terms[0].term):
        with pytest.raises(AttributeError, match="cannot be changed"):
            thing.t = 1
    with pytest.raises(ValueError, match="read-only"):
        gp.t[0] = 1


def test_a_lag_that_is_not_finite_spoils_no_other():
    values = terms.RealTerm(a=2.0, c=1.0).get_value([0.0, np.inf, -1.0, np.nan])
    assert values == pytest.approx([2, np.nan, 2 / np.e, np.nan], nan_ok=True)


def test_a_foreign_term_with_no_coefficients_is_zero():
    class Empty(celerite2.terms.Term):
        def get_coefficients(self):
            return [np.empty(0)] * 6

    gp = sgp.GP(sgp.KronTerm(Empty(), R=[[2.0, 1.0], [1.0, 2.0]]), np.arange(5.0), yerr=1.0)
    assert gp.log_likelihood(np.ones((5, 2))) == pytest.approx(-5 * (1 + np.log(2 * np.pi)))
