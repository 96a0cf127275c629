"""From a program without choices to a polynomial problem in more variables, which can only lie lower."""

import math
from collections.abc import Sequence

import numpy as np
from flint import arb, fmpq

from polyconvex._algebra.ball_ends import lower_rational, upper_rational
from polyconvex._algebra.floats import Array, FloatPolys
from polyconvex._algebra.polynomials import Poly, as_rows, ring_of
from polyconvex._algebra.precision import ball_precision
from polyconvex._algebra.rationals import simplest
from polyconvex._algebra.terms import normalised, substitute
from polyconvex._energy.evaluation.evaluator import Evaluator
from polyconvex._language.arithmetic import Arithmetic, transposed
from polyconvex._language.problem import Problem
from polyconvex._language.program import TRIGONOMETRIC, Part, Program
from polyconvex._language.rewriting import with_part
from polyconvex._sos.pieces.branches import constant_parts, linear_coefficient
from polyconvex._sos.pieces.coordinates import in_polar_form
from polyconvex._sos.pieces.tangents import is_convex, tangent

_MAX_ROOT = 6


def is_algebraic(part: Part) -> bool:
    """Whether a polynomial equation of modest degree defines the part. The others are bounded by tangents."""
    if part.kind == "power":
        return bool(max(abs(part.number.p), part.number.q) <= _MAX_ROOT)
    return part.kind not in ("log", "exp")


def lifted(program: Program, points: Array) -> Problem:
    """Each part becomes a variable. Tangents touch the parts that need them at `points` of the program."""
    with ball_precision():
        return _lifted(program, _contacts(program, points))


def _lifted(program: Program, contacts: dict[str, list[fmpq]]) -> Problem:
    program = in_polar_form(_with_tangents(program, contacts))
    gens, n = program.ring.gens(), program.variables
    inequalities, equations = _singular_constraints(program)
    inequalities, equations = [*program.inequalities, *inequalities], [*program.equations, *equations]
    values, signs, definitions = list(gens), [], []
    for k, part in enumerate(program.parts):
        if not is_algebraic(part):
            inequalities += _cuts(part, gens[n + k], contacts[part.text])
        elif part.kind in TRIGONOMETRIC:
            if (ball := constant_parts(program).get(k, arb(0, 2))).is_finite():
                inequalities += [gens[n + k] - lower_rational(ball), upper_rational(ball) - gens[n + k]]
        elif part.kind == "power":
            # Powers of one base share a root, which keeps the degree of its equation low.
            related = [j for j, other in enumerate(program.parts) if _share_root(part, other)]
            order, root = math.lcm(*(int(program.parts[j].number.q) for j in related)), gens[n + related[0]]
            values[n + k] = root ** abs(int(part.number * order))
            if k == related[0]:
                base = substitute(part.arguments[0], values)
                signs += [root] * (order > 1)
                definitions.append(root**order - base if part.number > 0 else root**order * base - 1)
    energy, *minors = (substitute(p, values) for p in (program.energy, *program.minors))
    inequalities = [*(substitute(g, values) for g in inequalities), *signs]
    return _problem(energy, minors, inequalities, [*(substitute(h, values) for h in equations), *definitions])


def _problem(
    energy: Poly, minors: Sequence[Poly], inequalities: Sequence[Poly], equations: Sequence[Poly]
) -> Problem:
    """In the variables y0, y1, … that are really used."""
    degrees = np.array([p.degrees() for p in (energy, *minors, *inequalities, *equations)], dtype=int)
    used = np.flatnonzero(degrees.max(axis=0) > 0).tolist()
    ring = ring_of(f"y{i}" for i in range(len(used)))

    def moved(poly: Poly) -> Poly:
        return poly.project_to_context(ring, {old: new for new, old in enumerate(used)})

    def distinct(polys: Sequence[Poly]) -> tuple[Poly, ...]:
        return tuple({str(p): p for p in map(normalised, map(moved, polys)) if not p.is_constant()}.values())

    return Problem(moved(energy), tuple(map(moved, minors)), distinct(inequalities), distinct(equations))


