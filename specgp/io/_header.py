"""Find the column names among the lines above the data of a text file."""

from __future__ import annotations

import csv
import re
from dataclasses import dataclass

from specgp.io._names import (
    DAYS,
    FRACTIONS,
    LENGTHS,
    MAGNITUDES,
    band_kind,
    is_band,
    meaning,
    time_rank,
    words,
)
from specgp.io._numbers import is_number
from specgp.io._table import Options

#: Starts a comment, unless it is a spreadsheet's error such as #N/A or #DIV/0!.
COMMENT = re.compile(r'\s*"?(?:#(?!N/A|NV\b|NAME\?|[A-Z/0]{3,5}!)#*|%+|//|!|\\)')
_PROSE = {"versus", "vs", "against", "and", "the", "is", "are", "for", "with", "by", "as", "at"}
_LEAD_IN = re.compile(r"^\s*(columns?|cols?|fields|format)\s*[:=]", re.IGNORECASE)
_NUMBERED = re.compile(r"\s*(?:col(?:umn)?\.?\s*)?\(?(\d{1,4})\s*[-:.=)\s]\s*(\S.*)", re.IGNORECASE)
# A word with what belongs to it: "BJD - 2450000", "time (d)", "relative flux error".
_PHRASE = re.compile(
    r"(?:(?:rel\.?|relative|normali[sz]ed|diff\.?|differential) )?[^\s(\[]+"
    r"(?:\s*[(\[][^)\]]*[)\]]\S*|\s*-\s*\d{5,}\S*)*",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Header:
    """Column names, and the index of the line that holds them."""

    names: list[str]
    index: int


def split(line: str, delimiter: str) -> list[str]:
    """Split one line into cells; a space stands for any run of white space."""
    if '"' not in line:
        return line.split(None if delimiter == " " else delimiter)
    if delimiter == " ":
        line = line.replace("\t", " ").strip()
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))


def filled(cells: list[str]) -> int:
    """Count the cells up to the last that is not empty."""
    count = len(cells)
    while count and not cells[count - 1].strip():
        count -= 1
    return count


def find_header(lines: list[str], delimiter: str, widths: range, options: Options) -> Header | None:
    """Choose the line that best names a number of columns within `widths`."""
    best, best_score = None, (0, 0, 0)
    for index, line in enumerate(lines):
        commented = COMMENT.match(line) is not None
        for names in _readings(line, delimiter):
            if len(names) not in widths and filled(names) not in widths:
                continue
            has_time, has_flux = _roles(names, options)
            if commented and not _is_commented_header(names, options):
                continue
            if best and best.index == index - 1 and all(map(_is_unit, names)):
                continue
            if not has_time and (any(map(is_number, names)) or sum(map(bool, names)) < 2):
                continue
            known = sum(_is_known(name, options) for name in set(names))
            # Among equals, units follow a plain header, while prose precedes a commented one.
            score = (
                1 + has_time + has_flux,
                known + 2 * (not commented),
                index if commented else -index,
            )
            if score > best_score:
                best, best_score = Header(names, index), score
            break
    return best or _numbered(lines, widths)


def misfit_header(lines: list[str], delimiter: str, options: Options) -> Header | None:
    """Find a line that names a time and a flux, whether or not it fits the data."""
    for index, line in reversed(list(enumerate(lines))):
        for names in _readings(line, delimiter):
            if len(names) > 1 and all(_roles(names, options)) and not _is_prose(names):
                return Header(names, index)
    return None


def _readings(line: str, delimiter: str) -> list[list[str]]:
    """List the ways to split a line into names, the most likely first."""
    if comment := COMMENT.match(line):
        quote = '"' if '"' in comment[0] else ""
        line = quote + _LEAD_IN.sub("", line[comment.end() :])
    phrases = _PHRASE.findall(line)
    joined: list[str] = []
    for phrase in phrases:
        found = meaning(phrase)
        if joined and found.is_error and not found.kind and not found.label:
            phrase = f"{joined.pop()} {phrase}"
        joined.append(phrase)
    readings = [] if delimiter == " " else [split(line, delimiter), split(line.strip(), delimiter)]
    if comment or delimiter in " \t":
        readings += [split(line, mark) for mark in ",;|" if mark in line]
        readings += [split(line, " ")] if '"' in line else [phrases, joined]
        readings += [re.split(r"\t+|\s{2,}", line.strip())]
    return [[name.strip() for name in names] for names in readings]


def _roles(names: list[str], options: Options) -> tuple[bool, bool]:
    """Tell whether the names include a time, and a flux."""
    folded = {name.casefold() for name in names if not is_number(name)}
    return (
        (options.time or "\n").casefold() in folded or any(time_rank(name) for name in names),
        any(name.casefold() in folded for name in options.flux)
        or any(meaning(name).kind for name in names),
    )


def _is_commented_header(names: list[str], options: Options) -> bool:
    """Tell names from a remark with as many words, such as "exposure time 30"."""
    roles = [_roles([name], options) for name in names]
    time = next((i for i, role in enumerate(roles) if role[0]), None)
    flux = next((i for i, role in enumerate(roles) if role[1]), None)
    if _is_prose(names) or time is None:
        return flux is not None and not _is_prose(names)
    if flux is not None:
        return time < flux or len(names) > 4 or all(_is_known(name, options) for name in names)
    if any(map(is_number, names)):
        return time == 0 and len(names) > 3
    return time == 0 or len(names) > 4 or sum(map(is_band, names)) > 1


def _is_known(name: str, options: Options) -> bool:
    return any(_roles([name], options)) or bool(band_kind(name)) or meaning(name).is_error


def _is_unit(name: str) -> bool:
    return name[:1] in "([" or all(
        word in DAYS | MAGNITUDES | FRACTIONS | LENGTHS for word in words(name)
    )


def _is_prose(names: list[str]) -> bool:
    return any(
        name.lower() in _PROSE | {"of", "in", "=", ":"} or name.endswith(":") for name in names
    )


def _numbered(lines: list[str], widths: range) -> Header | None:
    """Read names given one to a comment, as in "# Column 2: flux"."""
    found = {}
    for index, line in enumerate(lines):
        match = (comment := COMMENT.match(line)) and _NUMBERED.match(line, comment.end())
        if match and words(match[2]) and not is_number(match[2].split()[0]):
            found[int(match[1])] = (re.split(r"\t|\s{2,}", match[2].strip())[0], index)
    if len(found) in widths and list(found) == list(range(1, len(found) + 1)):
        return Header([name for name, _ in found.values()], found[len(found)][1])
    return None
