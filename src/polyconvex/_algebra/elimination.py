"""Exact linear algebra, chiefly sparse Gauss–Jordan elimination."""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import TypeAlias

from flint import fmpq, fmpq_mat

from polyconvex._algebra.polynomials import Exponent, Poly, degree, terms
from polyconvex._errors import TooLarge
from polyconvex._runtime.deadlines import check_time

Row: TypeAlias = dict[int, fmpq]
RIGHT = -1  # the column that holds a row's right-hand side; those below it hold further ones
_MAX_UPDATES = 2 * 10**7


def coefficient_rows(columns: Iterable[tuple[int, Poly]]) -> list[Row]:
    """One row for each monomial of the numbered polynomials."""
    rows: dict[Exponent, Row] = defaultdict(dict)
    for column, poly in columns:
        for exponent, coefficient in terms(poly):
            rows[exponent][column] = coefficient
    return list(rows.values())


def eliminate(rows: Sequence[Row], first: Iterable[int] = ()) -> dict[int, Row] | None:
    """Solve the rows: {p: r} means x[p] + Σ r[j]·x[j] = r[RIGHT], where no j is a pivot.

    Columns in `first` become pivots before all others, in that order. None if the rows contradict each
    other. Pivots are chosen to keep the result sparse and its entries small, for use in floating point.
    """
    system = _System(rows)
    for column in first:
        choices = [i for i in system.holders[column] if i not in system.pivots]
        if choices:
            largest = max(abs(system.rows[i][column]) for i in choices)
            stable = (i for i in choices if 8 * abs(system.rows[i][column]) >= largest)
            system.pivot(min(stable, key=lambda i: (len(system.rows[i]), i)), column)
    queue = [(len(row), i) for i, row in enumerate(system.rows) if i not in system.pivots]
    heapq.heapify(queue)
    while queue:
        length, i = heapq.heappop(queue)
        row = system.rows[i]
        if len(row) > length:
            heapq.heappush(queue, (len(row), i))
            continue
        sizes = {j: abs(value) for j, value in row.items() if j > RIGHT}
        if sizes:
            largest = max(sizes.values())
            stable = (j for j in sizes if 8 * sizes[j] >= largest)
            system.pivot(i, min(stable, key=lambda j: (len(system.holders[j]), -sizes[j], j)))
        elif row:
            return None
    return {p: {j: v for j, v in system.rows[i].items() if j != p} for i, p in system.pivots.items()}


def null_space(matrix: Sequence[Sequence[fmpq | int]]) -> list[list[fmpq]]:
    """A basis of the vectors that a dense matrix annihilates."""
    reduced, rank = fmpq_mat(matrix).rref()
    rows = {next(j for j, value in enumerate(row) if value): row for row in reduced.tolist()[:rank]}
    columns = range(reduced.ncols())
    return [
        [-rows[j][free] if j in rows else fmpq(int(j == free)) for j in columns]
        for free in columns
        if free not in rows
    ]


def echelon(polys: Iterable[Poly]) -> list[Poly]:
    """A basis of the span, lowest degree first, in which the top forms are independent.

    Each pivot is the largest coefficient of top degree, which keeps the basis well conditioned.
    """
    remaining = [p for p in polys if not p.is_zero()]
    basis: list[Poly] = []
    while remaining:
        chosen = remaining.pop(max(range(len(remaining)), key=lambda i: remaining[i].total_degree()))
        pivot, size = max(terms(chosen), key=lambda term: (sum(term[0]), abs(term[1])))
        chosen = chosen / size
        remaining = [r for p in remaining if not (r := _cancel(p, chosen, pivot)).is_zero()]
        basis = [*(_cancel(p, chosen, pivot) for p in basis), chosen]
    return sorted(basis, key=degree)


def _cancel(poly: Poly, unit_pivot_poly: Poly, pivot: Exponent) -> Poly:
    coefficient = poly[pivot]
    return poly - coefficient * unit_pivot_poly if coefficient else poly


class _System:
    def __init__(self, rows: Sequence[Row]) -> None:
        self.rows = [dict(row) for row in rows]
        self.pivots: dict[int, int] = {}
        self.holders: dict[int, set[int]] = defaultdict(set)
        self.updates = 0
        for i, row in enumerate(self.rows):
            for column in row:
                self.holders[column].add(i)

    def pivot(self, i: int, column: int) -> None:
        check_time()
        size = self.rows[i][column]
        source = self.rows[i] = {j: value / size for j, value in self.rows[i].items()}
        self.pivots[i] = column
        cost = len(source) * (1 + max(value.height_bits() for value in source.values()) // 128)
        self.updates += cost * (len(self.holders[column]) - 1)
        if self.updates > _MAX_UPDATES:
            raise TooLarge("matching its coefficients exactly takes too long")
        for other in self.holders[column] - {i}:
            row = self.rows[other]
            factor = row[column]
            for j, value in source.items():
                if j not in row:
                    row[j] = -factor * value
                    self.holders[j].add(other)
                elif rest := row[j] - factor * value:
                    row[j] = rest
                else:
                    del row[j]
                    self.holders[j].discard(other)
