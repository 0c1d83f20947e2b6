"""The signature of each compiled routine. The headers in ``src`` say what they compute."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from enum import IntEnum, IntFlag
from math import prod
from typing import NamedTuple

from specgp._core.binding import Length, Routine, axis, like

#: The flux of a transit whose parameters are impossible.
IMPOSSIBLE_FLUX = 1e200


class Factor(IntEnum):
    """A factor of a block of a kernel."""

    WHITE = 0
    REAL = 1
    OSCILLATOR = 2
    MATERN52 = 3

    @property
    def size(self) -> int:
        """How many states it has."""
        return (1, 1, 2, 3)[self]


class Mixing(IntEnum):
    """How a Kronecker term's matrix over the bands is stored."""

    ALPHA = 0
    FULL = 1
    DIAGONAL = 2
    SERIAL = 3


class Route(IntEnum):
    """How the likelihood was computed."""

    ROW_BY_ROW = 1
    COLLAPSED = 2
    ROTATED = 3
    INDEPENDENT = 4
    MANY_BANDS = 5
    COLUMNS = 6
    BAND_BY_BAND = 7


class Flags(IntFlag):
    """The options of the routines with linear terms."""

    UNIFORM = 1  # each diagonal R is a multiple of I, whatever the parameters are
    ONLY_COLUMNS = 2
    PREFER_MANY_BANDS = 4
    PREFER_BAND_BY_BAND = 8


class Output(IntEnum):
    """The outputs of the likelihood. From TABLE on they are gradients; the mixings' follow."""

    VALUE = 0
    ROUTE = 1
    TABLE = 2
    V = 3
    MEAN = 4
    BY_TIME = 5
    BY_BAND = 6
    VARIANCE = 7
    JITTER = 8
    NU = 9
    BASIS = 11  # with linear terms only


def block_size(factors: Sequence[Factor]) -> int:
    """How many states a product of factors has."""
    return prod(factor.size for factor in factors)


#: (keys) → the order that sorts them.
STABLE_ORDER = Routine("stable_order", (), (like(0, 1),))

#: (t, start, end, shape, x) → the product of each template with each column of x.
CORRELATE = Routine("correlate", (), ((axis(1, 0), axis(4, 1)),))

#: (places, power, points, signal, periods, least) → the snr, phase and power of the best dip.
FOLD = Routine("fold", (), ((axis(3, 0), axis(4, 0)),) * 3)

#: (program) → a workspace of the caller's, changed in place.
RUN_PROGRAM = Routine("elementwise", (), ())

#: What a program can do. An instruction's code is its place here.
ELEMENTWISE = (
    *("positive", "add", "subtract", "multiply", "true_divide", "negative", "square", "reciprocal"),
    *("sqrt", "abs", "exp", "log", "power", "sin", "cos", "maximum", "minimum", "less"),
    *("less_equal", "greater", "greater_equal", "equal", "logical_and", "where", "expit"),
    *("softplus", "log1p", "sign"),
)


def transitions(blocks: Sequence[Sequence[Factor]]) -> Routine:
    """(rates, lags) → the table of Φ."""
    config = [len(blocks), *(int(x) for block in blocks for x in (len(block), *block))]
    entries = sum(block_size(block) ** 2 for block in blocks)
    return Routine("transitions", tuple(config), ((entries, axis(1, 0)),))


def transitions_rev(forward: Routine) -> Routine:
    """(rates, lags, table, table_bar) → (rates_bar, lags_bar)."""
    return Routine("transitions_rev", forward.config, (like(0, 1), like(1, 1)))


