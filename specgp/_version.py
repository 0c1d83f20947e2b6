"""The version of specgp."""

__version__ = "0.3.0"
