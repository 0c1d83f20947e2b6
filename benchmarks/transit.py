"""The limb-darkened transit, beside exoplanet-core's own Op."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt

import specgp as sgp
from benchmarks.timing import figure, medians, print_table

PERIOD, AOR = 3.4, 8.0


def section(out: Any) -> None:
    from exoplanet_core.pymc import ops

    rng, N, M = np.random.default_rng(0), 2000, 256
    t, weights = np.linspace(-0.14, 0.14, N), rng.normal(size=(N, M))
    point = (0.0, 0.4, 0.1 * rng.uniform(0.98, 1.02, M), rng.uniform(0.2, 0.5, M), np.full(M, 0.2))
    inputs = t0, b, ror, u1, u2 = [pt.tensor(shape=np.shape(x)) for x in point]
    ours = sgp.transit.limb_darkened(t, period=PERIOD, t0=t0, ror=ror, b=b, aor=AOR, u1=u1, u2=u2)

    # The peer is told beforehand which times are in transit, and evaluates those alone.
    phase = 2 * np.pi * (t - t0) / PERIOD
    z = pt.sqrt((AOR * pt.sin(phase)) ** 2 + (b * pt.cos(phase)) ** 2)
    inside = np.flatnonzero(z.eval({t0: point[0], b: point[1]}) < 1 + point[2].max())
    rows = slice(inside[0], inside[-1] + 1)
    s = ops.quad_solution_vector(*pt.broadcast_arrays(z[rows, None], ror))
    c = pt.stack([1 - u1 - 1.5 * u2, u1 + 2 * u2, -u2 / 4], axis=1)
    theirs = (s * c).sum(axis=-1) / (np.pi * (1 - u1 / 3 - u2 / 6))

    def compiled(flux: Any, seed: Any) -> Any:
        gradient = pytensor.grad(None, inputs, known_grads={flux: pt.constant(seed)})
        function = pytensor.function(inputs, [flux, *gradient])
        return lambda: function(*point)

    with warnings.catch_warnings(action="ignore"):  # the peer runs in object mode
        calls = {"specgp": compiled(ours, weights), "peer": compiled(theirs, weights[rows])}
        (flux, *gradient), (exact, *exact_gradient) = (call() for call in calls.values())
    for found, expected in zip(gradient, exact_gradient, strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-7 * abs(expected).max())
    times = medians(calls, 0.5)
    row = [f"{N} × {M}", len(inside), *(figure(1e3 * x) for x in times.values())]
    row += [f"{figure(times['peer'] / times['specgp'])}×", f"{abs(flux[rows] - exact).max():.0e}"]
    print_table(
        "N × M | Times in transit | specgp (ms) | exoplanet-core (ms) | Ratio | Largest flux error",
        [row],
    )
