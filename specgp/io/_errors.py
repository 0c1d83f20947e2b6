"""Find the column of errors of each flux, and read it as standard errors."""

from __future__ import annotations

import re
from collections import defaultdict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from specgp.io._names import meaning, words
from specgp.io._table import Column, Table, is_none, listed, unit_of
from specgp.io._units import parse, split_scale
from specgp.io._values import placeholders

# QLP gives errors only for its detrended flux, which is on the scale of SAP_FLUX.
_QLP_ERRORS = ("kspsap_flux_err", "det_flux_err")
_WEIGHTS = {"weight", "weights", "wht", "wt"}
_SQUARED = re.compile(r"\(?([^\s/^*()]+?)\)?(?:\^|\*\*)?\(?(-?2|²)\)?")


def find_errors(table: Table, fluxes: list[Column], values: list[Column]) -> list[Column | None]:
    """Return the column of errors of each flux, among the `values` that could have been one."""
    wanted = table.options.flux_err
    if is_none(*wanted) or not (wanted or table.named or table.roles):
        return [None] * len(fluxes)
    if (
        not wanted
        and "flux_err" in table.roles
        and [c.name.lower() for c in fluxes] == [table.roles["flux"].lower()]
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
    alone = len(fluxes) == 1 and set(values) <= set(fluxes)

    def match(flux: Column) -> Column | None:
        own = meaning(flux.name)
        scored = defaultdict(list)
        for column in {
            *by_label[own.label.casefold()],
            *(by_label[""] if alone else ()),
            following.get(flux),
        }:
            if column is None or column is flux or not (found := meaning(column.name)).is_error:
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
                scored[same_label, found.power == 1, exact, adjacent].append(column)
        if not scored:
            others = _QLP_ERRORS if flux.name.casefold() == "sap_flux" else ()
            names = ("d" + flux.name.casefold(), *others)
            return next((by_name[name] for name in names if name in by_name), None)
        best = scored[max(scored)]
        if len(best) > 1:
            best.sort(key=table.columns.index)
            raise table.error(
                f"the error of {flux.name!r} could be {listed(best)}; choose with --flux-err"
            )
        return best[0]

    return [match(flux) for flux in fluxes]


def read_errors(table: Table, column: Column, flux: Column) -> tuple[NDArray[Any] | None, str]:
    """Return standard errors and their unit, from errors, variances or inverse variances."""
    errors, unit = table.numbers(column), unit_of(column)
    if not np.any(np.isfinite(errors) & (errors != 0)):
        table.note(f"Column {column.name!r} is empty or all zero, so it gives no errors.")
        return None, ""
    if (power := _power(table, column, flux)) == 1:
        return errors, unit
    errors[placeholders(errors, zero=False)] = np.nan
    return take_root(table, column.name, errors, power), _root_unit(unit, power)


def take_root(table: Table, name: str, values: NDArray[Any], power: int) -> NDArray[Any]:
    """Turn variances or their inverses into standard errors, in place."""
    what = "variances" if power == 2 else "inverse variances"
    table.note(f"{name!r} holds {what}, which became standard errors.")
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.power(values, 1 / power, out=values)


def power_by_name(name: str) -> int:
    """Return the power of the standard error that an array's name says it holds."""
    said = words(name)
    if _WEIGHTS.intersection(said):
        return -2
    return 2 if said == ["stdvar"] else meaning(name).power


def _power(table: Table, column: Column, flux: Column) -> int:
    """Tell a variance by its name, its description or its unit."""
    if (power := power_by_name(column.name)) != 1:
        return power
    # sigma2 is a square, unless it is the error of a second flux.
    square = words(column.name)[-2:] in (["sigma", "2"], ["sig", "2"])
    if (
        square
        and "2" not in words(flux.name)
        and not any(other.name == column.name[:-1] + "1" for other in table.columns)
    ):
        return 2
    said = words(column.description)
    if "variance" in said and not {"root", "sqrt", "error", "uncertainty"}.intersection(said):
        return -2 if "inverse" in said else 2
    own, other = parse(unit_of(column)), parse(unit_of(flux))
    if own is not None and other is not None and not own.is_equivalent(other):
        for power in (2, -2):
            if own.is_equivalent(other**power):
                return power
    match = _SQUARED.fullmatch(unit_of(column))
    if match and match[1].isalpha() and unit_of(column) != unit_of(flux):
        return -2 if match[2] == "-2" else 2
    return 1


def _root_unit(unit: str, power: int) -> str:
    """Return the unit of the root of a variance; "" if it can only be the flux's own."""
    scale, rest = split_scale(unit)
    if match := _SQUARED.fullmatch(rest.removeprefix("/").strip()):
        rest = match[1]
    elif (parsed := parse(rest)) is not None:
        rest = str(parsed ** (1 / power))
    else:
        return ""
    return rest if scale == 1 else f"{scale ** (1 / power):.15g} {rest}".strip()
