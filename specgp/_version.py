"""The version of specgp."""

__version__ = "0.5.0"
