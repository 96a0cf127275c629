"""A rational bracket at one rational point, made from the floating-point answer and checked exactly."""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np
from flint import fmpq

from polyconvex._algebra.floats import Array
from polyconvex._algebra.polynomials import as_rows, constant_term
from polyconvex._algebra.rationals import exact, power_of_two, simplest
from polyconvex._energy.frame import Frame
from polyconvex._energy.model import EnergyModel
from polyconvex._energy.parameter_values import parameter_texts
from polyconvex._envelope.brackets import Brackets
from polyconvex._envelope.closure import is_closed
from polyconvex._envelope.exact.minorants import minorant_step, separating_step
from polyconvex._envelope.plan import Plan
from polyconvex._envelope.result import Envelope, shaped
from polyconvex._errors import InputError
from polyconvex._language.parameters import read_parameters
from polyconvex._language.problem import Problem
from polyconvex._measures.points import Point, is_inside, on_grid, pushed_inside, snapped
from polyconvex._measures.rational_measures import Mixture, cheapest_mixture, spanning_steps
from polyconvex._proofs.bounds import check_minorant
from polyconvex._proofs.meter import Meter
from polyconvex._reports import documents
from polyconvex._reports.proof import proof_of
from polyconvex._runtime.activities import doing
from polyconvex._runtime.deadlines import Deadline

_DIGITS = 16  # bounds are rounded outwards to this many, of their own size or the energy's
_GRACE = 0.5  # seconds in which to make exact what a search had found when its time ran out


def rational_point(W: EnergyModel, F: Any) -> Point:
    """The entries of one matrix, read as parameters are: 0.1 is 1/10."""
    if np.ndim(F) != 2:
        raise InputError("exact=True takes one matrix F, not a batch")
    rows = read_parameters(parameter_texts({"F": np.asarray(F, dtype=object)}), W.problem.ring)["F"]
    return tuple(constant_term(entry) for row in rows for entry in row)


def with_exact_bounds(
    result: Envelope, W: EnergyModel, plan: Plan, brackets: Brackets, point: Point, deadline: Deadline
) -> Envelope:
    """The result with the bounds, and the measure, of a proof that the exact checker has accepted."""
    deadline = Deadline(max(deadline.left() or math.inf, _GRACE))
    with deadline.enforced(), doing("making the bounds exact"):
        return _with_proof(result, W, plan, point, brackets)
    found = _with_proof(result, W, plan, point, None)
    reasons = found._details.reasons if found.closed else [f"{deadline.reason}. Try a larger time_limit"]
    return replace(found, _details=replace(found._details, reasons=reasons))


def _with_proof(
    result: Envelope, W: EnergyModel, plan: Plan, point: Point, brackets: Brackets | None
) -> Envelope:
    """Without `brackets` nothing is sought, and the upper bound is W(F)."""
    problem, at = plan.frame().original, as_rows(point, W.shape)
    claim = {
        "kind": "envelope",
        "envelope": result.kind,
        "at": documents.texts(at),
        "lower": "-inf",
        "upper": "inf",
    }
    certificate: documents.Step = {"step": "bracket"}
    mixture = None
    if separating := separating_step(plan, point, search=brackets is not None and result.lower == math.inf):
        claim["lower"], certificate["lower"] = "inf", separating
    elif brackets or is_inside(problem, point):
        if found := brackets and (brackets.certificates or {}).get(0):
            certificate["lower"] = minorant_step(*found)
            value = check_minorant(problem, at, certificate["lower"], Meter())
            claim["lower"] = str(-_rounded_up(-value, W.scale))
        guesses = result.atoms[(result.weights > 0) & (brackets is not None)].reshape(-1, len(point))
        if mixture := _exact_measure(problem, plan.frame().length, point, guesses):
            certificate["upper"] = documents.measure_step(W, mixture.weights, mixture.atoms)
            claim["upper"] = str(_rounded_up(mixture.average, W.scale))
    proof = proof_of(documents.document(W, claim, certificate))
    lower, upper = proof.lower, proof.upper
    assert lower is not None and upper is not None
    closed = is_closed(lower, upper, result.tol, W.scale)
    weights = np.array(mixture.weights if mixture else [0], dtype=float)
    atoms = np.array(mixture.atoms if mixture else [point], dtype=float).reshape(-1, *W.shape)
    reason = _reason(result, lower, closed)
    return replace(
        result,
        lower=lower,
        upper=upper,
        value=float(min(max(result.value, lower), upper)),
        closed=bool(closed),
        weights=shaped(weights[None], ()),
        atoms=shaped(atoms[None], ()),
        proof=proof,
        _details=replace(result._details, reason=np.zeros(1, dtype=int), reasons=[reason]),
    )


