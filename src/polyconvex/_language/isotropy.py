"""Exact detection of isotropy, and the reduction to signed singular values."""

from collections.abc import Sequence
from itertools import combinations

from polyconvex._algebra.minors import minors_of
from polyconvex._algebra.polynomials import Poly, Shape, ring_of


def is_isotropic(polys: Sequence[Poly], shape: Shape) -> bool:
    """Whether each polynomial is unchanged by F → RFQ for all rotations R and Q.

    The rotation groups are connected, so this holds iff every Lie derivative vanishes. Only 2×2 and 3×3
    count, because the reduction is a theorem for these sizes alone. A part counts as a constant, so a
    program's polynomials must include the arguments of its parts.
    """
    return is_frame_indifferent(polys, shape) and _is_unturned(polys, shape[0], 1, shape[0])


def is_frame_indifferent(polys: Sequence[Poly], shape: Shape) -> bool:
    """The same for F → RF alone."""
    return shape in ((2, 2), (3, 3)) and _is_unturned(polys, shape[0], shape[0], 1)


def _is_unturned(polys: Sequence[Poly], side: int, between: int, along: int) -> bool:
    """Under rotations of the rows or the columns, whose entries are numbered with these strides."""
    planes = [
        [(a * between + k * along, b * between + k * along) for k in range(side)]
        for a, b in combinations(range(side), 2)
    ]
    return all(sum(turned(poly, i, j) for i, j in pairs) == 0 for poly in polys for pairs in planes)


def turned(poly: Poly, i: int, j: int) -> Poly:
    """The derivative of `poly` along the rotation in the plane of variables i and j."""
    x = poly.context().gens()
    return x[i] * poly.derivative(j) - x[j] * poly.derivative(i)


def diagonal_matrix(side: int, count: int) -> tuple[list[Poly], list[Poly]]:
    """The entries of diag(ν), and those among its first `count` minors that do not vanish.

    Restricted to these, isotropic data has the same envelope (Neumeier, Peter, Peterseim and Wiedemann 2024)
    and the same verdict (Wiedemann and Peter, arXiv 2304.08385).
    """
    ring = ring_of(f"nu{i + 1}" for i in range(side))
    matrix = [[ring.gen(i) * int(i == j) for j in range(side)] for i in range(side)]
    return [entry for row in matrix for entry in row], [p for p in minors_of(matrix)[:count] if p]
