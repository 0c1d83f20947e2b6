"""Whole fits under NUTS: effective samples a second, and the wait for the first draw."""

from __future__ import annotations

import logging
import os
import tempfile
import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.timing import figure, in_new_process, print_table


def build(bands: int, peer: bool) -> Any:
    """The paper's two-band trapezoid, or a limb-darkened transit with a radius in each band.

    The parameters are offsets from the truth in rough units of their errors. The peer differs
    only in the likelihood.
    """
    import pymc as pm
    import pytensor.tensor as pt

    import specgp as sgp

    t = np.linspace(-5, 5, 2000) if bands == 2 else np.linspace(-0.15, 0.15, 500)
    alpha, yerr = 1e-3 * np.linspace(1, 2, bands), 3e-4

    def parts(x: Any) -> tuple[tuple[Any, ...], Any]:
        if bands == 2:
            shape = dict(duration=0.5 + 1e-3 * x[2], ingress=0.05 + 1e-3 * x[3])
            mean = sgp.transit.trapezoid(t, ror=0.1 + 1e-3 * x[0], t0=1e-3 * x[1], **shape)
            return (2**0.5 / 200, 200.0, 2**-0.5), mean
        orbit = dict(period=3.4, t0=1e-4 * x[0], b=0.5 + 0.01 * x[1], duration=0.12 + 2e-4 * x[2])
        ror = 0.1 + 2e-4 * x[6:] + 2e-4 * x[5] * alpha / alpha[0]
        mean = sgp.transit.limb_darkened(t, ror=ror, u1=0.4, u2=0.2, **orbit)
        return (2**0.5 / 200 * np.exp(0.2 * x[3]), 200 * np.exp(0.1 * x[4]), 2**-0.5), mean

    def gp(x: Any) -> Any:
        (S0, w0, Q), mean = parts(x)
        kernel = sgp.KronTerm(sgp.terms.SHOTerm(S0=S0, w0=w0, Q=Q), alpha=alpha)
        return sgp.GP(kernel, t, yerr=yerr, mean=mean)

    size = 4 if bands == 2 else 6 + bands
    y = gp(np.zeros(size)).sample(rng=0)
    with pm.Model() as model:
        x = pm.Normal("x", 0, 3, shape=size)
        if peer:
            from benchmarks.peers import paper_log_likelihood

            sho, mean = parts(x)
            sho = tuple(pt.as_tensor(value, dtype="float64") for value in sho)
            pm.Potential("y", paper_log_likelihood(sho, pt.constant(alpha), t, yerr**2, y - mean))
        else:
            gp(x).marginal("y", observed=y)
    return model


def sample(model: Any, draws: int, tune: int) -> Any:
    import pymc as pm

    logging.getLogger("pymc").setLevel(logging.ERROR)
    quiet = dict(progressbar=False, compute_convergence_checks=False)
    with warnings.catch_warnings(action="ignore"):  # the peer runs in object mode
        return pm.sample(
            draws, tune=tune, chains=1, nuts_sampler="pymc", model=model, random_seed=0, **quiet
        )


def efficiency(bands: int, peer: bool) -> float:
    """The smallest bulk effective sample size, over the time spent on the kept draws."""
    import arviz as az

    idata = sample(build(bands, peer), draws=500, tune=300)
    return float(az.ess(idata)["x"].min() / idata.sample_stats["perf_counter_diff"].sum())


def first_draw() -> float:
    start = time.perf_counter()
    sample(build(2, peer=False), draws=1, tune=0)
    return time.perf_counter() - start


def fits() -> Iterator[list[str]]:
    for name, bands in (("Two-band trapezoid, 2000 × 2", 2), ("Limb-darkened, 500 × 32", 32)):
        ours, theirs = (efficiency(bands, peer) for peer in (False, True))
        yield [name, figure(ours), figure(theirs), f"{figure(ours / theirs)}×"]


def section(out: Any) -> None:
    print_table("Effective samples a second | specgp | paper | Ratio", fits())
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    with tempfile.TemporaryDirectory() as cache:
        os.environ["PYTENSOR_FLAGS"] = f"{flags},base_compiledir={cache}"
        waits = [figure(in_new_process(first_draw)) for _ in range(2)]
    os.environ["PYTENSOR_FLAGS"] = flags
    print_table("Import to first draw, cold (s) | Warm (s)", [waits])
