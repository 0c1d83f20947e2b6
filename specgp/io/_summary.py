"""The text that ``specgp inspect`` prints."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from specgp.io._lightcurves import LightCurves


def summarise(curves: LightCurves) -> str:
    """Describe light curves: a line for each band, then the reader's notes."""
    rows = [
        ["band", "wavelength", "points", "first time", "last time", "step (s)", "flux", "error"]
    ]
    rows[0] += list(extras := _extras(curves))
    order = np.argsort(curves.band, kind="stable")
    for m, own in enumerate(np.split(order, np.cumsum(np.bincount(curves.band))[:-1])):
        time = np.unique(curves.time[own])
        rows.append(
            [
                _printable(curves.names[m]),
                "-" if curves.wavelength is None else f"{curves.wavelength[m]:g}",
                str(own.size),
                f"{time[0]:.6f}",
                f"{time[-1]:.6f}",
                f"{np.median(np.diff(time)) * 86400:.1f}" if time.size > 1 else "-",
                f"{np.median(curves.flux[own]):.7g}",
                "-" if curves.flux_err is None else f"{np.median(curves.flux_err[own]):.4g}",
                *(f"{values[m]:g}" for values in extras.values()),
            ]
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        f"{curves.time.size} points in {len(curves.names)} band(s) at "
        f"{np.unique(curves.time).size} distinct times, in days. Step, flux and error are medians.",
        "",
        *(
            "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])
            for row in rows
        ),
        "",
    ]
    lines += [
        f"Covariate {name!r} runs from {values.min():g} to {values.max():g}."
        for name, values in curves.covariates.items()
    ]
    return "\n".join([*lines, *map(_printable, curves.notes)])


def _extras(curves: LightCurves) -> dict[str, NDArray[np.float64]]:
    """Return the columns that only some light curves have."""
    columns = {"low": curves.wave_low, "high": curves.wave_high, "exposure (s)": curves.exposure}
    return {name: values for name, values in columns.items() if values is not None}


def _printable(text: str) -> str:
    """Escape the characters that a terminal would act on."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
