"""Evaluating exact polynomials in floating point, many points at once."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from polyconvex._algebra.polynomials import Exponent, Poly, Ring, degree, terms
from polyconvex._runtime.deadlines import check_time
from polyconvex._tolerances import EPS, TINY

Array: TypeAlias = NDArray[Any]
_TABLE_ENTRIES = 2**17  # a table of monomial values this large still fits the cache


def row_maxima(table: Array) -> Array:
    """The same as `max(axis=1)`, which is slow for many short rows."""
    return np.ascontiguousarray(table.T).max(axis=0)


class FloatPolys:
    """A list of polynomials as one coefficient matrix over a shared table of monomials.

    Monomial i is monomial `parent[i]` times variable `variable[i]`, and monomial 0 is the constant.
    """

    def __init__(self, polys: Sequence[Poly], ring: Ring) -> None:
        self.polys, self.ring = tuple(polys), ring
        self.variables = ring.nvars()
        expanded = [list(terms(p)) for p in polys]
        index, self.parent, self.variable = monomial_table(
            {e for poly in expanded for e, _ in poly}, self.variables
        )
        self.exponents = order = list(index)
        self.degree = sum(order[-1])
        starts = np.searchsorted([sum(e) for e in order], np.arange(1, self.degree + 2)).tolist()
        self.levels = [slice(*ends) for ends in pairwise(starts)]  # the monomials of each degree
        self.coefficients = np.zeros((len(polys), len(order)))
        for row, poly in zip(self.coefficients, expanded, strict=True):
            for exponent, coefficient in poly:
                row[index[exponent]] = float(coefficient)
        # Each term suffers `degree` products, one conversion and the additions of its row.
        self._rounding = (np.count_nonzero(self.coefficients, axis=1) + self.degree + 2) * EPS / 2

    def __len__(self) -> int:
        return len(self.polys)

    def __call__(self, points: Array) -> Array:
        """Values, (..., variables) → (..., polynomials)."""
        return self._evaluate(points, with_errors=False)[0]

    def enclose(self, points: Array, errors: Array | None = None) -> tuple[Array, Array]:
        """Values, and bounds on their errors: from rounding, from underflow, and from those of the points."""
        values, sizes = self._evaluate(points, with_errors=True)
        reach, bounds = np.abs(points), sizes * self._rounding
        if errors is not None:
            reach += errors
            widest = self._evaluate(reach, with_errors=True)[1]
            bounds = widest - sizes + 2 * widest * self._rounding
        faint = (reach < TINY ** (0.5 / max(self.degree, 1))) & (reach > 0)
        if faint.any():
            growth = reach.max(axis=-1, keepdims=True, initial=1) ** max(self.degree - 1, 0)
            lost = TINY * growth * (1 + np.abs(self.coefficients).sum(axis=1))
            bounds += np.where(faint @ self.uses.T, lost, 0)
        return values, bounds

    @cached_property
    def degrees(self) -> Array:
        return np.array(list(map(degree, self.polys)))

    @cached_property
    def uses(self) -> Array:
        """Whether each polynomial has each variable."""
        powers = [[power > 0 for power in poly.degrees()] for poly in self.polys]
        return np.array(powers, dtype=bool).reshape(-1, self.variables)

    def gradients(self, points: Array) -> Array:
        """(..., variables) → (..., polynomials, variables)."""
        return self.derivatives(points).reshape(*points.shape[:-1], len(self), self.variables)

    def hessians(self, points: Array) -> Array:
        """(..., variables) → (..., polynomials, variables, variables)."""
        n = self.variables
        return self.derivatives.derivatives(points).reshape(*points.shape[:-1], len(self), n, n)

    @cached_property
    def derivatives(self) -> "FloatPolys":
        return FloatPolys([p.derivative(i) for p in self.polys for i in range(self.variables)], self.ring)

    def _evaluate(self, points: Array, with_errors: bool) -> Array:
        flat = points.reshape(-1, self.variables)
        result = np.empty((1 + with_errors, len(flat), len(self)))
        step = max(_TABLE_ENTRIES // len(self.parent), 16)
        for start in range(0, len(flat), step):
            check_time()
            chunk = slice(start, start + step)
            table = self._table(np.ascontiguousarray(flat[chunk].T))
            np.matmul(table.T, self.coefficients.T, out=result[0, chunk])
            if with_errors:
                np.matmul(np.abs(table, out=table).T, np.abs(self.coefficients).T, out=result[1, chunk])
        return result.reshape(len(result), *points.shape[:-1], len(self))

    def _table(self, columns: Array) -> Array:
        table = np.empty((len(self.parent), columns.shape[1]))
        table[0] = 1
        for level in self.levels:
            np.multiply(table[self.parent[level]], columns[self.variable[level]], out=table[level])
        return table


def monomial_table(wanted: set[Exponent], variables: int) -> tuple[dict[Exponent, int], Array, Array]:
    """These monomials and those on the way to them, by degree: their places, parents and last variables."""
    one = (0,) * variables
    steps = {one: (one, 0)}
    for exponent in wanted:
        while exponent not in steps:
            variable = next(i for i, power in enumerate(exponent) if power)
            parent = (*exponent[:variable], exponent[variable] - 1, *exponent[variable + 1 :])
            steps[exponent] = (parent, variable)
            exponent = parent
    index = {e: i for i, e in enumerate(sorted(steps, key=lambda e: (sum(e), e)))}
    return index, np.array([index[steps[e][0]] for e in index]), np.array([steps[e][1] for e in index])
