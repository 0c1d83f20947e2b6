"""The paper's simulated observation. Times are in days, and fluxes are relative."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from specgp import GP, KronTerm, information, terms, transit

PARAMETERS = ("ror", "t0", "duration", "ingress")
DURATION = 0.5
INGRESS = 0.05
REGIMES = {"I": 0.1, "II": 10.0, "III": 100.0}  # ω₀δ
# The paper states neither of these.
POINTS = 2000
TOTAL_NOISE = 3e-4


def granulation(w0: Any) -> terms.SHOTerm:
    """The paper's kernel in time, with unit variance."""
    return terms.SHOTerm(sigma=1.0, w0=w0, Q=2**-0.5)


@dataclass(frozen=True, kw_only=True)
class Experiment:
    """A trapezoidal transit seen in two bands with α₂ = 2α₁, or in their mean.

    Attributes
    ----------
    w0_duration
        ω₀δ, the frequency of the noise times the duration of the transit.
    ratio
        ᾱ/σ, correlated over white noise, in the mean of the two bands.
    total_noise
        √(ᾱ² + σ²) in the mean of the two bands.
    """

    w0_duration: float
    ratio: float
    depth: float = 0.01
    total_noise: float = TOTAL_NOISE
    points: int = POINTS

    @property
    def t(self) -> NDArray:
        return np.linspace(-5, 5, self.points)

    @property
    def w0(self) -> float:
        return self.w0_duration / DURATION

    @property
    def white(self) -> float:
        """σ, the white noise of the mean of the two bands."""
        return self.total_noise / np.hypot(1, self.ratio)

    @property
    def truth(self) -> dict[str, Any]:
        return dict(zip(PARAMETERS, (self.depth**0.5, 0.0, DURATION, INGRESS), strict=True))

    def noise(self, bands: int) -> tuple[NDArray, NDArray]:
        """α and σ in each band: of the two bands, or of their mean."""
        alpha = self.ratio * self.white * np.array([2 / 3, 4 / 3])
        sigma = np.full(2, np.sqrt(2) * self.white)
        if bands == 1:
            return information.bin_bands(alpha[None], sigma)
        return alpha, sigma

    def gp(self, alpha: NDArray, sigma: Any) -> GP:
        kernel = KronTerm(granulation(self.w0), alpha=alpha)
        return GP(kernel, self.t, yerr=sigma, mean=transit.trapezoid(self.t, **self.truth))

    def simulate(self, rng: np.random.Generator) -> dict[int, NDArray]:
        """One realisation, by number of bands: the two bands (N, 2), and their mean (N, 1)."""
        alpha, sigma = self.noise(2)
        flux = self.gp(alpha, sigma).sample(rng=rng)
        return {2: flux, 1: information.bin_bands(flux, sigma)[0][:, None]}

    def errors(self, alpha: NDArray, sigma: Any) -> NDArray:
        """The information-matrix errors of `PARAMETERS`, for bands with this noise."""
        jacobian = information.trapezoid_jacobian(self.t, **self.truth)
        matrix = information.fisher_matrix(self.gp(alpha, sigma), jacobian)
        return np.sqrt(np.diag(np.linalg.inv(matrix)))

    def white_errors(self) -> NDArray:
        """The errors that the same photons would give with no correlated noise."""
        return self.errors(np.zeros(1), self.white)
