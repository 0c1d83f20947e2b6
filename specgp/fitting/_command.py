"""The commands ``fit``, ``demo``, ``batch`` and ``calibrate``."""

from __future__ import annotations

import argparse
import sys
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from specgp import _runner
from specgp.fitting._folder import check_destination
from specgp.fitting._options import NOISE_MODELS, PRIORS, Options, Sampling
from specgp.io._command import add_read_arguments, read_options

if TYPE_CHECKING:
    from specgp.fitting._result import Result

_HEADLINE = ("t0", "ror", "b", "aor", "duration", "depth", "period")


def add_commands(commands: Any) -> None:
    """Add this application's commands."""

    def command(name: str, run: Any, summary: str) -> argparse.ArgumentParser:
        parser = commands.add_parser(name, help=summary, description=summary.capitalize() + ".")
        parser.set_defaults(run=run)
        return parser

    fit = command("fit", _fit, "fit a transit in many bands, and write its spectrum")
    _add_destination(fit, required=True)
    add_fit_arguments(fit)
    fit.add_argument("--seed", type=int, default=0, help="random seed (default: 0)")
    fit.add_argument("--cores", type=int, metavar="N", help="processes (default: up to 4)")

    demo = command("demo", _demo, "simulate a shallow transit under correlated noise, and fit it")
    _add_destination(demo, required=False)

    batch = command("batch", _batch, "run one fit for each row of a table")
    batch.add_argument(
        "targets",
        type=Path,
        metavar="TARGETS.csv",
        help="with the columns name, file and period, and any other flag of 'specgp fit' but "
        "--out, --overwrite, --seed and --cores",
    )
    calibrate = command("calibrate", _calibrate, "test the error bars on simulated transits")
    calibrate.add_argument(
        "--transits", type=int, default=60, metavar="N", help="in 3 bands (default: 60)"
    )
    calibrate.add_argument(
        "--many-band-transits", type=int, metavar="N", help="in 12 bands (default: half as many)"
    )
    for parser in (batch, calibrate):
        parser.add_argument(
            "--out", type=Path, required=True, metavar="DIR", help="give it again to resume"
        )
        parser.add_argument("--seed", type=int, default=0, help="random seed (default: 0)")
        _runner.add_arguments(parser)


def _add_destination(parser: argparse.ArgumentParser, *, required: bool) -> None:
    parser.add_argument("--out", type=Path, required=required, metavar="DIR", help="output folder")
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier result")


def add_fit_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the files and the flags that a row of a batch may also hold."""
    add = parser.add_argument_group("model").add_argument
    add("--period", type=float, required=True, metavar="DAYS", help="the orbital period")
    add("--t0", type=float, metavar="TIME", help="search near this mid-transit time, of any epoch")
    add("--duration", type=float, metavar="DAYS", help="search near this duration (T14)")
    add("--ecc", type=float, metavar="E", help="the eccentricity (default: 0)")
    add("--omega", type=float, metavar="DEGREES", help="the argument of periastron (default: 90)")
    add(
        "--exposure",
        type=lambda text: text.split(","),
        metavar="SECONDS,...",
        help="average the transit over this time: one value, or one for each band",
    )
    add(
        "--prior",
        type=_prior,
        action="append",
        metavar="NAME=MEAN,SD",
        help=f"a normal prior on {', '.join(PRIORS)}, u1[BAND] or u2[BAND]; repeat it for more",
    )
    add(
        "--noise",
        choices=NOISE_MODELS,
        help="'shared' drops each band's own red noise, 'white' all correlation (default: full)",
    )
    add("--keep-outliers", action="store_true", help="list the outliers, but fit them too")
    add_read_arguments(parser)
    add = parser.add_argument_group("sampling").add_argument
    add("--draws", type=int, metavar="N", help="in each of 4 chains, at least (default: 500)")
    add("--tune", type=int, metavar="N", help="tuning steps of each chain (default: 250)")


def _prior(text: str) -> tuple[str, list[float]]:
    name, _, values = text.rpartition("=")
    try:
        mean, sd = map(float, values.split(","))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form b=0.76,0.02") from None
    return name.strip(), [mean, sd]


def fit_options(args: argparse.Namespace) -> dict[str, Any]:
    """The flags that were given, checked, as keywords of `fit`."""
    given: dict[str, Any] = vars(args) | {"priors": dict(args.prior or ())}
    if len(given["priors"]) < len(args.prior or ()):
        raise ValueError("--prior names one parameter twice")
    options: dict[str, Any] = {}
    for kind in (Options, Sampling):
        part = {f.name: given[f.name] for f in fields(kind) if given.get(f.name) is not None}
        kind(**part)
        options |= part
    return options


def _fit(args: argparse.Namespace) -> None:
    options, reading = fit_options(args), read_options(args)
    check_destination(args.out, overwrite=args.overwrite)

    from specgp.io import read

    curves = read(args.files, **reading)
    print(*curves.notes, sep="\n", file=sys.stderr)

    from specgp.fitting._fit import fit

    result = fit(curves, **options)
    result.run["reading"] = reading
    _finish(result, args)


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
    _finish(fit(curves, period=PERIOD, noise="shared"), args, truth)


def _finish(result: Result, args: argparse.Namespace, truth: dict[str, Any] | None = None) -> None:
    """Print the main numbers first, so that a full disk cannot lose them."""
    heading = f"\n{'':10}{'mean':>16}{'sd':>11}{'r_hat':>8}"
    print(heading + (f"{'true':>16}{'off by':>10}" if truth else ""))
    for name in _HEADLINE:
        if name in (truth or result.summary.index):
            mean, sd, r_hat = result.summary.loc[name, ["mean", "sd", "r_hat"]]
            digits = min(max(1 - int(f"{sd:e}".split("e")[1]), 0), 10)
            line = f"{name:10}{mean:16.{digits}f}{sd:11.{digits}f}{r_hat:8.3f}"
            if truth:
                line += f"{truth[name]:16.{digits}f}{(mean - truth[name]) / sd:+7.1f} sd"
            print(line)
    print("\nror is Rp/R*, aor is a/R*, and times are in days.\n", flush=True)
    if count := len(result.outliers):
        fate = "kept" if result.run["options"]["keep_outliers"] else "left out"
        print(f"{count} outlier(s) were {fate}; outliers.csv lists them.")
    for warning in result.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    if args.out is None:
        print("Pass --out DIR to keep the figures, the spectrum and the draws.")
    else:
        result.save(args.out, overwrite=args.overwrite)
        print(f"Wrote {args.out}: start with fit.png and spectrum.png.")


def _batch(args: argparse.Namespace) -> int:
    from specgp.fitting._batch import run_batch

    where = {"jobs": args.jobs, "scheduler": args.scheduler}
    return 0 if run_batch(args.targets, args.out, seed=args.seed, **where) else 1


def _calibrate(args: argparse.Namespace) -> int:
    from specgp.fitting._calibrate import calibrate

    where = {"jobs": args.jobs, "scheduler": args.scheduler}
    many = args.transits // 2 if args.many_band_transits is None else args.many_band_transits
    return 0 if calibrate(args.transits, many, args.out, seed=args.seed, **where) else 1
