"""The steps of NUTS, in coordinates that make the posterior roughly a standard normal."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from pymc.blocking import RaveledVars
from pymc.step_methods.hmc.integration import State
from scipy.linalg import blas

HUGE = 1000  # parameters
#: NUTS could miss the U-turn between longer steps.
LONGEST_STEP = 1.0


class Frame:
    """Coordinates z in which a normal distribution is standard: x = centre + L z."""

    def __init__(self, centre: NDArray, root: NDArray) -> None:
        # Reading a huge L takes as long as the likelihood. Single precision moves a point by about
        # a millionth of a standard deviation, and the density is that of the point as it is.
        kind = np.float32 if centre.size > HUGE else np.float64
        self._centre = centre
        self._lower = np.asfortranarray(np.linalg.cholesky(root @ root.T), dtype=kind)

    def point(self, z: NDArray) -> NDArray:
        """x."""
        return self._centre + self._times(z)

    def coordinates(self, x: NDArray) -> NDArray:
        """z."""
        return blas.dtrsv(self._lower, x - self._centre, lower=1)

    def gradient(self, by_x: NDArray) -> NDArray:
        """The gradient by z."""
        return self._times(by_x, trans=1)

    def _times(self, vector: NDArray, trans: int = 0) -> NDArray:
        product = blas.strmv if self._lower.dtype == np.float32 else blas.dtrmv
        return product(self._lower, vector, lower=1, trans=trans)


class Integrator:
    """Takes the place of PyMC's own, for positions in a `Frame` and a unit mass matrix.

    It is the leapfrog unless the model is huge. The leapfrog's error grows with the number of
    parameters even for a normal, so a huge model follows the normal's orbits exactly, and is kicked
    only by what differs (split Hamiltonian Monte Carlo). That halves the steps, but is slower to
    leave a long tail.
    """

    def __init__(self, density: Callable[[NDArray], tuple[float, NDArray]], frame: Frame) -> None:
        self._density, self._frame = density, frame

    def compute_state(self, q: RaveledVars, p: NDArray) -> State:
        """The start of a path."""
        return self._state(q, p, 0.0, 0)

    def step(self, epsilon: float, state: State) -> State:
        """Half a kick, a move, and half a kick."""
        time = math.copysign(min(abs(float(epsilon)), LONGEST_STEP), epsilon)
        z, p = state.q.data, state.p + time / 2 * state.q_grad
        if z.size > HUGE:
            cos, sin = math.cos(time), math.sin(time)
            z, p = cos * z + sin * p, cos * p - sin * z
        else:
            z = z + time * p
        index = state.index_in_trajectory + (1 if time > 0 else -1)
        return self._state(RaveledVars(z, state.q.point_map_info), p, time / 2, index)

    def _state(self, q: RaveledVars, p: NDArray, kick: float, index: int) -> State:
        log_density, gradient = self._density(self._frame.point(q.data))
        force = self._frame.gradient(gradient)
        if q.data.size > HUGE:
            force = force + q.data
        p = p + kick * force
        return State(q, p, p, force, 0.5 * p @ p - log_density, log_density, index)
