"""The exact data that every method works on."""

from collections.abc import Sequence
from dataclasses import dataclass

from polyconvex._algebra.polynomials import Poly, Ring, degree, normalised, substitute
from polyconvex._language.program import Program


@dataclass(frozen=True, eq=False)
class Problem:
    """An energy on {g ≥ 0, h = 0}, and the `minors` whose means a measure has to keep.

    The variables are the entries of F, or what a reduction has put in their place. `factors` are
    polynomials that the energy's text squared. They only ever serve as guesses that are then checked.
    """

    energy: Poly
    minors: tuple[Poly, ...]
    inequalities: tuple[Poly, ...] = ()
    equations: tuple[Poly, ...] = ()
    factors: tuple[Poly, ...] = ()

    @property
    def ring(self) -> Ring:
        return self.energy.context()

    @property
    def variables(self) -> int:
        return int(self.ring.nvars())

    @property
    def constraints(self) -> tuple[Poly, ...]:
        return (*self.inequalities, *self.equations)

    @property
    def least_order(self) -> int:
        return (max(map(degree, (self.energy, *self.minors, *self.constraints))) + 1) // 2

    def in_ring(self, ring: Ring) -> "Problem":
        """With further variables, which equations hold at 0."""
        if ring == self.ring:
            return self
        energy, minors, inequalities, equations, factors = (
            tuple(p.project_to_context(ring) for p in group)
            for group in ([self.energy], self.minors, self.inequalities, self.equations, self.factors)
        )
        return Problem(energy[0], minors, inequalities, (*equations, *ring.gens()[self.variables :]), factors)

    def substituted(self, values: Sequence[Poly], minors: Sequence[Poly]) -> "Problem":
        """The problem with its variables replaced by `values`, and with the given minors."""

        def mapped(polys: Sequence[Poly]) -> tuple[Poly, ...]:
            return tuple(normalised(image) for p in polys if not (image := substitute(p, values)).is_zero())

        energy = substitute(self.energy, values)
        return Problem(energy, tuple(minors), *map(mapped, (self.inequalities, self.equations, self.factors)))

    def as_program(self) -> Program:
        return Program(self.energy, self.minors, self.inequalities, self.equations, (), (1, self.variables))
