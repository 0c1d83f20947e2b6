"""Transit and eclipse light curves, on numbers or tensors. The star alone has a flux of 1.

Each parameter is a scalar or a vector over the bands. The result is (N, M) if any is a vector, and
(N, 1) if none is. With ``band``, each time is evaluated in its own band, and the result is (N,).

Impossible parameters, such as a negative duration, give a likelihood of −inf and never an
exception: the flux is then NaN, with a warning, for numbers, and 1e200 for tensors.
Numbers that seem to be in the wrong unit or convention give a warning that names the remedy.
"""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np

from specgp._algebra.backend import Value, call, is_symbolic, known_shape, namespace
from specgp._algebra.doubts import NEGATIVE_ROR, doubts, is_negative
from specgp._algebra.inputs import (
    as_band,
    as_times,
    as_value,
    current,
    one_of,
    present_shape,
    shapes_agree,
)
from specgp._core import routines
from specgp._core.binding import axis
from specgp._core.routines import IMPOSSIBLE_FLUX

__all__ = ["eclipse", "limb_darkened", "trapezoid"]

_POSSIBLE_ORBIT = (
    "finite values, period > 0, 0 ≤ ecc < 1, and aor > 1 or a duration between 0 and the planet's "
    "time in front of the star (period/2 if ecc = 0)"
)


class _Default(float):
    """A number that the caller did not choose."""


_NO_OMEGA = _Default(0.0)


def trapezoid(t: Any, *, ror: Any, t0: Any, duration: Any, ingress: Any, band: Any = None) -> Value:
    """One transit with a flat bottom and straight sides.

    Parameters
    ----------
    t : (N,) array
        The times.
    ror : scalar or (M,)
        The radius ratio. The depth is its square, also if it is negative.
    t0 : scalar or (M,)
        The time of mid-transit.
    duration : scalar or (M,)
        The time from mid-ingress to mid-egress.
    ingress : scalar or (M,)
        The duration of ingress, and of egress. Zero gives a box.
    band : (N,) integers, optional
        The band of each time.
    """
    t = as_times(t)
    vectors, bands = _per_band(ror=ror, t0=t0, duration=duration, ingress=ingress)
    if is_negative(vectors[0]):
        warnings.warn(NEGATIVE_ROR, stacklevel=2)
    xp = namespace(t, band, *vectors)
    if band is not None:
        index = _band_index(band, t, bands, stacklevel=3).astype("int64")
        vectors = [x if known_shape(x) == (1,) else xp.take(x, index) for x in vectors]
    ror, t0, duration, ingress = vectors
    since = (t[:, None] if band is None else t) - t0
    covered = xp.clip(
        (duration / 2 - abs(since)) / xp.maximum(ingress, np.float64(1e-100)) + 0.5, 0.0, 1.0
    )
    possible = (duration >= 0) & (ingress >= 0)
    flux = xp.where(possible, 1.0, np.float64(IMPOSSIBLE_FLUX)) - ror**2 * covered
    return _flag_impossible(flux, "duration ≥ 0 and ingress ≥ 0")


def limb_darkened(
    t: Any,
    *,
    period: Any,
    t0: Any,
    ror: Any,
    b: Any,
    duration: Any = None,
    aor: Any = None,
    u1: Any,
    u2: Any,
    ecc: Any = 0.0,
    omega: Any = _NO_OMEGA,
    texp: Any = None,
    band: Any = None,
) -> Value:
    """The transits of a Keplerian planet, with quadratic limb darkening.

    Parameters
    ----------
    t : (N,) array
        The middle of each exposure.
    period, t0 : scalar or (M,)
        The orbital period, and a time of conjunction, in the units of ``t``.
    ror : scalar or (M,)
        The radius ratio Rp/R*. A negative one counts as its absolute value, and gives no bump.
    b : scalar or (M,)
        The impact parameter at conjunction, in stellar radii.
    duration, aor : scalar or (M,)
        One of the two: the time from first to fourth contact at the mean ``ror`` of all the
        columns, or a/R*. With ``duration``, an orbit with b ≥ 1 + mean ``ror`` has no transit.
        An orbit that runs into the star gives a warning for numbers, and is allowed for tensors:
        keep ``aor * (1 - ecc)`` above ``1 + ror`` with a prior.
    u1, u2 : scalar or (M,)
        The intensity is 1 − u₁(1 − μ) − u₂(1 − μ)².
    ecc, omega : scalar or (M,)
        The eccentricity, and the argument of periastron in radians. As in ``exoplanet``, the
        transit is at periastron if ω = π/2. Give ``omega`` whenever ``ecc`` is not zero.
    texp : scalar, (M,), (N, 1) or (N, M), optional
        The exposure time, in the units of ``t``. The flux is averaged over it, to about 1e-5 of
        the depth. With ``band``, a vector as long as ``t`` has one value for each time.
    band : (N,) integers, optional
        The band of each time.
    """
    orbit = dict(period=period, t0=t0, b=b, **one_of(duration=duration, aor=aor))
    named = dict(**orbit, ecc=ecc, omega=omega, ror=ror, u1=u1, u2=u2)
    flux = _light_curve("limb_darkened", t, texp, band, named)
    return _flag_impossible(flux, f"u1/3 + u2/6 < 1, {_POSSIBLE_ORBIT}")


