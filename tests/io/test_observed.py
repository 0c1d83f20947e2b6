"""Observed files, read with no options, against direct reads by their own libraries."""

import h5py
import numpy as np
import pandas as pd
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal

from specgp.io import read


def points(curves):
    return np.c_[curves.time, curves.flux, curves.flux_err]


def test_fors2(data_dir):
    folder = data_dir / "wasp31b-fors2"
    curves = read(folder / "wasp31b.csv")
    time, flux = curves.to_grid()
    assert_allclose(time, np.load(folder / "x_t.npy"), atol=1e-9)
    assert_allclose(flux, np.load(folder / "Y.npy").T, atol=1e-9)
    assert curves.flux_err is None


def test_grond(data_dir):
    path = data_dir / "wasp80b-grond/mancini_2014.fits"
    curves, rows = read(path, bands=["g", "r", "i", "z"]), fits.getdata(path, memmap=False)
    rows = rows[np.isin(rows["Band"], list("griz"))]
    assert_array_equal(np.array(curves.names)[curves.band], rows["Band"])
    assert_array_equal(curves.time, rows["BJD"])
    assert_allclose(-2.5 * np.log10(curves.flux), rows["mag"], atol=1e-12)
    assert_allclose(1.085736 * curves.flux_err / curves.flux, rows["e_mag"], rtol=1e-6)


def test_gtc(data_dir):
    path = data_dir / "wasp80b-gtc/night1.csv"
    curves, rows = read(path, covariates=["rotator"]), pd.read_csv(path).dropna()
    found = np.c_[points(curves), curves.wavelength[curves.band], curves.covariates["rotator"]]
    assert_allclose(
        found, rows[["BJD_TDB", "flux", "flux_err", "wavelength", "rotator"]], rtol=1e-12
    )


def test_agn(data_dir):
    paths = [data_dir / f"agn/mcg08_{band}.txt" for band in "gr"]
    curves = read(paths)
    assert curves.names == ("g", "r")
    assert_array_equal(points(curves), np.vstack([np.loadtxt(path) for path in paths]))


def test_eureka(data_dir):
    paths = sorted(data_dir.glob("formats/*LCData.h5"))
    assert paths
    for path in paths:
        curves = read(path)
        with h5py.File(path) as file:
            assert_array_equal(curves.to_grid()[0], file["time"])
            assert_array_equal(curves.to_grid()[1].T, file["data"])
            assert_array_equal(curves.to_grid(curves.flux_err)[1].T, file["err"])
            assert_array_equal(curves.wavelength, file["wavelength"])


def test_astroimagej(data_dir):
    path = data_dir / "formats/fiawe_Measurements.xls"
    rows = pd.read_csv(path, sep="\t")[["JD_UTC", "rel_flux_T1", "rel_flux_err_T1"]]
    assert_allclose(points(read(path)), rows, rtol=1e-12)


def test_machine_readable_table(data_dir):
    path = data_dir / "formats/toi837_table1.txt"
    rows = np.array(path.read_text().rsplit("-" * 80, 1)[1].split()).reshape(-1, 4)
    curves = read(path)
    assert_array_equal(points(curves), rows[:, :3].astype(float))
    assert_array_equal(np.array(curves.names)[curves.band], rows[:, 3])
