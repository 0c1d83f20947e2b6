"""Light curves as the model takes them: on a grid, normalised, and split into visits."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from specgp.io import LightCurves

VISIT_GAP = 0.25  # days without data that start a new visit
MIN_POINTS = 10
MAX_CELLS = 20_000_000


@dataclass(frozen=True, kw_only=True)
class Data:
    """N sorted times × M bands. Each band is divided by its median in each visit."""

    names: tuple[str, ...]
    wavelength: NDArray | None
    wave_low: NDArray | None = None
    wave_high: NDArray | None = None
    time: NDArray
    visit: NDArray  # (N,), counted from 0
    flux: NDArray  # NaN where missing
    error: NDArray  # 0 where missing or unknown
    spikes: NDArray  # the cells far from a running median, which no first guess may use
    scatter: NDArray  # (M,), from one point to the next
    cadence: float
    trends: NDArray  # (N, visits × (degree + 1)): each visit's offset, slope and so on
    covariates: dict[str, NDArray]  # standardised, (N, M)

    @property
    def despiked(self) -> NDArray:
        return np.where(self.spikes, np.nan, self.flux)

    @property
    def simultaneous(self) -> bool:
        """Whether the bands share their times, but for some masked cells."""
        return bool(np.isnan(self.flux).mean() < 0.3)

    @property
    def spans(self) -> NDArray:
        """Each visit's length."""
        return np.array([np.ptp(self.time[self.visit == v]) for v in np.unique(self.visit)])

    @property
    def colour(self) -> NDArray:
        """Each band's place from −1 to 1: in order of wavelength, or else as listed."""
        places = np.linspace(-1, 1, len(self.names))
        return places if self.wavelength is None else places[self.wavelength.argsort().argsort()]

    def regressors(self, band: int) -> NDArray:
        """The columns of one band's baseline."""
        return np.column_stack([self.trends, *(x[:, band] for x in self.covariates.values())])


def robust_sd(x: NDArray) -> float:
    """The standard deviation of a normal with the same median absolute deviation."""
    return float(1.4826 * np.median(abs(x - np.median(x))))


def arrange(curves: LightCurves, duration: float, degree: int = 1) -> Data:
    """Check that the curves can be fitted, and lay them out for a transit about this long."""
    if (cells := np.unique(curves.time).size * len(curves.names)) > MAX_CELLS:
        raise ValueError(
            f"distinct times × bands is {cells}, and a fit takes at most {MAX_CELLS}: "
            "bin the data, or choose fewer with --bands"
        )
    time, flux = curves.to_grid()
    seen = ~np.isnan(flux)
    for name, column in zip(curves.names, seen.T, strict=True):
        if (count := np.unique(time[column]).size) < MIN_POINTS:
            raise ValueError(
                f"band {name!r} has {count} distinct time(s), and a fit needs {MIN_POINTS}: "
                "leave it out with --bands, or cut and bin less"
            )
    visit = _visits(time, seen)
    level = _levels(flux, visit, curves.names)
    flux = flux / level
    error = 0 * flux if curves.flux_err is None else curves.to_grid(curves.flux_err)[1] / level
    error = np.nan_to_num(error)

    cadences = [np.median(np.diff(np.unique(time[rows]))) for rows in seen.T]
    scatter, spikes = np.empty(len(curves.names)), np.zeros_like(seen)
    for m, name in enumerate(curves.names):
        y = flux[seen[:, m], m]
        scatter[m] = (robust_sd(np.diff(y)) or np.diff(y).std()) / np.sqrt(2)
        if not 1e-9 < scatter[m] < 0.5:
            raise ValueError(
                f"band {name!r} scatters by {scatter[m]:.2g} of its median, which no transit light "
                "curve does. Fluxes must be noisy and must not be centred on 0; --bands leaves "
                "a band out"
            )
        spikes[seen[:, m], m] = _spikes(y / scatter[m], coarse=cadences[m] > duration / 20)
    return Data(
        names=curves.names,
        wavelength=curves.wavelength,
        wave_low=curves.wave_low,
        wave_high=curves.wave_high,
        time=time,
        visit=visit,
        flux=flux,
        error=error,
        spikes=spikes,
        scatter=scatter,
        cadence=float(np.median(cadences)),
        trends=_trends(time, visit, degree),
        covariates={
            name: _standardise(name, curves.to_grid(values)[1], visit)
            for name, values in curves.covariates.items()
        },
    )


def _spikes(z: NDArray, *, coarse: bool) -> NDArray:
    """The points far from a running median, in a series whose scatter is 1.

    At a ``coarse`` cadence a transit is a few points long, so a low point beside another is kept.
    """
    excess = z - median_filter(z, 7, mode="mirror")
    if not coarse:
        return abs(excess) > 7
    low = np.pad(z - median_filter(z, 21, mode="mirror") < -3, 1)
    return (abs(excess) > 7) & ~(low[1:-1] & (low[:-2] | low[2:]))


def _visits(time: NDArray, seen: NDArray) -> NDArray:
    visit = np.r_[0, np.cumsum(np.diff(time) > VISIT_GAP)]
    # A survey with a few points a night cannot afford a baseline for each. A few snapshots beside
    # whole nights make no survey.
    typical = min(np.median(np.bincount(visit[rows])[visit[rows]]) for rows in seen.T)
    survey = max(np.median(np.bincount(visit)), typical) < MIN_POINTS
    return np.zeros_like(visit) if survey else visit


def _levels(flux: NDArray, visit: NDArray, names: tuple[str, ...]) -> NDArray:
    level = np.ma.stack(
        [np.ma.median(np.ma.masked_invalid(flux[visit == v]), axis=0) for v in np.unique(visit)]
    ).filled(1.0)
    if (level <= 0).any():
        raise ValueError(
            f"band {names[np.argwhere(level <= 0)[0, 1]]!r} has a median flux that is not "
            "positive. Add 1 to relative fluxes that are centred on 0, pass --magnitudes for "
            "magnitudes, or leave the band out with --bands"
        )
    return level[visit]


def _trends(time: NDArray, visit: NDArray, degree: int) -> NDArray:
    columns = []
    for v in np.unique(visit):
        inside = visit == v
        first, last = time[inside][[0, -1]]
        place = inside * (2 * (time - first) / (last - first or 1.0) - 1)
        columns.append(inside[:, None] * np.polynomial.legendre.legvander(place, degree))
    return np.column_stack(columns)


def _standardise(name: str, values: NDArray, visit: NDArray) -> NDArray:
    common = np.fmax.reduce(values, axis=1, keepdims=True)
    alike = not (values < common).any()  # then a masked cell must not set its band apart
    centred = np.ma.masked_invalid(common if alike else values)
    size = abs(centred).max()
    for v in np.unique(visit):
        centred[visit == v] -= centred[visit == v].mean(axis=0)
    spread = centred.std(axis=0).filled(0.0)
    varies = spread > 1e-12 * size
    if not varies.any():
        raise ValueError(f"the covariate {name!r} never changes within a visit: leave it out")
    return np.broadcast_to(centred.filled(0.0) / np.where(varies, spread, np.inf), values.shape)
