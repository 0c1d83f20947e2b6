"""The driver's loop, and what a worker does with one task."""

from __future__ import annotations

import hashlib
import json
import sys
import threading
import traceback
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, CancelledError, Future
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import specgp
from specgp._runner import _store
from specgp._runner._pools import DaskPool, LocalPool

# Compiled PyMC models are not thread safe, and a Dask worker may have many threads.
_ONE_TASK_AT_A_TIME = threading.Lock()
_VERSION = "specgp version"


@dataclass(frozen=True)
class Outcome:
    """What `run_tasks` did.

    Attributes
    ----------
    results
        The value of every finished task, by name and in the order given; read from disk on access.
    failures
        A one-line reason for every other task.
    resumed
        The names of the tasks that an earlier run had finished.
    """

    results: Mapping[str, Any]
    failures: Mapping[str, str]
    resumed: frozenset[str]


@dataclass(frozen=True)
class _Failure:
    reason: str
    details: str = ""


def run_tasks(
    function: Callable[..., Any],
    tasks: Mapping[str, Mapping[str, Any]],
    *,
    directory: str | Path,
    settings: Mapping[str, Any] | None = None,
    seed: int = 0,
    jobs: int | None = None,
    scheduler: str | None = None,
    description: str = "tasks",
    on_result: Callable[[str, Any], None] | None = None,
) -> Outcome:
    """Call ``function(seed=..., **settings, **arguments)`` for each task not yet saved.

    Arguments and results are None, numbers, text, bytes and plain NumPy arrays, in any nesting of
    lists and dictionaries with text keys. Workers need no shared disk: a `~pathlib.Path` among
    the arguments arrives as the *bytes of that file*, and a task returns its files as bytes.

    A task that raises, or whose worker dies, is reported and stops no other. Its traceback is
    saved as ``*.error.txt``, and the next run tries it again.

    Parameters
    ----------
    function
        Defined at module level. A process runs one task at a time with one BLAS thread, and lives
        on, so `functools.cache` can keep a compiled model. It must not start processes, which
        Dask forbids: sample with ``cores=1``.
    tasks
        The keyword arguments of each task, by its name, which may be any text.
    directory
        Where each result is saved, atomically, as its task ends. Tasks may be added between runs.
    settings
        Keyword arguments that all tasks share: JSON values only.
    seed
        Each task gets a 31-bit seed made from this and its name alone, so its result depends on
        neither the other tasks nor where it runs.
    jobs
        The number of local processes; by default, one for each core.
    scheduler
        The address of a Dask scheduler, to use in place of local processes.
    description
        The label of the progress display, which goes to standard error.
    on_result
        Called here with each new result's name and value, once it is saved.

    Raises
    ------
    ValueError
        Before anything runs, if ``directory`` holds results from another function, seed or
        settings, or from other arguments under the name of one of these tasks.
    """
    if jobs is not None and scheduler is not None:
        raise ValueError("give --jobs or --scheduler, not both")
    if jobs is not None and jobs < 1:
        raise ValueError(f"--jobs must be at least 1, not {jobs}")
    directory = Path(directory)
    settings = json.loads(json.dumps(dict(settings or {})))
    run = {
        "function": function.__qualname__,
        _VERSION: specgp.__version__,
        "seed": seed,
        **settings,
    }
    directory.mkdir(parents=True, exist_ok=True)
    resumed = _already_saved(directory, run, tasks)
    waiting = deque(name for name in tasks if name not in resumed)
    failures: dict[str, str] = {}

    if waiting:
        with (
            LocalPool(jobs) if scheduler is None else DaskPool(scheduler) as pool,
            _progress(description, len(resumed), len(tasks)) as report,
        ):

            def finish(name: str, answer: bytes | _Failure) -> None:
                path = _store.task_path(directory, name)
                log = path.with_suffix(".error.txt")
                if isinstance(answer, _Failure):
                    failures[name] = answer.reason
                    _store.write_atomically(log, f"{answer.reason}\n{answer.details}".encode())
                else:
                    _store.write_atomically(path, answer)
                    log.unlink(missing_ok=True)
                    if on_result is not None:
                        on_result(name, _store.unpack(answer))
                report(name, failures.get(name))

            running: dict[Future[Any], str] = {}
            while waiting or running:
                for _ in range(min(len(waiting), pool.capacity() - len(running))):
                    name = waiting.popleft()
                    try:
                        arguments = _store.pack(tasks[name])
                    except OSError as error:  # one of its input files
                        finish(name, _failure(error))
                        continue
                    header = {"name": name, "run": run, "arguments": _digest(arguments)}
                    shared = {"seed": _task_seed(seed, name), **settings}
                    # As text, because Dask looks inside dictionaries for keys of its own.
                    order = json.dumps([header, shared])
                    running[pool.submit(_execute, function, order, arguments)] = name
                for future in pool.finished(running):
                    finish(running.pop(future), _answer(future))

    finished = (name for name in tasks if name not in failures)
    return Outcome(_store.SavedResults(directory, finished), failures, resumed)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _task_seed(seed: int, name: str) -> int:
    return int(_digest(f"{seed}:{name}".encode()), 16) % 2**31


