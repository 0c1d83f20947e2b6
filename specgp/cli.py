"""The ``specgp`` command."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence

from specgp import __version__
from specgp.fitting import _command as fitting_command
from specgp.io import _command as io_command
from specgp.paper import _command as paper_command

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    parser = argparse.ArgumentParser(
        prog="specgp", description="Transits in many bands, under correlated noise."
    )
    parser.add_argument("--version", action="version", version=f"specgp {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in (fitting_command, io_command, paper_command):
        module.add_commands(commands)
    args = parser.parse_args(argv)
    try:
        return args.run(args) or 0
    except (ValueError, OSError, ImportError, MemoryError) as error:
        print(f"specgp: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("specgp: interrupted", file=sys.stderr)
        return 130
