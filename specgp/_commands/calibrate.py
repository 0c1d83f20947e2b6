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
        "--transits",
        type=int,
        default=60,
        metavar="N",
        help="in 3 bands, or in each of --bands (default: 60)",
    )
    kind = calibrate.add_mutually_exclusive_group()
    kind.add_argument(
        "--many-band-transits", type=int, metavar="N", help="in 12 bands (default: half as many)"
    )
    kind.add_argument(
        "--bands",
        type=_counts,
        metavar="M,...",
        help="measure pulls on spectroscopic visits with these numbers of bands, such as 4,12,100",
    )
    calibrate.add_argument(
        "--mismatched",
        action="store_true",
        help="with --bands: other kernels than the fit's, uneven errors, and flawed data",
    )
    add_task_arguments(calibrate)


def _counts(text: str) -> list[int]:
    if not all(x.strip().isdecimal() for x in text.split(",")):
        raise argparse.ArgumentTypeError(f"give numbers of bands, such as 4,12,100, not {text!r}")
    return [int(x) for x in text.split(",")]


def _calibrate(args: argparse.Namespace) -> int:
    from specgp.fitting._calibrate import calibrate
    from specgp.fitting._pulls import measure_pulls

    run = {"seed": args.seed, "jobs": args.jobs, "scheduler": args.scheduler}
    if args.bands:
        done = measure_pulls(args.bands, args.transits, args.out, mismatched=args.mismatched, **run)
    elif args.mismatched:
        raise ValueError("--mismatched needs --bands, such as --bands 4,12,100")
    else:
        many = args.transits // 2 if args.many_band_transits is None else args.many_band_transits
        done = calibrate(args.transits, many, args.out, **run)
    return 0 if done else 1
