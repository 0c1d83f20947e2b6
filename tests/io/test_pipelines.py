"""The files of pipelines and reports, written here in their layouts."""

import h5py
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from numpy.testing import assert_allclose, assert_array_equal

from specgp.io import read

TIME, WAVE = 59770.5 + np.arange(6) / 1440, np.array([3.3, 3.2, 3.1, 3.0])
FLUX = 100 + np.arange(24.0).reshape(6, 4)
DQ = np.zeros((6, 4), dtype=np.uint32)
DQ[1, 2], DQ[4, 0], DQ[3, 3] = 1, 2**31 + 5, 4  # a corrected jump, 4, leaves the cell usable
MASKED = np.where(DQ & 1, np.nan, FLUX)


def x1dints(path, layout, rows=slice(0, 6), wave=WAVE, orders=(1,), late=0.0):
    numbers = np.arange(1, 7)
    hdus = [fits.PrimaryHDU()]
    hdus[0].header.update(TELESCOP="JWST", INTSTART=rows.start + 1, EFFINTTM=50.0)
    times = {"integration_number": numbers, "int_mid_MJD_UTC": TIME - 0.004}
    times["int_mid_BJD_TDB"] = TIME + late
    hdus.append(fits.BinTableHDU(Table(times), name="INT_TIMES"))
    for order in orders:
        arrays = {"WAVELENGTH": np.tile(wave / order, (6, 1)), "FLUX": order * FLUX, "DQ": DQ}
        arrays["ERROR" if layout == "ERROR" else "FLUX_ERROR"] = FLUX / 50
        if layout in ("TDB-MID", "MID_TDB"):
            tables = {None: Table(arrays | {"INT_NUM": numbers, layout: TIME + late})[rows]}
        else:
            tables = {n: Table({k: v[n - 1] for k, v in arrays.items()}) for n in numbers[rows]}
        for number, table in tables.items():
            hdus.append(fits.table_to_hdu(table))
            hdus[-1].header.update(EXTNAME="EXTRACT1D", SPORDER=order)
            if number:
                hdus[-1].header["INT_NUM"] = number - rows.start * (layout == "counted from 1")
    fits.HDUList(hdus).writeto(path)
    return path


def check(curves, flux=MASKED):
    time, grid = curves.to_grid()
    assert_array_equal(time, TIME)
    assert_array_equal(grid, flux[:, ::-1])
    assert_allclose(curves.flux_err, curves.flux / 50)
    assert_allclose([curves.wavelength, curves.wave_low], [WAVE[::-1], WAVE[::-1] - 0.05])
    assert curves.wavelength_unit == "um"


@pytest.mark.parametrize("layout", ["old", "ERROR", "counted from 1", "TDB-MID", "MID_TDB"])
def test_x1dints_whole_and_in_segments(tmp_path, layout, monkeypatch):
    monkeypatch.setattr("specgp.io._formats.x1dints._BLOCK_BYTES", 300)
    whole = x1dints(tmp_path / "whole.fits", layout)
    late = x1dints(tmp_path / "seg2.fits", layout, slice(4, 6))
    early = x1dints(tmp_path / "seg1.fits", layout, slice(0, 4), WAVE + 1e-4)
    for paths in (whole, [late, early]):
        check(curves := read(paths))
        assert_array_equal(curves.exposure, [50] * 4)
    check(read(whole, quality="none"), FLUX)
    assert_allclose(read([late, early], bin_wavelength=2).flux, read(whole, bin_wavelength=2).flux)


@pytest.mark.parametrize("layout", ["old", "TDB-MID"])
def test_x1dints_orders_and_detectors(tmp_path, layout):
    path = x1dints(tmp_path / "soss.fits", layout, orders=(1, 2))
    assert read(path).names == ("3", "3.1", "3.2", "3.3", "1.5 O2", "1.55 O2", "1.6 O2", "1.65 O2")
    assert_array_equal(read(path, hdu="O2").to_grid()[1], 2 * MASKED[:, ::-1])
    one = x1dints(tmp_path / "nrs1.fits", layout)
    other = x1dints(tmp_path / "nrs2.fits", layout, wave=WAVE + 1, late=1e-8)
    assert read([one, other]).to_grid()[1].shape == (6, 8)


