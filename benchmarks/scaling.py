"""How time and memory grow with the times N, the bands M and the terms J."""

from __future__ import annotations

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import specgp as sgp
from benchmarks.timing import figure, in_new_process, medians, megabytes, print_table
from specgp._algebra.grid import Mean
from specgp._core.routines import Output

SWEEPS = {
    "N": [(n, 4, 1) for n in (100, 1000, 10_000, 100_000)],
    "M": [(1000, m, 1) for m in (1, 4, 16, 64, 256, 1024)],
    "J": [(1000, 4, j) for j in (1, 2, 4, 8, 16, 32)],
}


def make(N: int, M: int, J: int = 1, full: bool = False) -> tuple[sgp.GP, np.ndarray]:
    rng = np.random.default_rng(0)
    term = sum(sgp.terms.SHOTerm(sigma=1.0, rho=1.0 + j, Q=2.0) for j in range(J))
    mixing = dict(R=np.eye(M) + 0.5) if full else dict(alpha=np.linspace(1, 2, M))
    yerr = rng.uniform(0.5, 1, (N, M)) if full else rng.uniform(0.5, 1, M)
    t = np.cumsum(rng.exponential(0.01, N))
    return sgp.GP(sgp.KronTerm(term, **mixing), t, yerr=yerr), rng.standard_normal((N, M))


def time_methods(N: int, M: int, J: int) -> dict[str, float]:
    gp, y = make(N, M, J)
    new = gp.t + 0.003
    calls = {
        "factor": lambda: gp.log_det,
        "likelihood": lambda: gp.log_likelihood(y),
        "prediction": lambda: gp.predict(y, new, return_var=True),
        "sampling": lambda: gp.sample(rng=0),
    }
    return medians(calls, 0.02)


def plot_section(out: Path) -> None:
    from matplotlib.figure import Figure

    canvas = Figure(figsize=(10, 3.2), layout="constrained")
    axes = canvas.subplots(1, 3, sharey=True)
    for index, (axis, (name, sizes)) in enumerate(zip(axes, SWEEPS.items(), strict=True)):
        x, times = np.array(sizes)[:, index], [time_methods(*size) for size in sizes]
        for method in times[0]:
            axis.loglog(x, [1e3 * t[method] for t in times], "o-", ms=4, label=method)
        power = 2 if name == "J" else 1
        guide = 3e3 * max(times[-1].values()) * (x / x[-1]) ** power
        axis.loglog(x, guide, "k:", label=f"∝ {name}{'²' * (power - 1)}")
        fixed = ", ".join(f"{k} = {n}" for k, n in zip(SWEEPS, sizes[0], strict=True) if k != name)
        axis.set(xlabel=name, title=fixed)
        axis.legend(handles=axis.lines[-1 if index else 0 :], frameon=False)
    axes[0].set_ylabel("time (ms)")
    canvas.savefig(out / "scaling.png", dpi=100)
    print(f"\nWrote {out / 'scaling.png'}")


def measure(method: str, N: int, M: int, full: bool) -> list[str]:
    """The time of one call, and the peak memory above what the model and the data hold."""
    gp, y = make(N, M, full=full)
    calls = {
        "likelihood": lambda: gp.log_likelihood(y),
        "likelihood and gradient": lambda: gp._covariance.likelihood(
            y, Mean(gp._mean), gradient=Output
        ),
        "predictive variance": lambda: gp.predict(y, gp.t + 0.003, return_var=True),
    }
    before, start = megabytes("VmRSS"), time.perf_counter()
    try:
        calls[method]()
    except MemoryError:
        return [f"refused in {figure(time.perf_counter() - start)}", "–"]
    return [figure(time.perf_counter() - start), figure(megabytes("VmHWM") - before)]


def large_cases() -> Iterator[list[Any]]:
    cases = [("likelihood and gradient", N, 1000, False) for N in (1000, 10_000, 100_000)]
    cases += [("likelihood and gradient", 1000, 32, True), ("likelihood", 10_000, 1000, True)]
    cases += [
        ("predictive variance", N, 4, full) for full in (False, True) for N in (20_000, 200_000)
    ]
    for method, N, M, full in cases:
        model = "full R, uneven noise" if full else "α"
        yield [method, model, f"{N} × {M}", *in_new_process(measure, method, N, M, full)]


def repeated_calls() -> list[str]:
    """Resident memory after ten thousand compiled calls, and after a million more."""
    from benchmarks.workload import Workload

    call, sizes = Workload(20, 3).specgp(), []
    for count in (10_000, 1_000_000):
        for _ in range(count):
            call()
        sizes.append(f"{megabytes('VmRSS'):.1f}")
    return sizes


def memory_section(out: Path) -> None:
    print_table("Call | Model | N × M | First call (s) | Peak memory added (MB)", large_cases())
    print_table("MB after 10⁴ compiled calls | After 10⁶ more", [in_new_process(repeated_calls)])
