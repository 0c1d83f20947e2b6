"""``specgp demo``."""

from __future__ import annotations

import argparse
import sys
from typing import Any

from specgp._commands import add_destination, new_command
from specgp._commands.fit import finish
from specgp.fitting._report.folder import check_destination


def add_command(commands: Any) -> None:
    summary = "simulate a shallow transit under correlated noise, and fit it"
    add_destination(new_command(commands, "demo", _demo, summary), required=False)


def _demo(args: argparse.Namespace) -> None:
    if args.out is not None:
        check_destination(args.out, overwrite=args.overwrite)
    print(
        "Simulating a transit 1600 ppm deep in 4 bands, under 200 ppm of white noise and 400 ppm "
        "of slow noise that the bands share.",
        file=sys.stderr,
    )

    from specgp.fitting._fit import fit
    from specgp.fitting._simulate import PERIOD, simulate

    curves, truth = simulate(0, times=150, bands=4, ror=0.04, white=2e-4, slow=2, fast=0.5)
    finish(fit(curves, period=PERIOD, noise="shared"), args, truth)
