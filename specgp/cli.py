"""The ``specgp`` command."""

from __future__ import annotations

import argparse
import logging
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from specgp import __version__
from specgp._commands import batch, calibrate, demo, export, fit, inspect, reproduce, search

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    parser = argparse.ArgumentParser(
        prog="specgp", description="Transits in many bands, under correlated noise."
    )
    parser.add_argument("--version", action="version", version=f"specgp {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in (fit, export, search, demo, batch, calibrate, inspect, reproduce):
        module.add_command(commands)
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
