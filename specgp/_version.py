"""The version of specgp."""

__version__ = "0.1.0"