def test_x1dints_refusals(tmp_path, write):
    path = x1dints(tmp_path / "x1dints.fits", "old")
    with pytest.raises(ValueError, match="cut short"):
        read(write(path.read_bytes()[:-2850]))
    with fits.open(path) as hdus:
        del hdus["INT_TIMES"]
        hdus.writeto(tmp_path / "x1d.fits")
    with pytest.raises(ValueError, match="no time for each integration"):
        read(tmp_path / "x1d.fits")


def test_spectra_are_binned_before_the_limit_on_points(tmp_path, monkeypatch):
    monkeypatch.setattr("specgp.io._bands.MAX_POINTS", 10)
    path = x1dints(tmp_path / "x1dints.fits", "TDB-MID")
    with pytest.raises(ValueError, match=r"limit of 10 points.*--bin-wavelength"):
        read(path)
    assert read(path, bin_wavelength=2).time.size == 6


@pytest.mark.parametrize("suffixes", [[""], [" O1", " O2"]])
def test_exotedrf(tmp_path, suffixes):
    arrays = {"Wave": WAVE, "Wave Err": np.full(4, 0.05), "Flux": MASKED, "Flux Err": FLUX / 50}
    hdus = [
        fits.ImageHDU(values / (i + 1), name=name + suffix)
        for i, suffix in enumerate(suffixes)
        for name, values in arrays.items()
    ]
    path = tmp_path / "box_spectra_fullres.fits"
    fits.HDUList([fits.PrimaryHDU(), *hdus, fits.ImageHDU(TIME, name="Time")]).writeto(path)
    check(read(path, wavelengths="2:"))
    assert len(read(path).names) == 4 * len(suffixes)


@pytest.mark.parametrize("orders", [False, True])
def test_eureka_spectra(tmp_path, orders):
    arrays = {"wave_1d": WAVE, "optspec": FLUX, "opterr": FLUX / 50, "optmask": np.int8(DQ & 1)}
    arrays |= {"stdspec": FLUX, "stdvar": (FLUX / 50) ** 2}
    with h5py.File(path := tmp_path / "SpecData.h5", "w") as file:
        file.update({k: np.stack([v, v], -1) if orders else v for k, v in arrays.items()})
        file.update(time=TIME, scandir=np.arange(6) % 2, centroid_y=np.arange(6.0))
    check(curves := read(path, hdu="O1", covariates=["centroid_y"]))
    assert_allclose(curves.covariates["centroid_y"], 1440 * (curves.time - TIME[0]), atol=1e-6)
    assert_array_equal(curves.covariates["scandir"], curves.covariates["centroid_y"] % 2)
    check(read(path, hdu="O1", flux="stdspec", flux_err="stdvar"))


def test_a_fits_table_for_each_band(tmp_path):
    hdus = [fits.PrimaryHDU()]
    for name, rows in (("r", slice(0, 6)), ("z_s", slice(2, 5))):
        hdus += [
            fits.BinTableHDU(
                Table({"time_bjd": TIME, "flux": FLUX[:, 0]})[rows], name=f"flux_{name}"
            ),
            fits.BinTableHDU(Table({"sky": FLUX[:, 1]})[rows], name=f"aux_{name}"),
        ]
        hdus[-2].header["EXTNAME"] = f"flux_{name}"
    fits.HDUList(hdus).writeto(tmp_path / "lc.fits")
    curves = read(tmp_path / "lc.fits", covariates=["sky"], time_offsets=[1])
    assert (curves.names, np.bincount(curves.band).tolist()) == (("r", "z_s"), [6, 3])
    assert_array_equal(curves.time, np.r_[TIME, TIME[2:5]] + 1)
    assert_array_equal(curves.covariates["sky"], curves.flux + 1)


AAVSO = """#TYPE=EXOPLANET
#DELIM={0}
#DATE_TYPE=BJD_TDB
#EXPOSURE_TIME=60
#DETREND_PARAMETERS=AIRMASS, WIDTH
#MEASUREMENT_TYPE={1}
#FILTER=CBB
#DATE,DIFF,ERR,DETREND_1,DETREND_2
2459000.5{0}2.5{0}0.01{0}1.2{0}n/a
2459000.6{0}5.0{0}0.01{0}1.3{0}n/a
"""


