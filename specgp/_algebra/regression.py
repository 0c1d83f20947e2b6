"""The linear terms of a kernel, as the core takes them.

The weights are one flat vector. First come each band's own, (M, p), in the data's units; then
those that the bands share, which have unit priors and act through their patterns.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from specgp._algebra.backend import Value, join, namespace, reshape
from specgp._algebra.inputs import present_shape, shapes_agree
from specgp._algebra.system import Component, Sites, lower_root, take
from specgp._core.routines import Mixing


class Piece(NamedTuple):
    """One LinearTerm of one KronTerm."""

    term: Any
    columns: Value  # (N, p) at the data's times
    shared: bool
    root: Value  # the patterns, (M, rank), if shared; else the widths, (M, p)

    @property
    def count(self) -> Value:
        """Its columns in the basis. A shared one comes once for each pattern."""
        return self.columns.shape[1] * (self.root.shape[1] if self.shared else 1)


def pieces_of(components: Sequence[Component], t: Value) -> tuple[Piece, ...]:
    """The linear terms of a kernel, in order."""

    def piece(component: Component, term: Any) -> Piece:
        columns, root = term._at(t), component.mixing
        if component.kind != Mixing.DIAGONAL:
            root = lower_root(root) if component.kind == Mixing.FULL else root
            return Piece(term, columns, True, root)
        root = lower_root(root, diagonal=True) if component.beta is None else component.beta
        given, wanted = present_shape(root)[1:], present_shape(columns)[1:]
        if given != (1,) and not shapes_agree(given, wanted):
            raise ValueError(
                f"beta must be a scalar, (M,) or (M, p), with p = {wanted[0]} columns in the "
                f"basis, but has {given[0]} columns."
            )
        return Piece(term, columns, False, root * _ones(1, columns.shape[1]))

    return tuple(piece(c, term) for c in components for term in c.bases)


def _ones(*shape: Value) -> Value:
    return namespace(*shape).ones(shape)


def _outer(first: Value, second: Value) -> Value:
    """Row by row, each column of the first times each of the second."""
    both = first[:, :, None] * second[:, None, :]
    return reshape(both, first.shape[0], first.shape[1] * second.shape[1])


class Regression(NamedTuple):
    """As ``Regression`` in the core. The widths and patterns are before ``scale``."""

    scale: Value
    basis: Value
    widths: Value
    shared_basis: Value
    patterns: Value

    @classmethod
    def build(cls, pieces: Sequence[Piece], times: Value, scale: Value) -> Regression:
        def side_by_side(parts: list[Value], rows: Value) -> Value:
            return join(parts, axis=1) if parts else _ones(rows, 0)

        bands = scale.shape[0]
        own, shared = ([x for x in pieces if x.shared == kind] for kind in (False, True))
        repeated = [_outer(x.columns, _ones(times, x.root.shape[1])) for x in shared]
        return cls(
            scale,
            side_by_side([x.columns for x in own], times),
            side_by_side([x.root for x in own], bands),
            side_by_side(repeated, times),
            side_by_side([_outer(_ones(bands, x.columns.shape[1]), x.root) for x in shared], bands),
        )

    @property
    def prior_sd(self) -> Value:
        """Of each weight."""
        return join([(self.widths * self.scale[:, None]).ravel(), _ones(self.patterns.shape[1])])

    def effect(self, weights: Value, band: Value | None) -> Value:
        """(K, weights) → their part of the data, (K, cells)."""
        xp, count = namespace(weights, band, *self), weights.shape[0]
        bands, columns = self.widths.shape[0], self.widths.shape[1]
        own = reshape(weights[:, : bands * columns], count, bands, columns)
        shared = weights[:, None, bands * columns :] * (self.patterns * self.scale[:, None])
        each, basis = join([own, shared], axis=2), join([self.basis, self.shared_basis], axis=1)
        if band is not None:
            return (take(each, band.astype("int64"), axis=1) * basis).sum(axis=2)
        grid = xp.tensordot(each, basis, axes=[[2], [1]]).transpose(0, 2, 1)
        return reshape(grid, count, basis.shape[0] * bands)

    def design(self, band: Value | None) -> Value:
        """Each weight's part of the data at one sd of its prior, (weights, cells)."""
        sd = self.prior_sd
        return self.effect(namespace(sd).diag(sd), band)


def regression_at(
    pieces: Sequence[Piece], chosen: Sequence[int], sites: Sites, scale: Value, *, own_times: bool
) -> Regression:
    """For a prediction: the chosen pieces at these times, and zeros for the others."""
    times = sites.t.shape[0]

    def moved(index: int, piece: Piece) -> Piece:
        if index not in chosen:
            return piece._replace(columns=0 * _ones(times, piece.columns.shape[1]))
        return piece._replace(columns=piece.term._at(sites.t, own_times=own_times))

    return Regression.build([moved(*x) for x in enumerate(pieces)], times, scale)


class Selection(NamedTuple):
    """Some pieces, whose weights a user wants as (M, p), side by side."""

    pieces: Sequence[Piece]
    chosen: Sequence[int]
    regression: Regression

    def places(self) -> Value:
        """Those of the flat vector that they need."""
        return join(list(self._places()))

    def arrange(self, values: Value) -> Value:
        """(K, places) → (K, M, p)."""
        scale, count, parts = self.regression.scale, values.shape[0], []
        for index, places in zip(self.chosen, self._places(), strict=True):
            piece, length = self.pieces[index], places.shape[0]
            part, values = take_first(values, length)
            if piece.shared:
                part = reshape(part, count, 1, piece.columns.shape[1], piece.root.shape[1])
                parts.append((part * (piece.root * scale[:, None])[:, None, :]).sum(axis=3))
            else:
                parts.append(reshape(part, count, scale.shape[0], piece.count))
        return join(parts, axis=2)

    def _places(self) -> Iterator[Value]:
        bands, own = (self.regression.widths.shape[i] for i in range(2))
        for index in self.chosen:
            piece = self.pieces[index]
            first = sum(x.count for x in self.pieces[:index] if x.shared == piece.shared)
            xp = namespace(bands, own, first, piece.count)
            columns = first + xp.arange(piece.count)
            rows = own * xp.arange(bands)[:, None]
            yield bands * own + columns if piece.shared else (rows + columns).ravel()


def take_first(x: Value, count: Value) -> tuple[Value, Value]:
    """The first columns of a matrix, and the rest."""
    x = namespace(count).as_tensor_variable(x) if namespace(count) is not np else x
    return x[:, :count], x[:, count:]
