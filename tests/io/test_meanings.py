"""Scaled units, variances, and the missions' flags."""

import numpy as np
import pytest
from astropy import units as u
from astropy.table import QTable
from numpy.testing import assert_allclose, assert_array_equal

from specgp.io import read

TIME, FLUX, ERROR = np.arange(1.0, 5), np.array([4.0, 4.1, 4.2, 4.3]), np.full(4, 0.02)


@pytest.mark.parametrize("name", ["lc.ecsv", "lc.fits"])
@pytest.mark.parametrize(
    ("flux_unit", "error_unit", "error"),
    [
        ("", "1e-6", 2e4),
        ("1e-3", "1e-6", 20),
        ("1e-17 erg / (s cm2 Angstrom)", "1e-20 erg / (s cm2 Angstrom)", 20),
        ("1e3 ct / s", "ct / s", 20),
        ("Jy", "1e-3 Jy", 20),
        ("Jy", "1e-6", 2e4 / FLUX),
        ("Jy", "1e-3 mag", 20 / FLUX / (0.4 * np.log(10))),
        ("Jy", "Jy2", 4e-4),
        ("Jy", "mJy2", 400),
        ("Jy", "Jy-2", 2500),
    ],
)
def test_errors_take_the_unit_of_the_flux(save, name, flux_unit, error_unit, error):
    columns = {"time": TIME, "flux": FLUX, "flux_err": error * np.ones(4)}
    curves = read(save(name, columns, {"flux": u.Unit(flux_unit), "flux_err": u.Unit(error_unit)}))
    assert_allclose([curves.flux, curves.flux_err], [FLUX, ERROR])


def test_scaled_magnitudes(save):
    columns = {"time": TIME, "mag": [250.0] * 4, "mag_err": [10.0] * 4}
    curves = read(save("lc.ecsv", columns, {"mag": "0.01 mag", "mag_err": "1e-3 mag"}))
    assert_allclose([curves.flux, curves.flux_err], [[0.1] * 4, [9.21034e-4] * 4], rtol=1e-6)


@pytest.mark.filterwarnings("ignore:The unit 'mag")
@pytest.mark.parametrize("name", ["lc.ecsv", "lc.fits"])
def test_ab_magnitudes(tmp_path, name):
    QTable({"time": [1, 2], "flux": [2.5, 5] * u.ABmag, "err": [10, 10] * u.mmag}).write(
        tmp_path / name
    )
    curves = read(tmp_path / name)
    assert_allclose([curves.flux, curves.flux_err], [[0.1, 0.01], [9.21e-4, 9.21e-5]], rtol=1e-4)


def test_a_band_joined_across_flux_units(save):
    one = save("a.ecsv", {"time": TIME, "flux": FLUX * u.Jy})
    other = save("b.ecsv", {"time": TIME + 4, "flux": 1e3 * FLUX * u.mJy})
    assert_allclose(read([one, other], file_bands=["g", "g"]).flux, np.tile(FLUX, 2))


@pytest.mark.parametrize(
    ("unit", "value", "read_as", "read_unit"),
    [
        ("nm", 500, 500, "nm"),
        ("1e-10 m", 5000, 5000, "Angstrom"),
        ("1e-6 m", 0.5, 0.5, "um"),
        ("100 nm", 5, 500, "nm"),
        ("m", 5e-7, 5e-7, "m"),
    ],
)
def test_wavelength_units(save, unit, value, read_as, read_unit):
    columns = {"time": TIME, "flux": FLUX, "wavelength": [value] * 4 * u.Unit(unit)}
    path = save("a.ecsv", columns | {"wave_low": [0.4] * 4 * u.um, "wave_high": [0.6] * 4 * u.um})
    curves = read(path)
    assert curves.wavelength_unit == read_unit
    found = np.r_[curves.wave_low, curves.wavelength, curves.wave_high]
    assert_allclose(found, read_as * np.array([0.8, 1, 1.2]))
    both = read([path, save("b.ecsv", columns | {"wavelength": [1.5] * 4 * u.um})])
    assert_allclose(both.wavelength, [read_as, 3 * read_as])


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("wavelength,flux,wave_err", "1.5,1,0.1"),
        ("wavelength,flux,bin_width", "1.5,1,0.2"),
        ("wavelength,lcdata,bin_width", "1.5,1,0.1"),
        ("band,flux", "1.4-1.6um,1"),
    ],
)
def test_edges_from_widths(write, header, row):
    curves = read(write(f"time,{header}\n1,{row}\n2,{row}\n"))
    assert_allclose([curves.wave_low, curves.wave_high], [[1.4], [1.6]])


