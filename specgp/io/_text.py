"""Delimited text, as programs write it and as people save it."""

from __future__ import annotations

import codecs
import re
from collections import Counter
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from specgp.io._header import COMMENT, Header, filled, find_header, misfit_header, split
from specgp.io._numbers import decimal_marks, is_missing, is_number
from specgp.io._table import MAX_BANDS, MAX_POINTS, Column, Table, check_size, quoted

_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
]
# An empty row, a row of bare separators, a ruled line or a code fence.
_BLANK = re.compile(r'[\s,;|"]*|[\s|:+]*[-=_]{3}[-=_\s|:+]*+|```\w*\s*')
_TRAILING_COMMENT = re.compile(r"\s#(?![A-Z]).*")
_BAND_COMMENT = re.compile(r"^\W+((band|filter)[\s:=]+\S+|\S+[- ](band|filter))\s*$", re.IGNORECASE)
_UNIT = re.compile(r"\([^()]*\)|\[[^][]*\]")
_SAMPLE_CELLS = 4000
_CHUNK_CELLS = 200_000


@dataclass(frozen=True)
class _Layout:
    """How the data lines divide into cells."""

    delimiter: str
    widths: range  # with and without the empty cells that end a row
    numeric: list[int]  # the columns that mostly hold numbers
    marks: frozenset[str]

    def is_data(self, line: str) -> bool:
        """Tell whether a line is a faultless row."""
        cells = _cells(line, self.delimiter)
        if len(cells) < self.widths.start or COMMENT.match(line):
            return False
        values = [cells[i] for i in self.numeric if i < len(cells) and not is_missing(cells[i])]
        return bool(values) and all(map(is_number, values))


