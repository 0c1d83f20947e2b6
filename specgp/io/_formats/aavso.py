"""AAVSO exoplanet reports, as EXOTIC and AstroImageJ write them."""

from __future__ import annotations

import re

from specgp.io._header import COMMENT, split
from specgp.io._source import Source
from specgp.io._table import Table
from specgp.io._text import read_delimited

# A spreadsheet quotes some of these lines, and pads them with separators.
_PARAMETER = re.compile(r'[\s,;"]*#\s*([A-Z_]+)\s*=(.*)', re.IGNORECASE)
_UNITS = {"rflux": "", "rnflux": "", "dmag": "mag"}


def matches(source: Source) -> bool:
    return _parameters(source.head).get("TYPE", "").upper() == "EXOPLANET"


def read(source: Source) -> list[Table]:
    table, stated = source.table(), _parameters(source.lines)
    if sum(_parameters([line]).keys() == {"TYPE"} for line in source.lines) > 1:
        raise source.error("this holds several AAVSO reports; give each its own file")
    lines = ["" if _PARAMETER.match(x) or COMMENT.match(x) else x for x in source.lines]
    mark = {"colon": ":", ":": ":", "exclamation": "!", "!": "!"}.get(stated.get("DELIM", ""), "\t")
    read_delimited([line.replace(mark, "\t") for line in lines], table)
    measured = stated.get("MEASUREMENT_TYPE", "")
    if measured.lower() not in _UNITS and source.options.magnitudes is None:
        raise source.error(
            f"this AAVSO report's MEASUREMENT_TYPE is {measured!r}, not Rflux, Rnflux or Dmag; "
            "pass --magnitudes or --no-magnitudes"
        )
    listed = re.split("[,;\t]", stated.get("DETREND_PARAMETERS", ""))
    aliases = {f"DETREND_{i}": alias.strip(' "') for i, alias in enumerate(listed, 1)}
    units = {"DATE": stated.get("DATE_TYPE", ""), "DIFF": _UNITS.get(measured.lower(), "")}
    for column, name in zip(table.columns, _names(source, len(table.columns)), strict=False):
        column.name, column.unit, column.alias = name, units.get(name, ""), aliases.get(name, "")
    table.kind, table.named = "an AAVSO exoplanet report", True
    table.roles = {"time": "DATE", "flux": "DIFF", "flux_err": "ERR"}
    table.band = stated.get("FILTER", "")
    if re.fullmatch(r"\d+([.,]\d*)?", seconds := stated.get("EXPOSURE_TIME", "")):
        table.exposure = float(seconds.replace(",", "."))
    return [table]


def _names(source: Source, count: int) -> list[str]:
    """Return the names in the header, or without them those that the format prescribes."""
    for line in reversed(source.head):
        mark = max(",;|\t:!", key=line.count)
        cells = split(line.replace("#", ""), mark if mark in line else " ")
        names = ["_".join(cell.upper().split()) for cell in cells]
        if {"DIFF", "ERR"} <= set(names):
            return names
    return ["DATE", "DIFF", "ERR", *(f"DETREND_{i + 1}" for i in range(count))]


def _parameters(lines: list[str]) -> dict[str, str]:
    found = filter(None, map(_PARAMETER.match, lines))
    return {match[1].upper(): match[2].strip(' \t\u00a0,;|"') for match in found}
