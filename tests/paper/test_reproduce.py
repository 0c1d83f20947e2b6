from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from numpy.testing import assert_allclose, assert_array_equal

from specgp._commands.reproduce import FIGURES
from specgp._runner import _run
from specgp.cli import main
from specgp.paper import _grids, _mcmc, _reproduce
from specgp.paper._experiment import PARAMETERS, Experiment

MCMC_FIGURES = ("posteriors", "fisher", "snr", "snr_wn")


class InProcess(ThreadPoolExecutor):
    def capacity(self):
        return 1

    def finished(self, running):
        return wait(running).done


def assert_drawn(directory, name):
    assert imread(directory / f"{name}.png").std() > 0.05
    assert np.isfinite(pd.read_csv(directory / f"{name}.csv").select_dtypes("number")).all(
        axis=None
    )


def test_the_figures_without_mcmc(tmp_path):
    # test_numbers.py makes the other three.
    skipped = {*MCMC_FIGURES, "comparison", "fisher_nbands", "white_noise_comparison"}
    names = [name for name in FIGURES if name not in skipped]
    assert main(["reproduce", *(f"fig:{name}" for name in names), "--out", str(tmp_path)]) == 0
    for name in names:
        assert_drawn(tmp_path, name)


def test_an_unknown_figure_is_refused(tmp_path, capsys):
    with pytest.raises(SystemExit):
        main(["reproduce", "fishy", "--out", str(tmp_path)])
    assert "choose from sho_psd" in capsys.readouterr().err


def test_the_command_survives_a_failure_resumes_and_refuses_other_settings(
    tmp_path, monkeypatch, capsys
):
    """A stand-in for NUTS gives each fit an error of 1/bands."""
    calls = []

    def stand_in(*, seed, experiment, bands, steps, sampler):
        calls.append(experiment)
        if len(calls) == 1:
            raise RuntimeError("bad start")
        rng = np.random.default_rng(seed)
        columns = ("mean", "r_hat", "ess_bulk", "ess_tail")
        fits = [
            {
                "bands": count,
                "summary": {"sd": np.ones(4) / count, **dict.fromkeys(columns, np.ones(4))},
                "divergences": 0,
                "draws": {name: rng.normal(size=20) for name in PARAMETERS},
            }
            for count in bands
        ]
        return {"flux": Experiment(**experiment).simulate(rng)[2], "fits": fits}

    monkeypatch.setattr(_run, "LocalPool", InProcess)
    monkeypatch.setattr(_reproduce, "simulate_and_fit", stand_in)
    options = ["--out", str(tmp_path), "--quick"]
    assert main(["reproduce", "snr", *options]) == 1
    assert "FAILED: RuntimeError: bad start" in capsys.readouterr().err
    assert main(["reproduce", "posteriors", "fisher", "snr", *options]) == 0
    assert len(calls) == len(list((tmp_path / "tasks").iterdir())) + 1
    for name in ("posteriors", "fisher", "snr"):
        assert_drawn(tmp_path, name)
    assert_allclose(pd.read_csv(tmp_path / "posteriors-summary.csv").mcmc_gain, 2)

    assert main(["reproduce", "snr", *options[:2]]) == 2
    assert "steps was 500 and is now 2000" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize(("sampler", "bands"), [("pymc", 1), ("nutpie", 2)])
def test_nuts_matches_the_information_matrix(sampler, bands):
    pytest.importorskip(sampler)

    def run(w0_duration, ratio):
        setup = Experiment(w0_duration=w0_duration, ratio=ratio, points=600, total_noise=1e-4)
        task = {"experiment": asdict(setup), "bands": [bands]}
        return task, _mcmc.simulate_and_fit(seed=1, steps=400, sampler=sampler, **task)

    runs = [run(0.1, 1), run(10, 20), run(100, 4)]
    table = _grids.run_table(runs)
    assert_allclose(_grids.agreement_table(table).median_ratio, 1, atol=0.12)
    assert np.all(np.abs(table["mean"] - table.truth) < 4 * table.sd)
    assert table.r_hat.max() < 1.05

    # The compiled model is reused, and must remember nothing of the runs in between.
    assert_array_equal(
        run(0.1, 1)[1]["fits"][0]["draws"]["t0"], runs[0][1]["fits"][0]["draws"]["t0"]
    )
