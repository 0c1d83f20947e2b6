"""The shape of a GP's data, and the checks of every array that must fit it."""

from __future__ import annotations

from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from specgp._algebra.backend import Value, is_symbolic, known_shape, namespace
from specgp._algebra.inputs import (
    Shape,
    as_value,
    current,
    is_constant,
    one_of,
    present_shape,
    shapes_agree,
)


class Noise(NamedTuple):
    """The white variance, as a part for each cell and a part for each band.

    Kept apart, ``yerr**2 + jitter**2`` needs no N × M array, for the value or for the gradient.
    """

    variance: Value  # (1 or N, 1 or M)
    jitter: Value  # (1 or M,)

    def unknown(self) -> np.ndarray:
        """The cells whose variance is NaN, as far as that is known now."""
        numbers = current(self.variance)
        if numbers is not None:
            return np.isnan(numbers)
        return import_module("specgp._ops.patterns").take_out_nan(self.variance)[1]

    def total(self) -> Value:
        return self.variance + self.jitter

    def scaled(self, scale: Value) -> Noise:
        """With the errors times ``scale``, (1 or N, 1 or M). It is −inf unless that is positive."""
        impossible = namespace(scale).where((scale > 0).all(), 0.0, -np.inf)
        if known_shape(scale)[0] != 1:
            return Noise(_isolate_nan(self.total() * scale**2), impossible[None])
        variance = _isolate_nan(self.variance * scale**2)
        return Noise(variance, self.jitter * scale[0] ** 2 + impossible)

    def is_uniform(self) -> bool:
        """Whether it is the same in every band, whatever the parameters are."""
        return all(known_shape(x)[-1] == 1 or is_constant(x, axis=-1) for x in self)


class Mean(NamedTuple):
    """cells + by_time × by_band. Kept apart, a depth times a shape needs no N × M array."""

    cells: Value
    by_time: Value = np.zeros(1)
    by_band: Value = np.zeros(1)

    @classmethod
    def split(cls, mean: Value) -> Mean:
        if not is_symbolic(mean):
            return cls(mean)
        parts = import_module("specgp._ops.patterns").split_outer_product(mean)
        return cls(*parts) if parts else cls(mean)

    def total(self) -> Value:
        return self.cells + self.by_time[:, None] * self.by_band


class Grid(NamedTuple):
    """N times with ``columns`` cells at each. A length is None if only a run can tell it."""

    times: int | None
    columns: int | None
    flat: bool  # whether the user's arrays are 1-D

    @property
    def shape(self) -> Shape:
        """The shape of the user's data."""
        return (self.times,) if self.flat else (self.times, self.columns)

    def field(self, value: Any, name: str) -> Value:
        """Errors or a mean, with two axes that broadcast to the data."""
        value = as_value(value, name)
        shape = present_shape(value)
        lift = {0: (None, None), 1: (slice(None), None) if self.flat else (None,), 2: ()}
        if value.ndim <= 2:
            value = value[lift[value.ndim]] if lift[value.ndim] else value
            lengths = (*shape, 1) if self.flat and len(shape) == 1 else (1, 1, *shape)[-2:]
            pairs = list(zip(lengths, (self.times, self.columns), strict=True))
            if all(n in (1, None) or full in (n, None) for n, full in pairs):
                ones = [i for i, (n, full) in enumerate(pairs) if n == 1 and full != 1]
                symbolic = is_symbolic(value) and ones
                return namespace(value).specify_broadcastable(value, *ones) if symbolic else value
        allowed = "a scalar, (N,) or (N, 1)" if self.flat else "a scalar, (M,), (N, 1) or (N, M)"
        raise ValueError(self._misfit(name, allowed, shape))

    def mean(self, value: Any, name: str) -> Value:
        """A mean, with two axes that broadcast to the data."""
        return _isolate_nan(self.field(value, name))

    def data(self, value: Any, name: str, *, leading_axes: bool = False) -> Value:
        """Data as (N, columns), perhaps after some leading axes."""
        value = as_value(value, name, copy=False)
        shape = present_shape(value)
        column = self.flat and shape[1:] == (1,) and shapes_agree(shape, (self.times, 1))
        extra = len(shape) - len(self.shape)
        fits = (extra == 0 or (extra > 0 and leading_axes)) and shapes_agree(
            shape[extra:], self.shape
        )
        if not (column or fits):
            raise ValueError(self._misfit(name, "(N,)" if self.flat else "(N, M)", shape))
        numbers = current(value)
        if numbers is not None and np.isinf(numbers).any():
            raise ValueError(f"{name} holds an infinite value. Mark missing cells with NaN.")
        return value[..., None] if self.flat and not column else value

    def batch(self, value: Any, name: str) -> tuple[Value, tuple[Value, ...]]:
        """Data as (K, N, columns), and the shape of their leading axes."""
        value = self.data(value, name, leading_axes=True)
        *leading, times, columns = (value.shape[i] for i in range(value.ndim))
        return value.reshape((-1, times, columns)) if leading else value[None], tuple(leading)

    def noise(self, yerr: Any, diag: Any) -> Noise:
        """The white variance, from errors or variances; zero if neither is given."""
        if yerr is None and diag is None:
            return Noise(np.zeros((1, 1)), np.zeros(1))
        ((name, value),) = one_of(yerr=yerr, diag=diag).items()
        value = as_value(value, name)
        field, numbers = self.field(value, name), current(value)
        if numbers is not None and ((numbers < 0) | np.isinf(numbers)).any():
            raise ValueError(
                f"{name} must not be negative or infinite. To leave a cell out, set the data "
                "there to NaN."
            )
        if not is_symbolic(value):
            with np.errstate(over="ignore"):
                return Noise(field**2 if name == "yerr" else field, np.zeros(1))
        patterns = import_module("specgp._ops.patterns")
        summands = patterns.summands(
            _isolate_nan(patterns.square(value) if name == "yerr" else value)
        )
        parts = [self.field(part, name) for part in summands]
        per_cell = [part for part in parts if known_shape(part)[0] != 1]
        per_band = [part[0] for part in parts if known_shape(part)[0] == 1]
        return Noise(_add(per_cell, (1, 1)), _add(per_band, (1,)))

    def _misfit(self, name: str, allowed: str, shape: Shape) -> str:
        sizes = zip("NM", self.shape, strict=False)
        known = " and ".join(f"{letter} = {n}" for letter, n in sizes if n is not None)
        message = f"{name} must be {allowed}{known and f', with {known},'} but has shape {shape}."
        if self.flat:
            return message + " The data are 1-D for a bare term, and with band=."
        if len(shape) == 2 and shapes_agree(shape[::-1], self.shape):
            return message + f" It looks transposed: time comes first, so pass {name}.T."
        if shape == (self.times,):
            return message + (
                f" For one value at each time, pass {name}[:, None]; for bands with their own "
                "times, give the GP band=."
            )
        return message


def _isolate_nan(value: Value) -> Value:
    """The same value, with its known NaN in a summand apart, where no gradient meets them."""
    if not is_symbolic(value) or current(value) is not None:
        return value
    clean, mask = import_module("specgp._ops.patterns").take_out_nan(value)
    return clean + np.where(mask, np.nan, 0.0) if mask.any() else value


def _add(parts: list[Value], empty_shape: tuple[int, ...]) -> Value:
    return sum(parts[1:], parts[0]) if parts else np.zeros(empty_shape)
