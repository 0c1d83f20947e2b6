"""Every Python block of the README and the manual runs."""

import re
from pathlib import Path

import matplotlib
import pytest

ROOT = Path(__file__).parents[1]
PAGES = {
    page.name: blocks
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if (blocks := re.findall(r"^```python\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE))
}


def run(name):
    matplotlib.use("Agg")
    namespace = {"__name__": "__main__"}
    for number, block in enumerate(PAGES[name], 1):
        exec(compile(block, f"{name}, block {number}", "exec"), namespace)
    return namespace


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("name", sorted(set(PAGES) - {"README.md"}))
def test_manual(name):
    assert set(run(name)) > {"__name__", "__builtins__"}


@pytest.mark.slow
def test_the_readme_model_recovers_its_transit():
    ror = run("README.md")["idata"].posterior["ror"]
    assert float(ror.std()) < 0.003
    assert float(ror.mean()) == pytest.approx(0.04, abs=4 * float(ror.std()))
