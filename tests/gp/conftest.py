import pytest

from problems import Problem

PROBLEMS = {
    "alpha": dict(text="sho+real:alpha", bands=3),
    "R and alpha": dict(text="sho:R m52:alpha2 white:alpha", bands=5),
    "wide": dict(text="sho:R", bands=11, tidy="sorted", noise="even"),
    "independent": dict(text="sho:diagonal real:diagonal", bands=3),
    "own times": dict(text="sho:diagonal real:alpha", bands=3, times=20, own_times=True),
    "own times, independent": dict(text="sho:diagonal", bands=3, times=20, own_times=True),
}


@pytest.fixture(params=PROBLEMS)
def problem(request):
    return Problem.random(**PROBLEMS[request.param])
