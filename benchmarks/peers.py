"""The other ways to compute the workload's likelihood."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pytensor.tensor as pt

from benchmarks.workload import Call, Workload, compiled

jax.config.update("jax_enable_x64", True)

import tinygp  # noqa: E402
from celerite2.jax import ops as jax_ops  # noqa: E402
from celerite2.pymc import ops as pytensor_ops  # noqa: E402

LOG_TWO_PI = np.log(2 * np.pi)


def generators(xp: Any, sho: Any, t: Any) -> tuple[Any, Any, Any, Any]:
    """celerite's c, k(0), U and V for an underdamped oscillator."""
    S0, w0, Q = sho
    f = xp.sqrt(4 * Q**2 - 1)
    a, c = S0 * w0 * Q, w0 / (2 * Q)
    cos, sin = xp.cos(c * f * t), xp.sin(c * f * t)
    U = a * xp.stack([cos + sin / f, sin - cos / f], axis=1)
    return xp.stack([c, c]), a, U, xp.stack([cos, sin], axis=1)


def transitions(sho: Any, t: Any) -> Any:
    """Φ of the same oscillator, from each time's predecessor."""
    _, w0, Q = sho
    c, lag = w0 / (2 * Q), jnp.diff(t, prepend=t[0])
    d = c * jnp.sqrt(4 * Q**2 - 1)
    cos, sin = jnp.exp(-c * lag) * jnp.cos(d * lag), jnp.exp(-c * lag) * jnp.sin(d * lag) / d
    return jnp.stack([cos + c * sin, sin, -(w0**2) * sin, cos - c * sin], 1).reshape(-1, 2, 2)


def paper_log_likelihood(sho: Any, alpha: Any, t: Any, diag: Any, residual: Any) -> Any:
    """The paper's generators U ⊗ α and V ⊗ α, through celerite2's PyTensor Ops."""
    c, a, U, V = generators(pt, sho, t)
    bands = alpha.type.shape[0]
    U, V = ((G[:, None, :] * alpha[None, :, None]).reshape((-1, 2)) for G in (U, V))
    rows, diagonal = (
        pt.constant(np.repeat(t, bands)),
        (diag + a * alpha**2 + np.zeros((len(t), 1))).ravel(),
    )
    d, W, _ = pytensor_ops.factor_quiet(rows, c, diagonal, U, V)
    e = pytensor_ops.solve_lower(rows, c, U, W, residual.reshape((-1, 1)))[0][:, 0]
    return -0.5 * (pt.sum(e**2 / d + pt.log(d)) + len(t) * bands * LOG_TWO_PI)


def paper(work: Workload) -> Call:
    def log_likelihood(x: Any) -> Any:
        sho, diag, mean, (alpha,) = work.unpack(pt, x)
        alpha = pt.specify_shape(alpha[:, 0], work.bands)
        return paper_log_likelihood(sho, alpha, work.t, diag, work.y - mean)

    return compiled(log_likelihood, work.x)


def jitted(log_likelihood: Callable[[Any], Any], point: np.ndarray) -> Call:
    function, x = jax.jit(jax.value_and_grad(log_likelihood)), jnp.asarray(point)
    return lambda: jax.block_until_ready(function(x))


def on_workload(work: Workload, log_likelihood: Callable[..., Any]) -> Call:
    def of_vector(x: Any) -> Any:
        sho, diag, mean, (mixing,) = work.unpack(jnp, x)
        return log_likelihood(sho, mixing, diag, work.y - mean)

    return jitted(of_vector, work.x)


class Multiband(tinygp.kernels.quasisep.Wrapper):
    alpha: Any

    def coord_to_sortable(self, X: Any) -> Any:
        return X[0]

    def observation_model(self, X: Any) -> Any:
        return self.alpha[X[1]] * self.kernel.observation_model(X[0])


def tiny(work: Workload) -> Call:
    X = np.repeat(work.t, work.bands), np.tile(np.arange(work.bands), work.times)

    def log_likelihood(sho: Any, alpha: Any, diag: Any, residual: Any) -> Any:
        S0, w0, Q = sho
        term = tinygp.kernels.quasisep.SHO(omega=w0, quality=Q, sigma=jnp.sqrt(S0 * w0 * Q))
        kernel = Multiband(kernel=term, alpha=alpha[:, 0])
        gp = tinygp.GaussianProcess(kernel, X, diag=diag.ravel(), assume_sorted=True)
        return gp.log_probability(residual.ravel())

    return on_workload(work, log_likelihood)


def one_series(t: Any, terms: Any, scale: Any, diag: Any, y: Any) -> Any:
    """ln det K + χ² for K = scale · T + diag, by celerite2."""
    c, a, U, V = terms
    d, W = jax_ops.factor(t, c, scale * a + diag, scale * U, V)
    e = jax_ops.solve_lower(t, c, scale * U, W, y[:, None])[:, 0]
    return jnp.sum(e**2 / d + jnp.log(d))


def expert(work: Workload) -> Call:
    """The collapsed or rotated route in JAX, or a Kalman filter for a full R with uneven noise."""
    t, constant = jnp.asarray(work.t), work.y.size * LOG_TWO_PI

    def collapsed(sho: Any, alpha: Any, diag: Any, r: Any) -> Any:
        alpha, weight = alpha[:, 0], 1 / diag
        precision = weight @ alpha**2
        estimate = (weight * r) @ alpha / precision
        rest = jnp.sum(weight * (r - estimate[:, None] * alpha) ** 2 + jnp.log(diag))
        series = one_series(t, generators(jnp, sho, t), 1.0, 1 / precision, estimate)
        return -0.5 * (series + rest + jnp.sum(jnp.log(precision)) + constant)

    def rotated(sho: Any, root: Any, diag: Any, r: Any) -> Any:
        scaled, terms = root / jnp.sqrt(diag)[:, None], generators(jnp, sho, t)
        values, vectors = jnp.linalg.eigh(scaled @ scaled.T)
        columns = (r / jnp.sqrt(diag) @ vectors).T
        ones = jnp.ones(len(t))
        series = jax.lax.map(lambda x: one_series(t, terms, x[0], ones, x[1]), (values, columns))
        return -0.5 * (series.sum() + len(t) * jnp.log(diag).sum() + constant)

    def kalman(sho: Any, root: Any, diag: Any, r: Any) -> Any:
        (S0, w0, Q), M = sho, work.bands
        prior = jnp.vstack([S0 * w0 * Q * root @ root.T, jnp.zeros((M, M))])

        def step(state: Any, data: Any) -> Any:
            (f, S), (phi, noise, y) = state, data
            f = (phi @ f.reshape(2, M)).ravel()
            half = (phi @ S.reshape(2, -1)).reshape(2 * M, 2 * M)
            S = (phi @ half.T.reshape(2, -1)).reshape(2 * M, 2 * M)
            X = prior - S[:, :M]
            L = jnp.linalg.cholesky(X[:M] + jnp.diag(noise))
            both = jax.scipy.linalg.solve_triangular(L, jnp.c_[X.T, y - f[:M]], lower=True)
            G, e = both[:, :-1], both[:, -1]
            return (f + G.T @ e, S + G.T @ G), e @ e + 2 * jnp.log(jnp.diag(L)).sum()

        _, parts = jax.lax.scan(
            step, (jnp.zeros(2 * M), jnp.zeros((2 * M, 2 * M))), (transitions(sho, t), diag, r)
        )
        return -0.5 * (parts.sum() + constant)

    return on_workload(
        work, collapsed if work.kernel == ("alpha",) else rotated if work.even else kalman
    )
