"""Which simulations each MCMC figure needs, and the tables made from their results."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from specgp.paper._experiment import PARAMETERS, REGIMES, Experiment

Tasks = dict[str, dict[str, Any]]
# The arguments and the result of each finished task.
Runs = Sequence[tuple[Mapping[str, Any], Mapping[str, Any]]]

CASE_STUDIES = (0.02, 0.55, 1.0, 2.0, 4.0, 20.0, 143.0)  # the paper's values of α/σ
SNR_RATIOS = {"snr": 150.0, "snr_wn": 10.0}
# MCMC and the information matrix have parted once their errors differ by this factor.
PARTING_FACTOR = 1.5

# Depth over ᾱ. Each series runs from well above its parting to a little below it: a chain that
# has lost the transit is slow, and only explores the prior.
_ONE_BAND_SNR = (100, 30, 10, 3, 1, 0.3)
_TWO_BAND_SNR = {
    "snr": (100, 10, 1, 0.3, 0.1, 0.03, 0.01, 0.003),
    "snr_wn": (100, 10, 3, 1, 0.3, 0.1, 0.03),
}


def tasks_for(figure: str, *, quick: bool) -> Tasks:
    """The tasks behind a figure, if any. Figures share the tasks that they have in common."""
    if figure == "posteriors":
        return _ratio_tasks(["III"], CASE_STUDIES)
    if figure == "fisher":
        return _ratio_tasks(REGIMES, (0.02, 2.0, 143.0) if quick else (*CASE_STUDIES, 0.1, 9, 55))
    if figure in SNR_RATIOS:
        return _snr_tasks(figure, realisations=1 if quick else 3)
    return {}


def snr_experiment(ratio: float, snr: float) -> Experiment:
    """The experiment in regime II whose depth is ``snr`` times ᾱ."""
    noise = Experiment(w0_duration=REGIMES["II"], ratio=ratio)
    return Experiment(w0_duration=noise.w0_duration, ratio=ratio, depth=snr * ratio * noise.white)


def _ratio_tasks(regimes: Iterable[str], ratios: Iterable[float]) -> Tasks:
    return {
        f"regime {regime} ratio {ratio:g}": {
            "experiment": asdict(Experiment(w0_duration=REGIMES[regime], ratio=float(ratio))),
            "bands": [1, 2],
        }
        for regime in regimes
        for ratio in sorted(ratios)
    }


def _snr_tasks(figure: str, realisations: int) -> Tasks:
    series = {1: _ONE_BAND_SNR, 2: _TWO_BAND_SNR[figure]}
    return {
        f"{figure} {snr:g} realisation {realisation + 1}": {
            "experiment": asdict(snr_experiment(SNR_RATIOS[figure], snr)),
            "bands": [bands for bands in series if snr in series[bands]],
        }
        for realisation in range(realisations)
        for snr in sorted({*series[1], *series[2]}, reverse=True)
    }


def run_table(runs: Runs) -> pd.DataFrame:
    """One row for each parameter of each NUTS run, beside the information matrix's error."""
    tables = []
    for simulation, (arguments, result) in enumerate(runs):
        setup = Experiment(**arguments["experiment"])
        for fit in result["fits"]:
            expected = setup.errors(*setup.noise(fit["bands"]))
            columns = {
                "simulation": simulation,
                "w0_duration": setup.w0_duration,
                "alpha_over_sigma": setup.ratio,
                "snr": float(f"{setup.depth / (setup.ratio * setup.white):.6g}"),
                "bands": fit["bands"],
                "parameter": PARAMETERS,
                "truth": list(setup.truth.values()),
                **fit["summary"],
                "divergences": fit["divergences"],
                "information_sd": expected,
                "sd_over_information": fit["summary"]["sd"] / expected,
            }
            tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def agreement_table(table: pd.DataFrame) -> pd.DataFrame:
    """How well MCMC matches the information matrix, in each regime and number of bands."""
    return table.groupby(["w0_duration", "bands"], as_index=False).agg(
        median_ratio=("sd_over_information", "median"),
        lowest_ratio=("sd_over_information", "min"),
        highest_ratio=("sd_over_information", "max"),
        worst_r_hat=("r_hat", lambda r_hat: r_hat.max(skipna=False)),
        lowest_ess_bulk=("ess_bulk", "min"),
        divergences=("divergences", lambda counts: counts.sum() // len(PARAMETERS)),
    )


def gain_table(table: pd.DataFrame) -> pd.DataFrame:
    """The error with one band over the error with two, for each α/σ and parameter."""
    errors = table.set_index(["bands", "alpha_over_sigma", "parameter"])
    gains = errors.loc[1, ["sd", "information_sd"]] / errors.loc[2, ["sd", "information_sd"]]
    gains.columns = ["mcmc_gain", "information_gain"]
    gains["worst_r_hat"] = np.maximum(errors.xs(1).r_hat, errors.xs(2).r_hat)
    return gains.reset_index()


def parting_table(table: pd.DataFrame) -> pd.DataFrame:
    """The two steps of the grid between which MCMC leaves the information matrix.

    Coming down from high signal-to-noise, ``parted_at`` is the first step at which the median over
    realisations is off by `PARTING_FACTOR`. Agreement further down is chance: there the prior
    bounds the MCMC error, and the information matrix's error crosses it.
    """
    rows = []
    for (bands, parameter), group in table.groupby(["bands", "parameter"], sort=False):
        ratios = group.groupby("snr")["sd_over_information"].median()
        agrees = ratios.between(1 / PARTING_FACTOR, PARTING_FACTOR)
        parted_at = ratios.index[~agrees].max()
        above = ratios.index if np.isnan(parted_at) else ratios.index[ratios.index > parted_at]
        rows.append((bands, parameter, above.min(), parted_at))
    return pd.DataFrame(rows, columns=["bands", "parameter", "agrees_down_to", "parted_at"])
