"""The depth's error when a transit is one measurement in each band, K = diag(σ²) + ααᵀ.

Bands lie along the last axis, and the other axes broadcast. If σ has an astropy unit, it is
converted to that of the values, which is the unit of the result.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from specgp._algebra.inputs import error_scale


def bin_bands(values: ArrayLike, sigma: ArrayLike) -> tuple[NDArray, NDArray]:
    """Combine bands into one, with photon weights.

    For relative fluxes with Poisson noise, a band's photon count is proportional to 1/σ².

    Parameters
    ----------
    values : (..., M)
        Relative fluxes, or the amplitudes α. Where a band is NaN or masked the result is NaN,
        because a mean of the other bands would have another α.
    sigma : scalar or (..., M)
        The white noise of each band.

    Returns
    -------
    mean, sigma : (...)
        The weighted mean, and its white noise (Σ 1/σ²)^(−½).
    """
    values, sigma = _in_one_unit(values, sigma)
    if values.ndim == 0 or values.shape[-1] == 0:
        raise ValueError("give one value for each band, along the last axis")
    if not np.all((sigma > 0) & np.isfinite(sigma)):
        raise ValueError("sigma must be positive and finite")
    if sigma.shape[-1:] not in ((), (1,), values.shape[-1:]):
        raise ValueError(
            f"sigma has shape {sigma.shape}, but there are {values.shape[-1]} bands; "
            "bands lie along the last axis"
        )
    values, weights = np.broadcast_arrays(values, sigma**-2)
    total = weights.sum(axis=-1)
    return (weights * values).sum(axis=-1) / total, total**-0.5


def depth_error(alpha: ArrayLike, sigma: ArrayLike) -> NDArray:
    """The error of a depth that all bands share, when they are fitted together.

    With ᾱ and σ̄ from `bin_bands`, the variance is σ̄² + ᾱ² / (1 + Σ (α − ᾱ)²/σ²). This is the
    paper's result for two bands and its result for M bands of equal noise, and holds for any M
    and σ. It tends to σ̄ for α ≪ σ, and to σ̄ times `limiting_penalty` for α ≫ σ.

    Parameters
    ----------
    alpha : (..., M)
        The correlated noise of each band, averaged over the transit.
    sigma : scalar or (..., M)
        The white noise of each band, averaged over the transit.
    """
    mean, white, contrast = _moments(alpha, sigma)
    return np.sqrt(white**2 + mean**2 / (1 + contrast))


def binned_depth_error(alpha: ArrayLike, sigma: ArrayLike) -> NDArray:
    """The depth's error √(σ̄² + ᾱ²) when the bands are first binned into one.

    Parameters
    ----------
    alpha, sigma
        As in `depth_error`.
    """
    mean, white, _ = _moments(alpha, sigma)
    return np.hypot(white, mean)


def limiting_penalty(alpha: ArrayLike, sigma: ArrayLike = 1.0) -> NDArray:
    """The most that correlated noise can cost: `depth_error` over σ̄, in the limit α ≫ σ.

    It equals √(⟨α²⟩ / var α) with photon weights, so only the ratios within ``alpha`` and within
    ``sigma`` matter. It is √10 for α = (1, 2), and infinite when every band has the same α.

    Parameters
    ----------
    alpha, sigma
        As in `depth_error`. By default the bands have equal white noise.
    """
    mean, white, contrast = _moments(alpha, sigma)
    with np.errstate(divide="ignore"):
        return np.sqrt(1 + (mean / white) ** 2 / np.where(mean == 0, 1.0, contrast))


def _moments(alpha: ArrayLike, sigma: ArrayLike) -> tuple[NDArray, NDArray, NDArray]:
    """ᾱ, σ̄ and Σ (α − ᾱ)²/σ². Unlike the paper's forms, these do not cancel when α ≫ σ."""
    alpha, sigma = _in_one_unit(alpha, sigma)
    if not np.isfinite(alpha).all():
        raise ValueError("alpha must be finite")
    mean, white = bin_bands(alpha, sigma)
    offsets = alpha - alpha[..., :1]  # exactly zero for equal amplitudes
    deviations = offsets - bin_bands(offsets, sigma)[0][..., None]
    return mean, white, np.sum((deviations / sigma) ** 2, axis=-1)


def _in_one_unit(values: ArrayLike, sigma: ArrayLike) -> tuple[NDArray, NDArray]:
    return _floats(values), _floats(sigma) * error_scale(sigma, values, "sigma")


def _floats(values: ArrayLike) -> NDArray:
    return np.asarray(np.ma.filled(np.ma.asarray(values, dtype=float), np.nan))
