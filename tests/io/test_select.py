"""Cutting and binning."""

import argparse
import json
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from specgp._commands.reading import add_read_arguments, read_options
from specgp.cli import main
from specgp.io import LightCurves, read

TIME = (np.arange(120) - 60) * 10 / 86400
WAVE = 1.05 + np.arange(8) / 10
LEVEL = np.array([1.0, 30, 4, 9, 200, 2, 50, 7])
TRANSIT = 1 - 0.02 * (abs(TIME) < 0.003)


def spectra(flux=None, time=TIME, **more):
    flux = np.outer(TRANSIT, LEVEL) if flux is None else flux
    more = {"flux_err": 0.01 * np.sqrt(LEVEL), "wavelength_unit": "um"} | more
    return LightCurves.from_grid(time, flux, wavelength=WAVE, **more)


@pytest.mark.parametrize(
    "exclude",
    [["-0.002:-0.001", "0.005:"], "-0.002:-1e-3; 0.005:1", [(-0.002, -0.001), (0.005, None)]],
)
def test_cuts(exclude):
    curves = spectra(covariates={"x": TIME}).select(exclude=exclude, wavelengths="1200:1500nm")
    kept = ((TIME < -0.002) | (TIME > -0.001)) & (TIME < 0.005)
    assert_array_equal(curves.to_grid()[1], np.outer(TRANSIT, LEVEL)[kept, 2:5])
    assert_array_equal(curves.covariates["x"], curves.time)
    assert_array_equal(curves.wavelength, WAVE[2:5])


def test_photon_noise_bins_to_the_mean_flux():
    flux = np.outer(TRANSIT, LEVEL) + 0.01 * np.sqrt(LEVEL) * np.sin(np.arange(120))[:, None]
    curves = spectra(flux).select(bin_wavelength=[1.0, 1.4, 1.8])
    assert_allclose(curves.to_grid()[1], flux.reshape(120, 2, 4).mean(axis=2), rtol=1e-6)
    errors = 0.01 * np.sqrt(LEVEL.reshape(2, 4).sum(axis=1)) / 4
    assert_allclose(curves.flux_err, errors[curves.band], rtol=1e-3)
    found = [curves.wave_low, curves.wavelength, curves.wave_high]
    assert_allclose(found, [[1, 1.4], [1.2, 1.6], [1.4, 1.8]])


def test_normalised_bands_are_weighed_by_their_errors():
    errors = np.array([1, 1, 2, 50, 1, 1, 1, 1]) * 1e-3
    curves = spectra(np.outer(TRANSIT, np.ones(8)), flux_err=errors).select(bin_wavelength=1)
    assert_allclose(curves.flux, TRANSIT)
    assert_allclose(curves.flux_err, np.sum(errors**-2.0) ** -0.5)


@pytest.mark.parametrize("errors", [0.01, None])
def test_masks_put_no_jump_in_a_bin(errors):
    second = LEVEL * np.linspace(0.5, 2, 8)  # another visit, with another spectrum
    flux = np.r_[np.outer(TRANSIT, LEVEL), np.outer(TRANSIT, second)]
    flux[np.random.default_rng(0).random(flux.shape) < 0.1] = np.nan
    flux[:120][TRANSIT == 1, 4] = np.nan  # the brightest band is seen only in transit
    flux[120:][TRANSIT < 1, 6] = np.nan
    time = np.r_[TIME, TIME + 3]
    covariates = {"x": time, "sky": time[:, None] + LEVEL}
    curves = spectra(flux, time, flux_err=errors, covariates=covariates).select(bin_wavelength=1)
    assert_allclose(curves.flux, np.r_[TRANSIT * LEVEL.mean(), TRANSIT * second.mean()], rtol=1e-9)
    assert_allclose(curves.covariates["x"], time, atol=1e-12)
    assert_allclose(curves.covariates["sky"], time + LEVEL.mean())


