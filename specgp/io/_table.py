"""What every format is reduced to before its columns are given a meaning."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from specgp.io._names import meaning
from specgp.io._numbers import CellError, is_number, parse_cells

MAX_BYTES = 500_000_000
MAX_POINTS = 20_000_000
MAX_BANDS = 20_000
#: Of spectra, which are binned before they become points.
MAX_CELLS = 250_000_000


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keywords of `read` that apply to each file."""

    time: str | None = None
    flux: tuple[str, ...] = ()
    flux_err: tuple[str, ...] = ()
    band: str | None = None
    quality: str | None = None
    covariates: tuple[str, ...] = ()
    magnitudes: bool | None = None
    time_unit: str | None = None
    missing: tuple[str, ...] = ()
    decimal: str | None = None
    encoding: str | None = None
    hdu: str | None = None


class Clock(NamedTuple):
    """What a format says of a column of times, beyond its name and its unit."""

    zero: float | None = None  # the Julian date of time 0
    scale: str = ""  # "tdb", "utc" and so on
    frame: str = ""  # "barycentric", "heliocentric" or "geocentric"
    shift: float = 0.0  # days to add


class SpectraNames(NamedTuple):
    """The arrays that spectra were read from; "" for one that is absent."""

    flux: str
    error: str
    flags: str


@dataclass(eq=False)
class Spectra:
    """A spectrum for each row of a table, as (time, pixel) arrays that the reader gives away."""

    wavelength: NDArray[Any]
    flux: NDArray[Any]
    flux_err: NDArray[Any] | None
    flagged: NDArray[np.bool_] | None
    names: SpectraNames
    half_width: NDArray[Any] | None = None
    unit: str = "um"
    order: int = 1


@dataclass(eq=False)
class Column:
    """An array, or the cells of a text file joined by newlines, which takes far less memory."""

    name: str
    data: NDArray[Any] | str = field(repr=False)
    unit: str = ""
    description: str = ""
    #: Another name that the options may use.
    alias: str = ""
    #: Set if the format marks the column as times.
    clock: Clock | None = None
    #: Set if the format marks the column as flags: the bits that leave a point usable.
    harmless_bits: int | None = None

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
    """The columns of a file, or of one part of it, and the notes made while reading that file."""

    path: str
    kind: str
    columns: list[Column] = field(default_factory=list)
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
    #: The exposure in seconds, if they give it.
    exposure: float = 0.0
    #: Which part of the file this is, if its rows need telling from another's.
    part: str = ""
    spectra: Spectra | None = None

    def note(self, sentence: str) -> None:
        """Record a choice, once."""
        if sentence not in self.notes:
            self.notes.append(sentence)

    def where(self, row: int) -> str:
        """Say where a row is in the file."""
        place = f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"
        return f"{place} of {self.part}" if self.part else place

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
            [c for c in self.columns if c.alias and c.alias.casefold() == wanted.casefold()],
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


def listed(columns: Iterable[Column | None]) -> str:
    """List the names of columns, for a message."""
    return quoted([column.name for column in columns if column])


def is_none(*names: str | None) -> bool:
    """Tell whether an option is the one word "none"."""
    return [name and name.lower() for name in names] == ["none"]


def unit_of(column: Column) -> str:
    """Return a column's unit, from the file's metadata or from its name."""
    unit = (column.unit.strip() or meaning(column.name).unit).strip()
    return "" if unit in ("-", "--", "---") else unit


def plain(values: Any, null: Any) -> Any:
    """Return numbers with NaN where they are null, or text with one cell a line."""
    if values.dtype.kind in "SU":
        cells = np.char.decode(values, "latin-1") if values.dtype.kind == "S" else values
        return "\n".join(cell.replace("\n", " ") for cell in np.where(null, "", cells).tolist())
    return np.where(null, np.nan, values) if null.any() else values.copy()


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
