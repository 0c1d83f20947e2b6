"""From light curves to transits and spectra: ``specgp fit`` and ``specgp search`` in Python."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from specgp.fitting._build import build_model
    from specgp.fitting._dips.result import SearchResult
    from specgp.fitting._dips.steps import find_dips
    from specgp.fitting._fit import fit
    from specgp.fitting._report.result import Result, load

__all__ = ["Result", "SearchResult", "build_model", "find_dips", "fit", "load"]

_MODULES = {
    "Result": "_report.result",
    "load": "_report.result",
    "build_model": "_build",
    "fit": "_fit",
    "SearchResult": "_dips.result",
    "find_dips": "_dips.steps",
}


def __getattr__(name: str) -> Any:
    # On demand, so that `specgp --help` imports no PyMC.
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
