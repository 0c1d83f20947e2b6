"""``specgp search`` and `find_dips`, which learn the noise."""

import shlex

import numpy as np
import pandas as pd
import pytest

import specgp as sgp
from specgp import cli
from specgp._commands import fit
from specgp.fitting import find_dips
from specgp.io import LightCurves, read

T = 2460000 + np.r_[0:1:0.004, 1.4:1.9:0.004]
STAR = sgp.KronTerm(sgp.terms.Matern32Term(sigma=5e-4, rho=0.04), alpha=[4 / 3, 1, 2 / 3])
NOISE = sgp.GP(STAR, T, yerr=1e-4, mean=1.0)
QUICK = dict(draws=39, progress=False)


def transit(depth, t0, period=20.0, duration=0.1, t=T):
    shape = dict(period=period, t0=T[0] + t0, duration=duration, b=0.3, u1=0.4, u2=0.2)
    return sgp.transit.limb_darkened(t, ror=depth**0.5, **shape)


def write(path, flux):
    table = pd.DataFrame(flux, columns=["flux_g", "flux_r", "flux_i"]).assign(epoch=T)
    table.to_csv(path, index=False)
    return [str(path), "--time=epoch"]


@pytest.mark.slow
def test_the_command_finds_what_only_colour_reveals(tmp_path, capsys):
    dip = transit(3e-4, 0.2, period=0.7) * np.ones(3)
    flux = NOISE.sample(rng=0) * dip
    weights = NOISE.apply_inverse(dip - 1)
    true_snr = np.sum(weights * (flux - 1)) / np.sum(weights * (dip - 1)) ** 0.5
    files, out = write(tmp_path / "a star.csv", flux), tmp_path / "out"
    flags = ["--periods", "0.5:1.2", "--draws=39", "--exclude=:2460000.01", "--out", str(out)]
    assert cli.main(["search", *files, *flags]) == 0

    table = pd.read_csv(out / "candidates.csv")
    assert " ".join(table) == "t0 period duration depth depth_err snr false_alarm"
    best = table.iloc[0]
    assert [best["t0"] - T[0], best["period"]] == pytest.approx([0.2, 0.7], abs=0.01)
    assert best["depth"] == pytest.approx(3.5e-4, abs=3 * best["depth_err"])
    assert best["snr"] == pytest.approx(true_snr, rel=0.15)
    assert best["false_alarm"] == 1 / 40 < table["false_alarm"][1]
    assert table["snr"].is_monotonic_decreasing
    assert sorted(x.name for x in out.iterdir()) == ["candidates.csv", "left_out.csv", "search.png"]

    (line,) = [x for x in capsys.readouterr().out.splitlines() if "specgp fit" in x]
    parser = cli.argparse.ArgumentParser()
    fit.add_command(parser.add_subparsers())
    args = parser.parse_args(shlex.split(line)[1:])
    assert (args.files, args.time, args.exclude) == (files[:1], "epoch", [":2460000.01"])
    assert (args.t0, args.period) == pytest.approx((best["t0"], best["period"]), abs=1e-5)

    assert cli.main(["search", *files, *flags]) == 2
    assert "--overwrite" in capsys.readouterr().err


@pytest.mark.slow
def test_bad_points_and_flares_are_no_candidates():
    flux = NOISE.sample(rng=1) * transit(5e-4, 0.8)
    flux[30, 2] -= 0.01
    flux[290] -= 0.003
    for start, heights in {0.3: [6e-3, 2e-3, 5e-4], 1.7: [3e-3, 3e-3, 3e-3]}.items():
        since = (T - T[0] - start - 1e-3)[:, None]
        flux += (since > 0) * np.exp(-abs(since) / 0.015) * heights
    result = find_dips(LightCurves.from_grid(T, flux), **QUICK)
    best, second = (result.candidates.iloc[i] for i in range(2))
    assert best["t0"] - T[0] == pytest.approx(0.8, abs=0.01)
    assert np.isnan(best["period"])
    assert second["snr"] < 4 < 6 < best["snr"]
    reasons = result.left_out.groupby("time")["reason"].first()
    assert reasons[T[[30, 290, 77, 327]]].tolist() == ["bad point"] * 2 + ["flare"] * 2
    assert len(result.plot().axes) == 6


