"""The order in which proofs and counterexamples are sought. A rung is a function and a line in `RUNGS`."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from flint import fmpq

from polyconvex._algebra.floats import Array
from polyconvex._algebra.polynomials import degree
from polyconvex._algebra.rationals import exact
from polyconvex._certify.composition.composer import Composer
from polyconvex._certify.counterexamples.gaps import domain_gap
from polyconvex._certify.counterexamples.measures import general_violation, relaxation_side, weakest_means
from polyconvex._certify.counterexamples.rank_one import rank_one_violation
from polyconvex._certify.counterexamples.sampled_measures import MeasureSearch, is_affordable
from polyconvex._certify.counterexamples.samples import (
    are_near,
    grid_steps,
    sampled_matrices,
    signed_singular_values,
    simple_matrices,
)
from polyconvex._certify.curved_part import curved_part
from polyconvex._certify.domains import domain_proofs
from polyconvex._certify.sos.prover import MAX_ENTRIES, QUICK_ENTRIES, Prover
from polyconvex._certify.sos.splitting import written_terms
from polyconvex._energy.frame import natural_frame
from polyconvex._energy.model import EnergyModel
from polyconvex._language.rewriting import on_diagonals
from polyconvex._measures.points import Point, on_grid, snapped
from polyconvex._measures.rational_measures import Mixture
from polyconvex._reports.documents import Step

_TINY_SIDE, _SMALL_SIDE = 15, 21  # of a moment matrix, which decides how many means we can afford


class Climb:
    """What the rungs share on the way up, for one energy."""

    def __init__(self, W: EnergyModel, top: int | None) -> None:
        self.W, self.prover = W, Prover(top)
        self.composer = Composer(W, self.prover, None)  # the last one that was tried
        # Composition proves the domain as it goes. The SOS tests are of no use until it has these proofs.
        self.domain_proofs = domain_proofs(W.problem) if W.is_polynomial else None
        self.weakest = np.zeros((0, W.outline.variables))

    @property
    def takes_sos(self) -> bool:
        return self.domain_proofs is not None

    @property
    def is_composable(self) -> bool:
        """For a high degree, as of a polynomial in I1, SOS programs are large and composition is cheap."""
        return self.takes_sos and degree(self.W.problem.energy) > 4

    @property
    def composes_first(self) -> bool:
        if not self.is_composable:
            return not self.W.is_polynomial
        return degree(self.W.problem.energy) > 8 or not is_affordable(self.W)

    @property
    def wants_sos_terms(self) -> bool:
        return not self.W.is_polynomial and self.composer.wants_more

    @cached_property
    def measures(self) -> "_Measures":
        return _Measures(self.W, self.weakest)

    def findings(self) -> Iterator[Step | Mixture]:
        """What the rungs find, cheapest first."""
        for rung in RUNGS:
            if rung.applies(self):
                if found := rung.attempt(self):
                    yield found
                elif rung.failure:
                    self.prover.attempts.append(rung.failure)


class Rung(NamedTuple):
    attempt: Callable[[Climb], Step | Mixture | None]
    applies: Callable[[Climb], bool] = lambda climb: True
    failure: str = ""  # the line in `attempts`, where the search does not write its own


def _composition(climb: Climb, limit: int | None = None) -> Step | None:
    climb.composer = Composer(climb.W, climb.prover, limit)
    return climb.composer.search()


def _quadratic(climb: Climb) -> Step | None:
    return climb.prover.quadratic(climb.W.problem)


def _sos(climb: Climb, limit: int) -> Step | None:
    return climb.prover.prove(climb.W.problem, written_terms(climb.W), limit)


def _gap(climb: Climb) -> Mixture | None:
    return domain_gap(climb.W)


def _rank_one(climb: Climb) -> Mixture | None:
    found, climb.weakest = rank_one_violation(climb.W)
    return found


def _first_measures(climb: Climb) -> Mixture | None:
    return climb.measures.search(0, climb.measures.early)


def _measures(climb: Climb) -> Mixture | None:
    if not climb.W.is_polynomial:
        return MeasureSearch(climb.W).violation()
    measures = climb.measures
    if measures.side > _SMALL_SIDE:
        return measures.search(measures.early, 5)
    return measures.search(measures.early, 30) or measures.refined()


_NO_GAP = "gaps in the domain: none found"
RUNGS = (
    Rung(_composition, lambda c: c.composes_first),
    Rung(_quadratic, lambda c: c.takes_sos),
    Rung(_gap, lambda c: not c.W.is_polynomial and not c.composer.domain_proved, _NO_GAP),
    Rung(_rank_one, failure="rank-one directions: no violation found"),
    Rung(_gap, lambda c: c.W.is_polynomial and not c.takes_sos, _NO_GAP),
    Rung(_first_measures, lambda c: c.W.is_polynomial),
    Rung(partial(_sos, limit=QUICK_ENTRIES), lambda c: c.takes_sos),
    Rung(_composition, lambda c: c.is_composable and not c.composes_first),
    Rung(partial(_composition, limit=QUICK_ENTRIES), lambda c: c.wants_sos_terms),
    Rung(
        _measures, lambda c: c.W.is_polynomial or is_affordable(c.W), "general measures: no violation found"
    ),
    Rung(partial(_sos, limit=MAX_ENTRIES), lambda c: c.takes_sos),
    Rung(partial(_composition, limit=MAX_ENTRIES), lambda c: c.wants_sos_terms),
)


class _Measures:
    """The search for general measures: among diagonal matrices, if the energy is isotropic."""

    def __init__(self, W: EnergyModel, weakest: Array) -> None:
        self.diagonal = W.shape[0] if W.isotropic else None
        frame, sampled = W.frame, sampled_matrices(W, 40, np.random.default_rng(1))
        near = sampled[are_near(frame, sampled)]
        simple, points = simple_matrices(W.shape), np.concatenate([weakest[:2], near[:20]])
        if self.diagonal:
            frame = natural_frame(on_diagonals(W.problem, self.diagonal))
            simple = simple[:, :: self.diagonal + 1]
            points = signed_singular_values(points, W.shape)
        plain = [tuple(map(exact, row)) for row in simple[:12]]
        rounded = [on_grid(point, grid_steps(np.abs(point).max())[3]) for point in points]
        candidates = (plain[0], frame.centre, *rounded[:2], *plain[1:3], *rounded[2:], *plain[3:])
        self.frame = frame
        self.means = [mean for mean in dict.fromkeys(snapped(frame.original, c) for c in candidates) if mean]
        if min(W.shape) == 1 and not W.domain:  # every direction has rank one
            self.means = []
        elif degree(curved_part(frame.problem)) <= 2 and not W.domain:  # every mean is like every other
            self.means = self.means[:1]
        self.side = relaxation_side(frame)
        self.early = 3 if self.side <= _TINY_SIDE else 0  # means that cost less than a small certificate

    def search(self, start: int, stop: int) -> Mixture | None:
        return self._among(self.means[start:stop])

    def refined(self) -> Mixture | None:
        return self._among(weakest_means(self.frame, self.means[:10])) if len(self.means) > 1 else None

    def _among(self, means: list[Point]) -> Mixture | None:
        found = general_violation(self.frame, means, extractions=4)
        if found is None or self.diagonal is None:
            return found
        span = range(self.diagonal)
        atoms = [tuple(nu[i] if i == j else fmpq(0) for i in span for j in span) for nu in found.atoms]
        return found._replace(atoms=atoms)
