"""What the missions' columns of flags mean. In other files, any flag leaves a point out."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from specgp.io._table import Table

# The bits that leave a point usable. For Kepler, K2 and TESS they are the documented bits outside
# lightkurve's default mask, so that a bit which a later pipeline adds still counts.
_KEPLER = (2**21 - 1) & ~1130799
_TESS = (2**16 - 1) & ~17087
_QLP = _TESS & ~4096  # in QLP's files this bit marks points of low precision
_JWST = (2**32 - 1) & ~1  # all but DO_NOT_USE


def apply(keywords: Mapping[str, Any], table: Table) -> None:
    """Mark the columns of flags of the mission that a file's keywords name."""
    said = " ".join(str(keywords.get(key, "")) for key in ("TELESCOP", "MISSION")).upper().split()
    columns = {column.name.upper(): column for column in table.columns}
    harmless, names = 0, ["QUALITY", "SAP_QUALITY"]
    if "TESS" in said:
        qlp = "QLP" in str(keywords.get("ORIGIN", "")).upper()
        harmless = _QLP if qlp or {"KSPSAP_FLUX", "DET_FLUX"} & columns.keys() else _TESS
    elif {"KEPLER", "K2"} & set(said) or (not said and "SAP_QUALITY" in columns):
        harmless = _KEPLER
    elif "JWST" in said:
        harmless, names = _JWST, ["DQ"]
    elif "CHEOPS" in said or str(keywords.get("EXTNAME", "")).upper() == "SCI_COR_LIGHTCURVE":
        names = ["STATUS", "FLAG"]  # the second is PIPE's
    else:
        return
    for name, column in columns.items():
        if name.rstrip("0123456789").removesuffix("_") in names:
            column.harmless_bits = harmless
