"""New problems and programs from old ones, for the searches."""

from collections.abc import Callable, Sequence

from polyconvex._algebra.polynomials import Poly, ring_of
from polyconvex._algebra.terms import normalised, substitute
from polyconvex._language.isotropy import diagonal_matrix
from polyconvex._language.problem import Problem
from polyconvex._language.program import Program, part_names


def substituted(problem: Problem, values: Sequence[Poly], minors: Sequence[Poly]) -> Problem:
    """The problem with its variables replaced by `values`, and with the given minors."""

    def mapped(polys: Sequence[Poly]) -> tuple[Poly, ...]:
        return tuple(normalised(image) for p in polys if not (image := substitute(p, values)).is_zero())

    energy = substitute(problem.energy, values)
    return Problem(
        energy, tuple(minors), *map(mapped, (problem.inequalities, problem.equations, problem.factors))
    )


def on_diagonals(problem: Problem, side: int) -> Problem:
    """The problem restricted to diag(ν). Its measures are valid ones even if it is not isotropic."""
    return substituted(problem, *diagonal_matrix(side, len(problem.minors)))


def as_program(problem: Problem) -> Program:
    return Program(
        problem.energy, problem.minors, problem.inequalities, problem.equations, (), (1, problem.variables)
    )


def with_part(program: Program, k: int, value: Poly) -> Program:
    """With `value` in place of part k, which stays behind unused."""
    values = [value if i == program.variables + k else x for i, x in enumerate(program.ring.gens())]
    return program.mapped(lambda poly: substitute(poly, values) if k in program.parts_in(poly) else poly)


def in_variables(
    program: Program, names: Sequence[str], values: Callable[[Sequence[Poly]], Sequence[Poly]]
) -> Program:
    """With new variables, from which `values` makes the old ones."""
    ring = ring_of([*names, *part_names(len(program.parts))])
    images = [*values(ring.gens()[: len(names)]), *ring.gens()[len(names) :]]
    return program.mapped(lambda poly: substitute(poly, images))
