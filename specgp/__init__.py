"""Fast Gaussian processes for light curves observed in many bands, for PyMC."""

from importlib import import_module as _import_module
from types import ModuleType as _ModuleType

from specgp import terms, transit
from specgp._version import __version__
from specgp.gp import GP
from specgp.kron import Kernel, KronTerm

__all__ = ["GP", "Kernel", "KronTerm", "__version__", "terms", "transit"]


def __getattr__(name: str) -> _ModuleType:
    """Load ``information``, ``search``, ``io`` and ``fitting`` on first use."""
    if name in ("fitting", "information", "io", "search"):
        return _import_module(f"specgp.{name}")
    raise AttributeError(f"module 'specgp' has no attribute {name!r}")
