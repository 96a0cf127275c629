"""The order in which a sweep visits its points."""

from math import inf

from polyconvex._algebra.floats import Array
from polyconvex._kernels.jit import kernel


@kernel
def spanning_order(columns: Array, leaf: int, order: Array, parents: Array, distances: Array) -> None:
    """Prim's algorithm on runs of `leaf` points, each run hung on the one before.

    Each point comes after its nearest solved neighbour, its parent, so load paths are followed as such.
    `columns` has one row for each coordinate, and `distances` is scratch space of shape (2, leaf).
    """
    count = columns.shape[1]
    nearest, squares = distances[0], distances[1]
    for low in range(0, count, leaf):
        size = min(leaf, count - low)
        for i in range(size):
            nearest[i], parents[low + i] = inf, -1
        for step in range(max(low - leaf, 0), low + size):
            if step >= low:
                best = 0
                for i in range(size):
                    if nearest[i] >= 0 and not 0 <= nearest[best] <= nearest[i]:
                        best = i
                order[step], nearest[best] = low + best, -1
            joined, linked = order[step], parents[low:]
            for i in range(size):
                squares[i] = 0
            for row in columns:
                run, value = row[low:], row[joined]
                for i in range(size):
                    squares[i] += (run[i] - value) ** 2
            for i in range(size):
                closer = squares[i] < nearest[i]
                nearest[i] = squares[i] if closer else nearest[i]
                linked[i] = joined if closer else linked[i]
