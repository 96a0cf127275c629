"""The rules that build polyconvex functions from simpler ones.

Each step proves the same thing about a form f on a `Region`: f(Y) ≤ Σ wᵢ·f(Zᵢ) for all matrices of the region
whose minors satisfy p(Y) = Σ wᵢ·p(Zᵢ). The region is a polyconvex set, so Jensen's inequality then holds for
the energy with its infinite values, and that is polyconvexity.
"""

import json
from collections.abc import Callable
from itertools import pairwise
from typing import Any

from flint import fmpq

from polyconvex._errors import ProofError
from polyconvex._language.definition import Definition
from polyconvex._proofs.composition.forms import Form, Sign
from polyconvex._proofs.composition.one_variable import check_convex, check_cut
from polyconvex._proofs.composition.quadratics import squares_sign
from polyconvex._proofs.composition.regions import Region
from polyconvex._proofs.meter import Meter
from polyconvex._proofs.polyconvexity import MAX_DEPTH, check_step
from polyconvex._proofs.reading import fields, items, number, tag

SINGULAR_VALUE_THEOREM = "Ball, Arch. Rational Mech. Anal. 63 (1977), section 5"
_CHARACTER_COST = 20

# A rule checks what it can, and returns what is left to prove, each form with its own step.
Goals = list[tuple[Form, Any]]


def check_composed(W: Definition, step: Any, meter: Meter) -> None:
    tag(step, "step", ["composed"])
    _, proof, listed = fields(step, ["step", "then"], domain=[])
    region, conditions = Region(W, meter), list(reversed(items(listed)))

    def justify(f: Form) -> None:
        if not conditions:
            raise ProofError("a condition of the domain lacks its proof")
        ((written, condition),) = _listed(region, [conditions.pop()])
        if not ((plainer := region.without_power(f)) and region.same(plainer, written)):
            region.require(f, written, "the domain's next condition")
        check_rule(region, written, condition)

    energy = region.restrict(justify)
    if conditions:
        raise ProofError("there are more proofs than the domain has conditions")
    check_rule(region, energy, proof)


def check_rule(region: Region, f: Form, step: Any, depth: int = 0) -> None:
    if depth > MAX_DEPTH:
        raise ProofError(f"steps are nested deeper than {MAX_DEPTH}")
    kind, text = tag(step, "step", RULES), json.dumps(step, default=repr)
    region.meter.spend(_CHARACTER_COST * len(text))
    if region.proved.get(text) == f:  # as for a neuron that feeds many others
        return
    try:
        for smaller, proof in RULES[kind](region, f, step):
            check_rule(region, smaller, proof, depth + 1)
    except ProofError as error:
        raise ProofError(f"step {kind!r}: {error}") from None
    region.proved[text] = f


def _listed(region: Region, terms: Any) -> Goals:
    pairs = (fields(term, ["energy", "then"]) for term in items(terms))
    return [(region.read(text), proof) for text, proof in pairs]


def _affine(region: Region, f: Form, step: Any) -> Goals:
    fields(step, ["step"])
    if not region.is_affine(f):
        raise ProofError("the function is not affine in the minors")
    return []


def _polynomial(region: Region, f: Form, step: Any) -> Goals:
    """A supremum of affine functions of the minors satisfies Jensen's inequality."""
    if (poly := region.polynomial(f)) is None:
        raise ProofError("the function is no polynomial")
    check_step(region.problem(poly), fields(step, ["step", "then"])[1], region.meter)
    return []


def _terms(region: Region, f: Form, step: Any) -> Goals:
    goals = _listed(region, fields(step, ["step", "terms"])[1])
    region.require(f, region.add(*(term for term, _ in goals)), "the sum of the terms")
    return goals


def _maximum(region: Region, f: Form, step: Any) -> Goals:
    if not (goals := _listed(region, fields(step, ["step", "terms"])[1])):
        raise ProofError("a maximum needs a term")
    region.require(f, region.maximum(*(term for term, _ in goals)), "the maximum of the terms")
    return goals


def _composition(region: Region, f: Form, step: Any) -> Goals:
    """φ(u) for convex φ and affine u; or for increasing φ that is convex in a polyconvex power of u."""
    _, outer, text, ends, breaks, cut, root, proof = fields(
        step, ["step", "outer", "inner", "range"], breaks=[], cut=None, root="1", then=None
    )
    inner, root = region.read(text), number(root)
    region.require(f, region.composed(outer, inner), "the outer function of the inner one")
    if proof is None and (root != 1 or not region.is_affine(inner)):
        raise ProofError("an inner function without a proof must be affine in the minors, and take no root")
    _check_outer(region, outer, inner, ends, breaks, cut, None if proof is None else root)
    return [] if proof is None else [(region.power(inner, root), proof)]


