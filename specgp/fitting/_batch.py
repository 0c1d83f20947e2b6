"""``specgp batch``: one fit for each row of a table."""

from __future__ import annotations

import argparse
import csv
import io
import json
import re
import sys
import tempfile
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NoReturn

from specgp._runner import run_tasks, write_atomically
from specgp.fitting._command import add_fit_arguments, fit_options
from specgp.fitting._folder import as_text, write_folder
from specgp.io._command import read_options

_OVERVIEW = ("t0", "ror", "b", "aor", "duration")


class _RowParser(argparse.ArgumentParser):
    """Reads a row as the flags of ``specgp fit``."""

    def __init__(self) -> None:
        super().__init__(add_help=False, allow_abbrev=False)
        add_fit_arguments(self)
        self.flags = {flag[2:]: x for x in self._actions for flag in x.option_strings}

    def error(self, message: str) -> NoReturn:
        raise ValueError(message)

    def task(self, row: dict[str, str], folder: Path) -> dict[str, Any]:
        """The arguments of `fit_target`."""
        words = []
        for column, cell in row.items():
            if not cell or column in ("name", "file"):
                continue
            if self.flags[column].nargs != 0:
                parts = _split(cell) if column == "prior" else [cell]
                words += [f"--{column}={part}" for part in parts]
            elif cell.lower() in ("true", "yes", "1"):
                words.append(f"--{column}")
            elif cell.lower() not in ("false", "no", "0"):
                raise ValueError(f"{column} must be true or false, not {cell!r}")
            elif f"no-{column}" in self.flags:
                words.append(f"--no-{column}")
        args = self.parse_args([*words, "--", *_split(row["file"])])
        return {
            "files": [[name, folder / name] for name in args.files],
            "reading": read_options(args, folder),
            "options": fit_options(args),
        }


def _split(cell: str) -> list[str]:
    return [part.strip() for part in cell.split(";") if part.strip()]


def read_targets(path: Path) -> dict[str, dict[str, Any]]:
    """Each target's task. A mistake in any row stops the batch before it starts."""
    try:
        text = path.read_text(encoding="utf-8-sig")
    except UnicodeDecodeError:
        raise ValueError(f"{path} is not UTF-8 text: save it as 'CSV UTF-8'") from None
    parser, lines = _RowParser(), csv.reader(io.StringIO(text), skipinitialspace=True)
    columns = [name.strip().lower().replace("_", "-") for name in next(lines, [])]
    if missing := [name for name in ("name", "file", "period") if name not in columns]:
        raise ValueError(
            f"{path} has no column {missing[0]!r}: it needs name, file and period, between commas"
        )
    for column in columns:
        if column not in ("name", "file", *parser.flags):
            raise ValueError(f"{path}: the column {column!r} is no flag that a row can hold")
        if columns.count(column) > 1:
            raise ValueError(f"{path}: there are two columns called {column!r}")

    tasks: dict[str, dict[str, Any]] = {}
    for cells in lines:
        if not any(cell.strip() for cell in cells):
            continue
        try:
            if len(cells) > len(columns):
                raise ValueError("more cells than columns: quote any cell that holds a comma")
            row = dict(zip(columns, map(str.strip, cells + [""] * len(columns)), strict=False))
            name = row["name"]
            if not re.fullmatch(r"\w[\w .+-]{0,99}", name) or name.endswith("."):
                raise ValueError(
                    f"{name!r} cannot name a folder: start with a letter or digit, and go on "
                    "with those, spaces, '.', '+', '-' or '_'"
                )
            if name.casefold() in ("batch.csv", *map(str.casefold, tasks)):
                raise ValueError(f"the name {name!r} is taken")
            tasks[name] = parser.task(row, path.parent)
        except ValueError as error:
            raise ValueError(f"{path}, line {lines.line_num}: {error}") from None
    if not tasks:
        raise ValueError(f"{path} lists no target")
    return tasks


def fit_target(
    *, seed: int, files: list[list[Any]], reading: dict[str, Any], options: dict[str, Any]
) -> dict[str, bytes]:
    """Fit one target on a worker, from the names and contents of its files."""
    from specgp.fitting._fit import fit
    from specgp.fitting._result import render
    from specgp.io import read

    with tempfile.TemporaryDirectory() as scratch:
        names = {}
        for i, (name, content) in enumerate(files):
            # The name is kept, since it may be the band's.
            path = Path(scratch, f"{i:06}", Path(name).name)
            path.parent.mkdir()
            path.write_bytes(content)
            names[str(path)] = name

        def restore(text: str) -> str:
            for temporary, name in names.items():
                text = text.replace(temporary, name)
            return text

        try:
            curves = read(list(names), **reading)
        except ValueError as error:
            raise ValueError(restore(str(error))) from None
    sources = {restore(path): digest for path, digest in curves.sources.items()}
    curves = replace(curves, sources=sources, notes=tuple(map(restore, curves.notes)))
    result = fit(curves, seed=seed, cores=1, progress=False, **options)
    result.run["reading"] = reading
    return render(result)


def run_batch(targets: Path, out: Path, *, seed: int, **where: Any) -> bool:
    """Fit every target that is not done, write the folders, and say whether all succeeded."""
    tasks = read_targets(targets)

    def deliver_early(name: str, files: dict[str, bytes]) -> None:
        with suppress(OSError):  # it is tried again, and reported, below
            _deliver(out / name, files)

    outcome = run_tasks(
        fit_target,
        tasks,
        directory=out / ".tasks",
        seed=seed,
        description="targets",
        on_result=deliver_early,
        **where,
    )
    failures, rows = dict(outcome.failures), []
    for name in tasks:
        row: dict[str, Any] = {"name": as_text(name)}
        if name not in failures:
            files = outcome.results[name]
            try:
                _deliver(out / name, files)
                row |= _overview(files)
            except OSError as error:
                failures[name] = str(error)
                print(f"{name} FAILED: {error}", file=sys.stderr)
        rows.append(row | {"error": as_text(failures[name]) if name in failures else ""})

    numbers = [f"{name}{suffix}" for name in _OVERVIEW for suffix in ("", "_sd")]
    writer = csv.DictWriter(text := io.StringIO(), ["name", *numbers, "warnings", "error"])
    writer.writeheader()
    writer.writerows(rows)
    write_atomically(out / "batch.csv", text.getvalue().encode())
    warned = sum(bool(row.get("warnings")) for row in rows)
    print(
        f"{len(tasks) - len(failures)} fitted ({warned} with warnings) and {len(failures)} failed: "
        f"see {out / 'batch.csv'}."
    )
    return not failures


def _deliver(folder: Path, files: dict[str, bytes]) -> None:
    """Write a target's folder, unless it holds this result already. Never replace another."""
    record = folder / "run.json"
    if record.is_file() and record.read_bytes() == files["run.json"]:
        return
    if record.exists():
        raise FileExistsError(f"{folder} holds another result: move it away, and run again")
    write_folder(folder, files, overwrite=True)  # without run.json, what is there is a fragment


def _overview(files: dict[str, bytes]) -> dict[str, str]:
    row = {"warnings": " ".join(json.loads(files["run.json"])["warnings"])}
    for line in csv.DictReader(io.StringIO(files["summary.csv"].decode())):
        if (name := line["parameter"]) in _OVERVIEW:
            row |= {name: line["mean"], f"{name}_sd": line["sd"]}
    return row