def test_binned_errors_match_the_scatter():
    rng = np.random.default_rng(1)
    errors = 0.01 * np.sqrt(LEVEL) * rng.uniform(0.5, 2, (6000, 8))
    flux = np.where(rng.random(errors.shape) < 0.2, np.nan, rng.normal(LEVEL, errors))
    curves = spectra(flux, np.arange(6000) / 86400, flux_err=errors)
    for options in ({"bin_wavelength": 3}, {"bin_time": 4}, {"bin_wavelength": 3, "bin_time": 4}):
        binned = curves.select(**options)
        means = np.bincount(binned.band, binned.flux) / np.bincount(binned.band)
        pulls = (binned.flux - means[binned.band]) / binned.flux_err
        assert pulls.std() == pytest.approx(1, abs=3 / np.sqrt(2 * pulls.size))


def test_resolving_power_with_a_gap_between_detectors():
    wave = np.r_[np.arange(2.9, 3.7, 0.001), np.arange(4.0, 5.1, 0.001)]
    curves = LightCurves.from_grid([0, 1e-3], np.ones((2, wave.size)), wavelength=wave)
    binned = curves.select(bin_wavelength=50, wavelengths=(3, 5))
    power = binned.wavelength / (binned.wave_high - binned.wave_low)
    assert np.median(power) == pytest.approx(50, rel=0.01)
    assert not np.any((binned.wave_high > 3.701) & (binned.wave_low < 3.999))
    assert_allclose([binned.wave_low[0], binned.wave_high[-1]], [3, 5], atol=0.002)
    assert "--bin-wavelength: 3 bin(s) hold no band" in " ".join(binned.notes)


@pytest.mark.parametrize(
    "text",
    [
        "1.0\n1.4\n1.8\n",
        "# edges\n1.0 1.4 1.8\n",
        "edge (nm)\n1000\n1400\n1800\n",
        "10000 14000\n14000 18000\n",
        "low,high\n1.4,1.8\n1.0,1.4\n",
        "wavelength,wave_low,wave_high,depth\n1.2,1.0,1.4,5\n1.6,1.4,1.8,5\n",
        "# wave wave_err\n1.2 0.2\n1.6 0.2\n",
    ],
)
def test_tables_of_edges(write, text):
    curves = spectra().select(bin_wavelength=write(text))
    assert_allclose([curves.wave_low, curves.wave_high], [[1, 1.4], [1.4, 1.8]])
    assert_allclose(curves.to_grid()[1], np.outer(TRANSIT, LEVEL.reshape(2, 4).mean(axis=1)))


def test_bins_in_time():
    flux = np.random.default_rng(2).normal(LEVEL, 0.01, (120, 8))
    curves = spectra(flux, TIME + 2459000, covariates={"x": TIME**2}).select(bin_time=58)
    time, grid = curves.to_grid()
    assert_allclose(time - 2459000, TIME.reshape(20, 6).mean(axis=1), atol=1e-9)
    assert_allclose(grid, flux.reshape(20, 6, 8).mean(axis=1))
    assert_allclose(curves.flux_err, 0.01 * np.sqrt(LEVEL / 6)[curves.band])
    assert_allclose(curves.covariates["x"][::8], (TIME**2).reshape(20, 6).mean(axis=1))
    assert_allclose(curves.exposure, 60, rtol=1e-4)
    assert_allclose(curves.select(bin_time=120).exposure, 120, rtol=1e-4)


def test_masked_cells_stay_on_a_slope_and_on_the_shared_times():
    flux = np.outer(1 + 5 * TIME, LEVEL)
    flux[[0, 17, 40, 119], [1, 1, 2, 3]] = flux[60:65, 4] = np.nan
    curves = spectra(flux).select(bin_time=60)
    assert_allclose(curves.flux, (1 + 5 * curves.time) * LEVEL[curves.band])
    assert np.unique(curves.time).size == 21  # the bin with one point of six has its own time


