"""Random problems with linear terms and a scale, each built once for specgp and once densely."""

from dataclasses import dataclass, replace

import numpy as np

import dense
import specgp as sgp
from problems import Problem, build_term, map_leaves, random_term


def random_part(rng, word, times, bands):
    """For a word such as "sho:alpha2", "real:beta", "m32:betas" or "3:widths".

    A number is a LinearTerm with that many columns. "beta" is a scalar, "betas" has shape (M,)
    and "widths" (M, p).
    """
    name, kind = word.split(":")
    linear = name.isdigit()
    term = (
        ("LinearTerm", dict(basis=rng.normal(size=(times, int(name)))))
        if linear
        else random_term(rng, name)
    )
    if kind == "R":
        root = rng.normal(size=(bands, bands)) / np.sqrt(bands)
        return term, kind, root @ root.T
    if kind.startswith("alpha"):
        return term, "alpha", rng.normal(size=(bands, int(kind[5:])) if kind[5:] else bands)
    shape = {"beta": (), "betas": bands, "widths": (bands, int(name) if linear else 1)}[kind]
    return term, "beta", np.array(rng.uniform(0.3, 1.5, shape))


@dataclass
class LinearProblem(Problem):
    """The kernel's kinds are "alpha", "beta" and "R". ``variance`` and ``jitter`` broadcast."""

    scale: np.ndarray | None = None

    @classmethod
    def random(cls, text, bands, *, times=11, noise="times", missing=0.0, own_times=False, seed=0):
        """The times are shuffled, and one repeats."""
        rng = np.random.default_rng([seed, bands, times, *text.encode()])
        t = rng.uniform(0, 4, times)
        t[2] = t[3]
        shape = (times,) if own_times else (times, bands)
        y = rng.normal(size=shape)
        y[rng.random(shape) < missing] = np.nan
        s, d = rng.uniform(0.1, 0.4, (times, 1)), rng.uniform(0.5, 2, (1, bands))
        variance, jitter = {
            "times": (s, np.array(0.05)),
            "bands": (d / 5, rng.uniform(0.01, 0.1, bands)),
            "product": (s * d, np.array(0.0)),
            "uneven": (rng.uniform(0.05, 0.3, shape), np.array(0.05)),
        }["uneven" if own_times else noise]
        kernel = [random_part(rng, word, times, bands) for word in text.split()]
        band = rng.integers(bands, size=times) if own_times else None
        scale = rng.uniform(0.5, 2, bands)
        return cls(kernel, t, y, variance, jitter, rng.normal(size=shape), band, scale=scale)

    def terms(self):
        return [sgp.KronTerm(build_term(term), **{kind: x}) for term, kind, x in self.kernel]

    def gp(self, terms=None, flags=0):
        """``flags`` force a route."""
        options = dict(mean=self.mean, band=self.band, scale=self.scale)
        gp = sgp.GP(sum(terms or self.terms()), self.t, diag=self.variance + self.jitter, **options)
        if flags:
            forced = gp._covariance._replace(flags=gp._covariance.flags | flags)
            gp._set(_covariance=forced)
            gp._parts.covariance = forced
        return gp

    @property
    def bands(self):
        return len(self.scale)

    @property
    def all_cells(self):
        """The row and the band of each cell."""
        return dense.cells(np.arange(len(self.t)), self.bands, self.band)

    def prior(self, part):
        """The covariance of a linear term's weights, (M, p, M, p)."""
        (_, given), kind, x = part
        eye, p = np.eye(self.bands), given["basis"].shape[1]
        if kind == "beta":
            sd = (x if x.ndim == 2 else x[..., None]) * np.ones((self.bands, p))
            each = (sd**2).T[:, None] * eye
        else:
            each = np.array([dense.band_covariance(kind, x)] * p)
        return np.einsum("jab,jk->ajbk", each * np.outer(self.scale, self.scale), np.eye(p))

    def design(self, part):
        """The derivative of each cell by each weight, (cells, M, p)."""
        rows, bands = self.all_cells
        return np.eye(self.bands)[bands][:, :, None] * part[0][1]["basis"][rows][:, None]

    def signal(self, parts=None):
        """The covariance of all the cells, without the white noise."""
        (rows, bands), total = self.all_cells, 0
        for part in parts or self.kernel:
            term, kind, x = part
            if term[0] == "LinearTerm":
                design = self.design(part)
                total = total + np.einsum(
                    "iaj,ajbk,lbk->il", design, self.prior(part), design, optimize=True
                )
                continue
            if kind == "beta":
                kind, x = "diagonal", x**2 * np.ones(self.bands)
            cells, scale = (self.t[rows], bands), self.scale[bands]
            total = total + dense.covariance([(term, kind, x)], cells, cells) * np.outer(
                scale, scale
            )
        return total

    @property
    def K(self):
        noise = (self.variance + self.jitter + np.zeros(self.y.shape)).ravel()
        whole = self.signal() + np.diag(noise * self.scale[self.all_cells[1]] ** 2)
        return whole[np.ix_(self.observed, self.observed)]

    def posterior(self, parts):
        """The mean and the covariance of these terms' weights, side by side."""
        crosses = [np.einsum("iaj,ajbk->ibk", self.design(x), self.prior(x)) for x in parts]
        cross = np.concatenate(crosses, axis=2)[self.observed]
        prior, first = np.zeros(cross.shape[1:] * 2), 0
        for block in map(self.prior, parts):
            own = slice(first, first := first + block.shape[1])
            prior[:, own, :, own] = block
        gain = np.linalg.solve(self.K, cross.reshape(len(cross), -1)).reshape(cross.shape)
        return np.tensordot(self.residual, gain, 1), prior - np.tensordot(gain, cross, (0, 0))

    def map(self, function):
        return replace(super().map(function), scale=map_leaves(function, self.scale))
