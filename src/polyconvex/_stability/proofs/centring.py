"""The search for a tangent minorant that stays far below W elsewhere. Nothing here is trusted."""

from itertools import permutations, product

import numpy as np
from scipy import optimize

from polyconvex._algebra.floats import Array
from polyconvex._energy.evaluation.batches import batch_values
from polyconvex._energy.model import EnergyModel
from polyconvex._envelope.cells.solver import Prepared
from polyconvex._stability.proofs.log_energy import DIRECTIONS

_RINGS = (0.02, 0.06, 0.15, 0.3, 0.5, 0.8, 1.2, 1.8, 2.7)  # distances of samples, in the logarithms
_NEAR = 0.3  # within this, a margin can only grow with the square of the distance
_ROUNDS, _ROWS = 6, 60  # of the linear program, and the samples that join it in each
_TAME = 1e7  # a row with a larger entry would cost the program its accuracy
_PRICE = 0.1  # of the margin, for moving a cofactor's multiplier by the modulus: jumps shorten the steps
_REACH = 100  # times the stress: the largest multiplier


class Centring:
    """Margins count in proportion to the change in the stretches, whose multipliers are to move."""

    def __init__(self, W: EnergyModel, cells: Prepared, rates: Array) -> None:
        self._W, self._cells, self._rates = W, cells, rates
        side, free = W.shape[0], rates.shape[1]
        steps = np.array(list(product(*[(0,)] * (side - free), *[(-1, -0.4, 0, 0.4, 1)] * free)))
        steps = steps[np.abs(steps).max(axis=1) == 1] / np.abs(DIRECTIONS[side]).max(axis=0)
        self._rings = np.multiply.outer(_RINGS, steps @ DIRECTIONS[side].T).reshape(-1, side)
        self._failures, self._active = np.zeros((0, side)), np.zeros(0, dtype=int)

    def remember(self, atom: Array) -> None:
        """A place at which a minorant has failed."""
        self._failures = np.vstack([self._failures, atom])[-_ROWS:]

    def multipliers(self, minors: Array, slopes: Array, energy: float, near: Array) -> Array | None:
        """At the point with these minors, and if possible `near` these. None if no tangent stays below W."""
        terrain, unit = self._cells.terrain, max(self._cells.modulus, np.abs(slopes[-1]))
        sampled, energies = self._samples(minors[1 : 1 + self._W.shape[0]])
        changes = sampled / minors - 1
        distances = np.abs(changes[:, 1 : 1 + self._W.shape[0]]).sum(axis=1)
        weights = (distances * distances.clip(max=_NEAR))[:, None]
        rows = np.column_stack([changes * terrain.used, weights, (energies - energy) / unit]) / weights
        tame = (np.abs(rows[:, :-1]).max(axis=1) < _TAME) & (rows[:, -1] < _TAME**2)
        rows[~(tame & (distances > _RINGS[0] / 4))] = 0
        reach = _REACH * (1 + np.abs(slopes).max() / unit)
        sizes = np.append(0, terrain.used[1:])
        limits = np.concatenate([sizes, [1], sizes])[:, None] * [0, reach]
        count, costs = len(minors), np.zeros(len(minors))
        ray = [*[0] * (count - 1), terrain.ray, 0, 0]
        rows, start = np.vstack([ray, rows]), near * minors / unit
        rows[:, -1] -= rows[:, :count] @ start
        chosen = np.union1d(
            np.arange(0, len(rows), 1 + len(rows) // _ROWS), self._active[self._active < len(rows)]
        )
        # Each change is the difference of two that are not negative, so that its size can have a price.
        split = np.hstack([np.eye(count + 1), -np.eye(count + 1, count)])
        tangency = np.pad(self._rates.T, ((0, 0), (0, 1))) @ split, slopes / unit - start @ self._rates
        for turn in range(_ROUNDS):
            prices = np.concatenate([costs, [-1], costs])
            program = optimize.linprog(prices, rows[chosen, :-1] @ split, rows[chosen, -1], *tangency, limits)
            if program.x is None or (best := split @ program.x)[-1] <= 0:
                return None
            excess = np.where(rows.any(axis=1), rows[:, :-1] @ best - rows[:, -1], -np.inf)
            self._active = np.argsort(-excess)[:_ROWS]
            if turn and excess.max() < best[-1] / 5:
                break
            chosen = np.union1d(chosen, self._active)
            costs[1 + self._W.shape[0] : -1] = _PRICE * best[-1] * unit / self._cells.modulus
        found = (start + best[:-1]) * terrain.used * unit / minors
        found[-1] *= found[-1] * terrain.ray <= 0
        return found

    def _samples(self, point: Array) -> tuple[Array, Array]:
        """Minors and energies: of the cells' own samples, of rings around the point, and of past failures."""
        side, table = len(point), self._cells.terrain.table
        atoms = np.vstack([point * np.exp(self._rings), self._failures])
        energies = batch_values(self._W, (atoms[:, None] * np.eye(side)).reshape(len(atoms), -1), 1)[0]
        few = slice(0, len(self._rings), 3)
        copies = [atoms[few] * signs for signs in product((1, -1), repeat=side) if np.prod(signs) > 0][1:]
        copies += [atoms[few][:, order] for order in permutations(range(side))][1:]
        minors = self._cells.checker.layout.minors(np.vstack([*copies, atoms]))
        return np.vstack([table[:-2].T, minors]), np.concatenate(
            [table[-2], *[energies[few]] * len(copies), energies]
        )
