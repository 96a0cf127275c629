"""Proofs that a polynomial domain is a polyconvex set, without which no proof for the energy counts."""

from dataclasses import replace

from polyconvex._algebra.polynomials import express
from polyconvex._certify.sos.ansatz import Found
from polyconvex._certify.sos.prover import MAX_ENTRIES, Prover
from polyconvex._language.problem import Problem
from polyconvex._reports.documents import Step
from polyconvex._runtime.activities import doing


@doing("proving the domain polyconvex")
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
