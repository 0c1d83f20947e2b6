"""Warnings for options that mean something else than the user thinks."""

import pytest

from specgp.fitting import build_model
from specgp.fitting._options import Options, doubts
from specgp.fitting._simulate import PERIOD, simulate

CADENCES = [1800 / 86400, 120 / 86400]


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        (dict(ecc=0.3), "Give omega"),
        (dict(ecc=0.3, omega=1.57), "give 90.0"),
        (dict(exposure=1 / 48), "in seconds"),
        (dict(exposure=[30, 2]), "in seconds"),
        (dict(exposure=1800), "120 seconds apart"),
    ],
)
def test_a_doubt_names_the_remedy(options, remedy):
    (message,) = doubts(Options(period=3, **options), CADENCES)
    assert remedy in message


@pytest.mark.parametrize(
    "options", [{}, dict(ecc=0.3, omega=90), dict(ecc=0.3, omega=0), dict(exposure=[1765, 20])]
)
def test_sound_options_raise_no_doubt(options):
    assert doubts(Options(period=3, **options), CADENCES) == []


def test_the_model_is_built_with_a_warning():
    curves, _ = simulate(0, times=40, bands=2, ror=0.1, white=2e-4, slow=0, fast=0)
    with pytest.warns(UserWarning) as said:
        build_model(curves, period=PERIOD, ecc=0.1, exposure=2, noise="white")
    own = [str(x.message).split()[:2] for x in said if x.filename == __file__]
    assert own == [["ecc", "is"], ["The", "exposure"]]
