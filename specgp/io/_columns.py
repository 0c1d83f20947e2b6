"""Decide which columns of a table hold the time, the fluxes, their errors and the band."""

from __future__ import annotations

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from specgp.io._errors import find_errors
from specgp.io._flags import find_flags
from specgp.io._names import DAYS, band_kind, is_band, is_scan, meaning, time_rank, words
from specgp.io._numbers import is_missing
from specgp.io._table import MAX_BANDS, Column, Table, check_size, is_none, listed
from specgp.io._values import is_magnitude
from specgp.io._wavelengths import wavelength_columns

# The target's light curve as AstroImageJ, the TESS and Kepler pipelines and Eureka! name it.
_PREFERRED = ["rel_flux_t1", "pdcsap_flux", "sap_flux", "kspsap_flux", "det_flux", "lcdata"]
_EXPOSURE = [["exptime"], ["exposure"], ["exp", "time"], ["exposure", "time"], ["texp"]]
_NOT_THE_TARGET = {"sky", "bkg", "background", "model", "fit", "comp", "ref", "snr", "lim", "limit"}
_NOT_THE_TARGET |= {"mask", "zp", "zpt", "zprms", "log", "ln"}


@dataclass(frozen=True)
class Roles:
    """The columns in use. There are several fluxes in a wide table, one for each band."""

    time: Column
    fluxes: list[Column]
    errors: list[Column | None]
    magnitudes: list[bool]
    band: Column | None
    wavelength: Column | None
    flags: list[list[Column]]  # for each flux
    covariates: dict[str, Column]
    scan: Column | None
    exposure: Column | None


def assign(table: Table) -> Roles:
    """Give the columns their roles, by the options where they speak and else by name."""
    options = table.options
    covariates = {name: table.find(name, "--covariates") for name in options.covariates}
    if table.spectra:
        roles = Roles(_time(table), [], [], [], None, None, [], covariates, _scan(table), None)
        _note_roles(table, roles)
        return roles
    if table.named or table.roles:
        time = _time(table)
        fluxes = _fluxes(table, time)
        _check_one_time(table, time, fluxes)
        errors = find_errors(table, fluxes, _named_values(table))
        band, wavelength = _band(table)
    else:
        time, fluxes, errors, band = _by_position(table, list(covariates.values()))
        wavelength = None
    check_size(table.path, len(fluxes), MAX_BANDS, "bands")
    if band and len(fluxes) > 1:
        if options.band or band_kind(band.name) != "instrument":
            raise table.error(
                f"there is a band column, {band.name!r}, and several fluxes, {listed(fluxes)}; "
                "choose one with --flux, or pass --band none"
            )
        band = None
    main = [column for column in (time, *fluxes, *errors, band) if column]
    if len(set(main)) < len(main):
        twice = next(column for column in main if main.count(column) > 1)
        raise table.error(
            f"column {twice.name!r} has two roles; see --time, --flux, --flux-err and --band"
        )
    magnitudes = [is_magnitude(table, column) for column in fluxes]
    flags, scan, exposure = find_flags(table, fluxes), _scan(table), _exposure(table)
    roles = Roles(
        time, fluxes, errors, magnitudes, band, wavelength, flags, covariates, scan, exposure
    )
    _note_roles(table, roles)
    return roles


def _note_roles(table: Table, roles: Roles) -> None:
    """Say how the file was read, before its other notes, and which columns were not."""
    fluxes, errors = listed(roles.fluxes), listed(roles.errors)
    if table.spectra:
        fluxes, errors = (repr(name) if name else "" for name in table.spectra.names[:2])
    value = "magnitude" if roles.magnitudes and all(roles.magnitudes) else "flux"
    parts = [f"time is {roles.time.name!r}", f"{value} is {fluxes}"]
    parts += [f"error is {errors}" if errors else "there are no errors"]
    parts += [f"band is {roles.band.name!r}"] if roles.band else []
    if (first := f"Read as {table.kind}: {'; '.join(parts)}.") not in table.notes:
        table.notes.insert(0, first)
    used = {roles.time, roles.band, roles.scan, roles.exposure, *roles.fluxes, *roles.errors}
    used |= {*roles.covariates.values(), *(flag for flags in roles.flags for flag in flags)}
    used |= {roles.wavelength, *wavelength_columns(table).values()}
    if unused := [column for column in table.columns if column not in used]:
        table.note(f"Columns not used: {listed(unused)}.")
    spare = [column for column in unused if meaning(column.name).is_error]
    if spare and not errors and not table.options.flux_err:
        table.note(f"If one of {listed(spare)} is the flux's error, name it with --flux-err.")
    if any(words(flux.name)[:2] in (["kspsap", "flux"], ["det", "flux"]) for flux in roles.fluxes):
        table.note("This flux is detrended, which makes a transit shallower; SAP_FLUX is not.")


