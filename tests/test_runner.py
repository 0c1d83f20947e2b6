import os
import shutil
import signal
import subprocess
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import runner_tasks
from numpy.testing import assert_array_equal
from runner_tasks import draw, echo, gated_tasks, wait_until

from specgp._runner import run_tasks, write_atomically

TASKS = {name: {} for name in ("a", "b", "held", "c")}


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    return run_tasks(draw, TASKS, directory=tmp_path_factory.mktemp("reference"), jobs=1).results


@pytest.fixture(scope="module")
def scheduler():
    """A real scheduler with two worker processes, on loopback."""
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        yield cluster.scheduler_address


def assert_same_draws(results, reference):
    assert list(results) == list(reference)
    for name in reference:
        assert_array_equal(results[name]["draws"], reference[name]["draws"])


def saved(directory):
    return sorted(directory.glob("*.task.zip"))


def held_worker(gate):
    (path,) = wait_until(lambda: list(gate.parent.glob("*.waiting")))
    return int(path.name.split(".")[1])


def test_a_seed_depends_only_on_the_name_and_the_seed_of_the_run(tmp_path, reference):
    assert len({result["draws"][0] for result in reference.values()}) == len(TASKS)
    some = run_tasks(draw, {"c": {}, "a": {}}, directory=tmp_path / "some", jobs=2).results
    assert_same_draws(some, {name: reference[name] for name in "ca"})
    other = run_tasks(draw, {"a": {}}, directory=tmp_path / "other", seed=1, jobs=1).results
    assert other["a"]["draws"][0] != reference["a"]["draws"][0]


def test_values_and_files_make_the_round_trip(tmp_path):
    (tmp_path / "input").write_bytes(b"\x00\xff")
    plain = {"dict": {"array": None}, "x": [1, 0.1, np.inf, "α", True, b"raw"]}
    tasks = {
        "plain": {"value": plain},
        "../A": {"value": np.arange(6, dtype=">f4").reshape(2, 3).T},
        "../a": {"value": tmp_path / "input"},
        "absent": {"value": tmp_path / "absent"},
    }
    outcome = run_tasks(echo, tasks, directory=tmp_path / "out", jobs=1)
    assert outcome.results["plain"] == plain
    assert_array_equal(outcome.results["../A"], tasks["../A"]["value"], strict=True)
    assert outcome.results["../a"] == b"\x00\xff"
    assert "FileNotFoundError" in outcome.failures["absent"]
    assert len(saved(tmp_path / "out")) == 3

    (tmp_path / "input").write_bytes(b"edited")
    with pytest.raises(ValueError, match="other inputs"):
        run_tasks(echo, tasks, directory=tmp_path / "out", jobs=1)


def test_failures_stop_no_other_task_and_are_tried_again(tmp_path, capsys, reference):
    tasks = {"a": {"fate": "die"}, "b": {"fate": "raise"}, "held": {"fate": "unsavable"}, "c": {}}
    outcome = run_tasks(draw, tasks, directory=tmp_path, jobs=1)
    assert list(outcome.results) == ["c"]
    assert "died" in outcome.failures["a"]
    assert "cannot save" in outcome.failures["held"]
    assert "[2/4] b FAILED: ArithmeticError: [red]no such star" in capsys.readouterr().err
    assert "Traceback" in next(tmp_path.glob("b-*.error.txt")).read_text()

    again = run_tasks(draw, TASKS, directory=tmp_path, jobs=1)
    assert again.resumed == {"c"}
    assert_same_draws(again.results, reference)
    assert not list(tmp_path.glob("*.error.txt"))


def test_other_settings_are_refused_before_anything_runs(tmp_path):
    options = {"directory": tmp_path, "settings": {"size": 2}, "jobs": 1}
    assert run_tasks(draw, {"a": {}}, **options).results["a"]["draws"].shape == (2,)
    for function, tasks, change, message in [
        (draw, {"b": {}}, {"settings": {"size": 5}}, "size was 2 and is now 5"),
        (draw, {"b": {}}, {"settings": {}}, "size was 2 and is now None"),
        (draw, {"b": {}}, {"seed": 4}, "seed was 0 and is now 4"),
        (echo, {"b": {}}, {}, "function was 'draw'"),
        (draw, {"b": {}, "a": {"fate": "x"}}, {}, "'a' came from other inputs"),
        (draw, {"b": {}}, {"jobs": 0}, "at least 1"),
    ]:
        with pytest.raises(ValueError, match=message):
            run_tasks(function, tasks, **{**options, **change})
    assert len(list(tmp_path.iterdir())) == 1


