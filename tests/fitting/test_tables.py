"""The summary, against ArviZ and NumPy on one scalar at a time."""

import arviz as az
import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

from specgp.fitting._report import tables


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("draws", [20, 23, 501])
def test_the_summary_equals_arviz(draws, monkeypatch):
    monkeypatch.setattr(tables, "_CHUNK", 4 * draws * 7)
    rng = np.random.default_rng(draws)
    memories = [-0.9, -0.3, 0, 0.5, 0.9, 1]
    noise = rng.standard_normal((len(memories), 4, draws, 5))
    walks = [lfilter([1], [1, -a], noise[i], axis=1) for i, a in enumerate(memories)]
    x = np.stack(walks, axis=2)
    x[..., 1] = x[..., 1].round()  # ties
    x[0, ..., 2] += 2  # a chain apart
    x[1, ..., 3] *= 5  # a wider one, which only the tails show
    posterior = xr.Dataset(
        {
            "x": (("chain", "draw", "memory", "kind"), x),
            "x_raw": (("chain", "draw"), x[..., 0, 0]),
            "positive": (("chain", "draw"), x[..., 2, 0] > 0),
            "fixed": (("chain", "draw"), np.ones((4, draws))),
            "t0": (("chain", "draw"), 2460000 + 1e-4 * x[..., 3, 0]),
        },
        {"kind": list("abcde")},
    )
    scalars = {"t0": posterior["t0"].values}
    scalars |= {f"x[{i}, {k}]": x[..., i, j] for i in range(6) for j, k in enumerate("abcde")}
    scalars["positive"] = 1.0 * posterior["positive"].values

    table = tables.summary(posterior)
    assert list(table.index) == [*scalars, "fixed"]
    assert table.loc["fixed"].isna().tolist() == 5 * [False] + 2 * [True]
    for name, y in scalars.items():
        quantiles = np.percentile(y, [15.8655, 50, 84.1345])
        expected = [y.mean(), y.std(ddof=1), *quantiles, az.ess(y, method="bulk"), az.rhat(y)]
        np.testing.assert_allclose(table.loc[name], np.array(expected, float), 1e-10, err_msg=name)
    assert tables.worst_r_hat(posterior) == (table["r_hat"].idxmax(), table["r_hat"].max())
