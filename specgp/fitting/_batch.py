"""Many fits as tasks, and the table of their results."""

from __future__ import annotations

import csv
import io
import json
import sys
import tempfile
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from specgp._runner import run_tasks, write_atomically
from specgp.fitting._report.folder import as_text, write_folder

_OVERVIEW = ("t0", "ror", "b", "aor", "duration")


def fit_target(
    *,
    seed: int,
    files: list[list[Any]],
    reading: dict[str, Any],
    options: dict[str, Any],
    limb_darkening: bytes | None = None,
) -> dict[str, bytes]:
    """Fit one target on a worker, from the names and contents of its files."""
    from specgp.fitting._fit import fit
    from specgp.fitting._report.result import render
    from specgp.io import read

    with tempfile.TemporaryDirectory() as scratch:
        names: dict[str, str] = {}

        def unpack(name: str, content: bytes) -> str:
            # The name is kept, since it may be the band's.
            path = Path(scratch, f"{len(names):06}", Path(name).name)
            path.parent.mkdir()
            path.write_bytes(content)
            names[str(path)] = name
            return str(path)

        def restore(text: str) -> str:
            for temporary, name in names.items():
                text = text.replace(temporary, name)
            return text

        paths, table = [unpack(*file) for file in files], options.get("limb_darkening")
        if table and limb_darkening is not None:
            options = options | {"limb_darkening": unpack(table, limb_darkening)}
        try:
            curves = read(paths, **reading)
            sources = {restore(path): digest for path, digest in curves.sources.items()}
            curves = replace(curves, sources=sources)
            result = fit(curves, seed=seed, cores=1, progress=False, **options)
        except ValueError as error:
            error.args = (restore(str(error)),)
            raise
    result.run["notes"] = [restore(note) for note in result.run["notes"]]
    result.run["options"]["limb_darkening"] = table
    result.run["reading"] = reading
    return render(result)


def run_batch(tasks: dict[str, dict[str, Any]], out: Path, *, seed: int, **where: Any) -> bool:
    """Fit every target that is not done, write the folders, and say whether all succeeded."""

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
