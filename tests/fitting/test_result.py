"""Stored results and their warnings.

The folder ``format1`` is a fit of simulated data as format 1 stored it, without the figures. It
must open in every later version: never regenerate it.
"""

import json
import pickle
import shutil
import signal
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from specgp.fitting import load
from specgp.fitting._batch import _deliver
from specgp.fitting._options import Options
from specgp.fitting._report import checks
from specgp.fitting._report.folder import FILES, as_text, write_folder
from specgp.fitting._report.result import render

STORED = Path(__file__).parent / "format1"
NAMES = ["=1+1", r"$\bad{$"]


def test_format_1_opens():
    result = load(STORED)
    posterior = result.trace["posterior"]
    assert result.run["format"] == 1
    assert result.run["options"]["period"] == 3.5
    assert list(result.spectrum.index) == list(result.covariance.columns) == NAMES
    assert list(posterior["band"].values) == NAMES
    assert result.summary.loc["t0", "mean"] == posterior["t0"].to_numpy().mean()
    assert result.summary.loc["u1[=1+1]", "sd"] == pytest.approx(
        posterior["u1"][..., 0].std(ddof=1)
    )
    assert np.sqrt(np.diag(result.covariance)) == pytest.approx(result.spectrum["depth_err"])
    assert list(result.outliers["band"]) == NAMES[1:]
    assert "The chains disagree" in result.warnings[0]


@pytest.mark.filterwarnings("ignore")
def test_the_installed_arviz_takes_the_trace():
    trace = load(STORED).trace
    ror = trace["posterior"]["ror"].to_numpy()
    for draws in (trace, trace["posterior"], trace.posterior, trace.isel(chain=slice(None))):
        table = az.summary(draws, var_names=["ror"], round_to=12)
        assert float(table["mean"].iloc[0]) == pytest.approx(ror.mean())
        assert float(az.rhat(draws)["ror"]) == pytest.approx(float(az.rhat(ror)))
    assert az.extract(trace, var_names="ror").size == ror.size
    assert az.extract(trace, group="sample_stats", var_names="diverging").size == ror.size


def test_the_trace_is_a_data_tree():
    trace = load(STORED).trace
    with xr.open_datatree(STORED / "posterior.nc", engine="h5netcdf") as stored:
        assert isinstance(trace, xr.DataTree)
        assert stored.identical(pickle.loads(pickle.dumps(trace)))
        assert (trace.groups, list(trace.children)) == (stored.groups, list(stored.children))
        for use in (
            lambda x: x["posterior/ror"],
            lambda x: x["light_curves"].to_dataset(),
            lambda x: x.posterior.dataset.mean(),
            lambda x: x["posterior"].isel(draw=0).to_dataset(),
            lambda x: x["posterior"].parent["sample_stats"].dataset,
            lambda x: x.copy(deep=True).match("post*").mean("draw")["posterior"]["t0"],
        ):
            assert use(trace).identical(use(stored))
    trace["posterior"]["double"] = 2 * trace["posterior"]["ror"]
    trace["posterior"].attrs["note"] = "mine"
    assert "double" in trace.children["posterior"]
    assert trace.children["posterior"].attrs["note"] == "mine"


def test_a_result_survives_saving(tmp_path):
    result = load(STORED)
    result.save(tmp_path)
    again = load(tmp_path)
    for table in ("summary", "spectrum", "covariance", "outliers"):
        pd.testing.assert_frame_equal(
            getattr(again, table), getattr(result, table), check_exact=True
        )
    assert again.trace.identical(result.trace)
    assert again.run == result.run
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")


def test_optional_tables_are_stored_and_go_with_their_result(tmp_path):
    plain = load(STORED)
    events = pd.DataFrame({"event": "spot1", "band": ["527", "=1"], "wavelength": np.nan})
    events = events.assign(amplitude=0.1 / 3, amplitude_err=1e-4)
    times = pd.DataFrame({"epoch": [-1, 4], "time": [2460000.1, 2460017.6], "time_err": 1e-4})
    times = times.assign(o_minus_c=0.0)
    full = replace(plain, tables={"events": events, "transit_times": times})
    _deliver(tmp_path, render(full))
    again = load(tmp_path)
    assert again.run == plain.run
    assert {"events.png", "transit_times.png"} < contents(tmp_path).keys()
    for name, table in full.tables.items():
        pd.testing.assert_frame_equal(again.tables[name], table, check_exact=True)
    plain.save(tmp_path, overwrite=True)
    assert sorted(contents(tmp_path)) == sorted(FILES)

    (tmp_path / "events.csv").write_text("mine")
    plain.save(tmp_path, overwrite=True)
    assert (tmp_path / "events.csv").read_text() == "mine"
    assert load(tmp_path).tables == {}
    with pytest.raises(ValueError, match="not 'mine'"):
        replace(plain, tables={"mine": times})


