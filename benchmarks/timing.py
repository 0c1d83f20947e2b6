"""Timing, tables and fresh processes."""

from __future__ import annotations

import ctypes
import time
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np


def medians(
    calls: Mapping[str, Callable[[], Any]], seconds: float = 0.06, rounds: int = 7
) -> dict[str, float]:
    """The median CPU time of each call. They take turns, so that all meet the same conditions."""
    times: dict[str, list[float]] = {name: [] for name in calls}
    for call in calls.values():
        call()
    for _ in range(rounds):
        for name, call in calls.items():
            end = time.process_time() + seconds
            while True:
                start = time.process_time()
                call()
                times[name].append(time.process_time() - start)
                if time.process_time() > end:
                    break
    return {name: float(np.median(values)) for name, values in times.items()}


def megabytes(field: str) -> float:
    """This process's resident memory on Linux: now ("VmRSS") or at its peak ("VmHWM")."""
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field)) * 1024 / 1e6


def forget_peak() -> None:
    """Make "VmHWM" start again from the present size, with no freed memory left to reuse."""
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")


def in_new_process(function: Callable[..., Any], *args: Any) -> Any:
    """Call a function where no earlier work has left memory or compiled code behind."""
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        return pool.submit(function, *args).result()


def print_table(header: str, rows: Iterable[Iterable[Any]]) -> None:
    """Print Markdown, a row as soon as it is ready."""
    print(f"\n| {header} |\n|" + "---|" * (header.count("|") + 1), flush=True)
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def figure(value: float) -> str:
    """Three significant digits, with no exponent."""
    return np.format_float_positional(value, 3, fractional=False, trim="-")
