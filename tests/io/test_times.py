"""FITS time keywords, astropy's Time columns, and time scales."""

import subprocess
import sys

import numpy as np
import pytest
from astropy import units as u
from astropy.table import Table
from astropy.time import Time, TimeDelta
from astropy.timeseries import BinnedTimeSeries
from numpy.testing import assert_allclose

from specgp.io import read

SINCE = 0.25 + 0.002 * np.arange(6)  # days since MJD 59000
JD, FLUX = 2459000.5 + SINCE, 1 + 1e-3 * np.arange(6)
TT_MINUS_UTC = 69.184 / 86400


@pytest.fixture
def beside(save):
    """Read a file after one in BJD_TDB. Return its times less JD in seconds, and the notes."""

    def compare(path, **options):
        curves = read([save("ref.csv", {"BJD_TDB": JD, "flux": FLUX}), path], **options)
        return 86400 * (curves.time[6:] - JD), " ".join(curves.notes)

    return compare


@pytest.mark.parametrize(
    ("time", "unit", "keywords"),
    [
        (SINCE * 86400, None, {"MJDREF": 59000.0}),
        (SINCE * 24, None, {"MJDREF": 59000.0, "TIMEUNIT": "h"}),
        (SINCE / 36525, None, {"MJDREF": 59000.0, "TIMEUNIT": "cy"}),
        (SINCE / 365.25, "a", {"JDREF": 2459000.5}),
        (SINCE, "d", {"MJDREF": 59000.0, "JDREF": 2451545.0, "DATEREF": "2000-01-01"}),
        (SINCE - 0.125, "d", {"MJDREFI": 59000, "MJDREFF": 0.125, "MJDREF": 1.0}),
        (SINCE, "d", {"JDREFI": 2459000, "JDREFF": 0.5}),
        (SINCE - 0.125, "d", {"DATEREF": "2020-05-31T03:00:00"}),
        (SINCE + 59000, "d", {"MJDREF": 0.0}),
        (SINCE + 59000, None, {"TIMESYS": "MJD"}),
        (SINCE + 2000.5, None, {"BJDREFI": 2457000}),
        (SINCE - 0.125, "d", {"MJDREF": 59000.0, "TIMEUNIT": "s", "TIMEZERO": 10800.0}),
        (SINCE - 1.5, "d", {"MJDREF": 59000.0, "TIMEZERI": 1, "TIMEZERF": 0.5}),
        (SINCE * 86400 - 7, "s", {"MJDREF": 59000.0, "TIMEOFFS": 7.0}),
        (SINCE, "d", {"TIMEZERO": 2459000.5}),
        (SINCE - 0.0005, "d", {"MJDREF": 59000.0, "TIMEPIXR": 0.0, "TIMEDEL": 0.001}),
        (SINCE + 0.001, "d", {"MJDREF": 59000.0, "TIMEPIXR": 1, "TIMEDEL": 172.8, "TIMEUNIT": "s"}),
        (SINCE - 0.001, "d", {"MJDREF": 59000.0, "TIMEPIXR": 0.0, "TIMEDEL": 172.8}),
        (SINCE - 0.001, "d", {"MJDREF": 59000.0, "TIMEPIXR": 0.0}),
        (SINCE * 1440, None, {"MJDREF": 59000.0, "TIMEUNIT": "s", "TCUNI1": "min"}),
        (np.arange(1, 7), "d", {"MJDREF": 59000.0, "TCRVL1": 0.25, "TCDLT1": 0.002, "TCRPX1": 1}),
        (SINCE - TT_MINUS_UTC, "d", {"MJDREF": 59000.0, "TIMESYS": "UTC"}),
        (SINCE - 32.184 / 86400, "d", {"MJDREF": 59000.0, "TIMESYS": "UTC", "TCTYP1": "TAI"}),
        (SINCE - 51.184 / 86400, "d", {"MJDREF": 59000.0, "TIMESYS": "GPS"}),
        (SINCE, "d", {"MJDREF": 59000.0, "TIMESYS": "TT(TAI)"}),
        # Seconds since 1998 include six leap seconds.
        ((SINCE + 8186) * 86400 - 69.184 + 6, "s", {"MJDREF": 50814.0, "TIMESYS": "UTC"}),
        (np.c_[np.full(6, 59000.0), SINCE], "d", {"MJDREF": 0.0}),
        (Time(JD, format="jd", scale="tt").isot, None, {"TIMESYS": "TT"}),
    ],
)
def test_fits_keywords(save, beside, time, unit, keywords):
    path = save("lc.fits", {"TIME": time, "FLUX": FLUX}, unit and {"TIME": unit}, **keywords)
    assert_allclose(beside(path)[0], 0, atol=0.003)  # TT and TDB differ by up to 1.7 ms


@pytest.mark.parametrize(
    ("keywords", "differs"),
    [
        ({"TREFPOS": "BARYCENTER"}, False),
        ({"TIMEREF": "SOLARSYSTEM"}, False),
        ({"TREFPOS": "TOPOCENTER"}, True),
        ({"TREFPOS": "TOPOCENTER", "TRPOS1": "BARYCENT"}, False),
    ],
)
def test_fits_reference_position(save, beside, keywords, differs):
    path = save("lc.fits", {"TIME": SINCE, "FLUX": FLUX}, {"TIME": "d"}, MJDREF=59000, **keywords)
    assert ("differ by minutes" in beside(path)[1]) == differs