@pytest.mark.parametrize(
    ("name", "value", "asked"),
    [
        ("var", 4e-4, False),
        ("flux_variance", 4e-4, False),
        ("FLUXVAR", 4e-4, False),
        ("sigma^2", 4e-4, False),
        ("σ²", 4e-4, False),
        ("flux_err_sq", 4e-4, False),
        ("ivar", 2500, False),
        ("flux_ivar", 2500, False),
        ("inverse_variance", 2500, False),
        ("var_opt", 4e-4, True),
        ("sigma2", 4e-4, True),
        ("weight", 2500, True),
    ],
)
def test_variances_become_errors(write, name, value, asked):
    path = write(f"time,flux,{name}\n1,4,{value}\n2,5,{value}\n3,6,0\n")
    assert_allclose(read(path, flux_err=name if asked else None).flux_err, [0.02, 0.02])


def test_errors_come_before_variances_and_a_variable_star_is_neither(write):
    assert read(write("time,flux,flux_var,flux_err\n1,4,9,2\n")).flux_err.tolist() == [2]
    curves = read(write("time,flux_var,flux_comp,err\n1,4,9,2\n"))
    assert (curves.flux.tolist(), curves.flux_err.tolist()) == ([4], [2])


@pytest.mark.parametrize(
    ("keywords", "name", "bad"),
    [
        ({"TELESCOP": "Kepler"}, "SAP_QUALITY", [0, 1, 2, 3, 5, 8, 14, 16, 20, 21]),
        ({"MISSION": "K2"}, "QUALITY", [0, 1, 2, 3, 5, 8, 14, 16, 20, 21]),
        ({"TELESCOP": "TESS"}, "QUALITY", [0, 1, 2, 3, 4, 5, 7, 9, 14, *range(16, 22)]),
        (
            {"TELESCOP": "TESS", "ORIGIN": "MIT/QLP"},
            "QUALITY",
            [0, 1, 2, 3, 4, 5, 7, 9, 12, 14, *range(16, 22)],
        ),
        ({"TELESCOP": "JWST"}, "DQ", [0]),
        ({"TELESCOP": "CHEOPS"}, "STATUS", range(22)),
        ({}, "QUALITY", range(22)),
        ({}, "STATUS", []),
    ],
)
def test_quality_bits(save, keywords, name, bad):
    bits = np.arange(23)
    path = save("lc.fits", {"TIME": bits, "FLUX": 1.0 + bits, name: 2**bits % 2**22}, **keywords)
    assert read(path).time.tolist() == [bit for bit in bits if bit not in bad]
    assert read(path, quality="none").time.size == 23


def test_each_band_has_its_own_flags(save, write):
    flags = np.array([[0, 0], [1, 0], [0, 4], [0, 0]])
    columns = {"time": TIME, "flux": np.c_[FLUX, 2 * FLUX], "dq": flags}
    path = save("lc.fits", columns | {"wavelength": [[1.5, 2.5]] * 4})
    for curves in (read(path), read(path, quality="dq")):
        assert_array_equal(np.isnan(curves.to_grid()[1]), flags != 0)
        assert curves.wavelength.tolist() == [1.5, 2.5]
    assert read(path, flux="flux_2").time.tolist() == [1, 2, 4]
    assert read(save("one.fits", columns | {"flux": FLUX})).time.tolist() == [1, 4]
    wide = write("time,flux_g,flux_r,dq_g,r_ok\n1,1,2,1,1\n2,3,4,0,0\n")
    assert read(wide).flux.tolist() == [2, 3]


@pytest.mark.parametrize("filtered", ["KSPSAP_FLUX", "DET_FLUX"])
def test_qlp_gives_the_flux_before_its_filter(save, filtered):
    columns = {"TIME": TIME, "SAP_FLUX": FLUX, filtered: FLUX**0.1, f"{filtered}_ERR": ERROR}
    path = save("qlp.fits", columns)
    assert_allclose([read(path).flux, read(path).flux_err], [FLUX, ERROR])
    assert "detrended" in " ".join(read(path, flux=filtered).notes)


@pytest.mark.parametrize(("scan", "kept"), [([0, 1, 0, 1], True), ([1, 1, 1, 1], False)])
def test_alternating_scans_become_a_covariate(save, scan, kept):
    path = save("lc.csv", {"time": TIME / 500, "flux": FLUX, "scan": scan})
    assert {k: v.tolist() for k, v in read(path).covariates.items()} == (
        {"scan": scan} if kept else {}
    )
    assert list(read(path, covariates=["scan"]).covariates) == ["scan"]
