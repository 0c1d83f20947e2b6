"""A file for each subcommand, with parsing and printing only.

Each has ``add_command(commands)``, and imports its work only when it runs, so that ``--help`` is
quick.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

from specgp import _runner


def new_command(
    commands: Any, name: str, run: Callable[[argparse.Namespace], Any], summary: str
) -> argparse.ArgumentParser:
    """Add a subcommand, and return its parser."""
    parser = commands.add_parser(name, help=summary, description=summary.capitalize() + ".")
    parser.set_defaults(run=run)
    return parser


def add_destination(parser: argparse.ArgumentParser, *, required: bool = True) -> None:
    """Add the flags of a command that writes one result."""
    parser.add_argument("--out", type=Path, required=required, metavar="DIR", help="output folder")
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier result")


def add_task_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the flags of a command that runs many tasks."""
    parser.add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="give it again to resume"
    )
    parser.add_argument("--seed", type=int, default=0, help="random seed (default: 0)")
    _runner.add_arguments(parser)
