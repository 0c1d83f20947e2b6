"""Find the columns of quality flags, and the points that they leave out."""

from __future__ import annotations

import re
from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from specgp.io._names import is_band, meaning
from specgp.io._table import Column, Table, is_none

_NAMES = ["quality", "sap_quality", "dq", "catflags", "ok"]


def find_flags(table: Table, fluxes: list[Column]) -> list[list[Column]]:
    """List each flux's columns of flags: those of every band, and its own, such as ``dq_g``."""
    wanted = table.options.quality or table.roles.get("quality")
    if is_none(wanted):
        return [[] for _ in fluxes]
    names = "|".join(map(re.escape, [wanted] if wanted else _NAMES))
    pattern = re.compile(rf"(?:{names})(?:[_ ]|(?=\d))(.+)|(.+)[_ ](?:{names})", re.IGNORECASE)
    shared, own = [], defaultdict(list)
    for column in table.columns:
        match = pattern.fullmatch(column.name)
        if not wanted and column.name.lower() in _NAMES:
            shared.append(column)
        elif match:
            own[match[1] or match[2]].append(column)
        elif not wanted and column.harmless_bits is not None:
            shared.append(column)
    if wanted and (not own or any(c.name.lower() == wanted.lower() for c in table.columns)):
        return [[table.find(wanted, "--quality")] for _ in fluxes]

    def flags(flux: Column) -> list[Column]:
        label = meaning(flux.name).label.rpartition("_")[2]
        if is_band(label) or label in own:
            return own.get(label, [])
        # A vector of flags beside a single flux is all about that flux.
        return [column for key in own if key.isdecimal() for column in own[key]]

    usable = {c for c in (*shared, *(c for columns in own.values() for c in columns)) if _usable(c)}
    return [[column for column in (*shared, *flags(flux)) if column in usable] for flux in fluxes]


def flagged(table: Table, column: Column) -> NDArray[np.bool_]:
    """Return the rows that a column leaves out."""
    if "ok" in re.split("[_ ]", column.name.lower()):
        return table.numbers(column) == 0
    flags = np.nan_to_num(table.numbers(column))
    if not column.harmless_bits:
        return flags != 0
    bad = flags.astype(np.int64) & (2**32 - 1) & ~column.harmless_bits != 0
    if kept := np.count_nonzero((flags != 0) & ~bad):
        table.note(
            f"Kept {kept} point(s) whose flags in {column.name!r} the mission counts as usable."
        )
    return bad


def _usable(column: Column) -> bool:
    return column.has_numbers() or column.cells()[0].lower() in ("true", "false")
