"""A spectroscopic visit, with each band's linear terms integrated out."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor.tensor as pt

import specgp as sgp
from benchmarks.timing import figure, forget_peak, in_new_process, medians, megabytes, print_table
from benchmarks.workload import Call, Workload, compiled, require_agreement
from specgp._algebra.grid import Mean
from specgp._core.routines import Output


@dataclass
class Visit:
    """A slow and a white shared term, a red term in each band, linear terms, and a scale.

    The vector holds ln S0, ln w0 and ln Q of the slow and the red term. Then come rows over the
    bands: the two patterns, the depth, ln scale, and the logarithm of each column's width.
    ``flaw`` takes the model out of the many-band structure, and is for numbers only.
    """

    times: int
    bands: int
    columns: int
    flaw: str = ""

    def __post_init__(self) -> None:
        rng, N, M = np.random.default_rng(0), self.times, self.bands
        self.t = np.sort(rng.uniform(0, N / 200, N))
        self.yerr = rng.uniform(0.5, 1.0, (N, M if self.flaw == "uneven errors" else 1))
        self.box = 1.0 * (abs(self.t / self.t[-1] - 0.5) < 0.1)
        self.basis = np.cos(np.pi * np.outer(self.t / self.t[-1], np.arange(self.columns)))
        self.y = rng.normal(size=(N, M)) + np.sin(3 * self.t)[:, None]
        self.holes = np.nonzero(rng.random((N, M)) < 0.01 * self.flaw.startswith("1% masked"))
        if self.flaw == "1% masked":
            self.y[self.holes] = np.nan
        if self.flaw == "8 masked times":
            self.y[rng.choice(N, 8, replace=False), rng.integers(M, size=8)] = np.nan
        rows = rng.normal([1, 0.5, 0.1, 0, *[-1] * self.columns], 0.1, (M, 4 + self.columns)).T
        terms = np.log([0.1, 10.0, 2**-0.5, 0.01, 30.0, 2**-0.5])
        self.sampled = len(self.holes[0]) * self.flaw.endswith("sampled")
        self.x = np.concatenate([terms, rows.ravel(), np.zeros(self.sampled)])

    def unpack(self, xp: Any, x: Any) -> tuple[Any, ...]:
        """The slow and the red term's (S0, w0, Q), the patterns, the mean, scale and the widths."""
        rows = x[6 : len(self.x) - self.sampled].reshape((-1, self.bands))
        slow, red = (tuple(xp.exp(x[i + j]) for j in range(3)) for i in (0, 3))
        mean = -rows[2] * self.box[:, None]
        return slow, red, rows[:2].T, mean, xp.exp(rows[3]), xp.exp(rows[4:]).T

    def gp(self, xp: Any, x: Any) -> sgp.GP:
        slow, red, patterns, mean, scale, widths = self.unpack(xp, x)
        slow, red = (sgp.terms.SHOTerm(S0=S0, w0=w0, Q=Q) for S0, w0, Q in (slow, red))
        kernel = (
            sgp.KronTerm(slow, alpha=patterns[:, 0])
            + sgp.KronTerm(sgp.terms.WhiteTerm(sigma=1.0), alpha=patterns[:, 1])
            + sgp.KronTerm(red, beta=scale if self.flaw == "a β for each band" else 1.0)
            + sgp.KronTerm(sgp.terms.LinearTerm(self.basis), beta=widths)
        )
        if self.sampled:
            mean[self.holes] += x[-self.sampled :]
        return sgp.GP(kernel, self.t, yerr=self.yerr, mean=mean, scale=scale)

    def specgp(self) -> Call:
        return compiled(lambda x: self.gp(pt, x).log_likelihood(self.y), self.x)


def against_peer() -> Iterator[list[Any]]:
    from benchmarks.many_bands_peer import expert

    for times, bands, columns in [(200, 100, 19), (2000, 256, 5), (2000, 256, 29)]:
        visit = Visit(times, bands, columns)
        calls = {"ours": visit.specgp(), "expert": expert(visit)}
        require_agreement(calls["expert"](), calls["ours"](), "expert")
        ours, peer, one_alpha = medians(calls | {"α": Workload(times, bands).specgp()}).values()
        ratios = [f"{figure(x)}×" for x in (ours / one_alpha, peer / ours)]
        yield [f"{times} × {bands}", columns, figure(1e3 * ours), *ratios]


def core_call(visit: Visit, *, each_cell: bool = False) -> Callable[[], Any]:
    """The value and the gradient, on numbers: by each cell's mean, or by a depth times a shape."""
    gp = visit.gp(np, visit.x)
    mean = Mean(gp._mean) if each_cell else Mean(np.zeros((1, 1)), visit.box, gp._mean.min(axis=0))
    wanted = [Output.MEAN if each_cell else Output.BY_TIME]
    return lambda: gp._covariance.likelihood(visit.y, mean, gradient=wanted)


def peak_memory(*size: Any) -> float:
    """What the first call adds to the model and its data."""
    call = core_call(Visit(*size))
    forget_peak()
    before = megabytes("VmRSS")
    call()
    return megabytes("VmHWM") - before


def scaling() -> Iterator[list[Any]]:
    for columns in (5, 29):
        sizes = [(2000, 256, columns), (2000, 2560, columns), (20000, 256, columns)]
        times = list(
            medians({str(size): core_call(Visit(*size)) for size in sizes}, rounds=4).values()
        )
        memory = [in_new_process(peak_memory, *size) for size in sizes]
        for size, time, peak in zip(sizes, times, memory, strict=True):
            ratios = f"{figure(time / times[0])}×", figure(peak), f"{figure(peak / memory[0])}×"
            yield [f"{size[0]} × {size[1]}", columns, figure(1e3 * time), *ratios]


def flaws() -> Iterator[list[Any]]:
    names = ["", "8 masked times", "1% masked", "1% masked, sampled"]
    for name in [*names, "uneven errors", "a β for each band"]:
        sizes = [(200, 100), (200, 1000), (600, 100)]
        calls = {str(size): core_call(Visit(*size, 5, name), each_cell=True) for size in sizes}
        yield [name or "none", *(figure(1e3 * x) for x in medians(calls, 0.02, 2).values())]


def section(out: Any) -> None:
    print_table("N × M | Columns | specgp (ms) | Over one α | expert", against_peer())


def scaling_section(out: Any) -> None:
    print_table("N × M | Columns | Time (ms) | Ratio | Memory (MB) | Ratio", scaling())


def flaws_section(out: Any) -> None:
    print_table("Flaw (ms) | 200 × 100 | 200 × 1000 | 600 × 100", flaws())
