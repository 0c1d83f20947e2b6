"""``specgp batch``, and its table of targets."""

from __future__ import annotations

import argparse
import csv
import io
import re
from pathlib import Path
from typing import Any, NoReturn

from specgp._commands import add_task_arguments, new_command
from specgp._commands.fit import add_fit_arguments, fit_options
from specgp._commands.reading import read_options


def add_command(commands: Any) -> None:
    batch = new_command(commands, "batch", _batch, "run one fit for each row of a table")
    batch.add_argument(
        "targets",
        type=Path,
        metavar="TARGETS.csv",
        help="with the columns name, file and period, and any other flag of 'specgp fit' but "
        "--out, --overwrite, --seed and --cores",
    )
    add_task_arguments(batch)


def _batch(args: argparse.Namespace) -> int:
    from specgp.fitting._batch import run_batch

    where = {"jobs": args.jobs, "scheduler": args.scheduler}
    return 0 if run_batch(read_targets(args.targets), args.out, seed=args.seed, **where) else 1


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
        task = {
            "files": [[name, folder / name] for name in args.files],
            "reading": read_options(args, folder),
            "options": fit_options(args),
        }
        if args.limb_darkening:
            task["limb_darkening"] = folder / args.limb_darkening
        return task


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
