"""The two places where tasks run, each behind ``concurrent.futures``."""

from __future__ import annotations

import contextlib
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Collection, Container
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    Executor,
    Future,
    ProcessPoolExecutor,
    wait,
)
from dataclasses import dataclass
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

    def finished(self, running: Collection[Future[Any]]) -> Collection[Future[Any]]:
        """Wait a moment, and return the futures that have ended."""
        return wait(running, timeout=5, return_when=FIRST_COMPLETED).done

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        if not all(future.done() for future in self._latest.values()):
            self._driver_end.close()  # an interruption: do not wait for the running tasks
        for worker in self._latest:
            worker.shutdown(wait)
        self._driver_end.close()
        self._lifeline.close()


@dataclass
class _Job:
    """A task on a cluster, and its latest attempt."""

    call: Callable[[Executor], Future[Any]]
    deaths: int = 0
    worker: str | None = None
    attempt: Future[Any] | None = None


class DaskPool(Executor):
    """The workers of a running Dask cluster.

    Dask blames every task that it has assigned to a worker that dies, and moves the culprit in
    with others. So each task is tied to a worker of its own, and is tried again from here.
    """

    #: A worker may also die through no fault of its task, as when a batch system ends it.
    ATTEMPTS = 3

    def __init__(self, address: str) -> None:
        distributed = require("distributed", extra="dask", purpose="--scheduler")
        try:
            self._client = distributed.Client(address, set_as_default=False)
        except OSError as error:
            raise OSError(f"no Dask scheduler answers at {address}: {error}") from error
        self._killed = distributed.KilledWorker
        self._jobs: dict[Future[Any], _Job] = {}

    def capacity(self) -> int:
        # Asked anew each time, as a batch system adds workers while the run goes on.
        return max(1, len(self._client.nthreads()))

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        future: Future[Any] = Future()
        self._jobs[future] = _Job(lambda executor: executor.submit(fn, *args, **kwargs))
        return future

    def finished(self, running: Collection[Future[Any]]) -> Collection[Future[Any]]:
        """Start what can be started, wait a moment, and return the futures that have ended."""
        workers = self._client.scheduler_info(n_workers=-1)["workers"]
        ended = [future for future, job in self._jobs.items() if self._settle(future, job, workers)]
        for future in ended:
            del self._jobs[future]
        busy = {job.worker for job in self._jobs.values()}
        idle = [x for x, state in workers.items() if x not in busy and state["status"] == "running"]
        unplaced = [job for job in self._jobs.values() if job.attempt is None]
        for job, worker in zip(unplaced, idle, strict=False):
            job.worker = worker
            job.attempt = job.call(self._client.get_executor(pure=False, workers=[worker]))
        if not ended:
            attempts = [job.attempt for job in self._jobs.values() if job.attempt is not None]
            wait(attempts or running, timeout=0.5, return_when=FIRST_COMPLETED)
        return ended

    def _settle(self, future: Future[Any], job: _Job, workers: Container[str | None]) -> bool:
        """Pass on the attempt's outcome, or free the job for another. Return whether it ended."""
        if job.attempt is None or (job.worker in workers and not job.attempt.done()):
            return False
        if job.attempt.cancelled():
            return future.cancel()
        if not job.attempt.cancel() and not isinstance(job.attempt.exception(), self._killed):
            error = job.attempt.exception()
            future.set_exception(error) if error else future.set_result(job.attempt.result())
            return True
        job.deaths, job.worker, job.attempt = job.deaths + 1, None, None
        if job.deaths == self.ATTEMPTS:
            future.set_exception(BrokenExecutor())
        return future.done()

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
