"""The version of specgp."""

__version__ = "0.2.0"
