"""Warnings for arguments that mean something else than the caller thinks."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

from specgp.transit import eclipse, limb_darkened, trapezoid

PLANET = dict(t=np.arange(-1, 1, 1 / 48), period=3.0, t0=0.0, ror=0.1, b=0.3, aor=9.0)
FREE = pt.dscalar()
CURVES = pytest.mark.parametrize(
    ("function", "own"), [(limb_darkened, dict(u1=0.4, u2=0.2)), (eclipse, dict(depth=1e-3))]
)


@CURVES
@pytest.mark.parametrize(
    ("change", "remedy"),
    [
        (dict(ecc=0.3), "Give omega"),
        (dict(ecc=FREE), "Give omega"),
        (dict(ecc=0.3, omega=90), "np.radians"),
        (dict(ror=[0.1, -0.1]), "absolute value"),
        (dict(ror=pytensor.shared(np.float64(-0.1))), "absolute value"),
        (dict(aor=None, duration=[0.1, 0.2], ror=[0.1, 0.02]), "one call for each"),
        (dict(aor=None, duration=0.1, period=[3, 8], ror=FREE * np.ones(2)), "one call for each"),
        (dict(ecc=0.9, omega=0.0), "runs into the star"),
        (dict(aor=1.05), "runs into the star"),
        (dict(aor=None, duration=0.6, ecc=0.8, omega=-1.5), "runs into the star"),
        (dict(t0=2459000.5), "same offset"),
        (dict(t=[0.0], texp=1800), "86400"),
        (dict(texp=0.5), "86400"),
        (dict(texp=[1 / 48, 30], period=300), "86400"),
        (dict(texp=30, period=FREE), "86400"),
        (dict(texp=1 / 48 / 86400), "86400"),
    ],
)
def test_one_warning_names_the_remedy(function, own, change, remedy):
    with pytest.warns(UserWarning, match=remedy) as said:
        function(**PLANET | change, **own)
    assert [x.filename for x in said] == [__file__]


@CURVES
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "change",
    [
        dict(ecc=0.3, omega=0.0),
        dict(ecc=pt.constant(0.0), ror=FREE, aor=FREE, texp=1 / 48),
        dict(aor=None, duration=0.1, ror=[0.1, 0.11], t0=[0, 0.01], ecc=0.3, omega=-4.0),
        dict(aor=None, duration=[0.1, 0.2], ror=[0.1, 0.1]),
        dict(aor=None, duration=0.1, b=1.2, ecc=0.1, omega=1.0),
        dict(period=[3, 8], ror=[0.1, 0.02]),
        dict(t=np.linspace(-0.1, 0.1, 5000), texp=1 / 48),  # a smooth curve to plot
        dict(t=1800.0 * np.arange(99), period=259200, texp=1800),  # all in seconds
        dict(aor=330, ror=7, b=7, period=1.4, texp=1 / 48),  # a white dwarf's, within an exposure
    ],
)
def test_sound_calls_are_quiet(function, own, change):
    function(**PLANET | change, **own)


def test_a_doubted_call_keeps_its_result():
    star, box = PLANET | dict(u1=0.4, u2=0.2, ecc=0.3), dict(t0=0, duration=0.1, ingress=0.01)
    with pytest.warns(UserWarning):
        doubted = limb_darkened(**star | dict(ror=-0.1))
    np.testing.assert_array_equal(doubted, limb_darkened(**star, omega=0))
    with pytest.warns(UserWarning, match="absolute value"):
        assert trapezoid([0], ror=-0.1, **box) == 0.99
