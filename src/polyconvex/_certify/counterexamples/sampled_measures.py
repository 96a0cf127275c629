"""Whether a measure on sampled atoms beats an energy at a given mean. It needs the energy's values alone.

A linear program minimises ∫ W(Z) − W(Y) over measures that match the minors of Y and have a fixed spread.
Its prices are an affine function of the minors, and new atoms are sought where that rises above W.
"""

from collections.abc import Iterator

import numpy as np
from flint import fmpq

from polyconvex._algebra.ball_ends import upper_rational
from polyconvex._algebra.floats import Array
from polyconvex._algebra.precision import ball_precision
from polyconvex._algebra.rationals import exact
from polyconvex._certify.counterexamples.samples import (
    grid_steps,
    moved_inside,
    sampled_matrices,
    simple_matrices,
)
from polyconvex._certify.counterexamples.values import exact_value, float_values
from polyconvex._energy.model import EnergyModel
from polyconvex._energy.problem_values import minor_values
from polyconvex._language.rewriting import on_diagonals
from polyconvex._measures.points import Point, on_grid, snapped
from polyconvex._measures.rational_measures import Mixture, cheapest_mixture, linear_program, spanning_steps

_FAR_POINTS, _NEW_POINTS, _NEW_COLUMNS = 3000, 400, 40
_ROUNDS, _QUIET_ROUNDS = 20, 3
_NOISE = 1e-8
_MAX_MINORS = 19


