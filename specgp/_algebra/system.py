"""A kernel at given times, in the form that the core takes: the linear algebra behind GP.

Vectors here are flat: a batch of them has shape (K, cells), with the cells in the caller's order.
Everything works on numbers and on tensors.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from specgp._algebra.backend import Value, call, is_symbolic, namespace, reshape
from specgp._core.routines import STABLE_ORDER, Factor, Mixing, Structure, block_size
from specgp.terms._base import Block, state_vector, transition_table

NONE = np.empty(0)  # for the core: no bands, as on a grid, or no order, as when sorted

#: For each term, its mixing and its blocks: their factors, and whether they are selected.
Layout = tuple[tuple[Mixing, tuple[tuple[tuple[Factor, ...], bool], ...]], ...]


class Sites(NamedTuple):
    """Times, each in every band, or each in one."""

    t: Value
    band: Value | None

    def as_points(self, bands: Value) -> Sites:
        """The same cells, with one band for each time."""
        if self.band is not None:
            return self
        xp = namespace(self.t, bands)
        zero = xp.zeros((self.t.shape[0], bands))
        return Sites((zero + self.t[:, None]).ravel(), (zero + xp.arange(bands)).ravel())


class Component(NamedTuple):
    """One T ⊗ R. ``omitted`` lists the blocks that a prediction leaves out."""

    kind: Mixing
    mixing: Value
    blocks: tuple[Block, ...]
    omitted: frozenset[int] = frozenset()
    bases: tuple[Any, ...] = ()  # T's linear terms
    beta: Value | None = None  # the root of a diagonal mixing, if that was given
    uniform: bool = False  # whether R is a multiple of I, whatever the parameters are

    def over(self, bands: Value) -> Component:
        """With a row for each band, where one β was given for all."""
        ones = namespace(bands).ones((bands, 1))
        return self._replace(mixing=self.mixing * ones, beta=self.beta * ones)

    def covariance(self) -> Value:
        """R."""
        xp = namespace(self.mixing)
        if self.kind == Mixing.ALPHA:
            return xp.dot(self.mixing, self.mixing.T)
        return self.mixing if self.kind == Mixing.FULL else xp.diag(self.mixing[:, 0])


def _scaled_mixing(kind: Mixing, mixing: Value, scale: Value) -> Value:
    """The mixing of S R S, where S = diag(scale)."""
    right = {Mixing.ALPHA: 1.0, Mixing.FULL: scale}.get(kind, scale[:, None])
    return scale[:, None] * mixing * right


def merge(components: Sequence[Component]) -> tuple[Component, ...]:
    """Add up the R that share one term, if any has M latents: the sum may then be rotated."""
    groups: dict[int, list[Component]] = {}
    for component in components:
        groups.setdefault(id(component.blocks), []).append(component)
    merged = []
    for group in groups.values():
        kinds = {c.kind for c in group}
        if len(group) == 1 or kinds in ({Mixing.ALPHA}, {Mixing.DIAGONAL}):
            merged += group
        else:
            merged.append(
                Component(Mixing.FULL, sum(c.covariance() for c in group), group[0].blocks)
            )
    return tuple(merged)


def are_independent(components: Sequence[Component]) -> bool:
    """Whether the bands share nothing."""
    return all(c.kind == Mixing.DIAGONAL for c in components)


def order_of(keys: Value) -> Value:
    """The indices that sort these keys, with ties as they are."""
    return call(STABLE_ORDER, keys)[0].astype("int64")


def take(x: Value, index: Value, axis: int = 0) -> Value:
    """Index one axis, also when only the index is symbolic."""
    x = namespace(index).as_tensor_variable(x) if is_symbolic(index) else x
    # PyTensor 2 cannot vectorise x[:, index].
    return x.swapaxes(0, axis)[index].swapaxes(0, axis) if axis else x[index]


def _is_none(x: Value) -> bool:
    return (x.type.shape if is_symbolic(x) else x.shape) == (0,)


class System(NamedTuple):
    """The kernel at sorted times. ``band`` is sorted; ``order`` gives the row of each time."""

    layout: Layout
    table: Value
    v: Value
    band: Value
    order: Value
    mixings: tuple[Value, ...]

    @classmethod
    def build(cls, components: Sequence[Component], t: Value, band: Value | None) -> System:
        """On the grid of all bands at each time, or with one band for each time."""
        order = order_of(t)
        serial = band is not None and are_independent(components)
        if serial:  # independent bands go end to end, so that one latent serves them all
            order = take(order, order_of(take(band, order)))
        t = take(t, order)
        band = NONE if band is None else take(band, order)
        xp = namespace(t, band)
        blocks = [block for c in components for block in c.blocks]
        lags = t - xp.concatenate([t[:1], t[:-1]])  # negative only between serial bands
        table = transition_table(blocks, xp.where(lags < 0, 0.0, lags))  # abs has no slope at a tie
        if serial:
            table = table * xp.isclose(band, xp.concatenate([band[:1], band[:-1]]), rtol=0)
        if not is_symbolic(order) and (order[1:] > order[:-1]).all():
            order = NONE
        layout = tuple(
            (
                Mixing.SERIAL if serial else c.kind,
                tuple((block.factors, i not in c.omitted) for i, block in enumerate(c.blocks)),
            )
            for c in components
        )
        mixings = tuple(c.mixing for c in components)
        return cls(layout, table, state_vector(blocks), band, order, mixings)

    @classmethod
    def at_one_time(cls, mixing: Value, kind: Mixing = Mixing.ALPHA) -> System:
        """A covariance between bands alone."""
        layout = ((kind, (((Factor.WHITE,), True),)),)
        return cls(layout, np.ones((1, 1)), np.ones(1), NONE, NONE, (mixing,))

    def scaled(self, scale: Value) -> System:
        """With each band times its scale."""
        pairs = zip(self.layout, self.mixings, strict=True)
        return self._replace(mixings=tuple(_scaled_mixing(k, x, scale) for (k, _), x in pairs))

    @property
    def given_band(self) -> Value | None:
        """The band of each time, in the caller's order; None on a grid."""
        if _is_none(self.band):
            return None
        return self.band if _is_none(self.order) else take(self.band, order_of(self.order))

    def of_cells(self, values: Value) -> Value:
        """A vector over the bands, with two axes that broadcast to the data."""
        band = self.given_band
        return values[None] if band is None else take(values, band.astype("int64"))[:, None]

    @property
    def arrays(self) -> tuple[Value, ...]:
        """All but the layout, as ``from_arrays`` takes them."""
        return (self.table, self.v, self.band, self.order, *self.mixings)

    @classmethod
    def from_arrays(cls, layout: Layout, arrays: Sequence[Value]) -> System:
        return cls(layout, arrays[0], arrays[1], arrays[2], arrays[3], tuple(arrays[4:]))

    @property
    def structure(self) -> Structure:
        return Structure.of(self.layout)

    @property
    def shape(self) -> tuple[Value, Value]:
        """The times, and the cells at each."""
        return self.table.shape[1], self.mixings[0].shape[0] if _is_none(self.band) else 1

    def call(self, routine: Any, *own: Value) -> Sequence[Value]:
        return call(routine, self.table, self.v, self.band, *own, *self.mixings)

    def sort(self, x: Value) -> Value:
        """(K, cells) in the caller's order → (K, times, cells at each), sorted."""
        x = reshape(x, x.shape[0], *self.shape)
        return x if _is_none(self.order) else take(x, self.order, axis=1)

    def unsort(self, x: Value) -> Value:
        """The inverse of ``sort``."""
        x = x if _is_none(self.order) else take(x, order_of(self.order), axis=1)
        return reshape(x, x.shape[0], x.shape[1] * x.shape[2])

    def factor(self, variance: Value) -> Cholesky:
        """Factorise, given each cell's white variance, which is inf where the cell is absent."""
        return Cholesky(self, *self.call(self.structure.factor(), self.sort(variance[None])[0]))

    def conditional_variance(self, variance: Value) -> Value:
        """The variance of the selected blocks at the absent cells, given the others."""
        (result,) = self.call(self.structure.conditional_variance(), self.sort(variance[None])[0])
        return self.unsort(result[None])[0]

    def matmul(self, x: Value) -> Value:
        """The covariance of the selected blocks, times x."""
        x = self.sort(x)
        total = namespace(x).zeros_like(x)
        for kind, mixing, series in self._each_term():
            blocks = series.layout[0][1]
            head = np.concatenate([np.eye(1, block_size(factors))[0] for factors, _ in blocks])
            mask = np.concatenate([np.full(block_size(factors), on) for factors, on in blocks])
            if not mask.any():
                continue
            v = series.v * mask
            latent = self._to_latents(x, mixing[:, 0] if kind == Mixing.DIAGONAL else mixing)
            # With v for W, L = I + tril(T).
            w = namespace(v, latent).broadcast_to(v, (latent.shape[1], 1, v.shape[0]))
            both = series._sweep("matmul_lower", w, latent) + series._sweep(
                "matmul_upper", w, latent
            )
            latent = both + ((v * head).sum() - 2) * latent
            if kind != Mixing.SERIAL:
                latent = self._to_bands(latent, mixing if kind == Mixing.ALPHA else None)
            total = total + latent
        return self.unsort(total)

    def draw(self, rng: Any, count: Value) -> Value:
        """Draws without white noise. Each latent is drawn alone, so K may be singular."""
        total = 0.0
        for kind, mixing, series in self._each_term():
            root = _square_root(kind, mixing)
            routine = series.structure.factor(semidefinite=True)
            times = self.shape[0]
            d, w = series.call(routine, namespace(times).zeros((times, 1)))
            noise = rng.standard_normal((count, times, root.shape[-1]))
            latent = series._sweep("matmul_lower", w, noise * _root(d))
            total = total + self._to_bands(latent, root)
        return self.unsort(total)

    def _each_term(self) -> Iterator[tuple[Mixing, Value, System]]:
        """Each term's mixing, and its kernel in time as a system of one band."""
        row = state = 0
        for (kind, blocks), mixing in zip(self.layout, self.mixings, strict=True):
            sizes = np.array([block_size(factors) for factors, _ in blocks])
            rows, states = (
                slice(row, row + int(sizes @ sizes)),
                slice(state, state + int(sizes.sum())),
            )
            layout, one = ((Mixing.ALPHA, blocks),), (np.ones((1, 1)),)
            yield kind, mixing, System(layout, self.table[rows], self.v[states], NONE, NONE, one)
            row, state = rows.stop, states.stop

    def _sweep(self, name: str, w: Value, latent: Value) -> Value:
        """Sweep a system of one band over each series of a (K, times, L) array."""
        count, times, latents = (latent.shape[i] for i in range(3))
        series = reshape(latent.transpose(0, 2, 1), count * latents, times, 1)
        (result,) = self.call(self.structure.sweep(name), w, series)
        return reshape(result, count, latents, times).transpose(0, 2, 1)

    def _rows(self, matrix: Value) -> Value:
        """The row of each time's band. A vector stands for a diagonal matrix."""
        matrix = matrix if matrix.ndim == 2 else namespace(matrix).diag(matrix)
        return take(matrix, self.band.astype("int64"))

    def _to_latents(self, x: Value, matrix: Value) -> Value:
        if not _is_none(self.band):
            return x * self._rows(matrix)
        return x * matrix if matrix.ndim == 1 else _dot(x, matrix)

    def _to_bands(self, latent: Value, matrix: Value | None) -> Value:
        """None stands for the identity."""
        if _is_none(self.band):
            return latent if matrix is None else self._to_latents(latent, matrix.T)
        matrix = namespace(latent).ones(latent.shape[2]) if matrix is None else matrix
        return (latent * self._rows(matrix)).sum(axis=2, keepdims=True)


