"""The GP inside PyMC, compiled by the default back end."""

import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import dense
import specgp as sgp
from problems import INTERPRETED, Problem, assert_moments
from specgp._core.routines import Mixing, Output
from specgp._ops.gaussian import Likelihood

pytestmark = pytest.mark.slow

T = np.random.default_rng(0).permutation(np.linspace(0, 2, 60))
ALPHA = np.array([1e-3, 2e-3])


def transit_gp(t, ror, log_sigma):
    mean = sgp.transit.limb_darkened(
        t, period=9, t0=1, ror=ror, b=0.3, duration=0.6, u1=0.4, u2=0.2
    )
    term = sgp.terms.SHOTerm(sigma=np.exp(log_sigma), rho=0.5, Q=2**-0.5)
    return sgp.GP(sgp.KronTerm(term, alpha=ALPHA), t, yerr=3e-4, mean=mean)


Y = transit_gp(T, 0.06, 0.0).sample(rng=1)
Y[3, 1] = Y[17] = np.nan


def make_model():
    with pm.Model(coords={"time": T, "band": ["r", "g"]}) as model:
        ror = pm.Deterministic("ror", 0.06 + 0.002 * pm.Normal("x"))
        gp = transit_gp(T, ror, pm.Normal("log_sigma"))
        gp.marginal("flux", observed=Y, dims=("time", "band"))
    return model, gp


@pytest.fixture(scope="module")
def model():
    return make_model()[0]


@pytest.fixture(scope="module")
def exact():
    """The posterior's mean and standard deviation, by quadrature."""
    ror, log_sigma = np.meshgrid(np.linspace(0.045, 0.075, 41), np.linspace(-1, 1.2, 31))
    density = np.vectorize(lambda *x: transit_gp(T, *x).log_likelihood(Y))(ror, log_sigma)
    weight = (
        np.exp(density - density.max())
        * stats.norm.pdf(ror, 0.06, 0.002)
        * stats.norm.pdf(log_sigma)
    )
    return {
        name: (
            np.average(x, weights=weight),
            np.sqrt(np.cov(x.ravel(), aweights=weight.ravel(), ddof=0)),
        )
        for name, x in (("ror", ror), ("log_sigma", log_sigma))
    }


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize(
    "options",
    [
        dict(nuts_sampler="pymc", mp_ctx="fork"),
        dict(nuts_sampler="pymc", mp_ctx="spawn"),
        dict(nuts_sampler="nutpie"),
        dict(nuts_sampler="numpyro"),
    ],
    ids=["fork", "spawn", "nutpie", "numpyro"],
)
def test_every_sampler_finds_the_exact_posterior(model, exact, options):
    idata = pm.sample(
        600, tune=400, chains=2, cores=2, model=model, random_seed=1, progressbar=False, **options
    )
    for name, (mean, sd) in exact.items():
        ess = float(az.ess(idata, var_names=[name])[name])
        assert ess > 300
        assert float(idata.posterior[name].mean()) == pytest.approx(mean, abs=4 * sd / np.sqrt(ess))
        assert float(idata.posterior[name].std()) == pytest.approx(sd, rel=0.15)
    np.testing.assert_array_equal(idata.observed_data["flux"], Y)


def test_predictions_and_loo_in_the_trace():
    model, gp = make_model()
    with model:
        pm.Deterministic("loo", gp.loo(Y)[~np.isnan(Y)])
        pm.Deterministic("fit", gp.predict(Y), dims=("time", "band"))
        options = dict(chains=2, cores=1, nuts_sampler="pymc", random_seed=1, progressbar=False)
        idata = pm.sample(150, tune=150, **options)
    draw = idata.posterior.isel(chain=1, draw=7)
    gp = transit_gp(T, float(draw["ror"]), float(draw["log_sigma"]))
    np.testing.assert_allclose(draw["fit"], gp.predict(Y), atol=1e-12)

    idata["log_likelihood"] = idata.posterior["loo"].to_dataset(name="flux")
    pointwise = az.loo(idata, pointwise=True)
    pointwise = pointwise.elpd_i if hasattr(pointwise, "elpd_i") else pointwise.loo_i
    assert pointwise.size == np.isfinite(Y).sum()
    assert float(pointwise.sum()) == pytest.approx(
        np.nansum(transit_gp(T, 0.06, 0.0).loo(Y)), abs=5
    )


def test_missing_cells_are_not_imputed_and_one_call_gives_value_and_gradient(model):
    assert [x.name for x in model.free_RVs] == ["x", "log_sigma"]
    function = model.logp_dlogp_function(ravel_inputs=True)._pytensor_function
    ops = [node.op for node in function.maker.fgraph.apply_nodes if isinstance(node.op, Likelihood)]
    assert [op.routine.outputs[Output.VARIANCE] for op in ops] == [(0, 0)]
    assert "flux ~ GP(" in model.str_repr()


