"""The term whose weights are integrated out."""

from __future__ import annotations

from typing import Any

import numpy as np

from specgp._algebra.backend import Value, is_symbolic, known_shape
from specgp._algebra.inputs import as_value, current, present_shape, shapes_agree
from specgp.terms._base import Term


class LinearTerm(Term):
    """A linear model whose weights have normal priors and are integrated out: T = X Xᵀ.

    By itself, each weight has a prior sd of 1. ``KronTerm(term, beta=widths)`` gives each band its
    own weights, with those sds, and ``KronTerm(term, alpha=pattern)`` gives the bands one set.
    `GP.weights` and `GP.sample_weights` recover them. It adds to other terms, but has no product
    with them, and no ``get_value`` or ``get_psd``, since it is not stationary.

    Parameters
    ----------
    basis : (N,) or (N, p) array, or callable
        X: the columns at the GP's times, in the same order; or a function of the times that
        returns them, which prediction at new times needs.

    Attributes
    ----------
    basis
        As given.
    """

    def __init__(self, basis: Any) -> None:
        function = callable(basis) and not is_symbolic(basis)
        basis = basis if function else as_value(basis, "basis")
        self._set(basis=basis, _blocks=(), _columns=None if function else _as_columns(basis))

    @property
    def _bases(self) -> tuple[LinearTerm, ...]:  # type: ignore[override]
        return (self,)

    def _at(self, t: Value, *, own_times: bool = True) -> Value:
        """The columns, (N, p), at the data's times or at others."""
        if self._columns is None:
            columns = _as_columns(as_value(self.basis(t), "the result of basis(t)"))
        elif own_times:
            columns = self._columns
        else:
            raise ValueError(
                "A LinearTerm's basis is an array, so it is unknown at new times. Give it a "
                "function, LinearTerm(lambda t: ...), or predict only other parts, with kernel=."
            )
        shape, times = present_shape(columns), present_shape(t)
        if not shapes_agree(shape[:1], times):
            hint = " It looks transposed: pass basis.T." if shape[1:] == times else ""
            raise ValueError(
                f"basis must have a row for each of the {times[0]} times, but has shape "
                f"{shape}.{hint}"
            )
        return columns

    def __repr__(self) -> str:
        shown = "function" if self._columns is None else f"shape {known_shape(self.basis)}"
        return f"LinearTerm(<{shown}>)"


def _as_columns(basis: Value) -> Value:
    if basis.ndim not in (1, 2) or 0 in known_shape(basis)[1:]:
        raise ValueError(
            f"basis must have shape (N,) or (N, p), but has shape {known_shape(basis)}. Its "
            "columns are the same in every band."
        )
    numbers = current(basis)
    if numbers is not None and not np.isfinite(numbers).all():
        raise ValueError(
            "basis holds NaN, masked or infinite values, the first in row "
            f"{np.argwhere(~np.isfinite(numbers))[0, 0]}. Where the data are missing, put any "
            "finite value."
        )
    return basis if basis.ndim == 2 else basis[:, None]
