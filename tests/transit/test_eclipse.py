"""The eclipse, against Kepler's equation and the overlap of two circles."""

import numpy as np
import pytest
from scipy import optimize

from orbits import separation, with_gradient
from specgp.transit import eclipse

PLANET = dict(period=3.4, t0=0.3, ror=0.1, b=0.4, aor=8.0, depth=2e-3)
ECCENTRIC = PLANET | dict(ecc=0.2, omega=1.4)
T = np.linspace(1.95, 2.2, 201)  # holds the eclipse of both
SPECTRUM = 0.1 + 0.004 * np.sin(np.arange(41))


def reference(t, *, ror, depth, **orbit):
    z, r = np.minimum(separation(t[:, None], behind=True, **orbit), 99), np.asarray(ror)
    cosines = (z * z + r * r - 1) / (2 * z * r), (z * z + 1 - r * r) / (2 * z)
    angles = (2 * np.arccos(np.clip(x, -1, 1)) for x in cosines)
    segments = sum(size * (x - np.sin(x)) / 2 for size, x in zip((r * r, 1), angles, strict=True))
    return 1 + depth * (1 - segments / (np.pi * r * r))


@pytest.mark.parametrize(
    "change",
    [
        {},
        dict(ecc=0.3, omega=0.7, depth=-1e-3),
        dict(ecc=0.6, omega=-np.pi / 2, b=1.5),  # it never transits
        dict(ecc=0.85, omega=3.0, aor=12.0),
        dict(b=1.03, ror=SPECTRUM, depth=SPECTRUM - 0.1),
        dict(b=np.array([0.1, 0.9]), t0=np.array([0.3, -0.2]), ror=np.array([1.4, 0.02])),
    ],
)
def test_whole_orbits(change, instruction_set):
    planet, t = PLANET | change, np.linspace(-4, 4, 6001)
    expected = reference(t, **planet)
    assert np.ptp(expected, axis=0).max() > 5e-4
    np.testing.assert_allclose(eclipse(t, **planet), expected, rtol=0, atol=1e-12)


def test_the_duration_is_the_transits():
    first, last = (
        optimize.brentq(lambda t: min(separation(t, **ECCENTRIC), 9) - 1.1, 0.3, edge, xtol=1e-15)
        for edge in (-0.3, 0.9)
    )
    flux = eclipse(T, **ECCENTRIC | dict(aor=None, duration=last - first))
    np.testing.assert_allclose(flux, reference(T, **ECCENTRIC), rtol=0, atol=1e-12)


def test_a_point_is_hidden_at_once():
    behind = separation(T, behind=True, **PLANET) < 1
    np.testing.assert_allclose(eclipse(T, **PLANET | dict(ror=0))[:, 0], 1.002 - 2e-3 * behind)


def test_exposures_and_bands_with_their_own_times():
    planet, t = ECCENTRIC | dict(ror=SPECTRUM[:3], depth=np.array([1e-3, -2e-3, 2e-3])), T[::8]
    offsets, band = 0.02 * ((np.arange(1000) + 0.5) / 1000 - 0.5), np.arange(len(t)) % 3
    expected = reference((t[:, None] + offsets).ravel(), **planet).reshape(-1, 1000, 3).mean(1)
    np.testing.assert_allclose(eclipse(t, texp=0.02, **planet), expected, rtol=0, atol=2e-8)
    own = eclipse(t, texp=0.02, band=band, **planet)
    np.testing.assert_allclose(own, expected[np.arange(len(t)), band], rtol=0, atol=2e-8)


@pytest.mark.parametrize(
    ("planet", "fixed"),
    [
        (ECCENTRIC | dict(ror=SPECTRUM, depth=SPECTRUM - 0.1), {}),
        (ECCENTRIC | dict(texp=0.01, b=[0.2, 0.7]), {}),
        (ECCENTRIC | dict(aor=None, duration=0.11, ror=SPECTRUM[:3]), {}),
        (ECCENTRIC | dict(depth=[1e-3, 0, -1e-3]), dict(band=np.arange(201) % 3)),
    ],
)
def test_gradients_match_finite_differences(planet, fixed, instruction_set):
    rng = np.random.default_rng(0)
    planet = {name: np.array(x, float) for name, x in planet.items() if x is not None} | dict(
        t=T - 6.8
    )
    weights = rng.normal(size=eclipse(**planet, **fixed).shape)
    _, *gradient = with_gradient(eclipse, planet, weights, **fixed)
    for (name, value), slope in zip(planet.items(), gradient, strict=True):
        step = 1e-7 * rng.normal(size=value.shape)
        up, down = (eclipse(**planet | {name: value + s * step}, **fixed) for s in (1, -1))
        expected = ((up - down) * weights).sum() / 2
        assert (slope * step).sum() == pytest.approx(expected, rel=2e-5, abs=1e-14), name


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["FAST_RUN", "NUMBA", "JAX"])
def test_every_back_end(mode):
    weights, fixed = np.cos(90 * T)[:, None], ECCENTRIC | dict(t=T)
    planet = {name: np.float64(fixed.pop(name)) for name in ("depth", "omega")}
    found = with_gradient(eclipse, planet, weights, mode, **fixed)
    np.testing.assert_allclose(found, with_gradient(eclipse, planet, weights, **fixed), rtol=1e-10)


@pytest.mark.parametrize("change", [dict(aor=0.5, depth=0.0), dict(depth=np.nan)])
def test_impossible_parameters(change):
    with pytest.warns(RuntimeWarning, match="The flux is NaN"):
        assert np.isnan(eclipse(T, **PLANET | change)).all()
    total, *gradient = with_gradient(eclipse, PLANET | change, 1.0, t=T)
    assert total > 1e200
    assert not np.any(gradient)
