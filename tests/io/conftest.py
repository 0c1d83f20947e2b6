import pytest
from astropy.io import fits
from astropy.table import Table


@pytest.fixture
def write(tmp_path):
    """Return a function that saves text or bytes exactly as given, and returns the path."""

    def save(content, name="lc.csv"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def save(tmp_path):
    """Return a function that has astropy write columns, and FITS keywords, and gives the path."""

    def save_table(name, columns, units=None, **keywords):
        path = tmp_path / name
        extra = {"path": "lc", "serialize_meta": True} if name.endswith(".h5") else {}
        Table(columns, units=units).write(path, overwrite=True, **extra)
        for key, value in keywords.items():
            fits.setval(path, key, value=value, ext=1)
        return path

    return save_table
