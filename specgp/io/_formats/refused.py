"""Files that are known not to be readable: what each is, and what to do."""

from __future__ import annotations

import re

from specgp.io._source import Source
from specgp.io._table import Table

_PICKLE = "a pickle, which can run code and is never loaded; save the light curves as text or FITS"
_KINDS = {
    rb"\x80[\x02-\x05]|\([dl]p\d+\n|c[\w.]+\n\w+\np\d+\n": _PICKLE,
    rb"(?s)\x93NUMPY.{0,40}\|O": _PICKLE,
    rb"\x93NUMPY": "a NumPy array, with no column names; pass arrays to LightCurves.from_grid",
    rb"CDF[\x01\x02\x05]": (
        "a NetCDF-3 file, in which pipelines such as MuSCAT2's keep aperture photometry of many "
        "stars, not light curves; give the pipeline's final FITS file, or open this with xarray "
        "and save the target's light curve as CSV"
    ),
    rb"#ASDF": "an ASDF file; save the light curves as FITS or ECSV",
    rb"PAR1": "a Parquet table; save it as CSV or FITS",
    rb"SR\x00[\x04\x06]": "an IDL save file; open it with scipy.io.readsav, and save it as CSV",
    rb"MATLAB \d": "a MATLAB file; save the light curves as CSV",
    rb"PK\x03\x04": "a zip archive, an .npz file or a workbook; unpack it, or save it as CSV",
    rb"\xd0\xcf\x11\xe0": "an Excel workbook; save the sheet as CSV",
    rb"%PDF|\x89PNG|\xff\xd8\xff": "a PDF document or a picture; give the table behind it",
    rb"(?i)\s*<(\?xml|!doctype|html|votable)": "a web page or XML; save the table as CSV or FITS",
    rb'\s*\[?\s*\{\s*"': "JSON; save the table as CSV",
    rb"version https://git-lfs": "a Git LFS pointer; fetch the file itself with git lfs pull",
}


def matches(source: Source) -> bool:
    return bool(_reason(source))


def read(source: Source) -> list[Table]:
    raise source.error(_reason(source))


def _reason(source: Source) -> str:
    if not source.start.strip() and not any(map(str.strip, source.lines)):
        return "the file is empty"
    return next((f"this is {x}" for key, x in _KINDS.items() if re.match(key, source.start)), "")
