"""What the two tests share: an identity with unknown squares, and the way from it to a written step."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, islice

import numpy as np
from flint import fmpq

from polyconvex._algebra.polynomials import Poly, combination
from polyconvex._algebra.rationals import exact
from polyconvex._algebra.terms import height, substitute
from polyconvex._certify.sos.grading import Graded, by_sign
from polyconvex._certify.sos.normal_form import NormalForm
from polyconvex._errors import TooLarge
from polyconvex._reports import documents
from polyconvex._reports.documents import Step
from polyconvex._sos.budget import MAX_BYTES, describe_bytes, predicted_bytes
from polyconvex._sos.identity import Identity, Squares
from polyconvex._sos.interior import Interior, NoInterior, find_interior, solutions_of
from polyconvex._sos.rounding import rational_certificate
from polyconvex._tolerances import NUMERICAL_RESIDUAL

_MAX_BASIS = 5000
_MAX_PAIRED_CONSTRAINTS = 4
_EIGENVALUE_ERROR = 1e-13  # of the largest entry; covers the round-off in the computed margin


@dataclass(frozen=True)
class Found:
    """A step of a proof. With a `residual` it is a floating-point certificate, which proves nothing."""

    step: Step
    residual: float | None = None


class Ansatz(ABC):
    """The unknown polynomials of one test at one degree, in the variables of a `NormalForm`."""

    back: list[Poly]  # the normal variables in terms of those of the written step
    hints: Sequence[Poly] = ()

    def __init__(self, form: NormalForm) -> None:
        self.form = form
        self.blocks: list[Squares] = []
        self.factors: list[tuple[Poly, ...]] = []  # of each block's weight
        self.roots: list[Poly] = []  # their squares add up to the multiplier

    @abstractmethod
    def identity(self) -> Identity: ...

    @abstractmethod
    def step(self, values: Sequence[fmpq], blocks: list[Step]) -> Step:
        """The step for these values of the free unknowns."""

    @property
    def entries(self) -> int:
        return sum(len(block.basis) * (len(block.basis) + 1) // 2 for block in self.blocks)

    def add_squares(
        self, constraints: Sequence[Graded], basis: Callable[[int, int], Iterator[Graded]]
    ) -> None:
        """Blocks for 1, the constraints and their pairs. `basis` is told the weight and degree of each."""
        for chosen in _products(constraints):
            weight = self.back[0].context().constant(1)
            for constraint in chosen:
                weight *= constraint.poly
            used = sum(c.weight for c in chosen), sum(c.degree for c in chosen)
            monomials = list(islice(basis(*used), _MAX_BASIS + 1))
            check_basis(len(monomials))
            for polys in by_sign(monomials):
                self.blocks.append(Squares(weight, polys))
                self.factors.append(tuple(c.poly for c in chosen))
            needed = predicted_bytes([len(block.basis) for block in self.blocks], self.entries // 2)
            if needed > MAX_BYTES:
                raise TooLarge(
                    f"it would take {describe_bytes(needed)} of memory, "
                    f"and the limit is {describe_bytes(MAX_BYTES)}"
                )

    def set_multiplier(self, variables: Sequence[Poly], power: int, homogeneous: bool) -> Poly:
        """(1 + |x|²)^power, or |x|^(2·power) if `homogeneous`, for a power up to 2."""
        ring = self.back[0].context()
        one, square = ring.constant(1), combination(variables, variables, ring)
        if homogeneous:
            self.roots = [[], [*variables], [square]][power]
            return square**power
        self.roots = [[], [one, *variables], [one, *variables, *variables, square]][power]
        return (1 + square) ** power

    def pulled(self, poly: Poly) -> Poly:
        return substitute(poly, self.back)

    def solve(self, spend: Callable[[int], None]) -> Found:
        """Raises NoInterior if there is no certificate, not even a floating-point one."""
        try:
            interior = find_interior(solutions_of(self.identity()), self.hints, spend)
        except NoInterior as failure:
            if failure.nearest is None:
                raise
            interior = failure.nearest
        if certificate := rational_certificate(interior):
            return Found(self._written(*certificate))
        if found := self._approximate(interior):
            return found
        raise NoInterior(
            "its Gram matrices are indefinite, or singular in a way that we cannot resolve", False
        )

    def _approximate(self, nearest: Interior) -> Found | None:
        """Lift the Gram matrices to semidefinite ones, and measure exactly what that costs the identity."""
        space = nearest.space
        values, grams = space.exact_values(list(map(exact, nearest.point)))
        sizes = [np.abs(gram).max(initial=0) for gram in space.grams(nearest.point)]
        lift = exact(max(-nearest.margin, 0) + _EIGENVALUE_ERROR * max(sizes))
        error = 0 * space.identity.target
        for block, gram in zip(space.identity.squares, grams, strict=True):
            error += lift * block.weight * combination(block.basis, block.basis, error.context())
            for i, row in enumerate(gram):
                row[i] += lift
        residual = float(height(error) / height(self.form.core))
        return (
            Found(self._written(values, space.identity, grams), residual)
            if residual <= NUMERICAL_RESIDUAL
            else None
        )

    def _written(self, values: list[fmpq], identity: Identity, grams: list[list[list[fmpq]]]) -> Step:
        unit = self.form.unit
        blocks = [
            documents.block(
                [self.pulled(g) for g in factors],
                [self.pulled(b) for b in block.basis],
                [[unit * entry for entry in row] for row in gram],
            )
            for factors, block, gram in zip(self.factors, identity.squares, grams, strict=True)
        ]
        return self.step([unit * value for value in values], blocks)


def check_basis(count: int) -> None:
    if count > _MAX_BASIS:
        raise TooLarge(f"its squares have over {_MAX_BASIS:,} terms, far past the limit on memory")


def _products(constraints: Sequence[Graded]) -> Iterator[tuple[Graded, ...]]:
    for count in range(3 if len(constraints) <= _MAX_PAIRED_CONSTRAINTS else 2):
        yield from combinations(constraints, count)
