"""What the name of a column says about its contents."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


#: Days in each unit of time.
DAYS = {
    word: days
    for words, days in [
        ("d day days", 1.0),
        ("h hr hrs hour hours", 1 / 24),
        ("min mins minute minutes", 1 / 1440),
        ("s sec secs second seconds", 1 / 86400),
        ("ms", 1e-3 / 86400),
        ("ks", 1e3 / 86400),
        ("yr year years", 365.25),
    ]
    for word in words.split()
}
#: The size of each unit that is a fraction of the flux.
FRACTIONS = {"ppm": 1e-6, "ppt": 1e-3, "%": 1e-2, "percent": 1e-2, "pct": 1e-2}
_MILLIMAGNITUDES = _set("mmag mmags millimag millimags millimagnitude millimagnitudes")
#: Magnitudes in each unit.
MAGNITUDES = {
    **dict.fromkeys(_set("mag mags magnitude magnitudes abmag stmag vegamag"), 1.0),
    **dict.fromkeys(_MILLIMAGNITUDES, 1e-3),
    **dict.fromkeys(_set("umag μmag micromag"), 1e-6),
}
#: Astropy's spelling of each unit of wavelength.
LENGTHS = {
    **dict.fromkeys(_set("um μm micron microns micrometer micrometers micrometre"), "um"),
    **dict.fromkeys(_set("å aa angstrom angstroms ang"), "Angstrom"),
    **dict.fromkeys(_set("nm nanometer nanometers nanometre"), "nm"),
}

# Times, best first: barycentric ones are right for a transit.
_TIMES = ["bjd", "bmjd", "mbjd", "btjd", "tbjd", "bkjd", "time", "hjd", "hmjd", "mhjd", "jd", "mjd"]
_TIMES += ["rjd", "tjd", "julian", "times", "tmid", "midtime", "t", "days", "day", "hours", "date"]
_TIME_WORDS = _set(
    "tdb utc ut tt tai tcb tcg gps mid obs observation mobs sobs from since transit "
    "midtransit center centre minus of barycentric heliocentric modified rel relative in int"
).union(DAYS, _TIMES)
_FLUX = _set("flux fluxes f flx counts lcdata lc intensity brightness nflux fnorm")
_MAG = _set("mag mags magnitude magnitudes dmag") | _MILLIMAGNITUDES
_ERROR = _set(
    "err errs error errors e sig sigma unc uncert uncertainty uncertainties std stdev stddev sd"
)
# The power of the standard error that a column holds.
_POWERS = dict.fromkeys(_set("var variance variances sq sqr squared"), 2)
_POWERS |= dict.fromkeys(_set("ivar invvar ivariance"), -2)
_SQUARE = re.compile(r"(?<=[^\W\d])(²|\^2|\*\*2)(?!\d)(?![^(\[]*[)\]])")
_INVERSE = re.compile(r"(?<![a-z])inv(erse)?[-_ ]?var(iance)?(?![a-z])", re.IGNORECASE)
_QUALIFIERS = _set("rel relative norm normalized normalised diff differential delta obs observed")
_COMPOUNDS = {
    "ferr": "flux err",
    "fe": "flux err",
    "lcerr": "lcdata err",
    "merr": "mag err",
    "dflux": "flux err",
    "fluxvar": "flux var",
    "fvar": "flux var",
    "varflux": "flux var",
    "magvar": "mag var",
    "fluxivar": "flux ivar",
}
_ERRORS, _VALUES = "|".join(sorted(_ERROR)), "flux|magnitude|mag"
_COMPOUND = re.compile(rf"({_ERRORS})?(.*?)({_VALUES})({_ERRORS})?|(.+?)(err|error)", re.IGNORECASE)
_FILTER = re.compile(
    r"((sdss|sloan|ztf|ps1?|johnson|cousins)_?)?([ugrizybvjhkl]_?[pscj'′]?|bp|uvw[12]|uvm2|nuv|fuv)"
    r"|blue|green|red|tess|kepler|f\d{3,4}[wmn]2?"
    r"|(ch|chan|channel|band|bin|b|w)_?\d+|band_?[a-z]",
    re.IGNORECASE,
)
_WAVELENGTH = re.compile(
    rf"(?:(?:wavelength|wave|wl|lambda|lam)_?)?(\d+(?:\.\d+)?)(?:-(\d+(?:\.\d+)?))?"
    rf"_?({'|'.join(LENGTHS)})?",
    re.IGNORECASE,
)
# Brackets, which may hold round ones: flux [10**(-6)].
_BRACKETS = re.compile(r"[(\[{]((?:[^()\[\]{}]|\([^()]*\))*)[)\]}]")
_BAND_COLUMNS = {
    "band": _set("band bands filter filtercode filt flt passband bandpass"),
    "wavelength": _set("wavelength wavelengths wave wav wl wvl lambda lam λ"),
    "channel": _set("channel chan bin"),
    "instrument": _set("instrument instr inst telescope tel"),
}
_BAND_WORDS = _set("name id mid center centre central eff").union(LENGTHS)


@dataclass(frozen=True)
class Meaning:
    """A column's name taken apart: ``rel_flux_err_g`` is the error of a relative flux in g."""

    kind: str  # "flux", "mag", or "" if the name says neither
    is_error: bool
    qualifiers: frozenset[str]
    label: str  # what is left, in its own case
    unit: str
    power: int  # of the standard error: 2 for a variance, and -2 for its inverse


