"""The flags that say how to read, cut and bin files."""

from __future__ import annotations

import argparse
import re
from pathlib import Path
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
    "hdu": {"metavar": "NAME", "help": "the FITS extension, or a spectral order such as O1"},
}
_CUTS: dict[str, dict[str, Any]] = {
    "exclude": {
        "action": "extend",
        "type": lambda text: [part.strip() for part in text.split(";") if part.strip()],
        "metavar": "T1:T2",
        "help": "leave out these times, as inspect prints them; repeatable; an end may be open",
    },
    "wavelengths": {"metavar": "LOW:HIGH", "help": "keep the bands in this range"},
    "bin_wavelength": {
        "metavar": "R|FILE",
        "help": "bin to a resolving power, or a table of edges",
    },
    "bin_time": {"type": float, "metavar": "SECONDS", "help": "bin in time"},
}


def add_read_arguments(parser: argparse.ArgumentParser) -> None:
    """Add FILE... (as ``args.files``) and the flags that say how to read them."""
    parser.add_argument("files", nargs="+", metavar="FILE", help="light curves")
    group = parser.add_argument_group(
        "reading",
        "The usual column names need no flag. A COLUMN is a name, or a position counted from 1.",
    )
    for section, flags in (
        (group, _FLAGS),
        (parser.add_argument_group("cutting and binning"), _CUTS),
    ):
        for keyword, settings in flags.items():
            section.add_argument("--" + keyword.replace("_", "-"), **settings)
    # Before Python 3.14, argparse takes a value such as -0.1:0.1 for a flag, and has no public
    # way to be told otherwise. This is the rule of 3.14.
    parser._negative_number_matcher = re.compile(r"-\.?\d")


def read_options(args: argparse.Namespace, folder: Path | None = None) -> dict[str, Any]:
    """Return the reading flags that were given, as keywords of `read` that JSON can hold.

    With a `folder`, a table of bins is read from there at once, so that another machine can use it.
    """
    options = {key: value for key in _FLAGS | _CUTS if (value := getattr(args, key)) is not None}
    if folder is not None and "bin_wavelength" in options:
        from specgp.io._select import portable_bins

        options["bin_wavelength"] = portable_bins(options["bin_wavelength"], folder)
    return options
