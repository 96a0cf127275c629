"""The polar form of one energy, ready to be solved at any point."""

from collections.abc import Iterator, Sequence
from typing import cast

import numpy as np

from polyconvex._algebra.floats import Array, FloatPolys
from polyconvex._algebra.terms import monomials
from polyconvex._sos.central_path import Iterate, central_path
from polyconvex._sos.gram_space import gram_space
from polyconvex._sos.identity import MatrixSquares
from polyconvex._sos.interior import NoInterior
from polyconvex._sos.polar.form import ON_PIECE, ORDER, PolarForm
from polyconvex._sos.polar.pieces import PolarPiece
from polyconvex._sos.schur import Equations

_RANK = 1e-7  # of the largest singular value of the basis at the atoms, which Newton's method has placed
_NOISE = 1e-9  # in the eigenvalues of a moment matrix of mass at most 1


class PolarRelaxation:
    """Raises NoInterior if the squares cannot match the energy's coefficients."""

    def __init__(self, pieces: Sequence[PolarPiece]) -> None:
        self.form = form = PolarForm(pieces)
        space = gram_space(form.identity())
        if space is None or not all(space.identity.sides[k] for k in form.leading):
            raise NoInterior("its coefficients cannot be matched", infeasible=True)
        self.space, self.size, self.equations = space, form.size, Equations(space)
        self._blocks = cast(tuple[MatrixSquares, ...], space.identity.squares)
        self._tables = [
            FloatPolys([*block.basis, *(p for row in block.matrix for p in row)], form.ring)
            for block in self._blocks
        ]

    def iterates(self, target: Array, start: Iterate | None) -> Iterator[Iterate]:
        """Towards the largest ⟨(v, u), target⟩."""
        gain = np.pad(target, (0, len(self.space.identity.free) - self.size))
        return central_path(self.equations, gain[self.equations.unknowns], start)

    def minorant(self, iterate: Iterate) -> Array:
        free = np.zeros(len(self.space.identity.free))
        free[self.equations.unknowns] = iterate.free
        return free[: self.size]

    def atoms(self, iterate: Iterate) -> tuple[Array, Array]:
        """Weights and matrices where the moments point: their atoms if they are flat, and otherwise guesses.

        An atom's vector m(U) ⊗ q is a joint eigenvector of the multiplications by the entries of U.
        """
        form, weights, found = self.form, [np.zeros(0)], [np.zeros((0, 9))]
        count, turns = form.stretches.nvars(), len(form.q)
        factors = [form.ring.constant(1), *form.ring.gens()[:count]]
        lower = [
            m.project_to_context(form.ring) * q for m in monomials(form.stretches, ORDER - 1) for q in form.q
        ]
        mix = np.random.default_rng(0).standard_normal(count)
        for piece, k in zip(form.pieces, form.leading, strict=True):
            index = {str(b): i for i, b in enumerate(self._blocks[k].basis)}
            table = np.array([[index.get(str(f * b), -1) for b in lower] for f in factors])
            moments = np.pad(iterate.duals[k], (0, 1))  # where pruning has removed an element, −1 reads 0
            shifted = moments[table][:, :, table[0]]
            values, vectors = np.linalg.eigh(shifted[0])
            kept = values > max(iterate.gap / 100, _NOISE)
            if not kept.any():
                continue
            whitening = vectors[:, kept] / np.sqrt(values[kept])
            multiplications = whitening.T @ shifted[1:] @ whitening
            axes = np.linalg.eigh(np.tensordot(mix, multiplications, 1))[1]
            stretches = np.einsum("ik,vij,jk->kv", axes, multiplications, axes)
            q = (shifted[0, :turns] @ whitening @ axes).T
            weights.append(np.sum(q**2, axis=1))
            found.append(form.matrices_at(piece, stretches, q))
        return np.concatenate(weights), np.vstack(found)

    def faces(self, atoms: Array) -> list[Array]:
        """For each block, orthonormal columns that span all squares that vanish at these matrices."""
        form = self.form
        places = [form.variables_at(piece, atoms) for piece in form.pieces]
        energies = np.array(
            [form.energies(piece, atoms, at) for piece, at in zip(form.pieces, places, strict=True)]
        )
        holds = energies <= energies.min(axis=0) + ON_PIECE
        faces = []
        for block, table, k in zip(self._blocks, self._tables, form.owners, strict=True):
            side, width = len(block.basis), len(block.matrix)
            values = table(places[k][holds[k]])
            sizes, axes = np.linalg.eigh(values[:, side:].reshape(-1, width, width))
            vectors = (axes[:, list(block.places)] * values[:, :side, None]).mT[sizes > ON_PIECE]
            _, singular, rows = np.linalg.svd(vectors)
            faces.append(rows[np.count_nonzero(singular > _RANK * singular.max(initial=0)) :].T)
        return faces
