"""The exact data that every method works on."""

from dataclasses import dataclass

from polyconvex._algebra.polynomials import Poly, Ring, degree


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