@pytest.mark.slow
@pytest.mark.parametrize("layout", ["one band", "own times", "many bands with holes"])
def test_each_layout_is_searched(layout):
    rng = np.random.default_rng(2)
    bands = {"one band": 1, "own times": 2}.get(layout, 14)
    band = np.tile(np.arange(bands), T.size)
    t = np.repeat(T, bands) + 0.0013 * band * (layout == "own times")
    star = sgp.KronTerm(STAR.term, alpha=np.linspace(1.4, 0.6, bands))
    depth = 3e-3 if bands == 1 else 6e-4
    flux = sgp.GP(star, t, yerr=1e-4, band=band, mean=transit(depth, 0.5, t=t)).sample(rng=rng)
    kept, names = rng.random(t.size) > 0.02, tuple(f"b{m}" for m in range(bands))
    curves = LightCurves(time=t[kept], band=band[kept], flux=flux[kept], names=names)
    best = find_dips(curves, **QUICK).candidates.iloc[0]
    assert best["t0"] - T[0] == pytest.approx(0.5, abs=0.01)
    assert best["depth"] == pytest.approx(1.17 * depth, abs=3 * best["depth_err"])
    assert best["false_alarm"] == 1 / 40


@pytest.mark.slow
def test_a_known_planet_is_taken_out_to_show_its_moon():
    planet = transit(0.01, 0.5, duration=0.15) * transit(0.01, 1.704, duration=0.15)  # it is late
    curves = LightCurves.from_grid(T, NOISE.sample(rng=3) * planet * transit(6e-4, 0.61))
    result = find_dips(curves, known=1.2, transit_times=True, baseline=2, **QUICK)
    found = result.candidates
    assert np.array(result.known.times) - T[0] == pytest.approx([0.5, 1.704], abs=1e-3)
    assert result.known.depth == pytest.approx(0.01, rel=0.1)
    assert found["t0"][0] - T[0] == pytest.approx(0.61, abs=0.015)
    assert found["snr"][1] < 4 < 6 < found["snr"][0]


@pytest.mark.slow
def test_a_known_planet_that_is_not_there_is_warned_of():
    curves = LightCurves.from_grid(T, NOISE.sample(rng=3) * transit(2e-3, 0.5))
    with pytest.warns(UserWarning, match="does not show where --known puts it"):
        find_dips(curves, known=(3.0, T[0] + 1.6, 0.1), **QUICK)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "times", "tolerance"),
    [
        ("wasp31b-fors2/wasp31b.csv", [-0.0021], 0.004),
        # The first night starts in transit, which leaves its middle unsure.
        ("toi263-muscat2/curves.csv", 2458386.17153 + 0.5568153 * np.array([153, 155, 180]), 0.015),
    ],
)
def test_observed_transits_are_found_with_no_period(data_dir, name, times, tolerance):
    found = find_dips(read(data_dir / name), **QUICK).candidates
    assert np.sort(found["t0"][found["snr"] > 5]) == pytest.approx(times, abs=tolerance)


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("--periods=3", "as LOW:HIGH"),
        ("--periods=a:b", "as LOW:HIGH"),
        ("--periods=3:1", "from low to high"),
        ("--periods=-1:1", "from low to high"),
        ("--periods=1:nan", "from low to high"),
        ("--periods=5:9", "none to look for single dips"),
        ("--periods=1e-7:1", "too large to finish"),
        ("--durations=5:9", "unit of the times"),
        ("--durations=1e-4:1e-3", "too short for these data"),
        ("--known=1,2,3,4", "PERIOD[,T0[,DURATION]]"),
        ("--known=-2", "period must be positive"),
        ("--transit-times", "give it with --known"),
        ("--baseline=-1", "baseline must be a degree"),
        ("--draws=0", "draws must be a whole number"),
    ],
)
def test_bad_flags_are_refused_before_any_work(tmp_path, capsys, flag, message):
    files = write(tmp_path / "star.csv", NOISE.sample(rng=0))
    assert cli.main(["search", *files, flag, f"--out={tmp_path / 'out'}"]) == 2
    error = capsys.readouterr().err
    assert message in error
    assert "Learning" not in error
    assert not (tmp_path / "out").exists()


def test_times_in_seconds_are_named():
    with pytest.raises(ValueError, match="--time-unit"):
        find_dips(LightCurves.from_grid(86400 * (T - T[0]), NOISE.sample(rng=0)))
