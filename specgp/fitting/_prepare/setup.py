"""From light curves and options to everything that the model is built from."""

from __future__ import annotations

import json
import zlib
from dataclasses import asdict, dataclass

import numpy as np
from numpy.typing import NDArray

from specgp.fitting._options import Options, band_of_prior
from specgp.fitting._prepare.cells import Cells, lay_out
from specgp.fitting._prepare.data import Data, arrange
from specgp.fitting._prepare.dip import Dip, find_dip
from specgp.fitting._prepare.events import Sighting, asked_for, beside, find_events
from specgp.fitting._prepare.guess import Guess
from specgp.fitting._prepare.noise import NoiseGuess, guess_noise
from specgp.io import LightCurves, LimbDarkening, read_limb_darkening

MAX_BANDS = 2000


@dataclass(frozen=True, kw_only=True)
class Setup:
    """The data, and first guesses of the transit and the noise."""

    data: Data
    options: Options
    guess: Guess  # of the transit, also where the eclipse is fitted
    dip: Dip  # what is observed
    events: tuple[Sighting, ...]
    limb: LimbDarkening | None  # the user's table
    noise: NoiseGuess
    cells: Cells
    exposure: NDArray | None  # (M,), in days

    @property
    def time(self) -> NDArray:
        """That of each of the GP's rows."""
        return self.data.time[self.cells.rows]

    @property
    def orbits(self) -> float:
        """From the first transit in the data to the last."""
        epochs = self.dip.epochs(self.data.time)
        return float(np.ptp(epochs)) if epochs.size else 0.0

    @property
    def checksums(self) -> dict[str, int]:
        """By which `fit` knows the model that `build_model` made for the same arguments."""
        data, options = self.data, json.dumps(asdict(self.options), sort_keys=True).encode()
        arrays = (data.time, data.flux, data.error, *data.covariates.values())
        arrays += self.limb[:4] if self.limb else ()
        content = b"".join(np.nan_to_num(x).tobytes() for x in arrays) + repr(data.names).encode()
        return {"curves_checksum": zlib.crc32(content), "options_checksum": zlib.crc32(options)}


def prepare(curves: LightCurves, options: Options, guess: Guess | None = None) -> Setup:
    """Normalise, find the transit unless it is given, and look at the noise."""
    data = arrange(curves, options.likely_duration, options.baseline)
    _check(data, options)
    table = options.limb_darkening
    limb = None if table is None else read_limb_darkening(table, curves)
    rough = beside(data, asked_for(data, options, options.likely_duration))
    guess, dip = (guess, Dip(guess, options.period)) if guess else find_dip(rough, options)
    events = find_events(data, options, dip)
    excess = data.despiked / dip.flux(data.time)[:, None] - 1
    noise = guess_noise(beside(data, events, dip), excess)
    if options.noise == "white":
        noise = noise._replace(own=noise.total)
    seconds = curves.exposure if options.exposure is None else np.array(options.exposure)
    return Setup(
        data=data,
        options=options,
        guess=guess,
        dip=dip,
        events=events,
        limb=limb,
        noise=noise,
        cells=lay_out(data, noise.own),
        exposure=None if seconds is None else seconds / 86400 * np.ones(len(data.names)),
    )


def _check(data: Data, options: Options) -> None:
    bands = len(data.names)
    if bands > MAX_BANDS:
        raise ValueError(
            f"a fit takes at most {MAX_BANDS} bands, not {bands}: bin them with --bin-wavelength, "
            "or choose some with --wavelengths"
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
