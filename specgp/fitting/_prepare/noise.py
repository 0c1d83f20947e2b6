"""A first look at the noise. It centres wide priors, and counts the modes of shared white noise."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from specgp.fitting._prepare.data import Data, robust_sd

MAX_MODES = 3
CLIP = 4.0  # robust standard deviations, beyond which a step counts no more


class NoiseGuess(NamedTuple):
    """In units of the normalised flux."""

    total: NDArray  # (M,), the scatter from point to point
    own: NDArray  # (M,), the part of that which is each band's own
    modes: NDArray  # (M, modes), the shared part. All but the first have a mean of zero
    slow: float


def guess_noise(data: Data, excess: NDArray) -> NoiseGuess:
    """From the flux over the first guess of the transit, less 1."""
    residual = np.empty_like(excess)
    for m, series in enumerate(excess.T):
        columns, rows = data.regressors(m), ~np.isnan(series)
        fit = np.linalg.lstsq(columns[rows], series[rows], rcond=1e-6)[0]
        residual[:, m] = series - columns @ fit
    steps = [np.diff(x[~np.isnan(x)]) / 2**0.5 for x in residual.T]
    limits = CLIP * np.array([robust_sd(x) or x.std() for x in steps])
    total = np.array([x.clip(-limit, limit).std() for x, limit in zip(steps, limits, strict=True)])
    own, modes = total, np.zeros((total.size, 0))
    if data.simultaneous:
        own, modes = _factors((np.diff(residual, axis=0) / 2**0.5).clip(-limits, limits), total)

    weights = ~np.isnan(residual) / total**2
    rows = weights.any(axis=1)
    mean = (np.nan_to_num(residual) * weights).sum(axis=1)[rows] / weights.sum(axis=1)[rows]
    slow = np.sqrt(max(np.mean(mean[1:] * mean[:-1]), 0.1 * mean.var()))
    return NoiseGuess(total, own, modes, float(slow))


def _factors(steps: NDArray, total: NDArray) -> tuple[NDArray, NDArray]:
    """A factor analysis of the steps from point to point, with every mode that stands out."""
    (count, bands), missing = steps.shape, np.isnan(steps)
    # Chance alone gives eigenvalues up to the Marchenko-Pastur edge. Neighbouring steps share a
    # point, so three of them count as two.
    edge = 1.25 * (1 + np.sqrt(1.5 * bands / count)) ** 2
    most = sum((bands - rank) ** 2 >= bands + rank for rank in range(1, min(MAX_MODES + 1, bands)))
    own, shared, modes = total, np.zeros_like(steps), np.zeros((bands, 0))
    axes = np.random.default_rng(0).standard_normal((bands, min(most + 3, bands)))
    for _ in range(20 * (most > 0)):
        white = np.where(missing, shared, steps) / own
        series = np.linalg.qr(white @ axes)[0]  # each pass is also a step of a power iteration
        axes, sizes, turn = np.linalg.svd(white.T @ series, full_matrices=False)
        rank = min(most, int((sizes**2 / count > edge).sum()))
        modes = own[:, None] * axes[:, :rank] * np.sqrt(sizes[:rank] ** 2 / count - 1)
        shared = own * (series @ turn[:rank].T * sizes[:rank] @ axes[:, :rank].T)
        whole = own**2 * (white**2 + missing).mean(axis=0)  # over the same cells as the modes
        # A mode must not pass for all the noise of one band.
        share = np.maximum((whole - (modes**2).sum(axis=1)) / total**2, 1e-4)
        own = total * np.sqrt(np.maximum(share, 0.3 * np.median(share)))
    if not modes.size:
        return own, modes
    # The first mode takes all that is common to the bands.
    turn = np.linalg.qr(np.column_stack([modes.mean(axis=0), np.eye(modes.shape[1])]))[0]
    turned = modes @ turn * np.sign(modes.mean(axis=0) @ turn[:, 0])
    if turned[:, 0].mean() > robust_sd(turned[:, 0]) / 2:
        return own, turned
    return own, np.column_stack([np.zeros(bands), modes - modes.mean(axis=0)])[:, :MAX_MODES]
