"""``specgp export``, against the layouts that the retrieval codes read."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from astropy.io import fits

from specgp import cli
from specgp.fitting import load

OLD = Path(__file__).parent / "format1"
# Not in order of wavelength, and the first is off its bin's middle. All share 300 ppm of error.
BANDS = pd.DataFrame(
    {
        "wavelength": [890.0, 450, 600],
        "depth": [0.0123, 0.0101, 0.0112],
        "wave_low": [800.0, 400, 550],
        "wave_high": [1000.0, 500, 650],
    },
    pd.Index(["z", "g", "r"], name="band"),
)
OWN = np.array([400e-6, 100e-6, 200e-6])
COVARIANCE = np.diag(OWN**2) + 300e-6**2
MICRONS, WIDTH, DEPTH = [0.45, 0.6, 0.9], np.array([0.1, 0.1, 0.2]), [0.0101, 0.0112, 0.0123]
WHOLE = np.hypot([100e-6, 200e-6, 400e-6], 300e-6)


@pytest.fixture(scope="module")
def old():
    return load(OLD)


@pytest.fixture
def make(old):
    def make(spectrum=BANDS, covariance=COVARIANCE, unit="nm"):
        matrix = pd.DataFrame(covariance, spectrum.index, list(spectrum.index))
        run = old.run | {"bands": list(spectrum.index), "wavelength_unit": unit}
        return replace(old, spectrum=spectrum, covariance=matrix, run=run)

    return make


@pytest.fixture
def out(tmp_path):
    return tmp_path / "new" / "spectrum.fits"


@pytest.mark.parametrize(
    ("code", "columns"),
    [("poseidon", [MICRONS, WIDTH / 2, DEPTH, WHOLE]), ("TauREx", [MICRONS, DEPTH, WHOLE, WIDTH])],
)
def test_text_layouts(make, out, code, columns):
    words = make().export(out, to=code)
    np.testing.assert_allclose(np.loadtxt(out, comments=None).T, columns, rtol=1e-12)
    # sqrt(480000) / 3 if independent, and sqrt(210000 / 9 + 300²) in truth
    assert "The error is depth_err" in words
    assert "230.9 ppm on the mean depth, where the fit has 336.7 ppm" in words


def test_petitradtrans_gets_the_covariance_in_the_same_order(make, out):
    make().export(out, to="petitradtrans")
    table = fits.getdata(out, "SPECTRUM")
    np.testing.assert_allclose(
        [table[x] for x in ("WAVELENGTH", "FLUX", "WIDTH")], [MICRONS, DEPTH, WIDTH]
    )
    np.testing.assert_array_equal(table["COVARIANCE"], COVARIANCE[[1, 2, 0]][:, [1, 2, 0]])
    make(BANDS[:1], COVARIANCE[:1, :1]).export(out, to="petitradtrans", overwrite=True)
    assert fits.getdata(out, "SPECTRUM")["COVARIANCE"].shape == (1, 1)
    with pytest.warns(UserWarning, match="ends in .fits"):
        make().export(out.with_suffix(".dat"), to="petitradtrans")


def test_relative_errors_leave_out_only_what_all_bands_share(make, out):
    make(covariance=1e-8 * np.eye(3) + 9e-8).export(out, to="taurex", error="relative")
    np.testing.assert_allclose(np.loadtxt(out)[:, 2], 1e-4)


def test_a_result_without_edges_or_unit_says_so(make, out):
    bare = make(BANDS[["wavelength", "depth"]].assign(wavelength=[650.0, 450, 550]), unit=None)
    with pytest.raises(ValueError, match="give --wavelength-unit"):
        bare.export(out, to="taurex")
    assert not out.exists()
    with pytest.warns(UserWarning, match="widths are taken from their spacing"):
        bare.export(out, to="taurex", wavelength_unit="nm")
    np.testing.assert_allclose(np.loadtxt(out)[:, [0, 3]], [[0.45, 0.1], [0.55, 0.1], [0.65, 0.1]])
    with pytest.warns(UserWarning, match="450 to 900 um: is their unit right"):
        make(unit=None).export(out, to="taurex", wavelength_unit="micron", overwrite=True)


def test_names_can_give_the_unit_and_the_edges(make, out):
    named = BANDS[["depth"]].set_axis(["800-1000nm", "400-500nm", "550-650nm"])
    make(named.assign(wavelength=[900, 450, 600]), unit=None).export(out, to="taurex")
    np.testing.assert_allclose(np.loadtxt(out)[:, [0, 3]].T, [MICRONS, WIDTH])
    with pytest.raises(ValueError, match="give --wavelength-unit"):
        make(named.assign(wavelength=[0.9, 0.45, 0.6]), unit=None).export(out, to="taurex")


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        ({}, {"to": "platon"}, "--to must be one of poseidon"),
        ({}, {"error": "both"}, "--error must be"),
        ({}, {"to": "petitradtrans", "error": "relative"}, "gets the whole covariance"),
        ({}, {"wavelength_unit": "um"}, "is um, but the wavelengths are in nm"),
        ({}, {"wavelength_unit": "Hz"}, "must be a length"),
        ({"covariance": np.ones((3, 3))}, {"to": "petitradtrans"}, "singular"),
        ({"covariance": np.ones((3, 3))}, {"error": "relative"}, "no relative error"),
        ({"spectrum": BANDS.assign(depth=np.nan)}, {}, "not finite"),
        ({"spectrum": BANDS[:1], "covariance": [[1.0]]}, {"error": "relative"}, "two bands"),
        ({"spectrum": BANDS.iloc[:1, :2], "covariance": [[1.0]]}, {}, "no width .* --edges"),
        ({}, {"edges": "band,wave\n1,450\n2,600"}, "--edges .* wave_low and wave_high"),
        ({}, {"edges": "band,wave_low,wave_high\ng,400,500\nr,550,650"}, "for band 'z'"),
        ({}, {"edges": "wave_low,wave_high\n400,500\n550,650"}, "2 row.* for 3 band"),
        ({}, {"edges": "wave_low,wave_high\n400,500\n550,650\n800,999"}, "band 'z' do not hold"),
    ],
)
def test_mistakes_are_named_and_nothing_is_written(make, out, tmp_path, changes, options, message):
    if "edges" in options:
        (path := tmp_path / "edges.csv").write_text(options["edges"] + "\n")
        options = options | {"edges": path}
    with pytest.raises(ValueError, match=message):
        make(**changes).export(out, **{"to": "taurex"} | options)
    assert not out.parent.exists()


def test_the_command_exports_an_old_result_once_it_has_edges(old, out, tmp_path, capsys):
    command = ["export", str(OLD), "--to", "POSEIDON", "--out", str(out)]
    assert cli.main(command) == 2
    assert "no wavelength for band '=1+1'" in capsys.readouterr().err

    first, second = old.spectrum.index
    edges = tmp_path / "edges.csv"
    edges.write_text(f"band,wave_low (nm),wave_high (nm)\n{second},400,500\n'{first},800,1000\n")
    command += ["--edges", str(edges)]
    assert cli.main(command) == 0
    printed = capsys.readouterr()
    assert "The correlation between bands is lost" in printed.out
    assert "The chains disagree" in printed.err
    expected = np.c_[[0.45, 0.9], [0.05, 0.1], old.spectrum[["depth", "depth_err"]][::-1]]
    np.testing.assert_allclose(np.loadtxt(out), expected)

    out.write_text("mine")
    assert cli.main(command) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert out.read_text() == "mine"
    assert cli.main([*command, "--overwrite"]) == 0
    np.testing.assert_allclose(np.loadtxt(out), expected)
