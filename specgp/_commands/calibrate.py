"""``specgp calibrate``."""

from __future__ import annotations

import argparse
from typing import Any

from specgp._commands import add_task_arguments, new_command


def add_command(commands: Any) -> None:
    calibrate = new_command(
        commands, "calibrate", _calibrate, "test the error bars on simulated transits"
    )
    calibrate.add_argument(
        "--transits", type=int, default=60, metavar="N", help="in 3 bands (default: 60)"
    )
    calibrate.add_argument(
        "--many-band-transits", type=int, metavar="N", help="in 12 bands (default: half as many)"
    )
    add_task_arguments(calibrate)


def _calibrate(args: argparse.Namespace) -> int:
    from specgp.fitting._calibrate import calibrate

    where = {"jobs": args.jobs, "scheduler": args.scheduler}
    many = args.transits // 2 if args.many_band_transits is None else args.many_band_transits
    return 0 if calibrate(args.transits, many, args.out, seed=args.seed, **where) else 1
