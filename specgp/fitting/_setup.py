"""From light curves and options to everything that the model is built from."""

from __future__ import annotations

import json
import zlib
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from specgp.fitting import _noise
from specgp.fitting._data import Data, arrange
from specgp.fitting._leverage import MANY_VOTES, calibrate_leverage
from specgp.fitting._options import Options, band_of_prior
from specgp.fitting._search import Guess, find_transit, phase
from specgp.io import LightCurves

MAX_BANDS = 500
#: With more bands, a GP for each costs too much (M³), and NUTS cannot follow the slow noise's
#: shape as it trades against every band's depth and baseline. Both are then estimated beforehand.
FEW_BANDS = 8
_RED_WEIGHTS = 1000  # that NUTS can afford, over all bands


class Structure(NamedTuple):
    """The parts that a model has."""

    free_period: bool
    slow: bool
    slow_shape: bool  # whether it is sampled
    fast_modes: int
    fast_shapes: bool  # whether they are sampled
    simultaneous: bool
    red: str  # "gp", "cosines" or "none"


@dataclass(frozen=True, kw_only=True)
class Setup:
    """Fits with the same times, options and ``structure`` differ only in their ``numbers``."""

    data: Data
    options: Options
    guess: Guess
    structure: Structure
    numbers: dict[str, Any]
    description: str

    def period(self, values: Mapping[str, Any]) -> Any:
        """The period among these values of the model's variables, or the fixed one."""
        return values["period"] if self.structure.free_period else self.options.period


def prepare(curves: LightCurves, options: Options) -> Setup:
    """Find the transit, look at the noise, and choose the model's parts and scales."""
    data = arrange(curves, options.likely_duration)
    _check(data, options)
    guess, depth_error = find_transit(data, options)
    first = guess.flux(data.time, options.period)
    coefficients, residual = _detrend(data, data.despiked / first - 1)
    white = _noise.white_noise(residual)
    bands, seen = len(data.names), ~np.isnan(data.flux)

    inside = data.time[abs(phase(data.time, guess.t0, options.period)) < guess.duration / 2]
    epochs = np.round((inside - guess.t0) / options.period)
    orbits = float(np.ptp(epochs)) if epochs.size else 0.0
    correlated = options.noise != "white"
    own = white.own if correlated else np.sqrt(white.own**2 * (1 + (white.modes**2).sum(axis=1)))
    numbers = {
        "observed_flux": data.flux,
        "options_checksum": zlib.crc32(json.dumps(asdict(options), sort_keys=True).encode()),
        "t0_guess": guess.t0,
        "duration_guess": guess.duration,
        "ror_guess": guess.ror,
        "baseline_guess": coefficients,
        "white_guess": own,
        **_errors(data, own),
    }
    if orbits:
        numbers["period_unit"] = guess.duration / 100 / orbits
    if correlated:
        numbers["slow_guess"] = _slow_guess(residual)
    modes = max(white.modes.shape[1], 1) if correlated and bands > 1 else 0
    if modes:  # with none in sight, allow for a weak one that is in step with each band's noise
        weak = np.full((bands, 1), 0.4 / np.sqrt(bands))
        numbers["fast_guess"] = white.modes if white.modes.size else weak
    if modes and white.modes.size and bands <= FEW_BANDS:
        numbers["fast_error"] = _noise.mode_error(white.modes, seen)
    elif modes and white.modes.size:
        numbers["fast_guess"] = _noise.pool_modes(white, data.colour, seen)

    red = "gp" if options.noise == "full" and 1 < bands <= FEW_BANDS else "none"
    band = (data, guess, options.period, float(np.median(own)))
    numbers["white_metric"], numbers["white_leverage"] = calibrate_leverage(*band)
    if correlated and bands > FEW_BANDS:
        shapes = guess.variations(data.time, options.period)
        slow = _noise.slow_noise(data, residual, white.own, shapes)
        cosines = slow.red_basis[:, :0]
        if options.noise == "full" and slow.red_basis.size:
            red = "cosines"
            cosines, numbers["red_held"] = _split_red(data, shapes, slow, white.own)
        if red == "cosines" and bands > MANY_VOTES:
            typical = cosines * np.median(slow.red_sigma)
            numbers["red_metric"], numbers["red_leverage"] = calibrate_leverage(*band, typical)
            numbers["seeking_mode"] = 0.0
        # With the shape fixed, its error leaves in each band some of the shared noise. The part
        # of that which looks like the transit gets a column of its own.
        numbers["slow_guess"] = np.median(numbers["slow_guess"]) * slow.shape
        numbers["red_basis"] = np.column_stack([shapes[:, 0], cosines])
        sizes = [slow.shape_error * depth_error, *[slow.red_sigma] * cosines.shape[1]]
        numbers["red_scale"] = np.array(sizes)

    structure = Structure(
        free_period=orbits > 0 or "period" in options.priors,
        slow=correlated,
        slow_shape=correlated and 1 < bands <= FEW_BANDS,
        fast_modes=modes,
        fast_shapes="fast_error" in numbers,
        simultaneous=bool(seen.mean() > 0.7),
        red=red,
    )
    return Setup(
        data=data,
        options=options,
        guess=guess,
        structure=structure,
        numbers=numbers,
        description=_describe(data, structure),
    )


