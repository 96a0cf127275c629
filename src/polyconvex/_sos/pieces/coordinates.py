"""Changes of variables that turn a root into a coordinate. The hierarchy converges far sooner in them."""

from collections.abc import Sequence
from dataclasses import replace
from math import prod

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


def in_isochoric_form(program: Program) -> Program:
    """For roots of J = y₁⋯yₙ write y = s·ω with ω₁⋯ωₙ = 1, so that J = sⁿ and I1bar = |ω|²."""
    n = program.variables
    volume = prod(program.ring.gens()[:n])
    roots = {}  # for each part, the factor c and the power k with part = (c·s)^−k
    for k, part in enumerate(program.parts):
        if part.kind == "power" and part.number.q == n and part.number < 0:
            scale = abs(part.arguments[0].leading_coefficient())
            factor = fmpq(scale.p.root(n), scale.q.root(n))
            if part.arguments[0] == factor**n * volume:
                roots[k] = (factor, -int(part.number.p))
    if not roots or n == 1:
        return program
    # The roots are finite only for J > 0. One more variable, r = 1/s, often cancels altogether.
    changed = in_variables(program, [f"y{i}" for i in range(n + 2)], lambda y: [y[0] * x for x in y[1:-1]])
    size, *shape, inverse = changed.ring.gens()[: n + 2]
    for k, (factor, power) in roots.items():
        changed = with_part(changed, k, (inverse / factor) ** power)
    unimodular, reciprocal = prod(shape) - 1, size * inverse - 1
    changed = changed.mapped(lambda p: p % reciprocal % unimodular).pruned(keep_required=False)
    needed = any(p.degrees()[n + 1] > 0 for p in changed.polynomials)
    size, *shape, inverse = changed.ring.gens()[: n + 2]
    equations = (*changed.equations, prod(shape) - 1, *[size * inverse - 1] * needed)
    signs = (g / size if g.degrees()[0] == 1 and g % size == 0 else g for g in changed.inequalities)
    return replace(changed, inequalities=(*signs, size), equations=equations)
