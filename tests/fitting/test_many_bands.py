"""The root for many bands, and the priors' leverage, against dense algebra."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

from specgp import transit
from specgp.fitting import _target
from specgp.fitting._laplace import find_mode
from specgp.fitting._leverage import calibrate_leverage, leverage, stretches
from specgp.fitting._prepare.data import arrange
from specgp.fitting._prepare.guess import Guess
from specgp.fitting._roots import BandRoot
from specgp.fitting._sampler import Sampler
from specgp.io import LightCurves

BANDS = 60


@pytest.fixture(scope="module")
def normal():
    """A regression in each band, under strong noise that they share; and its exact precision."""
    rng = np.random.default_rng(0)
    design = rng.normal(size=(8, 5)) * [1, 30, 0.1, 1, 5]
    pattern = rng.uniform(0.5, 1.5, BANDS)
    weight = np.linalg.inv(np.eye(BANDS) + 30**2 * np.outer(pattern, pattern))
    with pm.Model(coords={"band": range(BANDS), "pair": [0, 1]}) as model:
        shared = pm.Normal("shared", 1, 100, shape=2)
        rows = pm.Normal("rows", 2, 100, dims=("pair", "band"))
        last = pm.Normal("last", 3, 100, dims="band")
        misfit = pt.dot(
            design, pt.concatenate([shared[:, None] * np.ones(BANDS), rows, last[None]])
        )
        pm.Potential("data", -0.5 * (pt.dot(misfit, weight) * misfit).sum())
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_target, "HUGE", 100)
        target = _target.Target(model)
    columns = np.hstack(
        [np.kron(design[:, :2], np.ones((BANDS, 1))), np.kron(design[:, 2:], np.eye(BANDS))]
    )
    precision = columns.T @ np.kron(np.eye(8), weight) @ columns + np.eye(182) / 100**2
    mean = np.linalg.solve(precision, np.repeat([1, 2, 3], [2, 120, 60]) / 100**2)
    return target, mean, precision


def test_each_band_knows_its_parameters(normal):
    shared, own = normal[0].by_band()
    assert shared.tolist() == [0, 1]
    assert own.tolist() == [[2 + m, 62 + m, 122 + m] for m in range(BANDS)]


def test_a_few_directions_and_a_block_for_each_band_whiten_the_posterior(normal):
    target, mean, precision = normal
    mode, root = find_mode(target, target.start({}))
    assert isinstance(root, BandRoot)
    assert root.span.shape[1] < 30
    assert (mode - mean) @ precision @ (mode - mean) < 0.1
    matrix = root.times(np.eye(182))
    assert np.linalg.eigvalsh(matrix.T @ precision @ matrix) == pytest.approx(1, abs=0.45)
    assert root.transposed(np.eye(182)) == pytest.approx(matrix.T, abs=1e-9)
    assert root.solve(matrix) == pytest.approx(np.eye(182), abs=1e-7)


def test_the_draws_follow_the_posterior_of_many_bands(normal):
    target, mean, precision = normal
    sampler = Sampler(target, *find_mode(target, target.start({})), seed=0, cores=1)
    sampler.tune(40, lambda: None)
    sampler.draw(50, lambda: None)
    sampler.retune(10, lambda: None)
    sampler.draw(150, lambda: None)
    z = (np.vstack(sampler.draws) - mean) / np.sqrt(np.linalg.inv(precision).diagonal())
    assert z.mean(axis=0) == pytest.approx(0, abs=0.25)
    assert z.std(axis=0) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(("red", "fades"), [(0.0, False), (5e-4, False), (5e-4, True)])
@pytest.mark.parametrize("change", [{"ror": 0.11}, {"b": 0.65}, {"u1": 0.6}, {"duration": 0.105}])
def test_no_band_votes_for_a_shape_of_transit(red, fades, change):
    time, white = np.linspace(-0.14, 0.14, 600), 3e-4
    noise = white * np.random.default_rng(0).standard_normal((600, 2))
    data, guess = arrange(LightCurves.from_grid(time, 1 + noise), 0.1), Guess(0.0, 0.1, 0.1, 0.4)
    root = red * np.linalg.cholesky(np.exp(-abs(time[:, None] - time) / 0.03))
    trends = np.column_stack([np.ones(600), time])
    weight = np.linalg.inv(white**2 * np.eye(600) + root @ root.T + 100 * trends @ trends.T)
    metric, reference = calibrate_leverage(data, guess, 3.5, white, root)

    def log_volume(**changes):
        """ln of the prior's volume over the posterior's, for one band."""
        p = dict(ror=0.1, b=0.4, u1=0.35, u2=0.2, duration=0.1) | changes
        shape = (p["ror"], p["b"], p["duration"] / 0.1)
        offsets = {"u1": -0.1, "u2": -0.05} if fades else None
        here = leverage(metric, *shape, u1=p["u1"], u2=p["u2"], offsets=offsets)
        depth, limb = stretches(here, reference, exact=True)
        h = 1e-4 * np.hstack([np.eye(3), -np.eye(3)])
        if fades:
            h[1:] -= np.outer([p["u1"] - 0.35, p["u2"] - 0.2], h[0])
            h[0] += [-0.1, -0.05] @ h[1:]
        p |= dict(ror=p["ror"] * np.exp(h[0] / 2), u1=p["u1"] + h[1], u2=p["u2"] + h[2])
        flux = transit.limb_darkened(time, period=3.5, t0=0, **p)
        slopes = (flux[:, :3] - flux[:, 3:]) / 2e-4 * [0.5 * depth, 0.2 * limb, 0.1 * limb]
        return np.linalg.slogdet(np.eye(3) + slopes.T @ weight @ slopes)[1] / 2

    assert log_volume(**change) == pytest.approx(log_volume(), abs=0.015)
