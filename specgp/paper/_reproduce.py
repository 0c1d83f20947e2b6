"""Run the simulations that some figures need, then draw and save the figures."""

from __future__ import annotations

import io
import sys
from collections.abc import Callable, Sequence
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from specgp._runner import run_tasks, write_atomically
from specgp.paper import _grids, _illustrations, _information_figures, _mcmc_figures, _sun
from specgp.paper._drawing import Plate
from specgp.paper._mcmc import simulate_and_fit

_FROM_RUNS: dict[str, Callable[[_grids.Runs], Plate]] = {
    "posteriors": _mcmc_figures.posteriors,
    "fisher": _mcmc_figures.fisher,
    "snr": _mcmc_figures.snr,
    "snr_wn": _mcmc_figures.snr,
}
_RANDOM: dict[str, Callable[[np.random.Generator], Plate]] = {
    "sho_psd": _illustrations.sho_psd,
    "comparison": _sun.comparison,
    "schematic": _illustrations.schematic,
    "regimes": _illustrations.regimes,
}
_FIXED: dict[str, Callable[[], Plate]] = {
    "trapezoid": _illustrations.trapezoid,
    "psd_regimes": _illustrations.psd_regimes,
    "approx_kerns": _illustrations.approx_kerns,
    "depth_noise": _information_figures.depth_noise,
    "fisher_nbands": _information_figures.fisher_nbands,
    "white_noise_comparison": _information_figures.white_noise_comparison,
}


def reproduce(
    figures: Sequence[str],
    *,
    out: Path,
    quick: bool,
    seed: int,
    jobs: int | None,
    scheduler: str | None,
) -> bool:
    """Write each figure and its tables to ``out``, and return whether every run succeeded."""
    needs = {figure: _grids.tasks_for(figure, quick=quick) for figure in figures}
    # Called even with no task, so that a directory made with other settings is refused.
    outcome = run_tasks(
        simulate_and_fit,
        {name: task for tasks in needs.values() for name, task in tasks.items()},
        directory=out / "tasks",
        settings={
            "steps": 500 if quick else 2000,
            "sampler": "nutpie" if find_spec("nutpie") else "pymc",
        },
        seed=seed,
        jobs=jobs,
        scheduler=scheduler,
        description="simulations",
    )
    for figure, tasks in needs.items():
        if figure in _FIXED:
            plate = _FIXED[figure]()
        elif figure in _RANDOM:
            plate = _RANDOM[figure](np.random.default_rng(seed))
        else:
            runs = [
                (tasks[name], outcome.results[name]) for name in tasks if name in outcome.results
            ]
            if not runs:
                print(f"{figure}: not drawn, as all its simulations failed", file=sys.stderr)
                continue
            plate = _FROM_RUNS[figure](runs)
            if missing := len(tasks) - len(runs):
                note = f"Incomplete: {missing} of {len(tasks)} simulations failed"
                plate.figure.text(0.005, 0.005, note, color="red")
        _save(plate, out, figure)
    if outcome.failures:
        print(
            f"Failed simulations: {len(outcome.failures)}. Their errors are in {out / 'tasks'}; "
            "run the same command to try them again.",
            file=sys.stderr,
        )
    return not outcome.failures


def _save(plate: Plate, out: Path, name: str) -> None:
    image = io.BytesIO()
    plate.figure.savefig(image, format="png", dpi=120)
    write_atomically(out / f"{name}.png", image.getvalue())
    write_atomically(out / f"{name}.csv", plate.table.to_csv(index=False).encode())
    print(out / f"{name}.png")
    if plate.summary is not None:
        write_atomically(out / f"{name}-summary.csv", plate.summary.to_csv(index=False).encode())
        print(plate.summary.to_string(index=False, float_format="{:.4g}".format), end="\n\n")