def _check_outer(
    region: Region,
    outer: Any,
    inner: Form,
    ends: Any,
    breaks: Any,
    cut: Any,
    root: fmpq | None,
    from_low: bool = False,
) -> None:
    """The inner function stays in the range, where the outer one is convex.

    A `cut` is a falling function that is not negative at the inner one, so the range may end at its zero.
    With `from_low`, the lower end counts even if the inner function never reaches it.
    """
    low, high = (
        None if end == far else number(end) for end, far in zip(items(ends, 2), ("-inf", "inf"), strict=True)
    )
    signs = [
        Sign.POSITIVE
        if end is None
        else region.sign(region.scaled(region.minus(inner, region.plain(end)), side))
        for end, side in ((low, 1), (high if cut is None else None, -1))
    ]
    positive = None
    if cut is not None:
        check_cut(program := region.reader.program(cut, outer=True), low, number(ends[1]), region.meter)
        signs.append(region.sign(region.composed(cut, inner)))
        positive = program if signs[-1] == Sign.POSITIVE else None
    if not all(signs):
        raise ProofError("the inner function was not shown to stay in the range")
    points, closed = (
        [low, *map(number, items(breaks)), high],
        [from_low or signs[0] < Sign.POSITIVE, signs[1] < Sign.POSITIVE],
    )
    check_convex(region.reader.program(outer, outer=True), points, closed, root, region.meter, positive)


def _quotient(region: Region, f: Form, step: Any) -> Goals:
    """For q ≥ 0 and p ≥ q + 1, xᵖ/y^q is convex on x ≥ 0, y > 0, and grows with x."""
    _, top, p, bottom, q, proof = fields(step, ["step", "numerator", "p", "denominator", "q", "then"])
    top, p, bottom, q = region.read(top), number(p), region.read(bottom), number(q)
    if q < 0 or p < q + 1:
        raise ProofError("the exponents must satisfy q >= 0 and p >= q + 1")
    if not region.sign(top) or region.sign(bottom) < Sign.POSITIVE or not region.is_affine(bottom):
        raise ProofError("the numerator must not be negative, and the denominator positive and affine")
    region.require(f, region.times(region.power(top, p), region.power(bottom, -q)), "the quotient")
    return [(top, proof)]


def _norm(region: Region, f: Form, step: Any) -> Goals:
    """The Euclidean norm of a vector that is affine in the minors."""
    square = region.read(fields(step, ["step", "square"])[1])
    if not squares_sign(region, square, region.minors):
        raise ProofError("the square was not shown to be a sum of squares of affine functions of the minors")
    region.require(f, region.power(square, fmpq(1, 2)), "the norm")
    return []


def _weighted_stretches(
    region: Region, size: Any, weights: Any, linear: bool = False
) -> list[tuple[fmpq, Form]]:
    """A symmetric, convex and increasing function of a matrix's singular values is convex in the matrix.

    With falling weights, a sum over the ordered values is a sum of such functions: those of the k largest.
    A `linear` sum may also hold s₁ + … − sₙ. Where J ≥ 0, that is the largest trace over the reflections of
    the matrix, and so convex too.
    """
    if size not in ("1", "2") or (size == "2" and min(region.W.shape) not in (2, 3)):
        raise ProofError('the size of the minors must be "1", or "2" if the shorter side of F is 2 or 3')
    values = region.singular_values(int(size))
    weights = [number(weight) for weight in items(weights, len(values))]
    signed = linear and len(weights) > 1 and region.determinant and region.sign(region.determinant)
    if any(a < b for a, b in pairwise([*weights[:-1], abs(weights[-1])] if signed else [*weights, 0])):
        raise ProofError("the weights must not rise or be negative")
    region.meter.theorems.add(SINGULAR_VALUE_THEOREM)
    return list(zip(weights, values, strict=True))


def _singular_sum(region: Region, f: Form, step: Any) -> Goals:
    _, size, weights, outer, high, breaks, cut = fields(
        step, ["step", "size", "weights", "outer"], high="inf", breaks=[], cut=None
    )
    terms = (
        region.scaled(region.composed(outer, s), w) for w, s in _weighted_stretches(region, size, weights)
    )
    region.require(f, region.add(*terms), "the weighted sum")
    largest = region.singular_values(int(size))[0]
    _check_outer(region, outer, largest, ["0", high], breaks, cut, fmpq(1), from_low=True)
    return []


def _singular_norm(region: Region, f: Form, step: Any) -> Goals:
    _, size, weights, exponent = fields(step, ["step", "size", "weights", "exponent"])
    if (exponent := number(exponent)) < 1:
        raise ProofError("the exponent must be at least 1")
    terms = (
        region.scaled(region.power(s, exponent), w)
        for w, s in _weighted_stretches(region, size, weights, linear=exponent == 1)
    )
    region.require(f, region.power(region.add(*terms), 1 / exponent), "the weighted norm")
    return []


def _lending(region: Region, f: Form, step: Any) -> Goals:
    from polyconvex._proofs.lending.rules import distortion, signed_stretches

    (distortion if step["step"] == "distortion" else signed_stretches)(region, f, step)
    return []


RULES: dict[str, Callable[[Region, Form, Any], Goals]] = {
    "affine": _affine,
    "polynomial": _polynomial,
    "terms": _terms,
    "maximum": _maximum,
    "composition": _composition,
    "quotient": _quotient,
    "norm": _norm,
    "singular-sum": _singular_sum,
    "singular-norm": _singular_norm,
    "distortion": _lending,
    "signed-stretches": _lending,
}
