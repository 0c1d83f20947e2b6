"""The steps of NUTS, in coordinates that make the posterior roughly a standard normal."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from numpy.typing import NDArray
from pymc.blocking import RaveledVars
from pymc.step_methods.hmc.integration import State

from specgp.fitting._roots import Root

#: NUTS could miss the U-turn between longer steps.
LONGEST_STEP = 1.0


class Frame(NamedTuple):
    """Coordinates z in which a normal distribution is standard: x = centre + root z."""

    centre: NDArray
    root: Root

    def point(self, z: NDArray) -> NDArray:
        """x."""
        return self.centre + self.root.times(z)

    def coordinates(self, x: NDArray) -> NDArray:
        """z."""
        return self.root.solve(x - self.centre)


class Integrator:
    """Takes the place of PyMC's own, for positions in a `Frame` and a unit mass matrix.

    It is the leapfrog, whose error grows with the number of parameters even for a normal. With
    ``split`` it follows the normal's orbits exactly, and is kicked only by what differs (split
    Hamiltonian Monte Carlo). That halves a huge model's steps, but is slower to leave a long tail.
    """

    def __init__(
        self, density: Callable[[NDArray], tuple[float, NDArray]], frame: Frame, *, split: bool
    ) -> None:
        self._density, self._frame, self._split = density, frame, split

    def compute_state(self, q: RaveledVars, p: NDArray) -> State:
        """The start of a path."""
        return self._state(q, p, 0.0, 0)

    def step(self, epsilon: float, state: State) -> State:
        """Half a kick, a move, and half a kick."""
        time = math.copysign(min(abs(float(epsilon)), LONGEST_STEP), epsilon)
        z, p = state.q.data, state.p + time / 2 * state.q_grad
        if self._split:
            cos, sin = math.cos(time), math.sin(time)
            z, p = cos * z + sin * p, cos * p - sin * z
        else:
            z = z + time * p
        index = state.index_in_trajectory + (1 if time > 0 else -1)
        return self._state(RaveledVars(z, state.q.point_map_info), p, time / 2, index)

    def _state(self, q: RaveledVars, p: NDArray, kick: float, index: int) -> State:
        log_density, gradient = self._density(self._frame.point(q.data))
        force = self._frame.root.transposed(gradient)
        if self._split:
            force = force + q.data
        p = p + kick * force
        return State(q, p, p, force, 0.5 * p @ p - log_density, log_density, index)
