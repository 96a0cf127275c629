"""A relaxation's certificate as a step of a proof, in the user's own variables and units."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, islice
from math import prod

import numpy as np
from flint import fmpq
from scipy.spatial.transform import Rotation

from polyconvex._algebra.floats import Array
from polyconvex._algebra.polynomials import Poly, as_rows, combination, degree, express
from polyconvex._algebra.rationals import exact, simplest
from polyconvex._algebra.terms import substitute
from polyconvex._energy.frame import Frame
from polyconvex._energy.problem_values import minor_values
from polyconvex._envelope.charts import Chart, IsotropicChart, isotropic_chart
from polyconvex._envelope.plan import Failure, Plan
from polyconvex._measures.points import Point
from polyconvex._proofs.bounds import check_minorant
from polyconvex._proofs.meter import Meter
from polyconvex._proofs.polyconvexity import ISOTROPY_THEOREM
from polyconvex._reports import documents
from polyconvex._reports.documents import Step
from polyconvex._sos.relaxation import Relaxation


def minorant_step(frame: Frame, chart: Chart, relaxation: Relaxation, t: Array) -> Step:
    """Floats are rationals, so the parameters that passed the floating-point check serve as they are."""
    values, grams = relaxation.space.exact_values(list(map(exact, t)))
    pieces, ring, unit = relaxation.pieces, relaxation.pieces[0].ring, frame.unit
    back = [(x - c) / frame.length for x, c in zip(ring.gens(), frame.centre, strict=False)]
    affine = [ring.constant(1), *pieces[0].minors]
    minorant = unit * substitute(combination(values[: relaxation.size], affine, ring), back)
    roots = [substitute(root, back) for root in _roots(ring.gens(), relaxation.truncation.multiplier_power)]
    rest, certificates = iter(values[relaxation.size :]), []
    for k, piece in enumerate(pieces):
        blocks = []
        for block, gram in zip(relaxation.blocks, grams, strict=True):
            if block.piece == k:
                scale, factors = _factorised(block.values.polys[0], piece.inequalities)
                pulled = ([substitute(poly, back) for poly in part] for part in (factors, block.basis))
                scaled = [[unit * scale * entry for entry in row] for row in gram]
                blocks.append(documents.block(next(pulled), next(pulled), scaled))
        times = [0 * h for h in piece.equations]
        for member in relaxation.equation_multiples[k]:
            j = next(j for j, h in enumerate(piece.equations) if member % h == 0)
            times[j] += unit * next(rest) * (member / piece.equations[j])
        pairs = [
            (substitute(h, back), substitute(m, back)) for h, m in zip(piece.equations, times, strict=True)
        ]
        certificates.append(documents.nonnegative(blocks, roots, pairs))
    step: Step = {"step": "minorant", "coefficients": list(map(str, express(minorant, affine) or []))}
    if len(pieces) == 1:
        step["nonnegative"] = certificates[0]
    else:
        walls = (piece.inequalities[: ring.nvars()] for piece in pieces)
        signs = ("".join("+" if wall.leading_coefficient() > 0 else "-" for wall in part) for part in walls)
        cases = [{"signs": s, "nonnegative": c} for s, c in zip(signs, certificates, strict=True)]
        step |= {"step": "orthants", "cases": cases}
    if not isinstance(chart, IsotropicChart):
        return step
    left, right = (documents.texts(_rational_rotation(factor[0].T)) for factor in (chart.left, chart.right))
    return {"step": "isotropic", "theorem": ISOTROPY_THEOREM, "left": left, "right": right, "then": step}


def separating_step(plan: Plan, point: Point, search: bool) -> Step | None:
    """A function of the minors that is at most 0 on the domain and positive at the point."""
    frame = plan.frame()
    problem, one = frame.original, frame.original.ring.constant(1)
    sides: list[tuple[Poly, list[Step], list[tuple[Poly, Poly]]]]
    sides = [(g, [documents.block([g], [one], [[fmpq(1)]])], []) for g in problem.inequalities]
    sides += [(sign * h, [], [(h, sign * one)]) for h in problem.equations for sign in (1, -1)]
    for g, blocks, pairs in sides:
        if g(*point) < 0 and (coefficients := express(-g, [one, *problem.minors])):
            certificate = documents.nonnegative(blocks, [], pairs)
            return {
                "step": "minorant",
                "coefficients": list(map(str, coefficients)),
                "nonnegative": certificate,
            }
    if not search:
        return None
    chart = Chart(np.zeros(1, dtype=int), frame.inward(np.array([point], dtype=float)))
    chart = isotropic_chart(chart, plan.shape[0]) if plan.isotropic else chart
    target, zero = minor_values(plan.problem())(chart.coordinates[0]), replace(problem, energy=0 * one)
    for stage in plan.stages(None):
        if stage.basis is None and not isinstance(relaxation := plan.relaxation(stage, 0, True), Failure):
            for attempt in islice(relaxation.attempts(target, trace_bound=10), 1):
                step = minorant_step(frame, chart, relaxation, attempt.parameters)
                if check_minorant(zero, as_rows(point, plan.shape), step, Meter()) > 0:
                    return step
    return None


def _roots(variables: Sequence[Poly], power: int) -> list[Poly]:
    """Polynomials whose squares add up to (1 + |z|²)^power; none for 1."""
    half = (1 + sum(z * z for z in variables)) ** (power // 2)
    return [half, *(half * z for z in variables if power % 2)] if power else []


def _factorised(weight: Poly, inequalities: Sequence[Poly]) -> tuple[fmpq, tuple[Poly, ...]]:
    """A block's weight as a positive number times a product of inequalities."""
    for factors in (chosen for count in range(4) for chosen in combinations(inequalities, count)):
        if sum(map(degree, factors)) == degree(weight):
            whole = prod(factors, start=weight.context().constant(1))
            scale = weight.leading_coefficient() / whole.leading_coefficient()
            if scale > 0 and scale * whole == weight:
                return scale, factors
    raise AssertionError("every weight is a product of at most three inequalities")


def _rational_rotation(rotation: Array) -> list[list[fmpq]]:
    """An exact rotation within round-off, from a rational quaternion. A plane one turns about e₃."""
    side, padded = len(rotation), np.eye(3)
    padded[:side, :side] = rotation
    quaternion = Rotation.from_matrix(padded).as_quat()
    x, y, z, w = (simplest(part, 1e-14) for part in quaternion / np.abs(quaternion).max())
    axis, cross = (x, y, z), [[0, -z, y], [z, 0, -x], [-y, x, 0]]
    square = x * x + y * y + z * z
    return [
        [
            ((w * w - square) * int(i == j) + 2 * (axis[i] * axis[j] + w * cross[i][j])) / (w * w + square)
            for j in range(side)
        ]
        for i in range(side)
    ]
