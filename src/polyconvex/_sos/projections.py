"""Finding certificates by projections alone, for blocks so large that a Schur complement is dear."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from polyconvex._algebra.floats import Array
from polyconvex._sos.gram_space import GramSpace
from polyconvex._sos.interior import Interior

_AIM = 0.2  # the least eigenvalue that a projection aims for
_LAST_AIM = 1e-4  # the aim shrinks, because a touching certificate has little room
_ROUND_OFF = 1e-10  # a least eigenvalue this near 0 is left for the repair to lift
_DEPENDENT = 1e-12  # of the largest eigenvalue; conditions from several atoms may repeat each other


class Projector:
    """Douglas–Rachford steps between the solutions of an identity and the positive matrices."""

    def __init__(self, space: GramSpace) -> None:
        self.space = space
        self._weighted = sparse.diags_array(2 - space.slice.identity) @ space.slice.directions
        self._solve = linalg.splu(sparse.csc_array(space.slice.directions.T @ self._weighted)).solve

    def interior(self) -> Interior | None:
        """A strictly feasible certificate, if there are plenty."""
        no_vectors = [np.zeros((0, side)) for side in self.space.slice.sides]
        aims = np.geomspace(_AIM, _AIM / 30, 50)
        for aim, (t, margin) in zip(
            aims, self._steps(self.space.slice.identity, no_vectors, aims), strict=True
        ):
            if margin > aim / 4 and self.space.is_certificate(t[None])[0]:
                return Interior(self.space, t, margin)
        return None

    def touching(self, t: Array, vectors: Sequence[Array], steps: int) -> tuple[Array, bool]:
        """Parameters near t whose blocks annihilate the orthonormal `vectors`; and whether they are ⪰ 0."""
        start = self.space.slice.offset + self.space.slice.directions @ t
        for found, margin in self._steps(start, vectors, np.geomspace(_AIM / 3, _LAST_AIM, steps)):
            if margin > -_ROUND_OFF:
                return found, True
        return found, False

    def _steps(self, iterate: Array, vectors: Sequence[Array], aims: Array) -> Iterator[tuple[Array, float]]:
        """Solutions, each with its least eigenvalue away from the vectors."""
        space = self.space.slice
        apply = space.times(vectors)
        conditions = apply @ space.directions
        responses = self._solve(conditions.T.toarray())
        inverse = np.linalg.pinv(conditions @ responses, rcond=_DEPENDENT, hermitian=True)
        blocks = [(table, v.T @ v) for table, v in zip(space.positions, vectors, strict=True)]
        for aim in aims:
            t = self._solve(self._weighted.T @ (iterate - space.offset))
            t -= responses @ (inverse @ (apply @ space.offset + conditions @ t))
            inside = space.offset + space.directions @ t
            yield t, min(np.linalg.eigvalsh(inside[table] + touched)[0] for table, touched in blocks)
            reflected, iterate = 2 * inside - iterate, iterate - inside
            for table, touched in blocks:
                rest = np.eye(len(table)) - touched
                values, axes = np.linalg.eigh(rest @ reflected[table] @ rest + touched)
                iterate[table] += axes * values.clip(aim) @ axes.T - touched