@pytest.mark.parametrize("mark", [",", ";", "|", ":"])
def test_aavso(write, mark):
    curves = read(write(AAVSO.format(mark, "Rnflux")), covariates=["airmass"])
    assert (curves.names, curves.exposure.tolist()) == (("CBB",), [60])
    found = [curves.time, curves.flux, curves.flux_err, curves.covariates["airmass"]]
    assert_array_equal(found, [[2459000.5, 2459000.6], [2.5, 5], [0.01, 0.01], [1.2, 1.3]])
    curves = read(write(AAVSO.format(mark, "Dmag")))
    assert_allclose([curves.flux, curves.flux_err], [[0.1, 0.01], [9.21e-4, 9.21e-5]], rtol=1e-4)
    with pytest.raises(ValueError, match="--magnitudes"):
        read(write(AAVSO.format(mark, "")))


def test_aavso_names_come_before_positions(write):
    text = AAVSO.format(",", "Rflux")
    assert read(write(text.replace("DIFF,ERR", "ERR,DIFF"))).flux.tolist() == [0.01, 0.01]
    assert read(write(text.replace("#DATE,DIFF,ERR,", "#"))).flux.tolist() == [2.5, 5]


def test_juliet(write):
    rows = [
        "1 1.01 0.1 TESS18",
        "2 0.99 0.1 TESS18",
        "3 1.02 0.2 LCO 1.3 7",
        "4 0.98 0.2 LCO 1.4 8",
    ]
    curves = read(path := write("\n".join(rows), "lc.dat"))
    assert (curves.names, curves.band.tolist()) == (("TESS18", "LCO"), [0, 0, 1, 1])
    assert curves.flux_err.tolist() == [0.1, 0.1, 0.2, 0.2]
    assert read(path, bands=["LCO"], covariates=[6]).covariates["6"].tolist() == [7, 8]
    with pytest.raises(ValueError, match="no header"):
        read(write("1 12.1 0.1 V 1.3\n2 12.2 0.1 V 1.4\n"))


def test_many_pacman_files_share_their_notes(save):
    paths = []
    for wave in 1.1 + np.arange(8) / 10:
        columns = {"t_mjd": TIME, "t_bjd": TIME + 2400000.501, "scan": np.arange(6) % 2}
        columns |= {"spec_opt": MASKED[:, 0], "var_opt": np.full(6, 9.0), "wave": [wave] * 6}
        paths.append(save(f"speclc{wave:.3f}.ecsv", columns))
    curves = read(paths)
    assert_array_equal(np.unique(curves.time), np.delete(TIME + 2400000.501, 4))
    assert set(curves.flux_err) == {3}
    assert (curves.wavelength_unit, list(curves.covariates)) == ("um", ["scan"])
    assert len(curves.notes) == len(read(paths[0]).notes)
    assert any(x.startswith("All 8 files: Left out 8 point(s) with no flux") for x in curves.notes)


@pytest.mark.parametrize("comment", ["#", " "])
def test_units_with_spaces_stand_under_their_names(write, comment):
    text = f"{comment}time    flux    err     shift\n{comment}(h)             (ppm)   (in pixels)\n"
    curves = read(write(text + " 12      2.0     500     0.1\n 18      2.0     500     0.2\n"))
    assert_allclose([curves.time, curves.flux_err], [[0.5, 0.75], [1e-3, 1e-3]])


def test_refusals_say_what_the_file_is(write, save):
    with pytest.raises(ValueError, match=r"NetCDF-3.*CSV"):
        read(write(b"CDF\x02\x00\x00"))
    with pytest.raises(ValueError, match="target pixel file"):
        read(save("tpf.fits", {"TIME": TIME, "FLUX": np.ones((6, 3, 3))}))


def test_eureka_photometry(tmp_path):
    with h5py.File(path := tmp_path / "SpecData.h5", "w") as file:
        file.update(time=TIME, aplev=FLUX[:, 0], aperr=FLUX[:, 1] / 50, skylev=FLUX[:, 2])
    curves = read(path)
    assert_array_equal(
        [curves.time, curves.flux, curves.flux_err], [TIME, FLUX[:, 0], FLUX[:, 1] / 50]
    )


def test_fits_tables_named_by_their_filters(tmp_path):
    hdus = [fits.table_to_hdu(Table({"time": TIME, "flux": FLUX[:, m]})) for m in range(2)]
    hdus[0].header["FILTER"], hdus[1].header["FILTER"] = "V", "Ic"
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(tmp_path / "lc.fits")
    curves = read(tmp_path / "lc.fits")
    assert curves.names == ("V", "Ic")
    assert_array_equal(curves.to_grid()[1], FLUX[:, :2])