def _split_red(
    data: Data, shapes: NDArray, slow: _noise.SlowNoise, own: NDArray
) -> tuple[NDArray, NDArray]:
    """The columns of red noise that are sampled, and an estimate of the rest, (N, M)."""
    ratio = slow.red_sigma / own
    count = int(np.clip(_RED_WEIGHTS // own.size, shapes.shape[1], 32))
    kept, rest = _noise.split_red_basis(
        slow.red_basis, float(np.median(ratio)), data.trends, shapes, count
    )
    weights = []
    for m, series in enumerate((slow.unshared / own).T):
        rows = ~np.isnan(series)
        fixed = np.column_stack([data.regressors(m), shapes])[rows]
        weights.append(
            _noise.held_red(series[rows], fixed, ratio[m] * kept[rows], ratio[m] * rest[rows])
        )
    return kept, rest @ np.transpose(weights) * slow.red_sigma


def _check(data: Data, options: Options) -> None:
    bands = len(data.names)
    if bands > MAX_BANDS:
        raise ValueError(
            f"a fit takes at most {MAX_BANDS} bands, not {bands}: bin them, or choose with --bands"
        )
    if options.exposure is not None and len(options.exposure) not in (1, bands):
        raise ValueError(
            f"give one exposure time, or one for each of the {bands} bands, "
            f"not {len(options.exposure)}"
        )
    for name in options.priors:
        if (band := band_of_prior(name)) is not None and band not in data.names:
            raise ValueError(f"the prior {name} names no band: there are {', '.join(data.names)}")
    if data.cadence > options.period / 3 and np.ptp(data.time) < 1000 * data.cadence:
        raise ValueError(
            f"the times are {data.cadence:.3g} apart, too far to follow an orbit of "
            f"{options.period} days. If they are not in days, pass --time-unit"
        )


def _detrend(data: Data, excess: NDArray) -> tuple[NDArray, NDArray]:
    """Each band's baseline coefficients, (columns, M), and what they leave."""
    coefficients, residual = [], np.empty_like(excess)
    for m, series in enumerate(excess.T):
        columns, rows = data.regressors(m), ~np.isnan(series)
        coefficients.append(np.linalg.lstsq(columns[rows], series[rows], rcond=1e-6)[0])
        residual[:, m] = series - columns @ coefficients[-1]
    return np.array(coefficients).T, residual


def _errors(data: Data, own: NDArray) -> dict[str, NDArray]:
    """Split the stated variances into each band's smallest, which is refitted, and the excess.

    Errors that overstate a band's own scatter are first scaled down to it.
    """
    variance = np.ma.masked_array(data.error**2, np.isnan(data.flux))
    typical = np.ma.median(variance, axis=0).filled()
    smallest = variance.min(axis=0).filled()
    shrink = own**2 / np.maximum(typical, own**2)
    excess = (shrink * (variance - smallest)).filled(0.0)
    return {
        "excess_variance": excess if excess.any() else excess[:1],
        "smallest_variance": smallest,
    }


def _slow_guess(residual: NDArray) -> NDArray:
    """An amplitude for the shared slow noise in each band: between grey, and as noisy as it is."""
    rms = np.nanstd(residual, axis=0)
    weights = ~np.isnan(residual) / rms**2
    rows = weights.any(axis=1)
    mean = (np.nan_to_num(residual) * weights).sum(axis=1)[rows] / weights.sum(axis=1)[rows]
    slow = max(np.mean(mean[1:] * mean[:-1]), 0.1 * mean.var())
    return np.sqrt(slow * rms / np.median(rms))


def _describe(data: Data, structure: Structure) -> str:
    parts = ["white noise in each band"]
    if structure.slow:
        parts.append("shared slow noise" if len(data.names) > 1 else "slow noise")
    if structure.fast_modes:
        parts.append(f"{structure.fast_modes} mode(s) of shared white noise")
    if structure.red != "none":
        parts.append("red noise in each band" + " (as cosines)" * (structure.red == "cosines"))
    return (
        f"{len(data.names)} band(s), {data.time.size} times, {data.visit[-1] + 1} visit(s). "
        f"The noise model: {', '.join(parts)}."
    )
