"""Decide which columns of a table hold the time, the fluxes, their errors and the band."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from specgp.io._names import MAGNITUDES, band_kind, is_band, meaning, time_rank, words
from specgp.io._numbers import is_missing
from specgp.io._table import MAX_BANDS, Column, Table, check_size, quoted

# The target's light curve as AstroImageJ, the TESS and Kepler pipelines and Eureka! name it.
_PREFERRED = ["rel_flux_t1", "pdcsap_flux", "kspsap_flux", "det_flux", "sap_flux", "lcdata"]
_NOT_THE_TARGET = {"sky", "bkg", "background", "model", "fit", "comp", "ref", "snr", "lim", "limit"}
_NOT_THE_TARGET |= {"mask", "zp", "zpt", "zprms", "log", "ln"}
_SPEAKS_OF_MAGNITUDES = re.compile(r"(?<![a-z])[a-z]?mag(nitude)?s?(?![a-z])", re.IGNORECASE)
_QUALITY = ["quality", "sap_quality", "dq", "catflags", "ok"]


@dataclass(frozen=True)
class Roles:
    """The columns in use. There are several fluxes in a wide table, one for each band."""

    time: Column
    fluxes: list[Column]
    errors: list[Column | None]
    magnitudes: list[bool]
    band: Column | None
    wavelength: Column | None
    quality: list[Column]
    covariates: dict[str, Column]


def unit_of(column: Column) -> str:
    """Return a column's unit, from the file's metadata or from its name."""
    unit = (column.unit.strip() or meaning(column.name).unit).strip()
    return "" if unit in ("-", "--", "---") else unit


def assign(table: Table) -> Roles:
    """Give the columns their roles, by the options where they speak and else by name."""
    options = table.options
    covariates = {name: table.find(name, "--covariates") for name in options.covariates}
    if table.named:
        time = _time(table)
        fluxes = _fluxes(table, time)
        _check_one_time(table, time, fluxes)
        errors = _errors(table, fluxes)
        band, wavelength = _band(table)
    else:
        time, fluxes, errors, band = _by_position(table, list(covariates.values()))
        wavelength = None
    check_size(table.path, len(fluxes), MAX_BANDS, "bands")
    if band and len(fluxes) > 1:
        if options.band or band_kind(band.name) != "instrument":
            raise table.error(
                f"there is a band column, {band.name!r}, and several fluxes, {_listed(fluxes)}; "
                "choose one with --flux, or pass --band none"
            )
        band = None
    main = [column for column in (time, *fluxes, *errors, band) if column]
    if len(set(main)) < len(main):
        twice = next(column for column in main if main.count(column) > 1)
        raise table.error(
            f"column {twice.name!r} has two roles; see --time, --flux, --flux-err and --band"
        )
    magnitudes = [_is_magnitude(table, column) for column in fluxes]
    roles = Roles(time, fluxes, errors, magnitudes, band, wavelength, _quality(table), covariates)

    parts = [
        f"time is {time.name!r}",
        f"{'magnitude' if all(magnitudes) else 'flux'} is {_listed(fluxes)}",
    ]
    parts += [f"error is {_listed(errors)}" if any(errors) else "there are no errors"]
    parts += [f"band is {band.name!r}"] if band else []
    table.note(f"Read as {table.kind}: {'; '.join(parts)}.")
    table.notes.insert(0, table.notes.pop())
    used = {*main, wavelength, *roles.quality, *covariates.values()}
    if unused := [column for column in table.columns if column not in used]:
        table.note(f"Columns not used: {_listed(unused)}.")
    spare = [column for column in unused if meaning(column.name).is_error]
    if spare and not any(errors) and not options.flux_err:
        table.note(f"If one of {_listed(spare)} is the flux's error, name it with --flux-err.")
    return roles


def _listed(columns: list[Column] | list[Column | None]) -> str:
    return quoted([column.name for column in columns if column])


def _is_none(*names: str | None) -> bool:
    return [name and name.lower() for name in names] == ["none"]


def _time(table: Table) -> Column:
    if table.options.time:
        return table.find(table.options.time, "--time")
    named = [column for column in table.columns if time_rank(column.name)]
    named.sort(key=lambda column: time_rank(column.name) or ())
    for column in named:
        if column.has_numbers():
            if sum(other.name == column.name for other in named) > 1:
                raise table.error(
                    f"several columns are called {column.name!r}; give --time a position"
                )
            if column is not named[0]:
                table.note(
                    f"Passed over {_listed(named[: named.index(column)])}: no numbers there."
                )
            return column
    if named:
        raise table.error(
            f"the time column {named[0].name!r} holds no numbers but {named[0].cells()[0][:40]!r}; "
            "give times as Julian dates or days, or name another column with --time",
            0,
        )
    raise table.error(f"no column is named like a time; choose one with --time: {table.listing()}")


def _named_values(table: Table) -> list[Column]:
    """List the columns whose names say that they could be the target's flux or magnitude."""
    return [
        column
        for column in table.columns
        if (found := meaning(column.name)).kind
        and not found.is_error
        and not _NOT_THE_TARGET.intersection(words(found.label))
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
                f"the light curve could be {_listed(same)}; choose with --flux, which takes "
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


def _errors(table: Table, fluxes: list[Column]) -> list[Column | None]:
    wanted = table.options.flux_err
    if _is_none(*wanted) or (not wanted and not table.named):
        return [None] * len(fluxes)
    if (
        not wanted
        and "flux_err" in table.roles
        and [c.name for c in fluxes] == [table.roles["flux"]]
    ):
        wanted = (table.roles["flux_err"],)
    if wanted:
        given: list[Column | None] = [
            c for name in wanted for c in table.select(name, "--flux-err")
        ]
        if len(given) != len(fluxes):
            raise table.error(f"--flux-err names {len(given)} column(s) for {len(fluxes)} flux(es)")
        return given
    by_label = defaultdict(list)
    for column in table.columns:
        if (found := meaning(column.name)).is_error:
            by_label[found.label.casefold()].append(column)
    following = dict(zip(table.columns, table.columns[1:], strict=False))
    by_name = {column.name.casefold(): column for column in table.columns}
    labels = {meaning(column.name).label for column in fluxes}
    alone = len(fluxes) == 1 and set(_named_values(table)) <= set(fluxes)

    def match(flux: Column) -> Column | None:
        own = meaning(flux.name)
        scored = defaultdict(list)
        for column in {
            *by_label[own.label.casefold()],
            *(by_label[""] if alone else ()),
            following.get(flux),
        }:
            if column is None or not (found := meaning(column.name)).is_error:
                continue
            adjacent = column is following.get(flux)
            same_label = found.label.casefold() == own.label.casefold()
            if found.label != own.label and found.label in labels - {""}:
                continue  # the error of i is not that of I
            if found.label and not same_label:
                continue
            if not alone and found.kind and own.kind and found.kind != own.kind:
                continue
            exact = same_label and (found.kind, found.qualifiers) == (own.kind, own.qualifiers)
            if alone or adjacent or exact or own.label or found.kind == own.kind:
                scored[same_label, exact, adjacent].append(column)
        if not scored:
            return by_name.get("d" + flux.name.casefold())
        best = scored[max(scored)]
        if len(best) > 1:
            best.sort(key=table.columns.index)
            raise table.error(
                f"the error of {flux.name!r} could be {_listed(best)}; choose with --flux-err"
            )
        return best[0]

    return [match(flux) for flux in fluxes]


def _band(table: Table) -> tuple[Column | None, Column | None]:
    """Return the column that tells the bands apart, and the column of wavelengths."""
    wanted = table.options.band
    if _is_none(wanted):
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
                raise table.error(f"the band could be {_listed(found)}; choose with --band")
            if kind == "band" and wavelength:
                # One filter or grism may hold many wavelengths.
                waves = np.unique(table.numbers(wavelength))
                if np.isfinite(waves).sum() > len(set(found[0].cells())):
                    return wavelength, wavelength
            return found[0], wavelength
    return None, None


def _quality(table: Table) -> list[Column]:
    if wanted := table.options.quality or table.roles.get("quality"):
        return [] if _is_none(wanted) else [table.find(wanted, "--quality")]
    return [
        column
        for column in table.columns
        if column.name.lower() in _QUALITY
        and (column.has_numbers() or column.cells()[0].lower() in ("true", "false"))
    ]


def _by_position(
    table: Table, covariates: list[Column]
) -> tuple[Column, list[Column], list[Column | None], Column | None]:
    """Without a header, take two or three columns of numbers as time, flux and error."""
    options = table.options
    band = (
        None if _is_none(options.band) or not options.band else table.find(options.band, "--band")
    )
    time = table.find(options.time, "--time") if options.time else None
    fluxes = [column for name in options.flux for column in table.select(name, "--flux")]
    taken = {band, time, *_quality(table), *fluxes, *covariates}
    if options.flux_err and not _is_none(*options.flux_err):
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
    errors = _errors(table, fluxes)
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


def _is_magnitude(table: Table, column: Column) -> bool:
    if table.options.magnitudes is not None:
        return table.options.magnitudes
    found = meaning(column.name)
    if found.kind == "mag" or MAGNITUDES.keys() & set(words(unit_of(column))):
        return True
    if found.kind or unit_of(column) or column.name in table.roles.values():
        return False
    doubt = ""
    values = table.numbers(column)
    values = values[np.abs(values) < 30]
    if _SPEAKS_OF_MAGNITUDES.search(column.description or table.preamble):
        doubt = "the file speaks of magnitudes"
    elif values.size and np.mean(values < 0) > 0.2:
        doubt = "it is often negative, like a differential magnitude"
    elif values.size and found.label.isalpha() and is_band(found.label) and np.median(values) > 3:
        doubt = f"its values, about {np.median(values):.3g}, could be magnitudes"
    if doubt:
        raise table.error(
            f"column {column.name!r} is not called a flux, and {doubt}; "
            "pass --magnitudes or --no-magnitudes"
        )
    table.note("The values are taken as fluxes; if they are magnitudes, pass --magnitudes.")
    return False