def _scan(table: Table) -> Column | None:
    """Find Hubble's scan direction: a column of that name, with at most two values."""
    for column in table.columns:
        if is_scan(column.name) and column.has_numbers():
            with suppress(ValueError):  # a column that holds text is something else
                if np.unique(table.numbers(column)).size <= 2:
                    return column
    return None


def _exposure(table: Table) -> Column | None:
    for column in table.columns:
        if [x for x in words(column.name) if x not in DAYS] in _EXPOSURE and column.has_numbers():
            return column
    return None


def _time(table: Table) -> Column:
    if wanted := table.options.time or table.roles.get("time"):
        return table.find(wanted, "--time")
    named = [column for column in table.columns if time_rank(column.name)]
    named.sort(key=lambda column: time_rank(column.name) or ())
    named += [column for column in table.columns if column.clock and column not in named]
    for column in named:
        if column.has_numbers():
            if sum(other.name == column.name for other in named) > 1:
                raise table.error(
                    f"several columns are called {column.name!r}; give --time a position"
                )
            if column is not named[0]:
                table.note(f"Passed over {listed(named[: named.index(column)])}: no numbers there.")
            return column
    if named:
        raise table.error(
            f"the time column {named[0].name!r} holds no numbers but {named[0].cells()[0][:40]!r}; "
            "give times as Julian dates or days, or name another column with --time",
            0,
        )
    raise table.error(
        "no column is named like a time; if these are light curves, choose one with --time: "
        + table.listing()
    )


def _named_values(table: Table) -> list[Column]:
    """List the columns whose names say that they could be the target's flux or magnitude."""
    named = [
        column
        for column in table.columns
        if (found := meaning(column.name)).kind
        and not _NOT_THE_TARGET.intersection(words(found.label))
    ]
    # With no flux to be the variance of, flux_var is a variable star's.
    return [c for c in named if not meaning(c.name).is_error] or [
        c
        for c in named
        if words(c.name) in (["flux", "var"], ["var", "flux"], ["mag", "var"], ["var", "mag"])
    ]


def _fluxes(table: Table, time: Column) -> list[Column]:
    if wanted := table.options.flux:
        return [
            column
            for name in wanted
            for column in table.select(name, "--flux")
            if "*" not in name or not meaning(column.name).is_error
        ]
    if "flux" in table.roles:
        return [table.find(table.roles["flux"], "--flux")]
    values = [c for c in table.columns if c is not time and not meaning(c.name).is_error]
    named = _named_values(table)
    for name in _PREFERRED:
        for column in named:
            plain_flux = name != "rel_flux_t1" and any(c.name.lower() == "flux" for c in named)
            if words(column.name) == words(name) and not plain_flux and column.has_numbers():
                return [column]

    for kind in ("flux", "mag"):
        same = [column for column in named if meaning(column.name).kind == kind]
        plain = [column for column in same if not meaning(column.name).label]
        banded = [column for column in same if is_band(meaning(column.name).label)]
        if len(plain) > 1:
            plain = [column for column in plain if column.name.lower() == kind] or plain
        long = any(band_kind(column.name) in ("band", "wavelength") for column in table.columns)
        if len(plain) == 1 and (long or len(banded) < 2):
            if kind == "mag" or plain[0].has_numbers() or len(named) == len(same):
                return plain
        elif banded and not plain and all(c in banded or _is_white(c) for c in same):
            return banded
        elif same and (plain or len(same) > 1 or len(named) == 1):
            if len(same) == 1:
                return same
            raise table.error(
                f"the light curve could be {listed(same)}; choose with --flux, which takes "
                "several columns if each is a band"
            )
    bare = [column for column in values if is_band(meaning(column.name).label)]
    if any(column.name.lower() == "x" for column in values):
        bare = [column for column in bare if column.name.lower() != "y"]  # a position, not a filter
    if bare and not named:
        return bare
    raise table.error(f"no column is named like a flux; choose with --flux: {table.listing()}")


