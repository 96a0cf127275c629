"""The steps that bound an envelope at one matrix: a measure from above, a minorant from below."""

from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple, TypeAlias

from flint import fmpq, fmpq_mat

from polyconvex._algebra.minors import minor_indices, minors_of
from polyconvex._algebra.polynomials import Poly, as_rows, combination
from polyconvex._algebra.precision import ball_precision
from polyconvex._errors import ProofError
from polyconvex._language.arithmetic import entries
from polyconvex._language.balls import Real, is_unsure, places_at, value_at
from polyconvex._language.definition import Definition
from polyconvex._language.problem import Problem
from polyconvex._language.program import Program
from polyconvex._proofs.meter import Meter
from polyconvex._proofs.polyconvexity import ISOTROPY_THEOREM, reduced
from polyconvex._proofs.positivity import check_nonnegative, multiple_of
from polyconvex._proofs.reading import fields, items, matrix, number, tag

Matrix: TypeAlias = list[list[fmpq]]


class Measure(NamedTuple):
    weights: list[fmpq]
    atoms: list[Matrix]
    mean: Matrix
    average: Real  # of the energy


def energy_at(program: Program, entries: Sequence[fmpq], meter: Meter) -> Real | None:
    """The energy, or None for +∞. Raises ProofError if the balls cannot tell which."""
    with ball_precision():
        places = places_at(program, entries, meter.spend)
        energy = value_at(program.energy, places, meter.spend)
        constraints: list[Real] = [value_at(poly, places, meter.spend) for poly in program.constraints]
        required = (places[program.variables + k] for k, part in enumerate(program.parts) if part.required)
        needed, count = [energy, *constraints, *required], len(program.inequalities)
        if any(value is None for value in needed):
            return None
        inequalities, equations = constraints[:count], constraints[count:]
        if any(g < 0 for g in inequalities) or any(h < 0 or h > 0 for h in equations):
            return None
        inside = all(g >= 0 for g in inequalities) and all(h == 0 for h in equations)
        if not inside or any(map(is_unsure, needed)):
            raise ProofError("ball arithmetic cannot tell whether a matrix is in the domain")
        return energy


def check_measure(W: Definition, step: Any, meter: Meter, count: int | None = None) -> Measure:
    """Atoms in the domain, with weights under which the first `count` minors average to those of the mean."""
    tag(step, "step", ["measure"])
    (_, weights, atoms), shape = fields(step, ["step", "weights", "atoms"]), W.shape
    weights = [number(weight) for weight in items(weights)]
    atoms = [matrix(atom, shape) for atom in items(atoms, len(weights))]
    words = meter.words([*weights, *(entry for atom in atoms for entry in entries(atom))])
    meter.spend(len(atoms) * len(minor_indices(shape)) * (50 + words * W.outline.least_order * 4) ** 2)
    if sum(weights) != 1 or min(weights) <= 0:
        raise ProofError("the weights must be positive and add up to 1")
    values = [energy_at(W.program, entries(atom), meter) for atom in atoms]
    if any(value is None for value in values):
        raise ProofError("an atom lies outside the domain")
    means = (fmpq_mat([weights]) * fmpq_mat(list(map(minors_of, atoms)))).entries()
    mean = as_rows(means, shape)
    if minors_of(mean)[:count] != means[:count]:
        raise ProofError("the atoms' minors do not average to those of their mean")
    with ball_precision():
        return Measure(weights, atoms, mean, sum(w * value for w, value in zip(weights, values, strict=True)))


def check_violation(W: Definition, step: Any, meter: Meter) -> tuple[Measure, Real | None]:
    """A measure that beats the energy at its mean, and that energy: None for +∞."""
    measure = check_measure(W, step, meter)
    at_mean = energy_at(W.program, entries(measure.mean), meter)
    with ball_precision():
        if at_mean is not None and not at_mean > measure.average:
            raise ProofError("the measure does not beat the energy at its mean")
    return measure, at_mean


def check_minorant(problem: Problem, at: Matrix, step: Any, meter: Meter) -> fmpq:
    """The value at `at` of an affine function of the problem's minors that stays under the energy."""
    minors = minors_of(at)[: len(problem.minors)]
    if tag(step, "step", ["minorant", "orthants", "isotropic"]) == "isotropic":
        _, _, left, right, proof = fields(step, ["step", "theorem", "left", "right", "then"])
        meter.theorems.add(tag(step, "theorem", [ISOTROPY_THEOREM]))
        count, problem, step = len(minors), reduced(problem), proof
        minors = _principal_minors(left, at, right, count, meter)
    if tag(step, "step", ["minorant", "orthants"]) == "minorant":
        _, texts, certificate = fields(step, ["step", "coefficients", "nonnegative"])
        cases: list[tuple[list[Poly], Any]] = [([], certificate)]
    else:
        _, texts, listed = fields(step, ["step", "coefficients", "cases"])
        cases = _orthants(problem, listed, meter)
    v, *u = coefficients = [number(text) for text in items(texts, 1 + len(minors))]
    meter.words(coefficients)
    target = meter.total([problem.energy, -v - combination(u, problem.minors, problem.ring)], problem.ring)
    for walls, certificate in cases:
        tests = multiple_of([*problem.inequalities, *walls]), multiple_of(problem.equations)
        check_nonnegative(target, certificate, *tests, meter)
    return v + sum(a * b for a, b in zip(u, minors, strict=True))


def _orthants(problem: Problem, listed: Any, meter: Meter) -> list[tuple[list[Poly], Any]]:
    """Closed orthants that cover the domain, each as its walls ±xᵢ ≥ 0 and with its certificate.

    One may be left out if the domain misses its interior and all its neighbours, which hold its boundary,
    are there.
    """
    if problem.variables > 3:
        raise ProofError("orthants need at most three variables")
    every = ["".join(signs) for signs in product("+-", repeat=problem.variables)]
    given = {tag(case, "signs", every): fields(case, ["signs", "nonnegative"])[1] for case in items(listed)}
    if len(given) < len(listed):
        raise ProofError("an orthant is listed twice")

    def walls(signs: str) -> list[Poly]:
        return [x if sign == "+" else -x for sign, x in zip(signs, problem.ring.gens(), strict=True)]

    one_sided = (*problem.inequalities, *problem.equations, *(-h for h in problem.equations))
    for signs in sorted(set(every) - set(given)):
        empty = any(max(meter.substitute(g, walls(signs)).coeffs()) < 0 for g in one_sided)
        neighbours = (other for other in every if sum(map(str.__ne__, signs, other)) == 1)
        if not empty or not all(other in given for other in neighbours):
            raise ProofError(f"the orthant {signs} is missing")
    return [(walls(signs), certificate) for signs, certificate in given.items()]


def _principal_minors(left: Any, at: Matrix, right: Any, count: int, meter: Meter) -> list[fmpq]:
    """The principal minors of L·at·R for rotations L and R, among the first `count` of all minors.

    They are a convex combination of the minors of the diagonal matrices with the same signed singular
    values. So a minorant on diagonal matrices holds for them too, and no irrational number is needed.
    """
    shape = (len(at), len(at))
    rotations = [fmpq_mat(matrix(part, shape)) for part in (left, right)]
    for rotation in rotations:
        meter.words(rotation.entries())
        if rotation.det() != 1 or rotation.inv() != rotation.transpose():
            raise ProofError("the left and right factors must be rotations")
    turned = minors_of((rotations[0] * fmpq_mat(at) * rotations[1]).tolist())[:count]
    return [p for p, (rows, columns) in zip(turned, minor_indices(shape), strict=False) if rows == columns]
