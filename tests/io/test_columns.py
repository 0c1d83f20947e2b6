"""Columns get their roles from their names, and points that cannot be used are counted."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from specgp.io import read


def table(header):
    """Make three rows in which column k, counted from 0, holds k + 0.25, k + 0.5 and k + 0.75."""
    width = header.count(",") + 1
    rows = [",".join(str(k + x) for k in range(width)) for x in (0.25, 0.5, 0.75)]
    return "\n".join([header, *rows]) + "\n"


def columns_of(curves, values):
    return [int(values[curves.band == m][0]) for m in range(len(curves.names))]


@pytest.mark.parametrize(
    ("header", "time", "flux", "error"),
    [
        ("t,y,yerr", 0, 1, 2),
        ("t,y,dy", 0, 1, 2),
        ("JD UTC,Rel Flux C2,Rel Flux T1,Rel Flux Err T1", 0, 2, 3),
        ("t,f,ferr", 0, 1, 2),
        ("HJD,time_err,e_Flux,Flux", 0, 3, 2),
        ("JD_UTC,BJD_TDB,exptime,normFlux,sigma", 1, 3, 4),
        (
            "J.D.-2400000,JD_SOBS,JD_UTC,rel_flux_C2,rel_flux_T1,rel_flux_err_C2,rel_flux_err_T1",
            2,
            4,
            6,
        ),
        ("TIME,TIMECORR,SAP_FLUX,SAP_FLUX_ERR,PDCSAP_FLUX,PDCSAP_FLUX_ERR", 0, 4, 5),
        ("time,flux,flux_err,sap_flux,sap_flux_err", 0, 1, 2),
        ("time,lcdata,lcerr,model,residuals", 0, 1, 2),
        ("time,mag,mag_err,flux,flux_err", 0, 3, 4),
        ("time,flux,mag,mag_err", 0, 1, None),
        ("time,sky_flux,sky_flux_err,flux", 0, 3, None),
        ("time,detrended_flux,flux_err,model_flux", 0, 1, 2),
        ("time,flux,airmass", 0, 1, None),
        ("time,flux,model_flux,uncertainty", 0, 1, 3),
    ],
)
def test_usual_names(write, header, time, flux, error):
    curves = read(write(table(header)))
    assert (curves.time[0], curves.flux[0]) == (time + 0.25, flux + 0.25)
    assert (None if curves.flux_err is None else int(curves.flux_err[0])) == error


@pytest.mark.parametrize(
    ("header", "names", "fluxes", "errors", "wavelength"),
    [
        ("time,flux_g,flux_r,flux_err_r,flux_err_g", ("g", "r"), [1, 2], [4, 3], None),
        ("time,i,I,I_err,i_err", ("i", "I"), [1, 2], [4, 3], None),
        ("time,g_flux,err,r_flux,err", ("g", "r"), [1, 3], [2, 4], None),
        ("time,flux1,flux2,err1,err2", ("1", "2"), [1, 2], [3, 4], None),
        ("time,500,600.5,airmass", ("500", "600.5"), [1, 2], None, [500, 600.5]),
        ("time,4-4.5um,4.5-5um", ("4-4.5um", "4.5-5um"), [1, 2], None, [4.25, 4.75]),
        ("time,flux_white,flux_g,flux_r", ("g", "r"), [2, 3], None, None),
        ("time,0,1,2", ("0", "1", "2"), [1, 2, 3], None, None),
        ("time,flux_1.5um,e_1.5um,flux_2um,e_2um", ("1.5um", "2um"), [1, 3], [2, 4], [1.5, 2]),
        ("time,Flux (g),Flux (r),Error (g),Error (r)", ("g", "r"), [1, 2], [3, 4], None),
    ],
)
def test_wide_tables(write, header, names, fluxes, errors, wavelength):
    curves = read(write(table(header)))
    assert (curves.names, columns_of(curves, curves.flux)) == (names, fluxes)
    assert (None if curves.flux_err is None else columns_of(curves, curves.flux_err)) == errors
    assert (None if curves.wavelength is None else curves.wavelength.tolist()) == wavelength
    assert curves.band.tolist() == list(range(len(names))) * 3


@pytest.mark.parametrize(
    ("header", "flag"),
    [
        ("phase,flux", "--time"),
        ("time,g,time,r", "--time"),
        ("time,ratio", "--flux"),
        ("time,ratio,x,y", "--flux"),
        ("time,flux,flux", "--flux"),
        ("time,log_flux,err", "--flux"),
        ("time,flux_g,flux_r,flux_NaI", "--flux"),
        ("time,flux_raw,flux_detrended", "--flux"),
        ("time,flux,airmass,err,sigma", "--flux-err"),
        ("time,flux_g,flux_err_g,flux_r", "--flux-err"),
        ("time,a,b,c,V", "--magnitudes"),
        ("time (fortnights),flux", "--time-unit"),
    ],
)
def test_doubt_names_the_flag(write, header, flag):
    with pytest.raises(ValueError, match=flag):
        read(write(table(header)))


def test_positions_count_empty_columns(write):
    curves = read(write("one,,two,three\n1,,2,3\n4,,5,6\n"), time=1, flux=3)
    assert curves.flux.tolist() == [2, 5]


def test_one_band_does_not_lend_its_times(write):
    with pytest.raises(ValueError, match="its own column of times"):
        read(write(table("time_g,flux_g,time_r,flux_r")), time="time_g")


def test_options_choose_columns(write):
    path = write(table("phase,NaI,KI,sNa,sK,Airmass"))
    curves = read(path, time="phase", flux=["NaI", 3], flux_err="s*", covariates=["airmass"])
    assert curves.names == ("NaI", "KI")
    assert columns_of(curves, curves.flux) == [1, 2]
    assert columns_of(curves, curves.flux_err) == [3, 4]
    assert curves.covariates["airmass"].tolist() == [5.25, 5.25, 5.5, 5.5, 5.75, 5.75]
    with pytest.raises(ValueError, match="two roles"):
        read(path, time=1, flux=1)
    with pytest.raises(ValueError, match="no column 'fwhm' for --covariates"):
        read(path, covariates=["fwhm"])


@pytest.mark.parametrize(
    ("header", "row", "options"),
    [
        ("time,mag,e_mag", "2.5,0.01", {}),
        ("time,Vmag,e_Vmag", "2.5,0.01", {}),
        ("time,mag,dmag", "2.5,0.01", {}),
        ("time,V-C,err", "2.5,0.01", {}),
        ("# BJD mag err\n# days mag mmag", "2.5,10", {}),
        ("time,dmag,err", "2.5,0.01", {}),
        ("time,mag,err (mmag)", "2.5,10", {}),
        ("time,mag,err (millimag)", "2.5,10", {}),
        ("time,mag,err_millimag", "2.5,10", {}),
        ("time,mag,err (µmag)", "2.5,10000", {}),
        ("time,umag,e_umag", "2.5,0.01", {}),
        ("time,flux (ABmag),err", "2.5,0.01", {}),
        ("time,flux (MJy),err (mJy)", "0.1,921034", {}),
        ("time,flux,rel_err", "0.1,0.00921034", {}),
        ("time,rel_flux,rel_err", "0.1,0.000921034", {}),
        ("time,mag,rel_err", "2.5,0.01", {}),
        ("time,Δmag [mmag],σ", "2500,10", {}),
        ("time,flux,err\nd,mag,mag", "2.5,0.01", {}),
        ("time,flux,err", "2.5,0.01", {"magnitudes": True}),
        ("time,flux,err_ppm", "0.1,9210.34", {}),
        ("time,flux (Jy),err (mJy)", "0.1,0.921034", {}),
        ("time,mag,mag_err", "0.1,0.000921034", {"magnitudes": False}),
    ],
)
def test_values_become_linear_flux(write, header, row, options):
    curves = read(write(f"{header}\n1,{row}\n2,{row}\n"), **options)
    assert_allclose(curves.flux, 0.1)
    assert_allclose(curves.flux_err, 0.000921034, rtol=1e-6)


def test_relative_errors_need_a_flux_to_multiply(write):
    rows = "\n1,100,50\n2,-200,50\n"
    with pytest.raises(ValueError, match="often zero or negative"):
        read(write("time,flux,err_ppm" + rows))
    assert read(write("time,flux (ppm),err_ppm" + rows)).flux_err.tolist() == [50, 50]


def test_band_names_give_wavelengths(write):
    curves = read(write("time,band,flux\n1,550nm,1\n1,600-700nm,2\n"))
    assert curves.wavelength.tolist() == [550, 650]


LONG = "time,band,wavelength,flux\n1,i,770,1\n1,I,800,2\n1,Na,589,3\n2,i,770,4\n2,,800,5\n"


def test_bands_keep_their_case_and_the_order_asked(write):
    assert read(write(LONG)).names == ("i", "I", "Na")
    curves = read(write(LONG), bands=["Na", "i"])
    assert (curves.flux.tolist(), curves.band.tolist()) == ([1, 3, 4], [1, 0, 1])
    assert curves.wavelength.tolist() == [589, 770]
    notes = " ".join(curves.notes)
    assert "1 point(s) in bands that were not chosen: 'I'" in notes
    assert "1 row(s) with no band (first: line 6)" in notes
    with pytest.raises(ValueError, match="no band 'na'"):
        read(write(LONG), bands=["na"])


def test_two_spellings_of_an_accent_are_one_band(write):
    curves = read(write("time,band,flux\n1,\u00e9,1\n2,e\u0301,2\n"), bands=["e\u0301"])
    assert (curves.names, curves.flux.tolist()) == (("\u00e9",), [1, 2])


def test_close_wavelengths_stay_apart(write):
    path = write("time,filter,wave,flux\n1,G395H,3.0000002,1\n1,G395H,3.0000001,2\n")
    assert read(path).names == ("3.0000001", "3.0000002")
    assert read(path, bands=["3.00000020"]).flux.tolist() == [1]


def test_missed_band_column_is_not_one_band(write):
    path = write("time,camera,flux\n1,a,1\n1,b,2\n2,a,3\n2,b,4\n")
    with pytest.raises(ValueError, match=r"line 3.*--band"):
        read(path)
    assert read(path, band="camera").names == ("a", "b")
    assert read(path, band="none").flux.tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("59000.4,-99,0.01,1.2,0", "placeholder"),
        ("59000.4,9999,0.01,1.2,0", "placeholder"),
        ("59000.4,0,0.01,1.2,0", "placeholder"),
        ("59000.4,1e30,0.01,1.2,0", "placeholder"),
        ("59000.4,-7,0.01,1.2,0", "no flux"),
        ("59000.4,cloud,0.01,1.2,0", "no flux"),
        ("0,1,0.01,1.2,0", "no time"),
        ("59000.4,1,0,1.2,0", "error is missing, zero or negative"),
        ("59000.4,1,-0.01,1.2,0", "error is missing, zero or negative"),
        ("59000.4,1,99.99,1.2,0", "error is missing, zero or negative"),
        ("59000.4,1,0.01,,0", "no 'airmass'"),
        ("59000.4,1,0.01,-999,0", "no 'airmass'"),
        ("59000.4,1,0.01,1.2,128", "flagged in column 'quality'"),
        ("59000.1,1.01,0.01,1.2,0", "repeat earlier ones"),
    ],
)
def test_unusable_point_is_counted(write, row, reason):
    text = (
        "mjd,flux,err,airmass,quality\n59000.1,1.01,0.01,1.2,0\n59000.2,0.99,0.01,1.3,0\n"
        f"{row}\n59000.5,1.02,0.01,1.4,0\n"
    )
    curves = read(write(text), covariates="airmass", missing=[-7, "cloud"])
    assert curves.flux.tolist() == [1.01, 0.99, 1.02]
    assert curves.covariates["airmass"].tolist() == [1.2, 1.3, 1.4]
    (note,) = [note for note in curves.notes if "Left out" in note]
    assert all(part in note for part in ("1 point(s)", reason, "line 4"))


@pytest.mark.parametrize(
    ("name", "values"),
    [("flux", [1000, 999, 1000]), ("flux", [0.1, 0, -0.2, -1]), ("mag", [0.02, 0, 0.021])],
)
def test_measurements_are_not_placeholders(write, name, values):
    text = f"time,{name}\n" + "".join(f"{i},{value}\n" for i, value in enumerate(values))
    assert np.array_equal(read(write(text)).time, range(len(values)))


@pytest.mark.parametrize("cell", ["", "0", "nan"])
def test_empty_error_column_means_no_errors(write, cell):
    curves = read(write(f"time,flux,err\n1,1.5,{cell}\n2,1.6,{cell}\n"))
    assert (curves.flux.tolist(), curves.flux_err) == ([1.5, 1.6], None)


def test_band_with_no_usable_point(write):
    path = write("time,flux_g,flux_r\n1,1.5,-99\n2,1.6,-99\n")
    assert read(path).names == ("g",)
    with pytest.raises(ValueError, match="'r' has no usable point"):
        read(path, bands=["g", "r"])


def test_a_flux_error_beside_a_magnitude_is_noted(write):
    assert "Despite its name, 'flux_err'" in " ".join(read(write(table("t,mag,flux_err"))).notes)


def test_every_column_of_flags_counts(write):
    path = write("mjd,flux,dq,quality,ok\n1,1,0,0,1\n2,2,4,0,1\n3,3,0,8,1\n4,4,0,0,0\n5,5,0,0,1\n")
    assert read(path).flux.tolist() == [1, 5]
    assert read(path, quality="quality").flux.tolist() == [1, 2, 4, 5]
