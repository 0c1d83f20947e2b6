import pytest


@pytest.fixture
def write(tmp_path):
    """Return a function that saves text or bytes exactly as given, and returns the path."""

    def save(content, name="lc.csv"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save