def test_exposure_is_not_the_length_of_the_visit(save):
    columns, units = {"TIME": SINCE, "FLUX": FLUX}, {"TIME": "d"}
    assert_allclose(read(save("a.fits", columns, units, TIMEDEL=0.002)).exposure, 172.8)
    assert_allclose(read(save("a.csv", columns | {"exptime": [100] * 6})).exposure, 100)
    assert read(save("a.fits", columns, units, EXPTIME=1036.8)).exposure is None


@pytest.mark.parametrize("form", Time.FORMATS)
def test_every_time_format_in_ecsv(save, beside, form):
    time = Time(JD, format="jd", scale="tdb", precision=9).utc
    time.format = form
    path = save("lc.ecsv", {"time": time, "flux": FLUX})
    # A year with nine decimals is good to 0.016 s.
    assert_allclose(beside(path)[0], 0, atol=0.02 if "year_str" in form else 1e-3)


@pytest.mark.parametrize("name", ["lc.fits", "lc.ecsv", "lc.h5"])
@pytest.mark.parametrize("scale", ["tdb", "utc", "tai", "tcb", "tcg"])
def test_time_scales_and_masks(save, name, scale):
    time = getattr(Time(JD, format="jd", scale="tdb"), scale).copy()
    time.format, time[2] = "mjd", np.ma.masked
    paths = [save("ref.csv", {"BJD_TDB": JD, "flux": FLUX})]
    curves = read([*paths, save(name, {"epoch": time, "flux": FLUX})])
    assert_allclose(curves.time[6:], np.delete(JD, 2), rtol=0, atol=2e-9)
    assert "geocentric" not in " ".join(curves.notes)


@pytest.mark.parametrize("name", ["lc.fits", "lc.ecsv", "lc.h5"])
def test_time_differences(save, name):
    time = TimeDelta(SINCE * 86400, format="sec")
    assert_allclose(read(save(name, {"time": time, "flux": FLUX})).time, SINCE)


def test_lightkurve_formats(save, beside):
    path = save("lc.ecsv", {"time": Time(JD - 2457000, format="jd", scale="tdb"), "flux": FLUX})
    path.write_text(path.read_text().replace("format: jd", "format: btjd"))
    assert_allclose(beside(path)[0], 0, atol=1e-3)


def test_years_saved_without_their_format(tmp_path):
    table = Table({"time": Time(2020.4 + SINCE / 365, format="jyear"), "flux": FLUX})
    table.write(tmp_path / "lc.fits", serialize_method="formatted_value")
    with pytest.raises(ValueError, match="without their format"):
        read(tmp_path / "lc.fits")


@pytest.mark.parametrize("name", ["lc.ecsv", "lc.fits", "lc.h5"])
@pytest.mark.parametrize("unit", ["1e3 s", "1e-3 d", "us", "ks", "yr"])
def test_scaled_time_units(save, name, unit):
    time = (SINCE * u.d).to(unit)
    assert_allclose(read(save(name, {"time": time, "flux": FLUX})).time, SINCE)


@pytest.mark.parametrize("unit", ["1e3 s", "10^3 s", "1000 s", "x10**3 s", "10**(3) sec"])
def test_scaled_time_units_in_a_name(write, unit):
    assert_allclose(read(write(f"time ({unit}),flux\n86.4,1\n172.8,2\n")).time, [1, 2])


@pytest.mark.parametrize("unit", ["m", "1/s", "1e-3"])
def test_units_that_are_no_times(write, unit):
    with pytest.raises(ValueError, match="--time-unit"):
        read(write(f"time ({unit}),flux\n1,1\n2,2\n"))


def test_scales_are_converted_or_their_difference_is_given(save, beside):
    utc = save("utc.csv", {"BJD_UTC": JD - TT_MINUS_UTC, "flux": FLUX})
    seconds, notes = beside(utc)
    assert_allclose(seconds, 0, atol=0.003)
    assert "from UTC to TDB (+69.2 s)" in notes
    seconds, notes = beside(utc, time_offsets=[0, 0])
    assert_allclose(seconds, -69.184, atol=0.003)
    assert "not converted: that takes about +69.2 s" in notes
    seconds, notes = beside(save("bare.csv", {"BJD": JD, "flux": FLUX}))
    assert not seconds.any()
    assert "state no scale" in notes


def test_stale_leap_seconds_are_not_downloaded(save):
    paths = [str(save(f"{x}.csv", {f"BJD_{x}": JD, "flux": FLUX})) for x in ("TDB", "UTC")]
    code = f"""
from astropy.utils import iers
from specgp.io import read
iers.conf.auto_max_age = -36500  # every table looks out of date
calls = []
iers.iers.download_file = lambda *args, **kwargs: calls.append(args) or open("")
print(len(read({paths}).time), calls)
"""
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (result.stdout, result.stderr) == ("12 []\n", "")


@pytest.mark.parametrize(
    "name", ["BJD (TT)", "time (TT)", "BJD (a)", "BJD (2450000+)", '"time (BJD - 2457000, days)"']
)
def test_brackets_that_hold_no_unit(write, name):
    assert read(write(f"{name},flux\n1.5,1\n2.5,2\n")).time.tolist() == [1.5, 2.5]


@pytest.mark.parametrize("name", ["lc.fits", "lc.ecsv"])
def test_binned_time_series(tmp_path, name):
    start = Time(JD, format="jd", scale="tdb") - 50 * u.s
    BinnedTimeSeries(time_bin_start=start, time_bin_size=100 * u.s, data={"flux": FLUX}).write(
        tmp_path / name
    )
    curves = read(tmp_path / name)
    assert_allclose(curves.time, JD, rtol=0, atol=2e-9)
    assert_allclose(curves.exposure, 100)
