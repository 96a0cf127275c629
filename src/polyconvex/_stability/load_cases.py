"""The load cases: for each stretch λ, the F that a test machine would bring about."""

from typing import TypeAlias

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._energy.determinant import fixed_determinants
from polyconvex._energy.model import EnergyModel
from polyconvex._runtime.deadlines import check_time
from polyconvex._stability.criteria import is_incompressible, states_at

Exponents: TypeAlias = tuple[float | None, ...]

# The column i of F is λ^a·eᵢ, for these exponents a. None leaves that face free of traction.
LOAD_CASES: dict[int, dict[str, Exponents]] = {
    2: {
        "uniaxial stress": (1, None),
        "uniaxial strain": (1, 0),
        "volumetric": (1, 1),
        "pure shear": (1, -1),
    },
    3: {
        "uniaxial stress": (1, None, None),
        "equibiaxial stress": (1, 1, None),
        "planar stress": (1, 0, None),
        "uniaxial strain": (1, 0, 0),
        "volumetric": (1, 1, 1),
        "isochoric uniaxial": (1, -0.5, -0.5),
        "pure shear": (1, -1, 0),
    },
}
_LONGEST, _SHORTEST = 0.04, 1e-5  # steps of the continuation, in log λ
_DRIFT = 0.05  # a state farther from its prediction may lie on another branch
_STRIDE = 0.3  # of Newton's method
_SOLVED = 1e-9  # its last step; the next would be lost in rounding


class LoadCase:
    """F is upper triangular, which stops it from spinning. The unknowns x set what the free faces do.

    log Fᵢᵢ = slopes[i]·log λ + offsets[i] + spreads[i]·x, and the other unknowns are shears. An isotropic
    material has none of those, and its free faces move alike. Its states are reached from λ = 1.
    """

    def __init__(self, W: EnergyModel, exponents: Exponents, stretches: tuple[float, float]) -> None:
        self.W, self.exponents, side = W, exponents, len(exponents)
        free = np.array([a is None for a in exponents])
        self.slopes, self.offsets = np.array([float(a or 0) for a in exponents]), np.zeros(side)
        share = free / max(free.sum(), 1)
        self.slopes -= share * self.slopes.sum()
        columns = [share] if free.any() and not is_incompressible(W) else []
        if is_incompressible(W):
            self.offsets = share * np.log(min(np.abs(fixed_determinants(W)), key=lambda d: abs(np.log(d))))
        columns += [np.array([0, 1, -1])] if free.sum() == 2 and not W.isotropic else []
        self._shears = [(i, j) for j in np.flatnonzero(free) for i in range(j) if not W.isotropic]
        self.spreads = np.array([*columns, *np.zeros((len(self._shears), side))]).reshape(-1, side).T
        self._logs, self._known = self._continued(*np.log(stretches))

    def unknowns(self, stretches: Array) -> Array:
        """NaN where there is no state."""
        logs = np.log(stretches)
        if not self.spreads.size or not len(self._logs):
            return np.full((len(logs), self.spreads.shape[1]), np.nan)
        guesses = np.column_stack([np.interp(logs, self._logs, x, np.nan, np.nan) for x in self._known.T])
        found = self._solved(stretches, guesses, 12)
        return np.where(np.abs(found - guesses).max(axis=1, keepdims=True) < _DRIFT, found, np.nan)

    def matrices(self, stretches: Array) -> Array:
        return self._matrices(stretches, self.unknowns(stretches))

    def nominal_stress(self, stretches: Array, F: Array, stress: Array) -> Array:
        """dW/dλ for each face that is driven. No pressure that keeps det F has a part in it."""
        return np.einsum("kii,kii,i->k", stress, F, self.slopes) / stretches / self.exponents.count(1)

    def _matrices(self, stretches: Array, x: Array) -> Array:
        diagonal = stretches[:, None] ** self.slopes * np.exp(self.offsets + x @ self.spreads.T)
        F = diagonal[:, None] * np.eye(len(self.slopes))
        for k, (i, j) in enumerate(self._shears, x.shape[1] - len(self._shears)):
            F[:, i, j] = x[:, k] * F[:, j, j]
        return F

    def _solved(self, stretches: Array, guesses: Array, steps: int) -> Array:
        """Newton's method on the work that the stress does on the unknowns."""
        x, found = guesses.copy(), np.full_like(guesses, np.nan)
        rows = np.flatnonzero(np.isfinite(x).all(axis=1))
        for _ in range(steps):
            if not len(rows):
                break
            check_time()
            states = states_at(self.W, self._matrices(stretches[rows], x[rows]))
            rows, (F, _, stress, tangent) = rows[states.usable], states.chosen(states.usable)
            # Each unknown scales the columns of F by its spreads, or else shears one column.
            moves = F[:, None] * self.spreads.T[:, None]
            for k, (i, j) in enumerate(self._shears, x.shape[1] - len(self._shears)):
                moves[:, k, i, j] = F[:, j, j]
            sizes = np.abs(tangent).max(axis=(1, 2, 3, 4), initial=np.finfo(float).tiny)
            stress, tangent = stress / sizes[:, None, None], tangent / sizes[:, None, None, None, None]
            forces, mixed = (
                np.einsum("kij,kaij->ka", stress, moves),
                np.einsum("kij,kaij,jb->kab", stress, moves, self.spreads),
            )
            stiffness = np.einsum("kaij,kijpq,kbpq->kab", moves, tangent, moves) + mixed
            stiffness += mixed.mT * ~self.spreads.any(axis=0)
            change = (np.linalg.pinv(stiffness) @ forces[..., None])[..., 0]
            length = np.abs(change).max(axis=1)
            x[rows] -= change / np.maximum(length / _STRIDE, 1)[:, None]
            found[rows[length < _SOLVED]], rows = x[rows[length < _SOLVED]], rows[length >= _SOLVED]
        return found

    def _continued(self, *ends: float) -> tuple[Array, Array]:
        """States from λ = 1 towards both ends, as far as they go. Their logarithms of λ rise."""
        count = self.spreads.shape[1]
        if not count or np.isnan(start := self._solved(np.ones(1), np.zeros((1, count)), 60)[0]).any():
            return np.zeros(0), np.zeros((0, count))
        known = {0.0: start}
        for end in ends:
            t, slope, step = 0.0, np.zeros(count), _LONGEST / 8
            while t != end and step > _SHORTEST:
                reached = float(np.clip(end, t - step, t + step))
                guess = known[t] + slope * (reached - t)
                x = self._solved(np.exp([reached]), guess[None], 8)[0]
                if not np.abs(x - guess).max() < _DRIFT:
                    step /= 4
                    continue
                known[reached], slope = x, (x - known[t]) / (reached - t)
                t, step = reached, min(2 * step, _LONGEST)
        return np.array(sorted(known)), np.array([known[t] for t in sorted(known)])
