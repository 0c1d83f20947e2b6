import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from exoplanet_core import quad_limbdark_light_curve
from scipy import optimize

import specgp as sgp
from orbits import separation, with_gradient
from problems import INTERPRETED
from specgp.transit import limb_darkened, trapezoid

PLANET = dict(period=3.4, t0=0.3, ror=0.1, b=0.4, aor=8.0, u1=0.4, u2=0.25)
T = np.linspace(0.15, 0.45, 301)

pytestmark = pytest.mark.filterwarnings(
    "ignore:(texp does|ror is neg|ecc is given|The planet runs)"
)


def reference(t, **planet):
    """One band at a time, by exoplanet-core's exact call."""
    columns = []
    for values in np.broadcast(*map(np.atleast_1d, planet.values())):
        p = dict(zip(planet, values, strict=True))
        z = np.minimum(separation(t, **p), 99)
        columns.append(1 + quad_limbdark_light_curve(p["u1"], p["u2"], z, p["ror"]))
    return np.stack(columns, axis=1)


@pytest.mark.parametrize("spread", [0, 0.02, 0.3])
@pytest.mark.parametrize(
    ("ror", "b"), [(0.1, 0.0), (0.1, 0.7), (0.01, 0.3), (0.17, 0.98), (0.6, 0.3)]
)
def test_many_bands_match_the_exact_call(ror, b, spread, instruction_set):
    rng = np.random.default_rng(0)
    planet = PLANET | dict(b=b, ror=ror * (1 + spread * rng.uniform(-1, 1, 67)), u1=rng.random(67))
    t = np.linspace(0.15, 0.45, 1201)
    np.testing.assert_allclose(
        limb_darkened(t, **planet), reference(t, **planet), rtol=0, atol=2e-11
    )


@pytest.mark.parametrize(("ecc", "omega"), [(0, 0), (0.3, 0.7), (0.6, -np.pi / 2), (0.85, 2.5)])
def test_whole_orbits_have_no_secondary_eclipse(ecc, omega):
    planet, t = PLANET | dict(ecc=ecc, omega=omega), np.linspace(-7, 7, 20001)
    flux = limb_darkened(t, **planet)
    assert flux.min() < 0.99
    np.testing.assert_allclose(flux, reference(t, **planet), rtol=0, atol=1e-11)


def test_each_band_may_have_its_own_orbit():
    planet = PLANET | dict(t0=[0.29, 0.3, 0.31], b=[0.1, 0.5, 0.9], ror=[0.12, 0.1, 0.11])
    np.testing.assert_allclose(
        limb_darkened(T, **planet), reference(T, **planet), atol=1e-12, rtol=0
    )


@pytest.mark.parametrize(("ecc", "omega", "b"), [(0, 0, 0.4), (0.5, 0.3, 0.4), (0.7, -2.0, 1.05)])
def test_duration_is_first_to_fourth_contact(ecc, omega, b):
    planet = PLANET | dict(ecc=ecc, omega=omega, b=b, ror=[0.09, 0.11])
    contacts = [
        optimize.brentq(lambda t: min(separation(t, **planet), 9) - 1.1, 0.3, edge, xtol=1e-15)
        for edge in (-0.3, 0.9)
    ]
    flux = limb_darkened(T, **planet | dict(aor=None, duration=contacts[1] - contacts[0]))
    np.testing.assert_allclose(flux, reference(T, **planet), rtol=0, atol=1e-11)


@pytest.mark.parametrize("texp", [1 / 1440, 0.0204, 0.4])
@pytest.mark.parametrize("b", [0.4, 1.0])
def test_exposure_time(texp, b):
    planet, t = PLANET | dict(b=b, ror=[0.1, 0.105]), np.linspace(0.05, 0.55, 83)
    offsets = texp * ((np.arange(3000) + 0.5) / 3000 - 0.5)
    expected = reference((t[:, None] + offsets).ravel(), **planet).reshape(83, 3000, 2).mean(1)
    np.testing.assert_allclose(limb_darkened(t, texp=texp, **planet), expected, rtol=0, atol=1e-7)


