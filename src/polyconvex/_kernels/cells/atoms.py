"""The minors of an atom ν, and for a planar energy its rotation, which is a complex number: its turn.

A turn inside the unit circle stands for a mixture of rotations.
"""

from polyconvex._algebra.floats import Array
from polyconvex._kernels.cells.data import Terrain
from polyconvex._kernels.jit import inner
from polyconvex._kernels.lanes import rows, where


@inner
def minors(terrain: Terrain, atom: Array, out: Array) -> None:
    """1 and the minors, before any turn, and zeros in the other lanes."""
    column = rows(terrain.factors)[0]
    for i in range(3):
        column *= where(terrain.members[i], atom[i], 1.0)
    rows(out)[0] = column


@inner
def rotate(terrain: Terrain, column: Array, turn: complex) -> None:
    for j in range(1, 1 + 2 * terrain.planar):
        turned = turn * complex(column[j], column[j + 2])
        column[j], column[j + 2] = turned.real, turned.imag


@inner
def torque(terrain: Terrain, minorant: Array, column: Array) -> complex:
    """The entries add Re(torque·conj(turn)) to the minorant."""
    total = 0j
    for j in range(1, 1 + 2 * terrain.planar):
        total += complex(minorant[j], minorant[j + 2]) * complex(column[j], -column[j + 2])
    return total


@inner
def best_turn(terrain: Terrain, minorant: Array, column: Array) -> complex:
    total = torque(terrain, minorant, column)
    return total / abs(total) if abs(total) > 1e-200 else 1 + 0j


@inner
def motions(terrain: Terrain, atom: Array, out: Array) -> None:
    """Five rows: the derivatives of the minors by each log |νᵢ| and by the angle, and then the minors."""
    minors(terrain, atom, out[4])
    for j in range(len(terrain.used)):
        out[4, j] *= terrain.used[j]
        out[3, j] = out[4, j] if terrain.planar and 1 <= j <= 4 else 0.0
        for i in range(3):
            out[i, j] = out[4, j] * (terrain.members[i] >> j & 1)
    rotate(terrain, out[3], 1j)
