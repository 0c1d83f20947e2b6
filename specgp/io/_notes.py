"""Gather the notes of many files, so that what they share is said once."""

from __future__ import annotations

import re
from collections import defaultdict

from specgp.io._table import Table

_COUNTED = re.compile(r"(Left out|Kept) (\d+) (.*?)(?: \(first: (.*)\))?\.")
_MOST_APART = 3


def gather(tables: list[Table]) -> list[str]:
    """Return each note after the files it is about. Counts in over three files are added up."""
    by_path = {table.path: table.notes for table in tables}
    alike = defaultdict(list)
    for path, notes in by_path.items():
        for note in notes:
            counted = _COUNTED.fullmatch(note)
            # The lists of bands that end some counts differ from file to file.
            kind = f"{counted[1]} {counted[3].partition(': ')[0]}" if counted else note
            alike[kind].append((path, note, counted))
    gathered = []
    for group in alike.values():
        paths = list(dict.fromkeys(path for path, _, _ in group))
        first, note, counted = group[0]
        if len(paths) == 1 or (counted and len(paths) <= _MOST_APART):
            gathered += [f"{path}: {note}" for path, note, _ in group]
            continue
        if counted:
            total = sum(int(match[2]) for _, _, match in group if match)
            where = f"{first}, {counted[4]}" if counted[4] else first
            note = f"{counted[1]} {total} {counted[3].partition(': ')[0]} (first: {where})."
        gathered.append(f"{_files(paths, len(by_path))}: {note}")
    return gathered


def _files(paths: list[str], count: int) -> str:
    if len(paths) <= _MOST_APART:
        return ", ".join(paths)
    return f"All {count} files" if len(paths) == count else f"{paths[0]} and {len(paths) - 1} more"
