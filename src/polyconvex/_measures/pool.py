"""Column generation: a linear program over a pool of atoms, which its own dual extends.

Each atom has a row (cost, spread, minors). The program finds the cheapest weights under which the rest of
the row averages to a target. For an envelope the spread is 1, and the weights are a probability. For a
counterexample it grows with the distance from the mean, which keeps the least cost finite.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._measures.landscape import Atoms
from polyconvex._measures.rational_measures import linear_program

NO_GAIN = 1e-10  # the accuracy of the linear program
_PRICE_OF_MISMATCH = 1e4  # above any multiplier in a frame, so it is paid only while atoms are lacking
_TAME = 1e7  # a row with a larger entry would cost the program its accuracy
_WEIGHTLESS = 1e-12  # lighter atoms are left over from pivoting

Offer: TypeAlias = tuple[Atoms, Array]  # atoms and their rows


class Round(NamedTuple):
    support: Atoms
    multipliers: Array
    cost: float  # +∞ while the target is missed
    floor: float  # no measure on the atoms seen so far costs less
    is_last: bool


class Pool:
    """Unless it is `elastic`, the program may miss the target only where it has to."""

    def __init__(self, first: Offer, target: Array, elastic: bool = False) -> None:
        self.target, self._elastic = target, elastic
        self.atoms, self.rows, self._entered = first[0][np.arange(0)], first[1][:0], np.zeros(0, dtype=bool)
        self.add(*first)

    def add(self, atoms: Atoms, rows: Array, waiting: bool = False) -> None:
        """Atoms that are `waiting` enter the program only once they are among the most promising."""
        tame = np.abs(rows).max(axis=1) < _TAME * rows[:, 1]
        self.atoms, self.rows = self.atoms + atoms[tame], np.vstack([self.rows, rows[tame] / rows[tame, 1:2]])
        self._entered = np.append(self._entered, np.full(tame.sum(), not waiting))

    def promising(self, multipliers: Array, count: int | None) -> Array:
        """The indices of the waiting atoms that lie lowest against the multipliers."""
        waiting = np.flatnonzero(~self._entered)
        if count is None or count >= len(waiting):
            return waiting
        return waiting[np.argpartition(self._heights(multipliers)[waiting], count)[:count]]

    def rounds(
        self,
        propose: Callable[[Atoms, Array], Offer],
        count: int,
        ceiling: float = np.inf,
        tries: int = 1,
        batch: int | None = None,
    ) -> Iterator[Round]:
        """Solve, ask for new atoms given the support and multipliers, and let the best `batch` enter.

        It ends when so many `tries` in a row promise no cheaper measure that is also below `ceiling`.
        """
        for step in range(1, count + 1):
            if not (solved := self._solve(self._elastic) or self._solve(elastic=True)):
                return
            support, multipliers, cost = solved
            value = float(multipliers @ self.target)
            for _ in range(tries):
                self.add(*propose(support, multipliers), waiting=True)
                floor = value + self._heights(multipliers)[~self._entered].min(initial=0)
                if improvable := floor < min(value, ceiling) - NO_GAIN:
                    break
            self._entered[self.promising(multipliers, batch)] = True
            yield Round(support, multipliers, cost, floor, step == count or not improvable)
            if not improvable:
                return

    def _heights(self, multipliers: Array) -> Array:
        return self.rows @ np.append(1, -multipliers)

    def _solve(self, elastic: bool) -> tuple[Atoms, Array, float] | None:
        rows, identity = self.rows[self._entered], np.eye(len(self.target))
        slack = np.hstack([identity, -identity])[:, : None if elastic else 0]
        costs = np.append(rows[:, 0], np.full(slack.shape[1], _PRICE_OF_MISMATCH))
        program = linear_program(costs, np.hstack([rows[:, 1:].T, slack]), self.target) if len(rows) else None
        if program is None or not (weights := program.x[: len(rows)]).any():
            return None
        support = replace(self.atoms[self._entered], weights=weights)[weights > _WEIGHTLESS]
        missed = program.x[len(rows) :].sum() > NO_GAIN
        return support, program.eqlin.marginals, np.inf if missed else weights @ rows[:, 0]
