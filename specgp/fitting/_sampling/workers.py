"""Processes that hold some functions, and report their progress as they call them."""

from __future__ import annotations

import contextlib
import multiprocessing
import signal
import sys
import warnings
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from multiprocessing.connection import wait
from typing import Any

import cloudpickle
from threadpoolctl import threadpool_limits

# A fork inherits the linked model. Where forking is unsafe, each worker links it again.
START_METHOD = "fork" if sys.platform == "linux" else "spawn"


class Workers:
    """Calls ``jobs[name](tick, *task)``: here if ``count`` is 1, else in that many processes."""

    def __init__(self, jobs: Mapping[str, Callable[..., Any]], count: int) -> None:
        self._jobs, self._count = jobs, count
        self._processes: dict[Any, Any] = {}

    def __enter__(self) -> Workers:
        if self._count == 1:
            return self
        context: Any = multiprocessing.get_context(START_METHOD)
        forked = START_METHOD == "fork"
        jobs = self._jobs if forked else cloudpickle.dumps(self._jobs)
        for _ in range(self._count):
            ours, theirs = context.Pipe()
            inherited = [ours, *self._processes] if forked else []
            process = context.Process(target=_serve, args=(jobs, theirs, inherited), daemon=True)
            with warnings.catch_warnings():  # the only other threads are those of BLAS, at rest
                warnings.filterwarnings("ignore", ".*fork", DeprecationWarning)
                process.start()
            theirs.close()
            self._processes[ours] = process
        return self

    def __exit__(self, *_: object) -> None:
        for pipe, process in self._processes.items():
            process.kill()
            process.join()
            pipe.close()
        self._processes = {}

    def map(
        self, name: str, tasks: Sequence[tuple[Any, ...]], tick: Callable[[], None]
    ) -> list[Any]:
        """The result of each task, in order. Each tick of a worker calls ``tick`` here."""
        if not self._processes:
            return [self._jobs[name](tick, *task) for task in tasks]
        waiting, idle = deque(enumerate(tasks)), list(self._processes)
        busy: dict[Any, int] = {}
        results = {}
        while waiting or busy:
            try:
                while waiting and idle:
                    pipe = idle.pop()
                    busy[pipe], task = waiting.popleft()
                    pipe.send((name, task))
                ready: list[Any] = wait(list(busy))
                pipe = ready[0]
                message = pipe.recv()
            except (EOFError, ConnectionError):
                raise OSError(
                    "a sampling process died (killed, or out of memory); --cores 1 needs less"
                ) from None
            if message is None:
                tick()
            elif isinstance(message, Exception):
                raise message
            else:
                results[busy.pop(pipe)] = message
                idle.append(pipe)
        return [results[i] for i in range(len(tasks))]


def _serve(jobs: Any, pipe: Any, inherited: list[Any]) -> None:
    """Leave Ctrl-C to the parent, and end when its side of the pipe closes."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    for end in inherited:
        end.close()
    if isinstance(jobs, bytes):
        jobs = cloudpickle.loads(jobs)
    with contextlib.suppress(EOFError, ConnectionError), threadpool_limits(1):
        while True:
            name, task = pipe.recv()
            try:
                result = jobs[name](lambda: pipe.send(None), *task)
            except Exception as error:
                result = error
            pipe.send(result)
