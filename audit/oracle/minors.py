"""Minors of matrices of floats or fractions, in the order of the manual."""

from fractions import Fraction
from functools import cache
from itertools import combinations

import numpy as np

from audit.case import Array, Shape

Indices = tuple[int, ...]


def lifted(points: Array, largest: int = 3) -> Array:
    """1 and then the minors up to the side `largest`, along the last axis."""
    chosen = _selections(points.shape[-2:], largest)
    return np.stack([_minor(points, rows, columns) for rows, columns in chosen], axis=-1)


def sides(shape: Shape, largest: int = 3) -> Array:
    """The side of each minor in `lifted`."""
    return np.array([len(rows) for rows, _ in _selections(shape, largest)])


def as_fractions(values: Array) -> Array:
    return np.frompyfunc(Fraction, 1, 1)(values)


@cache
def _selections(shape: Shape, largest: int) -> list[tuple[Indices, Indices]]:
    return [
        (rows, columns)
        for side in range(min(*shape, largest) + 1)
        for rows in combinations(range(shape[0]), side)
        for columns in combinations(range(shape[1]), side)
    ]


def _minor(points: Array, rows: Indices, columns: Indices) -> Array:
    if not rows:
        return np.ones(points.shape[:-2], dtype=points.dtype)
    if len(rows) == 1:
        return points[..., rows[0], columns[0]]
    return sum(
        (-1) ** k * points[..., rows[0], column] * _minor(points, rows[1:], columns[:k] + columns[k + 1 :])
        for k, column in enumerate(columns)
    )
