"""F = I + ∇u at the centres of a mesh's cells, from the cells' own shape functions."""

from collections.abc import Sequence
from functools import cache
from itertools import product

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._errors import InputError

_SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
_TRIANGLE = [(0, 0), (1, 0), (0, 1)]
# The corners in VTK's order, then the corners between which each further node lies.
_CELLS = {
    "triangle": (_TRIANGLE, "01 12 20"),
    "quad": (_SQUARE, "01 12 23 30 02"),
    "tetra": ([(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)], "01 12 20 03 13 23"),
    "pyramid": ([*((x, y, 0) for x, y in _SQUARE), (0.5, 0.5, 1)], ""),
    "wedge": ([(x, y, z) for z in (0, 1) for x, y in _TRIANGLE], ""),
    "hexahedron": (
        [(x, y, z) for z in (0, 1) for x, y in _SQUARE],
        "01 12 23 30 45 56 67 74 04 15 26 37 07 16 05 36 02 46 06",
    ),
}
# Which monomials, by their exponents, span the shape functions of a cell with so many nodes.
_SPACES = {
    ("triangle", 3): lambda e: sum(e) <= 1,
    ("triangle", 6): lambda e: sum(e) <= 2,
    ("tetra", 4): lambda e: sum(e) <= 1,
    ("tetra", 10): lambda e: sum(e) <= 2,
    ("quad", 4): lambda e: max(e) <= 1,
    ("quad", 8): lambda e: e.count(2) <= 1,
    ("quad", 9): lambda e: True,
    ("hexahedron", 8): lambda e: max(e) <= 1,
    ("hexahedron", 20): lambda e: e.count(2) <= 1,
    ("hexahedron", 27): lambda e: True,
    ("wedge", 6): lambda e: e[0] + e[1] <= 1 and e[2] <= 1,
    ("pyramid", 5): lambda e: sum(e) <= 1 or e == (1, 1, 0),  # the same gradient on its axis
}
_DIMENSIONS = {"vertex": 0, "line": 1, "curve": 1, "triangle": 2, "quad": 2, "polygon": 2}
_FLAT = 1e-6  # of the mesh's extent: files often hold single precision
_SLICE = 2**14


def centre_gradients(
    points: Array, blocks: Sequence[tuple[str, Array]], u: Array, deformed: bool
) -> tuple[Array, Array]:
    """The numbers of the cells of the highest dimension, and their F. Faces and edges have none."""
    dimension = max(_DIMENSIONS.get(_family(kind), 3) for kind, _ in blocks)
    points, u = (np.pad(x.astype(float), ((0, 0), (0, 3 - x.shape[1]))) for x in (points, u))
    points = points - u if deformed else points
    across = max(np.ptp(points[:, 2]), np.ptp(u[:, 2]))
    if dimension < 2 or (dimension == 2 and across > _FLAT * np.ptp(points, axis=0).max()):
        raise InputError(
            "a displacement gives F only in solid cells, or in flat ones that stay in the xy plane"
        )
    groups: dict[tuple[str, int], list[tuple[Array, Array]]] = {}
    start = 0
    for kind, nodes in blocks:
        if _DIMENSIONS.get(family := _family(kind), 3) == dimension:
            if (family, nodes.shape[1]) not in _SPACES:
                raise InputError(
                    f"cannot find F in cells of type {kind} with {nodes.shape[1]} nodes; save F itself"
                )
            groups.setdefault((family, nodes.shape[1]), []).append((start + np.arange(len(nodes)), nodes))
        start += len(nodes)
    F, found = np.zeros((start, dimension, dimension)), np.zeros(start, dtype=bool)
    for key, members in groups.items():
        cells, nodes = map(np.concatenate, zip(*members, strict=True))
        found[cells] = True
        for k in range(0, len(cells), _SLICE):
            part = nodes[k : k + _SLICE]
            # Relative to the first node, so that a mesh far from the origin loses no digits.
            dX, du = (_slopes(*key) @ (x[part] - x[part[:, :1]])[..., :dimension] for x in (points, u))
            flat = np.abs(np.linalg.det(dX)) <= 1e-12 * np.linalg.norm(dX, axis=2).prod(axis=1)
            for cell in cells[k : k + _SLICE][flat][:1]:
                raise InputError(f"cell {cell} has no volume")
            F[cells[k : k + _SLICE]] = np.eye(dimension) + np.linalg.solve(dX, du).mT
    return np.flatnonzero(found), F[found]


def _family(kind: str) -> str:
    name = kind.lower().removeprefix("vtk_lagrange_").rstrip("0123456789")
    return {"quadrilateral": "quad", "tetrahedron": "tetra"}.get(name, name)


@cache
def _slopes(family: str, count: int) -> Array:
    """The gradients of the shape functions at the centre, with shape (dimension, nodes)."""
    corners, further = np.array(_CELLS[family][0], dtype=float), _CELLS[family][1].split()
    nodes = np.array([*corners, *((corners[int(a)] + corners[int(b)]) / 2 for a, b in map(tuple, further))])
    dimension = corners.shape[1]
    exponents = np.array([e for e in product(range(3), repeat=dimension) if _SPACES[family, count](e)])
    # Each space is the same about any origin, and about the centre only linear terms have a slope there.
    values = np.prod((nodes[:count, None] - corners.mean(axis=0)) ** exponents, axis=2)
    return (exponents == np.eye(dimension)[:, None]).all(axis=2) @ np.linalg.inv(values)
