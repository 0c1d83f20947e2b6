import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from astropy import units as u
from astropy.table import Column
from numpy.testing import assert_allclose, assert_array_equal

from specgp.io import LightCurves

GOOD = {"time": [2, 1, 1, 1], "band": [1, 0, 1, 0], "flux": [4, 5, 6, 7], "names": ["g", "r"]}


def test_grid_keeps_repeated_times():
    time, grid = LightCurves(**GOOD).to_grid()
    assert_array_equal(time, [1, 1, 2])
    assert_array_equal(grid, [[5, 6], [7, np.nan], [np.nan, 4]])


def test_from_a_square_grid():
    flux = np.ma.masked_equal([[1, 2], [3, 4]], 3)
    curves = LightCurves.from_grid(
        [0, 1], flux, flux_err=[0.1, 0.2], wavelength=[500, 612.5], covariates={"x": [7, 8]}
    )
    assert curves.names == ("500", "612.5")
    assert_array_equal(curves.flux, [1, 2, 4])
    assert_array_equal(curves.flux_err, [0.1, 0.2, 0.2])
    assert_array_equal(curves.covariates["x"], [7, 7, 8])
    with pytest.raises(ValueError, match="time first"):
        LightCurves.from_grid([0, 1, 2], np.ones((2, 3)))


def test_covariates_in_a_data_frame():
    curves = LightCurves.from_grid([0, 1], [1, 1], covariates=pd.DataFrame({"x": [7, 8]}))
    assert_array_equal(curves.covariates["x"], [7, 8])


@pytest.mark.parametrize("kind", [u.Quantity, Column])
def test_astropy_units_are_converted(kind):
    time, flux = kind([12.0, 18], unit="h"), kind([1.0, 2], unit="Jy")
    flux_err = kind([10.0, 20], unit="mJy")
    for curves in (
        LightCurves.from_grid(time, flux, flux_err=flux_err),
        LightCurves(time=time, flux=flux, flux_err=flux_err, band=[0, 0], names=["g"]),
    ):
        assert_allclose(curves.time, [0.5, 0.75])
        assert_allclose([curves.flux, curves.flux_err], [[1, 2], [0.01, 0.02]])


def test_units_that_astropy_does_not_know_are_labels():
    time, flux = Column([1.0, 2], unit="BJD - 2457000, days"), Column([3.0, 4], unit="e-/s")
    for unit in ("e-/s", "electron / s"):
        curves = LightCurves.from_grid(time, flux, flux_err=Column([5.0, 6], unit=unit))
        assert_array_equal([curves.time, curves.flux, curves.flux_err], [[1, 2], [3, 4], [5, 6]])


def test_immutable_even_after_pickling():
    flux = np.array([4.0, 5, 6, 7])
    original = LightCurves(**GOOD | {"flux": flux}, covariates={"x": flux})
    flux[0] = 0
    for curves in (original, pickle.loads(pickle.dumps(original))):
        assert curves.flux[0] == 4
        with pytest.raises(ValueError, match="read-only"):
            curves.covariates["x"][0] = 0
        with pytest.raises(TypeError):
            curves.covariates["y"] = flux
        with pytest.raises(AttributeError):
            curves.flux = flux


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"time": [1, 2, np.nan, 4]}, "time has 1 NaN"),
        ({"time": np.float32([2459000.1] * 4)}, "float32"),
        ({"flux": np.ones((4, 2))}, "from_grid"),
        ({"flux": list("abcd")}, "real numbers"),
        ({"flux": [4, 5, 6, 7] * u.ABmag}, "must be linear"),
        ({"flux": [4, 5, 6, 7] * u.Jy, "flux_err": [1, 1, 1, 1] * u.mmag}, "one unit"),
        ({"flux_err": [1, 1, 0, 1]}, "positive"),
        ({"band": [0, 1, 2, 0]}, "between 0 and 1"),
        ({"band": [0.0, 1, 1, 0]}, "integers"),
        ({"band": [0, 0, 0, 0]}, "'r' has no points"),
        ({"names": "gr"}, "sequence of strings"),
        ({"names": ["g", "g"]}, "differ"),
        ({"wavelength": [1]}, r"shape \(2,\)"),
        ({"wavelength": [1, 2], "wavelength_unit": "kg"}, "must be a length"),
        ({"wavelength": [1, 2], "wave_low": [0.5, 1.5]}, "need each other"),
        ({"wavelength": [1, 2], "wave_low": [1, 2], "wave_high": [2, 2]}, "below wave_high"),
        ({"exposure": -1}, "negative"),
        ({"covariates": {"x": [1]}}, "covariate 'x'"),
    ],
)
def test_bad_arrays(change, message):
    with pytest.raises(ValueError, match=message):
        LightCurves(**GOOD | change)


def test_edges_and_exposures_take_astropy_units():
    curves = LightCurves.from_grid(
        [0, 1],
        np.ones((2, 2)),
        wavelength=[500, 700] * u.nm,
        wave_low=[0.4, 0.6] * u.um,
        wave_high=[600, 800],
        exposure=2 * u.min,
    )
    assert curves.wavelength_unit == "nm"
    assert_allclose([curves.wave_low, curves.wave_high], [[400, 600], [600, 800]])
    assert_allclose(curves.exposure, [120, 120])


def test_replacing_the_bands_drops_what_no_longer_fits():
    curves = LightCurves(**GOOD, wavelength=[1, 3], wave_low=[0, 2], wave_high=[2, 4], exposure=9)
    one = replace(curves, band=[0] * 4, names=["g"], wavelength=[1])
    assert (one.wave_low, one.exposure.tolist()) == (None, [9])
    assert replace(curves, wavelength=[1000, 3000]).wave_low is None
    assert replace(curves, wavelength=None).wave_low is None
    assert replace(curves, flux=[1, 2, 3, 4]).wave_low.tolist() == [0, 2]
