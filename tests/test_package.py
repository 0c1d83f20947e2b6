"""The layers of the package, and what importing it does."""

import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import specgp
from specgp._extras import require

PACKAGE = Path(specgp.__file__).parent

# A module may import from its own subpackage, and from the rows below its own.
LAYERS = [
    "__main__",
    "cli",
    "_commands",
    "paper",
    "fitting",
    "io _runner",
    "__init__ information search",
    "gp",
    "_algebra.assembly _algebra.frame",
    "_algebra.prediction _algebra.parts",
    "kron _algebra.solver",
    "_algebra.covariance _algebra.cost",
    "_algebra.regression",
    "_algebra.system _algebra.grid",
    "terms transit",
    "_algebra.doubts",
    "_algebra.inputs",
    "_algebra.backend",
    "_ops",
    "_core _extras _algebra _algebra.immutable _version",
]
RANK = {name: rank for rank, row in enumerate(LAYERS) for name in row.split()}


def imports(path):
    """The modules that a file imports, in statements or by name."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Call) and getattr(node.func, "id", "") == "import_module":
            yield from (arg.value for arg in node.args if isinstance(arg, ast.Constant))


def layer(*parts):
    """The entry of LAYERS that a module belongs to."""
    return next((x for x in (".".join(parts[:2]), *parts[:1]) if x in RANK), "__init__")


def test_imports_run_one_way():
    upward = []
    for path in PACKAGE.rglob("*.py"):
        source = layer(*path.relative_to(PACKAGE).with_suffix("").parts)
        for name in imports(path):
            top, *parts = name.split(".")
            target = layer(*parts)
            if top == "specgp" and target != source and RANK[target] <= RANK[source]:
                upward.append(f"{path.relative_to(PACKAGE)} imports {name}")
            if top in ("pytensor", "pymc", "numba", "jax") and source == "_core":
                upward.append(f"{path.relative_to(PACKAGE)} imports {name}")
    assert not upward


def python(*args, **options):
    return subprocess.run([sys.executable, *args], capture_output=True, text=True, **options)


def test_numbers_need_no_heavy_import_and_change_no_setting():
    code = """
import os, sys, warnings, numpy, scipy.linalg, scipy.optimize
state = lambda: (dict(os.environ), numpy.geterr(), list(warnings.filters), list(sys.meta_path))
before = state()
import specgp
specgp.GP(specgp.terms.RealTerm(a=1, c=1), [0, 1], yerr=1).log_likelihood([1, 2])
assert state() == before
heavy = {"matplotlib", "astropy", "dask", "distributed", "jax", "pytensor", "pymc", "pandas"}
print(sorted(heavy & set(sys.modules)))
"""
    result = python("-c", code)
    assert result.stdout == "[]\n", result.stderr


def test_an_unbuilt_checkout_says_how_to_build_it(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "specgp", ignore=shutil.ignore_patterns("*.so"))
    result = python("-c", "import specgp", cwd=tmp_path)
    assert "ImportError: The compiled core of specgp is not built" in result.stderr
    assert "pip install -e ." in result.stderr


def test_a_clone_in_the_current_folder_does_not_hide_the_package(tmp_path):
    (tmp_path / "specgp").mkdir()
    result = python("-c", "import specgp; print(specgp.GP.__name__)", cwd=tmp_path)
    assert result.stdout == "GP\n", result.stderr


def test_version_flag():
    assert python("-m", "specgp", "--version").stdout == f"specgp {specgp.__version__}\n"


def test_a_first_run_prints_only_warnings_of_its_own(tmp_path):
    curves = Path(__file__).parent / "releases" / "0.4.0" / "curves.csv"
    # Three exposures for two bands stop the fit, once it has imported everything.
    flags = ["--period=3.5", "--ecc=0.1", "--exposure=500,500,500", f"--out={tmp_path}"]
    fresh = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
    *_, warning, error = lines = python(
        "-m", "specgp", "fit", curves, *flags, env=fresh
    ).stderr.splitlines()
    assert [line for line in lines if "Warning" in line] == [warning]
    assert warning.startswith("Warning: ecc is given without omega")
    assert error.startswith("specgp: error: give one exposure time")


def test_a_missing_extra_is_named():
    with pytest.raises(ImportError, match=r'A cluster needs no_such_module.*"\.\[dask\]"'):
        require("no_such_module", extra="dask", purpose="A cluster")
