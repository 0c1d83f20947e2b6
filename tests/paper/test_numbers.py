"""The paper's numbers. The expected values were computed separately, with celerite2."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from specgp.paper import _grids, _information_figures, _sun
from specgp.paper._experiment import Experiment


def test_two_bands_cost_root_ten():
    table = _information_figures.white_noise_comparison().table
    assert_allclose(table.penalty.head(4), 1, rtol=0.01)
    assert_allclose(table.penalty.tail(4), np.sqrt(10), rtol=0.01)


def test_many_bands_cost_two_and_a_black_body_a_little_more():
    summary = _information_figures.fisher_nbands().summary
    for column in (summary.penalty, summary.closed_form):
        assert_allclose(column, [2.236, 2.092, 2.049, 2.008, 2.179], rtol=0.002)


@pytest.mark.parametrize(
    ("points", "ratio", "depth", "t0"),
    [(5000, 20, 16.3, 5.2), (5000, 143, 116, 31.5), (2000, 20, 10.5, 7.9), (2000, 143, 75, 56)],
)
def test_gains_over_one_band(points, ratio, depth, t0):
    setup = Experiment(w0_duration=100, ratio=ratio, points=points)
    gains = setup.errors(*setup.noise(1)) / setup.errors(*setup.noise(2))
    assert_allclose(gains[:2], [depth, t0], rtol=0.01)


def test_one_band_is_the_mean_of_two_at_constant_total_noise():
    setup = Experiment(w0_duration=1e4, ratio=2, depth=0, total_noise=1e-3, points=20_000)
    flux = setup.simulate(np.random.default_rng(0))
    assert_allclose(flux[1][:, 0], flux[2].mean(axis=1))
    assert_allclose(flux[1].std(), 1e-3, rtol=0.02)
    assert_allclose(np.hypot(*setup.noise(1)), 1e-3)


def test_parting_ignores_chance_agreement_further_down():
    ratios = {"ror": [1, 1.2, 3, 1], "t0": [1, 1, 1, 1], "ingress": [0.5, 1, 1, 1]}
    rows = [
        {"bands": 1, "parameter": name, "snr": snr, "sd_over_information": ratio}
        for name, values in ratios.items()
        for snr, ratio in zip([100.0, 10.0, 1.0, 0.1], values, strict=True)
    ]
    table = _grids.parting_table(pd.DataFrame(rows))
    assert_allclose(table.agrees_down_to, [10, 0.1, np.nan])
    assert_allclose(table.parted_at, [1, np.nan, 100])


def test_the_simulated_sun_is_recovered():
    summary = _sun.comparison(np.random.default_rng(5)).summary
    assert np.all(np.abs(summary.fitted - summary.simulated) < 4 * summary.sd)
    assert np.all(summary.sd < 0.3 * summary.simulated)
