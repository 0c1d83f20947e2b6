"""AAVSO exoplanet reports, as EXOTIC and AstroImageJ write them."""

from __future__ import annotations

import re

from specgp.io._header import COMMENT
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
    # The format fixes the order of the columns, and its line of names is optional.
    mark = {"colon": ":", ":": ":", "exclamation": "!", "!": "!"}.get(stated.get("DELIM", ""), "\t")
    read_delimited([line.replace(mark, "\t") for line in lines], table)
    if len(table.columns) < 3:
        raise source.error("an AAVSO report has a date, a value and an error in each row")
    measured = stated.get("MEASUREMENT_TYPE", "")
    if measured.lower() not in _UNITS and source.options.magnitudes is None:
        raise source.error(
            f"this AAVSO report's MEASUREMENT_TYPE is {measured!r}, not Rflux, Rnflux or Dmag; "
            "pass --magnitudes or --no-magnitudes"
        )
    date, value, error, *others = table.columns
    date.name, date.unit = "DATE", stated.get("DATE_TYPE", "")
    value.name, value.unit = "DIFF", _UNITS.get(measured.lower(), "")
    error.name = "ERR"
    aliases = re.split("[,;\t]", stated.get("DETREND_PARAMETERS", ""))
    for i, column in enumerate(others):
        column.name = f"DETREND_{i + 1}"
        column.alias = aliases[i].strip(' "') if i < len(aliases) else ""
    table.kind, table.named = "an AAVSO exoplanet report", True
    table.roles = {"time": "DATE", "flux": "DIFF", "flux_err": "ERR"}
    table.band = stated.get("FILTER", "")
    if re.fullmatch(r"\d+([.,]\d*)?", seconds := stated.get("EXPOSURE_TIME", "")):
        table.exposure = float(seconds.replace(",", "."))
    return [table]


def _parameters(lines: list[str]) -> dict[str, str]:
    found = filter(None, map(_PARAMETER.match, lines))
    return {match[1].upper(): match[2].strip(' \t\u00a0,;|"') for match in found}
