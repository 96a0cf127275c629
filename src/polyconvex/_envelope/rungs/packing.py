"""A relaxation as the plain arrays that kernels read."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from polyconvex._algebra.floats import Array, monomial_table
from polyconvex._algebra.polynomials import Exponent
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
    orthonormal, change = change is not None, _by_pieces(relaxation) if change is None else change
    return Packed(_functions(relaxation, isotropic), _pencil(relaxation, change, orthonormal, large), change)


def _by_pieces(relaxation: Relaxation) -> sparse.csr_array:
    """An order with each piece's own parameters together, which keeps Schur complements sparse."""
    space = relaxation.space.slice
    owners = np.repeat([b.piece for b in relaxation.blocks], [s * (s + 1) // 2 for s in space.sides])
    entries, count = space.directions.tocoo(), space.directions.shape[1]
    meets = np.zeros((count, len(relaxation.pieces)), dtype=bool)
    meets[entries.col, owners[entries.row]] = True
    order = np.lexsort([meets.argmax(axis=1), meets.sum(axis=1)])
    return sparse.csr_array((np.ones(count), (order, range(count))))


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


class _Terms(NamedTuple):
    """Each adds coefficient·monomial to a slot of a row."""

    row: Array
    slot: Array
    exponents: Array
    coefficient: Array

    def where(self, chosen: Array) -> "_Terms":
        return _Terms(*(field[chosen] for field in self))


def _functions(relaxation: Relaxation, isotropic: bool) -> Functions:
    landscape = relaxation.landscape
    n, tables = landscape.variables, [_expanded(table) for table in landscape.tables]
    degree = max(2, *(t.exponents[t.row == 0].sum(axis=1).max(initial=0) for t in tables))
    forms = [_form_hessian(t.where(t.row == 0), degree) for t in tables]
    jets = [group for t in tables for group in _jets(t.where(t.row > 0))]
    bases = [_expanded(block.values) for block in relaxation.blocks]
    wanted = {e for group in (*forms, *jets, *bases) for e in map(tuple, group.exponents.tolist())}
    index, parent, variable = monomial_table(wanted, n)
    places = [_places(form, index) for form in forms]
    hessians = np.zeros((len(forms), 1 + max(p.max(initial=0) for p in places), (n + 1) * (n + 2) // 2))
    for table, form, monomials in zip(hessians, forms, places, strict=True):
        table[monomials, form.slot] = form.coefficient
    direct = len(relaxation.pieces) == 1 and relaxation.direct
    return Functions(
        n,
        landscape.size,
        landscape.constraints,
        direct,
        direct and isotropic,
        _indices(parent),
        _indices(variable),
        int(degree),
        hessians,
        _joined(jets, index),
        _joined(bases, index),
        landscape.is_equation,
        np.random.default_rng(0).standard_normal((_SAMPLES, n)),
    )


def _expanded(table: Any) -> _Terms:
    rows, monomials = np.nonzero(table.coefficients)
    return _Terms(rows, 0 * rows, np.array(table.exponents)[monomials], table.coefficients[rows, monomials])


def _derived(terms: _Terms) -> tuple[_Terms, Array]:
    """The derivatives by all variables, with their old slots; and the variable of each."""
    chosen, variables = np.nonzero(terms.exponents)
    row, slot, exponents, coefficient = terms.where(chosen)
    coefficient *= exponents[range(len(row)), variables]
    exponents[range(len(row)), variables] -= 1
    return _Terms(row, slot, exponents, coefficient), variables


def _jets(values: _Terms) -> tuple[_Terms, _Terms]:
    """Values with gradients, and Hessians."""
    firsts, i = _derived(values)
    firsts = firsts._replace(slot=1 + i)
    seconds, j = _derived(firsts)
    i, n = seconds.slot - 1, values.exponents.shape[1]
    seconds = seconds._replace(slot=n + 1 + i * (i + 1) // 2 + j).where(j <= i)
    return _Terms(*map(np.concatenate, zip(values, firsts, strict=True))), seconds


def _form_hessian(energy: _Terms, degree: int) -> _Terms:
    """The new variable's second derivative goes to the value's slot, and its mixed ones to the gradient's."""
    lower, seconds = _jets(energy)
    lacking = degree - lower.exponents.sum(axis=1) - (lower.slot > 0)
    factors = np.where(lower.slot > 0, lacking, lacking * (lacking - 1))
    lower = lower._replace(coefficient=lower.coefficient * factors).where(factors > 0)
    return _Terms(*map(np.concatenate, zip(lower, seconds, strict=True)))


def _places(terms: _Terms, index: dict[Exponent, int]) -> Array:
    return np.array([index[e] for e in map(tuple, terms.exponents.tolist())], dtype=int)


def _joined(groups: Sequence[_Terms], index: dict[Exponent, int]) -> Terms:
    terms, lengths = _Terms(*map(np.concatenate, zip(*groups, strict=True))), [len(g.row) for g in groups]
    monomials = _places(terms, index)
    # Ordered by monomial, neighbouring terms add to different places and need not wait for each other.
    order = np.lexsort([monomials, np.repeat(np.arange(len(groups)), lengths)])
    row, slot, monomial = (_indices(field[order]) for field in (terms.row, terms.slot, monomials))
    return Terms(_indices(np.cumsum([0, *lengths])), row, slot, monomial, terms.coefficient[order])


def _pencil(relaxation: Relaxation, change: sparse.csr_array, orthonormal: bool, large: bool) -> Pencil:
    space = relaxation.space.slice
    directions = (space.directions @ change).tocoo()
    width, start = max(space.sides), np.cumsum([0, *space.sides])
    offset = np.zeros((start[-1], width))
    readers = np.zeros((len(space.sides), relaxation.landscape.variables + 1, width))
    places = []
    for k, table in enumerate(space.positions):
        offset[start[k] : start[k + 1], : len(table)] = space.offset[table]
        readers[k, :, : len(table)] = relaxation.affine_readers.get(k, 0)
        places += [(k, i, j) for i in range(len(table)) for j in range(i, len(table))]
    order = np.lexsort([directions.row, directions.col, np.array(places)[directions.row, 0]])
    parameter, (block, first, second) = directions.col[order], np.array(places)[directions.row[order]].T
    value = directions.data[order] / (1 + (first == second))
    fixed, growing = relaxation.space.row_errors
    rounding = (fixed + growing.sum(axis=1)).max(initial=0)
    return Pencil(
        start,
        np.diff(start),
        np.array([block.piece for block in relaxation.blocks]),
        readers,
        np.array([block.leading for block in relaxation.blocks]),
        offset,
        _indices(np.searchsorted(block, range(len(start)))),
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