def _dot(x: Value, matrix: Value) -> Value:
    flat = namespace(x, matrix).dot(reshape(x, x.shape[0] * x.shape[1], x.shape[2]), matrix)
    return reshape(flat, x.shape[0], x.shape[1], matrix.shape[1])


def _root(x: Value) -> Value:
    """√x, with a slope of zero at zero, where a tie puts a pivot."""
    xp = namespace(x)
    return xp.sqrt(xp.where(abs(x) <= 0, 1.0, x)) * ~(abs(x) <= 0)


def lower_root(R: Value, *, diagonal: bool = False) -> Value:
    """The Cholesky factor of a covariance that may be singular; or the root of its ``diagonal``.

    It is NaN if R is indefinite. Its gradient is finite even so.
    """
    xp = namespace(R)
    if diagonal:
        return _root(xp.where(R < 0, 0.0, R)) + xp.where(R < 0, np.nan, 0.0)
    system = System.at_one_time(R, Mixing.FULL)
    d, w = system.call(system.structure.factor(semidefinite=True), xp.zeros((1, R.shape[0])))
    failed = xp.isnan(d).any()
    d, w = (xp.where(failed, 0.0, x[0]) for x in (d, w))
    return (xp.tril(w.T, -1) + xp.eye(R.shape[0])) * _root(d) + xp.where(failed, np.nan, 0.0)


