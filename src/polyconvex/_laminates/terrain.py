"""The energy as the search for laminates sees it: scaled about F, with soft walls around its domain."""

from dataclasses import dataclass

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._energy.model import EnergyModel
from polyconvex._energy.problem_values import constraint_values


@dataclass(frozen=True)
class Terrain:
    """(W(F + length·z) − floor)/unit. Soft walls add stiffness·violation²/2; stiffness 0 means hard ones."""

    W: EnergyModel
    F: Array
    length: float
    floor: float
    unit: float
    stiffness: float = 0.0

    @property
    def has_walls(self) -> bool:
        return bool(self.W.frame.problem.constraints)

    def values(self, z: Array) -> Array:
        if self.stiffness:
            return np.nan_to_num(self.jets(z)[0], nan=np.inf, posinf=np.inf)
        return (self.W(self.F + self.length * z) - self.floor) / self.unit

    def jets(self, z: Array) -> tuple[Array, Array, Array]:
        """Values, gradients and Hessians, with the entries of each matrix in one row."""
        frame, batch, entries = self.W.frame, z.shape[:-2], self.F.size
        ratio, stretch = float(frame.unit) / self.unit, self.length / float(frame.length)
        values, gradients, hessians = frame.jets(self._inward(z).reshape(-1, entries))
        values = values.reshape(batch) * ratio - self.floor / self.unit
        gradients = gradients.reshape(*batch, entries) * (ratio * stretch)
        hessians = hessians.reshape(*batch, entries, entries) * (ratio * stretch**2)
        if self.stiffness:
            violations, normals = self.violations(z)
            bending = constraint_values(frame.problem).hessians(self._inward(z)) * stretch**2
            values += self.stiffness * np.sum(violations**2, axis=-1) / 2
            gradients += self.stiffness * np.einsum("...r,...ri->...i", violations, normals)
            hessians += self.stiffness * (
                normals.mT @ normals + np.einsum("...r,...rij->...ij", violations, bending)
            )
        return values, gradients, hessians

    def violations(self, z: Array, margin: float = 0.0) -> tuple[Array, Array]:
        """The value and gradient of each constraint, or zeros for an inequality that holds with `margin`."""
        problem, points = self.W.frame.problem, self._inward(z)
        values, normals = constraint_values(problem)(points), constraint_values(problem).gradients(points)
        active = (values < margin) | (np.arange(values.shape[-1]) >= len(problem.inequalities))
        return values * active, normals * active[..., None] * (self.length / float(self.W.frame.length))

    def _inward(self, z: Array) -> Array:
        return self.W.frame.inward((self.F + self.length * z).reshape(*z.shape[:-2], self.F.size))