def _share_root(part: Part, other: Part) -> bool:
    alike = other.kind == "power" and is_algebraic(other) and other.arguments == part.arguments
    return bool(alike and other.number * part.number > 0)


def _singular_constraints(program: Program) -> tuple[list[Poly], list[Poly]]:
    """Ordered roots of the characteristic polynomial of C. Each may be lifted without the others."""
    values = {int(p.number): program.symbol(k) for k, p in enumerate(program.parts) if p.kind == "singular"}
    if not values:
        return [], []
    arithmetic, matrix = Arithmetic(program.ring), as_rows(program.minors, program.shape)
    matrix = matrix if len(matrix) <= len(matrix[0]) else transposed(matrix)
    gram, side = arithmetic.matmul(matrix, transposed(matrix)), len(matrix)
    inequalities, equations = list(values.values()), []
    for index, value in values.items():
        shifted = [
            [value**2 * int(i == j) - entry for j, entry in enumerate(row)] for i, row in enumerate(gram)
        ]
        equations.append(arithmetic.determinant(shifted))
        # s² − C is positive semidefinite for the largest value, and negative semidefinite for the least.
        for sign, applies in ((1, index == 0), (-1, index == side - 1)):
            inequalities += [sign**k * arithmetic.invariant(shifted, k) for k in range(1, side) if applies]
        if side == 3 and index == 1:
            inequalities.append(-arithmetic.invariant(shifted, 2))
    return inequalities, equations


def _contacts(program: Program, points: Array) -> dict[str, list[fmpq]]:
    """For each part that needs tangents, by its text, the values of its argument at which they touch.

    Any value gives a valid tangent, so no harm comes of two parts with one text.
    """
    contacts: dict[str, list[fmpq]] = {}
    for part in program.parts:
        if not is_algebraic(part):
            with np.errstate(all="ignore"):
                values = FloatPolys(part.arguments, program.ring)(
                    np.nan_to_num(Evaluator(program).places(points))
                )[:, 0]
            usable = values[(np.abs(values) < 500) if part.kind == "exp" else (values > 1e-9)]
            contacts[part.text] = sorted({simplest(x, 1e-13 * abs(x)) for x in usable}) or [fmpq(1)]
    return contacts


def _tangent(part: Part, contact: fmpq) -> Poly:
    slope, constant = tangent(part, contact)
    return slope * part.arguments[0] + constant


def _has_tangents(part: Part) -> bool:
    """A whole negative power has a second branch, on which its tangents fail."""
    return part.kind != "power" or part.number.q > 1


def _with_tangents(program: Program, contacts: dict[str, list[fmpq]]) -> Program:
    """A convex term with a single tangent needs no variable."""
    for k in reversed(range(len(program.parts))):
        part, slope = program.parts[k], linear_coefficient(program, k)
        single = not is_algebraic(part) and _has_tangents(part) and len(contacts[part.text]) == 1
        if single and slope is not None and (slope > 0) == is_convex(part):
            program = with_part(program, k, _tangent(part, contacts[part.text][0]))
            return _with_tangents(program.pruned(keep_required=False), contacts)
    return program


def _cuts(part: Part, symbol: Poly, contacts: Sequence[fmpq]) -> list[Poly]:
    """Inequalities that hold between a part and its argument, and are tight at the contacts."""
    if not _has_tangents(part):
        return []
    argument, sign = part.arguments[0], 1 if is_convex(part) else -1
    cuts = [sign * (symbol - _tangent(part, contact)) for contact in contacts]
    if part.kind == "log":  # log p ≥ log a + 1 − a/p
        cuts += [argument * (symbol - lower_rational(arb(a).log() + 1)) + a for a in contacts]
    return [*cuts, *[symbol] * (part.kind != "log"), *[argument] * (part.kind != "exp")]
