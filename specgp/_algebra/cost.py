"""What a model's structure says of its cost, before any parameter is known.

The core picks the route at each call. This picks the routine, and warns of the slow routes.
"""

from __future__ import annotations

from collections.abc import Sequence
from enum import IntEnum
from importlib import import_module

import numpy as np

from specgp._algebra.backend import Value, is_symbolic, known_shape
from specgp._algebra.grid import Noise
from specgp._algebra.inputs import current, present_shape
from specgp._algebra.system import Component
from specgp._core.routines import Factor, Mixing, block_size

MANY_BANDS = 32  # from which a cubic cost earns a warning
MANY_HOLES = 16  # times that only some bands miss; each is one more column in every band

# The messages hold no values, so that Python shows each once to a sampler that builds many GPs.
_CUBIC = (
    "This GP's likelihood is cubic in the number of {}, because {}. It is exact, but slow. To make "
    "it linear, {}. See Cost in docs/model.md."
)
_EITHER = "bands or of times"
_FULL_R = _CUBIC.format("bands", "a term has a full R", "give alpha a few columns instead")
_OWN_TIMES = _CUBIC.format(
    "bands",
    "with band= each band's own terms are solved together with all the others",
    "put the data on one grid of times, or give each band a GP of its own",
)
_BETAS = _CUBIC.format(
    _EITHER,
    "beside the shared noise, a term in time has an amplitude for each band",
    "give that term one number, as beta=, and let scale= or a LinearTerm differ between the bands",
)
_ERRORS = _CUBIC.format(
    _EITHER,
    "the errors differ between the bands",
    "give yerr the shape (N, 1), and pass each band's level of noise as scale=",
)
_HOLES = _CUBIC.format(
    _EITHER,
    "many times are missing in only some bands",
    "mask those times in every band, or sample the missing values as part of the mean",
)


class Form(IntEnum):
    """Of a white variance: s[n], s[n] d[m], or neither."""

    UNIFORM = 0
    PRODUCT = 1
    UNEVEN = 2


def suits_integration(components: Sequence[Component], noise: Noise, t: Value) -> bool:
    """Whether, on a grid and with no linear term, the routes for such terms are the quicker."""
    own = [c for c in components if c.kind != Mixing.ALPHA]
    shared = [c for c in components if c.kind == Mixing.ALPHA]
    if not own or not shared or any(c.beta is None for c in own):
        return False
    if all(c.uniform for c in own) and noise.is_uniform():
        return True
    with_memory = {
        id(c.blocks) for c in components if any(Factor.WHITE not in b.factors for b in c.blocks)
    }
    (N,), M = present_shape(t), present_shape(own[0].mixing)[0]
    if len(with_memory) < 2 or N is None or M is None:  # one such term may be rotated
        return False
    states = M * sum(block_size(b.factors) for c in own for b in c.blocks)
    unknowns = N * sum(present_shape(c.mixing)[1] or 1 for c in shared)
    return 30 * M * N**2 + unknowns**3 < N * M * states**2  # band by band, against row by row


def cubic_warning(
    components: Sequence[Component], noise: Noise, y: Value, *, on_grid: bool
) -> str | None:
    """Why these data have no route that is linear in both N and M; None if they have."""
    if any(c.kind == Mixing.FULL for c in components):
        return _FULL_R
    own = [c for c in components if c.kind == Mixing.DIAGONAL]
    own_terms, own_columns = [c for c in own if c.blocks], any(c.bases for c in own)
    shares = any(c.kind == Mixing.ALPHA and c.blocks for c in components)
    if not on_grid:
        return _OWN_TIMES if own_columns or (own and shares) else None
    if not own or not shares:
        return None
    linear = any(c.bases for c in components)  # without which, only beta= takes the quick route
    if not all(c.uniform and (linear or c.beta is not None) for c in own_terms):
        return _BETAS
    numbers = current(y)
    missing = noise.unknown() if numbers is None else np.isnan(numbers).reshape(len(numbers), -1)
    parts = [noise.variance, noise.jitter[None]]
    if _form_of_sum(parts, missing) > (Form.UNIFORM if own_terms else Form.PRODUCT):
        return _ERRORS
    if not missing.any():
        return None
    missing = missing[:, ~missing.all(axis=0)]
    return _HOLES if (missing.any(axis=1) & ~missing.all(axis=1)).sum() > MANY_HOLES else None


def _form_of_sum(parts: Sequence[Value], missing: np.ndarray) -> Form:
    if not is_symbolic(*parts):
        parts = [sum(parts[1:], parts[0])]
    parts = [x for x in parts if (known := current(x)) is None or np.nan_to_num(known).any()]
    worst = max((_form(x, missing) for x in parts), default=Form.UNIFORM)
    alike = len(parts) == 1 or worst == Form.UNIFORM or all(known_shape(x)[0] == 1 for x in parts)
    return worst if alike else Form.UNEVEN


def _form(x: Value, missing: np.ndarray) -> Form:
    if known_shape(x)[1] == 1:
        return Form.UNIFORM
    if is_symbolic(x):
        patterns = import_module("specgp._ops.patterns")
        if len(parts := patterns.summands(x)) > 1:
            return _form_of_sum(parts, missing)
        if factors := patterns.powers_of(x):
            return max(_form(part, missing) for part in factors)
        if (numbers := patterns.reshaped_data(x)) is None:
            return Form.PRODUCT if known_shape(x)[0] == 1 else Form.UNEVEN
        x = numbers
    x = np.where(missing, np.nan, x)
    if _is_level(x, axis=1):
        return Form.UNIFORM
    with np.errstate(all="ignore"):
        ratios = x / x[:, np.isnan(x).sum(axis=0).argmin(), None]
    return Form.PRODUCT if _is_level(ratios, axis=0) else Form.UNEVEN


def _is_level(x: np.ndarray, axis: int) -> bool:
    """Whether, but for NaN and rounding, it is constant along an axis."""
    return not (np.fmax.reduce(x, axis) > np.fmin.reduce(x, axis) * (1 + 4e-15)).any()
