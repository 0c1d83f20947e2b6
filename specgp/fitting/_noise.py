"""What the residuals of the first guess say about the noise, which sets the model's structure."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp, softmax

from specgp.fitting._data import Data

MAX_MODES = 3
RED_SPREAD = 0.5  # of the bands' ln(red / white) about their common value
_EVIDENCE = 3.0  # the gain in ln L at which the data show red noise


class WhiteNoise(NamedTuple):
    """Each band's own scatter, and the modes that the bands share, in units of that scatter."""

    own: NDArray  # (M,)
    modes: NDArray  # (M, modes), orthogonal columns, the strongest first


class RedNoise(NamedTuple):
    """Each band's own slow noise, as a sum of cosines with independent normal weights."""

    basis: NDArray  # (N, J)
    sigma: NDArray  # (M,)


def white_noise(residual: NDArray) -> WhiteNoise:
    """A factor analysis of the steps from one point to the next, with every mode that stands out."""
    bands = residual.shape[1]
    steps = np.zeros_like(residual)
    for column, series in zip(steps.T, residual.T, strict=True):
        rows = np.flatnonzero(~np.isnan(series))
        column[rows[1:]] = np.diff(series[rows]) / np.sqrt(2)
    counts = np.maximum((~np.isnan(residual)).sum(axis=0) - 1, 1)
    covariance = steps.T @ steps / np.sqrt(np.outer(counts, counts))
    total = np.diag(covariance)
    # Chance alone gives eigenvalues up to the Marchenko-Pastur edge. Neighbouring steps share a
    # point, so three of them count as two.
    edge = 1.25 * (1 + np.sqrt(1.5 * bands / np.median(counts))) ** 2

    own, modes = total, np.zeros((bands, 0))
    for rank in range(1, MAX_MODES + 1):
        identifiable = (bands - rank) ** 2 >= bands + rank and rank < bands
        if not identifiable or _eigen(covariance, own)[0][rank - 1] < edge:
            break
        for _ in range(30):
            values, vectors = _eigen(covariance, own)
            shared = own * (vectors[:, :rank] ** 2 @ np.maximum(values[:rank] - 1, 0))
            own = np.maximum(total - shared, 1e-4 * total)
        values, vectors = _eigen(covariance, own)
        modes = vectors[:, :rank] * np.sqrt(np.maximum(values[:rank] - 1, 0.1))
    return WhiteNoise(np.sqrt(own), modes * np.where(modes.sum(axis=0) < 0, -1, 1))


def _eigen(covariance: NDArray, own: NDArray) -> tuple[NDArray, NDArray]:
    values, vectors = np.linalg.eigh(covariance / np.sqrt(np.outer(own, own)))
    return values[::-1], vectors[:, ::-1]


def red_noise(
    data: Data, residual: NDArray, white: WhiteNoise, shapes: NDArray, count: int
) -> RedNoise | None:
    """Fit a damped random walk in each band, cut to ``count`` cosines; None if none is needed.

    The likelihood is restricted to what neither the baseline, the transit's ``shapes`` nor the
    shared noise can explain, so that fitting those does not hide the noise.
    """
    cosines, omega, span = _cosines(data, count)
    seen = ~np.isnan(residual)
    scaled = np.nan_to_num(residual) / white.own
    mean = scaled @ (1 / white.own) / np.maximum(seen @ white.own**-2, 1e-300)
    shared = np.column_stack([mean, scaled @ white.modes])
    grams, projections = [], []
    for m, rows in enumerate(seen.T):
        fixed = np.column_stack([data.regressors(m), shapes, shared])[rows]
        free = cosines[rows] - fixed @ np.linalg.lstsq(fixed, cosines[rows], rcond=None)[0]
        grams.append(free.T @ free)
        projections.append(free.T @ scaled[rows, m])

    ratios = np.geomspace(0.003, 30, 41)  # red / white
    log_prior = -0.5 * (np.log(ratios[:, None] / ratios) / RED_SPREAD) ** 2
    log_prior -= logsumexp(log_prior, axis=1, keepdims=True)
    best, found = _EVIDENCE, None
    for tau in span.max() * np.geomspace(0.01, 1, 7):
        root = np.sqrt(4 * tau / span / (1 + (omega * tau) ** 2))  # each cosine's amplitude
        values, vectors = np.linalg.eigh(np.array(grams) * np.outer(root, root))
        power = np.einsum("mjk,mj->mk", vectors, np.array(projections) * root) ** 2
        variance = ratios[:, None, None] ** 2
        inflation = 1 + variance * np.maximum(values, 0)
        gain = 0.5 * (variance * power / inflation - np.log(inflation)).sum(axis=2)
        joint = log_prior[:, :, None] + gain  # common ratio × a band's ratio × band
        evidence = logsumexp(joint, axis=1).sum(axis=1)
        if evidence.max() > best:
            best, posterior = evidence.max(), softmax(joint[evidence.argmax()], axis=0)
            found = RedNoise(cosines * root, white.own * np.sqrt(ratios**2 @ posterior))
    return found


def _cosines(data: Data, count: int) -> tuple[NDArray, NDArray, NDArray]:
    """The slowest cosines of all visits, their angular frequencies, and their visits' lengths."""
    waves = []
    for v in np.unique(data.visit):
        time = data.time[data.visit == v]
        span = np.ptp(time) + data.cadence
        waves += [(np.pi * k / span, span, v, time[0]) for k in range(1, count + 1)]
    omega, spans, visit, start = np.array(sorted(waves)[:count]).T
    inside = data.visit[:, None] == visit
    return inside * np.cos(omega * (data.time[:, None] - start)), omega, spans
