"""``specgp search``."""

from __future__ import annotations

import argparse
import math
import shlex
import sys
from collections.abc import Iterator
from dataclasses import fields
from typing import TYPE_CHECKING, Any

from specgp._commands import add_destination, new_command
from specgp._commands.reading import add_read_arguments, read_options
from specgp.fitting._dips import FILES
from specgp.fitting._options import NOISE_MODELS
from specgp.fitting._report.folder import check_destination

if TYPE_CHECKING:
    from specgp.fitting._dips.result import SearchResult


def add_command(commands: Any) -> None:
    parser = new_command(commands, "search", _search, "find transits under correlated noise")
    add_destination(parser)
    add = parser.add_argument_group("search").add_argument
    add("--periods", metavar="LOW:HIGH", help="in days (default: look for single dips)")
    add("--durations", metavar="LOW:HIGH", help="T14 in days (default: what the data allow)")
    add(
        "--known",
        metavar="PERIOD[,T0[,DURATION]]",
        help="fit this planet and take it out first, to look for its moon or a second planet",
    )
    add("--transit-times", action="store_true", help="give each known transit a time of its own")
    add("--noise", choices=NOISE_MODELS, help="as in 'specgp fit' (default: full)")
    add("--baseline", type=int, metavar="DEGREE", help="of each visit's polynomial (default: 1)")
    add("--draws", type=int, metavar="N", help="of noise, for the false alarms (default: 200)")
    add("--seed", type=int, help="random seed (default: 0)")
    add_read_arguments(parser)


def _search(args: argparse.Namespace) -> None:
    from specgp.fitting._dips.plan import Plan
    from specgp.io import read

    options = {x.name: value for x in fields(Plan) if (value := getattr(args, x.name)) is not None}
    Plan(**options)
    check_destination(args.out, overwrite=args.overwrite, names=FILES)
    curves = read(args.files, **read_options(args))
    print(*curves.notes, sep="\n", file=sys.stderr)

    from specgp.fitting._dips.steps import find_dips

    result = find_dips(curves, **options)
    print("", *_table(result), "", *_remarks(result, args), sep="\n", flush=True)
    result.save(args.out, overwrite=args.overwrite)
    print(f"Wrote {args.out}: start with search.png.")
    print(*_next_step(result, args, curves.time.max() - curves.time.min()), sep="\n")


def _table(result: SearchResult) -> Iterator[str]:
    yield f"{'t0':>14}{'period':>11}{'duration':>10}{'depth (ppm)':>18}{'snr':>8}  false alarm"
    for row in result.candidates.itertuples():
        period = "" if math.isnan(row.period) else f"{row.period:.5f}"
        digits = int(row.depth_err < 1e-5)
        depth = f"{1e6 * row.depth:.{digits}f} +/- {1e6 * row.depth_err:.{digits}f}"
        alarm = "< " * (row.false_alarm <= result.least_false_alarm) + f"{row.false_alarm:.2g}"
        yield f"{row.t0:14.4f}{period:>11}{row.duration:10.4f}{depth:>18}{row.snr:8.1f}{alarm:>13}"


def _remarks(result: SearchResult, args: argparse.Namespace) -> Iterator[str]:
    least = result.least_false_alarm
    yield (
        f"Times are in days. {1 / least - 1:.0f} draws of noise can show no false alarm under "
        f"{least:.2g}; --draws takes more."
    )
    if (known := result.known) and known.times:
        yield (
            f"The known planet was taken out: {len(known.times)} transit(s) from "
            f"{known.times[0]:.4f}, with period {known.period:.6g}, duration {known.duration:.4f} "
            f"and depth {1e6 * known.depth:.0f} ppm."
        )
    if count := len(result.left_out):
        yield f"{count} bad or flaring point(s) were left out; left_out.csv lists them."
    if result.candidates["false_alarm"][0] > max(0.01, least):
        yield "No dip stands out: noise alone gives one as strong in over 1% of searches."
    elif not args.periods and (result.candidates["false_alarm"] <= max(0.01, least)).sum() > 1:
        yield "Several dips stand out. To look for their period, add --periods LOW:HIGH."


def _next_step(result: SearchResult, args: argparse.Namespace, span: float) -> Iterator[str]:
    t0, period, duration = result.candidates.loc[0, ["t0", "period", "duration"]]
    cuts = []
    if known := result.known:
        yield "A fit takes one planet, so the command below leaves out the known one's transits."
        reach = 0.6 * known.duration
        cuts = [f"--exclude={x - reach:.5f}:{x + reach:.5f}" for x in known.times]
    if math.isnan(period):
        period = math.ceil(max(span + 2 * duration, 30 * duration))
        yield (
            f"One dip tells no period, so --period={period} is a placeholder, and the fit's aor "
            "will mean nothing. Give the true period if you know it."
        )
    orbit = [f"--period={period:.9g}", f"--t0={t0:.5f}", f"--duration={duration:.4g}"]
    noise = [
        f"--{x}={value}" for x in ("noise", "baseline") if (value := vars(args)[x]) is not None
    ]
    words = [*args.files, *_reading_flags(args), *cuts, *orbit, *noise, f"--out={args.out / 'fit'}"]
    yield f"To fit the best dip, run:\n\n    specgp fit {shlex.join(words)}\n"


def _reading_flags(args: argparse.Namespace) -> Iterator[str]:
    for keyword, value in read_options(args).items():
        flag = keyword.replace("_", "-")
        if isinstance(value, bool):
            yield f"--{flag}" if value else f"--no-{flag}"
        elif isinstance(value, list):
            yield f"--{flag}={(';' if keyword == 'exclude' else ',').join(map(str, value))}"
        else:
            yield f"--{flag}={value}"
