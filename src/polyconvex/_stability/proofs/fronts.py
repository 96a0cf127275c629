"""Proofs that W equals its envelope along load cases: by its structure, and then step by step."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import cache, partial

import numpy as np
from flint import fmpq

from polyconvex._algebra.floats import Array
from polyconvex._certify.quick_proof import quick_proof
from polyconvex._energy.model import EnergyModel
from polyconvex._envelope.cells.solver import Prepared
from polyconvex._errors import InputError, ProofError, TooLarge
from polyconvex._runtime.activities import doing
from polyconvex._stability.criteria import is_incompressible
from polyconvex._stability.proofs.centring import Trail
from polyconvex._stability.proofs.contact import Contact, Patch
from polyconvex._stability.proofs.equal_stretches import is_least_at_equal_stretches
from polyconvex._stability.proofs.hulls import Hull
from polyconvex._stability.proofs.paths import Path
from polyconvex._stability.proofs.ranges import CaseProver, Test, as_stretches
from polyconvex._stability.proofs.squared_stretches import is_convex_in_squares, is_free_of_stress, is_tensile
from polyconvex._stability.proofs.volume_terms import VolumeTerms
from polyconvex._stability.rival_measures import cells_of
from polyconvex._stability.stretch_ranges import Ranges, joined
from polyconvex._tolerances import RANGE_ENDS

_WORK = 30 * 10**6  # about twelve seconds
_FAILURE_COST = 4  # a check that fails goes down into fine cells, whose models are not kept
_IN_VAIN = _WORK // 4  # without any success: then no step is short enough for the cells
_REFUSALS = (ProofError, InputError, TooLarge, RecursionError)
_FINEST = RANGE_ENDS / 4  # of a box in log λ, for a rule of structure
_FIRST, _LONGEST, _SHORTEST = 0.04, 0.4, 1e-4  # steps in log λ
_GROWTH, _SHRINKING = 1.12, 0.65
_SOFTER, _LEVELS = 16, 12  # from one share of the volumetric terms to the next
_STIFF = 200  # times the margin: stiffer volumetric terms are softened
_KEPT = 0.6  # of the margin, which softening must leave


class Fronts:
    def __init__(self, W: EnergyModel) -> None:
        self._W, self._volume, self._contact = W, None, cache(self._new_contact)
        self._rules: list[Test] = [is_tensile] if is_convex_in_squares(W) else []
        self._spherical: list[Test] = []  # rules for multiples of I
        self._is_least_at_rest = bool(self._rules) and is_free_of_stress(W)
        if is_incompressible(W):
            return
        with suppress(*_REFUSALS):
            self._volume = volume = VolumeTerms(W)
            if quick_proof(volume.softened(fmpq(0)), with_sos=False):
                self._rules.append(partial(_touches, volume.hull))
        with suppress(*_REFUSALS):
            if is_least_at_equal_stretches(W) and (hull := Hull(W)).is_upright:
                self._spherical.append(partial(_touches, hull))
                self._is_least_at_rest |= hull.is_least_at_one()

    def proofs(
        self, wanted: Mapping[str, tuple[CaseProver, Ranges]], edges: tuple[float, float]
    ) -> Iterator[tuple[str, Ranges]]:
        """Ever larger proved parts of each case's ranges. The front that has cost least goes on first."""
        proved, fronts, work, rewarded = dict[str, Ranges](), [], 0, 0
        for name, (prover, ranges) in wanted.items():
            with doing(f"proving the polyconvex ranges of {name}"):
                rules = self._rules + self._spherical * (set(prover.case.exponents) == {1})
                parts = [part for rule in rules for part in prover.covered(rule, ranges, _FINEST)[0]]
            rests = self._is_least_at_rest and any(low <= 1 <= high for low, high in ranges)
            proved[name] = joined(parts + [(0.0, 0.0)] * rests)
            yield name, as_stretches(proved[name], ranges)
            for low, high in _gaps(ranges, proved[name], edges):
                start = float(np.clip(0, low + (high - low) / 20, high - (high - low) / 20))
                for end in (high, low):
                    fronts.append(
                        (
                            trail := Trail(failure_cost=_FAILURE_COST),
                            name,
                            self.steps(prover, start, end, trail),
                        )
                    )
        while fronts and work < min(_WORK, rewarded + _IN_VAIN):
            trail, name, steps = front = min(fronts, key=lambda front: front[0].work)
            work -= trail.work
            with doing(f"proving the polyconvex ranges of {name}"):
                step = next(steps, None)
            work += trail.work
            if step is None:
                fronts = [other for other in fronts if other is not front]
            elif step:
                proved[name], rewarded = joined(proved[name] + step), work
                yield name, as_stretches(proved[name], wanted[name][1])

    def steps(self, prover: CaseProver, t: float, end: float, trail: Trail) -> Iterator[Ranges]:
        """For each attempt, what it has proved in log λ."""
        step, level, known = _FIRST, 0, dict[tuple[float, int, bytes], tuple[Array, float]]()

        def centred(X: Patch, x: Array, level: int) -> tuple[Array, float]:
            if (key := (x[0], level, X.logs.tobytes())) not in known:
                contact = self._contact(level)
                known[key] = contact.multipliers(X, x, trail) if contact else (x, 0.0)
            return known[key]

        while t != end and step > _SHORTEST:
            reached = float(np.clip(end, t - step, t + step))
            ends, holds = (min(t, reached), max(t, reached)), False
            if found := prover.patch(*ends):
                X, points = found
                here, there = points if t < reached else points[::-1]
                if (
                    trail.is_stale
                    and level
                    and centred(X, here, level)[1] < _KEPT * centred(X, here, level - 1)[1]
                ):
                    level -= 1
                level = self._level(X, level, partial(centred, X, here))
                if not centred(X, here, level)[1] > 0:
                    return
                if centred(X, there, level)[1] > 0 and (contact := self._contact(level)):
                    first, last = (centred(X, x, level)[0] for x in points)
                    holds = contact.proves(X, first, last, trail)
            yield (ends,) * holds
            if not holds:  # the trail has learnt from that
                known.clear()
                trail.is_stale = True
            t, step = (
                (reached, min(_GROWTH * step, _LONGEST)) if holds else (t, _SHRINKING * abs(reached - t))
            )

    def _level(self, X: Patch, level: int, centred: Callable[[int], tuple[Array, float]]) -> int:
        """How often to soften the volumetric terms, starting from the last step's choice."""
        low, high = X.volumes
        if not (self._volume and self._volume.hull.touches(low, high)):
            return 0
        # Only a change of volume along the path is stiff.
        stiffness = (
            self._volume.hull.stiffness((low + high) / 2) * ((high - low) / (X.high[0] - X.low[0])) ** 2
        )
        while level and not stiffness / _SOFTER ** (level - 1) > _STIFF * centred(level)[1] > 0:
            level -= 1
        while stiffness / _SOFTER**level > _STIFF * (margin := centred(level)[1]) > 0:
            if level == _LEVELS or not centred(level + 1)[1] > _KEPT * margin:
                break
            level += 1
        return level

    def _new_contact(self, level: int) -> Contact | None:
        W = self._volume.softened(fmpq(1, _SOFTER**level)) if self._volume and level else self._W
        return Contact(W, cells) if isinstance(cells := cells_of(W), Prepared) else None


def _touches(hull: Hull, path: Path, low: Array, high: Array) -> Array:
    volumes = np.array([Patch(path.logs, *box).volumes for box in zip(low, high, strict=True)])
    return hull.touches(*volumes.T) & path.is_smooth(low, high)


def _gaps(ranges: Ranges, proved: Ranges, edges: tuple[float, float]) -> Iterator[tuple[float, float]]:
    """What is left to prove, in log λ. Other ends than `edges` get some room."""
    for ends in ranges:
        low, high = np.log(ends) + [[0.9, -0.9][k] * RANGE_ENDS * (ends[k] != edges[k]) for k in (0, 1)]
        for start, stop in (*proved, (high, high)):
            if low < min(start, high):
                yield float(low), float(min(start, high))
            low = max(low, stop)