def eclipse(
    t: Any,
    *,
    period: Any,
    t0: Any,
    ror: Any,
    b: Any,
    duration: Any = None,
    aor: Any = None,
    depth: Any,
    ecc: Any = 0.0,
    omega: Any = _NO_OMEGA,
    texp: Any = None,
    band: Any = None,
) -> Value:
    """The eclipses of a uniform planet by its star: 1 while it is hidden, and 1 + depth outside.

    The orbit is given by its *transit*, so one set of parameters serves both events. Their sum is
    ``limb_darkened(...) + eclipse(...) - 1``.

    Light is taken to travel at once. A real eclipse is seen later by 2a/c on a circular orbit,
    which is 50 s for a = 0.05 au: add that to ``t0`` here.

    Parameters
    ----------
    t, period, ror, ecc, omega, texp, band
        As in ``limb_darkened``.
    t0, b, duration, aor : scalar or (M,)
        Those of the transit, as in ``limb_darkened``. The eclipse's own time, impact parameter and
        duration follow from them. For a planet that does not transit, give ``aor``: with
        ``duration`` it has no eclipse either.
    depth : scalar or (M,)
        The planet's flux over the star's. It may be negative, so that a fit is not biased upwards.
        A grazing eclipse hides only a part of it.
    """
    orbit = dict(period=period, t0=t0, b=b, **one_of(duration=duration, aor=aor))
    named = dict(**orbit, ecc=ecc, omega=omega, ror=ror, depth=depth)
    return _flag_impossible(_light_curve("eclipse", t, texp, band, named), _POSSIBLE_ORBIT)


def _light_curve(name: str, t: Any, texp: Any, band: Any, named: dict[str, Any]) -> Value:
    """Call a routine of the core, whose parameters are ``named`` in its order."""
    t = as_times(t)
    texp = _exposure(texp, t, own_times=band is not None)
    omega_given = named["omega"] is not _NO_OMEGA
    named = named if omega_given else named | {"omega": 0.0}
    (*vectors, exposures), bands = _per_band(**named, texp=texp[0])
    if _is_one_column_repeated(texp) and any(known_shape(x) == (bands,) for x in vectors):
        texp = texp[:, :1]  # the bands then share the work on the orbit
        exposures = texp[0]
    for doubt in doubts(t, texp, dict(zip(named, vectors, strict=True)), omega_given=omega_given):
        warnings.warn(doubt, stacklevel=3)
    if band is None:
        wide = (axis(3 + i, 0) for i, x in enumerate(vectors) if known_shape(x) != (1,))
        columns = next(wide, 1) if known_shape(exposures) == (1,) else axis(1, 1)
        index = np.empty(0)
    else:
        columns, index = 1, _band_index(band, t, bands, stacklevel=4)
    routine = routines.light_curve(name, from_duration="duration" in named, bands=columns)
    (flux,) = call(routine, t, texp, index, *vectors)
    return flux if band is None else flux[:, 0]


def _exposure(texp: Any, t: Value, *, own_times: bool) -> Value:
    """The exposure time as (1 or N, 1 or M)."""
    texp = as_value(0.0 if texp is None else texp, "texp")
    numbers, shape, (times,) = current(texp), present_shape(texp), present_shape(t)
    if numbers is not None and not numbers.min(initial=0) >= 0:
        raise ValueError("texp must not be negative or NaN.")
    if shape == (times,) and times not in (1, None):
        if own_times:
            return texp[:, None]
        raise ValueError(
            "texp is as long as t. For one value at each time, pass texp[:, None]; for one in "
            "each band, texp[None, :]."
        )
    if texp.ndim > 2 or (
        texp.ndim == 2 and shape[0] != 1 and not shapes_agree(shape[:1], (times,))
    ):
        raise ValueError(f"texp must be a scalar, (M,), (N, 1) or (N, M), not {shape}.")
    return texp[(None,) * (2 - texp.ndim)] if texp.ndim < 2 else texp


def _is_one_column_repeated(texp: Value) -> bool:
    return not is_symbolic(texp) and texp.shape[1] > 1 and (texp == texp[:, :1]).all()


def _per_band(**given: Any) -> tuple[list[Value], int | None]:
    """Each parameter as a vector of length 1 or M; and M, if it is known."""
    vectors, lengths = [], {}
    for name, value in given.items():
        value = as_value(value, name)
        if value.ndim > 1:
            raise ValueError(
                f"{name} must be a scalar or a vector over the bands, but has shape "
                f"{known_shape(value)}."
            )
        value = value if value.ndim else value[None]
        symbolic = not isinstance(value, np.ndarray)
        (lengths[name],) = present_shape(value) if symbolic else value.shape
        single = symbolic and lengths[name] == 1
        vectors.append(namespace(value).specify_broadcastable(value, 0) if single else value)
    wide = {name: n for name, n in lengths.items() if n not in (1, None)}
    if len(set(wide.values())) > 1 or 0 in wide.values():
        listed = ", ".join(f"{name} has {n}" for name, n in wide.items())
        raise ValueError(f"Every vector needs one entry for each band, but {listed}.")
    return vectors, next(iter(wide.values()), None if None in lengths.values() else 1)


def _band_index(band: Any, t: Value, bands: int | None, *, stacklevel: int) -> Value:
    """The band of each time, given the length of the parameters' vectors."""
    index = as_band(band, t, None if bands == 1 else bands)
    numbers = current(band if is_symbolic(band) else index)
    if numbers is not None and bands == len(numbers) > 2 * (numbers.max(initial=0) + 1):
        warnings.warn(
            "A parameter is as long as t, but is read as one value for each band. For one value "
            "at each time, pass band=np.arange(len(t)).",
            stacklevel=stacklevel,
        )
    return index


def _flag_impossible(flux: Value, rule: str) -> Value:
    if is_symbolic(flux) or not (flux == IMPOSSIBLE_FLUX).any():
        return flux
    warnings.warn(f"The flux is NaN: a transit needs {rule}.", RuntimeWarning, stacklevel=3)
    return np.where(flux == IMPOSSIBLE_FLUX, np.nan, flux)
