"""Short fits of injected events, an eclipse and transit times."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from injections import PERIOD, T0, WHITE, inject, pulls, short_fit

from specgp import transit
from specgp.fitting import load
from specgp.fitting._batch import fit_target
from specgp.io import LightCurves

pytestmark = pytest.mark.slow


def largest(found):
    return max(abs(x).max() for x in found.values())


def test_a_spot_comes_back_with_its_spectrum(tmp_path):
    injection = inject("spot", 1, bands=6)
    result = short_fit(injection.curves, **injection.options)
    assert largest(pulls("spot", injection, result)) < 3.5
    assert not any("lacks" in x for x in result.warnings)
    events, curves = result.tables["events"], result.trace["light_curves"]
    assert curves["events"].max("time").values == pytest.approx(injection.amplitude, abs=2 * WHITE)
    result.save(tmp_path)
    pd.testing.assert_frame_equal(load(tmp_path).tables["events"], events, check_dtype=False)
    assert (tmp_path / "events.png").is_file()


def test_an_eccentric_eclipse_has_depths_of_either_sign():
    depth, orbit = np.array([-1e-3, 2e-3, 4e-3]), dict(period=PERIOD, t0=T0, duration=0.1, ecc=0.3)
    time = np.linspace(T0, T0 + PERIOD, 1200)
    light = transit.eclipse(time, ror=0.1, b=0.3, depth=depth, omega=np.radians(40), **orbit)
    middle = time[light[:, 2] < 1.002].mean()
    near = abs(time - middle) < 0.17
    flux = light[near] + WHITE * np.random.default_rng(0).standard_normal((near.sum(), 3))
    curves = LightCurves.from_grid(time[near], flux)
    result = short_fit(curves, eclipse=True, omega=40, noise="white", **orbit)
    assert (abs(result.spectrum["depth"] - depth) < 3 * result.spectrum["depth_err"]).all()
    assert result.spectrum["depth_err"].max() < 1.5e-4
    assert result.summary.loc["t0", "mean"] == pytest.approx(T0, abs=0.003)
    assert result.trace["light_curves"]["phase"].values == pytest.approx(
        time[near] - middle, abs=0.004
    )
    assert not any("no clear" in x or "miss" in x.split() for x in result.warnings)


@pytest.mark.parametrize("seed", [1, 27])
def test_a_flare_beside_a_contact_is_not_taken_for_a_dark_one(seed):
    injection = inject("flare", seed)
    result = short_fit(injection.curves, **injection.options)
    assert abs(pulls("flare", injection, result)["amplitudes"]).max() < 3.5


def test_each_transit_gets_its_time_in_bands_with_times_of_their_own():
    injection = inject("times", 0, bands=2)
    curves = injection.curves
    curves = replace(curves, time=curves.time + 1e-6 * curves.band)
    result = short_fit(curves, noise="white", **injection.options)
    table = result.tables["transit_times"]
    assert table["time"].to_numpy() == pytest.approx(injection.times, abs=1e-3)
    assert np.diff(table["epoch"]).tolist() == [1, 1]
    t0, period = result.summary.loc[["t0", "period"], "mean"]
    line = t0 + period * table["epoch"]
    assert table["o_minus_c"].to_numpy() == pytest.approx(table["time"] - line, abs=1e-7)
    assert sum("do not lie on a line" in x for x in result.warnings) == 1


def test_a_worker_reads_the_table_that_it_is_sent(monkeypatch):
    monkeypatch.setattr("specgp.fitting._sampling.solve.MAX_EXTENSION", 1)
    injection = inject("ramp", 0, bands=1)
    curves = injection.curves
    text = pd.DataFrame({"time": curves.time, "flux": curves.flux, "band": "g"}).to_csv(index=False)
    options = dict(period=PERIOD, noise="white", draws=20, tune=40, limb_darkening="far/limb.csv")
    files = fit_target(
        seed=0,
        files=[["a.csv", text.encode()]],
        reading={},
        options=options | injection.options,
        limb_darkening=b"band,u1,u2\ng,0.35,0.2\n",
    )
    run = json.loads(files["run.json"])
    assert run["options"]["limb_darkening"] == "far/limb.csv"
    assert any(note.startswith("far/limb.csv: limb darkening") for note in run["notes"])
    assert files["events.csv"].decode().splitlines()[1].startswith("ramp1,g,")
