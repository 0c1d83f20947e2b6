"""The optimiser and the sampler, on posteriors that are known."""

import os

import numpy as np
import pymc as pm
import pytest
from pymc.blocking import RaveledVars
from scipy import stats

from specgp.fitting import _integrator, _workers
from specgp.fitting._laplace import find_mode
from specgp.fitting._roots import DenseRoot
from specgp.fitting._sampler import Sampler, improve_root, widen_root
from specgp.fitting._target import Target

MEAN = np.array([3.0, -2000.0])
COVARIANCE = np.array([[1e-6, 0.00999], [0.00999, 100.0]])


@pytest.fixture(scope="module")
def target():
    with pm.Model() as model:
        offset = pm.Flat("x", shape=2) - MEAN
        pm.Potential("ridge", -0.5 * (offset[:, None] * np.linalg.inv(COVARIANCE) * offset).sum())
        pm.Gamma("skewed", 3, 1)
        return Target(model)


def sample(target, cores, draws):
    sampler = Sampler(target, *find_mode(target, target.start({})), seed=4, cores=cores)
    ticks = []
    with sampler.workers:
        sampler.tune(40, lambda: ticks.append(1))
        for _ in range(2):
            sampler.draw(draws // 2, lambda: ticks.append(1))
    assert len(ticks) == 4 * (40 + draws)
    return sampler


def test_the_mode_and_its_covariance(target):
    mode, root = find_mode(target, target.start({}))
    assert root.solve(mode - [*MEAN, np.log(3)]) == pytest.approx(0, abs=0.03)  # in sd
    assert root.times(root.transposed(np.eye(3)))[:2, :2] == pytest.approx(COVARIANCE, rel=1e-3)


@pytest.mark.parametrize("huge", [False, True])
def test_the_draws_follow_the_posterior(target, huge, monkeypatch):
    monkeypatch.setattr(target, "huge", huge)
    sampler = sample(target, cores=1, draws=200)
    values = target.values(sampler.draws.reshape(-1, 3))
    white = np.linalg.solve(np.linalg.cholesky(COVARIANCE), (values["x"] - MEAN).T)
    for z in (*white, stats.norm.ppf(stats.gamma(3).cdf(values["skewed"]))):
        assert z.mean() == pytest.approx(0, abs=0.15)
        assert z.std() == pytest.approx(1, abs=0.13)
    assert sampler.statistics["n_steps"].mean() < 10


@pytest.mark.parametrize(("split", "length"), [(False, 0.02), (True, 0.8)])
def test_a_path_keeps_its_energy_and_can_be_retraced(split, length):
    rng, size = np.random.default_rng(0), 5
    centre, root = rng.normal(size=size), np.eye(size) + rng.normal(size=(size, size)) / size
    precision = np.linalg.inv(root @ root.T)

    def density(x):
        slope = precision @ (centre - x)
        return 0.5 * slope @ (x - centre), slope

    frame = _integrator.Frame(centre, DenseRoot(root))
    integrator, (x, p) = (
        _integrator.Integrator(density, frame, split=split),
        rng.normal(size=(2, size)),
    )
    start = state = integrator.compute_state(RaveledVars(frame.coordinates(x), ()), p)
    for _ in range(3):
        state = integrator.step(length, state)
    assert state.energy == pytest.approx(start.energy, abs=1e-3)
    assert np.abs(frame.point(state.q.data) - x).max() > 0.02
    for _ in range(3):
        state = integrator.step(-length, state)
    assert frame.point(state.q.data) == pytest.approx(x, abs=1e-4)


@pytest.mark.parametrize("method", sorted({_workers.START_METHOD, "spawn"}))
def test_the_draws_do_not_depend_on_the_cores(target, method, monkeypatch):
    monkeypatch.setattr(_workers, "START_METHOD", method)
    assert sample(target, 2, 4).draws == pytest.approx(sample(target, 1, 4).draws, rel=1e-9)


def test_tuning_corrects_a_wrong_root_and_keeps_a_right_one():
    rng = np.random.default_rng(0)
    root = rng.normal(size=(6, 6))
    draws = rng.normal(size=(5000, 6)) @ root.T
    gradients = -draws @ np.linalg.inv(root @ root.T)
    assert improve_root(root, draws[:3], gradients[:3]) == pytest.approx(root)
    better = improve_root(root * [2, 1, 1, 0.5, 1, 1], draws, gradients)
    assert np.linalg.svd(np.linalg.solve(root, better))[1] == pytest.approx(1, abs=0.02)


def test_only_a_direction_that_spreads_too_far_is_widened():
    draws, root = np.random.default_rng(0).normal(size=(2000, 50)), np.eye(50)
    assert widen_root(root, draws) == pytest.approx(root)
    draws[:, 7] *= 2
    assert widen_root(root, draws) == pytest.approx(np.diag(1 + (np.arange(50) == 7)), abs=0.08)


@pytest.mark.skipif(_workers.START_METHOD != "fork", reason="spawning is slow")
def test_a_worker_that_fails_or_dies_is_reported():
    with _workers.Workers(lambda tick, x: 1 / x if x >= 0 else os._exit(1), 2) as workers:
        assert workers.map([(1,), (2,), (4,)], print) == [1, 0.5, 0.25]
        with pytest.raises(ZeroDivisionError):
            workers.map([(0,)], print)
        with pytest.raises(OSError, match="a sampling process died"):
            workers.map([(-1,)], print)
