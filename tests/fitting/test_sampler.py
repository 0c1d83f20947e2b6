"""The frame, the sampler and its workers, on posteriors that are known."""

import os

import numpy as np
import pytest
from scipy import stats

from specgp.fitting._sampling import workers
from specgp.fitting._sampling.nuts import Sampler
from specgp.fitting._sampling.whitening import Frame, measure

MEAN = np.array([3.0, -2000.0])
COVARIANCE = np.array([[1e-6, 0.00999], [0.00999, 100.0]])
BANDS = 60


def ridge(x):
    """A narrow normal ridge, and the logarithm of a gamma variable."""
    slope = np.linalg.solve(COVARIANCE, MEAN - x[:2])
    value = 0.5 * slope @ (x[:2] - MEAN) + 3 * x[2] - np.exp(x[2])
    return value, np.r_[slope, 3 - np.exp(x[2])]


def sample(density, frame, draws):
    ticks = []
    with workers.Workers({"advance": Sampler.job(density)}, 1) as pool:
        sampler = Sampler(density, frame, pool, seed=4)
        sampler.tune(60, lambda: ticks.append(1))
        rounds = [np.vstack(sampler.draw(draws // 2, lambda: ticks.append(1))) for _ in range(2)]
    assert len(ticks) == 4 * (60 + draws)
    assert sampler.statistics["n_steps"].shape == (4, draws)
    assert sampler.statistics["n_steps"].mean() < 20
    return np.vstack(rounds)


def root_of(frame):
    return np.array([frame.point(z) - frame.centre for z in np.eye(frame.centre.size)]).T


@pytest.fixture(scope="module")
def frame():
    return measure(lambda x: ridge(x)[1], np.r_[MEAN, np.log(3)], np.full(3, 1e-2), [])


@pytest.fixture(scope="module")
def arrow():
    """The precision of two shared parameters and one in each band, under noise that they share."""
    rng = np.random.default_rng(0)
    design, pattern = rng.normal(size=(8, 3)) * [1, 30, 0.1], rng.uniform(0.5, 1.5, BANDS)
    weight = np.linalg.inv(np.eye(BANDS) + 30**2 * np.outer(pattern, pattern))
    columns = np.hstack(
        [np.kron(design[:, :2], np.ones((BANDS, 1))), np.kron(design[:, 2:], np.eye(BANDS))]
    )
    precision = columns.T @ np.kron(np.eye(8), weight) @ columns + np.eye(62) / 10**2
    families = [2 + np.arange(BANDS)]
    return precision, measure(lambda x: -precision @ x, np.zeros(62), np.ones(62), families)


def test_the_frame_has_the_covariance_at_the_mode(frame):
    covariance = root_of(frame) @ root_of(frame).T
    assert covariance[:2, :2] == pytest.approx(COVARIANCE, rel=1e-3)
    assert covariance[2, 2] == pytest.approx(1 / 3, rel=0.01)


def test_a_few_directions_and_a_number_for_each_band_whiten_the_posterior(arrow):
    precision, frame = arrow
    root = root_of(frame)
    assert frame.span.shape[1] < 20
    assert np.linalg.eigvalsh(root.T @ precision @ root) == pytest.approx(1, abs=0.45)


def test_a_frames_maps_agree(arrow):
    z, gradient, trim = np.random.default_rng(0).uniform(0.5, 2, (3, 62))
    frame = arrow[1]._replace(centre=np.arange(62.0), trim=trim)
    assert frame.coordinates(frame.point(z)) == pytest.approx(z)
    assert frame.slope(gradient) == pytest.approx(root_of(frame).T @ gradient)


def test_learning_corrects_a_wrong_frame_and_keeps_a_right_one():
    rng = np.random.default_rng(0)
    root = np.eye(6) + 0.3 * rng.normal(size=(6, 6))
    draws = rng.normal(size=(5000, 6)) @ root.T
    gradients = -draws @ np.linalg.inv(root @ root.T)
    for start, count in ((root, 300), (root * [2, 1, 1, 0.5, 1, 1], 5000)):
        frame = Frame(np.zeros(6), np.ones(6), np.eye(6), start)
        better = root_of(frame.learn(draws[:count], gradients[:count]))
        assert np.linalg.svd(np.linalg.solve(root, better))[1] == pytest.approx(1, abs=0.1)


def test_the_draws_follow_the_posterior(frame):
    draws = sample(ridge, frame, 250)
    white = np.linalg.solve(np.linalg.cholesky(COVARIANCE), (draws[:, :2] - MEAN).T)
    for z in (*white, stats.norm.ppf(stats.gamma(3).cdf(np.exp(draws[:, 2])))):
        assert z.mean() == pytest.approx(0, abs=0.15)
        assert z.std() == pytest.approx(1, abs=0.13)


def test_the_draws_follow_the_posterior_of_many_bands(arrow):
    precision, frame = arrow
    draws = sample(lambda x: (-0.5 * x @ precision @ x, -precision @ x), frame, 200)
    z = draws / np.sqrt(np.linalg.inv(precision).diagonal())
    assert z.mean(axis=0) == pytest.approx(0, abs=0.25)
    assert z.std(axis=0) == pytest.approx(1, abs=0.2)


@pytest.mark.skipif(workers.START_METHOD != "fork", reason="spawning is slow")
def test_a_worker_that_fails_or_dies_is_reported():
    with workers.Workers({"job": lambda tick, x: 1 / x if x >= 0 else os._exit(1)}, 2) as pool:
        assert pool.map("job", [(1,), (2,), (4,)], print) == [1, 0.5, 0.25]
        with pytest.raises(ZeroDivisionError):
            pool.map("job", [(0,)], print)
        with pytest.raises(OSError, match="a sampling process died"):
            pool.map("job", [(-1,)], print)
