"""The fit's model, for a user to change; and the checks of the arguments that `fit` shares."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Any
from warnings import warn

import numpy as np
import pymc as pm
from threadpoolctl import threadpool_limits

from specgp.fitting._model import choose_parts, define_priors, observe
from specgp.fitting._options import NO_OMEGA, Options, doubts
from specgp.fitting._prepare.setup import prepare
from specgp.io import LightCurves

CUTS = ("exclude", "wavelengths", "bin_wavelength", "bin_time")


def build_model(
    curves: LightCurves,
    *,
    period: float,
    t0: float | None = None,
    duration: float | None = None,
    ecc: float = 0.0,
    omega: float = NO_OMEGA,
    exposure: float | Sequence[float] | None = None,
    priors: Mapping[str, Sequence[float]] | None = None,
    noise: str = "full",
    limb_darkening: str | os.PathLike[str] | None = None,
    baseline: int = 1,
    ramp: str | None = None,
    step: float | Sequence[float] = (),
    spot: float | Sequence[float] = (),
    flare: float | Sequence[float] = (),
    eclipse: bool = False,
    transit_times: bool = False,
    exclude: Any = None,
    wavelengths: Any = None,
    bin_wavelength: Any = None,
    bin_time: float | None = None,
) -> pm.Model:
    """Find the transit, and return the PyMC model that `fit` samples.

    Called inside ``with pm.Model():``, it adds to that model, and uses any of its variables in
    place of its own of the same name, such as ``b`` or ``u1``.

    Parameters
    ----------
    curves : LightCurves
        From `specgp.io.read` or `LightCurves.from_grid`.
    period : float
        The orbital period in days. It is fitted if the data hold several transits.
    t0, duration : float, optional
        Where to search: any mid-transit time on the data's axis, and T14 in days.
    ecc, omega : float
        The fixed eccentricity, and argument of periastron in degrees. Give both, or neither.
    exposure : float or sequence of M floats, optional
        The exposure time in seconds, over which the transit is averaged.
    priors : mapping from str to (mean, sd), optional
        Normal priors on ``t0``, ``period``, ``duration``, ``b``, ``aor``, ``ror``, ``u1`` and
        ``u2``, or on one band's limb darkening, as ``u1[g]``.
    noise : {"full", "shared", "white"}
        "shared" leaves out each band's own red noise, and "white" all correlated noise.
    limb_darkening : path, optional
        A table, as in `specgp.io.read_limb_darkening`. The bands may share an offset from it.
    baseline : int
        The degree of each band's polynomial in time, in each visit.
    ramp : {"visit", "orbit"}, optional
        An exponential from the start of each visit, or of each of Hubble's orbits.
    step, spot, flare : float or sequence of floats
        A first guess of the time of each.
    eclipse : bool
        Fit the eclipse. ``t0``, ``duration`` and the priors still describe the transit.
    transit_times : bool
        Give each transit a time of its own.
    exclude, wavelengths, bin_wavelength, bin_time : optional
        Cut and bin the curves first, as in `LightCurves.select`.
    """
    options = Options(
        period=period,
        t0=t0,
        duration=duration,
        ecc=ecc,
        omega=omega,
        exposure=exposure,
        priors=priors or {},
        noise=noise,
        limb_darkening=limb_darkening,
        baseline=baseline,
        ramp=ramp,
        step=step,
        spot=spot,
        flare=flare,
        eclipse=eclipse,
        transit_times=transit_times,
    )
    cuts = (exclude, wavelengths, bin_wavelength, bin_time)
    curves = selected(curves, dict(zip(CUTS, cuts, strict=True)))
    warn_of_doubts(curves, options)
    with threadpool_limits(1):  # as in fit, which must find the very same numbers
        setup = prepare(curves, options)
    parts, model = choose_parts(setup), pm.Model.get_context(error_if_none=False) or pm.Model()
    observe(setup, parts, define_priors(setup, parts, model))
    return model


def selected(curves: LightCurves, cuts: dict[str, Any]) -> LightCurves:
    if not isinstance(curves, LightCurves):
        raise TypeError(
            f"expected LightCurves, not {type(curves).__name__}: use specgp.io.read for files, "
            "and LightCurves.from_grid for arrays"
        )
    return curves.select(**cuts)


def warn_of_doubts(curves: LightCurves, options: Options) -> list[str]:
    """Warn now, before a long fit, of options in the wrong unit; and return the messages."""
    order, ends = np.lexsort((curves.time, curves.band)), np.cumsum(np.bincount(curves.band))[:-1]
    gaps = (np.diff(x) for x in np.split(curves.time[order], ends))
    found = doubts(options, [np.median(x[x > 0]) if x.any() else np.nan for x in gaps])
    for message in found:
        warn(message, stacklevel=3)
    return found
