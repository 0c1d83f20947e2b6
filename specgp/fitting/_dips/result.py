"""What a search found: its tables, its figure and its folder."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from specgp import GP, search
from specgp.fitting._dips import FILES
from specgp.fitting._prepare.setup import Setup
from specgp.fitting._report.folder import as_text, write_folder

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = ["t0", "period", "duration", "depth", "depth_err", "snr"]


class KnownPlanet(NamedTuple):
    """As it was fitted and taken out."""

    times: list[float]  # of its transits in the data
    period: float
    duration: float
    depth: float
    snr: float


@dataclass(frozen=True, kw_only=True, repr=False)
class SearchResult:
    """What `find_dips` returns.

    Attributes
    ----------
    candidates : pandas.DataFrame
        Best first: ``t0``, ``period`` (NaN for one dip), ``duration``, ``depth``, ``depth_err``,
        ``snr`` and ``false_alarm``.
    left_out : pandas.DataFrame
        The ``time``, ``band`` and ``reason`` of each point that was a bad one, or in a flare.
    least_false_alarm : float
        The least that the draws can show. A candidate with this value beat them all.
    known
        None, or the known planet as it was fitted: the ``times`` of its transits, and its
        ``period``, ``duration``, ``depth`` and ``snr``.
    gp, flux, grid
        The fitted noise, the data less their mean and any known planet, and the trials, as
        `specgp.search` takes them.
    """

    candidates: pd.DataFrame
    left_out: pd.DataFrame
    least_false_alarm: float
    known: KnownPlanet | None
    gp: GP
    flux: NDArray
    grid: search.Grid
    _best: search.Candidate
    _setup: Setup

    @classmethod
    def build(
        cls,
        setup: Setup,
        grid: search.Grid,
        gp: GP,
        blemishes: NDArray,
        flux: NDArray,
        candidates: list[search.Candidate],
        false_alarm: NDArray,
        draws: int,
        known: KnownPlanet | None,
    ) -> SearchResult:
        table = pd.DataFrame(candidates)[_COLUMNS].astype(float)
        table["false_alarm"] = np.maximum.accumulate(false_alarm)
        shape = setup.data.flux.shape
        times, names = (
            setup.cells.pick(np.broadcast_to(x, shape))[blemishes != ""]
            for x in (setup.data.time[:, None], np.array(setup.data.names))
        )
        return cls(
            candidates=table,
            left_out=pd.DataFrame(dict(time=times, band=names, reason=blemishes[blemishes != ""])),
            least_false_alarm=1 / (1 + draws),
            known=known,
            gp=gp,
            flux=flux,
            grid=grid,
            _best=candidates[0],
            _setup=setup,
        )

    def __repr__(self) -> str:
        return f"<SearchResult>\n{self.candidates}"

    def plot(self) -> Figure:
        """The periodogram or the map of epochs, and the best dip with the noise taken out."""
        from specgp.fitting._dips.figure import draw

        return draw(self._setup, self.gp, self.flux, self.grid, self._best)

    def save(self, directory: str | Path, *, overwrite: bool = False) -> None:
        """Write ``candidates.csv``, ``left_out.csv`` and ``search.png``: all of them, or none."""
        from specgp.fitting._report.plots import style

        left_out = self.left_out.assign(band=self.left_out["band"].map(as_text))
        with style():
            files = {
                "search.png": lambda path: self.plot().savefig(path, format="png", dpi=100),
                "left_out.csv": left_out.to_csv(index=False).encode(),
                "candidates.csv": self.candidates.to_csv(index=False).encode(),
            }
            write_folder(Path(directory), files, overwrite=overwrite, names=FILES)
