"""Light curves a band at a time: the form in which they are joined, cut and binned.

A band makes its points when asked, so that large spectra are never all copied at once.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from specgp.io._lightcurves import LightCurves
from specgp.io._table import MAX_POINTS

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Points:
    """The usable points of a band."""

    time: Floats
    flux: Floats
    flux_err: Floats | None
    covariates: dict[str, Floats]
    rank: NDArray[Any]  # the points of all the bands are put in this order

    def take(self, index: Any) -> Points:
        """Keep some of the points."""
        return Points(
            self.time[index],
            self.flux[index],
            None if self.flux_err is None else self.flux_err[index],
            {name: values[index] for name, values in self.covariates.items()},
            self.rank[index],
        )

    def __call__(self) -> Points:
        """Stand as a band's `points`, once they are made."""
        return self

    @staticmethod
    def join(parts: list[Points]) -> Points:
        """Put points end to end."""
        if len(parts) == 1:
            return parts[0]
        errors = [part.flux_err for part in parts if part.flux_err is not None]
        return Points(
            np.concatenate([part.time for part in parts]),
            np.concatenate([part.flux for part in parts]),
            np.concatenate(errors) if errors else None,
            {
                key: np.concatenate([x.covariates[key] for x in parts])
                for key in parts[0].covariates
            },
            np.concatenate([part.rank for part in parts]),
        )


@dataclass(frozen=True)
class Band:
    """One band. Its exposure is in seconds, and 0 if it is not known."""

    name: str
    wavelength: float | None
    edges: tuple[float, float] | None
    exposure: float
    points: Callable[[], Points]


@dataclass(frozen=True)
class Bands:
    """All the bands, with the unit of their wavelengths and the notes so far."""

    bands: list[Band]
    unit: str
    notes: tuple[str, ...]

    def changed(self, bands: list[Band], *notes: str) -> Bands:
        """Replace the bands, and say why."""
        return replace(self, bands=bands, notes=(*self.notes, *notes))

    def wavelengths(self, flag: str) -> Floats:
        """Return the wavelengths, which `flag` needs."""
        if any(band.wavelength is None for band in self.bands):
            raise ValueError(
                f"{flag} needs a wavelength for every band; give the table a column of "
                "wavelengths, or name the bands as in --file-bands 480nm,620nm"
            )
        return np.array([band.wavelength for band in self.bands])

    @classmethod
    def from_curves(cls, curves: LightCurves) -> Bands:
        """Take light curves apart."""
        index = np.arange(curves.time.size)
        whole = Points(curves.time, curves.flux, curves.flux_err, dict(curves.covariates), index)
        order = np.argsort(curves.band, kind="stable")
        groups = np.split(order, np.cumsum(np.bincount(curves.band))[:-1])
        low, high = curves.wave_low, curves.wave_high
        bands = [
            Band(
                name,
                None if curves.wavelength is None else curves.wavelength[m],
                None if low is None or high is None else (low[m], high[m]),
                0.0 if curves.exposure is None else curves.exposure[m],
                partial(whole.take, groups[m]),
            )
            for m, name in enumerate(curves.names)
        ]
        return cls(bands, curves.wavelength_unit or "", curves.notes)

    def to_curves(self, sources: Mapping[str, str]) -> LightCurves:
        """Put the bands together."""
        parts, count = [], 0
        for band in self.bands:
            parts.append(band.points())
            if (count := count + parts[-1].time.size) > MAX_POINTS:
                raise ValueError(
                    f"the light curves are past the limit of {MAX_POINTS:,} points; reduce them "
                    "with --bin-wavelength, --bin-time or --wavelengths"
                )
        index = np.repeat(np.arange(len(parts)), [part.time.size for part in parts])
        whole = Points.join(parts)
        del parts
        order = np.argsort(whole.rank, kind="stable")
        whole = whole.take(order)
        waves = [band.wavelength for band in self.bands]
        edges = [band.edges for band in self.bands]
        low, high = (None, None) if None in edges or None in waves else np.array(edges).T
        exposure = np.array([band.exposure for band in self.bands])
        return LightCurves(
            time=whole.time,
            band=index[order],
            flux=whole.flux,
            flux_err=whole.flux_err,
            names=tuple(band.name for band in self.bands),
            wavelength=None if None in waves else np.array(waves),
            wavelength_unit=self.unit or None,
            wave_low=low,
            wave_high=high,
            exposure=exposure if exposure.any() else None,
            covariates=whole.covariates,
            notes=self.notes,
            sources=sources,
        )
