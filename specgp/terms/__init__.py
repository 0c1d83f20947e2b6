"""Kernels in time. Each takes numbers or tensors, by keyword."""

from specgp.terms._approximate import approximate
from specgp.terms._base import Term
from specgp.terms._library import (
    ComplexTerm,
    Matern32Term,
    Matern52Term,
    RealTerm,
    RotationTerm,
    SHOTerm,
    WhiteTerm,
)
from specgp.terms._linear import LinearTerm

__all__ = [
    "ComplexTerm",
    "LinearTerm",
    "Matern32Term",
    "Matern52Term",
    "RealTerm",
    "RotationTerm",
    "SHOTerm",
    "Term",
    "WhiteTerm",
    "approximate",
]
