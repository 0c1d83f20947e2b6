"""Run the benchmarks on one thread, and print their tables as Markdown."""

import argparse
import os
import platform
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

SECTIONS = {
    "peers": ("likelihood", "peers_section"),
    "models": ("likelihood", "models_section"),
    "visit": ("many_bands", "section"),
    "visit-scaling": ("many_bands", "scaling_section"),
    "flaws": ("many_bands", "flaws_section"),
    "transit": ("transit", "section"),
    "scaling": ("scaling", "plot_section"),
    "memory": ("scaling", "memory_section"),
    "sampling": ("sampling", "section"),
    "search-recovery": ("search", "recovery_section"),
    "search-speed": ("search", "speed_section"),
    "search-command": ("search_learned", "command_section"),
    "search-snr": ("search_learned", "snr_section"),
    "search-false-alarms": ("search_learned", "false_alarm_section"),
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; by default all")
    parser.add_argument("--out", type=Path, default=Path("build"), help="the folder for plots")
    args = parser.parse_args()
    if unknown := set(args.sections) - set(SECTIONS):
        parser.error(f"there is no section {unknown.pop()!r}")
    args.out.mkdir(parents=True, exist_ok=True)

    # These must be set before NumPy and JAX are imported.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    from specgp._core.binding import native

    fastest = native.instruction_sets()[0]
    print(f"Python {platform.python_version()}, PyMC {version('pymc')}, {fastest}")
    for name in args.sections or SECTIONS:
        module, function = SECTIONS[name]
        getattr(import_module(f"benchmarks.{module}"), function)(args.out)


if __name__ == "__main__":
    main()
