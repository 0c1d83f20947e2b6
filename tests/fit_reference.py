"""The fit's steps for the tests, and its model as docs/fit-model.md states it, in dense algebra."""

import numpy as np
import pymc as pm
import pytensor
import pytest
from scipy import integrate, stats

import dense
from specgp import transit
from specgp._ops.patterns import PLAIN
from specgp.fitting import fit
from specgp.fitting._model import choose_parts, define_priors, red
from specgp.fitting._options import Options
from specgp.fitting._prepare.noise import CLIP
from specgp.fitting._prepare.setup import prepare
from specgp.fitting._sampling import solve
from specgp.fitting._sampling.linearised import Linearised
from specgp.fitting._sampling.target import Target
from specgp.fitting._simulate import PERIOD


def short_fit(curves, **options):
    """`fit`, with short chains that are not extended."""
    defaults = dict(period=PERIOD, draws=30, tune=50, cores=1, progress=False)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(solve, "MAX_EXTENSION", 1)
        return fit(curves, **defaults | options)


def assert_recovered(draws, truth, precision):
    assert abs(draws.mean() - truth) < 4 * draws.std() < 4 * precision


def density_of(curves, model=None, **options):
    """What `fit` would sample."""
    setup = prepare(curves, Options(period=PERIOD, **options))
    parts = choose_parts(setup)
    own = model or define_priors(setup, parts, pm.Model(model=None))
    return Linearised(Target(setup, parts, own, custom=model is not None))


def evaluator(model, *extra):
    """A function from the model's coordinates to every named variable, and then the extras."""
    named = [*model.free_RVs, *model.deterministics, *model.potentials]
    outputs = [*model.replace_rvs_by_values(named), *extra]
    function = pytensor.function(model.value_vars, outputs, mode=PLAIN, on_unused_input="ignore")
    data = {x.name: x.eval(mode=PLAIN) for x in model.data_vars}

    def evaluate(point):
        results = function(**point)
        values = dict(zip([x.name for x in named], results, strict=False))
        return data | values, *results[len(named) :]

    return evaluate


def baseline_columns(data, band):
    columns = []
    for visit in np.unique(data.visit):
        inside = data.visit == visit
        line = 2 * (data.time - data.time[inside].min()) / np.ptp(data.time[inside]) - 1
        columns += [inside, inside * line]
    return np.column_stack([*columns, *(x[:, band] for x in data.covariates.values())])


def dense_mean(setup, p):
    """Of the cells that have data, row by row."""
    data, bands = setup.data, len(setup.data.names)
    chord = np.sqrt((1 + p["ror"]) ** 2 - p["b"] ** 2)
    period = p.get("period", PERIOD)
    assert p["aor"] == pytest.approx(
        np.hypot(chord / np.sin(np.pi * p["duration"] / period), p["b"]), rel=0.01
    )
    shape = {name: p[name] for name in ("t0", "b", "aor", "u1", "u2")}
    texp = setup.options.exposure and setup.options.exposure[0] / 86400
    ror = p["ror_band"] * np.ones(bands)
    light = transit.limb_darkened(data.time, period=period, ror=ror, texp=texp, **shape)
    columns = np.array([baseline_columns(data, m) for m in range(bands)])
    trend = np.einsum("mnr,rm->nm", columns, p["baseline"] * np.ones((columns.shape[2], bands)))
    return (light * (1 + trend))[~np.isnan(data.flux)]


