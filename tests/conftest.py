import os
from pathlib import Path

import pytest

from specgp._core.binding import native


@pytest.fixture(scope="session")
def data_dir():
    """The folder of observed light curves, which are not part of the project."""
    default = Path(__file__).parents[2] / "shared" / "data"
    folder = Path(os.environ.get("SPECGP_DATA", default))
    if not folder.is_dir():
        pytest.skip("no observed data: set SPECGP_DATA to their folder")
    return folder


@pytest.fixture(params=native.instruction_sets())
def instruction_set(request):
    """Run a test once on each instruction set that this processor offers."""
    native.use(request.param)
    yield request.param
    native.use(native.instruction_sets()[0])
