"""Astropy's ECSV. The body is read as any text, so that messages name lines."""

from __future__ import annotations

import re
from itertools import takewhile

import numpy as np

from specgp.io._formats import astropy_meta
from specgp.io._header import split
from specgp.io._names import time_rank
from specgp.io._source import Source
from specgp.io._table import Column, Table
from specgp.io._text import read_delimited


def matches(source: Source) -> bool:
    return source.head[0].startswith("# %ECSV")


def read(source: Source) -> list[Table]:
    table, lines = source.table(), source.lines
    comments = list(takewhile(lambda line: line.startswith("#") or not line.strip(), lines))
    yaml = [line[2:].rstrip() for line in comments if re.match(r"#(?!#)", line)]
    meta = astropy_meta.parse(yaml[1:])
    lines = [""] * len(comments) + lines[len(comments) :]
    types = {entry["name"]: entry.get("datatype") for entry in meta.columns}
    if any(types.get(name) == "string" for name in meta.times):
        _read_with_dates(lines, meta.delimiter, table)
    else:
        read_delimited(lines, table)
    table.kind = "ECSV"
    for column in table.columns:
        if types.get(column.name) == "float32" and (
            time_rank(column.name) or column.name in meta.times
        ):
            column.data = table.numbers(column).astype(np.float32)
    astropy_meta.apply(meta, table)
    return [table]


def _read_with_dates(lines: list[str], delimiter: str, table: Table) -> None:
    """Read rows whose times are text, which the search for rows of numbers could pass over."""
    first, *body = [i for i, line in enumerate(lines) if line.strip() and line[0] != "#"]
    names, *rows = (split(lines[i], delimiter) for i in (first, *body))
    table.lines = np.array(body) + 1
    for row, cells in enumerate(rows):
        if len(cells) != len(names):
            raise table.error(f"{len(cells)} cell(s) where the table has {len(names)}", row)
    table.columns = [Column(name, "\n".join(x[i] for x in rows)) for i, name in enumerate(names)]
