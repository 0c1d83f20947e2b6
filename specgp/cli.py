"""The ``specgp`` command."""

from __future__ import annotations

import argparse
import logging
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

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
        with _plain_warnings():
            return args.run(args) or 0
    except (ValueError, OSError, ImportError, MemoryError) as error:
        print(f"specgp: error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("specgp: interrupted", file=sys.stderr)
        return 130


@contextmanager
def _plain_warnings() -> Iterator[None]:
    """Show warnings without their source, and none of a dependency's notices to programmers."""
    fonts = logging.getLogger("matplotlib.font_manager")  # it announces its first run
    level = fonts.level
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=FutureWarning, module="arviz")
        warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")
        warnings.showwarning = lambda text, *_, **__: print(f"Warning: {text}", file=sys.stderr)
        fonts.setLevel(logging.ERROR)
        try:
            yield
        finally:
            fonts.setLevel(level)
