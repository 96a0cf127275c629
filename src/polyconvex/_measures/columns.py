"""Column generation: a linear program over a pool of points, which its own dual extends."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import linalg, optimize

from polyconvex._algebra.floats import Array
from polyconvex._measures.landscape import Atoms, Landscape
from polyconvex._measures.newton import Candidate, polish

_PRICE_OF_MISMATCH = 1e4
_ROUNDS = 24
_DESCENTS = 12  # local searches in a round
_REACH = 3.0


class Columns:
    """A search for measures with the minors `target`, around `centre` in the variables of each piece."""

    def __init__(self, landscape: Landscape, target: Array, centre: Array) -> None:
        self.landscape, self.target, self.centre = landscape, target, centre
        self._rng = np.random.default_rng(0)
        self._pool = landscape.atoms(np.zeros(0, dtype=int), np.zeros((0, len(centre))))
        self._columns = np.zeros((0, 1 + landscape.size))
        self.add(self._scattered(0, 1))
        for spread in (0.03, 0.15, 0.4, 1):
            self.add(self._scattered(spread, 8 * landscape.size))

    def add(self, atoms: Atoms) -> None:
        atoms = self.landscape.feasible(atoms)
        columns = np.column_stack(self.landscape.columns(atoms))
        tame = np.abs(columns).max(axis=1, initial=0) < 1e7
        self._pool, self._columns = self._pool + atoms[tame], np.vstack([self._columns, columns[tame]])

    def candidates(self, rounds: int = _ROUNDS) -> Iterator[Candidate]:
        landscape = self.landscape
        for step in range(1, rounds + 1):
            if not (solved := self._solve()):
                return
            support, multipliers = solved
            heaviest = support[np.argsort(-support.weights)[: _DESCENTS // 2]]
            others = self._scattered(0.5, _DESCENTS)
            starts = heaviest + others[self._rng.permutation(len(others))[: _DESCENTS // 2]]
            found = self._below(starts, multipliers)
            if step % 4 == 0 or step == rounds or not len(found):
                candidate = Candidate(*polish(landscape, support, multipliers, self.target))
                yield Candidate(support, multipliers, stationary=False)
                yield candidate
                if candidate.stationary:
                    self.add(candidate.atoms)
                    if not len(self._below(candidate.atoms + others, self.centred(candidate))):
                        return
            if not len(found):
                return
            # Halfway points steady the dual, which otherwise swings between extremes.
            self.add(replace(found, points=(found.points + self.centre) / 2))

    def centred(self, candidate: Candidate) -> Array:
        """Of the multipliers that keep the measure stationary, those that stay farthest below the pool.

        With few atoms many multipliers do, and Newton's are no better than any other.
        """
        atoms, multipliers, size = candidate.atoms, candidate.multipliers, self.landscape.size
        model = self.landscape.lagrangian(atoms, multipliers, 1e-5)
        along = (
            np.eye(self.landscape.variables) - np.linalg.pinv(model.active_gradients) @ model.active_gradients
        )
        conditions = np.vstack([model.minors, (model.minor_gradients @ along).mT.reshape(-1, size)])
        free = linalg.null_space(conditions, rcond=1e-7)
        if not free.size:
            return multipliers
        energies, minors = self._columns[:, 0], self._columns[:, 1:]
        places = (
            minors[:, None, 1 : 1 + self.landscape.variables]
            - model.minors[:, 1 : 1 + self.landscape.variables]
        )
        distances = np.sum(places**2, axis=2).min(axis=1).clip(max=1)
        far = distances > 1e-6
        program = optimize.linprog(
            np.append(np.zeros(free.shape[1]), -1),
            A_ub=(np.column_stack([minors @ free, distances]) / distances.clip(1e-6)[:, None])[far],
            b_ub=((energies - minors @ multipliers) / distances.clip(1e-6))[far],
            bounds=[(-30, 30)] * free.shape[1] + [(None, 10)],
        )
        return multipliers if program.x is None else multipliers + free @ program.x[:-1]

    def _below(self, starts: Atoms, multipliers: Array) -> Atoms:
        """The local minimisers that lie below the minorant. They join the pool."""
        starts = replace(starts, forces=0 * starts.forces)
        radius = max(_REACH, np.abs(self._pool.points).max())
        found = self.landscape.minimisers(starts, multipliers, radius, steps=15).merged(1e-5)
        energies, minors = self.landscape.columns(found)
        self.add(found)
        return found[energies - minors @ multipliers < -1e-9]

    def _solve(self) -> tuple[Atoms, Array] | None:
        slack = np.hstack([np.eye(len(self.target)), -np.eye(len(self.target))])
        costs = np.append(self._columns[:, 0], np.full(slack.shape[1], _PRICE_OF_MISMATCH))
        program = optimize.linprog(costs, A_eq=np.hstack([self._columns[:, 1:].T, slack]), b_eq=self.target)
        if program.x is None or not (weights := program.x[: len(self._pool)]).any():
            return None
        return replace(self._pool, weights=weights)[weights > 1e-12], program.eqlin.marginals

    def _scattered(self, spread: float, count: int) -> Atoms:
        pieces = np.arange(max(count, len(self.landscape.tables))) % len(self.landscape.tables)
        noise = self._rng.standard_normal((len(pieces), len(self.centre)))
        return self.landscape.atoms(pieces, self.centre + spread * noise)
