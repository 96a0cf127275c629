"""Atoms that beat an energy at a mean, by sampling. It needs the energy's values alone."""

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._certify.counterexamples.samples import moved_inside, sampled_matrices
from polyconvex._certify.counterexamples.values import float_values
from polyconvex._energy.model import EnergyModel
from polyconvex._energy.problem_values import minor_values
from polyconvex._language.rewriting import on_diagonals
from polyconvex._measures.landscape import Atoms
from polyconvex._measures.pool import Offer, Pool
from polyconvex._measures.rational_measures import spanning_steps

_FAR_POINTS, _NEW_POINTS, _NEW_COLUMNS = 3000, 400, 40
_ROUNDS, _QUIET_ROUNDS = 20, 3
_NOISE = 1e-8  # for each unit of spread; a smaller gain may come from the program's own errors
_NEAR = 1e-3  # in the minors; closer to the mean, the cost for each unit of spread is mostly rounding


class SampledAtoms:
    """For an isotropic energy, atoms and means are signed singular values; otherwise rows of entries."""

    def __init__(self, W: EnergyModel) -> None:
        self.W, self.diagonal, self.length = W, W.isotropic, float(W.frame.length)
        self.problem = on_diagonals(W.outline, W.shape[0]) if self.diagonal else W.outline
        self.kept = slice(None, None, W.shape[0] + 1 if self.diagonal else 1)
        chance = np.random.default_rng(5)
        far = sampled_matrices(W, _FAR_POINTS, chance, self.diagonal)[:, self.kept]
        self.far = self._evaluated(np.concatenate([far, self._turned(far, chance)]))
        self.spanning = np.array(spanning_steps(self.problem), dtype=float)

    def violating_steps(self, mean: Array, rounds: int = _ROUNDS) -> Array:
        """The steps, in the frame's length, to the atoms of a measure that beats the mean; or none."""
        chance, size = np.random.default_rng(6), np.abs(mean).max() or self.length
        centre = self._evaluated(mean[None])
        if not len(centre[0]):
            return centre[0]

        def around(points: Array) -> Offer:
            return _offer(self._evaluated(self._scattered(points, mean, chance)), centre)

        def proposal(support: Atoms, multipliers: Array) -> Offer:
            return around((support + pool.atoms[pool.promising(multipliers, 10)]).points)

        near = np.concatenate([mean + size * scale * self.spanning for scale in (0.002, 0.03, 0.4)])
        pool = Pool(_offer(self._evaluated(near), centre), np.eye(1 + len(self.problem.minors))[0])
        copies = self._evaluated(self._turned(np.tile(mean, (_NEW_POINTS // 2, 1)), chance))
        for offer in (_offer(self.far, centre), _offer(copies, centre), around(mean[None])):
            pool.add(*offer, waiting=len(pool.atoms) > 0)
        for found in pool.rounds(proposal, rounds, ceiling=0, tries=_QUIET_ROUNDS, batch=_NEW_COLUMNS):
            if found.cost < 0:
                return (found.support.points - mean) / self.length
        return near[:0]

    def _evaluated(self, points: Array) -> tuple[Array, Array, Array, Array]:
        """Those points that reach the domain, with their energies, rounding errors and minors."""
        matrices = np.zeros((len(points), self.W.outline.variables))
        matrices[:, self.kept] = points
        matrices = moved_inside(self.W, matrices)
        values, errors = float_values(self.W, matrices)
        finite = np.isfinite(values)
        points = matrices[finite][:, self.kept]
        return (
            points,
            values[finite],
            errors[finite],
            minor_values(self.problem)(points / self.length)[:, 1:],
        )

    def _scattered(self, seeds: Array, mean: Array, chance: np.random.Generator) -> Array:
        points = seeds[chance.integers(len(seeds), size=_NEW_POINTS)]
        sizes = np.maximum(np.abs(points).max(axis=1, keepdims=True), 0.1 * self.length)
        steps = chance.standard_normal(points.shape)
        if not self.diagonal:
            a, b = (chance.standard_normal((_NEW_POINTS // 2, side)) for side in self.W.shape)
            steps[::2] = (a[:, :, None] * b[:, None]).reshape(len(a), -1)
        points = points + sizes * 10 ** chance.uniform(-2.5, 0, sizes.shape) * steps
        points[::5] = self._turned(points[::5], chance)
        points[1::5] = 2 * mean - points[1::5]
        return points

    def _turned(self, points: Array, chance: np.random.Generator) -> Array:
        """Rotated and reflected copies, which many energies cannot tell from the points themselves."""
        if self.diagonal:
            return chance.permuted(points, axis=1) * chance.choice([-1, 1], points.shape)
        rows = self.W.shape[0]
        spin = chance.standard_normal((len(points), rows, rows)) * 10 ** chance.uniform(
            -1.5, 0.5, (len(points), 1, 1)
        )
        rotations = np.linalg.solve(np.eye(rows) - spin + spin.mT, np.eye(rows) + spin - spin.mT)
        rotations[::2] *= chance.choice([-1, 1], (len(rotations[::2]), rows, 1))
        return (rotations @ points.reshape(-1, *self.W.shape)).reshape(points.shape)


def _offer(evaluated: tuple[Array, ...], centre: tuple[Array, ...]) -> Offer:
    """Each cost includes its error, so that rounding never looks like a gain."""
    points, values, errors, minors = evaluated
    changes = (minors - centre[3]) / (1 + np.abs(centre[3]).max()) ** 0.5
    distances = np.linalg.norm(changes, axis=1)
    spreads = distances**2 / (1 + distances)
    costs = (values - centre[1] + errors + centre[2]) / (1 + np.abs(centre[1])) + _NOISE * spreads
    return Atoms.at(points[distances > _NEAR]), np.column_stack([costs, spreads, changes])[distances > _NEAR]
