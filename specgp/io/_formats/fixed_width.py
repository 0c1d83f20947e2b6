"""AAS machine-readable tables and IPAC tables."""

from __future__ import annotations

import numpy as np

from specgp.io._source import Source
from specgp.io._table import Column, Table, plain
from specgp.io._text import note_if_cut

_KINDS = {"mrt": "an AAS machine-readable table", "ipac": "an IPAC table"}


def matches(source: Source) -> bool:
    return bool(_style(source.head))


def read(source: Source) -> list[Table]:
    from astropy.io import ascii

    style, lines = _style(source.head), source.lines
    table = source.table(_KINDS[style])
    rows = [i for i, line in enumerate(lines) if line.strip()]
    parsed = ascii.read([lines[i] for i in rows], format=style, guess=False)
    table.lines = np.array(rows[len(rows) - len(parsed) :]) + 1
    for column in parsed.itercols():
        unit = "" if column.unit is None else str(column.unit)
        values = plain(np.asarray(column), np.ma.getmaskarray(column))
        table.columns.append(Column(column.name, values, unit, column.description or ""))
    note_if_cut(lines, table)
    return [table]


def _style(head: list[str]) -> str:
    if any(line.lower().startswith("byte-by-byte description") for line in head):
        return "mrt"
    names = next((line for line in head if line[:1] != "\\"), "")
    return "ipac" if names.startswith("|") and "|" not in head[-1] else ""