@pytest.mark.parametrize(
    ("record", "message"),
    [(None, "no finished fit"), ("{", "damaged"), (json.dumps({"format": 2}), "upgrade specgp")],
)
def test_what_cannot_be_loaded_is_named(tmp_path, record, message):
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True, ignore=shutil.ignore_patterns("run.json"))
    if record:
        (tmp_path / "run.json").write_text(record)
    with pytest.raises((ValueError, FileNotFoundError), match=message):
        load(tmp_path)


def test_names_stay_text_in_a_spreadsheet():
    for name in ("g", "Hα", "527", "1.25", "u1[=x]", "mar"):
        assert as_text(name) == name
    for name in ("=A1", "+1", "-1", "@x", "\t=1", " =1", "1-2", "007", "1E5", "Mar1", "'x", "TRUE"):
        assert as_text(name) == f"'{name}"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def earlier(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    write_folder(tmp_path, dict.fromkeys(FILES, b"old"), overwrite=False)
    return contents(tmp_path)


def test_only_the_flag_overwrites_and_only_a_results_files(tmp_path, earlier):
    new = dict.fromkeys(FILES, b"new")
    with pytest.raises(FileExistsError, match="--overwrite"):
        write_folder(tmp_path, new, overwrite=False)
    assert contents(tmp_path) == earlier
    write_folder(tmp_path, new, overwrite=True)
    assert contents(tmp_path) == earlier | new
    with pytest.raises(NotADirectoryError, match="is not a folder"):
        write_folder(tmp_path / "notes.txt" / "result", new, overwrite=True)


@pytest.mark.parametrize("moment", ["writing", "moving"])
def test_ctrl_c_leaves_one_whole_result(tmp_path, earlier, monkeypatch, moment):
    new, move = dict.fromkeys(FILES, b"new"), Path.replace

    def interrupted(source, target):
        if target.name == FILES[3] and (target.parent == tmp_path) == (moment == "moving"):
            signal.raise_signal(signal.SIGINT)
        return move(source, target)

    monkeypatch.setattr(Path, "replace", interrupted)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            write_folder(tmp_path, new, overwrite=True)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert contents(tmp_path) == (earlier | new if moment == "moving" else earlier)


def test_correlated_residuals_are_noticed_in_a_band_or_in_the_mean():
    noise = np.random.default_rng(0).standard_normal((400, 30))
    wave = np.sin(np.arange(400) / 10)[:, None]

    def failed(z):
        return checks.correlated_bands(xr.DataArray(z, dims=("time", "band")))

    assert failed(noise) == []
    assert failed(noise + wave * (np.arange(30) == 7)) == ["7"]
    assert failed(noise + 0.17 * wave) == ["the mean of all"]


def test_excess_scatter_is_noticed_beyond_chance():
    noise = xr.DataArray(np.random.default_rng(0).standard_normal((100, 30)), dims=("time", "band"))
    assert checks.noisy_bands(noise) == checks.noisy_bands(noise * np.nan) == []
    assert checks.noisy_bands(noise * (1 + 0.6 * (np.arange(30) == 7))) == ["7"]
    assert checks.noisy_bands(noise + noise.mean("band")) == ["the mean of all"]


def test_each_warning_appears_only_with_its_cause(monkeypatch):
    result = load(STORED)
    setup = SimpleNamespace(options=Options(period=3.5), orbits=0)

    def warnings(summary, statistics, fitted, sigma):
        monkeypatch.setattr(checks, "significance", lambda *_: sigma)
        solution = SimpleNamespace(posterior=result.trace["posterior"], statistics=statistics)
        return checks.warnings(setup, SimpleNamespace(rivals=[]), solution, summary, fitted)

    good = {
        "summary": result.summary.assign(r_hat=1.0),
        "statistics": xr.Dataset({"diverging": ("draw", np.zeros(100, bool))}),
        "fitted": result.trace["light_curves"].to_dataset(),
        "sigma": 30.0,
    }
    fitted = good["fitted"]
    inside = abs(fitted["phase"]) < fitted.attrs["duration"] / 2
    causes = {
        "no clear transit": {"sigma": 2.0},
        "r_hat is 1.020": {"summary": result.summary.assign(r_hat=1.02)},
        "100 of 100 draws": {"statistics": ~good["statistics"]},
        "miss the end of": {"fitted": fitted.isel(time=fitted["phase"].values < 0)},
        "still correlated": {"fitted": fitted.assign(whitened=fitted["transit"])},
        "scatter more": {"fitted": fitted.assign(whitened=fitted["whitened"] * (1 + 2 * inside))},
        "are outliers": {"fitted": fitted.assign(outlier=fitted["outlier"] + 9 * inside)},
    }
    assert warnings(**good) == []
    for message, change in causes.items():
        assert any(message in warning for warning in warnings(**good | change))
