"""The information matrix of a mean model under a GP, and the errors that follow from it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from specgp._algebra.backend import Value, known_shape, namespace
from specgp._algebra.inputs import as_scalar, as_times, as_value, shapes_agree
from specgp._core.routines import IMPOSSIBLE_FLUX

if TYPE_CHECKING:
    from specgp.gp import GP


class Forecast(NamedTuple):
    """The ``errors`` of the parameters by name, and their ``covariance``.

    The covariance has the parameters in the order given, each flattened.
    """

    errors: dict[str, NDArray]
    covariance: NDArray


def fisher_matrix(gp: GP, jacobian: ArrayLike) -> Value:
    """The information matrix JᵀK⁻¹J of the parameters of a mean, with the noise known.

    Its inverse is their covariance at high signal-to-noise. The GP's own mean plays no part.

    Parameters
    ----------
    gp
        The noise model. Cells whose ``yerr`` is NaN are missing.
    jacobian : (N, M, P)
        The derivatives of the mean by P parameters. (N, 1, P) is the same in every band.
        For a GP of 1-D data it is (N, P) or (N, 1, P).

    Returns
    -------
    (P, P)
        A tensor if any input is one.
    """
    jacobian = as_value(jacobian, "jacobian")
    shape = known_shape(jacobian)
    if jacobian.ndim == 0 or not _fits(shape[:-1], gp.shape):
        raise ValueError(
            f"jacobian has shape {shape}, but needs the shape of the data, {gp.shape}, "
            "and then an axis of parameters. Give the band axis length 1 if all bands are alike."
        )
    if isinstance(jacobian, np.ndarray) and not np.isfinite(jacobian).all():
        raise ValueError("jacobian holds NaN, masked or infinite values.")

    columns = (jacobian[:, None] if jacobian.ndim == 2 else jacobian).transpose(2, 0, 1)
    columns = columns[..., 0] if len(gp.shape) == 1 else columns
    missing = gp.missing
    solved = gp.apply_inverse(namespace(columns, missing).where(missing, np.nan, columns))
    xp, axes = namespace(solved), list(range(1, columns.ndim))
    matrix = xp.tensordot(
        *(xp.where(missing, 0.0, x) for x in (columns, solved)), axes=[axes, axes]
    )
    return (matrix + matrix.T) / 2


def _fits(shape: tuple[int | None, ...], data: tuple[int | None, ...]) -> bool:
    return shapes_agree(shape, data) or shapes_agree(shape, (data[0], 1))


def forecast(gp: GP, mean: Callable[..., Value], parameters: Mapping[str, ArrayLike]) -> Forecast:
    """Forecast the errors of a mean model's parameters, with the noise known.

    These are the errors of a fit with flat priors at high signal-to-noise.

    Parameters
    ----------
    gp
        The noise model, built from numbers.
    mean
        Takes a PyTensor variable for each parameter, by keyword, and returns the mean: the shape
        of the data, or (N, 1). PyTensor differentiates it exactly, unless it holds an Op that has
        no forward derivative; then central differences are taken.
    parameters
        The true value of each free parameter, a number or an array.

    Returns
    -------
    Forecast

    Raises
    ------
    ValueError
        If the data cannot constrain a parameter, or tell some of them apart.

    Examples
    --------
    >>> mean = functools.partial(transit.trapezoid, t, duration=0.1, ingress=0.01)
    >>> forecast(gp, mean, {"ror": [0.1, 0.1], "t0": 0.0}).errors["ror"]
    """
    values = {name: as_value(value, name) for name, value in parameters.items()}
    for name, value in values.items():
        if not (isinstance(value, np.ndarray) and value.size and np.isfinite(value).all()):
            raise ValueError(f"parameters[{name!r}] must hold finite numbers.")
    if not values:
        raise ValueError("parameters is empty: give the true value of each free parameter.")

    jacobian = _jacobian(mean, values)
    if not _fits(jacobian.shape[:-1], gp.shape):
        raise ValueError(
            f"mean returns shape {jacobian.shape[:-1]}, but must return the shape of the data, "
            f"{gp.shape}, or one column for all bands."
        )
    if not np.isfinite(jacobian).all():
        raise ValueError("mean or its derivatives are not finite at these parameters.")
    matrix = fisher_matrix(gp, jacobian)
    if not (isinstance(matrix, np.ndarray) and np.isfinite(matrix).all()):
        raise ValueError("forecast needs a GP built from numbers, with a valid covariance.")

    labels = [
        f"{name}{list(index) if index else ''}"
        for name, value in values.items()
        for index in np.ndindex(value.shape)
    ]
    covariance = _invert(matrix, np.array(labels))
    errors = _unflatten(np.sqrt(np.diag(covariance)), values)
    return Forecast({name: error[()] for name, error in errors.items()}, covariance)


def trapezoid_jacobian(
    t: ArrayLike, *, ror: float, t0: float, duration: float, ingress: float
) -> NDArray:
    """The exact derivatives of `specgp.transit.trapezoid`, for `fisher_matrix`.

    Parameters
    ----------
    t : (N,) array
        The times.
    ror, t0, duration, ingress : float
        Numbers that all bands share; for any other case use `forecast`.

    Returns
    -------
    (N, 1, 4)
        By ``ror``, ``t0``, ``duration`` and ``ingress``. At a corner, those of its flat side.
    """
    given = {"ror": ror, "t0": t0, "duration": duration, "ingress": ingress}
    ror, t0, duration, ingress = (float(as_scalar(x, name)) for name, x in given.items())
    if not (0 < ingress <= duration and np.isfinite(ror + t0 + duration)):
        raise ValueError("the trapezoid needs finite parameters, with 0 < ingress <= duration.")
    offset = as_times(t) - t0
    ramp = (duration / 2 - np.abs(offset)) / ingress  # from -½ to ½ across ingress
    slope = ror**2 / ingress * (np.abs(ramp) < 0.5)
    covered = np.clip(ramp + 0.5, 0, 1)
    columns = (-2 * ror * covered, -slope * np.sign(offset), -slope / 2, slope * ramp)
    return np.stack(columns, axis=-1)[:, None, :]


def _unflatten(flat: Value, like: Mapping[str, NDArray]) -> dict[str, Value]:
    ends = np.cumsum([value.size for value in like.values()]).tolist()
    return {
        name: flat[end - value.size : end].reshape(value.shape)
        for (name, value), end in zip(like.items(), ends, strict=True)
    }


def _jacobian(mean: Callable[..., Value], values: Mapping[str, NDArray]) -> NDArray:
    """One pass for each parameter. Reverse mode would need one for each cell of the data."""
    import pytensor
    import pytensor.tensor as pt
    from pytensor.gradient import NullTypeGradError, pushforward_through_pullback

    point = np.concatenate([value.ravel() for value in values.values()])
    x, direction = pt.dvector("x"), pt.dvector("direction")
    parts = _unflatten(x, values)
    flux = pt.as_tensor(mean(**{k: pt.specify_shape(parts[k], v.shape) for k, v in values.items()}))
    # So few calls do not repay compilation.
    options = {"mode": "FAST_COMPILE", "on_unused_input": "ignore"}
    evaluate = pytensor.function([x], flux, **options)
    # A symbolic transit marks impossible parameters by a huge flux, which the mean may rescale.
    if not (np.abs(evaluate(point)) < IMPOSSIBLE_FLUX**0.5).all():
        raise ValueError("mean is not finite at these parameters, or its transit is impossible.")
    try:
        (change,) = pushforward_through_pullback([flux], [x], [direction], "ignore")
    except (NotImplementedError, NullTypeGradError):
        columns = [_difference(evaluate, point, index) for index in range(len(point))]
    else:
        derivative = pytensor.function([x, direction], change, **options)
        columns = [derivative(point, unit) for unit in np.eye(len(point))]
    return np.stack(columns, axis=-1)


def _difference(evaluate: Callable[[NDArray], NDArray], point: NDArray, index: int) -> NDArray:
    """A central difference. The step is set by its effect, as a Julian date's size says nothing."""
    centre = evaluate(point)
    wanted = max(1e-5 * np.ptp(centre), 1e-10 * np.abs(centre).max())
    step = 1e-7
    for _ in range(4):
        step = max(step, 4 * np.spacing(abs(point[index])))
        above, below = point.copy(), point.copy()
        above[index] += step
        below[index] -= step
        high, low = evaluate(above), evaluate(below)
        # Each side on its own, or a stationary point such as b = 0 would drive the step up.
        effect = np.maximum(np.abs(high - centre), np.abs(low - centre)).max()
        if not np.isfinite(effect):
            step /= 100
        else:
            step *= min(wanted / effect, 100) if effect else 100
    return (high - low) / (above[index] - below[index])


def _invert(matrix: NDArray, labels: NDArray) -> NDArray:
    """The covariance, or an error that names what the data leave free."""
    scale = np.sqrt(np.diag(matrix).clip(0))
    if not scale.all():
        raise ValueError(
            f"the mean does not change with {', '.join(labels[scale == 0])} at these times and "
            "values, so there is no forecast. Hold it fixed, or change the times or values."
        )
    eigenvalues, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    if eigenvalues[0] < 1e-12 * eigenvalues[-1]:
        tangled = labels[np.abs(vectors[:, 0]) > 0.1 * np.abs(vectors[:, 0]).max()]
        raise ValueError(f"the data cannot tell {', '.join(tangled)} apart. Hold one fixed.")
    return (vectors / eigenvalues) @ vectors.T / np.outer(scale, scale)