def _reason(result: Envelope, lower: Fraction | float, closed: bool) -> str:
    if lower == math.inf and result.lower < math.inf:
        return "the envelope is +inf: no measure on the domain has exactly the minors of F"
    if lower == math.inf or not (closed or result.closed):
        return result.reason
    if closed:
        return ""
    if result.upper == -math.inf:
        return f"{result.reason}; a proof file holds finite upper bounds only"
    return "the bracket closes in floating point, but not with rational atoms. Try a larger tol"


def _exact_measure(problem: Problem, length: fmpq, point: Point, atoms: Array) -> Mixture | None:
    """The best measure on the atoms' roundings, with light atoms around that make up for the rounding."""
    if len(atoms) <= 1 and is_inside(problem, point):
        return Mixture([fmpq(1)], [point], problem.energy(*point))
    offsets = atoms - np.array(point, dtype=float)
    reach = np.abs(offsets).max(initial=0)
    frame = Frame(problem, point, power_of_two(exact(reach)) if reach > 1e-9 * float(length) else length)
    local, origin = frame.problem, (fmpq(0),) * len(point)

    def outward(step: Point) -> Point:
        return tuple(y + frame.length * h for y, h in zip(point, step, strict=True))

    simple = (_rational_atom(atom, frame.length) for atom in atoms)
    pool = [origin, *(tuple((x - y) / frame.length for x, y in zip(a, point, strict=True)) for a in simple)]
    pool += [tuple(fmpq(h, 4) for h in step) for step in spanning_steps(local)]
    pool += _scattered(local, offsets / float(frame.length)) if local.constraints else []
    found = cheapest_mixture(local, origin, filter(None, (snapped(local, step) for step in pool)))
    return found and Mixture(found.weights, list(map(outward, found.atoms)), found.average * frame.unit)


def _rational_atom(atom: Array, length: fmpq) -> Point:
    """Simple fractions if the atom has them. Otherwise one denominator, which keeps the weights short."""
    simple = tuple(simplest(x, 1e-11 * float(length)) for x in atom)
    return simple if all(x.q <= 1000 for x in simple) else on_grid(atom, length / 2**44)


def _scattered(problem: Problem, steps: Array) -> Sequence[Point]:
    """Points near and far from each step. On the domain's edge, a plain rounding may fall outside."""
    chance, points = np.random.default_rng(0), []
    for size, count in ((1e-11, 8), (0.3, 2 + 8 * len(problem.minors) // max(len(steps), 1))):
        cloud = np.repeat(steps, count, axis=0)
        cloud = cloud + size * chance.standard_normal(cloud.shape)
        cloud = pushed_inside(problem, cloud)[0] if size > 0.1 else cloud
        points += [on_grid(step, power_of_two(exact(size)) / 64) for step in cloud]
    return points


def _rounded_up(value: fmpq, scale: float) -> fmpq:
    """A short fraction stays as it is."""
    if value.height_bits() <= 48:
        return value
    unit = fmpq(10) ** (math.floor(math.log10(max(abs(float(value)), scale))) - _DIGITS)
    return (value / unit).ceil() * unit
