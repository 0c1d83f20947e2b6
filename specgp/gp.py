"""The Gaussian process."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from importlib import import_module
from math import prod
from typing import Any

import numpy as np

from specgp._algebra.assembly import Assembly, count_bands
from specgp._algebra.backend import Value, checked, is_symbolic, known_shape, namespace, reshape
from specgp._algebra.cost import MANY_BANDS
from specgp._algebra.covariance import GAUSSIAN, Marginal, nan_if_impossible
from specgp._algebra.frame import Frame, is_function
from specgp._algebra.grid import Mean
from specgp._algebra.immutable import Immutable
from specgp._algebra.inputs import (
    as_band,
    as_scalar,
    as_size,
    as_times,
    as_value,
    current,
    present_shape,
)
from specgp._algebra.solver import Solver, require_valid
from specgp._algebra.system import NONE, Sites, take
from specgp.kron import Kernel, KronTerm

__all__ = ["GP"]


class GP(Immutable):
    """A Gaussian process with covariance K = diag(yerr²) + Σₖ Tₖ ⊗ Rₖ.

    Arrays are (N, M), time first. If no input is symbolic, every method returns NumPy at once;
    otherwise it returns a tensor. NaN or masked cells of the data are missing. Every method takes
    time linear in N, and nothing is added to the diagonal of K.

    Parameters
    ----------
    kernel : KronTerm, a sum of them, or a term
        A bare term is one band, with 1-D data.
    t : (N,) array
        The times, in any order, with or without repeats.
    yerr, diag : scalar, (M,), (N, 1) or (N, M), optional
        The white noise, as standard deviations or as variances. It may be NaN at missing cells.
    mean : scalar, (M,), (N, 1), (N, M) or callable
        The mean, or a function of the times that returns it.
    band : (N,) integers, optional
        The band of each time, for bands with their own times. The data are then 1-D, and
        ``yerr``, ``diag`` and ``mean`` are scalar, (N,) or (N, 1).
    scale : scalar or (M,), optional
        A positive factor on all of each band's noise: its errors, and every term of the kernel,
        linear ones too. It leaves the mean as it is.

    Attributes
    ----------
    kernel, t
        As given.
    shape : tuple
        That of the data: (N, M) or (N,). A length that only a run can tell is None.
    """

    def __init__(
        self,
        kernel: Any,
        t: Any,
        *,
        yerr: Any = None,
        diag: Any = None,
        mean: Any = 0.0,
        band: Any = None,
        scale: Any = None,
    ) -> None:
        bare = not isinstance(kernel, Kernel)
        whole = KronTerm(kernel, alpha=[1.0]) if bare else kernel
        t = as_times(t)
        if present_shape(t) == (0,):
            raise ValueError("t is empty: a GP needs at least one time.")
        scale = None if scale is None else as_value(scale, "scale")
        fields = {"yerr": yerr, "diag": diag, "mean": None if is_function(mean) else mean}
        bands, known = count_bands(whole, scale, fields, band, t)
        sites = Sites(t, None if band is None else as_band(band, t, known))
        frame = Frame(sites, bands, known, mean, bare=bare)
        parts = Assembly(whole, sites, bands, frame.grid.noise(yerr, diag), scale)
        self._set(kernel=kernel, t=t, shape=frame.grid.shape, _frame=frame, _parts=parts)
        self._set(_sites=sites, _grid=frame.grid, _mean=frame.mean, _bands=known)
        self._set(_covariance=parts.covariance, _warned=(known or 0) < MANY_BANDS)

    def log_likelihood(self, y: Any, *, nu: Any = None) -> Value:
        """The log density of the observed cells of ``y``; −inf for impossible parameters.

        Parameters
        ----------
        y : (N, M) array
            The data.
        nu : scalar, optional
            The degrees of freedom of a Student-t process with scale matrix K. It rescales the
            whole covariance by one unknown factor, and does not excuse single outliers.
        """
        y = self._read(y, "y")
        self._warn_if_cubic(y)
        value = self._covariance.log_density(y, Mean.split(self._mean), _degrees(nu))
        return value if is_symbolic(value) else value[()]

    def marginal(
        self, name: str, *, observed: Any, dims: str | Sequence[str] | None = None, nu: Any = None
    ) -> Value:
        """Add the likelihood to the PyMC model, as an observed random variable.

        Its predictive draws include the mean and a new realisation of the noise. Missing cells
        are marginalised, never imputed.

        Parameters
        ----------
        name : str
            The name of the variable.
        observed : (N, M) array or ``pm.Data``
            The data.
        dims : str or tuple of str, optional
            The model's dimensions for the data, time first.
        nu : scalar, optional
            As in ``log_likelihood``.
        """
        observed = as_value(observed, "observed")
        column = self._read(observed, "observed")
        self._warn_if_cubic(column)
        if observed.ndim != len(self._grid.shape):
            observed = column[:, 0]
        sides = Marginal.of(self._covariance, flat=self._grid.flat, student=nu is not None)
        return import_module("specgp._ops.distribution").register(
            name,
            (_degrees(nu), *Mean.split(self._mean), *self._covariance.arrays),
            draw=sides.draw,
            log_density=sides.log_density,
            observed=observed,
            shape=present_shape(observed),
            dims=dims,
        )

    @property
    def log_det(self) -> Value:
        """ln det K, over the cells whose error is not NaN."""
        return self._parts.solver().log_det()

    def apply_inverse(self, y: Any) -> Value:
        """K⁻¹y, NaN at missing cells. The mean is not subtracted. ``y`` may have leading axes."""
        return self._transform(y, "y", Solver.solve)

    def dot_tril(self, z: Any) -> Value:
        """The Cholesky factor of K times ``z``, which may have leading axes.

        The factor is that of the cells in time order; the result is in the caller's order.
        """
        return self._transform(z, "z", Solver.colour)

    def whiten(self, y: Any) -> Value:
        """The inverse of ``dot_tril``, applied to y − mean: unit normals, if the model holds."""
        return self._transform(y, "y", Solver.whiten, offset=self._mean)

    def sample(self, size: int | Sequence[int] | None = None, *, rng: Any = None) -> Value:
        """Draws of the data, with the mean and the white noise, of shape ``size + (N, M)``.

        K may be singular. A cell whose error is NaN is drawn as NaN.

        Parameters
        ----------
        size : int or tuple of int, optional
            The shape of the leading axes. By default, one draw with none.
        rng : int or numpy.random.Generator, optional
            The seed or the source of the draws.
        """
        size = as_size(size)
        rng = _stream(rng, *self._covariance.arrays, self._mean)
        with np.errstate(invalid="ignore"):
            draws = self._covariance.draw(rng, prod(size))
        if not is_symbolic(draws):
            require_valid(np.where(np.isnan(self._parts.noise.total()), 0.0, draws))
        return self._frame.shaped(draws + self._frame.mean_at(self._sites), size, self._sites)

    def loo(self, y: Any) -> Value:
        """The log density of each cell given all the others, NaN where it is missing.

        It is exact, and costs one gradient of the likelihood.
        """
        y = self._read(y, "y")
        z, precision = self._covariance.solve_and_precision(y, Mean(self._mean))
        xp = namespace(z)
        known = xp.where(precision > 0, precision, 1.0)
        density = 0.5 * (xp.log(known / (2 * np.pi)) - z * z / known)
        density = xp.where(xp.isnan(y), np.nan, xp.where(precision > 0, density, -np.inf))
        return self._frame.shaped(density, (), self._sites)

    def predict(
        self,
        y: Any,
        t: Any = None,
        *,
        return_var: bool = False,
        return_cov: bool = False,
        include_mean: bool = True,
        kernel: Any = None,
    ) -> Value:
        """The process given the data, without the white noise of ``yerr``, in O(N + N*).

        Parameters
        ----------
        y : (N, M) array
            The data.
        t : (N*,) array, optional
            The times, in any order. By default, the data's own cells.
        return_var : bool
            Also return the variance of each cell. It has no gradient.
        return_cov : bool
            Also return the dense covariance of the flattened cells, of at most 8192.
        include_mean : bool
            Add the mean. One that varies with time must be a callable to reach new times.
        kernel : KronTerm, a sum of them, or a term, optional
            Predict only this part of the kernel's sum. A ``WhiteTerm`` is a part like any other:
            it is known at the data's own times, and is pure variance elsewhere.

        Returns
        -------
        mean : (N*, M) array
            1-D for a bare term, and for data with ``band`` when ``t`` is not given.
        variance or covariance : array, if asked for
        """
        if return_var and return_cov:
            raise ValueError("Ask for return_var or return_cov, not both.")
        sites = self._frame.sites_at(t)
        mean = self._frame.mean_at(sites) if include_mean else 0.0
        if return_cov:
            self._frame.check_dense(sites)
        residual, prediction = self._condition(y, sites, kernel)
        result = self._frame.shaped(
            self._frame.cells(prediction.mean(residual), sites) + mean, (), sites
        )
        if return_var:
            return result, self._frame.shaped(
                require_valid(prediction.marginal_variance()), (), sites
            )
        return (result, prediction.covariance()) if return_cov else result

    def sample_conditional(
        self,
        y: Any,
        t: Any = None,
        size: int | Sequence[int] | None = None,
        *,
        rng: Any = None,
        include_mean: bool = True,
    ) -> Value:
        """Draws of what ``predict`` describes, of shape ``size + (N*, M)``, in O(N + N*) each.

        In a PyMC model, add the draws as a ``pm.Deterministic`` after sampling, and get them from
        ``pm.sample_posterior_predictive(trace, var_names=[name])``. nutpie cannot sample a model
        that has a random ``Deterministic``, from here or from ``sample``.

        Parameters
        ----------
        y, t, include_mean
            As in ``predict``.
        size, rng
            As in ``sample``.
        """
        size, sites = as_size(size), self._frame.sites_at(t)
        mean = self._frame.mean_at(sites) if include_mean else 0.0
        residual, prediction = self._condition(y, sites, None)
        rng = _stream(rng, *self._covariance.arrays, sites.t, residual)
        # Matheron's rule: correct a joint prior draw by the prediction of its own misfit.
        simulated, at_new = prediction.draw_prior(rng, prod(size))
        draws = at_new + prediction.mean(residual - simulated)
        return self._frame.shaped(self._frame.cells(draws, sites) + mean, size, sites)

    def weights(self, y: Any, kernel: Any, *, return_cov: bool = False) -> Value:
        """The posterior of the weights of a linear term, in the data's units. It has no gradient.

        The term's part of the data is ``basis @ weights.T``.

        Parameters
        ----------
        y : (N, M) array
            The data.
        kernel : KronTerm of a LinearTerm, a sum of them, or a LinearTerm
            A part of this GP's kernel. The columns of a sum come side by side.
        return_cov : bool
            Also return the covariance, which takes 8 (M p)² bytes.

        Returns
        -------
        mean : (M, p) array
        covariance : (M, p, M, p) array, if asked for
        """
        selection = self._parts.selection(kernel)
        places = selection.places()
        asked = places.astype("float64") if return_cov else NONE
        mean, covariance = self._covariance.weights(*self._read_with_mean(y), asked)
        mean = selection.arrange(take(require_valid(mean), places)[None])[0]
        if not return_cov:
            return mean
        bands, columns = mean.shape[0], mean.shape[1]
        half = reshape(selection.arrange(covariance), places.shape[0], bands * columns)
        return mean, reshape(selection.arrange(half.T), bands, columns, bands, columns)

    def sample_weights(
        self, y: Any, kernel: Any, size: int | Sequence[int] | None = None, *, rng: Any = None
    ) -> Value:
        """Joint draws of what ``weights`` describes, of shape ``size + (M, p)``.

        They cost one likelihood, and then time linear in M for each.

        Parameters
        ----------
        y, kernel
            As in ``weights``.
        size, rng
            As in ``sample``.
        """
        size, selection = as_size(size), self._parts.selection(kernel)
        y, mean = self._read_with_mean(y)
        rng = _stream(rng, *self._covariance.arrays, y, self._mean)
        draws = require_valid(self._covariance.draw_weights(y, mean, rng, prod(size)))
        draws = selection.arrange(take(draws, selection.places(), axis=1))
        return reshape(draws, *size, draws.shape[1], draws.shape[2])

    @property
    def missing(self) -> Value:
        """The cells whose error is NaN, as booleans in the shape of the data."""
        pairs = zip(self._grid[:2], self._covariance.system.shape, strict=True)
        shape = [found if is_symbolic(self.t) or n is None else n for n, found in pairs]
        cells = namespace(*shape).zeros(shape, "bool") | self._parts.noise.unknown()
        return cells[:, 0] if self._grid.flat else cells

    def _read(self, y: Any, name: str) -> Value:
        """Data as (N, columns)."""
        y = self._grid.data(y, name)
        self._check_errors(y, name)
        return y

    def _warn_if_cubic(self, y: Value) -> None:
        if not self._warned and (message := self._parts.cubic_warning(y)):
            warnings.warn(message, stacklevel=3)
            self._set(_warned=True)

    def _check_errors(self, y: Value, name: str) -> None:
        unknown, numbers = self._parts.noise.unknown(), current(y)
        if numbers is None or not unknown.any():
            return
        cells = np.argwhere(unknown & ~np.isnan(numbers))
        if len(cells):
            raise ValueError(
                f"yerr or diag is NaN where {name} has data, first in row {cells[0][-2]}. Give "
                "that cell an error, or set it to NaN to mark it as missing."
            )

    def _flatten(self, y: Value, offset: Value) -> tuple[Solver, Value]:
        """(K, N, columns) → a solver for the cells with data, and flat residuals, else zero."""
        missing = namespace(y).isnan(y)
        if known_shape(y)[0] != 1:
            alike = ~(missing ^ missing[:1]).any()
            y = checked(y, alike, "The arrays of a batch must all miss the same cells.")
        residual = namespace(y, offset).where(missing, 0.0, y - nan_if_impossible(offset))
        _require_finite(residual)
        flat = reshape(residual, y.shape[0], y.shape[1] * y.shape[2])
        return self._parts.solver(missing[0]), flat

    def _transform(self, given: Any, name: str, function: Any, offset: Value = 0.0) -> Value:
        y, leading = self._grid.batch(given, name)
        self._check_errors(y, name)
        result = self._frame.cells(function(*self._flatten(y, offset)), self._sites)
        xp = namespace(result)
        return self._frame.shaped(xp.where(xp.isnan(y), np.nan, result), leading, self._sites)

    def _condition(self, y: Any, sites: Sites, kernel: Any) -> tuple[Value, Any]:
        solver, residual = self._flatten(self._read(y, "y")[None], self._mean)
        new = sites.t.shape[0] * self._frame.columns(sites)
        return residual, self._parts.prediction(solver, sites, new, kernel)

    def _read_with_mean(self, y: Any) -> tuple[Value, Mean]:
        y = self._read(y, "y")
        if not is_symbolic(y, self._mean):
            _require_finite(np.where(np.isnan(y), 0.0, nan_if_impossible(self._mean)))
        return y, Mean.split(self._mean)


def _degrees(nu: Any) -> Value:
    return GAUSSIAN if nu is None else as_scalar(nu, "nu")


def _stream(rng: Any, *inputs: Value) -> Any:
    if is_symbolic(rng, *inputs):
        return import_module("specgp._ops.random").Stream(rng, *inputs)
    return np.random.default_rng(rng)


def _require_finite(residual: Value) -> None:
    if not is_symbolic(residual) and not np.isfinite(residual).all():
        raise ValueError("mean is NaN or infinite at a cell that has data.")