def test_exposure_time_for_each_band_or_each_time():
    short, long = (limb_darkened(T, texp=x, **PLANET) for x in (0.001, 0.02))
    np.testing.assert_array_equal(
        limb_darkened(T, texp=[0.001, 0.02], **PLANET), np.hstack([short, long])
    )
    np.testing.assert_array_equal(
        limb_darkened(T, texp=[0.02] * 2, **PLANET), np.hstack([long] * 2)
    )
    twins = limb_darkened(T, texp=[0.02] * 2, **PLANET | dict(ror=[0.1] * 2))
    np.testing.assert_array_equal(twins, np.hstack([long] * 2))
    late = T[:, None] > 0.3
    mixed = limb_darkened(T, texp=np.where(late, 0.02, 0.001), **PLANET)
    np.testing.assert_array_equal(mixed, np.where(late, long, short))


def test_exposure_times_and_times_as_data():
    t, texp, band = pytensor.shared(T), np.linspace(0.001, 0.02, 301), np.arange(301) % 2
    expected = limb_darkened(T, texp=texp[:, None], **PLANET)
    np.testing.assert_array_equal(
        limb_darkened(t, texp=texp[:, None], **PLANET).eval(mode=INTERPRETED), expected
    )
    own = limb_darkened(t, texp=pytensor.shared(texp), band=band, **PLANET)
    np.testing.assert_array_equal(own.eval(mode=INTERPRETED), expected[:, 0])
    with pytest.raises(ValueError, match="as long as t"):
        limb_darkened(t, texp=texp, **PLANET)


def test_julian_dates_cost_no_digits():
    t = 2460000 + np.arange(150, 450) / 1024
    shifted = limb_darkened(t - 2460000, **PLANET | dict(t0=0.25))
    np.testing.assert_array_equal(limb_darkened(t, **PLANET | dict(t0=2460000.25)), shifted)


TRAPEZOID = dict(ror=0.1, t0=0.3, duration=0.1, ingress=0.02)


def test_trapezoid():
    t = 0.3 + np.array([0, 0.04, 0.045, -0.05, 0.06, 1])
    np.testing.assert_allclose(
        1 - trapezoid(t, **TRAPEZOID)[:, 0], [0.01, 0.01, 0.0075, 0.005, 0, 0], atol=1e-15
    )
    np.testing.assert_allclose(
        trapezoid([0.26, 0.36], **TRAPEZOID | dict(ingress=0)), [[0.99], [1]]
    )


@pytest.mark.parametrize(("function", "planet"), [(trapezoid, TRAPEZOID), (limb_darkened, PLANET)])
def test_shapes_and_bands_with_their_own_times(function, planet):
    band = np.arange(len(T)) % 3
    assert function(T, **planet).shape == (301, 1)
    assert function(T, **planet | dict(t0=pt.dscalar())).type.shape == (301, 1)
    np.testing.assert_array_equal(function(T, band=band, **planet), function(T, **planet)[:, 0])
    for name, values in (("ror", [0.12, 0.1, 0.11]), ("t0", [0.29, 0.3, 0.31])):
        expected = function(T, **planet | {name: values})[np.arange(301), band]
        np.testing.assert_allclose(function(T, band=band, **planet | {name: values}), expected)
        symbolic = function(T, band=band, **planet | {name: pt.as_tensor(np.array(values))})
        np.testing.assert_allclose(symbolic.eval(mode=INTERPRETED), expected)
    with pytest.raises(ValueError, match="from 0 to 1"):
        function(T, band=band, **planet | dict(ror=[0.1, 0.1]))
    with pytest.raises(ValueError, match=r"(ror has 2, t0 has 3|t0 has 3, ror has 2)"):
        function(T, **planet | dict(ror=[0.1, 0.1], t0=[0, 0, 0]))


SPECTRUM = 0.1 + 0.002 * np.sin(np.arange(21))
BY_DURATION = {key: value for key, value in PLANET.items() if key != "aor"} | dict(duration=0.13)


