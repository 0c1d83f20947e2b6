"""Any delimited text, and juliet's ``lc.dat``, which has no header to be known by."""

from __future__ import annotations

from specgp.io._formats import juliet
from specgp.io._source import Source
from specgp.io._table import Table
from specgp.io._text import read_delimited


def matches(source: Source) -> bool:
    return True


def read(source: Source) -> list[Table]:
    table = source.table()
    read_delimited(juliet.padded(source.lines), table)
    juliet.recognise(table)
    return [table]
