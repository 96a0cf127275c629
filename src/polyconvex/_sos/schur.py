"""An identity's equations in floating point, and the linear systems of Newton's method on them.

Pieces share only their free unknowns, so the Schur complement has one block for each. General conic solvers
factorise it whole, at a cost that grows with the cube of the number of pieces.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import blas
from scipy.sparse import csgraph

from polyconvex._algebra.elimination import RIGHT
from polyconvex._algebra.floats import Array
from polyconvex._runtime.deadlines import check_time
from polyconvex._sos.gram_space import GramSpace

_CHUNK = 8  # equations at a time, so that their images stay in the cache
_SHIFTS = (1e-15, 1e-13, 1e-10, 1e-7)  # of the diagonal, tried in turn until the factorisation succeeds
_DEPENDENT = 1e-9  # of the largest pivot of small whole numbers, far above rounding


class Equations:
    """A·g + B·x = b in independent rows, for whole Gram matrices g and the free `unknowns` x."""

    def __init__(self, space: GramSpace) -> None:
        identity, first = space.identity, len(space.identity.free)
        self.sides = identity.sides
        self._ends = np.cumsum([side**2 for side in self.sides])
        entries = [(i, j - RIGHT, float(v)) for i, row in enumerate(identity.rows()) for j, v in row.items()]
        rows, columns, values = map(np.array, zip(*entries, strict=True))
        table = sparse.csr_array(
            (values, (rows, columns)), (rows[-1] + 1, 1 + first + len(space.slice.offset))
        )
        table = table[_independent(table[:, 1:])]
        places = np.concatenate([positions.ravel() for positions in space.slice.positions])
        halved = sparse.csc_array(table[:, 1 + first :] @ sparse.diags_array(1 / (2 - space.slice.identity)))
        grams = sparse.csr_array(halved[:, places])
        owners = np.repeat(np.arange(len(self.sides)), np.square(self.sides))
        meets = abs(grams) @ sparse.eye_array(len(self.sides), format="csr")[owners]
        labels = csgraph.connected_components(sparse.block_array([[None, meets], [meets.T, None]]))[1]
        order = np.argsort(labels[: len(meets.indptr) - 1], kind="stable")
        self.unknowns = [j for j in range(first) if j in space.solved]
        self.A, known = grams[order], table[order][:, : 1 + first].toarray()
        self.b, self.B = known[:, 0], known[:, 1:][:, self.unknowns]
        self._transposed = sparse.csr_array(self.A.T)
        self._parameters = np.unique(places, return_index=True)[1][space.parameters]
        self.groups = []
        for label in np.unique(labels[order]):
            members = np.flatnonzero(labels[order] == label)
            span = slice(members[0], members[-1] + 1)
            blocks = np.flatnonzero(labels[len(order) :] == label).tolist()
            parts = {k: _Part(self.A[span][:, owners == k], self.sides[k]) for k in blocks}
            self.groups.append((span, parts))

    def apply(self, matrices: Sequence[Array]) -> Array:
        return self.A @ _flat(matrices)

    def adjoint(self, moments: Array) -> list[Array]:
        """The moment matrix and the localising matrices."""
        parts = np.split(self._transposed @ moments, self._ends[:-1])
        return [part.reshape(side, side) for part, side in zip(parts, self.sides, strict=True)]

    def parameters(self, grams: Sequence[Array]) -> Array:
        return _flat(grams)[self._parameters]


class Schur:
    """The factorised system M·y − B·x = h, Bᵀy = f, where M·y = A(W·Aᵀy·W) for the matrices W ≻ 0."""

    def __init__(self, equations: Equations, scalings: Sequence[Array]) -> None:
        self._factors = []
        for span, parts in equations.groups:
            matrix = np.zeros((span.stop - span.start,) * 2)
            for k, part in parts.items():
                check_time()
                part.add_to(matrix, scalings[k])
            self._factors.append((span, _cholesky(matrix)))
        self._free = np.vstack(
            [
                linalg.solve_triangular(L, equations.B[span], lower=True, check_finite=False)
                for span, L in self._factors
            ]
        )
        self._basis, self._triangle = np.linalg.qr(self._free)

    def solve(self, h: Array, f: Array) -> tuple[Array, Array]:
        half = np.concatenate([blas.dtrsv(L, h[span], lower=1) for span, L in self._factors])
        shift = linalg.solve_triangular(self._triangle, f, trans=1, check_finite=False) - half @ self._basis
        half += self._basis @ shift
        y = np.concatenate([blas.dtrsv(L, half[span], lower=1, trans=1) for span, L in self._factors])
        return y, linalg.solve_triangular(self._triangle, shift, check_finite=False)


@dataclass(frozen=True)
class _Chunk:
    """Equations with equally many entries in a block: their numbers, and those entries."""

    equations: Array
    rows: Array
    columns: Array
    values: Array


class _Part:
    """What one Gram block adds to the Schur complement: ⟨Aᵢ, W·Aⱼ·W⟩, where each A has few entries."""

    def __init__(self, matrix: sparse.csr_array, side: int) -> None:
        counts, self._chunks = np.diff(matrix.indptr), []
        for count in np.unique(counts[counts > 0]):
            alike = np.flatnonzero(counts == count)
            step = _CHUNK * max(10_000 // side**2, 1)
            for chosen in np.split(alike, range(step, len(alike), step)):
                entries = matrix.indptr[chosen, None] + np.arange(count)
                rows, columns = divmod(matrix.indices[entries], side)
                self._chunks.append(_Chunk(chosen, rows, columns, matrix.data[entries]))
        self._upper = np.flatnonzero(np.triu(np.ones((side, side))))
        self._reader = sparse.csr_array(matrix[:, self._upper] * (2 - np.eye(side).ravel()[self._upper]))

    def add_to(self, schur: Array, scaling: Array) -> None:
        for chunk in self._chunks:
            images = (scaling[chunk.rows] * chunk.values[..., None]).mT @ scaling[chunk.columns]
            upper = images.reshape(len(images), -1).take(self._upper, axis=1)
            schur[chunk.equations] += (self._reader @ upper.T).T


def _flat(matrices: Sequence[Array]) -> Array:
    return np.concatenate([matrix.ravel() for matrix in matrices])


def _cholesky(matrix: Array) -> Array:
    diagonal = matrix.diagonal().copy()
    for shift in _SHIFTS:
        np.fill_diagonal(matrix, np.where(diagonal > 0, diagonal * (1 + shift), _SHIFTS[-1]))
        factor, failed = linalg.lapack.dpotrf(matrix.T, lower=1, clean=0)
        if not failed:
            return np.asarray(factor)
    raise np.linalg.LinAlgError("the Schur complement is not positive definite")


def _independent(matrix: sparse.csr_array) -> Array:
    """Rows that span all the others. Most have an unknown of their own, which settles it."""
    pattern = sparse.csr_array(matrix != 0).astype(int)
    rest = np.arange(matrix.shape[0])
    while (owning := pattern[rest] @ (pattern[rest].sum(axis=0) == 1) > 0).any():
        rest = rest[~owning]
    dependent = []
    labels = csgraph.connected_components(pattern[rest] @ pattern[rest].T)[1]
    for label in np.unique(labels):
        members = rest[labels == label]
        part = matrix[members]
        triangle, order = linalg.qr(part[:, np.unique(part.indices)].toarray().T, mode="r", pivoting=True)
        pivots = np.abs(triangle.diagonal())
        dependent += members[order[np.count_nonzero(pivots > _DEPENDENT * pivots.max(initial=0)) :]].tolist()
    return np.setdiff1d(np.arange(matrix.shape[0]), dependent)
