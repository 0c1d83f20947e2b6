"""Observed files, read with no options, against direct reads by their own libraries."""

import h5py
import numpy as np
import pandas as pd
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal

from specgp.io import read, read_limb_darkening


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


@pytest.mark.parametrize(
    ("name", "delimiter"),
    [("exotic_aavso.txt", ","), ("exotic_ism_wasp17.txt", None), ("juliet_lc.dat", None)],
)
def test_time_flux_and_error_in_text(data_dir, name, delimiter):
    path = data_dir / "formats" / name
    assert_array_equal(points(read(path)), np.loadtxt(path, delimiter=delimiter, usecols=(0, 1, 2)))


@pytest.mark.parametrize(
    "folder",
    ["hip67522b-muscat4", "kelt1b-eclipse", "toi263-muscat2", "wasp107b-wfc3", "wasp39b-prism"],
)
def test_plain_csv(data_dir, folder):
    paths = [
        x
        for x in (data_dir / folder).glob("*.csv")
        if x.stem not in ("published", "limb_darkening")
    ]
    assert paths
    for path in paths:
        rows = pd.read_csv(path).filter(regex="(?i)^(time|bjd_tdb|flux|flux_err|err)$")
        assert_allclose(points(read(path)), rows.dropna(), rtol=1e-14)


def test_pacman(data_dir):
    path = data_dir / "formats/pacman_speclc1.149.txt"
    curves, rows = read(path), pd.read_csv(path, sep=" ", comment="#")
    assert_allclose(points(curves), np.c_[rows.t_bjd, rows.spec_opt, rows.var_opt**0.5], rtol=1e-14)
    assert_array_equal(curves.covariates["scan"], rows.scan)


def test_cheops(data_dir):
    path = data_dir / "formats/cheops_SCI_COR_Lightcurve.fits"
    curves, rows = read(path), fits.getdata(path, memmap=False)
    rows = rows[rows["STATUS"] == 0]
    assert_array_equal(points(curves), np.c_[rows["BJD_TIME"], rows["FLUX"], rows["FLUXERR"]])
    assert curves.exposure.tolist() == [30]


def test_muscat2(data_dir):
    path = data_dir / "formats/muscat2_hdu_per_band.fits"
    curves = read(path, covariates=["sky"])
    assert curves.names == ("r", "i", "z_s")
    found = np.c_[curves.time, curves.flux, curves.covariates["sky"]]
    for m, name in enumerate(curves.names):
        rows, aux = (fits.getdata(path, f"{x}_{name}", memmap=False) for x in ("flux", "aux"))
        assert_array_equal(
            found[curves.band == m], np.c_[rows["time_bjd"], rows["flux"], aux["sky"]]
        )


def test_eureka_spectra(data_dir):
    path = data_dir / "formats/eureka_SpecData.h5"
    curves = read(path)
    with h5py.File(path) as file:
        usable = (file["optmask"][()] == 0) & np.isfinite(file["optspec"])
        row, pixel = np.nonzero(usable)
        expected = np.c_[
            file["time"][()][row], file["optspec"][()][usable], file["opterr"][()][usable]
        ]
        assert_array_equal(points(curves), expected)
        assert_array_equal(curves.wavelength[curves.band], file["wave_1d"][()][pixel])


def test_wasp107_limb_darkening(data_dir):
    folder = data_dir / "wasp107b-wfc3"
    found = read_limb_darkening(folder / "limb_darkening.csv", read(folder / "curves.csv"))
    assert_allclose(
        np.c_[found.u1, found.u2], pd.read_csv(folder / "limb_darkening.csv")[["u1", "u2"]]
    )