def decode(data: bytes, table: Table) -> list[str]:
    """Turn a file's bytes into lines; the last is empty if the file ends with a line end."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    encoding = encoding or table.options.encoding
    head = data[:400]
    for name, zeros in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if encoding is None and zeros.count(0) > 0.4 * len(head) >= 0.6 * head.count(0):
            encoding = name
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise table.error(f"--encoding {encoding!r} is not a known text encoding") from None
    except UnicodeError as error:
        if encoding:
            raise table.error(
                f"damaged, or not {encoding} text ({error}); see --encoding"
            ) from None
        # Digits are the same in every code page, so only names can come out wrong.
        text = data.decode("cp1252", errors="replace")
        table.note(
            "The text is not UTF-8 and was read as cp1252; if names look wrong, pass --encoding."
        )
    text = text.rstrip("\x1a")
    if re.search("[\x00-\x08]", text):
        raise table.error("this is binary or damaged, and is not text, FITS or HDF5")
    for stray, meant in (
        ("\r\r\n", "\n"),
        ("\r\n", "\n"),
        ("\r", "\n"),
        ("\ufeff", ""),
        ("\u200b", ""),
    ):
        text = text.replace(stray, meant)
    check_size(table.path, text.count("\n"), MAX_POINTS, "lines")
    return text.split("\n")


def read_delimited(lines: list[str], table: Table) -> None:
    """Fill a table from lines of delimited text."""
    content = [i for i, line in enumerate(lines) if not _BLANK.fullmatch(line)]
    rows = [i for i in content if not COMMENT.match(lines[i])]
    layout = _layout(lines, rows, table)
    if joined := _join_quoted(lines, rows, layout):
        content, rows = ([i for i in indices if i not in joined] for indices in (content, rows))
    first = next((i for i in rows if layout.is_data(lines[i])), rows[-1] + 1)
    header = _header(lines[:first], layout, table)
    start, units = _start(lines, [i for i in rows if i < first], header, layout)
    start = min(start, first)

    body = [i for i in rows if i >= start]
    above = [i for i in rows if i < start and not (header and i >= header.index)]
    _note_lines(table, above, "of text above the table")
    comments = sorted({i for i in content if i > start} - set(body))
    _note_lines(table, comments, "of comments among the data")
    _check_one_table(lines, [i for i in comments if body and i < body[-1]], header, layout, table)
    names = header.names if header else [str(i + 1) for i in range(layout.widths[-1])]
    needed = max(filled(names) if header else 0, layout.widths.start)
    names = names + [""] * (layout.widths[-1] - len(names))
    body = _without_ends(lines, body, header, layout, needed, table)
    texts = _columns(lines, body, layout.delimiter, range(needed, len(names) + 1), table)

    units += [""] * len(names)
    table.columns = [
        Column(name or f"column {i + 1}", text, units[i].strip(" ()[]"))
        for i, (name, text) in enumerate(zip(names, texts, strict=True))
        if i < needed or text.strip()
    ]
    table.kind = f"text separated by {_DELIMITERS[layout.delimiter]}"
    table.kind += " with decimal commas" * (layout.marks == {","})
    table.kind += f", with names on line {header.index + 1}" if header else ", with no header"
    table.lines = np.array(body) + 1
    table.named = header is not None
    table.preamble = "\n".join(lines[:start])
    table.marks = layout.marks
    note_if_cut(lines, table)


def note_if_cut(lines: list[str], table: Table) -> None:
    """Warn of a last line that has no line end and is shorter than the equal lines before it."""
    lengths = {len(line.rstrip()) for line in lines[-6:-1]}
    if len(lengths) == 1 and 0 < len(lines[-1].rstrip()) < lengths.pop():
        table.note(f"The file may be cut short: line {len(lines)} is short and has no line end.")


def _cells(line: str, delimiter: str) -> list[str]:
    comment = "#" in line and '"' not in line and _TRAILING_COMMENT.search(line)
    if comment and (delimiter == " " or delimiter not in comment[0]):
        line = line[: comment.start()]
    return split(line, delimiter)


def _layout(lines: list[str], rows: list[int], table: Table) -> _Layout:
    """Find the delimiter under which lines from all through the file look most like numbers."""
    if not rows:
        raise table.error("there are no rows of data")
    longest = max(len(lines[i]) for i in rows)
    check_size(table.path, longest, 100 * MAX_BANDS, "characters in a line")
    count = min(len(rows), 200, max(5, 10 * _SAMPLE_CELLS // longest))
    sample = [lines[rows[i]] for i in np.linspace(len(rows) - 1, 0, count).astype(int)]
    best, best_score = None, 0.0
    for delimiter in _DELIMITERS:
        if delimiter == "," and best and best_score > 0.25:
            continue  # between tabs or semicolons, commas are decimal marks
        split_rows = [_cells(line, delimiter) for line in sample]
        split_rows = [cells for cells in split_rows if _is_numeric_row(cells)]
        if not split_rows:
            continue
        width = Counter(map(len, split_rows)).most_common(1)[0][0]
        # Empty cells may end a row or be left off, but white space cannot mark an empty cell.
        least = Counter(map(filled, split_rows)).most_common(1)[0][0]
        fitting = [row for row in split_rows if len(row) == width]
        cells = [cell for row in fitting for cell in row]
        share = sum(is_number(cell) or is_missing(cell) for cell in cells) / len(cells)
        if (score := share * len(fitting) / len(sample)) > best_score:
            numeric = [
                i
                for i, column in enumerate(zip(*fitting, strict=True))
                if 2 * sum(map(is_number, column)) >= sum(not is_missing(c) for c in column) > 0
            ]
            widths = range(min(least, width), width + 1)
            best, best_score = _Layout(delimiter, widths, numeric, decimal_marks(cells)), score
    if best is None:
        raise table.error(
            "there are no rows of data with a time and a flux as numbers; "
            f"line {rows[-1] + 1} reads {lines[rows[-1]][:60]!r}"
        )
    return best


def _join_quoted(lines: list[str], rows: list[int], layout: _Layout) -> set[int]:
    """Put a quoted cell that spans lines on one line, and return the lines that this empties."""
    odd = [i for i in rows if '"' in lines[i] and lines[i].count('"') % 2]
    joined: set[int] = set()
    for begin, end in pairwise(odd):
        rest = range(begin + 1, end + 1)
        # Two stray quotes must not swallow the rows between them.
        if begin not in joined and not any(layout.is_data(lines[i]) for i in rest):
            lines[begin] = " ".join(lines[begin : end + 1])
            lines[begin + 1 : end + 1] = [""] * len(rest)
            joined.update(rest)
    return joined


def _is_numeric_row(cells: list[str]) -> bool:
    numbers = sum(map(is_number, cells))
    return numbers > 1 or (numbers == 1 and any(map(is_missing, cells)))


def _header(above: list[str], layout: _Layout, table: Table) -> Header | None:
    options = table.options
    header = find_header(above, layout.delimiter, layout.widths, options)
    by_position = options.flux and all(c.isdecimal() for c in (options.time or "", *options.flux))
    if not (header or by_position) and (misfit := misfit_header(above, layout.delimiter, options)):
        raise ValueError(
            f"{table.path}, line {misfit.index + 1}: the names {quoted(misfit.names)} do not "
            f"fit rows of {layout.widths[-1]} cells; correct the line, or give positions, "
            "as in --time 1 --flux 2 --flux-err 3"
        )
    return header


def _start(
    lines: list[str], above: list[int], header: Header | None, layout: _Layout
) -> tuple[int, list[str]]:
    """Return the first faulty row, which must not pass for a title, and the row of units."""
    units: list[str] = []
    if header and header.index + 1 < len(lines):
        # Units may be commented out, like the header above them.
        line = lines[header.index + 1]
        if comment := COMMENT.match(line):
            cells = split(line[comment.end() :], layout.delimiter)
            if len(cells) != len(header.names):
                cells = line[comment.end() :].split()
            cells = _units_in_brackets(line, lines[header.index], header.names, layout) or cells
            if len(cells) == len(header.names) and re.search(
                r"[(\[]|\b(m?mag|days?|hours?|s)\b", line
            ):
                units = cells
    for i in above:
        if header and i <= header.index:
            continue
        cells = _cells(lines[i], layout.delimiter)
        numbers = sum(map(is_number, cells))
        if header and not units and not numbers and not all(map(is_missing, cells)):
            units = _units_in_brackets(lines[i], lines[header.index], header.names, layout) or cells
            if len(units) < filled(header.names) and layout.delimiter == " ":
                return i, []  # there is no telling which columns these units belong to
        elif header or 2 * numbers >= len(cells) or all(map(is_missing, cells)):
            return i, units
    return len(lines), units


def _units_in_brackets(line: str, above: str, names: list[str], layout: _Layout) -> list[str]:
    """Read units that may hold spaces. If some columns have none, each is under its name."""
    found = list(_UNIT.finditer(line))
    if layout.delimiter != " " or not found or re.search(r"\w", _UNIT.sub("", line)):
        return []
    if len(found) == len(names):
        return [unit[0] for unit in found]
    units, end = [], 0
    for name in names:
        start = above.find(name, end)
        end = start + len(name)
        units.append(" ".join(x[0] for x in found if x.start() < end and x.end() > start))
    return units if [unit for unit in units if unit] == [unit[0] for unit in found] else []


def _check_one_table(
    lines: list[str], comments: list[int], header: Header | None, layout: _Layout, table: Table
) -> None:
    """Refuse tables that were pasted together, if a comment between them says that they differ."""
    for i in comments:
        if header and lines[i] == lines[header.index]:
            continue
        if _BAND_COMMENT.search(lines[i]) or misfit_header(
            [lines[i]], layout.delimiter, table.options
        ):
            raise ValueError(
                f"{table.path}, line {i + 1}: {lines[i][:60]!r} seems to start another table; "
                "give each table its own file, or delete the line"
            )


def _without_ends(
    lines: list[str],
    body: list[int],
    header: Header | None,
    layout: _Layout,
    needed: int,
    table: Table,
) -> list[int]:
    """Leave out repeats of the header, a footer, and a last line that was cut."""
    if header:
        _note_lines(
            table, [i for i in body if lines[i] == lines[header.index]], "repeating the header"
        )
        body = [i for i in body if lines[i] != lines[header.index]]
    footer: list[int] = []
    while len(body) > 1:
        cells = _cells(lines[body[-1]], layout.delimiter)
        numbers = sum(map(is_number, cells))
        if (numbers and (len(cells) >= needed or is_number(cells[0]))) or all(
            map(is_missing, cells)
        ):
            break
        footer.insert(0, body.pop())
    _note_lines(table, footer, "of text below the table")
    unended = len(body) > 1 and body[-1] == len(lines) - 1
    if unended and len(_cells(lines[-1], layout.delimiter)) < needed:
        _note_lines(table, [body.pop()], "with too few cells, where the file seems cut short")
    if not body:
        raise table.error("there are no rows of data")
    return body


def _columns(
    lines: list[str], body: list[int], delimiter: str, widths: range, table: Table
) -> list[str]:
    """Split the rows, a chunk at a time, into one string for each column."""
    width = widths[-1]
    check_size(table.path, width, 3 * MAX_BANDS, "columns")
    chunks: list[list[str]] = []
    step = max(1, _CHUNK_CELLS // width)
    for begin in range(0, len(body), step):
        rows = []
        for i in body[begin : begin + step]:
            cells = _cells(lines[i], delimiter)
            if len(cells) != width:
                if len(cells) < widths.start or filled(cells) > width:
                    raise ValueError(
                        f"{table.path}, line {i + 1}: {len(cells)} cell(s) where the table has "
                        f"{width}, in {lines[i][:60]!r}; write NaN in an empty cell, or start the "
                        "line with # to leave it out"
                    )
                cells = (cells + [""] * width)[:width]
            rows.append(cells)
        chunks.append(["\n".join(column) for column in zip(*rows, strict=True)])
    return ["\n".join(parts) for parts in zip(*chunks, strict=True)]


def _note_lines(table: Table, indices: list[int], what: str) -> None:
    if indices:
        table.note(f"Left out {len(indices)} line(s) {what} (first: line {indices[0] + 1}).")
