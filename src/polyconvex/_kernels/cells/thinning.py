"""Carathéodory's reduction. Where a minorant touches W along a curve, every atom on it gets some weight."""

from polyconvex._algebra.floats import Array
from polyconvex._kernels.cells.atoms import rotate
from polyconvex._kernels.cells.data import Search, Terrain
from polyconvex._kernels.dense import add
from polyconvex._kernels.jit import inner

_NO_LOAD = 1e-11  # of a minor


@inner
def thin(terrain: Terrain, search: Search) -> None:
    """Moves the weight to as few atoms as there are minors, and keeps their means."""
    m, weights, tableau = len(search.minorant), search.weights, search.rows
    column, basis, count, heavy = search.vectors[12], search.vectors[13], len(weights), 0
    for k in range(count):
        heavy += weights[k] > 0
    if heavy <= m:
        return
    for k in range(count):
        for j in range(m):
            column[j] = search.table[j, k] * terrain.used[j]
        rotate(terrain, column, search.turns[k])
        for j in range(m):
            tableau[j, k] = column[j]
    for j in range(m):
        basis[j], most = -1, _NO_LOAD
        for k in range(count):
            if abs(tableau[j, k]) * weights[k] > most:
                basis[j], most = k, abs(tableau[j, k]) * weights[k]
        if basis[j] >= 0:
            _pivot(tableau[:m], count, j, int(basis[j]))
    for k in range(count):
        moved, row = weights[k], -1
        for j in range(m):
            if basis[j] == k:
                moved = 0.0
            elif basis[j] >= 0 and weights[int(basis[j])] < -moved * tableau[j, k]:
                moved, row = weights[int(basis[j])] / -tableau[j, k], j
        weights[k] -= moved
        for j in range(m):
            if basis[j] >= 0:
                total = weights[int(basis[j])] + moved * tableau[j, k]
                weights[int(basis[j])] = max(total, 0.0) * (j != row)
        if row >= 0:
            basis[row] = k
            _pivot(tableau[:m], count, row, k)


@inner
def _pivot(tableau: Array, count: int, row: int, k: int) -> None:
    scale = 1 / tableau[row, k]
    for i in range(count):
        tableau[row, i] *= scale
    for j in range(len(tableau)):
        if j != row:
            add(tableau[j], -tableau[j, k], tableau[row], count)
            tableau[j, k] = 0.0
