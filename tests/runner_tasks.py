"""Tasks for test_runner.py, in a module that workers can import. As a script, it is a driver."""

import os
import sys
import time
from pathlib import Path

import numpy as np

from specgp._runner import run_tasks


def draw(*, seed, size=3, fate=None, gate=None):
    """Draw random numbers. With a ``gate``, first announce this process and wait for the file."""
    if fate == "raise":
        raise ArithmeticError("[red]no such\nstar")
    if fate == "die":
        os._exit(9)
    if fate == "unsavable":
        return object()
    if gate is not None:
        Path(f"{gate}.{os.getpid()}.waiting").touch()
        wait_until(Path(gate).exists)
    return {"draws": np.random.default_rng(seed).normal(size=size), "pid": os.getpid()}


def echo(*, seed, value):
    return value


def gated_tasks(gate):
    return {"a": {}, "b": {}, "held": {"gate": str(gate)}, "c": {}}


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting for {condition}")
        time.sleep(0.02)
    return value


if __name__ == "__main__":
    import signal

    import runner_tasks

    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    directory, gate, *scheduler = sys.argv[1:]
    where = {"scheduler": scheduler[0]} if scheduler else {"jobs": 2}
    run_tasks(runner_tasks.draw, gated_tasks(gate), directory=directory, **where)