def _is_white(column: Column) -> bool:
    """Tell the sum of the bands, which is not another band."""
    return meaning(column.name).label.lower() in ("white", "total", "sum")


def _check_one_time(table: Table, time: Column, fluxes: list[Column]) -> None:
    """Refuse a wide table in which each band has its own column of times."""
    labels = {meaning(column.name).label for column in fluxes}
    own = set(meaning(time.name).label.split("_")[1:])
    if len(fluxes) > 1 and (own & labels or sum(c.name == time.name for c in table.columns) > 1):
        raise table.error(
            "each band seems to have its own column of times; give each band its own file, "
            "or choose one band with --time and --flux"
        )


def _band(table: Table) -> tuple[Column | None, Column | None]:
    """Return the column that tells the bands apart, and the column of wavelengths."""
    wanted = table.options.band or table.roles.get("band")
    if is_none(wanted):
        return None, None
    kinds = defaultdict(list)
    for column in table.columns:
        if (kind := band_kind(column.name)) and (column.has_numbers() or any(column.cells())):
            kinds[kind].append(column)
    wavelength = next((column for column in kinds["wavelength"] if column.has_numbers()), None)
    if wanted:
        band = table.find(wanted, "--band")
        return band, band if band in kinds["wavelength"] and band.has_numbers() else wavelength
    for kind in ("band", "wavelength", "channel", "instrument"):
        if found := kinds[kind]:
            if len(found) > 1 and len({tuple(column.cells()) for column in found}) > 1:
                raise table.error(f"the band could be {listed(found)}; choose with --band")
            if kind == "band" and wavelength:
                # One filter or grism may hold many wavelengths.
                waves = np.unique(table.numbers(wavelength))
                if np.isfinite(waves).sum() > len(set(found[0].cells())):
                    return wavelength, wavelength
            return found[0], wavelength
    return None, None


def _by_position(
    table: Table, covariates: list[Column]
) -> tuple[Column, list[Column], list[Column | None], Column | None]:
    """Without a header, take two or three columns of numbers as time, flux and error."""
    options = table.options
    band = None if is_none(options.band) or not options.band else table.find(options.band, "--band")
    time = table.find(options.time, "--time") if options.time else None
    fluxes = [column for name in options.flux for column in table.select(name, "--flux")]
    taken = {band, time, *find_flags(table, [Column("", "")])[0], *fluxes, *covariates}
    if options.flux_err and not is_none(*options.flux_err):
        taken |= {table.find(name, "--flux-err") for name in options.flux_err}
    # An empty column keeps its place, or the errors would pass for the fluxes.
    free = [
        column
        for column in table.columns
        if column not in taken and (column.has_numbers() or all(map(is_missing, column.cells())))
    ]
    text = [column for column in table.columns if column not in taken and column not in free]
    if len(text) == 1 and not options.band and all(map(is_band, set(text[0].cells()))):
        band = text[0]
    unplaced = (time is None) + (not fluxes)
    if unplaced and len(free) not in (unplaced, unplaced + 1):
        raise table.error(
            f"there is no header to say what the {len(table.columns)} columns are; "
            "give their positions, as in --time 1 --flux 2 --flux-err 3",
            0,
        )
    time = time or free.pop(0)
    fluxes = fluxes or [free.pop(0)]
    errors = find_errors(table, fluxes, [])
    if len(free) == len(fluxes) == 1 and not options.flux_err:
        flux, error = table.numbers(fluxes[0]), table.numbers(free[0])
        seen = np.isfinite(flux) & np.isfinite(error)
        flux, typical = flux[seen], np.median(error[seen]) if seen.any() else 0.0
        if flux.size and not 0 <= typical <= max(10 * flux.std(), 0.2 * abs(np.median(flux))):
            raise table.error(
                f"there is no header, and column {free[0].name} (about {typical:.3g}) does not "
                f"look like the error of column {fluxes[0].name}; pass --flux-err {free[0].name} "
                f"if it is, --flux-err none if not, or --flux {fluxes[0].name},{free[0].name} "
                "for two bands",
                0,
            )
        errors = [free[0]]
    return time, fluxes, errors, band
