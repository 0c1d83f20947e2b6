"""The posterior's mode, and a root of the covariance that its curvature gives there."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import minimize

from specgp.fitting._roots import BandRoot, DenseRoot, Root
from specgp.fitting._target import Target

#: The step of the finite differences: in the model's units at first, and later in whitened ones.
_FIRST_STEP, _STEP = 1e-6, 1e-3
_PROBES = 8  # sets of bands whose blocks are measured together
_SEARCHED = 64  # directions at a time, for those that couple the bands
_COUPLED = 0.15  # the change in ln sd for which a direction joins them


def find_mode(target: Target, x: NDArray, root: Root | None = None) -> tuple[NDArray, Root]:
    """L-BFGS in coordinates that the curvature has whitened, starting from any earlier ``root``."""
    if not np.isfinite(target(x)[0]):
        raise ValueError(
            "the model is impossible at its starting point: check that the priors, the period and "
            "the duration suit these data"
        )
    measure = _band_root if _by_band(target) else _dense_root
    if root is None:
        root = measure(target, x, None)
    for attempt in range(7):
        x, gain = _climb(target, x, root)
        if attempt and gain < 1:  # then the curvature was taken at the mode
            break
        root = measure(target, x, root)
    return x, root


def _by_band(target: Target) -> bool:
    """Whether there are so many bands that a dense root would cost more than the likelihood."""
    shared, own = target.by_band()
    return target.huge and len(own) >= 4 * _PROBES and shared.size < own.size / 4


def _climb(target: Target, x: NDArray, root: Root) -> tuple[NDArray, float]:
    before = target(x)[0]

    def cost(z: NDArray) -> tuple[float, NDArray]:
        value, gradient = target(x + root.times(z))
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return 1e3 * (1 + z @ z), 2e3 * z  # a finite wall lets the line search step back
        return before - value, -root.transposed(gradient)

    options = {"maxiter": 150, "gtol": 0.02, "ftol": 1e-9, "maxcor": 30}
    result = minimize(cost, np.zeros(x.size), jac=True, method="L-BFGS-B", options=options)
    return x + root.times(result.x), -result.fun


def _curvature(target: Target, x: NDArray, directions: NDArray, step: float) -> NDArray:
    """Minus the Hessian times the columns of ``directions``, by differences of the gradient."""
    here = target(x)[1]
    changes = np.array([here - target(x + step * column)[1] for column in directions.T])
    return np.nan_to_num(changes, posinf=0, neginf=0).T / step


def _inverse_root(curvature: NDArray, *, whitened: bool = True) -> NDArray:
    """Of one matrix or a stack. A flat or upturned direction gets a finite width."""
    curvature, scale = (curvature + curvature.mT) / 2, np.ones(curvature.shape[:-1])
    if not whitened:
        scale = np.maximum(abs(np.linalg.diagonal(curvature)), 1e-2) ** -0.5
    values, vectors = np.linalg.eigh(scale[..., None] * curvature * scale[..., None, :])
    widths = np.maximum(abs(values), 1e-2 if whitened else 1e-3) ** -0.5
    return scale[..., None] * vectors * widths[..., None, :]


def _dense_root(target: Target, x: NDArray, earlier: Root | None) -> Root:
    frame = np.eye(x.size) if earlier is None else earlier.times(np.eye(x.size))
    curvature = frame.T @ _curvature(target, x, frame, _FIRST_STEP if earlier is None else _STEP)
    return DenseRoot(frame @ _inverse_root(curvature, whitened=earlier is not None))


def _band_root(target: Target, x: NDArray, earlier: Root | None) -> Root:
    """From some hundreds of gradients, however many bands there are."""
    blocks, inverse = _blocks(target, x, earlier if isinstance(earlier, BandRoot) else None)
    root = BandRoot(blocks, inverse, np.eye(x.size, 1), DenseRoot(np.eye(1)))
    rng = np.random.default_rng(0)

    def excess(z: NDArray) -> NDArray:  # the whitened curvature less the identity
        return root.transposed(_curvature(target, x, root.times(z), _STEP)) - z

    for _ in range(4 if earlier is None else 10):  # far from the mode, a rough root will do
        found = np.linalg.qr(excess(rng.standard_normal((x.size, _SEARCHED)) / x.size**0.5))[0]
        found = np.linalg.qr(excess(found))[0]
        change = _inverse_root(found.T @ excess(found) + np.eye(_SEARCHED))
        root = _composed(root, found, change)
        if abs(np.log(np.linalg.svdvals(change))).max() < 2 * _COUPLED:
            break
    return root


def _blocks(
    target: Target, x: NDArray, earlier: BandRoot | None
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """A root for each band's parameters with all others held, one for the rest, and the inverse.

    Many bands move at once, with alternating signs, so that their pulls on each other cancel.
    """
    shared, own = target.by_band()
    frame = sparse.eye_array(x.size, format="csr") if earlier is None else earlier.blocks
    step = _FIRST_STEP if earlier is None else _STEP

    def measure(places: NDArray) -> NDArray:
        signs, slots = (-1.0) ** np.arange(len(places))[:, None], np.arange(places.shape[1])
        moves = np.zeros((x.size, slots.size))
        moves[places, slots] = signs
        return signs[..., None] * (frame.T @ _curvature(target, x, frame @ moves, step))[places]

    groups = [shared[None], *(own[first::_PROBES] for first in range(_PROBES))]
    roots = [_inverse_root(measure(places), whitened=earlier is not None) for places in groups]
    order = np.concatenate([places.ravel() for places in groups]).argsort()
    change, undo = (
        sparse.block_diag([sparse.coo_array(one) for stack in stacks for one in stack], "csr")
        for stacks in (roots, map(np.linalg.inv, roots))
    )
    change, undo = change[order][:, order], undo[order][:, order]
    return frame @ change, undo if earlier is None else undo @ earlier.inverse


def _composed(root: BandRoot, directions: NDArray, change: NDArray) -> BandRoot:
    """Multiply the root by ``change`` within the ``directions``, and drop what hardly matters."""
    span = np.linalg.qr(np.hstack([root.span, directions]))[0]
    inside = directions.T @ span
    changed = root.times(span + directions @ (change @ inside - inside))
    vectors, widths, _ = np.linalg.svd(span.T @ (root.inverse @ changed))
    size = abs(np.log(widths))
    kept = size >= min(_COUPLED, float(size.max()))
    return BandRoot(
        root.blocks, root.inverse, span @ vectors[:, kept], DenseRoot(np.diag(widths[kept]))
    )
