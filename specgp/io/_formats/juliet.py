"""juliet's ``lc.dat``: time, relative flux, error and instrument, then any covariates."""

from __future__ import annotations

import re

import numpy as np

from specgp.io._numbers import is_missing
from specgp.io._table import Table

_NUMBER = r"(?:[+-]?[\d.]+(?:[eE][+-]?\d+)?|nan)"
_ROW = re.compile(rf"\s*(?:{_NUMBER}\s+){{3}}(?!{_NUMBER}(?!\S))(\S+)((?:\s+{_NUMBER})*)\s*")


def padded(lines: list[str]) -> list[str]:
    """Make the rows equally long, if each instrument has its own number of covariates."""
    counts: dict[str, int] = {}
    for line in lines:
        if row := _ROW.fullmatch(line):
            if counts.setdefault(row[1], count := len(row[2].split())) != count:
                return lines
        elif line.strip() and not line.lstrip().startswith("#"):
            return lines
    if len(set(counts.values())) < 2:
        return lines
    most = max(counts.values())
    return [
        line + " nan" * (most - counts[row[1]]) if (row := _ROW.fullmatch(line)) else line
        for line in lines
    ]


def recognise(table: Table) -> None:
    """Give a table with no header juliet's roles, if it has that layout."""
    options = table.options
    if table.named or len(table.columns) < 4 or options.time or options.flux:
        return
    *numbers, instrument = table.columns[:4]
    names = [cell for cell in instrument.cells() if not is_missing(cell)]
    if not names or 2 * len(set(names)) > len(names) or instrument.has_numbers():
        return
    # Fluxes near 1 tell the layout from magnitudes with a filter's name.
    if (
        all(c.has_numbers() for c in numbers)
        and 0.5 < np.nanmedian(table.numbers(numbers[1])) < 1.5
    ):
        table.kind = "juliet's light curves"
        table.roles = {"time": "1", "flux": "2", "flux_err": "3", "band": "4"}
