"""Measures of least energy on a landscape: column generation with atoms from descent, then Newton."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import linalg, optimize

from polyconvex._algebra.floats import Array
from polyconvex._kernels.certificates.constants import SOFTNESS
from polyconvex._measures.landscape import Atoms, Landscape
from polyconvex._measures.newton import Candidate, polish
from polyconvex._measures.pool import NO_GAIN, Offer, Pool

_ROUNDS = 24
_DESCENTS = 12  # local searches in a round
_REACH = 3.0  # in a frame; a descent that passes both this and the pool is running away
_SAME_MINIMISER = 1e-5  # a short descent leaves the points of one well this far apart
_STATIONARY = 1e-7  # the accuracy of Newton's atoms: weaker conditions on the multipliers are none
_AT_ATOM = 1e-6  # a squared distance within which a point of the pool says nothing new


class Columns:
    """A search for measures with the minors `target`, around `centre` in the variables of each piece."""

    def __init__(self, landscape: Landscape, target: Array, centre: Array) -> None:
        self.landscape, self.target, self.centre = landscape, target, centre
        self._rng = np.random.default_rng(0)
        self._pool = Pool(self._offer(landscape.feasible(self._scattered(0, 1))), target, elastic=True)
        for spread in (0.03, 0.15, 0.4, 1):
            self.add(self._scattered(spread, 8 * landscape.size))

    def add(self, atoms: Atoms) -> None:
        self._pool.add(*self._offer(self.landscape.feasible(atoms)))

    def candidates(self, rounds: int = _ROUNDS) -> Iterator[Candidate]:
        for step, (support, multipliers, *_, is_last) in enumerate(
            self._pool.rounds(self._proposal, rounds), 1
        ):
            if step % 4 == 0 or is_last:
                candidate = Candidate(*polish(self.landscape, support, multipliers, self.target))
                yield Candidate(support, multipliers, stationary=False)
                yield candidate
                if candidate.stationary:
                    self.add(candidate.atoms)
                    starts = candidate.atoms + self._scattered(0.5, _DESCENTS)
                    found, below = self._minimisers(starts, self.centred(candidate))
                    self.add(found)
                    if not len(below):
                        return

    def centred(self, candidate: Candidate) -> Array:
        """Of the multipliers that keep the measure stationary, those that stay farthest below the pool.

        With few atoms many multipliers do, and Newton's are no better than any other.
        """
        atoms, multipliers, size = candidate.atoms, candidate.multipliers, self.landscape.size
        model = self.landscape.lagrangian(atoms, multipliers, SOFTNESS)
        along = (
            np.eye(self.landscape.variables) - np.linalg.pinv(model.active_gradients) @ model.active_gradients
        )
        conditions = np.vstack([model.minors, (model.minor_gradients @ along).mT.reshape(-1, size)])
        free = linalg.null_space(conditions, rcond=_STATIONARY)
        if not free.size:
            return multipliers
        energies, minors = self._pool.rows[:, 0], self._pool.rows[:, 1:]
        places = (
            minors[:, None, 1 : 1 + self.landscape.variables]
            - model.minors[:, 1 : 1 + self.landscape.variables]
        )
        distances = np.sum(places**2, axis=2).min(axis=1).clip(max=1)
        far = distances > _AT_ATOM
        program = optimize.linprog(
            np.append(np.zeros(free.shape[1]), -1),
            A_ub=(np.column_stack([minors @ free, distances]) / distances.clip(_AT_ATOM)[:, None])[far],
            b_ub=((energies - minors @ multipliers) / distances.clip(_AT_ATOM))[far],
            bounds=[(-30, 30)] * free.shape[1] + [(None, 10)],
        )
        return multipliers if program.x is None else multipliers + free @ program.x[:-1]

    def _proposal(self, support: Atoms, multipliers: Array) -> Offer:
        heaviest = support[np.argsort(-support.weights)[: _DESCENTS // 2]]
        others = self._scattered(0.5, _DESCENTS)
        starts = heaviest + others[self._rng.permutation(len(others))[: _DESCENTS // 2]]
        found, below = self._minimisers(starts, multipliers)
        # Halfway points steady the dual, which otherwise swings between extremes.
        halfway = replace(below, points=(below.points + self.centre) / 2)
        return self._offer(found + self.landscape.feasible(halfway))

    def _minimisers(self, starts: Atoms, multipliers: Array) -> tuple[Atoms, Atoms]:
        """All that descent reaches, and those that lie below the minorant."""
        starts = replace(starts, forces=0 * starts.forces)
        radius = max(_REACH, np.abs(self._pool.atoms.points).max())
        found = self.landscape.minimisers(starts, multipliers, radius, steps=15).merged(_SAME_MINIMISER)
        energies, minors = self.landscape.columns(found)
        return found, found[energies - minors @ multipliers < -10 * NO_GAIN]

    def _offer(self, atoms: Atoms) -> Offer:
        return atoms, np.column_stack(self.landscape.columns(atoms))

    def _scattered(self, spread: float, count: int) -> Atoms:
        pieces = np.arange(max(count, len(self.landscape.tables))) % len(self.landscape.tables)
        noise = self._rng.standard_normal((len(pieces), len(self.centre)))
        return self.landscape.atoms(pieces, self.centre + spread * noise)
