"""``specgp inspect``, and the reading flags that other commands share."""

from __future__ import annotations

import argparse
import sys
from typing import Any


def _list(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]


def _numbers(text: str) -> list[float]:
    try:
        return [float(item) for item in _list(text)]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not numbers between commas") from None


# Each key is a keyword of `read`, and with hyphens a flag.
_FLAGS: dict[str, dict[str, Any]] = {
    "bands": {"type": _list, "metavar": "NAME,...", "help": "keep these bands, in this order"},
    "covariates": {"type": _list, "metavar": "COLUMN,...", "help": "such as airmass,fwhm"},
    "time": {"metavar": "COLUMN", "help": "the times"},
    "flux": {
        "type": _list,
        "metavar": "COLUMN,...",
        "help": "the fluxes or magnitudes; several columns are several bands",
    },
    "flux_err": {"type": _list, "metavar": "COLUMN,...", "help": "their errors, or 'none'"},
    "band": {"metavar": "COLUMN", "help": "each row's band or wavelength, or 'none'"},
    "quality": {"metavar": "COLUMN", "help": "the flags (0 is good, but 1 in 'ok'), or 'none'"},
    "magnitudes": {
        "action": argparse.BooleanOptionalAction,
        "help": "whether the values are magnitudes (default: by the column's name and unit)",
    },
    "time_unit": {"metavar": "UNIT", "help": "d, h, min or s (default: the file's, else d)"},
    "time_offsets": {
        "type": _numbers,
        "metavar": "DAYS,...",
        "help": "add these to the times, one for each file",
    },
    "file_bands": {
        "type": _list,
        "metavar": "NAME,...",
        "help": "the band of each one-band file; files of one name are joined",
    },
    "missing": {"type": _list, "metavar": "VALUE,...", "help": "more values that mean 'no data'"},
    "decimal": {"choices": [".", ","], "metavar": "MARK", "help": "the decimal mark, '.' or ','"},
    "encoding": {"metavar": "NAME", "help": "of text that is not Unicode, such as cp1252"},
    "hdu": {"metavar": "NAME", "help": "the FITS extension, by name or number"},
}


def add_read_arguments(parser: argparse.ArgumentParser) -> None:
    """Add FILE... (as ``args.files``) and the flags that say how to read them."""
    parser.add_argument("files", nargs="+", metavar="FILE", help="light curves")
    group = parser.add_argument_group(
        "reading",
        "The usual column names need no flag. A COLUMN is a name, or a position counted from 1.",
    )
    for keyword, settings in _FLAGS.items():
        group.add_argument("--" + keyword.replace("_", "-"), **settings)


def read_options(args: argparse.Namespace) -> dict[str, Any]:
    """Return the reading flags that were given, as keywords of `read` that JSON can hold."""
    return {key: value for key in _FLAGS if (value := getattr(args, key)) is not None}


def add_commands(commands: Any) -> None:
    """Add ``specgp inspect``."""
    summary = "print what specgp understands of light-curve files"
    parser = commands.add_parser("inspect", help=summary, description=summary.capitalize() + ".")
    add_read_arguments(parser)
    parser.set_defaults(run=_inspect)


def _inspect(args: argparse.Namespace) -> None:
    from specgp.io._read import read
    from specgp.io._summary import summarise

    text = summarise(read(args.files, **read_options(args)))
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))
