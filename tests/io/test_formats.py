"""Self-describing formats, written by their own libraries, and files that must be refused."""

import gzip
import pickle

import h5py
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import MaskedColumn, Table
from numpy.testing import assert_allclose, assert_array_equal

from specgp.io import read

TIME = 2459000.5 + np.arange(3) / 64
FLUX = np.array([[10.0, 11, 12], [20, 21, 22]])


def long_table():
    columns = {
        "wavelength": np.repeat([1.5, 2.5], 3),
        "time": np.tile([12.0, 18, 24], 2),
        "flux": MaskedColumn(FLUX.ravel(), mask=FLUX.ravel() == 11),
        "uncertainty": FLUX.ravel() / 8,
    }
    return Table(columns, units={"wavelength": "um", "time": "h"}, meta={"name": "a b c"})


@pytest.mark.parametrize(
    "how",
    [
        {"format": "ascii.ecsv"},
        {"format": "ascii.ecsv", "delimiter": ","},
        {"format": "ascii.ecsv", "serialize_method": "data_mask"},
        {"format": "ascii.mrt"},
        {"format": "ascii.ipac"},
        {"format": "fits"},
    ],
    ids=str,
)
def test_astropy_tables(tmp_path, how):
    table = long_table()
    if how["format"] != "ascii.ecsv":
        table.meta.clear()
    table.write(tmp_path / "lc", **how)
    curves = read(tmp_path / "lc")
    assert_allclose(curves.time, [0.5, 1, 0.5, 0.75, 1])
    assert_array_equal(curves.flux, [10, 12, 20, 21, 22])
    assert_allclose(curves.flux_err, curves.flux / 8)
    assert_array_equal(curves.wavelength[curves.band], [1.5, 1.5, 2.5, 2.5, 2.5])


def test_chromatic_ok_column(tmp_path):
    table = long_table()
    table["ok"] = [True] * 5 + [False]
    table.write(tmp_path / "lc.ecsv")
    assert_array_equal(read(tmp_path / "lc.ecsv").flux, [10, 12, 20, 21])


@pytest.mark.parametrize("name", ["lc.fits", "lc.ecsv"])
def test_float32_dates(tmp_path, name):
    time = np.arange(50) / 100
    Table({"BJD": np.float32(2459000 + time), "t": np.float32(time), "flux": time + 1}).write(
        tmp_path / name
    )
    with pytest.raises(ValueError, match=r"single precision.*--time"):
        read(tmp_path / name)
    assert_allclose(read(tmp_path / name, time="t").time, time, atol=1e-7)


def test_tess_like_fits(tmp_path, write):
    columns = {
        "TIME": [2000.5, np.nan, 2000.75, 2001],
        "SAP_FLUX": np.float32([1, 2, 3, 4]),
        "PDCSAP_FLUX": np.float32([5, 6, 7, 8]),
        "PDCSAP_FLUX_ERR": np.float32([0.5] * 4),
        "QUALITY": [0, 0, 16, 0],
    }
    hdu = fits.table_to_hdu(Table(columns))
    hdu.header.update(BJDREFI=2457000, BJDREFF=0.0, TIMEUNIT="d")
    path = tmp_path / "tess.fits"
    fits.HDUList([fits.PrimaryHDU(), hdu, fits.ImageHDU(np.ones((2, 2)))]).writeto(path)
    curves = read(path)
    assert (curves.time.tolist(), curves.flux.tolist()) == ([2000.5, 2001], [5, 8])
    assert read(path, quality="none", flux="SAP_FLUX").flux.tolist() == [1, 3, 4]
    ground = write("BJD,flux,err\n2459000.25,1,0.1\n")
    assert read([ground, path]).time.tolist() == [2459000.25, 2459000.5, 2459001]
    hdu.header.update(TIMEZERO=0.125)
    hdu.writeto(tmp_path / "late.fits")
    assert read([ground, tmp_path / "late.fits"]).time[1] == 2459000.625
    for size in (100, 3000, 5800):
        with pytest.raises(ValueError, match="cut short"):
            read(write(path.read_bytes()[:size]))


