import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal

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
        ({"flux_err": [1, 1, 0, 1]}, "positive"),
        ({"band": [0, 1, 2, 0]}, "between 0 and 1"),
        ({"band": [0.0, 1, 1, 0]}, "integers"),
        ({"band": [0, 0, 0, 0]}, "'r' has no points"),
        ({"names": "gr"}, "sequence of strings"),
        ({"names": ["g", "g"]}, "differ"),
        ({"wavelength": [1]}, r"shape \(2,\)"),
        ({"covariates": {"x": [1]}}, "covariate 'x'"),
    ],
)
def test_bad_arrays(change, message):
    with pytest.raises(ValueError, match=message):
        LightCurves(**GOOD | change)