def _square_root(kind: Mixing, mixing: Value) -> Value:
    """A with A Aᵀ = R, as a vector if it is diagonal. It is NaN if R is indefinite."""
    xp = namespace(mixing)
    if kind == Mixing.ALPHA:
        return mixing
    if kind == Mixing.FULL:
        # Correlations, so that a faint band keeps its digits beside a bright one.
        scale = xp.sqrt(xp.maximum(abs(xp.diagonal(mixing)), np.finfo(float).tiny))
        correlation = mixing / scale / scale[:, None]
        finite = (abs(correlation) < np.inf).all()  # or LAPACK would raise
        values, vectors = xp.linalg.eigh(xp.where(finite, correlation, 0.0))
        roots = xp.where((values < -1e-8) | ~finite, np.nan, xp.sqrt(xp.maximum(values, 0.0)))
        return scale[:, None] * vectors * roots
    return xp.sqrt(mixing[:, 0] if kind == Mixing.DIAGONAL else mixing)


class Cholesky(NamedTuple):
    """K = L D Lᵀ in time order. D is inf at absent cells, and NaN if K has no such factor."""

    system: System
    d: Value
    w: Value

    def log_det(self) -> Value:
        xp = namespace(self.d)
        return xp.log(xp.where(xp.isinf(self.d), 1.0, self.d)).sum()

    def solve(self, x: Value) -> Value:
        """K⁻¹ x."""
        half = self._sweep("solve_lower", self.system.sort(x)) / self.d
        return self.system.unsort(self._sweep("solve_upper", half))

    def finish_solve(self, white: Value) -> Value:
        """K⁻¹ x, from x whitened, which must be zero at absent cells."""
        return self.system.unsort(
            self._sweep("solve_upper", self.system.sort(white) / self._scale())
        )

    def whiten(self, x: Value) -> Value:
        """D^(−½) L⁻¹ x."""
        return self.system.unsort(self._sweep("solve_lower", self.system.sort(x)) / self._scale())

    def colour(self, x: Value) -> Value:
        """L D^½ x."""
        return self.system.unsort(self._sweep("matmul_lower", self.system.sort(x) * self._scale()))

    def _scale(self) -> Value:
        xp = namespace(self.d)
        return xp.sqrt(xp.where(xp.isinf(self.d), 1.0, self.d))

    def _sweep(self, name: str, x: Value) -> Value:
        return self.system.call(self.system.structure.sweep(name), self.w, x)[0]
