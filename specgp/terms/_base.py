"""What every term is made of: a sum of blocks, each a product of small factors."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from specgp._algebra.backend import Value, call, namespace
from specgp._algebra.immutable import Immutable
from specgp._algebra.inputs import as_scalar, as_value, present_shape
from specgp._core import routines
from specgp._core.routines import Factor, block_size
from specgp.terms._spectrum import density


class Block(NamedTuple):
    """k(τ) = hᵀ Φ(τ) v with h = (1, 0, …), where Φ is the Kronecker product of the factors.

    ``rates`` holds c for a real or Matérn-5/2 factor, and c and w² for an oscillator, whose
    states are k and k′ and which obeys k″ + 2c k′ + w² k = 0.
    """

    factors: tuple[Factor, ...]
    rates: tuple[Value, ...]
    v: tuple[Value, ...]


def real(a: Value, c: Value) -> Block:
    """a e^(−cτ)."""
    return Block((Factor.REAL,), (c,), (a,))


def oscillator(variance: Value, slope: Value, c: Value, w2: Value) -> Block:
    """The damped oscillation with k(0) = variance and k′(0) = slope."""
    return Block((Factor.OSCILLATOR,), (c, w2), (variance, slope))


def sho(variance: Value, w0: Value, Q: Value) -> Block:
    """The stochastically driven oscillator."""
    return oscillator(variance, 0.0, w0 / (2 * divisor(Q)), w0 * w0)


def divisor(x: Value) -> Value:
    """x, but −1 for 0: a rate is then negative, which gives −inf with a finite gradient."""
    return x - 1.0 * (abs(x) <= 0)


def _vector(values: Sequence[Value]) -> Value:
    return namespace(*values).stack(values) if values else np.empty(0)


def transition_table(blocks: Sequence[Block], lags: Value) -> Value:
    """Φ at each lag, with one row for each entry of each block."""
    rates = _vector([rate for block in blocks for rate in block.rates])
    return call(routines.transitions([block.factors for block in blocks]), rates, lags)[0]


def state_vector(blocks: Sequence[Block]) -> Value:
    """The v of all the blocks, end to end."""
    return _vector([entry for block in blocks for entry in block.v])


class Term(Immutable):
    """A kernel in time. Terms add and multiply, and the result is exact."""

    _blocks: tuple[Block, ...]
    _bases: tuple[Any, ...] = ()  # the LinearTerms of a sum

    def __add__(self, other: Any) -> Term:
        if isinstance(other, int) and other == 0:  # so that sum() works
            return self
        return _Sum(self, as_term(other)) if is_term(other) else NotImplemented

    __radd__ = __add__

    def __mul__(self, other: Any) -> Term:
        return _Product(self, as_term(other)) if is_term(other) else NotImplemented

    __rmul__ = __mul__

    def _summands(self) -> tuple[Term, ...]:
        return (self,)

    def _require_stationary(self, lack: str) -> None:
        if self._bases:
            raise TypeError(f"A LinearTerm is not stationary, so it has no {lack}.")

    def get_value(self, tau: Any) -> Value:
        """The covariance k(τ) at lags ``tau``, of any shape and sign; NaN if one is not finite."""
        self._require_stationary("value at a lag: use a KronTerm's to_dense(t)")
        return self._stationary_value(as_value(tau, "tau"))

    def _stationary_value(self, tau: Value) -> Value:
        xp, lags = namespace(tau), abs(tau).reshape((-1,))
        finite = lags < np.inf  # the core would answer one that is not with NaN for all
        table = transition_table(self._blocks, xp.where(finite, lags, 0.0))
        total, row = xp.where(finite, 0.0, np.nan), 0
        for block in self._blocks:
            total = total + sum(entry * table[row + i] for i, entry in enumerate(block.v))
            row += block_size(block.factors) ** 2
        return namespace(total).reshape(total, tau.shape)[()]

    def get_psd(self, omega: Any) -> Value:
        """The power spectral density at angular frequencies ``omega``.

        It is S(ω) = (2π)^(−1/2) ∫ k(τ) e^(iωτ) dτ, as in the paper and in celerite. A white term
        has no finite band of power, and adds nothing.
        """
        self._require_stationary("spectrum")
        omega = as_value(omega, "omega")
        return np.sqrt(2 / np.pi) * sum(density(*block, omega) for block in self._blocks)


class _Sum(Term):
    def __init__(self, first: Term, second: Term) -> None:
        parts = first._summands() + second._summands()
        self._set(_parts=parts, _blocks=first._blocks + second._blocks)
        self._set(_bases=first._bases + second._bases)

    def _summands(self) -> tuple[Term, ...]:
        return self._parts

    def __repr__(self) -> str:
        return "(" + " + ".join(map(repr, self._parts)) + ")"


class _Product(Term):
    def __init__(self, first: Term, second: Term) -> None:
        for term in (first, second):
            term._require_stationary("product with another term")
        blocks = tuple(
            Block(a.factors + b.factors, a.rates + b.rates, tuple(x * y for x in a.v for y in b.v))
            for a, b in product(first._blocks, second._blocks)
        )
        self._set(_parts=(first, second), _blocks=blocks)

    def __repr__(self) -> str:
        return " * ".join(map(repr, self._parts))


class _Foreign(Term):
    """A term of celerite2's, by its coefficients."""

    def __init__(self, term: Any) -> None:
        if hasattr(term, "delta"):
            raise TypeError(
                "celerite2's TermConvolution is not a sum of exponentials at lags within one "
                "exposure, so its coefficients do not describe it. Pass the term it wraps."
            )
        if type(term).__name__ == "SHOTerm":
            S0, w0, Q = (as_scalar(getattr(term, name), name) for name in ("S0", "w0", "Q"))
            self._set(_source=term, _blocks=(sho(S0 * w0 * Q, w0, Q),))
            return
        values = [as_value(x, "a coefficient") for x in term.get_coefficients()]
        real_count, complex_count = (_length(values[i]) for i in (0, 2))
        ar, cr, a, b, c, d = (x.reshape((-1,)) for x in values)
        blocks = [real(ar[i], cr[i]) for i in range(real_count)]
        blocks += [complex_block(a[i], b[i], c[i], d[i]) for i in range(complex_count)]
        self._set(_source=term, _blocks=tuple(blocks or [real(np.zeros(()), np.ones(()))]))

    def __repr__(self) -> str:
        return f"<{type(self._source).__name__} of celerite2>"


