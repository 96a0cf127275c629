"""The order in which proofs and counterexamples are sought."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from flint import fmpq

from polyconvex._algebra.floats import Array
from polyconvex._algebra.polynomials import degree, express
from polyconvex._algebra.rationals import exact
from polyconvex._certify.composition.composer import Composer
from polyconvex._certify.counterexamples.gaps import domain_gap
from polyconvex._certify.counterexamples.measures import general_violation, relaxation_side, weakest_means
from polyconvex._certify.counterexamples.rank_one import rank_one_violation
from polyconvex._certify.counterexamples.sampled_measures import is_affordable
from polyconvex._certify.counterexamples.samples import (
    grid_steps,
    random_points,
    signed_singular_values,
    simple_matrices,
)
from polyconvex._certify.curved_part import curved_part
from polyconvex._certify.sos.ansatz import Found
from polyconvex._certify.sos.prover import MAX_ENTRIES, QUICK_ENTRIES, Prover
from polyconvex._certify.sos.splitting import written_terms
from polyconvex._energy.frame import Frame, natural_frame
from polyconvex._energy.model import EnergyModel
from polyconvex._language.problem import Problem
from polyconvex._language.rewriting import on_diagonals
from polyconvex._measures.points import Point, on_grid, snapped
from polyconvex._measures.rational_measures import Mixture
from polyconvex._reports.documents import Step

_TINY_SIDE, _SMALL_SIDE = 15, 21  # of a moment matrix, which decides how many means we can afford


def climb(W: EnergyModel, prover: Prover, domain_proved: bool) -> Iterator[Step | Mixture | None]:
    """What each rung finds, cheapest first. A proof is of no use until the domain has one."""
    problem = W.problem
    # For a high degree, as of a polynomial in I1, SOS programs are large and composition is cheap.
    composable = domain_proved and degree(problem.energy) > 4
    first = composable and (degree(problem.energy) > 8 or not is_affordable(W))
    if first:
        yield Composer(W, prover, None).search()
    frame = W.frame
    if domain_proved:
        yield prover.quadratic(problem)
    found, weakest = rank_one_violation(frame, W.isotropic)
    yield found
    prover.attempts.append("rank-one directions: no violation found")
    if not domain_proved:
        yield domain_gap(frame, W.shape)
        prover.attempts.append("gaps in the domain: none found")
    terms, measures = written_terms(W), _Measures(W, frame, weakest)
    early = 3 if measures.side <= _TINY_SIDE else 0
    yield measures.search(0, early)
    if domain_proved:
        yield prover.prove(problem, terms, QUICK_ENTRIES)
    if composable and not first:
        yield Composer(W, prover, None).search()
    yield measures.search(early, 30 if measures.side <= _SMALL_SIDE else 5)
    if measures.side <= _SMALL_SIDE:
        yield measures.refined()
    prover.attempts.append(f"general measures at {measures.tried} matrices: no violation found")
    if domain_proved:
        yield prover.prove(problem, terms, MAX_ENTRIES)


def domain_proofs(problem: Problem) -> list[Step] | None:
    """A proof for each inequality g ≥ 0 that −g is polyconvex. None if the domain is not shown polyconvex."""
    if any(express(h, [problem.ring.constant(1), *problem.minors]) is None for h in problem.equations):
        return None
    proofs, prover = [], Prover()
    for g in problem.inequalities:
        negated = Problem(-g, problem.minors)
        if (proof := prover.quadratic(negated) or prover.prove(negated, (), MAX_ENTRIES)) is None:
            return None
        proofs.append(proof)
    return proofs


def on_domain(problem: Problem, found: Found, proofs: list[Step]) -> Found:
    if not problem.constraints or found.step["step"] == "composed":
        return found
    return replace(found, step={"step": "domain", "inequalities": proofs, "then": found.step})


class _Measures:
    """The search for general measures: among diagonal matrices, if the energy is isotropic."""

    def __init__(self, W: EnergyModel, frame: Frame, weakest: Array) -> None:
        self.diagonal = W.shape[0] if W.isotropic else None
        points = np.concatenate([weakest[:2], random_points(frame, 20)])
        simple, points = simple_matrices(W.shape), frame.outward(points)
        if self.diagonal:
            frame = natural_frame(on_diagonals(W.problem, self.diagonal))
            simple = simple[:, :: self.diagonal + 1]
            points = signed_singular_values(points, W.shape)
        plain = [tuple(map(exact, row)) for row in simple[:12]]
        rounded = [on_grid(point, grid_steps(np.abs(point).max())[3]) for point in points]
        candidates = (plain[0], frame.centre, *rounded[:2], *plain[1:3], *rounded[2:], *plain[3:])
        self.frame, self.tried = frame, 0
        self.means = [mean for mean in dict.fromkeys(snapped(frame.original, c) for c in candidates) if mean]
        if min(W.shape) == 1 and not W.domain:  # every direction has rank one
            self.means = []
        elif degree(curved_part(frame.problem)) <= 2 and not W.domain:  # every mean is like every other
            self.means = self.means[:1]
        self.side = relaxation_side(frame)

    def search(self, start: int, stop: int) -> Mixture | None:
        return self._among(self.means[start:stop])

    def refined(self) -> Mixture | None:
        return self._among(weakest_means(self.frame, self.means[:10])) if len(self.means) > 1 else None

    def _among(self, means: list[Point]) -> Mixture | None:
        self.tried += len(means)
        found = general_violation(self.frame, means, extractions=4)
        if found is None or self.diagonal is None:
            return found
        span = range(self.diagonal)
        atoms = [tuple(nu[i] if i == j else fmpq(0) for i in span for j in span) for nu in found.atoms]
        return found._replace(atoms=atoms)
