"""An identity's equations in floating point, and the linear systems of Newton's method on them.

Pieces share only their free unknowns, so the Schur complement has one block for each. General conic solvers
factorise it whole, at a cost that grows with the cube of the number of pieces.
"""

from collections.abc import Sequence
from copy import copy

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import blas
from scipy.sparse import csgraph

from polyconvex._algebra.floats import Array
from polyconvex._runtime.deadlines import check_time
from polyconvex._sos.gram_space import GramSpace

_COMPILED_FROM = 400  # equations; smaller systems never wait for Numba
_TILE = 128  # entries at a time, so that their columns stay in the cache
_SHIFTS = (1e-15, 1e-12, 1e-10, 1e-7)  # of the diagonal, tried in turn until the factorisation succeeds
_EMPTY = 1e-7  # the diagonal of an equation that has free unknowns alone
_DEPENDENT = 1e-9  # of the largest pivot of small whole numbers, far above rounding


class Equations:
    """A·g + B·x = b in independent rows, for whole Gram matrices g and the free `unknowns` x."""

    def __init__(self, space: GramSpace) -> None:
        identity, first = space.identity, len(space.identity.free)
        self.sides = identity.sides
        self._ends = np.cumsum([side**2 for side in self.sides])
        rights = 1 + len(identity.given)
        entries = [(i, j + rights, float(v)) for i, row in enumerate(identity.rows()) for j, v in row.items()]
        rows, columns, values = map(np.array, zip(*entries, strict=True))
        table = sparse.csr_array(
            (values, (rows, columns)), (rows[-1] + 1, rights + first + len(space.slice.offset))
        )
        table = table[_independent(table[:, rights:])]
        places = np.concatenate([positions.ravel() for positions in space.slice.positions])
        halved = sparse.csc_array(
            table[:, rights + first :] @ sparse.diags_array(1 / (2 - space.slice.identity))
        )
        grams = sparse.csr_array(halved[:, places])
        owners = np.repeat(np.arange(len(self.sides)), np.square(self.sides))
        meets = abs(grams) @ sparse.eye_array(len(self.sides), format="csr")[owners]
        labels = csgraph.connected_components(sparse.block_array([[None, meets], [meets.T, None]]))[1]
        order = np.argsort(labels[: len(meets.indptr) - 1], kind="stable")
        self.unknowns = [j for j in range(first) if j in space.solved]
        self.A, known = grams[order], table[order][:, : rights + first].toarray()
        self._rights, self.B = known[:, :rights][:, ::-1], known[:, rights:][:, self.unknowns]
        self.b = self._rights[:, 0]
        self._transposed = sparse.csr_array(self.A.T)
        self._parameters = np.unique(places, return_index=True)[1][space.parameters]
        self.groups = []
        for label in np.unique(labels[order]):
            members = np.flatnonzero(labels[order] == label)
            span = slice(members[0], members[-1] + 1)
            blocks = np.flatnonzero(labels[len(order) :] == label).tolist()
            parts = {k: _Part(self.A[span][:, owners == k], self.sides[k]) for k in blocks}
            self.groups.append((span, parts))

    def at(self, values: Sequence[float]) -> "Equations":
        """For these multiples of the identity's given polynomials."""
        moved = copy(self)
        moved.b = self._rights @ [1, *values]
        return moved

    def schur(self, scalings: Sequence[Array]) -> "Schur":
        return Schur(self, scalings, _SHIFTS)

    def apply(self, matrices: Sequence[Array]) -> Array:
        return self.A @ _flat(matrices)

    def adjoint(self, moments: Array) -> list[Array]:
        """The moment matrix and the localising matrices."""
        parts = np.split(self._transposed @ moments, self._ends[:-1])
        return [part.reshape(side, side) for part, side in zip(parts, self.sides, strict=True)]

    def parameters(self, grams: Sequence[Array]) -> Array:
        return _flat(grams)[self._parameters]


class FaceEquations:
    """The equations for X, where each Gram matrix is fXfᵀ + lift·(I − ffᵀ) for its orthonormal columns f."""

    def __init__(self, whole: Equations, faces: Sequence[Array], lift: float) -> None:
        self._whole, self._faces, self.B = whole, faces, whole.B
        self.sides = tuple(face.shape[1] for face in faces)
        self._rests = [lift * (np.eye(len(face)) - face @ face.T) for face in faces]
        self.b = whole.b - whole.apply(self._rests)

    def schur(self, scalings: Sequence[Array]) -> "Schur":
        return Schur(self._whole, self._embedded(scalings), _SHIFTS[1:])  # it is singular

    def apply(self, matrices: Sequence[Array]) -> Array:
        return self._whole.apply(self._embedded(matrices))

    def adjoint(self, moments: Array) -> list[Array]:
        return self.restricted(self._whole.adjoint(moments))

    def restricted(self, matrices: Sequence[Array]) -> list[Array]:
        return [face.T @ m @ face for face, m in zip(self._faces, matrices, strict=True)]

    def grams(self, matrices: Sequence[Array]) -> list[Array]:
        return [m + rest for m, rest in zip(self._embedded(matrices), self._rests, strict=True)]

    def _embedded(self, matrices: Sequence[Array]) -> list[Array]:
        return [face @ m @ face.T for face, m in zip(self._faces, matrices, strict=True)]


class Schur:
    """The factorised system M·y − B·x = h, Bᵀy = f, where M·y = A(W·Aᵀy·W) for the matrices W ≻ 0."""

    def __init__(self, equations: Equations, scalings: Sequence[Array], shifts: Sequence[float]) -> None:
        self._factors = [
            (span, _factorised(span.stop - span.start, parts, scalings, shifts))
            for span, parts in equations.groups
        ]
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


class _Part:
    """What one Gram block adds to the upper triangle of the Schur complement: ⟨Aᵢ, W·Aⱼ·W⟩."""

    def __init__(self, matrix: sparse.csr_array, side: int) -> None:
        self._matrix, count = matrix, matrix.shape[0]
        self._dense = matrix.toarray().reshape(count, side, side) if count < _COMPILED_FROM else None
        entries = matrix.tocoo()
        rows, columns = divmod(entries.col, max(side, 1))
        self._places = np.array([entries.row, rows, columns], dtype=np.uint32).compress(
            rows <= columns, axis=1
        )
        self._values = (entries.data * (1 + (rows < columns)))[rows <= columns]

    def add_to(self, schur: Array, scaling: Array) -> None:
        if self._dense is not None:
            schur += self._matrix @ (scaling @ self._dense @ scaling).reshape(len(schur), -1).T
            return
        from polyconvex._kernels.schur.blocks import add_block  # loads Numba

        add_block(schur, scaling, self._places, self._values, np.empty((2 * len(scaling) + 1, _TILE)))


def _flat(matrices: Sequence[Array]) -> Array:
    return np.concatenate([matrix.ravel() for matrix in matrices])


def _factorised(
    count: int, parts: dict[int, _Part], scalings: Sequence[Array], shifts: Sequence[float]
) -> Array:
    """The Cholesky factor for one group of equations. It overwrites the matrix, so a failure starts anew."""
    for shift in shifts:
        matrix = np.zeros((count, count))
        for k, part in parts.items():
            check_time()
            part.add_to(matrix, scalings[k])
        np.fill_diagonal(
            matrix, np.maximum(matrix.diagonal() * (1 + shift), _EMPTY * (matrix.diagonal() <= 0))
        )
        factor, failed = linalg.lapack.dpotrf(matrix.T, lower=1, clean=0, overwrite_a=1)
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
