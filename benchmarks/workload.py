"""The model that every contender evaluates: a parameter vector in, ln L and its gradient out."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt

import specgp as sgp

Call = Callable[[], tuple[Any, Any]]


def compiled(log_likelihood: Callable[[Any], Any], point: np.ndarray) -> Call:
    """Compile with PyTensor's default back end, as PyMC does for NUTS."""
    x = pt.tensor("x", shape=point.shape)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "This GP's likelihood is cubic")
        value = log_likelihood(x)
    function = pytensor.function([x], [value, pytensor.grad(value, x)], trust_input=True)
    return lambda: function(point)


def require_agreement(theirs: Any, ours: Any, name: str) -> None:
    """Of two results, each a value and its gradient."""
    np.testing.assert_allclose(theirs[0], ours[0], rtol=1e-9, err_msg=name)
    np.testing.assert_allclose(theirs[1], ours[1], atol=1e-7 * abs(ours[1]).max(), err_msg=name)


@dataclass
class Workload:
    """One SHO term at irregular times, with ``diag = yerr² + jitter²`` and a box for a mean.

    ``kernel`` lists the mixing of each term: "alpha", "alpha2" for rank two, "R" or "diagonal";
    a "white" term has an α. The vector holds ln S0, ln w0 and ln Q, then for each band the
    jitter's logarithm and the depth, then each term's α, or the square root of its R.
    """

    times: int
    bands: int
    kernel: tuple[str, ...] = ("alpha",)
    even: bool = False
    missing: float = 0.0

    def __post_init__(self) -> None:
        rng, N, M = np.random.default_rng(0), self.times, self.bands
        self.t = np.sort(rng.uniform(0, N / 200, N))
        self.yerr = rng.uniform(0.5, 1.0, M if self.even else (N, M))
        self.box = 1.0 * (abs(self.t / self.t[-1] - 0.5) < 0.1)
        self.y = rng.normal(size=(N, M)) + np.sin(3 * self.t)[:, None]
        self.y[rng.random((N, M)) < self.missing] = np.nan
        widths = {"R": M, "alpha2": 2}
        self.shapes = [(M, widths.get(kind, 1)) for kind in self.kernel]
        mixings = [rng.normal(1 / s[1], s[1] ** -0.5, s).ravel() for s in self.shapes]
        start = [np.log([0.1, 10.0, 2**-0.5]), rng.normal(-1, 0.1, M), rng.normal(0.1, 0.02, M)]
        self.x = np.concatenate([*start, *mixings])

    def unpack(self, xp: Any, x: Any) -> tuple[Any, Any, Any, list[Any]]:
        """(S0, w0, Q), the variance, the mean, and each term's α or root of R."""
        M, mixings, at = self.bands, [], 3 + 2 * self.bands
        for rows, columns in self.shapes:
            mixings.append(x[at : at + rows * columns].reshape((rows, columns)))
            at += rows * columns
        diag = self.yerr**2 + xp.exp(x[3 : 3 + M]) ** 2
        mean = -x[3 + M : 3 + 2 * M] * self.box[:, None]
        return tuple(xp.exp(x[i]) for i in range(3)), diag, mean, mixings

    def gp(self, xp: Any, x: Any) -> sgp.GP:
        (S0, w0, Q), diag, mean, mixings = self.unpack(xp, x)
        kernel: Any = 0
        for k, (kind, a) in enumerate(zip(self.kernel, mixings, strict=True)):
            term: Any = sgp.terms.SHOTerm(S0=S0, w0=w0 / 3**k, Q=Q)
            if kind == "white":
                term = sgp.terms.WhiteTerm(sigma=1.0)
            if kind in ("R", "diagonal"):
                kernel += sgp.KronTerm(term, R=a @ a.T if kind == "R" else xp.diag(a[:, 0] ** 2))
            else:
                kernel += sgp.KronTerm(term, alpha=a)
        return sgp.GP(kernel, self.t, diag=diag, mean=mean)

    def specgp(self) -> Call:
        return compiled(lambda x: self.gp(pt, x).log_likelihood(self.y), self.x)
