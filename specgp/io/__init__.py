"""Light curves from the files that observers have."""

from specgp.io._lightcurves import LightCurves
from specgp.io._read import read

__all__ = ["LightCurves", "read"]
