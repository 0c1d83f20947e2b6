"""The version of specgp."""

__version__ = "0.4.0"
