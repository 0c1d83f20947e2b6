"""References for the light curves, which share no code with specgp."""

import numpy as np
import pytensor
import pytensor.tensor as pt

from problems import INTERPRETED


def separation(t, *, period, t0, b, aor, ecc=0.0, omega=0.0, behind=False, **_):
    """From the textbook elements; inf on the other side of the star."""
    start = 2 * np.arctan(np.sqrt((1 - ecc) / (1 + ecc)) * np.tan((np.pi / 2 - omega) / 2))
    mean = start - ecc * np.sin(start) + 2 * np.pi * (t - t0) / period
    E = mean + ecc * np.sign(np.sin(mean))
    for _ in range(60):
        E = E - (E - ecc * np.sin(E) - mean) / (1 - ecc * np.cos(E))
    x, y = aor * (np.cos(E) - ecc), aor * np.sqrt(1 - ecc**2) * np.sin(E)
    across, toward = x * np.cos(omega) - y * np.sin(omega), x * np.sin(omega) + y * np.cos(omega)
    cos_i = b / aor * (1 + ecc * np.sin(omega)) / (1 - ecc**2)
    return np.where((toward > 0) != behind, np.hypot(across, toward * cos_i), np.inf)


def quadrature(function, low, high):
    """By the tanh-sinh rule, which roots at the ends do not spoil. The nodes are the first axis."""
    u = np.arange(-96, 97)[:, None] / 32
    inner, width = np.pi / 2 * np.sinh(u), np.maximum(high - low, 0)
    weight = np.pi / 128 * np.cosh(u) / np.cosh(inner) ** 2
    return width * (weight * function(low + width / (1 + np.exp(-2 * inner)))).sum(axis=0)


def opposite_angle(a, b, c):
    """In a triangle, the angle that faces c; 0 or π if the sides cannot meet."""
    wide, narrow = (c - (a - b)) * (c + (a - b)), ((a - c) + b) * (a + b + c)
    return 2 * np.arctan2(np.sqrt(np.maximum(wide, 0)), np.sqrt(np.maximum(narrow, 0)))


def hidden(z, r, intensity):
    """The light of the unit disc that lies within r of a point at z, summed over rings."""

    def ring(s):
        return 2 * s * opposite_angle(s, z, r) * intensity(np.sqrt(np.maximum(1 - s * s, 0)))

    whole = quadrature(ring, 0, np.minimum(r - z, 1))
    return whole + quadrature(ring, np.minimum(abs(z - r), 1), np.minimum(z + r, 1))


def hidden_slopes(z, r, intensity):
    """Its slopes by z and by r: the light that the edge sweeps over."""

    def edge(phi):
        mu2 = 1 - (z - r) ** 2 - 4 * z * r * np.sin(phi / 2) ** 2
        return 2 * r * intensity(np.sqrt(np.maximum(mu2, 0)))

    end = opposite_angle(r, z, 1)
    return quadrature(lambda phi: -edge(phi) * np.cos(phi), 0, end), quadrature(edge, 0, end)


def with_gradient(function, planet, weights, mode=INTERPRETED, **fixed):
    """The weighted sum of the fluxes, and then its gradient by each entry of ``planet``."""
    symbols = {name: pt.tensor(shape=np.shape(value)) for name, value in planet.items()}
    total, inputs = (function(**symbols, **fixed) * weights).sum(), list(symbols.values())
    return pytensor.function(inputs, [total, *pytensor.grad(total, inputs)], mode)(*planet.values())
