"""The light curves on and beside every contact and special separation, against quadrature."""

import numpy as np
import pytest

from orbits import hidden, hidden_slopes, with_gradient
from specgp.transit import eclipse, limb_darkened

ORBIT = dict(period=3.0, t0=0.0, aor=400.0)
RADII = [1e-9, 1e-5, 0.01, 0.1, 0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 10.0]


def beside(x, rng):
    """x, its neighbouring floats, and points at every scale of distance from it."""
    steps = [*(np.spacing(max(x, 1e-300)) * np.array([1, 2, 5, 11])), *10 ** -rng.uniform(2, 17, 6)]
    return np.abs(x + np.array([0, *steps, *np.negative(steps)]))


@pytest.fixture(scope="module")
def geometry():
    rng = np.random.default_rng(0)
    radii = [*RADII, *rng.uniform(0, 1.2, 5), *beside(0.5, rng)[1::3], *beside(1.0, rng)[1::3]]
    pairs = [(z, r) for r in radii for x in (0, r, abs(1 - r), 1, 1 + r) for z in beside(x, rng)]
    return np.transpose(pairs)


def check_star(z, r, orbit):
    rng = np.random.default_rng(1)
    u1, u2 = rng.uniform(0, 0.8, len(r)), rng.uniform(-0.2, 0.4, len(r))
    total = np.pi * (1 - u1 / 3 - u2 / 6)

    def intensity(mu):
        return (1 - u1 * (1 - mu) - u2 * (1 - mu) ** 2) / total

    planet, lost = dict(b=z, ror=r, u1=u1, u2=u2), hidden(z, r, intensity)
    flux = limb_darkened([0.0], **planet, **orbit)[0]
    np.testing.assert_allclose(flux, 1 - lost, rtol=0, atol=2e-11)
    _, by_b, by_ror, by_u1, by_u2 = with_gradient(limb_darkened, planet, -1.0, t=[0.0], **orbit)
    for found, n, share in ((by_u1, 1, 3), (by_u2, 2, 6)):
        expected = (np.pi / share * lost - hidden(z, r, lambda mu, n=n: (1 - mu) ** n)) / total
        np.testing.assert_allclose(found, expected, rtol=0, atol=2e-11)
    # At a contact the slopes move as the root of z's rounding error. Equal discs meet in a kink.
    smooth, (by_z, by_r) = z + abs(r - 1) > 1e-3, hidden_slopes(z, r, intensity)
    assert np.isfinite([*np.ravel(by_b), *by_ror]).all()
    np.testing.assert_allclose(by_ror[smooth], by_r[smooth], rtol=1e-6, atol=1e-6)
    by_z = by_z if np.ndim(z) else by_z.sum()
    assert (abs(by_b - by_z) < 1e-6 * (1 + abs(by_z)))[smooth if np.ndim(z) else ...].all()


@pytest.mark.parametrize("shape", [{}, dict(ecc=0.3, omega=1.0)], ids=["circular", "eccentric"])
def test_each_band_alone(geometry, shape, instruction_set):
    check_star(*geometry, ORBIT | shape)


@pytest.mark.parametrize("z", [0, 1e-12, 0.1, 0.5, 0.9, 1.0, 1.1, 3.0])
def test_bands_that_share_an_orbit(z, instruction_set):
    rng = np.random.default_rng(2)
    for centre in (z, abs(1 - z), 1 + z):
        radii = np.abs([*beside(centre, rng), *(centre + rng.normal(0, 0.02, 150))])
        check_star(z, radii[z + abs(radii - 1) > 1e-3], ORBIT)


def test_the_eclipse(geometry, instruction_set):
    z, r = geometry[:, geometry[1] > 1e-3]
    planet, area = dict(b=z, ror=r), np.pi * r**2
    fixed = ORBIT | dict(t=[1.5], depth=1.0, omega=np.pi / 2)
    share, (by_z, by_r) = hidden(z, r, np.ones_like) / area, hidden_slopes(z, r, np.ones_like)
    np.testing.assert_allclose(eclipse(**planet, **fixed)[0], 2 - share, rtol=0, atol=2e-11)
    _, by_b, by_ror = with_gradient(eclipse, planet, -1.0, **fixed)
    smooth = z + abs(r - 1) > 1e-3
    np.testing.assert_allclose((by_b * area)[smooth], by_z[smooth], atol=1e-6)
    np.testing.assert_allclose(
        (by_ror * area + 2 * np.pi * r * share)[smooth], by_r[smooth], atol=2e-6
    )


@pytest.mark.parametrize(("ror", "b"), [(0.5, 0.5), (1.0, 0.0), (2.0, 0.3), (7.0, 6.0), (7.0, 2.0)])
def test_exposures_over_the_contacts_of_a_large_planet(ror, b):
    planet = dict(period=3, t0=0, aor=60, ror=ror, b=b, u1=0.4, u2=0.2)
    t, offsets = np.linspace(0, 0.07, 29), (np.arange(2000) + 0.5) / 2000 - 0.5
    fine = limb_darkened((t[:, None] + 0.004 * offsets).ravel(), **planet).reshape(29, -1)
    found = limb_darkened(t, texp=0.004, **planet)[:, 0]
    np.testing.assert_allclose(found, fine.mean(axis=1), rtol=0, atol=1e-5 * (1 - fine.min()))