def _length(value: Value) -> int:
    shape: Any = present_shape(value)
    if None in shape:
        raise TypeError(
            "The number of this celerite2 term's coefficients depends on its parameters. "
            "Use the term of the same name in specgp.terms."
        )
    return int(np.prod(shape))


def complex_block(a: Value, b: Value, c: Value, d: Value) -> Block:
    """e^(−cτ) (a cos dτ + b sin dτ)."""
    return oscillator(a, b * d - a * c, c, c * c + d * d)


def is_term(value: Any) -> bool:
    """Whether this is a term of specgp's or of celerite2's."""
    return isinstance(value, Term) or hasattr(value, "get_coefficients")


def as_term(value: Any) -> Term:
    """A term of specgp's, from one of its own or one of celerite2's."""
    if not is_term(value):
        raise TypeError(
            f"Expected a term such as specgp.terms.SHOTerm(...), not {type(value).__name__}."
        )
    if isinstance(value, Term):
        return value
    # celerite2's symbolic sums, products and oscillators have no coefficients of their own.
    kinds = [kind.__name__ for kind in type(value).__mro__]
    if "TermSum" in kinds:
        return reduce(_Sum, map(as_term, value.terms))
    if "TermProduct" in kinds:
        return _Product(as_term(value.term1), as_term(value.term2))
    return _Foreign(value)
