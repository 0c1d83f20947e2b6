"""What the figures of a result draw."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from specgp.fitting._report import plot_spectrum, plot_summed, plots, summed

TIME = np.linspace(-0.1, 0.1, 2400)
DIP = np.exp(-((TIME / 0.03) ** 2))
BUMP = np.exp(-((TIME / 0.005) ** 2))
WAVE = 3e-4 * np.sin(200 * TIME)


def visit(sigma, depth=0.01, seen=True):
    """Bands with this white noise, which share a wave and an event."""
    white = np.random.default_rng(1).standard_normal((TIME.size, len(sigma)))
    parts = {"transit": 1 - DIP[:, None] * depth, "events": 1e-3 * BUMP[:, None], "whitened": white}
    parts |= {"baseline": 1 + parts["events"], "gp": WAVE[:, None]}
    parts["flux"] = parts["transit"] * parts["baseline"] + parts["gp"] + white * sigma
    grids = {name: np.where(seen, x + 0 * white, np.nan) for name, x in parts.items()}
    return xr.Dataset(
        {name: (("time", "band"), x) for name, x in (grids | {"outlier": 0 * white}).items()},
        {
            "time": TIME,
            "band": [f"b{i}" for i in range(len(sigma))],
            "phase": ("time", TIME),
            "visit": ("time", np.ones(TIME.size, int)),
        },
        {"duration": 0.08},
    )


def lines(ax):
    return {line.get_label(): line.get_xydata().T for line in ax.lines}


def test_the_summed_light_weighs_the_bands_and_leaves_out_outliers():
    fitted = visit([1e-4, 2e-4], depth=[0.01, 0.02])
    fitted["flux"][5, 1], fitted["outlier"][5, 1] = 2, 99
    flux, alone, events, rest = plot_summed.light(summed.sum_light(fitted), 0.08, "transit").axes
    assert lines(alone)["transit"][1] == pytest.approx(-12 * DIP, abs=0.15)  # weights 4 to 1
    assert lines(events)["events"][1] == pytest.approx(1e3 * BUMP, rel=0.013, abs=1e-6)
    assert lines(rest)["GP"][1] == pytest.approx(1e6 * WAVE)
    scatter = flux.lines[0].get_ydata() - lines(flux)["model"][1] - 1e3 * WAVE
    assert scatter.std() == pytest.approx(0.1 / np.sqrt(1.25), rel=0.05)
    plain = summed.sum_light(fitted.drop_vars("events"))
    assert len(plot_summed.light(plain, 0.08, "transit").axes) == 3


def test_bands_on_their_own_times_sum_to_a_smooth_model():
    seen = np.arange(TIME.size)[:, None] % 2 == [0, 1]
    seen[TIME > 0.01, 1] = False
    sums = summed.sum_light(visit([1e-3, 1e-3], depth=[0.01, 0.02], seen=seen))
    depth, middle = (1 - sums.transit) / DIP[seen.any(axis=1)], abs(sums.time) < 0.05
    assert np.ptp(depth[middle & (sums.time < 0.01)]) < 1e-6
    assert depth[middle & (sums.time < 0.01)] == pytest.approx(0.015, abs=5e-4)
    assert depth[middle & (sums.time > 0.0102)] == pytest.approx(0.01)


@pytest.mark.parametrize("own_times", [False, True])
def test_white_residuals_follow_the_line_and_red_ones_leave_it(own_times):
    seen = np.arange(TIME.size)[:, None] % 4 == range(4) if own_times else True
    fitted = visit([1e-3] * 4, seen=seen)
    together, single = map(lines, plot_summed.rms(summed.sum_light(fitted), fitted).axes)
    minutes, white = together["white noise, ± 1σ"]
    points = minutes / (1440 * (TIME[1] - TIME[0])) * (1 if own_times else 4)
    few = minutes < 5
    assert white[few] == pytest.approx(1e3 / np.sqrt(points[few]), rel=0.05)
    assert together["after the GP"][1][few] == pytest.approx(white[few], rel=0.2)
    red = np.hypot(white, 1e6 * WAVE.std())
    assert together["before the GP"][1][few] == pytest.approx(red[few], rel=0.15)
    assert single["after the GP"][1][few] == pytest.approx((minutes[few] / minutes[0]) ** -0.5, 0.2)


def test_many_bands_are_drawn_as_a_few_curves_and_maps():
    figure = plots.light_curves(visit([1e-3] * 400).isel(time=slice(None, None, 4)), "eclipse")
    images = [image.get_array() for ax in figure.axes for image in ax.images]
    assert [image.shape for image in images] == [(250, 250)] * 4
    assert images[1].min() == pytest.approx(-10, abs=0.01)
    assert images[3].std() == pytest.approx(1, abs=0.02)
    labels = [text.get_text() for ax in figure.axes for text in ax.texts]
    assert labels[::7] == ["b0 to b49", "b350 to b399"]
    assert figure.axes[-1].get_xlabel() == "Hours from mid-eclipse"


@pytest.mark.parametrize("count", [2, 1000])
def test_the_spectrum_shows_its_bins(count):
    edges = np.geomspace(1, 5, count + 1)
    table = pd.DataFrame({"wave_low": edges[:-1], "wave_high": edges[1:], "depth": 0.02})
    table = table.assign(wavelength=edges[:-1] * 1.001, depth_err=2e-4, relative_depth_err=1e-4)
    ax = plot_spectrum.spectrum(table, 1e-8 * np.eye(count) + 3e-8, "um", "transit").axes[0]
    bars = np.array(ax.containers[0].lines[2][0].get_segments())
    assert bars[..., 0] == pytest.approx(np.c_[edges[:-1], edges[1:]])
    assert ax.get_xlabel() == "Wavelength (µm)"
    if count > 2:
        means = np.array(ax.containers[1].lines[2][1].get_segments())[..., 1]
        assert means == pytest.approx(
            20000 + 100 * np.sqrt(1 / 20 - 1 / 1000) * np.tile([-1, 1], (50, 1))
        )


def test_one_band_without_a_gp_has_one_curve_of_residuals():
    fitted = visit([1e-3]).isel(time=slice(None, None, 240))
    fitted = fitted.assign(gp=0 * fitted["gp"])
    (ax,) = plot_summed.rms(summed.sum_light(fitted), fitted).axes
    rest = (fitted["flux"] - fitted["transit"] * fitted["baseline"]).values
    pairs = rest.reshape(5, 2).mean(axis=1)
    assert lines(ax).keys() == {"white noise, ± 1σ", "residuals"}
    assert lines(ax)["residuals"][1] == pytest.approx(
        [1e6 * np.mean(x**2) ** 0.5 for x in (rest, pairs)]
    )
