"""Numbers as people and spreadsheets write them."""

from __future__ import annotations

import re
from collections.abc import Iterable
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

_MISSING = re.compile(
    r"|[-–—.?*]+|…|[+-]?(nan|inf|infinity|∞)|n/?a|<na>|n\.a\.|null|none|indef|masked"
    r"|#(n/a|nv|div/0!|value!|ref!|num!|name\?|null!)",
    re.IGNORECASE,
)
_ASCII = str.maketrans("−．", "-.")
_BOOLEANS = {"true": 1.0, "false": 0.0}
_SPACES = " \u00a0\u202f\u2009'’"
_FLOAT = re.compile(r" *-?\d+(?:\.\d*)?")  # most cells, told quickly
_PLAIN = re.compile(r"[+-]?(?:\d+(?:([.,])\d*)?|([.,])\d+)(?:[eEdD][+-]?\d+)?")
_GROUPED = re.compile(
    rf"[+-]?[1-9]\d{{0,2}}([.,{_SPACES}])\d{{3}}(?:\1\d{{3}})*(?:(?!\1)([.,])\d*)?"
)


class CellError(ValueError):
    """A cell that cannot be read as one number."""

    def __init__(self, row: int, message: str) -> None:
        super().__init__(message)
        self.row = row


def is_missing(cell: str) -> bool:
    """Tell whether a cell is one of the usual ways to write "no value"."""
    return _MISSING.fullmatch(cell.strip()) is not None


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number under either decimal mark."""
    return _FLOAT.fullmatch(cell) is not None or _marks(_tidy(cell)) is not None


def decimal_marks(cells: Iterable[str]) -> frozenset[str]:
    """Return the marks that some cell can only be using as its decimal mark."""
    found = filter(None, (_marks(_tidy(cell)) for cell in cells))
    return frozenset(decimal for decimal, group in found if decimal and decimal != group)


def parse_cells(
    text: str, marks: frozenset[str], decimal: str | None, missing: tuple[str, ...]
) -> NDArray[np.float64]:
    """Convert one column, given as one cell a line.

    Most cells can be read in one way only. The others, such as 1,234, follow `decimal` if it is
    given, then the rest of the column, then the `marks` of the rest of the file.
    """
    cells = text.split("\n")
    if decimal != "," and "," not in marks and "," not in text and "_" not in text:
        with suppress(ValueError):
            return np.array([cell or "nan" for cell in cells], dtype=np.float64)

    values = np.full(len(cells), np.nan)
    doubtful: list[tuple[int, str, str]] = []
    as_decimal: set[str] = set()
    as_group: dict[str, int] = {}
    for row, cell in enumerate(map(_tidy, cells)):
        if (found := _marks(cell)) is None:
            if cell.lower() in _BOOLEANS:
                values[row] = _BOOLEANS[cell.lower()]
            elif not is_missing(cell) and cell not in missing:
                raise CellError(
                    row,
                    f"{cell[:40]!r} is not a number; correct it, or pass it to --missing if it "
                    "means that there is no value",
                )
        elif found[0] and found[0] == found[1]:
            doubtful.append((row, cell, found[0]))
        else:
            values[row] = _value(cell, found[1])
            as_decimal.add(found[0])
            as_group.setdefault(found[1], row)

    for mark in as_decimal & as_group.keys() - {""}:
        raise CellError(
            as_group[mark],
            f"{cells[as_group[mark]]!r} has {mark!r} between thousands, but other cells have it as "
            "the decimal mark; a spreadsheet may have damaged the file",
        )
    for row, cell, mark in doubtful:
        if decimal is not None:
            is_decimal = mark == decimal
        elif mark in as_decimal or mark in as_group:
            is_decimal = mark in as_decimal
        elif (marks | as_decimal) - {""} == {mark} or (
            mark == "." and "," not in marks | as_decimal
        ):
            is_decimal = True
        else:
            raise CellError(
                row,
                f"{cell!r} may be {cell.replace(mark, '.')} or {cell.replace(mark, '')}; "
                "pass --decimal , or --decimal . to say which is the decimal mark",
            )
        values[row] = _value(cell, "" if is_decimal else mark)
    return values


def _tidy(cell: str) -> str:
    return cell.strip() if cell.isascii() else cell.strip().translate(_ASCII)


def _marks(cell: str) -> tuple[str, str] | None:
    """Return a number's decimal and thousands marks; they are equal if it could be either."""
    plain, grouped = _PLAIN.fullmatch(cell), _GROUPED.fullmatch(cell)
    if plain:
        return plain[1] or plain[2] or "", grouped[1] if grouped else ""
    return (grouped[2] or "", grouped[1]) if grouped else None


def _value(cell: str, group: str) -> float:
    return float(cell.replace(group, "").replace(",", ".").lower().replace("d", "e"))
