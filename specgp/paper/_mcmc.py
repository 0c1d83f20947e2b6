"""One task of the grids: simulate a light curve, and sample its transit with NUTS."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Sequence
from functools import cache
from typing import Any

import arviz as az
import numpy as np
import pymc as pm
from numpy.typing import NDArray

from specgp import GP, KronTerm, transit
from specgp._extras import require
from specgp.paper._experiment import DURATION, INGRESS, PARAMETERS, Experiment, granulation

CHAINS = 2
# A run that finds the transit needs 3 or 4. The limit bounds the cost of those that lose it.
MAX_TREE_DEPTH = 6
# The radius ratio is sampled in units of its true value, so one start serves every depth.
_START = {"relative_ror": 1.0, "t0": 0.0, "duration": DURATION, "ingress": INGRESS}
_PRIORS = {"relative_ror": (0, 100), "t0": (-1, 1), "duration": (0.25, 1), "ingress": (0, 0.25)}


def simulate_and_fit(
    *, seed: int, experiment: dict[str, Any], bands: Sequence[int], steps: int, sampler: str
) -> dict[str, Any]:
    """Fit one realisation of an `Experiment` once for each number of ``bands``.

    The noise parameters are held at the truth. Each chain starts from the true transit, tunes for
    ``steps`` and then draws as many.
    """
    setup = Experiment(**experiment)
    rng = np.random.default_rng(seed)
    flux = setup.simulate(rng)
    fits = []
    for count in bands:
        alpha, sigma = setup.noise(count)
        data = {
            "y": flux[count],
            "alpha": alpha,
            "sigma": sigma,
            "w0": setup.w0,
            "true_ror": setup.truth["ror"],
        }
        sample = {"nutpie": _sample_with_nutpie, "pymc": _sample_with_pymc}[sampler]
        trace = sample(setup.points, count, data, steps, int(rng.integers(2**31)))
        fits.append({"bands": count, **_summarise(trace)})
    return {"flux": flux[2], "fits": fits}


def _summarise(trace: Any) -> dict[str, Any]:
    with np.errstate(all="ignore"):  # a chain that never moved has no r_hat
        table = az.summary(trace, var_names=list(PARAMETERS), round_to="none")
    columns = ("mean", "sd", "r_hat", "ess_bulk", "ess_tail")
    return {
        "summary": {name: table.loc[list(PARAMETERS), name].to_numpy(float) for name in columns},
        "divergences": int(trace.sample_stats["diverging"].sum()),
        "draws": {name: trace.posterior[name].to_numpy().ravel() for name in PARAMETERS},
    }


@cache
def _model(points: int, bands: int) -> pm.Model:
    """The model of every experiment of one shape; its data are set for each run."""
    t = Experiment(w0_duration=1, ratio=1, points=points).t
    with pm.Model() as model:

        def data(name: str, *shape: int) -> Any:
            return pm.Data(name, np.ones(shape), shape=shape)

        free = {name: pm.Uniform(name, *limits) for name, limits in _PRIORS.items()}
        ror = pm.Deterministic("ror", free.pop("relative_ror") * data("true_ror"))
        gp = GP(
            KronTerm(granulation(data("w0")), alpha=data("alpha", bands)),
            t,
            yerr=data("sigma", bands),
            mean=transit.trapezoid(t, ror=ror, **free),
        )
        gp.marginal("flux", observed=data("y", points, bands))
    return model


@cache
def _nutpie_model(points: int, bands: int) -> Any:
    nutpie = require("nutpie", extra="nutpie", purpose="A worker whose driver has nutpie")
    return nutpie.compile_pymc_model(
        _model(points, bands), initial_points=_START, jitter_rvs=set(), freeze_model=False
    )


def _sample_with_nutpie(
    points: int, bands: int, data: dict[str, NDArray], steps: int, seed: int
) -> Any:
    compiled = _nutpie_model(points, bands).with_data(**data)
    import nutpie

    return nutpie.sample(
        compiled,
        tune=steps,
        draws=steps,
        chains=CHAINS,
        cores=1,
        seed=seed,
        maxdepth=MAX_TREE_DEPTH,
        save_warmup=False,
        progress_bar=False,
    )


@cache
def _pymc_step(points: int, bands: int) -> pm.NUTS:
    """Compiled once. `pm.sample` resets its tuning and its seed for every chain."""
    return pm.NUTS(
        model=_model(points, bands),
        max_treedepth=MAX_TREE_DEPTH,
        early_max_treedepth=MAX_TREE_DEPTH,
    )


def _sample_with_pymc(
    points: int, bands: int, data: dict[str, NDArray], steps: int, seed: int
) -> Any:
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.CRITICAL)  # the tables carry the diagnostics
    try:
        with _model(points, bands), warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # overflow in a divergence
            pm.set_data(data)
            return pm.sample(
                tune=steps,
                draws=steps,
                chains=CHAINS,
                cores=1,
                step=_pymc_step(points, bands),
                initvals=_START,
                random_seed=seed,
                progressbar=False,
                compute_convergence_checks=False,
            )
    finally:
        logger.setLevel(level)
