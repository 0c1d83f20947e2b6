"""Draws and densities in batches, and draws for impossible parameters."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from pymc.distributions.shape_utils import change_dist_size
from pymc.sampling.forward import vectorize_over_posterior
from pytensor.graph.replace import vectorize_graph
from scipy import stats

import dense
import specgp as sgp
from problems import INTERPRETED, Problem, assert_moments

QUICK = pytensor.compile.mode.Mode("py", "fast_compile")
CASES = [
    dict(text="sho:R real:alpha", bands=2, times=4, tidy=True),
    dict(text="real:diagonal", bands=2, times=5, tidy="sorted", own_times=True),
]


@pytest.fixture(autouse=True)
def no_compiler():
    """PyTensor would compile each Op within a batch to C, whatever the mode."""
    with pytensor.config.change_flags(cxx=""):
        yield


def with_parameters(problem, a, shift):
    """The problem with this variance for its last term, a real one, and a shift of its mean."""
    changed = problem.map(lambda x: x)
    changed.kernel[-1][0][1]["a"], changed.mean = a, problem.mean + shift
    return changed


def observe(problem, nu=None):
    with pm.Model():
        a, shift = pm.HalfNormal("a"), pm.Normal("shift")
        gp = with_parameters(problem, a, shift).gp()
        return gp, gp.marginal("flux", observed=problem.y, nu=nu), [a, shift]


def posterior(**values):
    arrays = {name: (("chain", "draw"), x) for name, x in values.items()}
    chains, draws = np.shape(values["a"])
    return xr.Dataset(arrays, {"chain": range(chains), "draw": range(draws)})


@pytest.mark.parametrize("options", CASES, ids=["grid", "own times"])
def test_each_member_of_a_batch_is_its_own_draw(options):
    problem, values = Problem.random(**options), [(0.3, -2.0), (4.0, 1.0)]
    gp, flux, free = observe(problem)
    a, shift = np.transpose(values)[..., None] * np.ones(400)
    outputs = [flux, gp.sample(rng=0)]
    batch = vectorize_over_posterior(outputs, posterior(a=a, shift=shift), input_rvs=free)
    marginal, sample = pm.draw(batch, mode=QUICK, random_seed=0)
    for i, pair in enumerate(values):
        one = with_parameters(problem, *pair)
        assert_moments(marginal[i], one.mean, one.K)
        assert_moments(sample[i], one.mean, one.K)


def test_a_size_gives_independent_draws_and_may_be_batched_again():
    problem = Problem.random(**CASES[0])
    _, flux, (a, shift) = observe(problem, nu=9.0)
    many = change_dist_size(change_dist_size(flux, 200), 3, expand=True)
    batch = vectorize_graph(many, {a: pt.constant(np.float64(2)), shift: pt.constant([0.1, 50.1])})
    draws = pm.draw(batch, mode=QUICK, random_seed=0)
    assert draws.shape == (2, 3, 200, 4, 2)
    one = with_parameters(problem, 2, 50.1)
    r = (draws[1] - one.mean).reshape(600, 8)
    chi2 = np.einsum("ij,ij->i", r, np.linalg.solve(one.K, r.T).T)
    assert stats.kstest(chi2, stats.f(8, 9, scale=8).cdf).pvalue > 1e-3


@pytest.mark.parametrize(
    ("options", "mode"),
    [(CASES[0], QUICK), (CASES[1], QUICK)]
    + [pytest.param(CASES[1], mode, marks=pytest.mark.slow) for mode in ("NUMBA", "JAX")],
)
def test_the_density_and_its_gradient_in_a_batch(options, mode):
    problem = Problem.random(**options)
    _, flux, (a, shift) = observe(problem)
    values, data = np.array([0.5, 2.0, 3.0]), np.stack([problem.y, 2 * problem.y])
    many = pt.dvector()
    batch = vectorize_graph(flux, {a: many, shift: pt.constant(np.float64(0))})
    density = pm.logp(batch, data[:, None])
    outputs = [density, pytensor.grad(density.sum(), many)]
    found, slopes = pytensor.function([many], outputs, mode)(values)
    assert found.shape == (2, 3)
    for i, value in enumerate(values):
        K = with_parameters(problem, value + 1j * dense.STEP, 0).K
        residuals = (data - problem.mean).reshape(2, -1)
        assert found[:, i] == pytest.approx([dense.log_likelihood(K.real, r) for r in residuals])
        assert slopes[i] == pytest.approx(sum(dense.slope(K, r) for r in residuals))


def test_impossible_parameters_give_nan_in_every_draw_and_prediction():
    good = dict(aor=9, ingress=0.01, a=1, c=1, r=0.5, diag=0.01, nu=5)
    bad = dict(aor=[0.5], ingress=[-1], a=[-1, np.inf], c=[-1], r=[2, np.nan], diag=[np.inf])
    p, t, y = {name: pt.dscalar(name) for name in good}, np.linspace(-0.1, 0.1, 4), np.ones((4, 2))

    def mean(t):
        dip = sgp.transit.limb_darkened(t, period=3, t0=0, ror=0.1, b=0, aor=p["aor"], u1=0, u2=0)
        box = sgp.transit.trapezoid(t, ror=0.1, t0=0, duration=0.1, ingress=p["ingress"])
        return 1e-6 * (dip - 1) * np.array([1, 2]) + box

    R = np.eye(2) + p["r"] * (1 - np.eye(2))
    kernel = sgp.KronTerm(sgp.terms.RealTerm(a=p["a"], c=p["c"]), R=R)
    gp = sgp.GP(kernel, t, diag=p["diag"], mean=mean)
    with pm.Model():
        outputs = [gp.marginal("t", observed=y, nu=p["nu"]), gp.marginal("normal", observed=y)]
    outputs += [gp.sample(2), gp.sample_conditional(y, [0, 1e4]), gp.predict(y), gp.whiten(y)]
    function = pytensor.function(list(p.values()), outputs, INTERPRETED)
    for nu in (5, np.inf):
        assert all(np.isfinite(x).all() for x in function(**good | {"nu": nu}))
    with np.errstate(all="ignore"):
        for nu in (0, -1, np.nan):
            assert np.isnan(function(**good | {"nu": nu})[0]).all()
        for name, values in bad.items():
            for value in values:
                # To the solvers, an infinite variance is a cell that says nothing.
                results = function(**good | {name: value})[: 3 if name == "diag" else None]
                assert all(np.isnan(x).all() for x in results), (name, value)


def test_conditional_draws_come_from_the_posterior_predictive():
    problem = Problem.random(**CASES[1])
    with pm.Model():
        gp = with_parameters(problem, pm.HalfNormal("a"), 0).gp()
        gp.marginal("flux", observed=problem.y)
        pm.Deterministic("trend", gp.sample_conditional(problem.y))
        options = dict(random_seed=0, progressbar=False, compile_kwargs={"mode": QUICK})
        trace = posterior(a=np.full((1, 200), 2.0))
        draws = pm.sample_posterior_predictive(trace, var_names=["trend"], **options)
    one = with_parameters(problem, 2, 0)
    mean, covariance = one.conditional(one.cells)
    assert_moments(draws.posterior_predictive["trend"].values[0], mean + one.mean, covariance)
