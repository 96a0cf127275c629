"""The public `certify`."""

from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np

from polyconvex._certify.counterexamples.rank_one import float_violation
from polyconvex._certify.domains import domain_proofs, on_domain
from polyconvex._certify.ladder import Climb
from polyconvex._certify.sos.ansatz import Found
from polyconvex._certify.sos.first_order import check_size
from polyconvex._certify.sos.normal_form import NormalForm
from polyconvex._certify.sos.prover import MAX_WORK, Prover
from polyconvex._certify.sos.schedule import Test, first_order_test, lifted_test, weights
from polyconvex._energy.energy import Energy, model_of
from polyconvex._energy.model import EnergyModel
from polyconvex._errors import InputError, ProofError, TooLarge
from polyconvex._language.hints import nearest
from polyconvex._language.limits import MAX_DEGREE
from polyconvex._language.shapes import is_whole
from polyconvex._measures.rational_measures import Mixture
from polyconvex._reports.documents import Step
from polyconvex._runtime.blas import one_blas_thread
from polyconvex._runtime.deadlines import Deadline
from polyconvex._runtime.notes import collected_notes
from polyconvex._verdicts import result
from polyconvex._verdicts.boxes import checked_over, over_box
from polyconvex._verdicts.result import Certification, Fields

_METHODS = ("auto", "sos", "lifted-sos")
_SHOWN_AS_ZERO = 1e-12  # an entry this small is what rounding left of 0
_UNPROVED_DOMAIN = (
    "the domain was not shown to be a polyconvex set, which W needs because it is +∞ outside; write it with "
    "equations that are affine in the minors, and inequalities 'polyconvex function <= number'"
)


def certify(
    W: Energy,
    method: str = "auto",
    degree: int | None = None,
    *,
    over: Mapping[str, tuple[Any, Any]] | None = None,
    time_limit: float | None = None,
) -> Certification:
    """Prove that W, taken as +∞ outside its domain, is polyconvex, or find a counterexample.

    `method="auto"` tries proofs and counterexamples, cheapest first, within a fixed budget of work. "sos"
    and "lifted-sos" run that one test on a polynomial as it stands, and never refute. `degree` is the highest
    degree of q or of g; by default it is as high as can help. After `time_limit` seconds, the verdict is
    "undecided".

    `over` gives closed ranges to some parameters, as in {"mu": (0, math.inf)}. Then "polyconvex" holds for
    all their values, and "not polyconvex" for those in the result's `parameters`.

    >>> from polyconvex import Energy
    >>> print(certify(Energy("det(F)^2", shape=(2, 2))).verdict)
    polyconvex
    """
    deadline, model = Deadline(time_limit), model_of(W)
    if not isinstance(method, str) or method not in _METHODS:
        advice = nearest(str(method), _METHODS)
        raise InputError(f"method must be 'auto', 'sos' or 'lifted-sos', not {method!r}{advice}")
    if degree is not None and not (is_whole(degree) and 1 <= degree <= MAX_DEGREE):
        raise InputError(f"degree must be a whole number from 1 to the limit of {MAX_DEGREE}, not {degree!r}")
    top = None if degree is None else int(degree)
    if method != "auto" and not model.is_polynomial:
        raise InputError(
            f"the test {method!r} is for polynomial energies, and this is none; use method='auto'"
        )
    if over is not None and method != "auto":
        raise InputError(f"over needs method='auto', not the single test {method!r}")
    ranges = None if over is None else checked_over(model, over)
    # The matrices are small, and the result must not depend on the machine's cores.
    with one_blas_thread(), collected_notes() as notes, deadline.enforced():
        if method != "auto":
            found = _single(model, method, top)
        elif ranges:
            found = over_box(model, ranges, partial(_automatic, top=top))
        elif model.function:
            found = _about_callable(model)
        else:
            found = _automatic(model, top)
    if deadline.reason:
        found = result.undecided(f"{deadline.reason}; try a larger time_limit", [])
    found["attempts"] = (*found["attempts"], *notes)
    return Certification(found.pop("energy", W), **found)


