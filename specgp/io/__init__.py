"""Light curves from the files that observers have."""

from specgp.io._lightcurves import LightCurves
from specgp.io._limb_darkening import LimbDarkening, read_limb_darkening
from specgp.io._read import read

__all__ = ["LightCurves", "LimbDarkening", "read", "read_limb_darkening"]
