"""PACMAN's Hubble light curves: ``lc_white.txt``, and a ``speclc`` file for each channel."""

from __future__ import annotations

from specgp.io._formats import ecsv, text
from specgp.io._source import Source
from specgp.io._table import Table

_ROLES = {"time": "t_bjd", "flux": "spec_opt", "flux_err": "var_opt"}


def matches(source: Source) -> bool:
    return any(all(name in line.lower() for name in _ROLES.values()) for line in source.head)


def read(source: Source) -> list[Table]:
    (table,) = (ecsv if ecsv.matches(source) else text).read(source)
    table.kind, table.roles = "PACMAN light curves", dict(_ROLES)
    for column in table.columns:
        if column.name.lower() == "template_waves":  # lc_spec.txt, with a row for each pixel
            column.name, column.alias, column.unit = "wave", column.name, "Angstrom"
        elif column.name.lower() == "wave":
            column.unit = column.unit or "um"
    return [table]
