"""The many-band algebra in JAX, with its gradient by automatic differentiation."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
from jax.scipy.linalg import block_diag, solve_triangular

from benchmarks.peers import LOG_TWO_PI, generators, jax_ops, jitted, transitions
from benchmarks.workload import Call

if TYPE_CHECKING:
    from benchmarks.many_bands import Visit


def whiten_own(t: Any, red: Any, diag: Any, columns: Any) -> tuple[Any, Any]:
    """ln det K₀, and the columns whitened by it, through celerite2."""
    c, a, U, V = generators(jnp, red, t)
    d, W = jax_ops.factor(t, c, a + diag, U, V)
    return jnp.log(d).sum(), jax_ops.solve_lower(t, c, U, W, columns) / jnp.sqrt(d)[:, None]


def whiten_span(t: Any, slow: Any, red: Any, R: Any, diag: Any, columns: Any) -> tuple[Any, Any]:
    """The same for the two bands in the span of the patterns, by a Kalman filter.

    celerite2 has no gradient for so many states.
    """
    phis = jax.vmap(block_diag)(*(transitions(term, t) for term in (slow, red, red)))
    H = jnp.zeros((2, 6)).at[:, 0].set(R[:, 0]).at[0, 2].set(1).at[1, 4].set(1)
    variances = jnp.array([S0 * w0 * Q for S0, w0, Q in (slow, red, red)])
    V, white = jnp.repeat(variances, 2)[:, None] * H.T, jnp.outer(R[:, 1], R[:, 1])

    def step(state: Any, data: Any) -> Any:
        (S, f), (phi, noise, b) = state, data
        S, f = phi @ S @ phi.T, phi @ f
        X = V - S @ H.T
        D = H @ X + white + noise * jnp.eye(2)
        first, ratio = D[0, 0] ** -0.5, D[1, 0] / D[0, 0]
        second = (D[1, 1] - ratio * D[1, 0]) ** -0.5
        inverse_root = jnp.array([[first, 0], [-ratio * second, second]])
        gain, e = X @ inverse_root.T, inverse_root @ (b - H @ f)
        return (S + gain @ gain.T, f + gain @ e), (first * second, e)

    start = jnp.zeros((6, 6)), jnp.zeros((6, columns.shape[2]))
    _, (roots, e) = jax.lax.scan(step, start, (phis, diag, columns))
    return -2 * jnp.log(roots).sum(), e.reshape(-1, columns.shape[2])


def expert(visit: Visit) -> Call:
    t, X, diag = jnp.asarray(visit.t), jnp.asarray(visit.basis), visit.yerr[:, 0] ** 2
    (N, p), M, eye = X.shape, visit.bands, jnp.eye(2)
    design = jnp.einsum("nj,ab->najb", X, eye).reshape(N, 2, 2 * p)

    def log_likelihood(x: Any) -> Any:
        slow, red, patterns, mean, scale, widths = visit.unpack(jnp, x)
        r, (Q, R) = (visit.y - mean) / scale, jnp.linalg.qr(patterns)
        own_log_det, white = whiten_own(t, red, diag, jnp.hstack([X, r]))
        both = jnp.concatenate([design, (r @ Q)[..., None]], axis=2)
        span_log_det, e = whiten_span(t, slow, red, R, diag, both)
        white_x, white_r, gram = white[:, :p], white[:, p:], e.T @ e

        C, h = white_x.T @ white_x, white_x.T @ white_r
        F = jnp.kron(C, eye) - gram[:-1, :-1]
        h = h + (gram[:-1, -1].reshape(p, 2) - h @ Q) @ Q.T
        roots = jnp.linalg.cholesky(jnp.eye(p) + widths[:, :, None] * C * widths[:, None])
        half = solve_triangular(roots, widths[:, None] * jnp.eye(p), lower=True)
        G = half.transpose(0, 2, 1) @ half
        coupling = jnp.eye(2 * p) - F @ jnp.einsum("mjk,ma,mb->jakb", G, Q, Q).reshape(F.shape)
        Gh = jnp.einsum("mjk,km->jm", G, h)
        pull = (Gh @ Q).ravel()

        chi2 = jnp.sum(white_r**2) - jnp.sum((white_r @ Q) ** 2) + gram[-1, -1]
        chi2 -= jnp.sum(h * Gh) + pull @ jnp.linalg.solve(coupling, F @ pull)
        log_det = (M - 2) * own_log_det + span_log_det + jnp.linalg.slogdet(coupling)[1]
        log_det += 2 * jnp.log(jnp.diagonal(roots, 0, 1, 2)).sum() + 2 * N * jnp.log(scale).sum()
        return -0.5 * (chi2 + log_det + N * M * LOG_TWO_PI)

    return jitted(log_likelihood, visit.x)
