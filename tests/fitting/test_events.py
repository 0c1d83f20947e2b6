"""Events, eclipses and times before any sampling: their options, first guesses and models."""

import numpy as np
import pymc as pm
import pytest
import xarray as xr
from injections import DURATION, PERIOD, T0, inject

from specgp import transit
from specgp._commands.batch import read_targets
from specgp.fitting import build_model
from specgp.fitting._options import Options
from specgp.fitting._prepare.dip import Dip, eclipse_phase
from specgp.fitting._prepare.setup import prepare
from specgp.fitting._report.lacking import lacking


def first_guess(curves, **options):
    return prepare(curves, Options(period=PERIOD, **options))


def lacks(curves):
    """The warnings for the residuals of the first guess."""
    setup = first_guess(curves)
    flux = xr.DataArray(setup.data.flux)
    light = 0 * flux + setup.dip.flux(setup.data.time)[:, None]
    fitted = xr.Dataset(dict(flux=flux, transit=light, baseline=0 * flux + 1, outlier=0 * flux))
    return lacking(setup, fitted, setup.dip, [])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"step": T0 + 1}, "--step .* is outside the data"),
        ({"flare": [T0, 0.5]}, "--flare 0.5 is outside the data"),
        ({"spot": T0 + 0.12}, "--spot .* is not in transit"),
        ({"spot": T0, "exclude": (T0 - 0.02, T0 + 0.02)}, "--spot .* lies in a gap"),
        ({"spot": [T0, T0]}, "--spot gives one time twice"),
        ({"ramp": "orbit"}, "--ramp orbit finds no orbits"),
        ({"ramp": True}, "ramp must be visit or orbit"),
        ({"baseline": 1.5}, "baseline must be a degree"),
        ({"eclipse": True, "spot": T0}, "--spot is for a transit"),
        ({"eclipse": True, "t0": T0}, "t0 is the time of a transit"),
        ({"exclude": (0, 1)}, "--exclude"),
        ({"wavelengths": "8:9"}, "--wavelengths"),
    ],
)
def test_a_mistake_names_its_flag(options, message):
    with pytest.raises(ValueError, match=message):
        build_model(inject("clean", 0).curves, period=PERIOD, **options)


@pytest.mark.parametrize("kind", ["spot", "flare", "step", "ramp", "orbit"])
def test_what_the_model_lacks_is_named_with_its_time(kind):
    injection = inject(kind, 2, size=10)
    flag, value = lacks(injection.curves)[0].split()[-2:]
    assert flag == f"--{next(iter(injection.options))}"
    if flag == "--ramp":
        assert value == injection.options["ramp"]
    else:
        assert float(value) == pytest.approx(injection.times[0], abs=0.005)


def test_clean_visits_lack_nothing():
    assert not any(lacks(inject("clean", seed).curves) for seed in range(3))


def test_a_step_larger_than_the_transit_does_not_mislead_the_first_guess():
    injection = inject("step", 3, size=50)
    setup = first_guess(injection.curves, **injection.options)
    assert setup.guess.duration == pytest.approx(DURATION, rel=0.1)
    assert setup.events[0].amplitude == pytest.approx(injection.amplitude.mean(), rel=0.1)


@pytest.mark.parametrize(("ecc", "omega"), [(0.0, 90.0), (0.3, 40.0), (0.5, 200.0)])
def test_the_eclipse_is_where_the_light_curve_has_it(ecc, omega):
    options = Options(period=PERIOD, ecc=ecc, omega=omega, eclipse=True)
    orbit = dict(t0=0.0, duration=DURATION, ror=0.1, b=0.3)
    time = np.linspace(0, PERIOD, 50_001)
    light = transit.eclipse(
        time, period=PERIOD, depth=1.0, ecc=ecc, omega=np.radians(omega), **orbit
    )
    hidden = time[light[:, 0] < 2 - 1e-9]
    assert eclipse_phase(options) * PERIOD == pytest.approx(hidden.mean(), abs=1e-3)
    dip = Dip.of(options, orbit | {"depth": 1.0})
    assert dip.shape.duration == pytest.approx(np.ptp(hidden), rel=0.02)


def test_a_table_is_the_centre_of_the_limb_darkening_and_may_be_offset(tmp_path):
    curves, table = inject("clean", 0).curves, tmp_path / "limb.csv"
    table.write_text("wavelength,u1,u2\n1,0.6,0.1\n3,0.3,0.25\n")
    model = build_model(curves, period=PERIOD, limb_darkening=table, noise="white")
    u1 = pm.draw(model["u1"], 400, random_seed=0, mode="FAST_COMPILE")
    assert u1.mean(axis=0) == pytest.approx([0.6, 0.5, 0.4, 0.3], abs=0.02)
    assert 0.08 < u1.mean(axis=1).std() < 0.14
    assert np.diff(u1).std(axis=0).max() < 0.06

    table.write_text("wavelength,u1,u2\n1,0.6,0.1\n2,0.3,0.25\n")
    with pytest.raises(ValueError, match=r"--limb-darkening .* does not cover"):
        build_model(curves, period=PERIOD, limb_darkening=table)


def test_a_model_takes_a_degree_and_cuts():
    cuts = dict(wavelengths=(0.5, 2), exclude=(None, T0 - 0.12))
    model = build_model(inject("clean", 0).curves, period=PERIOD, baseline=2, **cuts)
    assert model.coords["regressor"] == ("offset_1", "slope_1", "degree2_1")
    assert len(model.coords["band"]) == 2
    assert min(model.coords["time"]) > T0 - 0.12


def test_a_row_of_a_batch_holds_the_flags_and_sends_its_table(tmp_path):
    (path := tmp_path / "targets.csv").write_text(
        "name,file,period,spot,ramp,transit_times,limb_darkening,eclipse\n"
        "new,a.csv,3,-0.1; 0.2,visit,true,limb.csv,false\n"
        "old,a.csv,3\n"
    )
    new, old = read_targets(path).values()
    assert new["limb_darkening"] == tmp_path / "limb.csv"
    added = dict(spot=[-0.1, 0.2], ramp="visit", transit_times=True, limb_darkening="limb.csv")
    assert new["options"] == old["options"] | added
    assert old.keys() == {"files", "reading", "options"}
    assert old["options"] == {"period": 3.0, "priors": {}, "keep_outliers": False}
