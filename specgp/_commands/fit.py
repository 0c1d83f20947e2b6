"""``specgp fit``."""

from __future__ import annotations

import argparse
import sys
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from specgp._commands import add_destination, new_command
from specgp._commands.reading import add_read_arguments, read_options
from specgp.fitting._options import NOISE_MODELS, PRIORS, RAMPS, Options, Sampling
from specgp.fitting._report.folder import check_destination

if TYPE_CHECKING:
    from specgp.fitting._report.result import Result

_HEADLINE = ("t0", "ror", "b", "aor", "duration", "depth", "period", "eclipse_time")


def add_command(commands: Any) -> None:
    fit = new_command(commands, "fit", _fit, "fit a transit in many bands, and write its spectrum")
    add_destination(fit)
    add_fit_arguments(fit)
    fit.add_argument("--seed", type=int, default=0, help="random seed (default: 0)")
    fit.add_argument("--cores", type=int, metavar="N", help="processes (default: up to 4)")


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
    add("--limb-darkening", metavar="FILE", help="a table of wavelength or band, u1 and u2")
    # Flags that are not given stay None, so that a batch's stored tasks remain the same.
    switch: dict[str, Any] = {"action": "store_true", "default": None}
    add("--eclipse", **switch, help="fit the eclipse; --t0 and the priors describe the transit")
    add("--transit-times", **switch, help="give each transit a time of its own")
    add = parser.add_argument_group("systematics and events").add_argument
    add("--baseline", type=int, metavar="DEGREE", help="of each visit's polynomial (default: 1)")
    add("--ramp", choices=RAMPS, help="an exponential in each visit, or each of Hubble's orbits")
    for flag, what in (("step", "jump in flux"), ("spot", "spot crossing"), ("flare", "flare")):
        summary = f"fit a {what} near this time; repeatable"
        add(f"--{flag}", type=_times, action="extend", metavar="TIME", help=summary)
    add_read_arguments(parser)
    add = parser.add_argument_group("sampling").add_argument
    add("--draws", type=int, metavar="N", help="in each of 4 chains, at least (default: 500)")
    add("--tune", type=int, metavar="N", help="tuning steps of each chain (default: 250)")


def _times(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(";") if part.strip()]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a time, or times between ';'") from None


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
    finish(result, args)


def finish(result: Result, args: argparse.Namespace, truth: dict[str, Any] | None = None) -> None:
    """Print the main numbers first, so that a full disk cannot lose them."""
    heading = f"\n{'':12}{'mean':>16}{'sd':>11}{'r_hat':>8}"
    print(heading + (f"{'true':>16}{'off by':>10}" if truth else ""))
    for name in _HEADLINE:
        if name in (truth or result.summary.index):
            mean, sd, r_hat = result.summary.loc[name, ["mean", "sd", "r_hat"]]
            digits = min(max(1 - int(f"{sd:e}".split("e")[1]), 0), 10)
            line = f"{name:12}{mean:16.{digits}f}{sd:11.{digits}f}{r_hat:8.3f}"
            if truth:
                line += f"{truth[name]:16.{digits}f}{(mean - truth[name]) / sd:+7.1f} sd"
            print(line)
    print("\nror is Rp/R*, aor is a/R*, and times are in days.\n", flush=True)
    if result.run["options"]["eclipse"]:
        print("depth is the eclipse's; t0, b and duration are those of the transit before it.")
    if count := len(result.outliers):
        fate = "kept" if result.run["options"]["keep_outliers"] else "left out"
        print(f"{count} outlier(s) were {fate}; outliers.csv lists them.")
    for warning in result.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    if args.out is None:
        print("Pass --out DIR to keep the figures, the spectrum and the draws.")
    else:
        result.save(args.out, overwrite=args.overwrite)
        print(f"Wrote {args.out}: start with summed.png and spectrum.png.")
        for name in result.tables:
            print(f"See also {name}.csv and {name}.png.")
