"""Damped Newton steps with a line search, for an energy on a mesh whose tangent may be singular."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from polyconvex._algebra.floats import EPS, Array
from polyconvex._envelope.result import Envelope
from polyconvex._errors import InputError
from polyconvex._fem.discretisation import Discretisation
from polyconvex._fem.errors import ConvergenceError, OpenBracketError
from polyconvex._fem.factors import positive_solver

_LONGEST_STEP = 1.0  # in any entry of F, relative to the largest one
_TRIALS = 12


@dataclass(frozen=True)
class Response:
    """What a material says at all quadrature points. `width` bounds the error of `density`."""

    density: Array
    width: Array
    stress: Array
    tangent: Callable[[], Array]
    envelope: Envelope | None = None


@dataclass(frozen=True)
class State:
    u: Array
    F: Array
    response: Response
    load: Array
    energy: float  # with the potential of the load
    forces: Array
    residual: float  # the root mean square of the least stress that would restore equilibrium, over W.scale


class Descent:
    """Steps solve (K + μL)·d = −r with the Laplacian L, and μ shrinks in proportion to the residual.

    That is Levenberg's damping in a norm that does not depend on the mesh. It converges fast even to
    minimisers that are not isolated, as those of relaxed energies seldom are.
    """

    def __init__(
        self, space: Discretisation, free: Array, respond: Callable[[Array], Response], scale: float
    ) -> None:
        self._space, self._free, self._respond, self._scale = space, np.flatnonzero(free), respond, scale
        self._metric = space.laplacian[self._free][:, self._free]
        if (smoothed := positive_solver(self._metric)) is None:
            raise InputError("a part of the mesh has no boundary data, so it can drift")
        self._smoothed, self._caution = smoothed, 3.0

    def extended(self, change: Array) -> Array:
        """The harmonic displacement with these values at the fixed degrees of freedom."""
        u = change.copy()
        u[self._free] = 0
        u[self._free] = -self._smoothed((self._space.laplacian @ u)[self._free])
        return u

    def state(self, u: Array, load: Array) -> State:
        F = np.eye(self._space.dimension) + self._space.gradients(u)
        response = self._respond(F)
        with np.errstate(invalid="ignore"):
            energy = float(np.sum(response.density * self._space.volumes) - load @ u)
            forces = self._space.forces(response.stress) - load
            unbalanced = forces[self._free] / self._scale
            residual = np.sqrt(abs(unbalanced @ self._smoothed(unbalanced)) / self._space.volumes.sum())
        return State(u, F, response, load, energy, forces, float(residual))

    def step(self, state: State) -> State:
        tangent = np.nan_to_num(state.response.tangent(), posinf=0, neginf=0)
        stiffness = self._space.stiffness(tangent)[self._free][:, self._free]
        damping = state.residual * self._scale
        while (solve := positive_solver(stiffness + self._caution * damping * self._metric)) is None:
            self._caution *= 4
        direction = np.zeros_like(state.u)
        direction[self._free] = -solve(state.forces[self._free])
        state, length = self._searched(state, direction)
        self._caution = max(self._caution / 3 if length == 1 else self._caution / np.sqrt(length), 1e-3)
        return state

    def _searched(self, state: State, direction: Array) -> tuple[State, float]:
        slope = state.forces @ direction
        reach = np.abs(self._space.gradients(direction)).max() / max(np.abs(state.F).max(), 1)
        length = min(1.0, _LONGEST_STEP / reach)
        for left in reversed(range(_TRIALS)):
            try:
                trial = self.state(state.u + length * direction, state.load)
            except OpenBracketError:
                if left < _TRIALS - 3:
                    raise
                length /= 4
                continue
            rise, last_slope = trial.energy - state.energy, trial.forces @ direction
            # Near the minimum a gain is lost in the brackets' widths, but the slopes still show it.
            hidden = rise <= self._noise(state) + self._noise(trial) and last_slope <= -0.8 * slope
            if np.isfinite(rise + last_slope) and (rise <= 1e-2 * length * slope or hidden):
                return trial, length
            shrink = -slope * length / (2 * (rise - slope * length)) if np.isfinite(rise) else 0.3
            length *= float(np.clip(shrink, 0.1, 0.5))
        raise ConvergenceError("the line search found no lower energy")

    def _noise(self, state: State) -> float:
        response = state.response
        errors = response.width + 64 * EPS * (np.abs(response.density) + self._scale)
        return float(np.sum(errors * self._space.volumes) + 64 * EPS * np.abs(state.load) @ np.abs(state.u))
