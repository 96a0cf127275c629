"""A relaxation as the plain arrays that kernels read."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from polyconvex._algebra.floats import Array, FloatPolys
from polyconvex._algebra.polynomials import Poly
from polyconvex._kernels.certificates.data import Functions, Pencil, Terms
from polyconvex._sos.relaxation import Relaxation
from polyconvex._sos.slice import Slice

_SAMPLES = 256
_MAX_SCHUR = 400  # parameters
_ASCENT_FROM = 60  # parameters; with fewer, a Schur complement is cheaper than gradient steps
_MAX_SIDE = 160
_MAX_ORTHONORMALISING = 3e6  # operations; beyond that, the directions also get too dense


class Packed(NamedTuple):
    functions: Functions
    pencil: Pencil
    to_parameters: sparse.csr_array  # from the pencil's t to the relaxation's


def pack(relaxation: Relaxation, isotropic: bool) -> Packed | None:
    """None if the kernels would be slower than a conic solver."""
    space = relaxation.space.slice
    count = space.directions.shape[1]
    large = count > _MAX_SCHUR or space.directions.nnz > 10 * _MAX_SCHUR
    ascends = len(space.sides) == 1 and space.sides[0] <= _MAX_SIDE and (large or count >= _ASCENT_FROM)
    change = _orthonormalising(space) if ascends else None
    if (
        not count
        or (large and change is None)
        or sum(b.leading for b in relaxation.blocks) > len(relaxation.pieces)
    ):
        return None
    orthonormal, change = (
        change is not None,
        sparse.eye_array(count, format="csr") if change is None else change,
    )
    return Packed(_functions(relaxation, isotropic), _pencil(relaxation, change, orthonormal, large), change)


def _orthonormalising(space: Slice) -> sparse.csr_array | None:
    """M such that the columns of directions·M are orthonormal matrices, unless M is too dense."""
    products = (space.directions.T @ sparse.diags_array(2 - space.identity) @ space.directions).tocsr()
    labels = csgraph.connected_components(products, directed=False)[1]
    sizes, order = np.bincount(labels), np.argsort(labels, kind="stable")
    if np.sum(sizes**3.0) > _MAX_ORTHONORMALISING:
        return None
    triplets = []
    for size in np.unique(sizes):
        groups = order[sizes[labels[order]] == size].reshape(-1, size)
        rows, columns = (a.ravel() for a in np.broadcast_arrays(groups[:, :, None], groups[:, None, :]))
        factors = np.linalg.cholesky(products[rows, columns].reshape(-1, size, size))
        triplets.append((np.triu(np.linalg.inv(factors).mT).ravel(), rows, columns))
    values, rows, columns = map(np.concatenate, zip(*triplets, strict=True))
    change = sparse.csr_array((values, (rows, columns)), shape=products.shape)
    change.eliminate_zeros()
    return change


def _functions(relaxation: Relaxation, isotropic: bool) -> Functions:
    landscape, ring = relaxation.landscape, relaxation.pieces[0].ring
    n = landscape.variables
    groups: list[list[tuple[int, int, Poly]]] = []
    for table in landscape.tables:
        assert isinstance(table, FloatPolys)
        firsts = [(r, 1 + i, p.derivative(i)) for r, p in enumerate(table.polys) for i in range(n)]
        groups.append([*((r, 0, p) for r, p in enumerate(table.polys)), *firsts])
        groups.append(
            [(r, n + 1 + s * (s - 1) // 2 + j, p.derivative(j)) for r, s, p in firsts for j in range(s)]
        )
    jets = len(groups)
    groups += [[(r, 0, p) for r, p in enumerate(block.values.polys)] for block in relaxation.blocks]
    groups = [[item for item in group if not item[2].is_zero()] for group in groups]
    everything = FloatPolys([p for group in groups for _, _, p in group], ring)
    rows = np.split(everything.coefficients, np.cumsum([len(group) for group in groups])[:-1])
    direct = len(relaxation.pieces) == 1 and relaxation.direct
    return Functions(
        n,
        landscape.size,
        landscape.constraints,
        direct,
        direct and isotropic,
        _indices(everything.parent),
        _indices(everything.variable),
        _terms(groups[:jets], rows[:jets]),
        _terms(groups[jets:], rows[jets:]),
        landscape.is_equation,
        np.random.default_rng(0).standard_normal((_SAMPLES, n)),
    )


def _terms(groups: Sequence[Sequence[tuple[int, int, Poly]]], coefficients: Sequence[Array]) -> Terms:
    parts = []
    for group, table in zip(groups, coefficients, strict=True):
        # Ordered by monomial, neighbouring terms add to different places and need not wait for each other.
        monomials, polys = np.nonzero(table.T)
        places = np.array([item[:2] for item in group], dtype=int).reshape(-1, 2)[polys]
        parts.append((places[:, 0], places[:, 1], monomials, table[polys, monomials]))
    row, slot, monomial, coefficient = map(np.concatenate, zip(*parts, strict=True))
    start = np.cumsum([0, *(len(part[0]) for part in parts)])
    return Terms(_indices(start), _indices(row), _indices(slot), _indices(monomial), coefficient)


def _pencil(relaxation: Relaxation, change: sparse.csr_array, orthonormal: bool, large: bool) -> Pencil:
    space = relaxation.space.slice
    directions = space.directions @ change
    width, start = max(space.sides), np.cumsum([0, *space.sides])
    offset = np.zeros((start[-1], width))
    readers = np.zeros((len(space.sides), relaxation.landscape.variables + 1, width))
    parts = []
    for k, table in enumerate(space.positions):
        offset[start[k] : start[k + 1], : len(table)] = space.offset[table]
        readers[k, :, : len(table)] = relaxation.affine_readers.get(k, 0)
        first, second = np.triu_indices(len(table))
        entries = directions[table[first, second]].T.tocsr().tocoo()
        first, second = first[entries.col], second[entries.col]
        parts.append((entries.row, first, second, entries.data / (1 + (first == second))))
    parameter, first, second, value = map(np.concatenate, zip(*parts, strict=True))
    rounding = max((a + b.sum(axis=1)).max(initial=0) for a, b in relaxation.space.row_errors)
    return Pencil(
        start,
        np.diff(start),
        np.array([block.piece for block in relaxation.blocks]),
        readers,
        np.array([block.leading for block in relaxation.blocks]),
        offset,
        _indices(np.cumsum([0, *(len(part[0]) for part in parts)])),
        _indices(parameter),
        _indices(first),
        _indices(second),
        value,
        np.ascontiguousarray(relaxation.minorant_map[0]),
        np.ascontiguousarray(relaxation.minorant_map[1] @ change),
        linalg.spsolve(change, relaxation.anchor),
        float(relaxation.margin),
        orthonormal,
        large,
        float(rounding) * (1 + 3 * orthonormal),
    )


def _indices(values: Array) -> Array:
    """Unsigned indices spare the kernels a test for wrapping around."""
    return np.ascontiguousarray(values, dtype=np.uint32)
