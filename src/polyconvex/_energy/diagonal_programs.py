"""An isotropic program on diagonal matrices, cut into sheets on which singular values are linear."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import permutations, product

from polyconvex._algebra.polynomials import Poly, constant_term, degree, terms
from polyconvex._algebra.terms import common_sign
from polyconvex._language.program import Program
from polyconvex._language.rewriting import in_variables, with_part


def diagonal_sheets(program: Program, split: bool = False) -> list[Program]:
    """Programs whose union is the program on diag(ν). The first minors of each are ν in its variables.

    That is one sheet in ν itself; with `split`, one for each orthant in |ν|; and where singular values
    occur, one for each order of them too, in the steps s₁ − s₂, s₂ − s₃ and s₃.
    """
    side = program.shape[0]
    program = _without_largest_stretch(program)
    if not (ordered := has_singular_values(program)) and not split:
        return [_sheet(program, [1] * side, None)]
    orders = list(permutations(range(side))) if ordered else [None]
    sheets = [_sheet(program, signs, order) for signs in product((1, -1), repeat=side) for order in orders]
    return [_with_walls(sheet) for sheet in [s for s in sheets if not _is_flat(s, ordered)] or sheets]


def has_singular_values(program: Program) -> bool:
    return any(part.kind == "singular" for part in _without_largest_stretch(program).parts)


def _sheet(program: Program, signs: Sequence[int], order: Sequence[int] | None) -> Program:
    side = len(signs)

    def diagonal(y: Sequence[Poly]) -> list[Poly]:
        sizes = y if order is None else [sum(y[k:]) for k in order]
        return [sizes[i] * signs[i] * int(i == j) for i in range(side) for j in range(side)]

    sheet = in_variables(program, [f"y{i}" for i in range(side)], diagonal)
    for k, part in enumerate(sheet.parts):
        if part.kind == "singular":
            sheet = with_part(sheet, k, sum(sheet.ring.gens()[int(part.number) : side]))
    return replace(sheet, minors=tuple(p for p in sheet.minors if not p.is_zero())).pruned()


def _with_walls(sheet: Program) -> Program:
    undecided = (g for g in sheet.inequalities if sheet.parts_in(g) or common_sign(g) <= 0)
    return replace(sheet, inequalities=(*sheet.ring.gens()[: sheet.variables], *undecided))


def _is_flat(sheet: Program, ordered: bool) -> bool:
    """Whether the domain meets the sheet only where det F = 0, which sheets of the other sign cover too."""

    def never_zero(poly: Poly) -> bool:
        """For det F ≠ 0. Steps between ordered values may vanish there, but the last value may not."""
        survives = not ordered or any(not any(e[: sheet.variables - 1]) for e, _ in terms(poly))
        return survives and not sheet.parts_in(poly) and common_sign(poly) != 0

    negative = (g for g in (*sheet.inequalities, *sheet.guards()) if common_sign(g) < 0)
    return any(map(never_zero, (*negative, *sheet.equations)))


def _without_largest_stretch(program: Program) -> Program:
    """On diagonal matrices s₁ ≤ c says that each entry lies between −c and c."""
    side, inequalities = program.shape[0], []
    largest = [
        program.symbol(k) for k, p in enumerate(program.parts) if p.kind == "singular" and p.number == 0
    ]
    for g in program.inequalities:
        rest = g - constant_term(g)
        if (
            largest
            and degree(g) == 1
            and (slope := rest.leading_coefficient()) < 0
            and rest == slope * largest[0]
        ):
            entries = program.ring.gens()[: side * side : side + 1]
            inequalities += [constant_term(g) + sign * slope * x for x in entries for sign in (1, -1)]
        else:
            inequalities.append(g)
    return replace(program, inequalities=tuple(inequalities)).pruned()
