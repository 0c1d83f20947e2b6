"""``specgp export``."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path
from typing import Any

from specgp._commands import new_command


def add_command(commands: Any) -> None:
    summary = "write the spectrum of a fit for a retrieval code"
    add = new_command(commands, "export", _export, summary).add_argument
    add("result", type=Path, metavar="RESULT", help="the folder that 'specgp fit' wrote")
    add("--to", required=True, type=str.lower, choices=("poseidon", "taurex", "petitradtrans"))
    add("--out", type=Path, required=True, metavar="FILE", help="for petitRADTRANS, NAME.fits")
    add("--overwrite", action="store_true", help="replace that file")
    add(
        "--error",
        choices=("whole", "relative"),
        default="whole",
        help="for a code that takes no covariance: each depth's whole error (the default), or its "
        "error relative to the other bands",
    )
    add("--wavelength-unit", metavar="UNIT", help="um, nm or Angstrom, if the result has none")
    add("--edges", type=Path, metavar="FILE", help="a table of band, wave_low and wave_high")


def _export(args: argparse.Namespace) -> None:
    from specgp.fitting._report.result import load

    result = load(args.result)
    options = {
        x: getattr(args, x) for x in ("to", "error", "wavelength_unit", "edges", "overwrite")
    }
    print(result.export(args.out, **options))
    for warning in result.warnings:
        print(f"Warning from the fit: {warning}", file=sys.stderr)
