"""A spectrum as retrieval codes read it: depths as fractions, by rising wavelength in microns."""

from __future__ import annotations

import io
import os
from pathlib import Path
from warnings import warn

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from specgp._runner import write_atomically
from specgp.fitting._report.bins import Bins
from specgp.fitting._report.folder import check_destination

#: The columns of those that read text, which has no header.
_TEXT = {
    "poseidon": ("wavelength", "half width", "depth", "error"),
    "taurex": ("wavelength", "depth", "error", "full width"),
}
CODES = (*_TEXT, "petitradtrans")
ERRORS = ("whole", "relative")


def check_choices(to: str, error: str) -> None:
    """Raise unless the code and the kind of error are known, and go together."""
    if to not in CODES:
        raise ValueError(f"--to must be one of {', '.join(CODES)}, not {to!r}")
    if error not in ERRORS:
        raise ValueError(f"--error must be {' or '.join(ERRORS)}, not {error!r}")
    if error != "whole" and to not in _TEXT:
        raise ValueError(f"--error {error} is not for {to}, which gets the whole covariance")


def write(
    path: Path,
    to: str,
    bins: Bins,
    depth: pd.Series,
    covariance: pd.DataFrame,
    *,
    error: str,
    overwrite: bool,
) -> str:
    """Write the file, and say what it holds and what it loses."""
    check_destination(path.parent, overwrite=overwrite, names=[path.name])
    order = np.argsort(bins.centre, kind="stable")
    bands = depth.index[order]
    matrix = covariance.loc[bands, bands].to_numpy()
    table = {
        "wavelength": bins.centre[order],
        "full width": bins.width[order],
        "half width": bins.width[order] / 2,
        "depth": depth.to_numpy()[order],
    }
    if not (np.isfinite(matrix).all() and np.isfinite(table["depth"]).all()):
        raise ValueError("the result has depths or errors that are not finite")
    doubts = list(bins.doubts)
    if to in _TEXT:
        table["error"], words = _errors(matrix, error)
        rows = np.column_stack([table[name] for name in _TEXT[to]]).tolist()
        content = "".join(" ".join(map(repr, row)) + "\n" for row in rows).encode()
        words = f"The columns are {', '.join(_TEXT[to])}. {words}"
    else:
        content = _fits(table, matrix)
        words = (
            "It holds the whole covariance. petitRADTRANS takes the bins' widths from their "
            "spacing, unless you pass it the column WIDTH as wavelength_bin_widths."
        )
        if not os.fspath(path).endswith(".fits") or path.name.endswith("_x1d.fits"):
            doubts.append("petitRADTRANS needs a name that ends in .fits, and not in _x1d.fits.")
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, content)
    for doubt in doubts:
        warn(doubt, stacklevel=3)
    return f"Wrote {len(bands)} band(s) to {path}, in microns and fractions. {words}"


def _errors(covariance: NDArray, kind: str) -> tuple[NDArray, str]:
    """One error for each band, and what a code that takes them as independent gets wrong."""
    count, whole = len(covariance), covariance.diagonal()
    if count == 1:
        if kind == "relative":
            raise ValueError("--error relative needs at least two bands")
        return np.sqrt(whole), "The error is depth_err."
    # Unscaled, the variance about the mean is short by 1 / M even for independent depths.
    relative = (whole - 2 * covariance.mean(axis=0) + covariance.mean()) * count / (count - 1)
    variance = whole if kind == "whole" else relative
    if not (variance > 1e-12 * whole).all():
        raise ValueError(f"the depths have no {kind} error, as if the model tied them together")
    implied, true = 1e6 * np.sqrt([variance.mean() / count, covariance.mean()])
    lost = (
        f"The correlation between bands is lost: the file implies an error of {implied:.1f} ppm on "
        f"the mean depth, where the fit has {true:.1f} ppm"
    )
    if kind == "relative":
        return np.sqrt(variance), (
            f"The error is relative_depth_err, times sqrt({count}/{count - 1}). {lost}, so let the "
            "retrieval fit an offset or the reference radius."
        )
    implied, true = 1e6 * np.sqrt([whole.mean(), abs(relative.mean())])
    return np.sqrt(variance), (
        f"The error is depth_err, the whole error. {lost}; and of {implied:.1f} ppm on a band "
        f"against the others, where the fit has {true:.1f} ppm. --error relative writes the "
        "latter, and petitRADTRANS takes the covariance."
    )


def _fits(table: dict[str, NDArray], covariance: NDArray) -> bytes:
    from astropy.io import fits

    if np.linalg.matrix_rank(covariance, hermitian=True) < len(covariance):
        raise ValueError(
            "the covariance of the depths is singular, so petitRADTRANS could not invert it: the "
            "model ties the depths together, or the fit has too few draws"
        )
    count = len(covariance)
    columns = [
        fits.Column("WAVELENGTH", "D", unit="um", array=table["wavelength"]),
        fits.Column("FLUX", "D", array=table["depth"]),
        fits.Column("COVARIANCE", f"{count}D", dim=f"({count})", array=covariance),
        fits.Column("WIDTH", "D", unit="um", array=table["full width"]),
    ]
    fits.BinTableHDU.from_columns(columns, name="SPECTRUM").writeto(buffer := io.BytesIO())
    return buffer.getvalue()
