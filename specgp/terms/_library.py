"""The named terms. Their parameters have the meanings that celerite2 gives them."""

from __future__ import annotations

from typing import Any

import numpy as np

from specgp._algebra.backend import Value, is_symbolic
from specgp._algebra.inputs import as_scalar, one_of
from specgp._core.routines import Factor
from specgp.terms._base import Block, Term, complex_block, divisor, oscillator, real, sho


class _Named(Term):
    """A term whose parameters are scalars, kept as attributes."""

    def __init__(self, **given: Any) -> None:
        values = {name: as_scalar(value, name) for name, value in given.items()}
        self._set(_given=tuple(values), **values)
        # A parameter out of range becomes inf or NaN, and then a likelihood of -inf.
        with np.errstate(all="ignore"):
            self._set(_blocks=self._make_blocks())

    def __repr__(self) -> str:
        values = {name: getattr(self, name) for name in self._given}
        shown = (f"{k}={x}" if is_symbolic(x) else f"{k}={x:g}" for k, x in values.items())
        return f"{type(self).__name__}({', '.join(shown)})"


class SHOTerm(_Named):
    """A stochastically driven, damped harmonic oscillator, exact at every Q.

    Its spectrum is S(ω) = √(2/π) S₀ ω₀⁴ / ((ω² − ω₀²)² + ω₀² ω² / Q²). Give one of each pair
    below; ``S0``, ``w0`` and ``Q`` are attributes either way.

    Parameters
    ----------
    S0, sigma : scalar
        The power at ω = 0, or the standard deviation √(S₀ ω₀ Q).
    w0, rho : scalar
        The undamped angular frequency ω₀, or the undamped period 2π/ω₀.
    Q, tau : scalar
        The quality factor, or the damping time 2Q/ω₀. Q = 1/√2 describes granulation.
    """

    def __init__(
        self,
        *,
        S0: Any = None,
        sigma: Any = None,
        w0: Any = None,
        rho: Any = None,
        Q: Any = None,
        tau: Any = None,
    ) -> None:
        super().__init__(
            **one_of(S0=S0, sigma=sigma), **one_of(w0=w0, rho=rho), **one_of(Q=Q, tau=tau)
        )

    def _make_blocks(self) -> tuple[Block, ...]:
        w0 = self.w0 if "w0" in self._given else 2 * np.pi / divisor(self.rho)
        Q = self.Q if "Q" in self._given else w0 * self.tau / 2
        variance = self.S0 * w0 * Q if "S0" in self._given else self.sigma**2
        self._set(w0=w0, Q=Q, S0=self.S0 if "S0" in self._given else variance / (w0 * Q))
        return (sho(variance, w0, Q),)


class RealTerm(_Named):
    """The damped random walk, k(τ) = a e^(−cτ).

    Parameters
    ----------
    a : scalar
        The variance.
    c : scalar
        The decay rate.
    """

    def __init__(self, *, a: Any, c: Any) -> None:
        super().__init__(a=a, c=c)

    def _make_blocks(self) -> tuple[Block, ...]:
        return (real(self.a, self.c),)


class ComplexTerm(_Named):
    """The general celerite term, k(τ) = e^(−cτ) (a cos dτ + b sin dτ).

    By itself it is a valid kernel only if |b d| ≤ a c.

    Parameters
    ----------
    a, b : scalar
        The amplitudes.
    c : scalar
        The decay rate. Zero, with ``b=0``, gives a pure cosine.
    d : scalar
        The angular frequency.
    """

    def __init__(self, *, a: Any, b: Any, c: Any, d: Any) -> None:
        super().__init__(a=a, b=b, c=c, d=d)

    def _make_blocks(self) -> tuple[Block, ...]:
        return (complex_block(self.a, self.b, self.c, self.d),)


class Matern32Term(_Named):
    """The exact Matérn-3/2 kernel, k(τ) = σ² (1 + x) e^(−x) with x = √3 τ/ρ.

    Parameters
    ----------
    sigma : scalar
        The standard deviation σ.
    rho : scalar
        The time scale ρ.
    """

    def __init__(self, *, sigma: Any, rho: Any) -> None:
        super().__init__(sigma=sigma, rho=rho)

    def _make_blocks(self) -> tuple[Block, ...]:
        return (sho(self.sigma**2, np.sqrt(3) / divisor(self.rho), 0.5),)


class Matern52Term(_Named):
    """The exact Matérn-5/2 kernel, k(τ) = σ² (1 + x + x²/3) e^(−x) with x = √5 τ/ρ.

    Parameters
    ----------
    sigma : scalar
        The standard deviation σ.
    rho : scalar
        The time scale ρ.
    """

    def __init__(self, *, sigma: Any, rho: Any) -> None:
        super().__init__(sigma=sigma, rho=rho)

    def _make_blocks(self) -> tuple[Block, ...]:
        a, c = self.sigma**2, np.sqrt(5) / divisor(self.rho)
        return (Block((Factor.MATERN52,), (c,), (a, a * c, 2 * a * c * c / 3)),)


class RotationTerm(_Named):
    """Stellar rotation: two oscillators, at the period and at half of it.

    Parameters
    ----------
    sigma : scalar
        The standard deviation of the sum.
    period : scalar
        The rotation period.
    Q0 : scalar
        The quality factor of the second oscillator, less ½.
    dQ : scalar
        How much higher the first oscillator's quality factor is.
    f : scalar
        The variance of the second oscillator, relative to the first.
    """

    def __init__(self, *, sigma: Any, period: Any, Q0: Any, dQ: Any, f: Any) -> None:
        super().__init__(sigma=sigma, period=period, Q0=Q0, dQ=dQ, f=f)

    def _make_blocks(self) -> tuple[Block, ...]:
        def mode(variance: Value, harmonic: int, excess: Value) -> Block:
            # It rings at d = 2π · harmonic / period, and 4Q² − 1 = 4 · excess · (1 + excess).
            excess = excess - 0.5 * (abs(excess) <= 0)
            d = 2 * np.pi * harmonic / divisor(self.period)
            # A negative excess gives a negative rate, and so −inf with a finite gradient.
            c = d / (2 * excess) * abs(excess / divisor(1 + excess)) ** 0.5
            return oscillator(variance, 0.0, c, c * c + d * d)

        first = self.sigma**2 / (1 + self.f)
        return mode(first, 1, self.Q0 + self.dQ), mode(self.f * first, 2, self.Q0)


class WhiteTerm(_Named):
    """Noise with no memory: k = σ² between equal time stamps, and 0 otherwise.

    In a ``KronTerm`` it is scatter that the bands share.

    Parameters
    ----------
    sigma : scalar
        The standard deviation σ.
    """

    def __init__(self, *, sigma: Any) -> None:
        super().__init__(sigma=sigma)

    def _make_blocks(self) -> tuple[Block, ...]:
        return (Block((Factor.WHITE,), (), (self.sigma**2,)),)
