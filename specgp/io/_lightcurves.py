"""The one form in which light curves leave the readers."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from specgp.io import _arrays

if TYPE_CHECKING:
    from specgp.io._select import Bins, Range, Ranges


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LightCurves:
    """Light curves in M bands, in long form: one entry for each of the K observed points.

    The arrays are read-only copies. Every point has a finite time and flux, and every band has a
    point. `dataclasses.replace` gives a changed copy, which is checked again, and which loses
    any edges and exposures that no longer fit its bands. Times with an astropy unit are converted
    to days, and errors with one to the unit of the flux.

    Parameters
    ----------
    time : (K,) array
        Days, in any order, with ties.
    band : (K,) array of int
        Each point's index into `names`.
    flux : (K,) array
        Linear flux, on any scale.
    names : sequence of M distinct str
        The bands' names.
    flux_err : (K,) array, optional
        Positive standard errors of `flux`.
    wavelength : (M,) array, optional
        The bands' wavelengths, in any one unit.
    wavelength_unit : str, optional
        That unit as astropy spells it: "um", "nm", "Angstrom" and so on. By default the astropy
        unit of `wavelength`, if it has one.
    wave_low, wave_high : (M,) arrays, optional
        The bands' edges, in the same unit. Give both, with `wavelength`.
    exposure : scalar or (M,) array, optional
        The seconds over which each band's points are averaged; 0 where that is not known.
    covariates : mapping from str to (K,) array, optional
        Finite values measured with each point, such as the airmass.
    notes : sequence of str, optional
        Every choice that the reader made and every row that it left out.
    sources : mapping from str to str, optional
        The SHA-256 of each file that was read, by its path.

    See Also
    --------
    LightCurves.from_grid : The same from (N, M) arrays.
    """

    time: NDArray[np.float64]
    band: NDArray[np.intp]
    flux: NDArray[np.float64]
    names: tuple[str, ...]
    flux_err: NDArray[np.float64] | None = None
    wavelength: NDArray[np.float64] | None = None
    wavelength_unit: str | None = None
    wave_low: NDArray[np.float64] | None = None
    wave_high: NDArray[np.float64] | None = None
    exposure: NDArray[np.float64] | None = None
    covariates: Mapping[str, NDArray[np.float64]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    sources: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        _arrays.check_linear(self.flux)
        time = _arrays.days(self.time)
        names = _arrays.band_names(self.names)
        _forget_stale(self, len(names))
        checked: dict[str, Any] = {
            "time": time,
            "band": _arrays.band_indices(self.band, time.size, names),
            "flux": _arrays.vector("flux", self.flux, time.size),
            "names": names,
            "covariates": _FrozenMapping(
                {
                    k: _arrays.vector(f"covariate {k!r}", v, time.size)
                    for k, v in self.covariates.items()
                }
            ),
            "notes": (self.notes,) if isinstance(self.notes, str) else tuple(self.notes),
            "sources": _FrozenMapping(self.sources),
        }
        if self.flux_err is not None:
            checked["flux_err"] = _arrays.vector(
                "flux_err", _arrays.errors(self.flux_err, self.flux), time.size
            )
            if np.any(checked["flux_err"] <= 0):
                raise ValueError("flux_err must be positive; pass None if there are no errors")
        if self.exposure is not None:
            checked["exposure"] = _arrays.exposures(self.exposure, len(names))
        checked |= _wavelengths(self, len(names))
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Unpickled arrays are writeable until they pass through the checks again.
        for item in fields(self):
            object.__setattr__(self, item.name, state.get(item.name))
        self.__post_init__()

    def __repr__(self) -> str:
        return f"<LightCurves: {self.time.size} points in {len(self.names)} band(s)>"

    @classmethod
    def from_grid(
        cls,
        time: ArrayLike,
        flux: ArrayLike,
        *,
        flux_err: ArrayLike | None = None,
        names: Sequence[str] | None = None,
        wavelength: ArrayLike | None = None,
        covariates: Mapping[str, ArrayLike] | None = None,
        wavelength_unit: str | None = None,
        wave_low: Any = None,
        wave_high: Any = None,
        exposure: Any = None,
    ) -> LightCurves:
        """Build light curves from arrays of N times × M bands.

        Parameters
        ----------
        time : (N,) array
            Days.
        flux : (N, M) array, or (N,) for one band
            NaN or masked cells are missing.
        flux_err : scalar, (M,), (N, 1) or (N, M) array, optional
            For one band it may also be (N,).
        names : sequence of M str, optional
            By default the wavelengths, or else "0", "1", ...
        wavelength : (M,) array, optional
        covariates : mapping from str to (N,) or (N, M) array, optional
        wavelength_unit, wave_low, wave_high, exposure : optional
            As for `LightCurves`.
        """
        _arrays.check_linear(flux)
        t, y = _arrays.days(time), _arrays.floats("flux", flux)
        flux_err = None if flux_err is None else _arrays.errors(flux_err, flux)
        covariates = {} if covariates is None else covariates
        y = y[:, None] if y.ndim == 1 else y
        if y.ndim != 2 or len(y) != t.size:
            raise ValueError(
                f"flux must have shape ({t.size}, bands), time first, but has {np.shape(flux)}"
            )
        seen = ~np.isnan(y)
        rows, band = np.nonzero(seen)

        def per_point(name: str, values: ArrayLike, vector_is_time: bool) -> NDArray[np.float64]:
            array = _arrays.floats(name, values)
            if vector_is_time and array.shape == t.shape:
                array = array[:, None]
            try:
                return np.broadcast_to(array, y.shape)[seen]
            except ValueError:
                raise ValueError(
                    f"{name} has shape {array.shape}, which does not fit flux's {y.shape}"
                ) from None

        unit = _arrays.unit_of_wavelengths(wavelength_unit, wavelength)
        waves = (
            None
            if wavelength is None
            else _arrays.lengths("wavelength", wavelength, unit, y.shape[1])
        )
        if names is None:
            names = number_names(np.arange(y.shape[1]) if waves is None else waves)
        if len(names) != y.shape[1]:
            raise ValueError(f"there are {len(names)} names for the {y.shape[1]} bands of flux")
        return cls(
            time=t[rows],
            band=band,
            flux=y[seen],
            names=_arrays.band_names(names),
            flux_err=None if flux_err is None else per_point("flux_err", flux_err, y.shape[1] == 1),
            wavelength=waves,
            wavelength_unit=unit,
            wave_low=wave_low,
            wave_high=wave_high,
            exposure=exposure,
            covariates={k: per_point(f"covariate {k!r}", v, True) for k, v in covariates.items()},
            notes=() if seen.all() else (f"Left out {(~seen).sum()} cell(s) with no flux.",),
        )

    def select(
        self,
        *,
        exclude: Ranges | None = None,
        wavelengths: Range | None = None,
        bin_wavelength: Bins | None = None,
        bin_time: float | None = None,
    ) -> LightCurves:
        """Cut and bin, in the order of these arguments.

        Parameters
        ----------
        exclude : (T1, T2), "T1:T2", or a sequence of those, optional
            Leave out these times, ends included. An end that is None or empty is open.
        wavelengths : (LOW, HIGH) or "LOW:HIGH", optional
            Keep the bands whose wavelengths lie in this range, in their unit or as in "3:5um".
        bin_wavelength : float, path, (B + 1,) edges, or B ranges, optional
            A resolving power, or the bins. Each band goes whole to the bin that holds its
            wavelength, with a weight that is constant in time.
        bin_time : float, optional
            Seconds, rounded to a whole number of cadences. Bins stop at gaps, keep Hubble's scan
            directions apart, and set `exposure`.

        Returns
        -------
        LightCurves
            With a note for each step; the same object if there is nothing to do.

        Raises
        ------
        ValueError
            If a range or a bin holds no data. The message's ``--bin-time`` is `bin_time`.
        """
        from specgp.io._bands import Bands
        from specgp.io._select import Selection

        selection = Selection.parse(exclude, wavelengths, bin_wavelength, bin_time)
        if selection == Selection():
            return self
        return selection.apply(Bands.from_curves(self)).to_curves(self.sources)

    def to_grid(
        self, values: ArrayLike | None = None
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Lay one value for each point on a grid of N times × M bands.

        Parameters
        ----------
        values : (K,) array, optional
            By default the flux.

        Returns
        -------
        time : (N,) array
            Sorted. A time at which one band has several points has as many rows.
        grid : (N, M) array
            NaN where a band has no point.
        """
        array = self.flux if values is None else _arrays.floats("values", values)
        if array.shape != self.time.shape:
            raise ValueError(f"values must have shape {self.time.shape}, not {array.shape}")
        order = np.lexsort((self.band, self.time))
        time, band, index = self.time[order], self.band[order], np.arange(order.size)
        new_time = np.r_[True, time[1:] != time[:-1]]
        new_cell = new_time | np.r_[True, band[1:] != band[:-1]]
        repeat = index - np.maximum.accumulate(np.where(new_cell, index, 0))
        height = np.maximum.reduceat(repeat, index[new_time]) + 1
        row = (np.cumsum(height) - height)[np.cumsum(new_time) - 1] + repeat
        grid = np.full((height.sum(), len(self.names)), np.nan)
        grid[row, band] = array[order]
        return np.repeat(time[new_time], height), grid


