"""The two promises: a program written for a release still runs, and what it stored still opens.

Each folder in ``releases`` was written by that release. Add folders, and never change one. It holds
the output of ``surface.py``, and the task store of ``specgp batch targets.csv``, with a whole fit
result inside.
"""

import csv
import io
import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from specgp import cli
from specgp.fitting import load
from surface import surface

RELEASES = sorted((Path(__file__).parent / "releases").iterdir())
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def parameters(signature):
    """The names that may be given by position, in order; and the default of each name, or None."""
    words = [word.partition("=") for word in signature.split("; ") if word]
    names = [name for name, _, _ in words]
    defaults = {name: value or None for name, _, value in words if name != "*"}
    return names[: [*(x[0] == "*" for x in names), True].index(True)], defaults


def still_takes(old, new):
    """Whether every call that fitted the old signature means the same with the new."""
    (old_order, before), (new_order, after) = parameters(old), parameters(new)
    return (
        new_order[: len(old_order)] == old_order
        and all(name in after and value in (None, after[name]) for name, value in before.items())
        and all(after[name] or name[0] == "*" for name in after.keys() - before.keys())
    )


def still_parses(old, new):
    """Whether every use of the old flag means the same with the new."""
    return (
        all(old.get(key) == new.get(key) for key in ("nargs", "default"))
        and old.get("required", False) >= new.get("required", False)
        and ("choices" not in new or set(old.get("choices", [None])) <= set(new["choices"]))
    )


def breaks(old, new):
    found = [name for name in old if name not in new]
    for name, now in new.items():
        if name not in old:
            command = f"{name.rpartition(' ')[0]} --help"
            kept = not (isinstance(now, dict) and now.get("required") and command in old)
        elif isinstance(old[name], dict):
            kept = still_parses(old[name], now)
        else:
            kept = old[name] is None or (now is not None and still_takes(old[name], now))
        found += [] if kept else [name]
    return found


@each_release
def test_the_public_surface_only_grows(release):
    assert breaks(json.loads((release / "surface.json").read_text()), surface()) == []


def test_the_guard_tells_a_break_from_growth():
    old = {"f": "a; b=1; *; c", "x --help": {}, "x --n": {"choices": ["p", "q"]}}
    growth = {"f": "a; b=1; c=2; *; d=None", "g": "z", "x --n": {"choices": ["p", "q", "r"]}}
    assert breaks(old, old | growth) == []
    assert breaks(old, {}) == list(old)
    for signature in ("b=1; a; *; c", "a; b=2; *; c", "a; *; b=1; c", "a; b=1", "a; b=1; *; c; d"):
        assert breaks(old, old | {"f": signature}) == ["f"]
    for flag in ({"choices": ["p"]}, {"required": True}, {"default": "p"}, {"nargs": 2}):
        assert breaks(old, old | {"x --n": flag}) == ["x --n"]
    assert breaks(old, old | {"x --new": {"required": True}}) == ["x --new"]


def stored_files(release):
    """The fit's files, by the documented format alone."""
    with zipfile.ZipFile(next((release / "tasks").iterdir())) as archive:
        members = json.loads(archive.read("value.json"))["dict"]
        return {name: archive.read(member["bytes"]) for name, member in members.items()}


@each_release
def test_a_batch_resumes_from_its_tasks(release, tmp_path, capsys):
    shutil.copytree(release / "tasks", tmp_path / ".tasks")
    assert cli.main(["batch", str(release / "targets.csv"), "--out", str(tmp_path)]) == 0
    assert "to run" not in capsys.readouterr().err
    assert {x.name: x.read_bytes() for x in (tmp_path / "planet").iterdir()} == stored_files(
        release
    )


@each_release
def test_a_result_opens_whole_and_can_be_saved_again(release, tmp_path):
    files = stored_files(release)
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    load(tmp_path).save(tmp_path / "again")
    for result in (load(tmp_path), load(tmp_path / "again")):
        assert json.loads(files["run.json"]).items() <= result.run.items()
        with xr.open_datatree(tmp_path / "posterior.nc", engine="h5netcdf") as stored:
            for group in stored.children:
                assert result.trace[group].to_dataset().identical(stored[group].to_dataset())
        for name in ("summary", "spectrum", "covariance", "outliers"):
            table = getattr(result, name).reset_index()
            for column, *cells in zip(
                *csv.reader(io.StringIO(files[f"{name}.csv"].decode())), strict=True
            ):
                if column not in ("band", "parameter"):
                    cells = [float(cell or "nan") for cell in cells]
                assert cells
                np.testing.assert_array_equal(table[column].tolist(), cells)
