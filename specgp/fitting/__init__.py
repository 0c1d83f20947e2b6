"""From light curves to a transmission spectrum: the Python face of ``specgp fit``."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from specgp.fitting._fit import build_model, fit
    from specgp.fitting._report.result import Result, load

__all__ = ["Result", "build_model", "fit", "load"]

_MODULES = {
    "Result": "_report.result",
    "load": "_report.result",
    "build_model": "_fit",
    "fit": "_fit",
}


def __getattr__(name: str) -> Any:
    # On demand, so that `specgp --help` imports no PyMC.
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
