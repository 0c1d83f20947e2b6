"""A finished fit, and its stored form."""

from __future__ import annotations

import io
import json
import os
import platform
import tempfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from specgp import __version__
from specgp.fitting._report import export, plot_spectrum, plot_summed, plots
from specgp.fitting._report.bins import in_microns
from specgp.fitting._report.events import draw_spectra
from specgp.fitting._report.folder import TABLES, as_text, write_folder
from specgp.fitting._report.summed import sum_light
from specgp.fitting._report.timings import draw_times

#: Raise it when a file changes its meaning, and teach `load` the new one beside the old.
FORMAT = 1

#: How to draw those of the optional tables that have a figure.
_TABLE_FIGURES: dict[str, Callable[[Result], Figure]] = {
    "events": lambda result: draw_spectra(result.tables["events"]),
    "transit_times": lambda result: draw_times(result.tables["transit_times"]),
}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """What `fit` and `load` return.

    Attributes
    ----------
    trace : xarray.DataTree
        The groups ``posterior`` and ``sample_stats``, as in ArviZ, and ``light_curves``: the data
        and the parts of the best fit. The installed ArviZ takes it, or one of its groups.
    summary : pandas.DataFrame
        By parameter: ``mean``, ``sd``, ``q16``, ``median``, ``q84``, ``ess_bulk`` and ``r_hat``.
    spectrum : pandas.DataFrame
        By band: ``wavelength``, ``depth``, ``depth_err``, ``relative_depth_err``, ``ror``,
        ``ror_err``, ``wave_low`` and ``wave_high``. The unit is ``run["wavelength_unit"]``.
        Results from release 0.4.0 have neither edges nor a unit.
    covariance : pandas.DataFrame
        Between the bands' depths.
    outliers : pandas.DataFrame
        Each one's ``time``, ``band``, normalised ``flux`` and leave-one-out residual, ``sigma``.
    run : dict
        The inputs, options, seed, warnings and package versions.
    tables : mapping from str to pandas.DataFrame
        What only some fits have: ``transit_times``, and the spectra of the ``events``.
    """

    trace: xr.DataTree
    summary: pd.DataFrame
    spectrum: pd.DataFrame
    covariance: pd.DataFrame
    outliers: pd.DataFrame
    run: dict[str, Any]
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if unknown := [name for name in self.tables if name not in TABLES]:
            raise ValueError(f"a result's tables are {' and '.join(TABLES)}, not {unknown[0]!r}")
        if metadata.version("arviz").startswith("0."):
            from specgp.fitting._report.old_arviz import Trace

            object.__setattr__(self, "trace", Trace.from_dict(self.trace.to_dict()))

    @property
    def warnings(self) -> tuple[str, ...]:
        """Reasons to doubt the numbers, in plain words."""
        return tuple(self.run["warnings"])

    def save(self, directory: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the tables, figures and draws. An earlier result is replaced only on request."""
        files: dict[str, Any] = {
            **_tables_and_figures(self),
            "posterior.nc": partial(_write_trace, self),
        }
        write_folder(Path(directory), files, overwrite=overwrite)

    def export(
        self,
        path: str | os.PathLike[str],
        *,
        to: str,
        error: str = "whole",
        wavelength_unit: str | None = None,
        edges: str | os.PathLike[str] | None = None,
        overwrite: bool = False,
    ) -> str:
        """Write the spectrum for a retrieval code, as ``specgp export`` does.

        Parameters
        ----------
        path : path
            The file. For petitRADTRANS its name should end in ``.fits``.
        to : {"poseidon", "taurex", "petitradtrans"}
            Only the last takes the covariance.
        error : {"whole", "relative"}
            For the others: each depth's whole error, or its error relative to the other bands.
        wavelength_unit : str, optional
            Such as "um" or "nm". It is needed if the result, or the table of edges, has none.
        edges : path, optional
            A table of ``band``, ``wave_low`` and ``wave_high``, in place of the result's own.
        overwrite : bool
            Replace the file if it exists.

        Returns
        -------
        str
            What the file holds, and what it loses.
        """
        export.check_choices(to := to.lower(), error)
        bins = in_microns(self.spectrum, self.run.get("wavelength_unit"), wavelength_unit, edges)
        numbers = self.spectrum["depth"], self.covariance
        return export.write(Path(path), to, bins, *numbers, error=error, overwrite=overwrite)

    def __repr__(self) -> str:
        return f"<Result: {len(self.spectrum)} band(s), {len(self.warnings)} warning(s)>"


def load(directory: str | os.PathLike[str]) -> Result:
    """Read the folder that ``specgp fit`` or `Result.save` wrote, in this version or an earlier."""
    folder = Path(directory)
    if not (folder / "run.json").is_file():
        raise FileNotFoundError(f"{folder} holds no finished fit: it has no run.json")
    try:
        run = json.loads((folder / "run.json").read_text(encoding="utf-8"))
        version = run["format"]
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(f"{folder / 'run.json'} is damaged, or is not from specgp fit") from error
    if version != FORMAT:
        raise ValueError(
            f"{folder} has format {version!r}, and specgp {__version__} reads up to {FORMAT}: "
            "upgrade specgp"
        )

    def table(name: str, kinds: Mapping[str, str]) -> pd.DataFrame:
        frame = _read_text(folder / f"{name}.csv")
        return pd.DataFrame({x: _column(frame[x], kinds.get(x, "number")) for x in frame})

    # By position, since a band may be called "band".
    covariance = _numbers(_read_text(folder / "covariance.csv").iloc[:, 1:])
    with xr.open_datatree(folder / "posterior.nc", engine="h5netcdf") as stored:
        trace = stored.load()
    bands, listed = pd.Index(run["bands"], name="band"), run.pop("tables", {})
    return Result(
        trace=trace,
        summary=table("summary", {"parameter": "text"}).set_index("parameter"),
        spectrum=table("spectrum", {"band": "text"}).set_index("band"),
        covariance=pd.DataFrame(covariance, bands, run["bands"]),
        outliers=table("outliers", {"band": "text"}),
        tables={name: table(name, listed[name]) for name in TABLES if name in listed},
        run=run,
    )


def _read_text(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, dtype=str, keep_default_na=False)


def _column(cells: pd.Series, kind: str) -> Any:
    if kind == "text":
        return pd.Series([x.removeprefix("'") for x in cells], dtype=str)
    return _numbers(cells).astype(int if kind == "integer" else float)


def _kinds(table: pd.DataFrame) -> dict[str, str]:
    """What `load` must know of each column, since a name may look like a number."""
    known = {"f": "number", "i": "integer", "u": "integer"}
    return {str(name): known.get(x.kind, "text") for name, x in table.dtypes.items()}


def _csv(table: pd.DataFrame) -> str:
    """A table's columns, without its index."""
    text = [name for name, kind in _kinds(table).items() if kind == "text"]
    return table.assign(**{x: [as_text(str(y)) for y in table[x]] for x in text}).to_csv(
        index=False
    )


def _numbers(cells: Any) -> Any:
    """By Python's own parser: that of pandas loses the last digit in some versions."""
    return cells.replace("", "nan").to_numpy(dtype=object).astype(float)


def render(result: Result) -> dict[str, bytes]:
    """The contents of every file."""
    with tempfile.TemporaryDirectory() as scratch:
        _write_trace(result, path := Path(scratch, "posterior.nc"))
        return {"posterior.nc": path.read_bytes(), **_tables_and_figures(result)}


def _write_trace(result: Result, path: Path) -> None:
    result.trace.to_netcdf(path, engine="h5netcdf")


def _tables_and_figures(result: Result) -> dict[str, bytes]:
    optional = {
        name: x.reset_index(drop=not any(x.index.names)) for name, x in result.tables.items()
    }
    listed = {"tables": {name: _kinds(x) for name, x in optional.items()}} if optional else {}
    texts = {
        "summary.csv": result.summary.rename(index=as_text).to_csv(),
        "spectrum.csv": result.spectrum.rename(index=as_text).to_csv(),
        "covariance.csv": result.covariance.rename(index=as_text, columns=as_text).to_csv(),
        "outliers.csv": _csv(result.outliers),
        **{f"{name}.csv": _csv(table) for name, table in optional.items()},
        "run.json": json.dumps(result.run | listed, indent=2) + "\n",
    }
    files = {name: text.encode() for name, text in texts.items()}
    with plots.style():
        for name, figure in _figures(result):
            figure.savefig(buffer := io.BytesIO(), format="png", dpi=110)
            files[name] = buffer.getvalue()
    return files


def _figures(result: Result) -> Iterator[tuple[str, Figure]]:
    fitted, unit = result.trace["light_curves"].to_dataset(), result.run.get("wavelength_unit")
    dip = "eclipse" if result.run.get("options", {}).get("eclipse") else "transit"
    covariance, sums = result.covariance.to_numpy(), sum_light(fitted)
    yield "fit.png", plots.light_curves(fitted, dip)
    yield "spectrum.png", plot_spectrum.spectrum(result.spectrum, covariance, unit, dip)
    yield "summed.png", plot_summed.light(sums, fitted.attrs["duration"], dip)
    yield "rms.png", plot_summed.rms(sums, fitted)
    for name, draw in _TABLE_FIGURES.items():
        if name in result.tables:
            yield f"{name}.png", draw(result)


def versions() -> dict[str, str]:
    """Of everything that the numbers depend on."""
    packages = ("numpy", "scipy", "pymc", "pytensor", "arviz", "xarray", "exoplanet-core")
    own = {"specgp": __version__, "python": platform.python_version()}
    return own | {name: metadata.version(name) for name in packages}