class Structure(NamedTuple):
    """The integers that describe a kernel, and the routines that take one.

    Each routine's inputs are (table, v, band, *its own, *mixings). A gradient comes back as
    (table_bar, v_bar, *those of its own inputs, *mixing_bars).
    """

    config: tuple[int, ...]

    @classmethod
    def of(
        cls, terms: Sequence[tuple[Mixing, Sequence[tuple[Sequence[Factor], bool]]]]
    ) -> Structure:
        """From each term's mixing and blocks, with whether each block is to be predicted."""
        config = [len(terms)]
        for mixing, blocks in terms:
            config += [mixing, len(blocks)]
            for factors, selected in blocks:
                config += [block_size(factors), Factor.WHITE in factors, selected]
        return cls(tuple(map(int, config)))

    @classmethod
    def within(cls, routine: Routine) -> Structure:
        """The structure that a routine was made for."""
        return cls(routine.config[1:])

    def likelihood(self, gradient: Collection[int] = (), *, row_by_row: bool = False) -> Routine:
        """(y, order, mean, by_time, by_band, variance, jitter, nu) → ``Output``.

        With no ``gradient`` there are only the first two outputs. Otherwise there are all, but
        those that grow with N are empty unless ``gradient`` lists them.
        """
        mean, variance = (
            like(3, 2) if x in gradient else (0, 0) for x in (Output.MEAN, Output.VARIANCE)
        )
        by_time, by_band = (axis(3, 0) if Output.BY_TIME in gradient else 0,), (axis(3, 1),)
        bars = self._bars(8, mean, by_time, by_band, variance, by_band, ()) if gradient else ()
        return self._routine("likelihood", ((), (), *bars), row_by_row)

    def integrated_likelihood(self, gradient: Collection[int] = (), *, flags: int) -> Routine:
        """The same with (scale, basis, widths, shared_basis, patterns) after nu.

        The gradients by the variance, the jitter and the basis have the shapes of those inputs,
        and are empty unless ``gradient`` lists them.
        """
        optional = {
            Output.MEAN: like(3, 2),
            Output.BY_TIME: (axis(3, 0),),
            Output.VARIANCE: like(8, 2),
            Output.JITTER: like(9, 1),
            Output.BASIS: like(12, 2),
        }
        mean, by_time, variance, jitter, basis = (
            shape if x in gradient else (0,) * len(shape) for x, shape in optional.items()
        )
        own = (mean, by_time, (axis(3, 1),), variance, jitter, (), like(11, 1), basis)
        bars = self._bars(13, *own, *(like(i, 2) for i in range(13, 16))) if gradient else ()
        return self._routine("integrated_likelihood", ((), (), *bars), flags)

    def weights(self, *, flags: int) -> Routine:
        """With a list of weights in place of nu → their covariance, and the means of all.

        The weights are each band's own, (M, p), and then the shared ones.
        """
        return self._routine("weights", (like(10, 1) * 2, like(13, 2), (axis(14, 1),)), flags)

    def draw_weights(self, *, flags: int) -> Routine:
        """With unit normals, (draws, 2, weights), in place of nu → draws of all the weights."""
        return self._routine("weights", ((axis(10, 0), axis(10, 2)),), flags)

    def factor(self, *, semidefinite: bool = False) -> Routine:
        """(variance) → (D, W)."""
        return self._routine("factor", (like(3, 2), (*like(3, 2), self._width(1))), semidefinite)

    def factor_rev(self, *, semidefinite: bool) -> Routine:
        """(variance, D_bar, W_bar) → the gradient, with that by the variance."""
        return self._routine("factor_rev", self._bars(3, like(3, 2)), semidefinite)

    def sweep(self, name: str) -> Routine:
        """(W, x) → ``matmul_lower``, ``matmul_upper``, ``solve_lower`` or ``solve_upper`` of x."""
        return self._routine(name, (like(4, 3),))

    def sweep_rev(self) -> Routine:
        """(W, a, b) → the gradient of aᵀ L b, with that by W."""
        return self._routine("sweep_rev", self._bars(3, like(3, 3)))

    def conditional_variance(self) -> Routine:
        """(variance) → the variance of the selected blocks at the absent cells."""
        return self._routine("conditional_variance", (like(3, 2),))

    def template_power(self) -> Routine:
        """(D, W, colour, t, start, end, shape) → sᵀK⁻¹s for each template."""
        return self._routine("template_power", (like(7, 1),))

    def _routine(
        self, name: str, outputs: tuple[tuple[Length, ...], ...], option: int = 0
    ) -> Routine:
        return Routine(name, (int(option), *self.config), outputs)

    def _bars(self, inputs: int, *own: tuple[Length, ...]) -> tuple[tuple[Length, ...], ...]:
        mixings = (like(3 + inputs + k, 2) for k in range(self.config[0]))
        return (like(0, 2), like(1, 1), *own, *mixings)

    def _width(self, inputs: int) -> Length:
        """P: each term's states, times its latents."""
        parts, at = [], 1
        for k in range(self.config[0]):
            mixing, count = self.config[at : at + 2]
            states = sum(self.config[at + 2 : at + 2 + 3 * count : 3])
            parts.append((states, 3 + inputs + k, 0 if mixing == Mixing.DIAGONAL else 1))
            at += 2 + 3 * count
        return tuple(parts)


def light_curve(name: str, *, from_duration: bool, bands: Length) -> Routine:
    """(t, texp, band, period, t0, b, scale, ecc, omega, ror, *its own) → flux.

    ``limb_darkened`` takes u1 and u2, and ``eclipse`` the depth.
    """
    return Routine(name, (int(from_duration),), ((axis(0, 0), bands),))


def light_curve_rev(forward: Routine, inputs: int) -> Routine:
    """(*those inputs, flux_bar) → the gradient by each but the band."""
    outputs = (like(0, 1), like(1, 2), *(like(i, 1) for i in range(3, inputs)))
    return Routine(f"{forward.name}_rev", forward.config, outputs)
