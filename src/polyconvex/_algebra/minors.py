"""The minors of a matrix, in the one order that the whole package uses."""

from collections.abc import Sequence
from functools import cache
from itertools import combinations
from typing import Any, TypeAlias

from polyconvex._algebra.polynomials import Shape

MinorIndex: TypeAlias = tuple[tuple[int, ...], tuple[int, ...]]


@cache
def minor_indices(shape: Shape) -> tuple[MinorIndex, ...]:
    """Rows and columns of each minor: by size, then by rows, then by columns. No constant."""
    return tuple(
        (rows, columns)
        for size in range(1, min(shape) + 1)
        for rows in combinations(range(shape[0]), size)
        for columns in combinations(range(shape[1]), size)
    )


def minor_names(shape: Shape) -> list[str]:
    """`F12` for an entry, `M12_13` for the minor of rows 1, 2 and columns 1, 3, and `J` for det F."""
    names = []
    for rows, columns in minor_indices(shape):
        top, side = ("".join(str(i + 1) for i in part) for part in (rows, columns))
        if len(rows) == 1:
            names.append(f"F{top}{side}")
        else:
            names.append("J" if len(rows) == shape[0] == shape[1] else f"M{top}_{side}")
    return names


def minors_of(matrix: Sequence[Sequence[Any]]) -> list[Any]:
    """All minors by Laplace expansion. The entries may be rationals, polynomials or arrays."""
    known: dict[MinorIndex, Any] = {}
    for rows, columns in minor_indices((len(matrix), len(matrix[0]))):
        first = matrix[rows[0]]
        if len(rows) == 1:
            known[rows, columns] = first[columns[0]]
            continue
        total = first[columns[0]] * known[rows[1:], columns[1:]]
        for k in range(1, len(columns)):
            term = first[columns[k]] * known[rows[1:], columns[:k] + columns[k + 1 :]]
            total = total - term if k % 2 else total + term
        known[rows, columns] = total
    return list(known.values())
