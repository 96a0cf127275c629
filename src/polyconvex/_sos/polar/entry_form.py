"""The smallest identity for a frame-indifferent quartic: squares of the entries, the minors and C."""

from collections.abc import Sequence
from itertools import combinations_with_replacement

from polyconvex._algebra.floats import Array
from polyconvex._algebra.minors import minors_of
from polyconvex._algebra.polynomials import Poly, as_rows, degree
from polyconvex._algebra.terms import monomials
from polyconvex._language.problem import Problem
from polyconvex._sos.identity import Identity, Squares


class EntryForm:
    """The variables are Z, or Y and t with Z = t·Y. Multiples of 1, the minors and `terms` may be added."""

    def __init__(self, problem: Problem, terms: Sequence[Poly]) -> None:
        ring, one = problem.ring, problem.ring.constant(1)
        entries, sizes = ring.gens()[:9], ring.gens()[9:]
        rows, linear = as_rows(entries, (3, 3)), [one, *entries]
        quadratic = [sum(x[i] * x[j] for x in rows) for i, j in combinations_with_replacement(range(3), 2)]
        quadratic += minors_of(rows)[9:18]
        basis = [*linear, *quadratic, *[problem.minors[-1]] * (degree(problem.energy) > 4)]
        top = 4 + (degree(problem.energy) > 4)
        multipliers = [monomials(ring, top - degree(h)) for h in problem.equations]
        for t in sizes:
            basis = [
                *linear,
                *quadratic,
                t,
                t**2,
                t**3,
                *(t * x for x in entries),
                *(t**2 * p for p in quadratic),
            ]
            multipliers = [[t**j * x for j in range(5) for x in linear] for _ in problem.equations]
        squares = [Squares(one, tuple(basis))]
        for g in problem.inequalities:
            reach = (top - degree(g)) // 2
            factors = [one, g, g**2] if g in sizes else monomials(ring, min(reach, 1)) or [one]
            squares.append(Squares(g, tuple(factors)))
        affine = (one, *problem.minors)
        multiples = (h * m for h, row in zip(problem.equations, multipliers, strict=True) for m in row)
        self._identity = Identity(problem.energy, (*affine, *multiples), tuple(squares), (*affine, *terms))
        self.size = len(affine)

    def identity(self) -> Identity:
        return self._identity

    def contacts(self, atoms: Array) -> list[Array]:
        """For each block, the variables at the atoms where its squares must vanish."""
        return [atoms] * len(self._identity.squares)
