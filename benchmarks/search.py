"""The search with the noise known: what it recovers beside other searches, and what it costs."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from astropy.timeseries import BoxLeastSquares
from numpy.typing import NDArray
from scipy.ndimage import median_filter

import specgp as sgp
from benchmarks.timing import figure, in_new_process, megabytes, print_table
from specgp import search

CADENCE, DURATION = 6 / 1440, 0.1
TIMES = np.arange(0, 4, CADENCE)
DURATIONS, PERIODS = (0.07, 0.135), (1.0, 2.0)
WHITE = 5e-5  # of the summed light
STAR = dict(sigma=20 * WHITE, w0=10 / DURATION, Q=2**-0.5)
ALPHA = np.array([4, 3, 2]) / 3
INJECTIONS, DRAWS = 200, 500
DEPTHS = (4e-5, 1e-2)

#: Light curves, (K, N, M) → the strength, t0 and period of the best dip in each, (K, 3).
Method = Callable[[NDArray], NDArray]


def noise_model(alpha: NDArray, t: NDArray = TIMES) -> sgp.GP:
    """A star in bands that share its photons equally, each with an unknown level."""
    kernel = sgp.KronTerm(sgp.terms.SHOTerm(**STAR), alpha=alpha)
    kernel += sgp.KronTerm(sgp.terms.LinearTerm(np.ones(t.size)), beta=0.01)
    return sgp.GP(kernel, t, yerr=WHITE * np.sqrt(len(alpha)), mean=1.0)


def planet(rng: np.random.Generator, periodic: bool) -> tuple[search.Candidate, NDArray]:
    """A random ephemeris, and its limb-darkened dips for (Rp/R*)² = 1."""
    period = rng.uniform(*PERIODS) if periodic else None
    truth = search.Candidate(rng.uniform(0.1, period or TIMES[-1] - 0.1), period, DURATION)
    orbit = dict(period=period or 20.0, t0=truth.t0, duration=DURATION, b=rng.uniform(0, 0.7))
    flux = sgp.transit.limb_darkened(TIMES, ror=0.02, u1=0.4, u2=0.2, **orbit)
    return truth, (1 - flux) / 0.02**2


def is_found(truth: search.Candidate, t0: float, period: float | None) -> bool:
    """Whether the period is right to 2%, and a dip to half its duration."""
    right = not truth.period or abs((period or 0.0) / truth.period - 1) < 0.02
    return bool(right and abs(truth.offset(t0)) < truth.duration / 2)


def with_specgp(gp: sgp.GP, grid: search.Grid, curves: NDArray) -> NDArray:
    if gp.shape[1] == 1:
        curves = curves.mean(axis=2, keepdims=True)
    found = (search.find(gp, y, grid, count=1)[0] for y in curves)
    return np.array([(x.snr, x.t0, x.period or 0.0) for x in found])


def with_boxes(window: float | None, grid: search.Grid, curves: NDArray) -> NDArray:
    """BoxLeastSquares on the summed light, less a running median. One long period is one dip."""
    periods, rows = [2 * TIMES[-1]] if grid.periods is None else grid.periods, []
    for y in curves.mean(axis=2):
        trend = median_filter(y, round(window / CADENCE) | 1) if window else 0.0
        model = BoxLeastSquares(TIMES, y - trend, WHITE)
        result = model.power(periods, grid.durations, objective="snr", oversample=8)
        best = result.power.argmax()
        rows.append((result.power[best], result.transit_time[best], result.period[best]))
    return np.array(rows)


def with_nuance(grid: search.Grid) -> Method:
    """The solver of nuance's linear search, compiled once for all the light curves."""
    import jax
    from nuance import core
    from tinygp import GaussianProcess, kernels

    star = kernels.quasisep.SHO(omega=STAR["w0"], quality=STAR["Q"], sigma=STAR["sigma"])
    gp = GaussianProcess(star, TIMES, diag=WHITE**2)
    trials = np.array([(t0, x) for x in grid.durations for t0 in np.arange(0, TIMES[-1], x / 8)])

    def snr(flux: NDArray) -> NDArray:
        depth, variance, _ = jax.vmap(core.solve(TIMES, flux, gp=gp))(*trials.T).T
        return depth / variance**0.5

    batch = jax.jit(partial(jax.lax.map, snr, batch_size=20))

    def method(curves: NDArray) -> NDArray:
        maps = np.array(batch(curves.mean(axis=2) - 1))
        return np.c_[maps.max(axis=1), trials[maps.argmax(axis=1), 0], np.zeros(len(maps))]

    return method


