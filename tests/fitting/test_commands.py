"""The commands from end to end."""

import os
import shutil
import signal
import subprocess
import sys

import arviz as az
import numpy as np
import pandas as pd
import pytest

from specgp._commands.batch import read_targets
from specgp.cli import main
from specgp.fitting import fit, load
from specgp.fitting._report.folder import FILES
from specgp.fitting._sampling import solve
from specgp.fitting._simulate import PERIOD, simulate

NAMES = ("=1+1", r"$\bad{$")
VISIT = dict(times=60, bands=2, ror=0.1, white=5e-4, slow=1, fast=0.5)
CURVES, TRUTH = simulate(2, **VISIT)
SPIKE = 41
QUICK = {"draws": 20, "tune": 40}


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    table = pd.DataFrame({"time": CURVES.time, "band": np.array(NAMES)[CURVES.band]})
    table["flux"], table["flux_err"] = 3e4 * CURVES.flux, 3e4 * CURVES.flux_err
    table.loc[SPIKE, "flux"] *= 1.02
    table.to_csv(path := tmp_path_factory.mktemp("data") / "night.csv", index=False)
    return path


@pytest.fixture(scope="module")
def folder(night):
    out = night.parent / "new" / "result"
    flags = ["--period", str(PERIOD), "--draws", "40", "--tune", "80", "--out", str(out)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(solve, "MAX_EXTENSION", 2)
        assert main(["fit", str(night), *flags]) == 0
    return out


@pytest.mark.slow
def test_fit_recovers_the_transit_on_the_files_time_axis(folder):
    assert sorted(path.name for path in folder.iterdir()) == sorted(FILES)
    summary = pd.read_csv(folder / "summary.csv", index_col=0)
    assert list(summary.index[:5]) == ["t0", "ror", "b", "aor", "duration"]
    for name, precision in {"t0": 0.001, "ror": 0.006, "b": 0.3, "duration": 0.005}.items():
        mean, sd = summary.loc[name, ["mean", "sd"]]
        assert abs(mean - TRUTH[name]) < 4 * sd < 4 * precision
    draws = az.from_netcdf(folder / "posterior.nc").posterior["t0"].to_numpy()
    assert summary.loc["t0", "mean"] == pytest.approx(draws.mean(), abs=1e-9)
    assert summary.loc["t0", "r_hat"] == pytest.approx(az.rhat(draws))


@pytest.mark.slow
def test_short_chains_are_extended_and_then_warned_of(folder):
    result = load(folder)
    assert result.trace["posterior"].sizes["draw"] == 80
    assert any("The chains disagree" in warning for warning in result.warnings)
    assert not any("no clear transit" in warning for warning in result.warnings)


@pytest.mark.slow
def test_the_spectrum_and_its_covariance_are_those_of_the_draws(folder):
    result = load(folder)
    depth = np.concatenate(result.trace["posterior"]["ror_band"].to_numpy()) ** 2
    assert sorted(result.spectrum.index) == sorted(NAMES)
    assert result.spectrum["depth"].to_numpy() == pytest.approx(depth.mean(axis=0))
    covariance = result.covariance.to_numpy()  # of the same posterior, with less sampling noise
    assert covariance == pytest.approx(np.cov(depth.T), rel=0.25, abs=0)
    assert result.spectrum["depth_err"].to_numpy() == pytest.approx(covariance.diagonal() ** 0.5)
    assert result.spectrum["relative_depth_err"].to_numpy() == pytest.approx(
        np.diff(depth).std(ddof=1) / 2, rel=0.15
    )
    assert "'=1+1" in (folder / "spectrum.csv").read_text()


@pytest.mark.slow
def test_the_outlier_is_listed_and_left_out(folder, night):
    result = load(folder)
    assert result.outliers[["time", "band"]].values.tolist() == [[CURVES.time[SPIKE], NAMES[1]]]
    assert int(result.trace["light_curves"]["whitened"].isnull().sum()) == 1
    assert result.summary.loc[f"white[{NAMES[1]}]", "mean"] < 1e-3
    assert list(result.run["inputs"]) == [str(night)]
    assert result.run["options"]["period"] == PERIOD


@pytest.mark.slow
def test_ctrl_c_while_sampling_leaves_the_earlier_result_and_no_process(folder, night):
    before = {path.name: path.read_bytes() for path in folder.iterdir()}
    flags = ["--period", PERIOD, "--tune", 40, "--draws", 10**6, "--cores", 2, "--out", folder]
    with subprocess.Popen(
        [sys.executable, "-m", "specgp", "fit", night, "--overwrite", *map(str, flags)],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        # A job in the background would ignore Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        next(line for line in process.stderr if line.startswith("Tuning"))
        os.killpg(process.pid, signal.SIGINT)
        rest = process.stderr.read()  # the workers share this pipe, so it ends only when they do
    assert process.returncode == 130
    assert "Traceback" not in rest
    assert before == {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.slow
def test_data_without_a_transit_are_warned_of():
    curves, _ = simulate(5, **VISIT | {"ror": 1e-4})
    result = fit(curves, period=PERIOD, progress=False, **QUICK)
    assert "no clear transit" in result.warnings[0]


def test_an_earlier_result_is_refused_before_any_work(tmp_path, capsys):
    (tmp_path / "summary.csv").write_text("mine")
    for command in (["fit", "absent.csv", "--period", "3"], ["demo"]):
        assert main([*command, "--out", str(tmp_path)]) == 2
        assert "--overwrite" in capsys.readouterr().err
    assert (tmp_path / "summary.csv").read_text() == "mine"


@pytest.mark.slow
def test_batch_fits_each_row_reports_failures_and_resumes(night, tmp_path, capsys):
    shutil.copy(night, tmp_path)
    (tmp_path / "targets.csv").write_text(
        "name,file,period,draws,tune,keep_outliers,time\n"
        "good,night.csv,3.5,20,40,yes\nabsent,none.csv,3.5\nmisread,night.csv,3.5,,,,BJD\n"
    )
    command = ["batch", str(tmp_path / "targets.csv"), "--out", str(out := tmp_path / "out")]
    assert main(command) == 1
    table = pd.read_csv(out / "batch.csv", index_col="name")
    assert table.loc["good", "t0"] == pytest.approx(TRUTH["t0"], abs=0.005)
    assert "none.csv" in table.loc["absent", "error"]
    assert "ValueError: night.csv" in table.loc["misread", "error"]
    result = load(out / "good")
    assert list(result.run["inputs"]) == ["night.csv"]
    assert not result.trace["light_curves"]["whitened"].isnull().any()

    (out / "good" / "run.json").write_text("{}")
    capsys.readouterr()
    assert main(command) == 1
    assert "1 already saved" in (printed := capsys.readouterr().err)
    assert "holds another result" in printed
    assert (out / "good" / "run.json").read_text() == "{}"


def test_a_row_is_read_as_the_flags_of_fit(tmp_path):
    (path := tmp_path / "targets.csv").write_text(
        "\ufeffName,File,Period,t0,prior,bands,magnitudes\n\n"
        'WASP-1 b,g.txt; r.txt,2.5,-0.01,"b=0.3,0.1; u1[g]=0.5,0.2","g,r",no\n',
        encoding="utf-8",
    )
    task = read_targets(path)["WASP-1 b"]
    assert task["files"] == [["g.txt", tmp_path / "g.txt"], ["r.txt", tmp_path / "r.txt"]]
    assert task["reading"] == {"bands": ["g", "r"], "magnitudes": False}
    assert task["options"]["t0"] == -0.01
    assert task["options"]["priors"] == {"b": [0.3, 0.1], "u1[g]": [0.5, 0.2]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,file\na,x.csv", "no column 'period'"),
        ("name,file,period,colour\na,x.csv,3,red", "'colour' is no flag"),
        ("name,file,period\n", "lists no target"),
        ("name,file,period\n../a,x.csv,3", "line 2: .* cannot name a folder"),
        ("name,file,period\na,x.csv,3\nA,y.csv,3", "line 3: the name 'A' is taken"),
        ("name,file,period\na,x.csv,soon", "line 2: .*--period"),
        ("name,file,period\na,x.csv,-3", "line 2: period must be positive"),
        ("name,file,period,bands\na,x.csv,3,g,r", "line 2: more cells than columns"),
    ],
)
def test_a_bad_table_of_targets_is_named(tmp_path, text, message):
    (path := tmp_path / "targets.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_targets(path)