def test_the_tasks_of_the_first_release_are_resumed(tmp_path, capsys):
    shutil.copytree(Path(__file__).parent / "format1", out := tmp_path / "out")
    tasks = {"old": {"value": {"draws": np.arange(3.0), "file": b"\x00\xff"}}, "new": {"value": 1}}
    arrived = {}
    outcome = run_tasks(echo, tasks, directory=out, jobs=1, on_result=arrived.__setitem__)
    assert (outcome.resumed, arrived) == ({"old"}, {"new": 1})
    assert outcome.results["old"]["draws"].tolist() == [0, 1, 2]
    assert outcome.results["old"]["file"] == b"\x00\xff"
    assert "keeping 1 result(s) of specgp 0.1.0" in capsys.readouterr().err


def test_damaged_and_newer_files_are_refused(tmp_path):
    path = tmp_path / "a.task.zip"
    path.write_bytes(b"PK")
    with pytest.raises(ValueError, match=r"a\.task\.zip is damaged"):
        run_tasks(draw, TASKS, directory=tmp_path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("header.json", '{"format": 2}')
    with pytest.raises(ValueError, match="has format 2"):
        run_tasks(draw, TASKS, directory=tmp_path)


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError("disk full")

    write_atomically(tmp_path / "file", b"old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="disk full"):
        write_atomically(tmp_path / "file", b"new")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"old"]


@pytest.mark.parametrize("place", ["local", "dask"])
def test_killing_a_worker_loses_no_finished_task(tmp_path, request, reference, place):
    gate, out = tmp_path / "gate", tmp_path / "out"
    where = {"jobs": 2} if place == "local" else {"scheduler": request.getfixturevalue("scheduler")}
    with ThreadPoolExecutor() as thread:
        driver = thread.submit(run_tasks, draw, gated_tasks(gate), directory=out, **where)
        wait_until(lambda: saved(out))
        os.kill(held_worker(gate), signal.SIGKILL)
        gate.touch()
        first = driver.result()
    assert set(first.failures) == ({"held"} if place == "local" else set())  # Dask tries again
    second = run_tasks(draw, gated_tasks(gate), directory=out, **where)
    assert second.resumed == set(first.results)
    assert_same_draws(second.results, reference)


@pytest.mark.parametrize(
    ("place", "stop"),
    [("local", signal.SIGKILL), ("local", signal.SIGINT), ("dask", signal.SIGKILL)],
)
def test_stopping_the_driver_loses_no_finished_task(tmp_path, request, reference, place, stop):
    gate, out = tmp_path / "gate", tmp_path / "out"
    where = {} if place == "local" else {"scheduler": request.getfixturevalue("scheduler")}
    command = [sys.executable, Path(runner_tasks.__file__), out, gate, *where.values()]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as driver:
        try:
            held_worker(gate)
            wait_until(lambda: saved(out))
            driver.send_signal(stop)
            # Local workers share this pipe, so it closes only if they too have exited.
            driver.communicate(timeout=60)
        finally:
            gate.touch()
    finished = {path: path.stat().st_mtime_ns for path in saved(out)}

    outcome = run_tasks(draw, gated_tasks(gate), directory=out, **where)
    assert 0 < len(outcome.resumed) == len(finished) < len(TASKS)
    assert finished == {path: path.stat().st_mtime_ns for path in finished}
    assert_same_draws(outcome.results, reference)


def test_a_failure_on_dask_stops_no_other_task(tmp_path, scheduler):
    tasks = {"a": {"fate": "raise"}, "b": {}}
    outcome = run_tasks(draw, tasks, directory=tmp_path, scheduler=scheduler)
    assert list(outcome.results) == ["b"]
    assert outcome.failures["a"].startswith("ArithmeticError")


@pytest.mark.parametrize("place", ["local", "dask"])
def test_a_task_that_kills_every_worker_it_meets_takes_no_other(tmp_path, request, place):
    gate = tmp_path / "gate"
    where = {"jobs": 2} if place == "local" else {"scheduler": request.getfixturevalue("scheduler")}
    tasks = {"held": {"gate": str(gate)}, "big": {"fate": "die"}, "a": {}, "b": {}}
    with ThreadPoolExecutor() as thread:
        driver = thread.submit(run_tasks, draw, tasks, directory=tmp_path / "out", **where)
        try:
            wait_until(lambda: list(tmp_path.glob("out/big-*.error.txt")))
        finally:
            gate.touch()
        outcome = driver.result()
    assert list(outcome.results) == ["held", "a", "b"]
    assert "died" in outcome.failures["big"]
    assert outcome.results["held"]["pid"] == held_worker(gate)  # which ran it once only
