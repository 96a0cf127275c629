"""Arithmetic on polynomials and their matrices that refuses work past the limits before doing it."""

from collections.abc import Sequence
from itertools import combinations
from typing import TypeAlias

from polyconvex._algebra.metered import Metered, sum_in_pairs
from polyconvex._algebra.polynomials import Poly, Ring, degree
from polyconvex._language.limits import MAX_BITS, MAX_DEGREE, MAX_TERMS, MAX_WORK

Matrix: TypeAlias = list[list[Poly]]
_CALL_COST, _TERM_COST = 150, 15
_TOO_MUCH_WORK = "multiplying this out passes the limit on work; simplify the formula"


class Refusal(Exception):
    """An operation cannot be done. Whoever knows the place in the text turns this into an InputError."""


def size_of(matrix: Matrix) -> str:
    return f"{len(matrix)}×{len(matrix[0])}"


def transposed(matrix: Matrix) -> Matrix:
    return [list(column) for column in zip(*matrix, strict=True)]


def entries(matrix: Matrix) -> list[Poly]:
    return [entry for row in matrix for entry in row]


class Arithmetic(Metered):
    def __init__(self, ring: Ring) -> None:
        super().__init__(MAX_WORK, _CALL_COST, lambda: Refusal(_TOO_MUCH_WORK))
        self.ring = ring

    def times(self, a: Poly, b: Poly) -> Poly:
        _check_degree(degree(a) + degree(b))
        pairs = len(a) * len(b)
        self.spend(pairs * (1 + (self._bits(a) + self._bits(b)) // 64))
        if pairs > 40 * MAX_TERMS:
            raise Refusal(f"this product passes the limit of {MAX_TERMS:,} terms")
        return self._checked(a * b)

    def total(self, polys: Sequence[Poly]) -> Poly:
        return sum_in_pairs(polys, self._checked)

    def power(self, base: Poly, exponent: int) -> Poly:
        if base.is_constant():
            if exponent * self._bits(base) > MAX_BITS:
                raise Refusal(f"this power passes the limit of {MAX_BITS} bits in a number")
            return base**exponent
        _check_degree(degree(base) * exponent)
        result = self.ring.constant(1)
        for _ in range(exponent):
            result = self.times(result, base)
        return result

    def dot(self, left: Sequence[Poly], right: Sequence[Poly]) -> Poly:
        return self.total([self.times(a, b) for a, b in zip(left, right, strict=True)])

    def diagonal(self, values: Sequence[Poly]) -> Matrix:
        zero = self.ring.constant(0)
        return [[value if i == j else zero for j in range(len(values))] for i, value in enumerate(values)]

    def identity(self, side: int) -> Matrix:
        return self.diagonal([self.ring.constant(1)] * side)

    def matmul(self, a: Matrix, b: Matrix) -> Matrix:
        if len(a[0]) != len(b):
            raise Refusal(f"cannot multiply a {size_of(a)} matrix by a {size_of(b)} one: wrong shape")
        return [[self.dot(row, column) for column in transposed(b)] for row in a]

    def determinant(self, matrix: Matrix) -> Poly:
        """Laplace expansion from the last row up, each minor computed once."""
        below: dict[tuple[int, ...], Poly] = {(): self.ring.constant(1)}
        for size, row in enumerate(reversed(matrix), start=1):
            below = {
                columns: self.dot(
                    [-row[c] if k % 2 else row[c] for k, c in enumerate(columns)],
                    [below[columns[:k] + columns[k + 1 :]] for k in range(size)],
                )
                for columns in combinations(range(len(matrix)), size)
            }
        return below[tuple(range(len(matrix)))]

    def cofactors(self, matrix: Matrix) -> Matrix:
        side = range(len(matrix))
        return [
            [
                (-1) ** (i + j) * self.determinant([r[:j] + r[j + 1 :] for r in matrix[:i] + matrix[i + 1 :]])
                for j in side
            ]
            for i in side
        ]

    def invariant(self, matrix: Matrix, order: int) -> Poly:
        """The sum of the principal minors of one size."""
        chosen = combinations(range(len(matrix)), order)
        return self.total([self.determinant([[matrix[i][j] for j in c] for i in c]) for c in chosen])

    def _bits(self, poly: Poly) -> int:
        self.spend(_TERM_COST * len(poly))
        return int(max((c.height_bits() for c in poly.coeffs()), default=1))

    def _checked(self, poly: Poly) -> Poly:
        if len(poly) > MAX_TERMS:
            raise Refusal(f"this has {len(poly):,} terms; the limit is {MAX_TERMS:,}")
        if self._bits(poly) > MAX_BITS:
            raise Refusal(f"a coefficient passes the limit of {MAX_BITS} bits in a number")
        return poly


def _check_degree(value: int) -> None:
    if value > MAX_DEGREE:
        shown = f"{value:,}" if value < 10**12 else "above a trillion"
        raise Refusal(f"this has degree {shown}; the limit on degree is {MAX_DEGREE}")
