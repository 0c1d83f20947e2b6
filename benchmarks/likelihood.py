"""The value and gradient of the likelihood, beside the peers."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from benchmarks.timing import figure, medians, print_table
from benchmarks.workload import Workload, require_agreement
from specgp._algebra.grid import Mean
from specgp._core.binding import run_into
from specgp._core.routines import Output


def race(work: Workload, **peers: Callable[[Workload], Any]) -> dict[str, float]:
    """Check that the answers agree, and then time them."""
    calls = {"specgp": work.specgp()} | {name: build(work) for name, build in peers.items()}
    for name in peers:
        require_agreement(calls[name](), calls["specgp"](), name)
    return medians(calls)


def against_peers() -> Iterator[list[Any]]:
    from benchmarks import peers

    everyone = dict(paper=peers.paper, tinygp=peers.tiny, expert=peers.expert)
    sizes = [(2000, 2), (2000, 4), (2000, 32), (2000, 256), (20000, 256)]
    rows = [("α", Workload(*size), everyone) for size in sizes]
    for name, even in (("full R, even noise", True), ("full R, uneven noise", False)):
        rows.append((name, Workload(1000, 32, ("R",), even=even), dict(expert=peers.expert)))
    for name, work, contenders in rows:
        times = race(work, **contenders)
        ours = times["specgp"]
        ratios = [f"{figure(times[p] / ours)}×" if p in times else "–" for p in everyone]
        yield [name, f"{work.times} × {work.bands}", figure(1e3 * ours), *ratios]


def other_models() -> Iterator[list[Any]]:
    models: dict[str, dict[str, Any]] = {
        "one α": {},
        "one α, 10% missing": dict(missing=0.1),
        "rank-two α": dict(kernel=("alpha2",)),
        "SHO + shared white": dict(kernel=("alpha", "white")),
        "two SHO terms": dict(kernel=("alpha",) * 2),
        "three SHO terms": dict(kernel=("alpha",) * 3),
        "diagonal R": dict(kernel=("diagonal",)),
    }
    for name, options in models.items():
        works = (Workload(2000, bands, **options) for bands in (3, 21, 256))
        yield [name, *(figure(1e3 * race(work)["specgp"]) for work in works)]


def core_against_memory() -> list[Any]:
    """The core alone, with a gradient for every cell, beside two copies of N × M arrays."""
    work = Workload(20000, 256)
    gp = work.gp(np, work.x)
    system = gp._covariance.system
    routine = system.structure.likelihood([Output.MEAN, Output.VARIANCE])
    own = (work.y, system.order, *Mean(gp._mean), *gp._covariance.noise, np.array(np.inf))
    inputs = (system.table, system.v, system.band, *own, *system.mixings)
    outputs = tuple(np.zeros(shape) for shape in routine.shapes([x.shape for x in inputs]))

    def copy_two() -> None:
        np.copyto(outputs[Output.MEAN], work.y)
        np.copyto(outputs[Output.VARIANCE], gp._covariance.noise.variance)

    times = medians({"core": lambda: run_into(routine, inputs, outputs), "copy": copy_two}, 0.2)
    return [*(figure(1e3 * x) for x in times.values()), f"{figure(times['core'] / times['copy'])}×"]


def peers_section(out: Any) -> None:
    print_table("Model | N × M | specgp (ms) | paper | tinygp | expert", against_peers())
    print_table(
        "Core at 20000 × 256 (ms) | Read two arrays, write two (ms) | Ratio",
        [core_against_memory()],
    )


def models_section(out: Any) -> None:
    print_table("Model, N = 2000 (ms) | M = 3 | M = 21 | M = 256", other_models())
