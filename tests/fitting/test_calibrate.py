"""``specgp calibrate``: its simulations, its tasks and its tables."""

import numpy as np
import pandas as pd
import pytest

from specgp import transit
from specgp._runner import Outcome
from specgp.cli import main
from specgp.fitting import _calibrate, _pulls
from specgp.fitting._simulate import PERIOD, simulate_spectra


def noise_of(**options):
    """The flux less the true transit, and the stated errors."""
    curves, truth = simulate_spectra(3, bands=40, **options)
    time, flux = curves.to_grid()
    shape = {name.removesuffix("_band"): value for name, value in truth.items()}
    light = transit.limb_darkened(time, period=PERIOD, **shape)
    return flux - light, curves.to_grid(curves.flux_err)[1]


def own_scatter(noise):
    steps = np.diff(noise, axis=0) / 2**0.5
    return np.nanstd(steps - np.nanmedian(steps, axis=1, keepdims=True), axis=0)


def test_a_simulated_visit_has_the_noise_that_was_asked_for():
    (quiet, error), (red, _) = noise_of(red=0), noise_of(red=4.5)
    assert np.median(error[0] / own_scatter(quiet)) == pytest.approx(0.85, abs=0.04)
    assert np.median((red - quiet).std(axis=0) / own_scatter(quiet)) == pytest.approx(4.5, rel=0.3)


def test_a_mismatched_visit_has_masked_cells_uneven_errors_and_one_bad_channel():
    noise, error = noise_of(red=0, mismatched=True)
    assert np.isnan(noise).mean() == pytest.approx(0.01, abs=0.004)
    assert np.nanmean(error[-10:]) > 1.4 * np.nanmean(error[:10])
    assert (own_scatter(noise) > 3 * np.nanmean(error, axis=0)).sum() == 1


def test_pulls_count_each_far_orbit_once():
    rows = [
        *[("a", 0.0, name, pull, "") for name, pull in (("t0", 5), ("b", -6), ("mean depth", 1))],
        *[("b", 1.5, name, pull, "Look.") for name, pull in (("t0", -1), ("b", 4.5))],
        *[("c", 1.5, name, pull, "") for name, pull in (("t0", 2), ("mean depth", 7))],
    ]
    fits = pd.DataFrame(rows, columns=["transit", "red", "quantity", "pull", "warnings"])
    table = _pulls.summarise(fits.assign(bands=4, sd=2.0)).reset_index()
    every = table[table["red"] == "all"].set_index("quantity")
    assert every.loc["t0", "rms_pull"] == pytest.approx(10**0.5)
    assert every.loc["t0", "mean_pull"] == pytest.approx(2)
    assert every.loc["orbit", ["transits", "over_4_sigma", "without_warning"]].tolist() == [3, 2, 1]
    assert table.query("red == 1.5 and quantity == 't0'")["mean_pull"].item() == 0.5


@pytest.mark.slow
def test_pulls_are_written_and_printed(tmp_path, monkeypatch, capsys):
    def run_tasks(function, tasks, settings, **_):
        results = {name: function(seed=1, **task, **settings) for name, task in tasks.items()}
        return Outcome(results, {}, frozenset())

    monkeypatch.setattr(_pulls, "run_tasks", run_tasks)
    monkeypatch.setattr(_calibrate, "SAMPLING", {"draws": 20, "tune": 40})
    flags = ["--bands", "4", "--transits", "1", "--mismatched", "--out", str(tmp_path)]
    assert main(["calibrate", *flags]) == 0
    fits = pd.read_csv(tmp_path / "fits.csv", index_col="quantity")
    assert list(fits.index) == ["t0", "duration", "b", "mean depth", *["relative depths"] * 4]
    assert fits.loc["b", "true"] == pytest.approx(simulate_spectra(1, bands=4, red=0).truth["b"])
    assert (abs(fits["pull"]) < 4).all()
    assert fits.loc["t0", "sd"] < 1e-3
    assert len(pd.read_csv(tmp_path / "pulls.csv")) == 12
    assert "rms_pull" in capsys.readouterr().out


def test_coverage_counts_each_transit_once():
    rows = [("a", 0.0), ("a", 0.5), ("a", 3.0), ("b", -2.0)]
    intervals = pd.DataFrame(rows, columns=["transit", "true"]).assign(
        bands=3, noise="shared", fit="default", quantity="t0", low=-1.0, median=0.0, high=1.0
    )
    row = _calibrate.coverage(intervals).loc[(3, "all", "t0", "default")]
    assert row["transits"] == 2
    assert row["coverage"] == pytest.approx(1 / 3)
    assert row["coverage_err"] == pytest.approx(1 / 3)
    assert row["rms_error"] == pytest.approx(np.sqrt((9.25 / 3 + 4) / 2))


@pytest.mark.parametrize(
    ("flags", "counts"),
    [([], [3, 3, 2, 1]), (["--many-band-transits", "8"], [3, 3, 4, 4]), (["--bands=4,9"], [2] * 6)],
)
def test_there_are_as_many_transits_of_each_kind(flags, counts, tmp_path, monkeypatch):
    asked = {}

    def run_tasks(function, tasks, **options):
        asked.update(tasks)
        return Outcome({}, dict.fromkeys(tasks, "not run"), frozenset())

    for module in (_calibrate, _pulls):
        monkeypatch.setattr(module, "run_tasks", run_tasks)
    assert main(["calibrate", "--out", str(tmp_path), "--transits", "6", *flags]) == 1
    assert pd.DataFrame(asked.values()).value_counts(sort=False).sort_index().tolist() == counts


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--mismatched"], "needs --bands"),
        (["--bands", "4,0"], "from 1 to"),
        (["--bands", "4", "--transits", "0"], "at least 1"),
    ],
)
def test_bad_flags_are_named(flags, message, tmp_path, capsys):
    assert main(["calibrate", "--out", str(tmp_path), *flags]) == 2
    assert message in capsys.readouterr().err