class MeasureSearch:
    """For an isotropic energy, atoms and means are signed singular values; otherwise rows of entries."""

    def __init__(self, W: EnergyModel) -> None:
        self.W, self.diagonal, self.length = W, W.isotropic, float(W.frame.length)
        self.problem = on_diagonals(W.outline, W.shape[0]) if self.diagonal else W.outline
        self.kept = slice(None, None, W.shape[0] + 1 if self.diagonal else 1)
        chance = np.random.default_rng(5)
        far = sampled_matrices(W, _FAR_POINTS, chance, self.diagonal)[:, self.kept]
        self.far = self._evaluated(np.concatenate([far, self._turned(far, chance)]))
        self.spanning = np.array(spanning_steps(self.problem), dtype=float)

    def support(self, mean: Array, rounds: int = _ROUNDS) -> Array | None:
        """The atoms of a measure that beats the energy at the mean, if one is found."""
        chance, size = np.random.default_rng(6), np.abs(mean).max() or self.length
        centre = self._evaluated(mean[None])
        near = np.concatenate([mean + size * scale * self.spanning for scale in (0.002, 0.03, 0.4)])
        if not len(centre[0]):
            return None
        columns = self._columns(self._evaluated(near), centre)
        copies = self._evaluated(self._turned(np.tile(mean, (_NEW_POINTS // 2, 1)), chance))
        offered = np.concatenate([self._columns(known, centre) for known in (self.far, copies)])
        offered = np.concatenate([offered, self._around(mean[None], centre, chance)])
        count = len(mean)
        for _ in range(rounds):
            rows = np.vstack([columns[:, count + 2 :].T, np.ones(len(columns))])
            result = linear_program(columns[:, count], rows, np.eye(len(rows))[-1]) if len(columns) else None
            if result is None:
                if len(columns) > _NEW_POINTS or not len(offered):
                    return None
                columns = np.concatenate([columns, offered[-_NEW_POINTS // 2 :]])
                continue
            used = columns[result.x > 0]
            if result.fun + result.x @ columns[:, count + 1] < 0:
                return used[:, :count]
            prices = np.concatenate([np.zeros(count), [1, 1], -result.eqlin.marginals[:-1]])
            for _ in range(_QUIET_ROUNDS):
                best = offered[np.argsort(offered @ prices)[:_NEW_COLUMNS]]
                fresh = self._around(np.concatenate([used, best[:10]])[:, :count], centre, chance)
                offered = np.concatenate([offered, fresh])
                if (offered @ prices).min(initial=0) < 0:
                    break
            else:
                return None
            columns = np.concatenate([columns, offered[np.argsort(offered @ prices)[:_NEW_COLUMNS]]])
        return None

    def violation(self) -> Mixture | None:
        """An exact counterexample at one of a few means."""
        if min(self.W.shape) == 1:  # every direction has rank one
            return None
        for mean in self._means():
            atoms = self.support(np.array(mean, dtype=float))
            if atoms is not None and (found := self._rationalised(mean, atoms)):
                return found
        return None

    def _means(self) -> Iterator[Point]:
        simple = simple_matrices(self.W.shape)[:, self.kept]
        sampled = sampled_matrices(self.W, 30, np.random.default_rng(7), self.diagonal)[:, self.kept]
        points = [tuple(map(exact, row)) for row in simple[:10]]
        points += [on_grid(row, grid_steps(np.abs(row).max())[5]) for row in sampled]
        means = [mean for mean in dict.fromkeys(snapped(self.problem, point) for point in points) if mean]
        yield from means if self.diagonal or len(self.problem.minors) < 9 else means[::4]

    def _rationalised(self, mean: Point, atoms: Array) -> Mixture | None:
        W, size = self.W, float(max(map(abs, mean))) or self.length
        at_mean, values = exact_value(W, self._exact_matrix(mean)), {}
        if at_mean is None:
            return None
        unit = W.frame.unit
        for level in (3, 5, 6, 7, 8, 9):
            step = grid_steps(size)[min(level - 1, 6)]
            pool = [on_grid(atom, grid_steps(np.abs(atom).max())[level]) for atom in atoms]
            pool += [
                tuple(y + step * int(h) for y, h in zip(mean, row, strict=True)) for row in self.spanning
            ]
            for atom in filter(None, (snapped(self.problem, point) for point in pool)):
                if (value := exact_value(W, self._exact_matrix(atom))) is not None:
                    with ball_precision():
                        values[atom] = upper_rational((value - at_mean) / unit)
            if found := cheapest_mixture(self.problem, mean, values, fmpq(0), values.__getitem__):
                return found._replace(atoms=list(map(self._exact_matrix, found.atoms)))
        return None

    def _exact_matrix(self, point: Point) -> Point:
        span = range(len(point))
        return tuple(point[i] * int(i == j) for i in span for j in span) if self.diagonal else point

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

    def _columns(self, evaluated: tuple[Array, ...], centre: tuple[Array, ...]) -> Array:
        """Rows of: the point, then its cost, the error of that and its minors, each for a unit of spread."""
        points, values, errors, minors = evaluated
        changes = (minors - centre[3]) / (1 + np.abs(centre[3]).max()) ** 0.5
        distances = np.linalg.norm(changes, axis=1)
        unit = 1 + np.abs(centre[1])
        with np.errstate(all="ignore"):
            spreads = distances**2 / (1 + distances)
            costs = np.stack([values - centre[1], errors + centre[2]], axis=1) / unit
            table = np.hstack([costs, changes]) / spreads[:, None]
        table[:, 1] += _NOISE
        usable = (distances > 1e-3) & (np.abs(table).max(axis=1) < 1e8)
        return np.hstack([points, table])[usable]

    def _around(self, seeds: Array, centre: tuple[Array, ...], chance: np.random.Generator) -> Array:
        points = seeds[chance.integers(len(seeds), size=_NEW_POINTS)]
        sizes = np.maximum(np.abs(points).max(axis=1, keepdims=True), 0.1 * self.length)
        steps = chance.standard_normal(points.shape)
        if not self.diagonal:
            a, b = (chance.standard_normal((_NEW_POINTS // 2, side)) for side in self.W.shape)
            steps[::2] = (a[:, :, None] * b[:, None]).reshape(len(a), -1)
        points = points + sizes * 10 ** chance.uniform(-2.5, 0, sizes.shape) * steps
        points[::5] = self._turned(points[::5], chance)
        points[1::5] = 2 * centre[0] - points[1::5]
        return self._columns(self._evaluated(points), centre)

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


def is_affordable(W: EnergyModel) -> bool:
    """Whether the minors are few enough for programs with a row or a variable for each."""
    return len(W.outline.minors) <= _MAX_MINORS
