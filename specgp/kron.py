"""Kernels in time and across bands."""

from __future__ import annotations

from importlib import import_module
from typing import Any

import numpy as np

from specgp._algebra.backend import Value, is_symbolic, known_shape, namespace
from specgp._algebra.immutable import Immutable
from specgp._algebra.inputs import as_times, as_value, current, is_constant, one_of, present_shape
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
                "Wrap it first: KronTerm(term, alpha=...), with beta=... or with R=...."
            )
        return _Sum(self.terms + other.terms) if isinstance(other, Kernel) else NotImplemented

    __radd__ = __add__

    def get_value(self, tau: Any) -> Value:
        """The covariance between the bands at lags ``tau``, of shape ``tau.shape + (M, M)``."""
        return sum(k.term.get_value(tau)[..., None, None] * self._R(k) for k in self.terms)

    def get_psd(self, omega: Any) -> Value:
        """The cross-spectrum of the bands at ``omega``, of shape ``omega.shape + (M, M)``."""
        return sum(k.term.get_psd(omega)[..., None, None] * self._R(k) for k in self.terms)

    def to_dense(self, t: Any) -> Value:
        """The (N M, N M) covariance of ``y.ravel()`` at times ``t``, without the errors."""
        t = as_times(t)
        blocks: Value = 0.0
        for k in self.terms:
            if k.term._blocks:
                values = k.term._stationary_value(t[:, None] - t[None, :])
                blocks = blocks + values[..., None, None] * self._R(k)
            for term in k.term._bases:
                x, c = term._at(t), self._over_bands(k)
                products = (x[:, None] * x[None])[..., None, None]  # (N, N, p, 1, 1)
                if c.kind == Mixing.DIAGONAL:
                    each = c.mixing.T[:, None] * namespace(c.mixing).eye(c.mixing.shape[0])
                else:
                    each = c.covariance()
                blocks = blocks + (products * each).sum(axis=2)
        size = blocks.shape[0] * blocks.shape[2]
        return blocks.transpose(0, 2, 1, 3).reshape((size, size))

    @property
    def _bands(self) -> int | None:
        """M, if it is known before run time."""
        return next((k._known_bands for k in self.terms if k._known_bands is not None), None)

    @property
    def _band_axis(self) -> Value | None:
        """An array with a row for each band; None if every term has one β for all."""
        return next((k._component.mixing for k in self.terms if not k._any_bands), None)

    def _over_bands(self, k: KronTerm) -> Component:
        if (array := self._band_axis) is None:
            raise ValueError("One beta for all bands does not say how many there are: give (M,).")
        return k._component.over(array.shape[0]) if k._any_bands else k._component

    def _R(self, k: KronTerm) -> Value:
        return self._over_bands(k).covariance()


class KronTerm(Kernel):
    """A term in time, shared between the bands: T ⊗ R.

    Parameters
    ----------
    term : Term
        The kernel in time, from ``specgp.terms`` or from celerite2.
    alpha : (M,) or (M, rank), optional
        Each band's amplitude, so that R = α αᵀ. The cost is linear in M.
    beta : scalar, (M,) or (M, p), optional
        Each band's amplitude of a process of its own, so that R = diag(β²). A scalar takes M from
        the rest of the GP. With a ``LinearTerm`` it is the prior sd of each band's weights, and may
        differ between the p columns.
    R : (M, M), optional
        Any covariance between the bands. A diagonal matrix, written with ``np.diag`` or
        ``pt.diag``, is the same as ``beta``. A tensor is read as (R + Rᵀ)/2.

    Attributes
    ----------
    term, alpha, beta, R
        As given, or None. ``R`` is also α αᵀ for ``alpha``, and diag(β²) for a vector ``beta``.
    """

    def __init__(self, term: Any, *, alpha: Any = None, beta: Any = None, R: Any = None) -> None:
        ((name, value),) = one_of(alpha=alpha, beta=beta, R=R).items()
        term, value = as_term(term), as_value(value, name)
        root = _read_beta(value, term) if name == "beta" else None
        if root is None:
            kind, mixing = _read_alpha(value) if name == "alpha" else _read_covariance(value)
        else:
            with np.errstate(over="ignore"):
                kind, mixing = Mixing.DIAGONAL, root**2
        any_bands = value.ndim == 0
        uniform = kind == Mixing.DIAGONAL and (any_bands or is_constant(mixing, axis=0))
        self._set(
            term=term,
            alpha=value if name == "alpha" else None,
            beta=value if name == "beta" else None,
            _component=Component(
                kind, mixing, term._blocks, frozenset(), term._bases, root, uniform
            ),
            _any_bands=any_bands,
            _known_bands=None if any_bands else present_shape(value)[0],
        )

    @property
    def terms(self) -> tuple[KronTerm, ...]:  # type: ignore[override]
        return (self,)

    @property
    def R(self) -> Value:
        return None if self.beta is not None and self.beta.ndim != 1 else self._R(self)

    def __repr__(self) -> str:
        name = next((x for x in ("alpha", "beta") if getattr(self, x) is not None), "R")
        return f"KronTerm({self.term!r}, {name}=<shape {known_shape(getattr(self, name))}>)"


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


def _read_beta(beta: Value, term: Any) -> Value:
    """β with two axes."""
    shape = known_shape(beta)
    if beta.ndim > (1 if term._blocks else 2) or 0 in shape:
        raise ValueError(
            f"beta must be a scalar or have shape (M,), or (M, p) for a LinearTerm, but has shape "
            f"{shape}."
        )
    return beta if beta.ndim == 2 else beta[:, None] if beta.ndim else beta[None, None]


def _read_covariance(R: Value) -> tuple[Mixing, Value]:
    shape = known_shape(R)
    if R.ndim != 2 or len(set(shape) - {None}) > 1 or 0 in shape:
        raise ValueError(
            f"R must have shape (M, M), but has shape {shape}. For amplitudes, use alpha=; "
            "for independent bands, use beta=."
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
