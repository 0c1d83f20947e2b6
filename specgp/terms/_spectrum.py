"""The power spectrum of a block, in real arithmetic so that it works on tensors too."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from specgp._algebra.backend import Value, namespace
from specgp._core.routines import Factor


def density(
    factors: Sequence[Factor], rates: Sequence[Value], v: Sequence[Value], omega: Value
) -> Value:
    """∫ k(τ) cos(ωτ) dτ over τ > 0."""
    if Factor.WHITE in factors:
        return 0.0 * omega
    w = omega * omega
    if tuple(factors) == (Factor.REAL,):
        return v[0] * rates[0] / (rates[0] ** 2 + w)
    if tuple(factors) == (Factor.OSCILLATOR,):
        c, w2 = rates
        return ((2 * c * v[0] + v[1]) * w2 - v[1] * w) / ((w2 - w) ** 2 + 4 * c * c * w)

    # With Φ = exp(Aτ), it is the real part of hᵀ (iω − A)⁻¹ v.
    xp = namespace(*rates, *v, omega)
    generator = _generator(factors, rates)
    size = len(v)
    turn = np.kron([[0.0, -1.0], [1.0, 0.0]], np.eye(size))
    system = omega[..., None, None] * turn - _kron(np.eye(2), generator, 2 * size)
    right = xp.concatenate([xp.stack(v), np.zeros(size)])[:, None]
    return xp.linalg.solve(system, right)[..., 0, 0]


def _kron(a: Value, b: Value, size: int) -> Value:
    return (a[:, None, :, None] * b[None, :, None, :]).reshape((size, size))


def _generator(factors: Sequence[Factor], rates: Sequence[Value]) -> Value:
    """A, the Kronecker sum of the factors' generators."""
    remaining = iter(rates)
    total, size = np.zeros((1, 1)), 1
    for factor in factors:
        n, c = factor.size, next(remaining)
        if factor == Factor.OSCILLATOR:
            own = np.eye(2, k=1) - next(remaining) * np.eye(2, k=-1) - c * np.diag([0.0, 2.0])
        else:
            own = np.eye(n, k=1) - c * np.eye(n)
        total = _kron(total, np.eye(n), size * n) + _kron(np.eye(size), own, size * n)
        size *= n
    return total
