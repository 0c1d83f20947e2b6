"""ArviZ's r_hat and bulk effective sample size (Vehtari et al. 2021), for many scalars at once.

ArviZ takes one scalar at a time, which is too slow for the thousands of a fit in many bands.
Draws are (scalar, chain, draw). A scalar that never changes gets NaN.
"""

from __future__ import annotations

from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft, special


class Chains:
    """The draws of some scalars, with each chain split in halves."""

    def __init__(self, draws: NDArray) -> None:
        half = draws.shape[2] // 2
        self.split = np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)
        self.varies = np.ptp(draws, axis=(1, 2)) > 0

    @cached_property
    def scores(self) -> NDArray:
        return _normal_scores(self.split)

    def r_hat(self) -> NDArray:
        """The larger of those of the bulk and of the tails."""
        ordered = np.sort(self.split.reshape(len(self.split), -1))
        middle = ordered.shape[1] // 2
        median = ordered[:, middle - 1 : middle + 1].mean(axis=1)
        tails = _normal_scores(abs(self.split - median[:, None, None]))
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.varies, np.fmax(_r_hat(self.scores), _r_hat(tails)), np.nan)

    def ess_bulk(self) -> NDArray:
        """By Geyer's initial monotone sequence."""
        count, chains, n = self.scores.shape
        with np.errstate(divide="ignore", invalid="ignore"):
            rho = _autocorrelation(self.scores)
        pairs = rho[:, : max((n - 1) // 2, 1) * 2].reshape(count, -1, 2).sum(axis=2)
        ended = pairs <= 0
        ended[:, -1] = True
        rows, stop = np.arange(count), ended.argmax(axis=1)
        before = np.arange(pairs.shape[1]) < stop[:, None]
        total = np.minimum.accumulate(pairs, axis=1).sum(axis=1, where=before)
        last = rho[rows, 2 * stop]
        tau = 2 * total - 1 + np.where(pairs[rows, stop] < 0, last.clip(0), last)
        return np.where(self.varies, chains * n / tau.clip(1 / np.log10(chains * n)), np.nan)


def _normal_scores(draws: NDArray) -> NDArray:
    """The normal quantile of each draw's rank among all chains. Ties share their mean rank."""
    size = draws[0].size
    order = draws.reshape(-1, size).argsort() + np.arange(0, draws.size, size)[:, None]
    ordered = draws.ravel()[order]
    is_new = np.ones(ordered.shape, dtype=bool)
    is_new[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    first = np.flatnonzero(is_new)
    ties = np.diff(first, append=draws.size)
    scores = np.empty(draws.size)
    scores[order.ravel()] = _quantiles(size)[2 * (first % size) + ties - 1].repeat(ties)
    return scores.reshape(draws.shape)


@lru_cache(maxsize=1)
def _quantiles(size: int) -> NDArray:
    """Blom's, for the ranks 1, 1½, 2, ... of so many draws."""
    return special.ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))


def _r_hat(draws: NDArray) -> NDArray:
    between = draws.mean(axis=2).var(axis=1, ddof=1)
    return np.sqrt(between / draws.var(axis=2, ddof=1).mean(axis=1) + 1 - 1 / draws.shape[2])


def _autocorrelation(draws: NDArray) -> NDArray:
    """By lag, over all chains: it stays high if their means differ."""
    n, means = draws.shape[2], draws.mean(axis=2)
    padded = fft.next_fast_len(2 * n, real=True)
    waves = fft.rfft(draws - means[..., None], padded)
    covariance = fft.irfft((waves.real**2 + waves.imag**2).mean(axis=1), padded)[:, :n] / n
    variance = covariance[:, :1] + means.var(axis=1, ddof=1, keepdims=True)
    rho = 1 - (covariance[:, :1] * n / (n - 1) - covariance) / variance
    rho[:, 0] = 1
    return rho
