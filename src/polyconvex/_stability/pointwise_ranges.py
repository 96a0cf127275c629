"""Where the pointwise criteria hold along a load case, from dense samples."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._stability.criteria import drucker, ellipticity, is_incompressible, states_at
from polyconvex._stability.load_cases import LoadCase
from polyconvex._stability.stretch_ranges import Ranges, ranges_where

POINTWISE = ("drucker", "elliptic")
_SPACING = 0.004  # of the samples, in log λ
_FEWEST = 200
_PRECISION, _SECTIONS = 1e-8, 8
_SWAMPED = 1e6  # a tangent this many times its usual size may hide a soft direction in its rounding


class Tested(NamedTuple):
    """For each stretch: whether it has a state, the nominal stress, and the sign of each criterion's margin.

    A sign of 0 is within rounding. NaN says that a huge tangent is to blame for that, or has overflowed.
    """

    exists: Array
    stress: Array
    drucker: Array
    elliptic: Array


class Survey:
    """A stretch at which floats cannot decide gets the verdict of the nearest one at which they can."""

    def __init__(self, case: LoadCase, low: float, high: float) -> None:
        self.case, self._incompressible = case, is_incompressible(case.W)
        self._usual = np.inf
        grid = np.geomspace(low, high, max(round(np.log(high / low) / _SPACING), _FEWEST))
        named = np.array([low, high, 1.0])
        self.stretches = np.unique([*grid[1:-1], *named[(named >= low) & (named <= high)]])

    @cached_property
    def tested(self) -> Tested:
        return self._tested(self.stretches)

    def add(self, stretches: Array) -> None:
        """Further samples, where there is reason to doubt the others."""
        fields = zip((self.stretches, *self.tested), (stretches, *self._tested(stretches)), strict=True)
        order = np.argsort(np.append(self.stretches, stretches), kind="stable")
        self.stretches, *tested = (np.append(*pair)[order] for pair in fields)
        self.tested = Tested(*tested)

    @cached_property
    def reach(self) -> Ranges:
        """Without single stretches, at which the case merely crosses the domain."""

        def exists(stretches: Array) -> Array:
            return self._tested(stretches, ()).exists

        if not (self.tested.exists[1:] & self.tested.exists[:-1]).any():
            return ()
        return ranges_where(exists, self.stretches, self.tested.exists, _PRECISION, _SECTIONS)

    def notes(self) -> Iterator[str]:
        def listed(runs: Ranges) -> str:
            return " and ".join(f"{low:.3g} to {high:.3g}" for low, high in runs)

        if not self.tested.exists.all():
            yield f"a state of finite energy was found only at {listed(self.reach)}"
        if (hidden := self.tested.exists & np.isnan(self.tested.drucker + self.tested.elliptic)).any():
            runs = ranges_where(np.isnan, self.stretches, hidden, precision=np.inf)
            yield f"at {listed(runs)}, W is too stiff for floating point, and the nearest verdict stands in"

    def ranges(self, criterion: str, strict: bool = True, precision: float = _PRECISION) -> Ranges:
        known = getattr(self.tested, criterion)
        decided = self.tested.exists & np.isfinite(known)

        def verdicts(stretches: Array, tested: Tested) -> Array:
            signs = getattr(tested, criterion)
            if decided.any():
                nearest = np.interp(stretches, self.stretches[decided], np.arange(decided.sum())).round()
                signs = np.where(np.isnan(signs), known[decided][nearest.astype(int)], signs)
            return tested.exists & (signs > 0 if strict else ~(signs < 0))

        def holds(stretches: Array) -> Array:
            return verdicts(stretches, self._tested(stretches, [criterion]))

        return ranges_where(
            holds, self.stretches, verdicts(self.stretches, self.tested), precision, _SECTIONS
        )

    def _tested(self, stretches: Array, criteria: Iterable[str] = POINTWISE) -> Tested:
        """The signs of other criteria are left as NaN."""
        F, count = self.case.matrices(stretches), len(stretches)
        found = Tested(np.zeros(count, dtype=bool), *np.full((3, count), np.nan))
        rows = np.flatnonzero(np.isfinite(F).all(axis=(1, 2)))
        states = states_at(self.case.W, F[rows])
        found.exists[rows] = states.energy != np.inf
        rows, states = rows[states.usable], states.chosen(states.usable)
        found.stress[rows] = self.case.nominal_stress(stretches[rows], states.F, states.stress)
        sizes = np.abs(states.tangent).max(axis=(1, 2, 3, 4))
        if self._usual == np.inf and len(rows):
            self._usual = sizes[np.abs(np.log(stretches[rows])).argmin()]
        unsure = np.where(sizes > _SWAMPED * self._usual, np.nan, 0)
        for criterion in criteria:
            if criterion == "drucker":
                margin = drucker(states, self._incompressible)
            else:
                margin = ellipticity(states, self._incompressible, proved=False)[0]
            getattr(found, criterion)[rows] = np.where(margin.holds, 1, np.where(margin.fails, -1, unsure))
        return found