@pytest.mark.parametrize(
    ("function", "planet", "fixed"),
    [
        (trapezoid, TRAPEZOID | dict(ror=SPECTRUM), {}),
        (limb_darkened, PLANET | dict(ror=SPECTRUM, u1=4 * SPECTRUM, omega=0.3), {}),
        (limb_darkened, BY_DURATION | dict(ror=SPECTRUM, ecc=0.4, omega=0.8), {}),
        (limb_darkened, BY_DURATION | dict(ror=-0.1, b=[0.2, -0.9], t0=[0.3, 0.31]), {}),
        (limb_darkened, PLANET | dict(ror=SPECTRUM[:3], texp=0.02, ecc=0.2, omega=-2.0), {}),
        (limb_darkened, BY_DURATION | dict(ror=SPECTRUM[:3]), dict(band=np.arange(301) % 3)),
    ],
)
def test_gradients_match_finite_differences(function, planet, fixed, instruction_set):
    rng = np.random.default_rng(0)
    planet = {name: np.array(x, float) for name, x in planet.items()} | dict(t=T + 3.4 + 1e-4)
    if function is trapezoid:
        planet["t"] = T + 1e-4
    weights = rng.normal(size=function(**planet, **fixed).shape)
    _, *gradient = with_gradient(function, planet, weights, **fixed)
    for (name, value), slope in zip(planet.items(), gradient, strict=True):
        step = 1e-8 * rng.normal(size=value.shape)
        up, down = (function(**planet | {name: value + s * step}, **fixed) for s in (1, -1))
        expected = ((up - down) * weights).sum() / 2
        assert (slope * step).sum() == pytest.approx(expected, rel=2e-5, abs=1e-14), name


def test_gradient_by_the_eccentricity_of_a_circular_orbit():
    planet, weights = BY_DURATION | dict(ecc=0.0, omega=0.4), np.cos(300 * T)[:, None]
    slope = with_gradient(limb_darkened, planet, weights, t=T)[-2]
    change = limb_darkened(T, **planet | dict(ecc=1e-6)) - limb_darkened(T, **planet)
    assert slope == pytest.approx((change * weights).sum() / 1e-6, rel=1e-3)


@pytest.mark.parametrize(
    "planet", [PLANET | dict(b=1.2), BY_DURATION | dict(b=1.2), PLANET | dict(ror=0.0)]
)
def test_a_planet_that_misses_the_star(planet):
    total, *gradient = with_gradient(limb_darkened, planet, 1.0, t=T)
    assert total == len(T)
    assert not np.any(gradient)


@pytest.mark.parametrize(
    ("function", "planet"),
    [
        (limb_darkened, PLANET | dict(ecc=1.0)),
        (
            limb_darkened,
            BY_DURATION | dict(period=3.5, duration=0.1, ecc=0.9, omega=np.pi / 2, b=0),
        ),
        (limb_darkened, PLANET | dict(period=-1.0)),
        (limb_darkened, PLANET | dict(aor=0.5)),
        (limb_darkened, PLANET | dict(u1=4.0)),
        (limb_darkened, PLANET | dict(ror=np.nan)),
        (limb_darkened, BY_DURATION | dict(duration=2.0)),
        (trapezoid, TRAPEZOID | dict(ingress=-0.01)),
    ],
)
def test_impossible_parameters(function, planet):
    def log_likelihood(**planet):
        mean = function(T, **planet) * planet["t0"]
        gp = sgp.GP(sgp.terms.RealTerm(a=1, c=1), T, yerr=0.1, mean=mean)
        return gp.log_likelihood(np.ones(301))

    with pytest.warns(RuntimeWarning, match="a transit needs"):
        assert log_likelihood(**planet) == -np.inf
    value, *gradient = with_gradient(log_likelihood, planet, 1.0)
    assert value == -np.inf
    assert np.isfinite(gradient).all()


def test_bad_arguments():
    with pytest.raises(ValueError, match="exactly one of duration and aor"):
        limb_darkened(T, duration=0.1, **PLANET)
    with pytest.raises(ValueError, match="texp must not be negative"):
        limb_darkened(T, texp=-1, **PLANET)
    with pytest.raises(ValueError, match=r"texp.*\[:, None\]"):
        limb_darkened(T, texp=0 * T, **PLANET)
    with pytest.raises(ValueError, match="ror must be a scalar or a vector"):
        limb_darkened(T, **PLANET | dict(ror=np.ones((2, 2))))


@pytest.mark.parametrize(("function", "planet"), [(trapezoid, TRAPEZOID), (limb_darkened, PLANET)])
def test_a_vector_over_the_times_does_not_pass_for_one_over_the_bands(function, planet, recwarn):
    moving = planet | dict(t0=T)
    with pytest.warns(UserWarning, match="as long as t"):
        function(T, band=np.arange(len(T)) % 3, **moving)
    middle = function([planet["t0"]], **planet)[0, 0]
    np.testing.assert_allclose(function(T, band=np.arange(len(T)), **moving), middle)
    assert not recwarn
