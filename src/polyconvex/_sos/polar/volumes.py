"""Powers of J = det Z in a 3×3 program: its sign, and the variables in which isochoric terms are plain."""

from dataclasses import replace
from functools import reduce
from operator import mod

from flint import fmpq

from polyconvex._algebra.polynomials import Poly, constant_term, degree, entry_names, express
from polyconvex._language.program import Part, Program
from polyconvex._language.rewriting import in_variables, with_part


def keeps_orientation(program: Program) -> bool:
    """Whether a constraint a·J + b ≥ 0 rules out J < 0."""
    affine = [program.minors[-1], program.ring.constant(1)]
    signed = (*program.inequalities, *program.equations, *(-h for h in program.equations))
    return any((line := express(g, affine)) and line[0] > 0 >= line[1] for g in signed)


def volume_power(program: Program, poly: Poly) -> tuple[fmpq, int] | None:
    """c > 0 and k ≥ 1, if poly = c·Jᵏ."""
    volume = program.minors[-1]
    count = degree(poly) // degree(volume)
    factor = express(poly, [volume**count]) if count else None
    return (factor[0], count) if factor and factor[0] > 0 else None


def without_fixed_powers(program: Program) -> Program:
    """With their values in place of the powers that an equation such as J = 1 makes rational."""
    for k in range(len(program.parts)):
        part = program.parts[k]
        base = reduce(mod, program.equations, part.arguments[0])
        if (
            part.kind == "power"
            and base.is_constant()
            and (value := _rational_power(constant_term(base), part))
        ):
            program = with_part(program, k, program.ring.constant(value))
    return program.pruned(keep_required=False)


def in_isochoric_variables(program: Program, chosen: list[int]) -> Program | None:
    """In Z = t·Y with det Y = 1, if the `chosen` parts are poles at J = 0 that then leave no power of 1/t."""
    if not (chosen and keeps_orientation(program)):
        return None
    changed = in_variables(
        program, [*entry_names((3, 3), "Y"), "t", "r"], lambda y: [y[9] * x for x in y[:9]]
    )
    size, inverse = changed.ring.gens()[9:11]
    unimodular = changed.minors[-1] / size**3 - 1
    for k in chosen:
        part = program.parts[k]
        if not (
            part.kind == "power" and part.number < 0 and (found := volume_power(program, *part.arguments))
        ):
            return None
        factor, power = _rational_power(found[0], part), -3 * found[1] * part.number
        if factor is None or power.q > 1:
            return None
        changed = with_part(changed, k, factor * inverse ** int(power.p))
    changed = changed.mapped(lambda p: p % (size * inverse - 1) % unimodular)
    signs = (size, *(g for g in changed.inequalities if not volume_power(changed, g)))
    changed = replace(changed, inequalities=signs, equations=(*changed.equations, unimodular))
    changed = changed.pruned(keep_required=False)
    if any(p.degrees()[10] > 0 for p in changed.polynomials):
        return None
    return in_variables(changed, changed.ring.names()[:10], lambda y: [*y, 0 * y[0]])


def _rational_power(base: fmpq, part: Part) -> fmpq | None:
    order = int(part.number.q)
    if base <= 0 or order > 64:
        return None
    root = fmpq(base.p.root(order), base.q.root(order))
    return root ** int(part.number.p) if root**order == base else None