def bracketed(name: str) -> list[str]:
    """List what a name holds in brackets."""
    return _BRACKETS.findall(name)


def words(name: str) -> list[str]:
    """Split a name into lower-case words and numbers: ``J.D.-2400000`` gives jd, 2400000."""
    text = re.sub(r"(?<=[a-z])\.", "", unicodedata.normalize("NFKC", name).lower())
    text = re.sub(r"(?<=jd)(?=tdb|utc|tt)|(?<=jd)(?=obs|mid)", " ", text)
    return re.findall(r"\d+(?:\.\d+)?|[^\W\d_]+|%", text)


def time_rank(name: str) -> tuple[int, ...] | None:
    """Rank the name of a time, best lowest; give None for any other name."""
    outside, every = words(_BRACKETS.sub(" ", name)), words(name)
    if not set(outside) & set(_TIMES) or not all(
        w in _TIME_WORDS or w[0].isdigit() for w in outside
    ):
        return None
    numbers = [float(w) for w in outside if w[0].isdigit()]
    if any(number < 1000 for number in numbers) and "from" not in outside:
        return None  # T1 is a star, and time.jd1 is half of a date
    best = min(_TIMES.index(w) for w in every if w in _TIMES)
    return best, "sobs" in every, "tdb" not in every, bool(numbers)


def band_kind(name: str) -> str:
    """Return "band", "wavelength", "channel" or "instrument" for a column of that, else ""."""
    rest = [w for w in words(_BRACKETS.sub(" ", name)) if w not in _BAND_WORDS]
    return next(
        (k for k, known in _BAND_COLUMNS.items() if len(rest) == 1 and rest[0] in known), ""
    )


@lru_cache(maxsize=4096)
def meaning(name: str) -> Meaning:
    """Take apart the name of a flux, a magnitude or an error."""
    name = _INVERSE.sub("ivar", _SQUARE.sub(" squared ", name))
    name = unicodedata.normalize("NFKC", name).replace("σ", " sigma ").replace("Δ", " delta ")
    if name.upper() == "V-C":  # variable minus comparison star
        name = "dmag"
    unit = ""
    for inside in bracketed(name):
        if not is_band(inside.strip()):
            unit = inside.strip()
            name = (
                name.replace(inside, " ", 1)
                if name.count(inside) == 1
                else _BRACKETS.sub(" ", name)
            )
    kind, is_error, qualifiers, label, power = "", False, set(), [], 1
    for token in re.findall(r"[\d.,]+-\d[\d.,]*[^\W_]*|\d+[.,]\d+[^\W_]*|[^\W_]+['′]?|%", name):
        for part in _parts(token):
            word = part.lower()
            if word in FRACTIONS or word in _MILLIMAGNITUDES:
                unit = word
            if word in _FLUX or word in _MAG:
                kind = "mag" if word in _MAG else kind or "flux"
            elif word in _ERROR:
                is_error = True
            elif word in _POWERS:
                is_error, power = True, _POWERS[word]
            elif word in _QUALIFIERS:
                qualifiers.add(word)
            elif word not in FRACTIONS:
                label.append(part.replace(",", "."))
    return Meaning(kind, is_error, frozenset(qualifiers), "_".join(label), unit, power)


def _parts(token: str) -> list[str]:
    """Split words that were run together, as in gmag, eflux, fluxerr and err2."""
    word = token.lower()
    if word in _FLUX | _MAG | _ERROR or is_band(token):
        return [token]
    if word in _COMPOUNDS:
        return _COMPOUNDS[word].split()
    if (numbered := re.fullmatch(r"(\D+)(\d+)", token)) and meaning(numbered[1]).label == "":
        return [*_parts(numbered[1]), numbered[2]]
    if len(token) < 40 and (match := _COMPOUND.fullmatch(token)):
        return [part for part in match.groups() if part]
    return [token]


def is_band(label: str) -> bool:
    """Tell whether a label is a usual name of a filter, a channel or a wavelength."""
    return bool(_FILTER.fullmatch(label) or _WAVELENGTH.fullmatch(label))


def is_scan(name: str) -> bool:
    """Tell the name of Hubble's scan direction."""
    return "".join(words(name)) in ("scan", "scandir", "scandirection")


def edges_of(label: str) -> tuple[float, float] | None:
    """Return the two ends of a label such as 500-600nm."""
    match = _WAVELENGTH.fullmatch(unicodedata.normalize("NFKC", label))
    if match and match[2] and float(match[1]) < float(match[2]):
        return float(match[1]), float(match[2])
    return None


def wavelength_of(label: str) -> tuple[float, str] | None:
    """Return the number and the unit, if any, of a label such as 550nm or 500-600nm."""
    match = _WAVELENGTH.fullmatch(unicodedata.normalize("NFKC", label))
    if not match:
        return None
    middle = (float(match[1]) + float(match[2] or match[1])) / 2
    return middle, LENGTHS.get((match[3] or "").lower(), "")