@pytest.mark.parametrize(("text", "nu"), [("sho:R real:alpha", None), ("sho:diagonal", 14.0)])
def test_predictive_draws(text, nu):
    problem = Problem.random(text, 2, times=4, tidy=True)
    with pm.Model(coords={"time": problem.t, "band": ["r", "g"]}):
        shift = pm.Normal("shift", 0, 0.5)
        shifted = problem.map(pt.as_tensor_variable)
        shifted.mean = problem.mean + shift
        shifted.gp().marginal("flux", observed=problem.y, dims=("time", "band"), nu=nu)
        idata = pm.sample_prior_predictive(4000, random_seed=0)
        later = pm.sample_posterior_predictive(
            idata.prior["shift"].to_dataset() * 0 + 3, random_seed=1, progressbar=False
        )
    K = problem.K * (1 if nu is None else nu / (nu - 2))
    prior, posterior = idata.prior_predictive["flux"], later.posterior_predictive["flux"]
    assert prior.dims == posterior.dims == ("chain", "draw", "time", "band")
    assert_moments(prior.values[0], problem.mean, K + 0.25)
    assert_moments(posterior.values[0], problem.mean + 3, K)
    r = (posterior.values[0] - problem.mean - 3).reshape(4000, 8)
    chi2 = np.einsum("ij,ij->i", r, np.linalg.solve(problem.K, r.T).T)
    law = stats.chi2(8) if nu is None else stats.f(8, nu, scale=8)
    assert stats.kstest(chi2, law.cdf).pvalue > 1e-3


def test_set_data_takes_effect():
    first, second = (Problem.random("sho:alpha", 3, times=n, tidy=True) for n in (6, 11))
    second.kernel, second.jitter = first.kernel, first.jitter
    names = ("t", "y", "variance", "mean")
    with pm.Model() as model:
        data = {name: pm.Data(name, getattr(first, name)) for name in names}
        Problem(**vars(first) | data).gp().marginal("flux", observed=data["y"])
    logp = model.compile_logp()
    assert logp({}) == pytest.approx(dense.log_likelihood(first.K, first.residual))
    pm.set_data({name: getattr(second, name) for name in names}, model)
    assert logp({}) == pytest.approx(dense.log_likelihood(second.K, second.residual))
    pm.set_data({"y": first.y}, model)
    with pytest.raises(ValueError, match="do not agree"):
        logp({})


def test_a_chain_survives_impossible_proposals():
    problem = Problem.random("sho:R", 2, tidy=True)
    with pm.Model():
        # Much of this prior is an indefinite R, a negative variance or an overflow.
        x = pm.Normal("x", [0, 1, 0], [2, 2, 30])
        R = pt.eye(2) + x[0] * (1 - np.eye(2))
        kernel = sgp.KronTerm(sgp.terms.RealTerm(a=x[1], c=pt.exp(x[2])), R=R)
        sgp.GP(kernel, problem.t, yerr=0.1).marginal("y", observed=problem.y)
        idata = pm.sample(
            100,
            tune=100,
            chains=1,
            nuts_sampler="pymc",
            init="adapt_diag",
            random_seed=0,
            progressbar=False,
        )
    assert np.isfinite(idata.sample_stats["lp"]).all()
    assert len(np.unique(idata.posterior["x"][..., 0])) > 30


@pytest.mark.parametrize("mode", ["NUMBA", "JAX"])
def test_ops_and_their_gradients_run_natively(mode):
    problem, a = Problem.random("real:alpha", 2, tidy="sorted"), pt.dscalar()
    problem.kernel[0][0][1]["a"] = a
    gp = problem.gp()
    value = gp.log_likelihood(problem.y, nu=4) + gp.whiten(problem.y).sum()
    outputs = [value, pytensor.grad(value, a)]
    expected, found = (pytensor.function([a], outputs, m)(0.7) for m in (INTERPRETED, mode))
    np.testing.assert_allclose(found, expected, rtol=1e-10)


def test_an_exoplanet_light_curve_is_a_mean():
    import exoplanet as xo

    def log_likelihood(mean):
        return sgp.GP(
            sgp.KronTerm(sgp.terms.RealTerm(a=1, c=2), alpha=ALPHA), T, yerr=3e-4, mean=mean
        ).log_likelihood(Y)

    ror = pytensor.shared(np.float64(0.06))
    orbit = xo.orbits.KeplerianOrbit(
        period=9.0, t0=1.0, b=0.3, a=6.0, r_star=1.0, ecc=0.2, omega=0.5
    )
    theirs = 1 + xo.LimbDarkLightCurve(0.4, 0.2).get_light_curve(orbit=orbit, r=ror, t=T)
    ours = sgp.transit.limb_darkened(
        T, period=9, t0=1, ror=ror, b=0.3, aor=6, u1=0.4, u2=0.2, ecc=0.2, omega=0.5
    )
    outputs = [
        x
        for value in map(log_likelihood, (theirs, ours))
        for x in (value, pytensor.grad(value, ror))
    ]
    results = pytensor.function([], outputs, pytensor.compile.mode.Mode("py", "fast_compile"))()
    np.testing.assert_allclose(results[:2], results[2:], rtol=1e-6)


def test_a_diagonal_R_is_recognised_in_the_graph():
    x, term = pt.dvector(), sgp.terms.RealTerm(a=1, c=1)
    for R in (pt.diag(x), 2 * pt.eye(3) * x, pt.diag(x) + np.eye(3)):
        assert sgp.KronTerm(term, R=R)._component.kind == Mixing.DIAGONAL
    for R in (pt.diag(x) + 0.1, pt.eye(3, k=1) * x, pt.outer(x, x), pytensor.shared(np.eye(3))):
        assert sgp.KronTerm(term, R=R)._component.kind == Mixing.FULL
