"""Files in, light curves out."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

from specgp.io._lightcurves import LightCurves


def read(
    paths: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    *,
    time: str | None = None,
    flux: str | Sequence[str] | None = None,
    flux_err: str | Sequence[str] | None = None,
    band: str | None = None,
    bands: Sequence[str] | None = None,
    covariates: Sequence[str] = (),
    **options: Any,
) -> LightCurves:
    """Read light curves from one file or several."""
    raise NotImplementedError("the readers follow in the next commit")
