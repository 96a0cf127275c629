"""A polynomial identity with unknown numbers and unknown sums of squares."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from polyconvex._algebra.elimination import RIGHT, Row, coefficient_rows
from polyconvex._algebra.polynomials import Poly, degree, terms
from polyconvex._algebra.terms import monomials
from polyconvex._runtime.deadlines import check_time


@dataclass(frozen=True)
class Squares:
    """weight·bᵀGb for the basis b and an unknown Gram matrix G ⪰ 0."""

    weight: Poly
    basis: tuple[Poly, ...]

    def product(self, i: int, j: int) -> Poly:
        """What Gᵢⱼ multiplies."""
        return self.weight * self.basis[i] * self.basis[j]

    @property
    def localiser(self) -> tuple[Sequence[Sequence[Poly]], tuple[int, ...]]:
        """The matrix and places that make these `MatrixSquares`."""
        return [[self.weight.context().constant(1)]], (0,) * len(self.basis)

    def restricted(self, kept: Sequence[int]) -> "Squares":
        return replace(self, basis=tuple(self.basis[i] for i in kept))


@dataclass(frozen=True)
class MatrixSquares(Squares):
    """weight·Σ vᵀMv, for a matrix M ⪰ 0 of polynomials. Basis element i stands in entry `places[i]` of v.

    This is weight·⟨G, M[places, places] ∘ bbᵀ⟩, which is ≥ 0 for G ⪰ 0 by Schur's product theorem.
    """

    matrix: Sequence[Sequence[Poly]]
    places: tuple[int, ...]

    def product(self, i: int, j: int) -> Poly:
        return super().product(i, j) * self.matrix[self.places[i]][self.places[j]]

    @property
    def localiser(self) -> tuple[Sequence[Sequence[Poly]], tuple[int, ...]]:
        return self.matrix, self.places

    def restricted(self, kept: Sequence[int]) -> "MatrixSquares":
        basis, places = (tuple(items[i] for i in kept) for items in (self.basis, self.places))
        return replace(self, basis=basis, places=places)


@dataclass(frozen=True)
class Identity:
    """target + Σ θₖ·given[k] = Σ xⱼ·free[j] + Σ squares, where θ is 0 until `GramSpace.at` sets it.

    The unknowns are numbered: first the xⱼ, then each Gram matrix's upper triangle, row by row.
    """

    target: Poly
    free: tuple[Poly, ...]
    squares: tuple[Squares, ...]
    given: tuple[Poly, ...] = ()

    @property
    def sides(self) -> tuple[int, ...]:
        return tuple(len(block.basis) for block in self.squares)

    def entries(self) -> Iterator[tuple[int, int, int]]:
        """Block, row and column of each Gram unknown."""
        for block, side in enumerate(self.sides):
            for i in range(side):
                check_time()
                for j in range(i, side):
                    yield block, i, j

    def rows(self) -> list[Row]:
        """One linear equation for each monomial."""
        products = (self.squares[k].product(i, j) * (1 if i == j else 2) for k, i, j in self.entries())
        rights = ((RIGHT - k, poly) for k, poly in enumerate((self.target, *self.given)))
        return coefficient_rows([*rights, *enumerate([*self.free, *products])])

    def with_bases(self, bases: Sequence[Sequence[Poly]]) -> "Identity":
        blocks = (Squares(block.weight, tuple(b)) for block, b in zip(self.squares, bases, strict=True))
        return replace(self, squares=tuple(blocks))

    def pruned(self, rows: Sequence[Row]) -> "Identity":
        """Without the basis elements that the given consequences of the identity force out.

        If diagonal entries of one sign add up to zero, each is zero, and so is its whole row of G. For
        monomials, repeating this removes at least all that lie outside half the Newton polytope.
        """
        entries, first = list(self.entries()), len(self.free)
        candidates = [row for row in rows if row and min(row) >= first]
        dead: set[tuple[int, int]] = set()
        count = -1
        while count < len(dead):
            count = len(dead)
            for row in candidates:
                alive, signs = [], set()
                for column, value in row.items():
                    block, i, j = entries[column - first]
                    if (block, i) in dead or (block, j) in dead:
                        continue
                    if i != j:
                        break
                    alive.append((block, i))
                    signs.add(value > 0)
                else:
                    dead.update(alive if len(signs) == 1 else ())
        if not dead:
            return self
        kept = ([i for i in range(side) if (k, i) not in dead] for k, side in enumerate(self.sides))
        return replace(self, squares=tuple(s.restricted(i) for s, i in zip(self.squares, kept, strict=True)))


def localised(
    inequalities: Sequence[Poly], equations: Sequence[Poly], order: int
) -> tuple[tuple[Poly, ...], tuple[Squares, ...]]:
    """The free terms and the squares that constraints add to an identity of degree 2·order."""
    free = tuple(h * m for h in equations for m in monomials(h.context(), 2 * order - degree(h)))
    squares = tuple(
        Squares(g, modulo(monomials(g.context(), order - (degree(g) + 1) // 2), equations))
        for g in inequalities
    )
    return free, squares


def modulo(basis: Sequence[Poly], equations: Sequence[Poly]) -> tuple[Poly, ...]:
    """Monomials without those that an equation expresses by others. They would make G unbounded."""
    leading = [next(terms(h))[0] for h in equations]

    def is_reducible(monomial: Poly) -> bool:
        exponent = next(terms(monomial))[0]
        return any(all(a >= b for a, b in zip(exponent, lead, strict=True)) for lead in leading)

    return tuple(b for b in basis if not is_reducible(b))