def number_names(values: ArrayLike) -> tuple[str, ...]:
    """Name numbers with six digits, or as many more as tell them apart."""
    numbers = np.asarray(values, dtype=float)
    for digits in range(6, 18):
        names = tuple(
            np.format_float_positional(x, precision=digits, fractional=False, trim="-")
            for x in numbers
        )
        if len(set(names)) == np.unique(numbers).size:
            break
    return names


class _FrozenMapping(Mapping[str, Any]):
    """A read-only dictionary that, unlike MappingProxyType, can be pickled."""

    def __init__(self, items: Mapping[str, Any]) -> None:
        self._items = dict(items)

    def __getitem__(self, key: str) -> Any:
        return self._items[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __repr__(self) -> str:
        return repr(self._items)


def _forget_stale(curves: LightCurves, size: int) -> None:
    """Drop edges and exposures that `dataclasses.replace` carried over to other bands."""

    def inherited(values: Any) -> bool:
        return isinstance(values, np.ndarray) and values.ndim == 1 and not values.flags.writeable

    changes: dict[str, Any] = {}
    low, high, exposure = curves.wave_low, curves.wave_high, curves.exposure
    if low is not None and high is not None and inherited(low) and inherited(high):
        waves = np.asarray(curves.wavelength)
        if waves.shape != low.shape:
            changes |= {"wave_low": None, "wave_high": None}
        elif (outside := (waves < low) | (waves > high)).any():
            changes |= {"wave_low": None, "wave_high": None}
            if outside.all():  # they may be in another unit now
                changes["wavelength_unit"] = None
    if exposure is not None and inherited(exposure) and exposure.size != size:
        changes["exposure"] = None if np.ptp(exposure) else exposure[0]
    for name, value in changes.items():
        object.__setattr__(curves, name, value)


def _wavelengths(curves: LightCurves, size: int) -> dict[str, Any]:
    """Check the wavelengths and the edges, and put them in one unit."""
    unit = _arrays.unit_of_wavelengths(curves.wavelength_unit, curves.wavelength)
    found = {
        name: _arrays.lengths(name, values, unit, size)
        for name in ("wavelength", "wave_low", "wave_high")
        if (values := getattr(curves, name)) is not None
    }
    if found.keys() - {"wavelength"}:
        if len(found) < 3:
            raise ValueError("wave_low and wave_high need each other, and wavelength")
        if np.any(found["wave_low"] >= found["wave_high"]):
            raise ValueError("wave_low must be below wave_high in every band")
    return {**found, "wavelength_unit": unit if found else None}
