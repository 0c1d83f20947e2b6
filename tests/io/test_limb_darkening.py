from dataclasses import replace

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from specgp.io import LightCurves, read_limb_darkening

CURVES = LightCurves.from_grid([0], [[1, 1]], wavelength=[1.2, 1.6], names=["J", "H"])
BINS = replace(CURVES, wave_low=[1.0, 1.4], wave_high=[1.4, 1.8], wavelength_unit="um")


@pytest.mark.parametrize(
    "text",
    [
        "band,u1,u2\nK,0,0\nH,0.3,0.2\nJ,0.4,0.1\n",
        "H 0.3 0.2\nJ 0.4 0.1\n",
        "wavelength,u1,u2\n1.6,0.3,0.2\n1.2,0.4,0.1\n",
        "wavelength (nm);u1;u2\n1000;0,45;0,05\n1800;0,25;0,25\n",
        "# wave c1 c2\n10000 0.45 0.05\n18000 0.25 0.25\n",
        "# Algorithm: ExoTiC-LD\n# Column u1: quadratic\n#\nwave,u1,u2\n1.2,0.4,0.1\n1.6,0.3,0.2\n",
        "wave,q1,q2\n1.2,0.25,0.4\n1.6,0.25,0.3\n",
        "wave_low,wave_high,u_1,u_2\n1.0,1.4,0.4,0.1\n1.4,1.8,0.3,0.2\n",
        "1.2 0.4 0.1\n1.6 0.3 0.2\n",
        "0.4 0.1\n0.3 0.2\n",
    ],
)
@pytest.mark.parametrize("curves", [CURVES, BINS])
def test_tables(write, text, curves):
    found = read_limb_darkening(write(text), curves)
    assert_allclose([found.u1, found.u2], [[0.4, 0.3], [0.1, 0.2]])
    assert np.isnan([found.u1_err, found.u2_err]).all()


def test_a_fine_table_is_averaged_over_each_band(save):
    wave = np.geomspace(0.9, 2, 600)
    columns = {"wavelength": 1e4 * wave, "u1": wave**2 / 10, "u2": 0 * wave}
    path = save("ld.ecsv", columns | {"u1_err": wave / 100, "e_u2": 0.03 + 0 * wave})
    found = read_limb_darkening(path, BINS)
    assert_allclose(found.u1, (BINS.wave_high**3 - BINS.wave_low**3) / 3 / 0.4 / 10, rtol=1e-5)
    assert_allclose([found.u1_err, found.u2_err], [[0.012, 0.016], [0.03, 0.03]])
    assert_allclose(read_limb_darkening(path, CURVES).u1, [0.144, 0.256], rtol=1e-5)


def test_eureka(tmp_path):
    with h5py.File(path := tmp_path / "LCData.h5", "w") as file:
        file.update(wavelength=[1.2, 1.6], wave_low=[1.0, 1.4], wave_hi=[1.4, 1.8])
    with pytest.raises(ValueError, match=r"--limb-darkening.*compute_ld"):
        read_limb_darkening(path, BINS)
    with h5py.File(path, "a") as file:
        file["exotic-ld_quad"] = [[0.4, 0.1], [0.3, 0.2]]
    assert_array_equal(read_limb_darkening(path, BINS)[:2], [[0.4, 0.3], [0.1, 0.2]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("wavelength,u1,u2\n1.0,0.4,0.1\n1.3,0.3,0.2\n", "does not cover band 'H'"),
        ("wavelength (nm),u1,u2\n1.2,0.4,0.1\n1.6,0.3,0.2\n", "does not cover"),
        ("band,u1,u2\nJ,0.4,0.1\nh,0.3,0.2\n", "one row for band 'H'"),
        ("wave,u1,u2,u3,u4\n1.2,0.4,0.1,0,0\n1.6,0.3,0.2,0,0\n", "must be quadratic"),
        ("wave,u1\n1.2,0.4\n1.6,0.3\n", "must be quadratic"),
        ("wave,u1,u2\n1.2,0.4,0.1\n1.2,0.3,0.2\n1.6,0.3,0.2\n", "wavelength of its own"),
        ("wave,u1,u2\n1.2,40,10\n1.6,30,20\n", "line 2: these cannot be"),
        ("0.4 0.1\n0.3 0.2\n0.2 0.2\n", "3 row.* for 2 band"),
    ],
)
def test_messages_name_the_flag(write, text, message):
    with pytest.raises(ValueError, match=f"^--limb-darkening .*{message}"):
        read_limb_darkening(write(text), CURVES)
