"""The order in which proofs and counterexamples are sought. A rung is a function and a line in `RUNGS`."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from polyconvex._algebra.polynomials import degree
from polyconvex._certify.composition.composer import NETWORK_PARTS, Composer
from polyconvex._certify.counterexamples.gaps import domain_gap
from polyconvex._certify.counterexamples.measures import MeasureSearch, is_affordable
from polyconvex._certify.counterexamples.rank_one import rank_one_violation
from polyconvex._certify.domains import domain_proofs
from polyconvex._certify.sos.prover import MAX_ENTRIES, QUICK_ENTRIES, Prover
from polyconvex._certify.sos.splitting import written_terms
from polyconvex._energy.model import EnergyModel
from polyconvex._measures.rational_measures import Mixture
from polyconvex._reports.documents import Step
from polyconvex._runtime.activities import doing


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

    @property
    def may_lend(self) -> bool:
        """The rules for that need J > 0, which a polynomial can say only in its domain."""
        if self.W.shape != (3, 3) or len(self.W.program.parts) > NETWORK_PARTS:
            return False
        return not self.W.is_polynomial or (self.takes_sos and bool(self.W.domain))

    @cached_property
    def measures(self) -> MeasureSearch:
        return MeasureSearch(self.W, self.weakest)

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


def _composition(climb: Climb, limit: int | None = None, lends: bool = False) -> Step | None:
    climb.composer = Composer(climb.W, climb.prover, limit, lends)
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


@doing("seeking a measure that beats W")
def _first_measures(climb: Climb) -> Mixture | None:
    return climb.measures.quick()


@doing("seeking a measure that beats W")
def _measures(climb: Climb) -> Mixture | None:
    return climb.measures.thorough()


_NO_GAP = "gaps in the domain: none found"
RUNGS = (
    Rung(_composition, lambda c: c.composes_first),
    Rung(_quadratic, lambda c: c.takes_sos),
    Rung(_gap, lambda c: not c.W.is_polynomial and not c.composer.domain_proved, _NO_GAP),
    Rung(_rank_one, failure="rank-one directions: no violation found"),
    Rung(_gap, lambda c: c.W.is_polynomial and not c.takes_sos, _NO_GAP),
    Rung(partial(_composition, lends=True), lambda c: c.may_lend),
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
