"""A stand-in for the paper's fit to the Sun: simulate three bands, and fit them back."""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import reduce
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.optimize import Bounds, minimize

from specgp import GP, KronTerm, terms
from specgp.paper import _drawing as draw

_BANDS = {"blue": draw.BLUE, "green": draw.GREEN, "red": draw.RED}
_MINUTES = np.arange(1440.0)
# Invented, Sun-like values: Q (held fixed), ω₀ in radians a minute, and α in ppm in each band.
_TERMS = {
    "slow": (2**-0.5, 0.02, (60, 40, 25)),
    "granulation": (2**-0.5, 0.25, (80, 50, 25)),
    "oscillation": (6.0, 1.2, (50, 28, 15)),
}
_WHITE = 8.0


def comparison(rng: np.random.Generator) -> draw.Plate:
    """Simulated data, beside a draw from the three Kronecker terms that fit them best."""
    names = [f"{term} {part}" for term in _TERMS for part in ("w0", *_BANDS)] + ["white"]
    truth = np.array([x for _, w0, alpha in _TERMS.values() for x in (w0, *alpha)] + [_WHITE])
    flux = _gp(truth).sample(rng=rng)

    def cost(logarithms: NDArray) -> float:
        return -float(_gp(np.exp(logarithms)).log_likelihood(flux))

    # The start knows the time scales roughly, and nothing of the amplitudes or colours.
    start = np.log([x for w0 in (0.01, 0.1, 1.0) for x in (w0, 30, 30, 30)] + [20])
    upper = start + 4
    upper[:-1:4] = np.log(np.pi)  # above the Nyquist frequency, an alias fits as well
    fit = minimize(cost, start, method="L-BFGS-B", bounds=Bounds(start - 4, upper), tol=1e-10)
    best = np.exp(fit.x)
    errors = best * np.sqrt(np.diag(np.linalg.inv(_hessian(cost, fit.x))))
    redrawn = _gp(best).sample(rng=rng)

    figure, row = draw.panels(1, 2, (12, 4), sharex=True, sharey=True)
    shown = _MINUTES < 360
    table = {"minutes": _MINUTES}
    for axes, values, name in zip(row, (flux, redrawn), ("simulated", "redrawn"), strict=True):
        for series, (band, colour) in zip(values.T, _BANDS.items(), strict=True):
            axes.plot(_MINUTES[shown] / 60, series[shown], color=colour, lw=0.8, label=band)
            table[f"{name}_{band}"] = series
        axes.set_xlabel("time (h)")
    row[0].set(title="Simulated Sun-like star (not SOHO data)", ylabel="flux (ppm)")
    row[1].set_title("A new draw from the fitted model")
    row[0].legend(ncols=3)
    summary = pd.DataFrame({"parameter": names, "simulated": truth, "fitted": best, "sd": errors})
    return draw.Plate(figure, pd.DataFrame(table), summary)


def _gp(parameters: NDArray) -> GP:
    kernels = (
        KronTerm(terms.SHOTerm(sigma=1.0, w0=row[0], Q=quality), alpha=row[1:])
        for (quality, *_), row in zip(_TERMS.values(), parameters[:-1].reshape(3, 4), strict=True)
    )
    return GP(reduce(operator.add, kernels), _MINUTES, yerr=parameters[-1])


def _hessian(function: Callable[[NDArray], float], x: NDArray, step: float = 1e-3) -> NDArray:
    steps = step * np.eye(len(x))
    hessian = np.empty_like(steps)
    for i, j in combinations_with_replacement(range(len(x)), 2):
        corners = (
            a * b * function(x + a * steps[i] + b * steps[j]) for a in (1, -1) for b in (1, -1)
        )
        hessian[i, j] = hessian[j, i] = sum(corners) / (4 * step**2)
    return hessian