def _automatic(W: EnergyModel, top: int | None) -> Fields:
    climb = Climb(W, top)
    prover, proofs = climb.prover, climb.domain_proofs
    if fields := _first_checked(W, climb.findings(), proofs or [], prover):
        return fields
    if not W.is_polynomial:
        obstacle = climb.composer.obstacle or "the composition rules do not apply"
        reason = (
            f"{obstacle}; and no counterexample was found. The rules are sufficient conditions only: "
            "write W as a sum of terms that are polyconvex one by one, or bound the domain"
        )
        return result.undecided(reason, [*prover.attempts, obstacle])
    if proofs is None:
        return result.undecided(_UNPROVED_DOMAIN, prover.attempts)
    if prover.numerical:
        return result.proved(W, on_domain(W.problem, prover.numerical, proofs), prover.attempts)
    reason = (
        "neither a certificate nor a counterexample was found within the budget of work; write W as a sum of "
        "terms that are polyconvex one by one, bound the domain, or move the parameters away from a threshold"
    )
    if top is not None:
        reason += "; or leave out `degree`"
    return result.undecided(reason, prover.attempts)


def _single(W: EnergyModel, method: str, top: int | None) -> Fields:
    problem, prover = W.problem, Prover(work=3 * MAX_WORK)
    name = "the SOS test"
    try:
        if method == "sos" and top is None:
            check_size(problem)
        tests = list(_tests(W, method, top))
        for test in tests[-1:] if top and method == "sos" else tests[:1]:
            name = test.name
            test.build(NormalForm(problem))
    except TooLarge as error:
        raise InputError(f"{name} is too large here: {error}; try method='auto'") from None
    if (proofs := domain_proofs(problem)) is None:
        return result.undecided(_UNPROVED_DOMAIN, [])
    steps = (prover.exact(prover.run(problem, test, "", None)) for test in tests)
    if fields := _first_checked(W, filter(None, steps), proofs, prover):
        return fields
    if prover.numerical:
        return result.proved(W, on_domain(problem, prover.numerical, proofs), prover.attempts)
    last = prover.attempts[-1] if tests else f"q must have degree {weights(problem)[0] - 1} at least"
    return result.undecided(f"{last}; that refutes nothing, so try method='auto'", prover.attempts)


def _first_checked(
    W: EnergyModel, findings: Iterable[Step | Mixture], proofs: list[Step], prover: Prover
) -> Fields | None:
    """The verdict from the first finding that the checker accepts. `proofs` are those of the domain."""
    for found in findings:
        try:
            if isinstance(found, Mixture):
                return result.refuted(W, found, prover.attempts)
            return result.proved(W, on_domain(W.outline, Found(found), proofs), prover.attempts)
        except ProofError as error:
            prover.attempts.append(f"the checker refused what was found: {error}")
    return None


def _about_callable(W: EnergyModel) -> Fields:
    reason = "a callable can only be sampled, so nothing can be proved about it; write the energy as text"
    if (point := float_violation(W)) is None:
        return result.undecided(reason, ["rank-one lines, in floating point: no violation found"])
    rows = np.where(np.abs(point) < _SHOWN_AS_ZERO, 0, point)
    shown = "; ".join(" ".join(f"{x:.4g}" for x in row) for row in rows)
    reason += f". In floating point it is not convex along a rank-one line through F = [{shown}]"
    return result.undecided(reason, ["rank-one lines, in floating point: a violation was seen"])


def _tests(W: EnergyModel, method: str, top: int | None) -> Iterator[Test]:
    degrees = weights(W.problem)
    if top is not None and W.problem.constraints:
        degrees = sorted({*degrees, max(top + (method == "sos"), degrees[0])})
    for weight in degrees:
        if method == "lifted-sos":
            yield lifted_test(weight, min(weight, top or weight))
        elif top is None or weight - 1 <= top:
            yield first_order_test(weight)
