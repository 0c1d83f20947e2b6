"""The two places where tasks run, each behind ``concurrent.futures``."""

from __future__ import annotations

import contextlib
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from multiprocessing.connection import Connection
from typing import Any

from specgp._extras import require


class LocalPool(Executor):
    """Worker processes on this machine.

    Each worker is a pool of its own, because a `ProcessPoolExecutor` that loses one process
    fails every task it holds. Never give it more than `capacity` tasks at once.
    """

    def __init__(self, jobs: int | None) -> None:
        self._jobs = jobs or _usable_cores()
        # Not fork: the driver has threads, and a forked worker would hold the lifeline open.
        self._context = multiprocessing.get_context("spawn")
        self._lifeline, self._driver_end = self._context.Pipe(duplex=False)
        self._latest: dict[ProcessPoolExecutor, Future[Any]] = {}

    def capacity(self) -> int:
        return self._jobs

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        for worker in [worker for worker, future in self._latest.items() if future.done()]:
            try:
                self._latest[worker] = worker.submit(fn, *args, **kwargs)
                return self._latest[worker]
            except BrokenExecutor:
                del self._latest[worker]
                worker.shutdown()
        worker = ProcessPoolExecutor(
            1, self._context, initializer=_start_worker, initargs=(self._lifeline,)
        )
        self._latest[worker] = worker.submit(fn, *args, **kwargs)
        return self._latest[worker]

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        if not all(future.done() for future in self._latest.values()):
            self._driver_end.close()  # an interruption: do not wait for the running tasks
        for worker in self._latest:
            worker.shutdown(wait)
        self._driver_end.close()
        self._lifeline.close()


class DaskPool(Executor):
    """The workers of a running Dask cluster."""

    def __init__(self, address: str) -> None:
        distributed = require("distributed", extra="dask", purpose="--scheduler")
        try:
            self._client = distributed.Client(address, set_as_default=False)
        except OSError as error:
            raise OSError(f"no Dask scheduler answers at {address}: {error}") from error
        self._executor = self._client.get_executor(pure=False)

    def capacity(self) -> int:
        # Asked anew each time, as a batch system adds workers while the run goes on.
        return 2 * max(1, len(self._client.nthreads()))

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        return self._executor.submit(fn, *args, **kwargs)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._client.close()  # the scheduler drops the tasks of a client that has left


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):  # respects a batch system's allocation
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _start_worker(lifeline: Connection) -> None:
    """Leave Ctrl-C to the driver, and exit once the driver is gone, even if it was killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ[variable] = "1"

    def watch() -> None:
        with contextlib.suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
