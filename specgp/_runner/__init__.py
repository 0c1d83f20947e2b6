"""Run many independent tasks, on this machine or on a Dask cluster, and resume after a stop.

A command uses it like this::

    def simulate(*, seed, depth):           # at module level: workers import it by name
        return {"error": 0.1, "draws": np.zeros(5), "files": {"plot.png": b"..."}}

    add_arguments(parser)                   # --jobs and --scheduler; imports nothing heavy
    ...
    outcome = run_tasks(
        simulate,
        {"shallow": {"depth": 1e-4}, "deep": {"depth": 1e-2}},
        directory=args.out / "tasks",
        seed=args.seed,
        jobs=args.jobs,
        scheduler=args.scheduler,
    )
    for name, result in outcome.results.items():
        ...
    return 1 if outcome.failures else 0     # each failure has been printed already

See `run_tasks` for what a task may take and return.
"""

from specgp._runner._options import add_arguments
from specgp._runner._run import Outcome, run_tasks
from specgp._runner._store import write_atomically

__all__ = ["Outcome", "add_arguments", "run_tasks", "write_atomically"]