def test_bins_keep_to_one_side_of_a_gap_and_to_one_scan_direction():
    orbit, scan = np.arange(120) // 30, np.arange(120) % 2
    time = TIME + orbit * 100 / 86400
    flux = 1 + 0.005 * scan + 0.1 * orbit
    curves = LightCurves.from_grid(time, flux, covariates={"scan": scan, "orbit": orbit})
    binned = curves.select(bin_time=200)
    assert binned.time.size == 16
    assert set(binned.covariates["scan"]) == {0, 1}
    assert set(binned.covariates["orbit"]) == {0, 1, 2, 3}
    assert_allclose(
        binned.flux, 1 + 0.005 * binned.covariates["scan"] + binned.covariates["orbit"] / 10
    )


def own_cadences():
    time = np.r_[TIME, TIME[::3] + 1e-5]
    band = np.r_[[0] * 120, [1] * 40]
    return LightCurves(time=time, band=band, flux=2 + time, names=("g", "r"), wavelength=[1, 1.1])


def test_bands_on_their_own_cadences():
    curves = own_cadences().select(bin_time=60)
    assert np.bincount(curves.band).tolist() == [20, 20]
    assert_allclose(curves.flux, 2 + curves.time)
    assert_allclose(curves.exposure, 60)
    with pytest.raises(ValueError, match=r"--bin-wavelength.*few times in common"):
        own_cadences().select(bin_wavelength=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exclude": "5:6"}, "--exclude 5:6 is outside the data"),
        ({"exclude": (0.002, 0.001)}, "--exclude .* empty range"),
        ({"exclude": "-1:1"}, "--exclude leaves no point"),
        ({"exclude": "0.001"}, "--exclude takes two numbers"),
        ({"exclude": "nan:1"}, "--exclude"),
        ({"wavelengths": "3:4"}, "--wavelengths 3:4 holds no band"),
        ({"bin_wavelength": 500}, "--bin-wavelength 500 leaves no bin with two"),
        ({"bin_wavelength": -5}, "--bin-wavelength must be a positive"),
        ({"bin_wavelength": [1.0, 1.8, 2.5]}, "--bin-wavelength: 1 bin.* no band"),
        ({"bin_wavelength": [(1, 1.5), (1.3, 1.8)]}, "--bin-wavelength: .* overlap"),
        ({"bin_time": 5}, "--bin-time 5 leaves no bin with two"),
        ({"bin_time": 0}, "--bin-time must be a positive"),
    ],
)
def test_messages_name_the_flag(options, message):
    with pytest.raises(ValueError, match=message):
        spectra().select(**options)


def test_what_cannot_be_binned_in_wavelength():
    with pytest.raises(ValueError, match="--bin-wavelength needs a wavelength"):
        replace(spectra(), wavelength=None).select(bin_wavelength=3)
    with pytest.raises(ValueError, match="centred on 0"):
        spectra(np.outer(TRANSIT - 1, LEVEL)).select(bin_wavelength=3)


def test_flags(save, write, capsys):
    curves = spectra()
    columns = {"time": curves.time, "wave (um)": WAVE[curves.band], "flux": curves.flux}
    path, edges = save("lc.csv", columns), write("edge_nm\n1000\n1400\n1800\n", "edges.txt")
    flags = ["--exclude", "-0.1:-0.00001", "--exclude", "0.00345:0.005;0.004:", "--bin-time", "60"]
    assert main(["inspect", str(path), *flags, "--bin-wavelength", str(edges)]) == 0
    assert "10 points in 2 band(s)" in (out := " ".join(capsys.readouterr().out.split()))
    assert "- 1.4 1.8 60" in out
    # A batch sends its options to machines that do not have the table of edges.
    add_read_arguments(parser := argparse.ArgumentParser())
    args = parser.parse_args(["lc.csv", *flags, "--bin-wavelength", "edges.txt"])
    options = json.loads(json.dumps(read_options(args, edges.parent)))
    edges.unlink()
    assert_allclose(read(path, **options).wave_high, [1.4, 1.8])
