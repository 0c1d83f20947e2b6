"""PyTensor Ops over the compiled core. This is imported when the first tensor is seen."""

from specgp._ops import gaussian, jax_hook, numba_dispatch, transit  # noqa: F401
from specgp._ops.base import apply

__all__ = ["apply"]
