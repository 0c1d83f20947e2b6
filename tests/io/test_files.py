"""Time axes, several files at once, and the command."""

import argparse
import hashlib
import inspect
import io
import json
from contextlib import redirect_stdout

import pytest
from numpy.testing import assert_allclose

from specgp._commands.reading import add_read_arguments, read_options
from specgp.cli import main
from specgp.io import read


def curve(label, start, step=0.25):
    return f"{label},flux\n{start},1.5\n{start + step},1.6\n"


@pytest.mark.parametrize(
    ("label", "start", "options"),
    [
        ("time (h)", 12, {}),
        ("Time from mid-transit [min]", 720, {}),
        ("time_s", 43200, {}),
        ("time", 12, {"time_unit": "h"}),
    ],
)
def test_times_become_days(write, label, start, options):
    assert_allclose(read(write(curve(label, start, start)), **options).time, [0.5, 1])


@pytest.mark.parametrize(
    ("label", "start"),
    [
        ("BJD_TDB", 2459000.75),
        ("MJD", 59000.25),
        ("BMJD_TDB", 2459000.75),
        ("MJD-59000", 0.25),
        ("J.D.-2400000", 59000.75),
        ("BTJD", 2000.75),
        ("time [BJD - 2454833]", 4167.75),
    ],
)
def test_stated_offsets_move_to_the_first_axis(write, label, start):
    first = write(curve("BJD(TDB)-2450000", 9000.5), "a.csv")
    curves = read([first, write(curve(label, start), "b.csv")])
    assert curves.time.tolist() == [9000.5, 9000.75, 9000.75, 9001]


@pytest.mark.parametrize(
    ("first", "second", "offset"),
    [
        (("BJD", 2459000.5), ("BJD", 9000.5), 2450000),
        (("time", 9000.5), ("time", 2000.5), 7000),
        (("MJD", 59000), ("BJD", 59000.5), -0.5),
    ],
)
def test_unstated_offsets_are_asked_for(write, first, second, offset):
    paths = [write(curve(*first), "a.csv"), write(curve(*second), "b.csv")]
    with pytest.raises(ValueError, match="--time-offsets"):
        read(paths)
    assert read(paths, time_offsets=[0, offset]).time.tolist() == [first[1], first[1] + 0.25] * 2


def test_offsets_mixed_in_one_file(write):
    with pytest.raises(ValueError, match=r"line 4.*far from the others"):
        read(write(curve("BJD", 2459000.5) + "59000.9,1.7\n"))


def test_unix_seconds_are_not_days(write):
    with pytest.raises(ValueError, match="--time-unit"):
        read(write(curve("time", 1.7e9)))


def test_different_frames_are_reported(write):
    paths = [write(curve("BJD_TDB", 2459000.5), "a"), write(curve("JD_UTC", 2459000.5), "b")]
    assert any("differ by minutes" in note for note in read(paths).notes)


@pytest.mark.parametrize(
    ("files", "names"),
    [
        (["w80_i_lc.txt", "w80_z_lc.txt"], ("i", "z")),
        (["lc.g.dat", "lc.gp.dat"], ("g", "gp")),
        (["lc_1.25um.txt", "lc_1.75um.txt"], ("1.25um", "1.75um")),
        (["g/lc.txt", "r/lc.txt"], ("g", "r")),
        (["w80_i.txt"], ("w80_i",)),
    ],
)
def test_one_band_files_are_named_by_what_differs(write, files, names):
    assert read([write("1 1.5 0.1\n2 1.6 0.1\n", name) for name in files]).names == names


def test_files_join_by_band(write):
    paths = [write(curve("time", start), f"n{start}.csv") for start in (1, 4, 7)]
    curves = read(paths, file_bands=["g", "r", "g"])
    assert (curves.names, curves.band.tolist()) == (("g", "r"), [0, 0, 1, 1, 0, 0])
    assert curves.sources == {str(p): hashlib.sha256(p.read_bytes()).hexdigest() for p in paths}
    with pytest.raises(ValueError, match=r"2 value\(s\) for 3 file"):
        read(paths, file_bands=["g", "r"])
    with pytest.raises(ValueError, match="named twice"):
        read(paths * 2)


def test_errors_in_only_some_files(write):
    paths = [write("1 1.5 0.1\n2 1.6 0.1\n", "g.txt"), write("1 1.7\n2 1.8\n", "r.txt")]
    with pytest.raises(ValueError, match=r"r\.txt.*--flux-err none"):
        read(paths)
    assert read(paths, flux_err="none").flux.tolist() == [1.5, 1.6, 1.7, 1.8]


def test_flags_are_the_keywords_of_read():
    parser = argparse.ArgumentParser()
    add_read_arguments(parser)
    args = parser.parse_args(["a.csv", "--bands", "g, r", "--no-magnitudes", "--time-offsets=-1,2"])
    assert set(vars(args)) - {"files"} == set(inspect.signature(read).parameters) - {"paths"}
    assert json.loads(json.dumps(read_options(args))) == {
        "bands": ["g", "r"],
        "magnitudes": False,
        "time_offsets": [-1, 2],
    }


def test_inspect_on_an_ascii_terminal(write):
    with redirect_stdout(io.TextIOWrapper(io.BytesIO(), "ascii")) as out:
        assert main(["inspect", str(write("time,band,flux\n1,Hα,2\n"))]) == 0
    out.seek(0)
    assert r"H\u03b1" in out.read()


def test_inspect(write, capsys):
    path = write("time,band,flux\n0.5,g\x1b[2J,2\n0.75,g\x1b[2J,4\n1,r,\n")
    assert main(["inspect", str(path)]) == 0
    out = capsys.readouterr().out
    assert r"g\x1b[2J - 2 0.500000 0.750000 21600.0 3 -" in " ".join(out.split())
    assert "1 point(s) with no flux (first: line 4)" in out
    for bad, cause in ((path.parent, "is a folder"), (path.parent / "absent", "no such file")):
        assert main(["inspect", str(bad)]) == 2
        assert cause in capsys.readouterr().err