def test_fits_vectors_and_extensions(tmp_path):
    hdus = [fits.table_to_hdu(Table({"time": TIME, "flux": k * FLUX.T})) for k in (1, 2)]
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(tmp_path / "lc.fits")
    with pytest.raises(ValueError, match="--hdu"):
        read(tmp_path / "lc.fits")
    assert_array_equal(read(tmp_path / "lc.fits", hdu=2).to_grid()[1], 2 * FLUX.T)


@pytest.fixture
def eureka(tmp_path):
    with h5py.File(tmp_path / "LCData.h5", "w") as file:
        file["time"] = TIME.astype(">f8")
        file["time"].attrs["time_units"] = "BJD_TDB"
        file.update(wavelength=[1.5, 2.5], data=FLUX, err=FLUX / 8, centroid_y=[7.0, 8, 9])
        file.update(flux_white=FLUX.sum(0), err_white=[1.0, 2, 3], mask_white=[1, 0, 0])
    return tmp_path / "LCData.h5"


def test_eureka(eureka):
    assert_array_equal(read(eureka).to_grid()[1], FLUX.T)
    with h5py.File(eureka, "a") as file:
        file["mask"] = np.int8(FLUX == 11)
    curves = read(eureka, covariates=["centroid_y"])
    assert_array_equal(curves.time, TIME[[0, 2, 0, 1, 2]])
    assert_array_equal(curves.flux_err, np.array([10, 12, 20, 21, 22]) / 8)
    assert_array_equal(curves.covariates["centroid_y"], [7, 9, 7, 8, 9])
    white = read(eureka, flux="flux_white")
    assert (white.flux.tolist(), white.flux_err.tolist()) == ([32, 34], [2, 3])


def test_eureka_damaged(eureka, write):
    with pytest.raises(ValueError, match="cut short"):
        read(write(eureka.read_bytes()[:2000]))
    with h5py.File(eureka, "a") as file:
        file["mask"] = np.zeros((3, 2))
    with pytest.raises(ValueError, match=r"'mask' has shape \(3, 2\)"):
        read(eureka)


def test_hdf5_links_are_not_followed(eureka, tmp_path):
    with h5py.File(tmp_path / "link.h5", "w") as file:
        file.update(time=TIME, wavelength=[1.5, 2.5], data=h5py.ExternalLink(eureka, "data"))
    with pytest.raises(ValueError, match="has no 'data'"):
        read(tmp_path / "link.h5")


def test_declared_size_is_refused_unread(tmp_path):
    with h5py.File(tmp_path / "big.h5", "w") as file:
        for name, shape in {"time": (10**6,), "wavelength": (10**6,), "data": (10**6,) * 2}.items():
            file.create_dataset(name, shape, "f8", chunks=True)
    with pytest.raises(ValueError, match="limit of 20,000,000 points"):
        read(tmp_path / "big.h5")


def test_size_limit_packed_or_not(write, monkeypatch):
    monkeypatch.setattr("specgp.io._files.MAX_BYTES", 1000)
    monkeypatch.setattr("specgp.io._source.MAX_BYTES", 1000)
    text = b"1 2 0.1\n" * 200
    with pytest.raises(ValueError, match="limit of 1,000 bytes;"):
        read(write(text))
    with pytest.raises(ValueError, match="limit of 1,000 bytes once unpacked"):
        read(write(gzip.compress(text)))


@pytest.mark.parametrize("protocol", [0, 2, 5])
def test_pickles_are_refused(write, protocol):
    with pytest.raises(ValueError, match="this is a pickle"):
        read(write(pickle.dumps({"time": [1, 2]}, protocol)))


def test_rainbow_npy_is_refused(tmp_path):
    np.save(tmp_path / "x.rainbow.npy", np.array([{"time": 1}]))
    with pytest.raises(ValueError, match="this is a pickle"):
        read(tmp_path / "x.rainbow.npy")
