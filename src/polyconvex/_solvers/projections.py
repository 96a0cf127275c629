"""Finding certificates by projections alone, for blocks so large that a Schur complement is dear."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from polyconvex._algebra.floats import Array
from polyconvex._relaxation.gram_space import GramSpace
from polyconvex._solvers.interior import Interior

_AIM = 0.2


class Projector:
    """Douglas–Rachford steps between the solutions of a one-block identity and the positive matrices."""

    def __init__(self, space: GramSpace) -> None:
        self.space, self.table = space, space.slice.positions[0]
        self._weighted = sparse.diags_array(2 - space.slice.identity) @ space.slice.directions
        self._solve = linalg.splu(sparse.csc_array(space.slice.directions.T @ self._weighted)).solve

    def interior(self) -> Interior | None:
        """A strictly feasible certificate, if there are plenty."""
        no_vectors = np.zeros((0, len(self.table)))
        for t, margin in self._steps(self.space.slice.identity, no_vectors, np.full(40, _AIM)):
            if margin > _AIM / 4 and self.space.is_certificate(t[None])[0]:
                return Interior(self.space, t, margin)
        return None

    def touching(self, t: Array, vectors: Array) -> tuple[Array, bool]:
        """Parameters near t whose Gram matrix annihilates the orthonormal `vectors`; and whether it is ⪰ 0."""
        start = self.space.slice.offset + self.space.slice.directions @ t
        for found, margin in self._steps(start, vectors, _AIM * 0.9 ** np.arange(10, 70)):
            if margin > -1e-10:
                return found, True
        return found, False

    def _steps(self, iterate: Array, vectors: Array, aims: Array) -> Iterator[tuple[Array, float]]:
        """Solutions, each with its least eigenvalue away from the vectors."""
        space, table = self.space.slice, self.table
        spread = sparse.eye_array(len(space.offset), format="csr")[table.ravel()]
        apply = sparse.kron(sparse.eye_array(len(table)), vectors, format="csr") @ spread
        conditions = apply @ space.directions
        responses = self._solve(conditions.T.toarray())
        corrections = responses @ np.linalg.pinv(conditions @ responses, rcond=1e-12, hermitian=True)
        projector = vectors.T @ vectors
        for aim in aims:
            t = self._solve(self._weighted.T @ (iterate - space.offset))
            t -= corrections @ (apply @ space.offset + conditions @ t)
            inside = space.offset + space.directions @ t
            yield t, float(np.linalg.eigvalsh(inside[table] + projector)[0])
            rest = np.eye(len(table)) - projector
            values, axes = np.linalg.eigh(rest @ (2 * inside - iterate)[table] @ rest + projector)
            iterate = iterate - inside
            iterate[table] += axes * values.clip(aim) @ axes.T - projector
