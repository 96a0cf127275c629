"""A change of variables that turns a root into a coordinate. The hierarchy converges far sooner in it."""

from collections.abc import Sequence
from dataclasses import replace

from flint import fmpq

from polyconvex._algebra.polynomials import constant_term
from polyconvex._language.program import Program
from polyconvex._language.rewriting import in_variables, with_part

_MAX_POLAR_VARIABLES = 4


def in_polar_form(program: Program) -> Program:
    """For |y − a| write y = a + t·ω with |ω| = 1. The plain lift t² = |y − a|² stalls near y = a."""
    n, gens = program.variables, program.ring.gens()
    for k, part in enumerate(program.parts):
        if n > _MAX_POLAR_VARIABLES or part.kind != "power" or part.number.q != 2 or part.number < 0:
            continue
        base, size = part.arguments[0], part.arguments[0].leading_coefficient()
        centre = [-constant_term(base.derivative(i)) / (2 * size) for i in range(n)]
        is_distance = base == size * sum((x - a) ** 2 for x, a in zip(gens, centre, strict=False))
        if is_distance and size > 0 and size.p.is_square() and size.q.is_square():
            return _around(program, k, centre, size.sqrt())
    return program


def _around(program: Program, k: int, centre: Sequence[fmpq], factor: fmpq) -> Program:
    """Part k is a power of factor·|y − centre|."""
    names = [f"y{i}" for i in range(len(centre) + 1)]
    polar = in_variables(program, names, lambda y: [a + y[0] * x for a, x in zip(centre, y[1:], strict=True)])
    radius, *direction = polar.ring.gens()[: len(names)]
    sphere = sum(x * x for x in direction) - 1
    polar = with_part(polar, k, (factor * radius) ** int(program.parts[k].number.p)).mapped(
        lambda p: p % sphere
    )
    polar = replace(polar, inequalities=(*polar.inequalities, radius), equations=(*polar.equations, sphere))
    return polar.pruned(keep_required=False)
