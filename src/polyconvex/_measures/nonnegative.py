"""Non-negative least squares. SciPy has it, but importing scipy.optimize takes a third of a single query."""

import numpy as np

from polyconvex._algebra.floats import Array

_RANK = 1e-15  # only columns that are dependent to round-off count as such
_NO_GAIN = 1e-13  # of `wanted`; a column that promises less is called in by round-off


def nonnegative_change(matrix: Array, wanted: Array, weights: Array) -> Array:
    """The δ with weights + δ ≥ 0 that brings matrix·δ nearest to `wanted`, by Lawson and Hanson's method.

    Solving for the change keeps round-off in proportion to `wanted`, which Newton's method needs.
    """
    change, free = np.zeros(len(weights)), weights > 0
    sizes, entering = np.linalg.norm(matrix, axis=0), -1
    for _ in range(5 * len(weights)):
        aim = -weights
        rest = wanted - matrix[:, ~free] @ aim[~free]
        aim[free] = np.linalg.lstsq(matrix[:, free], rest, rcond=_RANK)[0]
        if (blocked := np.flatnonzero(weights + aim < 0)).size:
            room = (weights + change)[blocked] / (change - aim)[blocked]
            leaving = blocked[room.argmin()]
            change += room.min() * (aim - change)
            free[leaving], change[leaving] = False, -weights[leaving]
            if leaving == entering and room.min() <= 0:  # round-off called it in
                break
            continue
        change, residual = aim, wanted - matrix @ aim
        gains = np.where(free, 0, matrix.T @ residual / sizes)
        entering = int(gains.argmax())
        if gains[entering] <= _NO_GAIN * np.linalg.norm(wanted):
            break
        free[entering] = True
    return change