def dense_covariance(setup, p):
    """Of the same cells. On a grid, the errors must be a product but for some far larger ones."""
    data, ones = setup.data, np.ones(len(setup.data.names))
    row, band = np.nonzero(seen := ~np.isnan(data.flux))
    lag, on_grid = abs(data.time[row, None] - data.time[row]), seen.mean() > 0.7

    stated, guess = np.where(seen, data.error**2, np.nan), setup.noise.own**2
    typical = np.nanmean(np.minimum(stated, CLIP**2 * np.nanmedian(stated, axis=0)), axis=0)
    expected = np.where(
        typical > guess, stated * guess / typical.clip(guess), stated + guess - typical
    )
    best = np.nanmin(expected, axis=0)
    factor = p.get("white_visit_factor", 1) * np.ones((data.visit[-1] + 1, ones.size))
    white, poor = (p["white"] * factor[data.visit]) ** 2, on_grid & (expected > 5 * best)
    K = np.diag(np.where(poor, white + expected - best, white * expected / best)[seen])

    if "slow_alpha" in p:
        alpha = (p["slow_alpha"] * ones)[band]
        K += np.outer(alpha, alpha) * _oscillator(lag, 2 * np.pi / p["slow_rho"], p["slow_Q"])
    if "fast_alpha" in p:
        alpha = (p["fast_alpha"].T * ones).T.reshape(ones.size, -1)[band]
        K += alpha @ alpha.T * (lag == 0 if on_grid else np.exp(-3 * lag / data.cadence))
    if "red_sigma" in p:
        w0, variance = 1 / (p["red_tau"] * p["red_Q"]), (p["red_sigma"] ** 2 * ones)[band]
        own = variance * _oscillator(lag, w0, p["red_Q"])
        if on_grid and "red_raw" in p:
            share = np.exp(2 * p["red_ratio_raw"]) / (1 + np.exp(-p["red_floor_raw"]))
            floor = share * (p["white"] * setup.cells.unit)[band] ** 2
            slowest = _slowest_cosines(data, w0, p["red_Q"])[np.ix_(row, row)]
            own = own * floor / variance + (variance - floor) * slowest
        K += (band[:, None] == band) * own
    return K


def _oscillator(lag, w0, Q):
    return dense.sho(lag, 1 / (w0 * Q), w0, Q)


def _slowest_cosines(data, w0, Q):
    """For one visit: the first terms of the oscillator's cosine series, by quadrature."""
    span, lags = np.ptp(data.time) + data.cadence, np.linspace(0, 60 / (w0 * Q), 40001)
    omega = np.pi / span * np.arange(1, red.COSINES + 1)
    power = integrate.simpson(_oscillator(lags, w0, Q) * np.cos(omega[:, None] * lags), x=lags)
    cosines = np.cos(omega * (data.time[:, None] - data.time[0] + data.cadence / 2))
    return cosines * 4 / span * power @ cosines.T


def dense_likelihood(setup, p):
    flux = setup.data.flux[~np.isnan(setup.data.flux)]
    return _log_normal(flux - dense_mean(setup, p), dense_covariance(setup, p))


def _log_normal(residual, K):
    return stats.multivariate_normal(
        cov=stats.Covariance.from_cholesky(np.linalg.cholesky(K))
    ).logpdf(residual)


def dense_marginal(target):
    """The explicit model's density as a function of the target's vector, by Laplace's method."""
    model, setup = target.model, target.setup
    priors = [term for term in (*model.basic_RVs, *model.potentials) if term.name != "flux"]
    evaluate, start = evaluator(model, *model.logp(priors, sum=False)), model.initial_point()
    places = np.array([i for name in target.integrated for i in target.places[name]], dtype=int)
    flux = setup.data.flux[~np.isnan(setup.data.flux)]

    def explicit(full):
        return evaluate({k: full[target.places[k]].reshape(v.shape) for k, v in start.items()})

    def density(x):
        def mean(full):
            return dense_mean(setup, p | target.values(full))

        full = target.recipe(x)[1]
        p = explicit(full)[0]
        K, curvature = dense_covariance(setup, p), np.eye(places.size)
        for _ in range(2 * bool(places.size)):  # Gauss-Newton, over unit normals
            here, steps = mean(full), 1e-4 * np.eye(full.size)[places]
            J = np.column_stack([mean(full + step) - here for step in steps]) / 1e-4
            curvature = np.eye(places.size) + J.T @ (weighted := np.linalg.solve(K, J))
            full[places] += np.linalg.solve(curvature, weighted.T @ (flux - here) - full[places])
        volume = -0.5 * np.linalg.slogdet(curvature / (2 * np.pi))[1]
        return (
            _log_normal(flux - mean(full), K)
            + sum(map(np.sum, explicit(full)[1:]))
            + volume
            + log_jacobian(target, x)
        )

    return density


def log_jacobian(target, x):
    """Of the model's coordinates by the target's vector."""
    here = target.recipe(x)[1]
    slopes = np.array([target.recipe(x + step)[1] - here for step in 1e-6 * np.eye(x.size)]) / 1e-6
    return np.linalg.slogdet(slopes[:, slopes.any(axis=0)])[1]


def assert_marginalises(density, *points, tolerance=0.1):
    """The density that is sampled is the explicit model's. There must be no loose cell."""
    expected = dense_marginal(density.target)
    for x in points:
        assert density(x)[0] == pytest.approx(expected(x), abs=tolerance)
