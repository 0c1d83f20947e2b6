"""``specgp reproduce``."""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import Any

from specgp import _runner

# The paper's own labels, in its order.
FIGURES = (
    "sho_psd",
    "comparison",
    "trapezoid",
    "schematic",
    "regimes",
    "psd_regimes",
    "depth_noise",
    "fisher_nbands",
    "approx_kerns",
    "posteriors",
    "fisher",
    "white_noise_comparison",
    "snr",
    "snr_wn",
)


def add_command(commands: Any) -> None:
    parser = commands.add_parser(
        "reproduce",
        help="redraw the figures of the paper",
        description="Redraw the figures of Gordon, Agol & Foreman-Mackey (2020), each with a "
        "table of its numbers. Run it again with the same --out to resume.",
    )
    parser.add_argument(
        "figures",
        nargs="*",
        type=_figure,
        metavar="FIGURE",
        help=f"any of {', '.join(FIGURES)} (default: all)",
    )
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="output directory")
    parser.add_argument("--quick", action="store_true", help="fewer and shorter MCMC runs")
    parser.add_argument("--seed", type=int, default=0, help="random seed (default: 0)")
    _runner.add_arguments(parser)
    parser.set_defaults(run=run)


def _figure(text: str) -> str:
    name = text.removeprefix("fig:")
    if name not in FIGURES:
        raise argparse.ArgumentTypeError(f"no figure {text!r}; choose from {', '.join(FIGURES)}")
    return name


def run(args: argparse.Namespace) -> int:
    if args.seed < 0:
        raise ValueError(f"--seed must not be negative, but is {args.seed}")

    from specgp.paper._reproduce import reproduce

    complete = reproduce(
        list(dict.fromkeys(args.figures or FIGURES)),
        out=args.out,
        quick=args.quick,
        seed=args.seed,
        jobs=args.jobs,
        scheduler=args.scheduler,
    )
    return 0 if complete else 1
