"""``specgp inspect``."""

from __future__ import annotations

import argparse
import sys
from typing import Any

from specgp._commands import new_command
from specgp._commands.reading import add_read_arguments, read_options


def add_command(commands: Any) -> None:
    summary = "print what specgp understands of light-curve files"
    add_read_arguments(new_command(commands, "inspect", _inspect, summary))


def _inspect(args: argparse.Namespace) -> None:
    from specgp.io._read import read
    from specgp.io._summary import summarise

    text = summarise(read(args.files, **read_options(args)))
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))
