"""Kernels in time and across bands."""

from __future__ import annotations

from importlib import import_module
from typing import Any

import numpy as np

from specgp._algebra.backend import Value, is_symbolic, known_shape
from specgp._algebra.immutable import Immutable
from specgp._algebra.inputs import as_times, as_value, current, one_of, present_shape
from specgp._algebra.system import Component
from specgp._core.routines import Mixing
from specgp.terms._base import as_term, is_term

__all__ = ["Kernel", "KronTerm"]


class Kernel(Immutable):
    """A sum Σₖ Tₖ ⊗ Rₖ: a ``KronTerm``, or what adding them gives.

    Attributes
    ----------
    terms : tuple of KronTerm
        The terms of the sum, in order.
    """

    terms: tuple[KronTerm, ...]

    def __add__(self, other: Any) -> Kernel:
        if isinstance(other, int) and other == 0:  # so that sum() works
            return self
        if is_term(other):
            raise TypeError(
                "A bare term does not say how it is shared between the bands. "
                "Wrap it first: KronTerm(term, alpha=...) or KronTerm(term, R=...)."
            )
        return _Sum(self.terms + other.terms) if isinstance(other, Kernel) else NotImplemented

    __radd__ = __add__

    def get_value(self, tau: Any) -> Value:
        """The covariance between the bands at lags ``tau``, of shape ``tau.shape + (M, M)``."""
        return sum(k._across_bands(k.term.get_value(tau)) for k in self.terms)

    def get_psd(self, omega: Any) -> Value:
        """The cross-spectrum of the bands at ``omega``, of shape ``omega.shape + (M, M)``."""
        return sum(k._across_bands(k.term.get_psd(omega)) for k in self.terms)

    def to_dense(self, t: Any) -> Value:
        """The (N M, N M) covariance of ``y.ravel()`` at times ``t``, without the errors."""
        t = as_times(t)
        blocks = self.get_value(t[:, None] - t[None, :])
        size = blocks.shape[0] * blocks.shape[2]
        return blocks.transpose(0, 2, 1, 3).reshape((size, size))

    @property
    def _bands(self) -> int | None:
        """M, if it is known before run time."""
        return next((k._known_bands for k in self.terms if k._known_bands is not None), None)


class KronTerm(Kernel):
    """A term in time, shared between the bands: T ⊗ R.

    Parameters
    ----------
    term : Term
        The kernel in time, from ``specgp.terms`` or from celerite2.
    alpha : (M,) or (M, rank), optional
        Each band's amplitude, so that R = α αᵀ. The cost is linear in M.
    R : (M, M), optional
        Any covariance between the bands, in place of ``alpha``. A diagonal matrix, written with
        ``np.diag`` or ``pt.diag``, gives each band independent noise at a cost linear in M.
        A tensor is read as (R + Rᵀ)/2.

    Attributes
    ----------
    term, alpha, R
        As given. With ``alpha``, ``R`` is α αᵀ; with ``R``, ``alpha`` is None.
    """

    def __init__(self, term: Any, *, alpha: Any = None, R: Any = None) -> None:
        ((name, value),) = one_of(alpha=alpha, R=R).items()
        term, value = as_term(term), as_value(value, name)
        kind, mixing = _read_alpha(value) if name == "alpha" else _read_covariance(value)
        self._set(
            term=term,
            alpha=value if name == "alpha" else None,
            _component=Component(kind, mixing, term._blocks),
            _known_bands=present_shape(value)[0],
        )

    @property
    def terms(self) -> tuple[KronTerm, ...]:  # type: ignore[override]
        return (self,)

    @property
    def R(self) -> Value:
        return self._component.covariance()

    def _across_bands(self, values: Value) -> Value:
        return values[..., None, None] * self.R

    def __repr__(self) -> str:
        name, value = ("R", self.R) if self.alpha is None else ("alpha", self.alpha)
        return f"KronTerm({self.term!r}, {name}=<shape {known_shape(value)}>)"


class _Sum(Kernel):
    def __init__(self, terms: tuple[KronTerm, ...]) -> None:
        bands = sorted({k._known_bands for k in terms} - {None})
        if len(bands) > 1:
            raise ValueError(f"KronTerms for different numbers of bands, {bands}, cannot be added.")
        self._set(terms=terms)

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.terms))


def _read_alpha(alpha: Value) -> tuple[Mixing, Value]:
    shape = known_shape(alpha)
    if alpha.ndim not in (1, 2) or 0 in shape:
        raise ValueError(f"alpha must have shape (M,) or (M, rank), but has shape {shape}.")
    return Mixing.ALPHA, alpha if alpha.ndim == 2 else alpha[:, None]


def _read_covariance(R: Value) -> tuple[Mixing, Value]:
    shape = known_shape(R)
    if R.ndim != 2 or len(set(shape) - {None}) > 1 or 0 in shape:
        raise ValueError(
            f"R must have shape (M, M), but has shape {shape}. For amplitudes, use alpha=; "
            "for independent bands, use R=diag(variances)."
        )
    numbers = current(R)
    if numbers is not None:
        scale = np.sqrt(np.abs(np.diag(numbers)))
        with np.errstate(all="ignore"):
            asymmetric = np.abs(numbers - numbers.T) > 1e-4 * np.outer(scale, scale) + 1e-300
        if asymmetric.any():
            raise ValueError("R must be symmetric. If this is a Cholesky factor, pass it as alpha.")
    if is_symbolic(R):
        diagonal = import_module("specgp._ops.patterns").diagonal_of(R)
    else:
        diagonal = np.diag(R) if np.count_nonzero(R) == np.count_nonzero(np.diag(R)) else None
    return (
        (Mixing.FULL, (R + R.T) / 2) if diagonal is None else (Mixing.DIAGONAL, diagonal[:, None])
    )