def least_depths(method: Method, gp: sgp.GP, periodic: bool) -> NDArray:
    """For each injection, the depth from which it is found at a false-alarm rate of 1%."""
    rng = np.random.default_rng(0)
    threshold = np.quantile(method(gp.sample(DRAWS, rng=rng))[:, 0], 0.99)
    noise = gp.sample(INJECTIONS, rng=rng)
    truths, dips = zip(*(planet(rng, periodic) for _ in noise), strict=True)
    low, high = (np.full(INJECTIONS, x) for x in DEPTHS)
    for _ in range(6):  # bisection, to 9%
        depth = np.sqrt(low * high)
        results = zip(truths, method(noise - depth[:, None, None] * dips), strict=True)
        found = [strength > threshold and is_found(x, *place) for x, (strength, *place) in results]
        low, high = np.where(found, low, depth), np.where(found, depth, high)
    return np.where(high < DEPTHS[1], np.sqrt(low * high), np.inf)


def compare(periodic: bool) -> Iterator[tuple[str, str, NDArray]]:
    """Each search's name, line style and least depths. The summed light has no colour."""
    grid = search.make_grid(TIMES, DURATIONS, PERIODS if periodic else None)
    gp, grey, summed = (noise_model(alpha) for alpha in (ALPHA, np.ones(3), np.ones(1)))

    def own(model: sgp.GP, source: sgp.GP) -> NDArray:
        return least_depths(partial(with_specgp, model, grid), source, periodic)

    yield "specgp, 3 bands", "C3-", own(gp, gp)
    yield "specgp, 3 bands with equal noise", "C1-", own(grey, grey)
    yield "specgp, summed light", "C0--", own(summed, gp)
    if not periodic and find_spec("nuance"):
        yield "nuance, summed light", "C2-.", least_depths(with_nuance(grid), gp, periodic)
    boxes = [least_depths(partial(with_boxes, x, grid), gp, periodic) for x in (None, 0.3, 0.6)]
    yield "BoxLeastSquares, summed light", "k:", min(boxes, key=np.median)


def recovery_section(out: Path) -> None:
    plot, panels = plt.subplots(1, 2, figsize=(9, 3.8), sharey=True, layout="constrained")
    ladder, rows = np.geomspace(*DEPTHS, 65), []
    for axes, kind in zip(panels, ("One dip", "Periodic"), strict=True):
        for name, style, depths in compare(periodic=kind == "Periodic"):
            axes.semilogx(1e6 * ladder, (depths < ladder[:, None]).mean(axis=1), style, label=name)
            rows.append((kind, name, figure(1e6 * np.median(depths))))
        axes.set(title=kind, xlabel="Depth (ppm)")
    panels[0].set_ylabel("Share found")
    plot.legend(handles=panels[0].lines, loc="outside lower center", ncols=3, frameon=False)
    plot.savefig(out / "search-recovery.png", dpi=90)
    print_table("Dips | Search | Half are found from (ppm)", rows)


def sector(minutes: float) -> tuple[sgp.GP, NDArray, search.Grid]:
    """27 days in 3 bands, and the grid that the command takes for periods of 0.5 to 13 days."""
    gp = noise_model(ALPHA, np.arange(0, 27, minutes / 1440))
    return gp, gp.sample(rng=0), search.make_grid([0, 27], (0.03, 0.5), (0.5, 13))


def seconds(call: Callable[[], object]) -> float:
    """The least CPU time of three calls."""
    times = []
    for _ in range(3):
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return min(times)


def cost(minutes: float) -> tuple[int, str, str]:
    before = megabytes("VmRSS")
    gp, y, grid = sector(minutes)
    taken = seconds(partial(search.find, gp, y, grid, count=1))
    return len(y), figure(taken), figure(megabytes("VmHWM") - before)


def speed_section(out: Path) -> None:
    gp, y, grid = sector(2)
    boxes = BoxLeastSquares(gp.t, y.mean(axis=1), WHITE)
    durations = grid.durations[grid.durations < grid.periods[0]]  # it takes no others
    calls = {
        "`periodogram`": partial(search.periodogram, gp, y, grid),
        "`find`, 5 candidates": partial(search.find, gp, y, grid),
        "`BoxLeastSquares`": partial(boxes.power, grid.periods, durations, oversample=8),
    }
    header = f"{grid.periods.size} periods, {grid.durations.size} durations | Seconds"
    print_table(header, ((name, figure(seconds(call))) for name, call in calls.items()))
    print_table("Times | Seconds | MB", (in_new_process(cost, x) for x in (2, 0.2)))
