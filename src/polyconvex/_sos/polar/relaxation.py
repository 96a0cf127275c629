"""A form of one energy, ready to be solved at any point."""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from itertools import islice

import numpy as np
from flint import fmpq

from polyconvex._algebra.floats import Array, FloatPolys
from polyconvex._algebra.polynomials import Poly
from polyconvex._algebra.terms import monomials
from polyconvex._language.problem import Problem
from polyconvex._language.rewriting import as_program
from polyconvex._sos.central_path import Iterate, central_path, towards_centre
from polyconvex._sos.gram_space import GramSpace, gram_space
from polyconvex._sos.interior import NoInterior, find_interior, solutions_of
from polyconvex._sos.polar.entry_form import EntryForm
from polyconvex._sos.polar.form import ON_PIECE, ORDER, Bases, PolarForm
from polyconvex._sos.polar.pieces import PolarPiece, Quotient, is_worthwhile, polar_pieces
from polyconvex._sos.polar.underestimates import SHIFT
from polyconvex._sos.schur import Equations, FaceEquations

_RANK = 1e-7  # of the largest singular value of the basis at the atoms, which Newton's method has placed
_NOISE = 1e-9  # in the eigenvalues of a moment matrix of mass at most 1
_FAR_FILL, _NEAR_FILL = 2e-2, 1e-5  # added to another point's Gram matrices, which vanish at its own atoms
_USUAL_SIZE = 4  # of the largest coefficient in a frame; an exponential can far exceed it
_TOUCHING_STEPS = 20  # a stiff energy or a faint stress needs many
_CONTINUING_STEPS = 6  # with more, the central path would have been as quick
_LIFT = 2e-12  # of the largest coefficient: the eigenvalue at an atom, which must outweigh all rounding


@dataclass(frozen=True)
class Touching:
    parameters: Array | None = None
    grams: list[Array] | None = None  # over the size of the data, as a start for other points
    is_undecided: bool = False  # the face seems to have certificates, but none that is definite


class PolarRelaxation:
    def __init__(self, form: PolarForm | EntryForm, space: GramSpace) -> None:
        self.form, self.space, self.size, self.equations = form, space, form.size, Equations(space)
        self._blocks, ring = space.identity.squares, space.identity.target.context()
        self._tables = [
            FloatPolys([*block.basis, *(block.weight * p for row in block.localiser[0] for p in row)], ring)
            for block in self._blocks
        ]

    def at(self, values: Sequence[fmpq]) -> "PolarRelaxation":
        """For the energy plus these multiples of the identity's given polynomials."""
        moved = copy(self)
        if any(values):
            moved.space, moved.equations = self.space.at(values), self.equations.at(list(map(float, values)))
        return moved

    def touching(self, atom: Array, near: list[Array] | None) -> Touching:
        """A certificate that all but vanishes at one atom."""
        size, steps = np.abs(self.equations.b).max(), 0
        unit = max(size / _USUAL_SIZE, 1)
        start = ([unit * gram for gram in near], unit * _FAR_FILL) if near else (None, unit)
        for grams in islice(self._towards_face(atom, _LIFT * size, *start), _TOUCHING_STEPS):
            steps += 1
            if grams and self.space.is_certificate((t := self.equations.parameters(grams))[None])[0]:
                return Touching(t, [gram / unit for gram in grams])
        return Touching(is_undecided=steps == _TOUCHING_STEPS)

    def continued(self, atoms: Array, near: list[Array]) -> list[Array] | None:
        """Gram matrices that vanish at the atoms, from those of a neighbouring point. They need a repair."""
        return next(
            filter(None, islice(self._towards_face(atoms, 0, near, _NEAR_FILL), _CONTINUING_STEPS)), None
        )

    def _towards_face(
        self, atoms: Array, lift: float, near: list[Array] | None, fill: float
    ) -> Iterator[list[Array] | None]:
        """For each step, its Gram matrices if they solve the identity."""
        face = FaceEquations(self.equations, self._faces(atoms), lift)
        inner = face.restricted(near) if near else [np.zeros((side, side)) for side in face.sides]
        for matrices, solves in towards_centre(face, [m + fill * np.eye(len(m)) for m in inner]):
            yield face.grams(matrices) if solves else None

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
        assert isinstance(form, PolarForm)
        count, turns = form.stretches.nvars(), len(form.q)
        factors = [form.ring.constant(1), *form.ring.gens()[:count]]
        mix = np.random.default_rng(0).standard_normal(count)
        for piece, k in zip(form.pieces, form.leading, strict=True):
            powers = monomials(form.stretches, ORDER - 1 if form.bases_of(piece) == Bases.FULL else 0)
            lower = [m.project_to_context(form.ring) * q for m in powers for q in form.q]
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

    def _faces(self, atoms: Array) -> list[Array]:
        """For each block, orthonormal columns that span all squares that vanish at these matrices."""
        faces = []
        for block, table, places in zip(self._blocks, self._tables, self.form.contacts(atoms), strict=True):
            (matrix, rows), side, values = block.localiser, len(block.basis), table(places)
            sizes, axes = np.linalg.eigh(values[:, side:].reshape(-1, len(matrix), len(matrix)))
            vectors = (axes[:, list(rows)] * values[:, :side, None]).mT[sizes > ON_PIECE]
            _, singular, right = np.linalg.svd(vectors)
            faces.append(right[np.count_nonzero(singular > _RANK * singular.max(initial=0)) :].T)
        return faces


def polar_relaxation(pieces: Sequence[PolarPiece], bases: Bases) -> PolarRelaxation:
    """Raises NoInterior if the squares cannot match the energy's coefficients."""
    form = PolarForm(pieces, bases)
    space = gram_space(form.identity())
    if space is None or not all(space.identity.sides[k] for k in form.leading):
        raise NoInterior("its coefficients cannot be matched", infeasible=True)
    return PolarRelaxation(form, space)


def family_relaxation(
    problem: Problem, terms: Sequence[Poly], has_bend: bool, bases: Bases
) -> PolarRelaxation | None:
    """With a bend, its energy has the further summand 1/(J + SHIFT)."""
    bends = [Quotient(fmpq(1), problem.ring.constant(1), problem.minors[-1] + SHIFT)] * has_bend
    pieces = polar_pieces(as_program(problem), bends, terms) if problem.variables == 9 else None
    return polar_relaxation(pieces, bases) if pieces and is_worthwhile(pieces) else None


def entry_relaxation(problem: Problem, terms: Sequence[Poly]) -> PolarRelaxation:
    """On bases that leave an interior, which a quartic that grows in few directions needs."""
    form = EntryForm(problem, terms)
    return PolarRelaxation(form, find_interior(solutions_of(form.identity())).space)