def _already_saved(
    directory: Path, run: Mapping[str, Any], tasks: Mapping[str, Mapping[str, Any]]
) -> frozenset[str]:
    """The names of the tasks that need not run again."""
    names, versions = set(), Counter[str]()
    for path, header in _store.saved_headers(directory):
        changes = [
            f"{key} was {header['run'].get(key)!r} and is now {run.get(key)!r}"
            for key in {**header["run"], **run}
            if key != _VERSION
            and json.dumps(header["run"].get(key), sort_keys=True)
            != json.dumps(run.get(key), sort_keys=True)
        ]
        if changes:
            raise ValueError(
                f"{directory} holds results from other settings: {'; '.join(changes)}. "
                "Restore them, or choose another output directory"
            )
        name = header["name"]
        if name in tasks and path == _store.task_path(directory, name):
            if header["arguments"] != _digest(_store.pack(tasks[name])):
                raise ValueError(
                    f"the saved result of {name!r} came from other inputs or options. "
                    f"Delete {path} to run it again, or choose another output directory"
                )
            names.add(name)
            versions[header["run"][_VERSION]] += 1
    for version in sorted(versions.keys() - {run[_VERSION]}):
        print(
            f"Warning: keeping {versions[version]} result(s) of specgp {version}, and this is "
            f"{run[_VERSION]}. For results of one version, choose another output directory.",
            file=sys.stderr,
        )
    return frozenset(names)


def _execute(function: Callable[..., Any], order: str, arguments: bytes) -> bytes | _Failure:
    """Run one task in a worker. Errors return as text, since not all of them can be pickled."""
    from threadpoolctl import threadpool_limits

    header, shared = json.loads(order)
    if (wanted := header["run"][_VERSION]) != specgp.__version__:
        return _Failure(f"the worker has specgp {specgp.__version__}, and the driver {wanted}")
    try:
        with _ONE_TASK_AT_A_TIME, threadpool_limits(1):
            return _store.pack(function(**shared, **_store.unpack(arguments)), header)
    except (Exception, SystemExit) as error:
        return _failure(error)


def _failure(error: BaseException) -> _Failure:
    reason = " ".join(f"{type(error).__name__}: {error}".split())
    return _Failure(reason, "".join(traceback.format_exception(error)))


def _answer(future: Future[Any]) -> bytes | _Failure:
    try:
        return future.result()
    except BrokenExecutor:
        return _Failure("its worker process died (killed, or out of memory)")
    except CancelledError:
        return _Failure("the cluster cancelled it")
    except Exception as error:
        return _failure(error)


@contextmanager
def _progress(
    description: str, done: int, total: int
) -> Iterator[Callable[[str, str | None], None]]:
    """Show a bar on a terminal, and a line for each task in a log."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)
    console.print(f"{description}: {total - done} to run, {done} already saved")
    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeElapsedColumn(),
        console=console,
        disable=not console.is_terminal,
    ) as display:
        bar = display.add_task(description, total=total, completed=done)

        def report(name: str, failure: str | None) -> None:
            display.advance(bar)
            count = f"[{display.tasks[0].completed:.0f}/{total}]"
            if failure is not None:
                console.print(f"{count} {name} FAILED: {failure}")
            elif not console.is_terminal:
                console.print(f"{count} {name}")

        yield report
