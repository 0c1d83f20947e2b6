"""Conversion and checking of what users pass in."""

from __future__ import annotations

from importlib import import_module
from typing import Any

import numpy as np

from specgp._algebra.backend import Value, is_symbolic, known_shape, namespace

Shape = tuple[int | None, ...]


def _needs_care(value: Any) -> bool:
    """Whether there are tensors, masks or units in it, which NumPy would drop from a list."""
    if isinstance(value, list | tuple):
        return any(_needs_care(part) for part in value if type(part) not in (float, int))
    return is_symbolic(value) or hasattr(value, "mask") or hasattr(value, "unit")


def as_value(value: Any, name: str, *, copy: bool = True) -> Value:
    """A float64 tensor, or a read-only float64 array with NaN in its masked cells."""
    if type(value) in (float, np.float64) or (type(value) is np.ndarray and value.dtype == float):
        return _frozen(value, copy)  # the usual case, which samplers on numbers meet at every step
    if is_symbolic(value):
        value = namespace(value).as_tensor_variable(value)
        return value.astype("float64")
    if isinstance(value, list | tuple) and _needs_care(value):
        parts = [as_value(part, name) for part in value]
        return as_value(namespace(*parts).stack(parts), name)
    if hasattr(value, "to_value") and hasattr(value, "unit"):  # astropy's Quantity
        if not value.unit.is_equivalent(""):
            raise TypeError(
                f"{name} is in {value.unit}, and specgp does not convert units. Pass plain numbers "
                f"in one unit throughout, such as {name}.to_value(unit)."
            )
        value = value.to_value("")
    kinds = {getattr(getattr(value, "dtype", None), "kind", None), _array(value, name).dtype.kind}
    if value is None or kinds & set("cmMSU"):
        raise TypeError(f"{name} must hold real numbers, not {_describe(value)}.")
    try:
        if np.ma.isMaskedArray(value):
            array = np.ma.filled(value.astype(np.float64), np.nan)
        elif hasattr(value, "unmasked"):  # astropy's Masked
            array = np.where(value.mask, np.nan, np.asarray(value.unmasked, np.float64))
        elif hasattr(value, "isna"):  # pandas, whose nullable columns hold NA
            array = value.to_numpy(np.float64, na_value=np.nan)
        else:
            array = value
        return _frozen(array, copy)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must hold real numbers, not {_describe(value)}.") from error


def _array(value: Any, name: str) -> np.ndarray:
    try:
        return np.asarray(value)
    except ValueError as error:
        raise ValueError(
            f"{name} is ragged: its parts differ in shape. For bands with their own times, "
            "concatenate them and pass band=."
        ) from error


def _frozen(value: Any, copy: bool) -> np.ndarray:
    array = np.array(value, np.float64, order="C", copy=copy or None).view()
    array.flags.writeable = False
    return array


def _describe(value: Any) -> str:
    dtype = getattr(value, "dtype", None)
    return type(value).__name__ + ("" if dtype is None else f" of {dtype}")


def as_scalar(value: Any, name: str) -> Value:
    """One number or a tensor of no axes."""
    value = as_value(value, name)
    if any(length != 1 for length in known_shape(value)):
        raise ValueError(
            f"{name} must be a scalar, but has shape {known_shape(value)}. What varies between "
            "bands goes in the alpha or R of a KronTerm."
        )
    return value.reshape(()) if value.ndim else value


def current(value: Value) -> np.ndarray | None:
    """The numbers in an array, a constant or a ``pm.Data``; None for any other tensor."""
    if not is_symbolic(value):
        return value
    if hasattr(value, "get_value"):
        return value.get_value(borrow=True)
    return getattr(value, "data", None)


def is_constant(value: Value, axis: int) -> bool:
    """Whether these are numbers that, but for NaN, do not change along an axis."""
    if is_symbolic(value):
        return False
    return not (np.fmax.reduce(value, axis) > np.fmin.reduce(value, axis)).any()


def present_shape(value: Value) -> Shape:
    """The shape, which for a tensor may change later with ``pm.set_data``."""
    if is_symbolic(value):
        return import_module("specgp._ops.patterns").present_shape(value)
    return value.shape


