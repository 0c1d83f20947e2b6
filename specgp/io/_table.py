"""What every format is reduced to before its columns are given a meaning."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
from numpy.typing import NDArray

from specgp.io._numbers import CellError, is_number, parse_cells

MAX_BYTES = 500_000_000
MAX_POINTS = 20_000_000
MAX_BANDS = 20_000


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keywords of `read` that apply to each file."""

    time: str | None
    flux: tuple[str, ...]
    flux_err: tuple[str, ...]
    band: str | None
    quality: str | None
    covariates: tuple[str, ...]
    magnitudes: bool | None
    time_unit: str | None
    missing: tuple[str, ...]
    decimal: str | None
    encoding: str | None
    hdu: str | None


@dataclass(eq=False)
class Column:
    """An array, or the cells of a text file joined by newlines, which takes far less memory."""

    name: str
    data: NDArray[Any] | str = field(repr=False)
    unit: str = ""
    description: str = ""

    def cells(self) -> list[str]:
        """Return the cells as trimmed text."""
        cells = self.data.split("\n") if isinstance(self.data, str) else self.data.ravel().tolist()
        return [str(cell).strip() for cell in cells]

    def has_numbers(self) -> bool:
        """Tell whether any cell is a finite number."""
        if isinstance(self.data, str):
            return any(map(is_number, self.data.split("\n")))
        return bool(np.isfinite(self.data).any())


@dataclass(eq=False, kw_only=True)
class Table:
    """The columns of one file, and the notes made while reading it."""

    path: str
    kind: str
    columns: list[Column]
    options: Options
    notes: list[str] = field(default_factory=list)
    #: Each row's line in a text file.
    lines: NDArray[np.intp] | None = None
    #: False if the columns have no names but their positions.
    named: bool = True
    #: The text above the data.
    preamble: str = ""
    #: The decimal marks that the file is seen to use.
    marks: frozenset[str] = frozenset()
    #: Columns whose meaning the format fixes, by the keyword that would name them.
    roles: dict[str, str] = field(default_factory=dict)
    #: The band, if the file's metadata name one.
    band: str = ""

    def note(self, sentence: str) -> None:
        """Record a choice, once."""
        if (text := f"{self.path}: {sentence}") not in self.notes:
            self.notes.append(text)

    def where(self, row: int) -> str:
        """Say where a row is in the file."""
        return f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"

    def error(self, message: str, row: int | None = None) -> ValueError:
        """Make an error that names the file, and the line if there is one."""
        return ValueError(f"{self.path}{'' if row is None else ', ' + self.where(row)}: {message}")

    def listing(self) -> str:
        """List the columns, for a message."""
        return f"the columns are {quoted([column.name for column in self.columns], 30)}"

    def select(self, wanted: str, flag: str) -> list[Column]:
        """Find columns by name, by name in any case, by position from 1, or by a * pattern."""
        position = int(wanted) if wanted.isdecimal() else 0
        for found in (
            [c for c in self.columns if c.name == wanted],
            [c for c in self.columns if c.name.casefold() == wanted.casefold()],
            self.columns[position - 1 : position],
            [c for c in self.columns if "*" in wanted and fnmatchcase(c.name, wanted)],
        ):
            if len(found) > 1 and "*" not in wanted:
                raise self.error(
                    f"{len(found)} columns are called {wanted!r}; give {flag} a position"
                )
            if found:
                return found
        raise self.error(f"there is no column {wanted!r} for {flag}; {self.listing()}")

    def find(self, wanted: str, flag: str) -> Column:
        """Find exactly one column."""
        first, *others = self.select(wanted, flag)
        if others:
            raise self.error(f"{flag} takes one column, but {wanted!r} matches {len(others) + 1}")
        return first

    def numbers(self, column: Column) -> NDArray[np.float64]:
        """Return a column as float64, with NaN where a cell is missing."""
        missing = self.options.missing
        if isinstance(column.data, str):
            try:
                values = parse_cells(column.data, self.marks, self.options.decimal, missing)
            except CellError as error:
                raise self.error(f"in column {column.name!r}, {error}", error.row) from None
        else:
            with np.errstate(invalid="ignore"):
                values = column.data.astype(np.float64).ravel()
        for text in filter(is_number, missing):
            value = parse_cells(text, frozenset(), ".", ())
            if not isinstance(column.data, str) and column.data.dtype.kind == "f":
                value = value.astype(column.data.dtype)
            values[values == value] = np.nan
        # Astropy can write a masked column as its data and a second column of flags.
        for other in self.columns:
            if other.name == column.name + ".mask":
                values[self.numbers(other) != 0] = np.nan
        return values


def quoted(names: Sequence[str], most: int = 8) -> str:
    """List names in quotes, and count those past the first few."""
    shown = ", ".join(repr(name[:60]) for name in names[:most])
    return shown + (f" and {len(names) - most} more" if len(names) > most else "")


def check_size(path: str, size: int, limit: int, what: str) -> None:
    """Refuse a file whose size is past one of the limits."""
    if size > limit:
        raise ValueError(
            f"{path}: past the limit of {limit:,} {what}; bin the light curves or split the file"
        )
