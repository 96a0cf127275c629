"""Moving a certificate to the face on which its squares vanish at given atoms, as an optimal one's must.

Newton's method heads for the centre of that face, the largest log det G. Its systems are solved by
conjugate gradients, and one factorisation preconditions them for many neighbouring points.
"""

from collections.abc import Sequence

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._runtime.deadlines import check_time
from polyconvex._sos.schur import Equations, Schur

_NEWTON_STEPS = 8
_CENTRING = 0.5  # a whole step towards the centre would often meet the boundary
_TO_BOUNDARY = 0.8
_BLOCKED = 0.03  # so short a step shows a face without certificates
_ZERO = 1e-13  # a smaller eigenvalue is the rounding of one that an atom held at 0
_FREED = 1e-4  # what it starts from if that atom has gone
_OFF_FACE = 2e-5  # the preconditioner's eigenvalue at the atoms, which leaves them room to move
_ROUGH = 1e-4  # a squared error of the scaled step that still tells whether all of it can be taken
_STALE = 50  # iterations; a new factorisation then pays for itself within a few points
_MAX_ITERATIONS = 80
_DIVERGED = 100  # times the least residual so far
_PASSABLE = 100  # times the accuracy: such a solution often serves, and the caller can tell


class FaceSearch:
    def __init__(self, equations: Equations) -> None:
        self.equations = equations
        self._schur: Schur | None = None

    def centre(self, grams: Sequence[Array], faces: Sequence[Array], accuracy: float) -> list[Array] | None:
        """Solutions near `grams`, to that accuracy, that are definite on the orthonormal columns of `faces`
        and vanish on the rest."""
        try:
            roots = [f @ np.linalg.cholesky(f.T @ _filled(g) @ f) for g, f in zip(grams, faces, strict=True)]
            for _ in range(_NEWTON_STEPS):
                fresh = self._schur is None
                moments = self._solve(roots, faces, accuracy)
                if moments is None:
                    if fresh:
                        return None
                    continue
                changes, length = self._step(roots, moments)
                if length < _BLOCKED:
                    return None
                factors = (np.linalg.cholesky(np.eye(len(change)) + length * change) for change in changes)
                roots = [root @ factor for root, factor in zip(roots, factors, strict=True)]
                if length == 1:
                    return [root @ root.T for root in roots]
        except np.linalg.LinAlgError:
            pass
        return None

    def _solve(self, roots: Sequence[Array], faces: Sequence[Array], accuracy: float) -> Array | None:
        """The moments y for which (1 + centring)·G − G·Aᵀy·G solves the identity, with G = RRᵀ."""
        equations, grams = self.equations, [root @ root.T for root in roots]
        if self._schur is None:
            rests = (np.eye(len(face)) - face @ face.T for face in faces)
            self._schur = Schur(equations, [g + _OFF_FACE * r for g, r in zip(grams, rests, strict=True)])
        schur, residual = self._schur, (1 + _CENTRING) * equations.apply(grams) - equations.b
        moments, direction, previous = 0 * residual, 0 * residual, 1.0
        best = (np.inf, moments)
        for count in range(_MAX_ITERATIONS):
            check_time()
            if count == _STALE:
                self._schur = None
            guess, free = schur.solve(residual, np.zeros(len(equations.unknowns)))
            residual += equations.B @ free  # the free unknowns take what they can
            size = residual @ guess
            if (miss := np.abs(residual).max()) < best[0]:
                best = (miss, moments)
            # Errors in the atoms leave the singular system slightly inconsistent, so it diverges in the end.
            if miss < accuracy or best[0] < min(miss / _DIVERGED, _PASSABLE * accuracy):
                break
            if size < _ROUGH <= previous and self._step(roots, moments)[1] < _TO_BOUNDARY:
                return moments
            direction, previous = guess + size / previous * direction, size
            duals = equations.adjoint(direction)
            image = equations.apply([g @ dual @ g for g, dual in zip(grams, duals, strict=True)])
            if not (curvature := direction @ image) > 0:
                break
            moments = moments + size / curvature * direction
            residual -= size / curvature * image
        if best[0] < _PASSABLE * accuracy:
            return best[1]
        self._schur = None
        return None

    def _step(self, roots: Sequence[Array], moments: Array) -> tuple[list[Array], float]:
        """The D that write those matrices as R(I + D)Rᵀ, and the share of D that is safe."""
        duals = self.equations.adjoint(moments)
        changes = [_CENTRING * np.eye(r.shape[1]) - r.T @ s @ r for r, s in zip(roots, duals, strict=True)]
        least = min(np.linalg.eigvalsh(change).min(initial=0) for change in changes)
        return changes, _TO_BOUNDARY / max(-least, _TO_BOUNDARY)


def _filled(gram: Array) -> Array:
    values, axes = np.linalg.eigh(gram)
    return np.asarray(axes * np.where(values < _ZERO, _FREED, values) @ axes.T)