def as_times(value: Any, name: str = "t") -> Value:
    """A vector of finite times, with enough digits."""
    given = current(value) if is_symbolic(value) else _array(value, name)
    times = as_value(value, name)
    if times.ndim != 1:
        raise ValueError(
            f"{name} must be one-dimensional, with one time for each row of the data, but has "
            f"shape {known_shape(times)}."
        )
    numbers = given if is_symbolic(times) else times
    if numbers is None or given is None:
        return times
    if not np.isfinite(numbers).all():
        first = np.flatnonzero(~np.isfinite(numbers))[0]
        raise ValueError(
            f"{name} holds NaN, masked or infinite times, the first at index {first}. "
            "Remove those rows."
        )
    if given.dtype.kind == "f" and given.dtype.itemsize < 8 and given.size:
        step = float(np.spacing(np.abs(given).max()))
        gaps = np.diff(np.unique(numbers))
        if np.abs(numbers).max() > 1e3 and (not gaps.size or step > 1e-3 * np.median(gaps)):
            raise ValueError(
                f"{name} is {given.dtype.name}, which rounds times this large to {step:.2g}. "
                "Read them as float64, or subtract an offset before they become float32."
            )
    return times


def as_band(value: Any, times: Value, bands: int | None) -> Value:
    """The band of each time, as whole numbers in float64, which is how the core takes them."""
    if not is_symbolic(value) and _array(value, "band").dtype.kind in "OSU":
        raise TypeError(
            "band must hold integers, not names. Convert with: "
            "names, band = np.unique(band, return_inverse=True)"
        )
    band = as_value(value, "band")
    shape, wanted = present_shape(band), present_shape(times)
    if not shapes_agree(shape, wanted):
        raise ValueError(
            f"band must have one entry for each time, shape {wanted}, but has shape {shape}."
        )
    numbers = current(value) if is_symbolic(value) else band
    if numbers is not None:
        limit = np.inf if bands is None else bands
        bad = ~((numbers >= 0) & (numbers < limit) & (numbers == np.floor(numbers)))
        if bad.any():
            top = "M - 1" if bands is None else bands - 1
            raise ValueError(
                f"band must hold whole numbers from 0 to {top}, but holds {numbers[bad][0]:g}."
            )
    return band


def shapes_agree(first: Shape, second: Shape) -> bool:
    """Whether two shapes are equal wherever both are known."""
    return len(first) == len(second) and all(
        a is None or b is None or a == b for a, b in zip(first, second, strict=True)
    )


def one_of(**choices: Any) -> dict[str, Any]:
    """The one keyword that was given, of some that are alternatives."""
    given = {name: value for name, value in choices.items() if value is not None}
    if len(given) != 1:
        *others, last = choices
        raise ValueError(f"Give exactly one of {', '.join(others)} and {last}.")
    return given


def as_size(size: Any) -> tuple[int, ...]:
    """The leading shape of some draws."""
    shape = np.atleast_1d(() if size is None else size)
    if shape.size and (shape.ndim > 1 or shape.dtype.kind not in "iu" or (shape < 0).any()):
        raise ValueError(f"size must be None, a count or a tuple of counts, not {size!r}.")
    return tuple(map(int, shape))


def astropy_unit(value: Any) -> Any:
    """The unit of an astropy quantity or column; None for anything else."""
    unit = getattr(value, "unit", None)
    return unit if hasattr(unit, "is_equivalent") else None


def error_scale(errors: Any, values: Any, name: str) -> float:
    """The factor that puts errors in the unit of their values. Plain errors are in it already."""
    unit, given = astropy_unit(errors), astropy_unit(values)
    target = "" if given is None else given
    if unit is None or unit == target:
        return 1.0
    if unit.is_equivalent(target):
        return float(unit.to(target))
    if given is not None and unit.is_equivalent(("", "mag")):
        raise ValueError(
            f"{name} is in {unit!r}, but its values are in {given!r}; give both one unit"
        )
    return 1.0  # tables often spell one unit in two ways
