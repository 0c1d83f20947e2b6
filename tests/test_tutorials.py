"""Each tutorial runs at its small size, and shows what its prose says it does."""

import os
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

pytestmark = [pytest.mark.slow, pytest.mark.tutorial]

TUTORIALS = Path(__file__).parents[1] / "tutorials"

# Runs a script as on macOS and without nutpie, which the tutorials do not install, and saves the
# variables that are asked for.
DRIVER = """
import multiprocessing, pickle, runpy, sys

multiprocessing.set_start_method("spawn")
sys.modules["nutpie"] = None
script, *names = sys.argv[1:]
variables = runpy.run_path(script, run_name="__main__")
assert variables["plt"].get_fignums(), "the tutorial drew no figure"
with open("variables.pickle", "wb") as file:
    pickle.dump([variables[name] for name in names], file)
"""


@pytest.fixture
def run(tmp_path):
    def run(script, *names):
        environment = os.environ | {"SPECGP_TUTORIAL_SIZE": "small", "MPLBACKEND": "Agg"}
        environment.pop("SPECGP_DATA", None)  # the same data on every machine
        process = subprocess.run(
            [sys.executable, "-c", DRIVER, TUTORIALS / script, *names],
            cwd=tmp_path,
            env=environment,
            capture_output=True,
            text=True,
        )
        assert process.returncode == 0, process.stderr
        return pickle.loads((tmp_path / "variables.pickle").read_bytes())

    return run


def test_two_bands_beat_one(run, tmp_path):
    one, two, truth = run("1_first_transit.py", "ror_one", "ror_two", "true_ror")
    assert abs(one.mean() - truth) < 3 * one.std()
    assert abs(two.mean() - truth) < 3 * two.std()
    assert one.std() > 3 * two.std()
    assert (tmp_path / "two-bands.png").stat().st_size < 100_000


def test_loo_finds_the_drift_and_the_gaps_are_filled(run):
    comparison, error = run("2_kernels.py", "comparison", "error")
    assert list(comparison.index) == ["star + drift", "star"]
    assert abs(comparison.loc["star", "elpd_diff"]) > 3 * comparison.loc["star", "dse"]
    assert np.sqrt(np.mean(error**2)) < 1  # predicting zero would miss by 2.2


def test_the_spectrum_and_the_orbit_are_recovered(run):
    pulls, chi2, error = run("3_transmission_spectrum.py", "orbit_pulls", "chi2", "error")
    assert max(map(abs, pulls.values())) < 3
    assert 2 < chi2 < 33  # the central 99.8% for 12 depths
    assert error.max() < 4e-4


def test_the_spectrum_fit_recovers_the_stand_in(run):
    target, result, correlation = run("7_ready_made_fit.py", "target", "result", "correlation")
    assert target == "Simulated stand-in"
    for name, value, largest_sd in [("ror", 0.125, 0.02), ("aor", 8.19, 0.7), ("b", 0.761, 0.08)]:
        mean, sd = result.summary.loc[name, ["mean", "sd"]]
        assert abs(mean - value) < 3 * sd < 3 * largest_sd
    assert (result.spectrum["relative_depth_err"] < result.spectrum["depth_err"]).all()
    assert correlation.min() > 0


def test_only_two_bands_reveal_the_moon(run):
    names = ("centres", "searches", "forecasts", "measured", "moon")
    centres, searches, forecasts, measured, moon = run("4_planning.py", *names)
    assert max(searches["One band"]) < 4 < 6 < max(searches["Two bands"])
    assert centres[np.argmax(searches["Two bands"])] == pytest.approx(moon["t0"], abs=0.02)
    for name, depths in measured.items():
        assert depths.std() == pytest.approx(forecasts[name], rel=0.12)
        assert abs(depths.mean() - moon["ror"] ** 2) < 4 * depths.std() / np.sqrt(depths.size)


def test_the_transit_times_are_recovered(run):
    offsets, errors, truth = run("5_transit_times.py", "offsets", "errors", "true_ttv")
    assert (abs(offsets - truth) < 3.5 * errors).all()
    assert np.sum((offsets / errors) ** 2) > 50


def test_emcee_recovers_the_quasar(run):
    samples, truth = run("6_emcee.py", "samples", "truth")
    assert (abs(samples.mean(axis=0) - truth) < 3 * samples.std(axis=0)).all()
    assert (samples.std(axis=0) < [0.8, 0.4, 0.06, 0.1, 0.1]).all()


def test_a_pipeline_file_becomes_an_exported_spectrum(run):
    names = ("centre", "width", "depth", "depth_err", "wave", "true_depth", "result")
    centre, width, depth, error, wave, true_depth, result = run(
        "8_pipeline_to_retrieval.py", *names
    )
    inside = abs(wave[:, None] - centre) < width / 2
    assert inside.sum(axis=1).tolist() == ((wave > 3) & (wave < 5)).tolist()
    assert (abs(depth - true_depth @ inside / inside.sum(axis=0)) < 3 * error).all()
    assert depth[abs(centre - 4.35).argmin()] - np.median(depth) > 4 * np.median(error)
    spot = result.tables["events"]
    assert (abs(spot["amplitude"] - 4e-3 / centre) < 3.5 * spot["amplitude_err"]).all()


def test_the_search_finds_the_moon(run):
    found, maps, moon_time = run("9_exomoon.py", "found", "maps", "moon_time")
    assert found["t0"][0] == pytest.approx(moon_time, abs=0.03)
    assert found["false_alarm"][0] == 1 / 201
    assert found["false_alarm"][1] > 0.05
    assert maps["Summed light"].snr.max() < 3.5 < 6 < maps["Three bands"].snr.max()
