"""One level of the envelope's hierarchy, ready to be solved at any point."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np

from polyconvex._algebra.floats import Array, FloatPolys
from polyconvex._algebra.polynomials import Poly, Ring
from polyconvex._algebra.terms import normalised, substitute
from polyconvex._kernels.certificates.constants import SOFTNESS
from polyconvex._language.problem import Problem
from polyconvex._measures.landscape import Atoms, Landscape, polynomial_landscape
from polyconvex._sos.central_path import central_path
from polyconvex._sos.conic import Solution, solutions
from polyconvex._sos.identity import Identity
from polyconvex._sos.interior import find_interior, solutions_of
from polyconvex._sos.minorants import Truncation, joined, minorant_identity
from polyconvex._sos.projections import Projector
from polyconvex._sos.schur import Equations

_PROJECT_FROM = 30  # for smaller blocks a conic solver is as quick at finding the certificate of a point
_BY_PIECES_FROM = 20  # for smaller blocks, a conic solver is quick even on all pieces at once
_LEAST_GAP = 1e-10  # beyond it, rounding spoils the steps
_DEPENDENT = 1e-7  # of the largest singular value; weaker conditions come from errors in the atoms
_FLAT = 1e-8  # along an axis with less curvature, an atom slides at no cost
_INACTIVE = 1e-7  # where a block's constraint is larger, its squares must vanish instead
_SPAN_RANK = 1e-6  # of the largest singular value; nearly equal atoms give one vector
_IN_BASIS = 1e-9  # a variable in the span of a basis is matched to round-off


@dataclass(frozen=True)
class Block:
    """A Gram block in the variables of its piece. `values` gives its weight, then its basis."""

    piece: int
    leading: bool  # σ₀ rather than the multiplier of a constraint: its dual is the moment matrix
    basis: tuple[Poly, ...]
    values: FloatPolys


@dataclass(frozen=True)
class Attempt:
    """What a conic solver found. `error` is its duality gap and dual residual, as we measure them."""

    solver: str
    parameters: Array
    moments: list[Array]
    error: float


class Relaxation:
    """The certificates of minorants that lie below the energy on every piece.

    That set does not depend on the point, so one strictly feasible certificate, the `anchor`, can repair
    any other by a convex combination. Raises NoInterior if there is no anchor.
    """

    def __init__(
        self, pieces: Sequence[Problem], truncation: Truncation, identities: Sequence[Identity]
    ) -> None:
        """A piece's ring may be the start of another's. `self.pieces` all have the largest."""
        ring = max((piece.ring for piece in pieces), key=lambda ring: ring.nvars())
        self.pieces = pieces = tuple(_in_ring(piece, ring) for piece in pieces)
        self.truncation = truncation
        self.offered_side = sum(len(block.basis) for block in identities[0].squares if block.weight == 1)
        # Whether the variables of every piece are the coordinates of F themselves.
        self.direct = all(piece.minors[: ring.nvars()] == tuple(ring.gens()) for piece in pieces)
        self.size = 1 + len(pieces[0].minors)
        self.equation_multiples = [identity.free[self.size :] for identity in identities]
        whole = joined(identities, self.size)
        space = solutions_of(whole)
        projector = Projector(space) if min(space.slice.sides) and len(space.parameters) else None
        interior = projector and projector.interior()
        self.projector = (
            projector if interior and min(whole.sides) > _PROJECT_FROM and len(pieces) == 1 else None
        )
        hints = [f.project_to_context(whole.target.context()) for p in pieces for f in p.factors]
        interior = interior or find_interior(space, hints)
        self.space, self.anchor, self.margin = interior.space, interior.point, interior.margin
        owners = [(k, block.weight) for k, identity in enumerate(identities) for block in identity.squares]
        self.blocks = []
        for (k, weight), squares in zip(owners, self.space.identity.squares, strict=True):
            basis = tuple(b.project_to_context(ring) for b in squares.basis)
            self.blocks.append(
                Block(k, weight == 1, basis, FloatPolys([weight.project_to_context(ring), *basis], ring))
            )

    def zoomed(self, pieces: Sequence[Problem], factor: Poly) -> "Relaxation":
        """The same relaxation of `pieces`, whose variables are ours divided by `factor`.

        Our faces carry over; found afresh, they would miss terms that the zoom has made faint.
        """
        identities = []
        for k, piece in enumerate(pieces):
            values, blocks = [factor * z for z in piece.ring.gens()], [b for b in self.blocks if b.piece == k]
            bases = [[normalised(substitute(b, values)) for b in block.basis] for block in blocks]
            leading = bases[: sum(block.leading for block in blocks)]
            identities.append(minorant_identity(piece, self.truncation, leading).with_bases(bases))
        return Relaxation(pieces, self.truncation, identities)

    @cached_property
    def landscape(self) -> Landscape:
        return polynomial_landscape(self.pieces)

    @cached_property
    def minorant_map(self) -> tuple[Array, Array]:
        """a and B with (v, u) = a + B·t."""
        return self.space.free_offset[: self.size], self.space.free_directions[: self.size].toarray()

    def minorant(self, t: Array) -> Array:
        return self.minorant_map[0] + self.minorant_map[1] @ t

    def attempts(self, target: Array, trace_bound: float | None = None) -> Iterator[Attempt]:
        """Each solver's try at the largest ⟨(v, u), target⟩."""
        space, count = self.space.slice, len(self.space.slice.offset)
        if not len(self.anchor):
            yield Attempt("elimination", self.anchor, space.blocks(np.zeros(count)), 0.0)
            return
        if trace_bound is not None:
            space = space.with_trace_below(trace_bound)
        cost = np.zeros(len(space.offset))
        cost[self.space.parameters] = -target @ self.minorant_map[1]
        by_pieces = trace_bound is None and len(self.pieces) > 1 and max(space.sides) > _BY_PIECES_FROM
        for solution in chain(self._by_pieces(target) if by_pieces else (), solutions(space, cost)):
            with np.errstate(all="ignore"):
                t = self.repaired(solution.primal[self.space.parameters])
                dual = solution.dual * (2 - space.identity)
                gap = dual[:count] @ (self.space.slice.offset + self.space.slice.directions @ t)
                error = abs(gap) + np.abs(space.directions.T @ (dual - cost)).max()
            yield Attempt(solution.solver, t, self.space.slice.blocks(solution.dual), error)

    def _by_pieces(self, target: Array) -> Iterator[Solution]:
        """Our own interior-point method, which factorises each piece by itself."""
        equations, last = self._equations, None
        gain = np.pad(target, (0, len(self.space.identity.free) - self.size))[equations.unknowns]
        with np.errstate(all="ignore"):
            for last in central_path(equations, gain):
                if last.gap < _LEAST_GAP:
                    break
        if last is not None and np.isfinite(last.gap):
            primal, dual = (
                np.concatenate([m[np.triu_indices(len(m))] for m in side])
                for side in (last.grams, last.duals)
            )
            yield Solution("central path", primal, dual)

    @cached_property
    def _equations(self) -> Equations:
        return Equations(self.space)

    def repaired(self, t: Array) -> Array:
        return self.space.repaired(t, self.anchor)

    def touching(self, t: Array, atoms: Atoms, multipliers: Array) -> Array:
        """The certificate nearest to t whose squares vanish at the atoms, as an optimal one's must.

        An interior-point method leaves an error of √gap in the minorant; this removes it.
        """
        space = self.space.slice
        apply = space.times(self.touching_vectors(atoms, multipliers))
        conditions = (apply @ space.directions).toarray()
        if not 0 < conditions.size < 10**7:
            return t
        return self.repaired(
            t - np.linalg.lstsq(conditions, apply @ space.offset + conditions @ t, rcond=_DEPENDENT)[0]
        )

    def touching_vectors(self, atoms: Atoms, multipliers: Array) -> list[Array]:
        """For each block, orthonormal rows that an optimal Gram matrix must annihilate.

        They span the basis at the atoms, and its derivatives wherever an atom can slide at no cost.
        """
        curvatures, axes = np.linalg.eigh(self.landscape.lagrangian(atoms, multipliers, SOFTNESS).hessian)
        slides, found = axes * (np.abs(curvatures) < _FLAT)[:, None], []
        for block in self.blocks:
            here = (atoms.pieces == block.piece) & (block.values(atoms.points)[:, 0] > _INACTIVE)
            along = block.values.gradients(atoms.points[here]) @ slides[here]
            vectors = np.vstack([block.values(atoms.points[here]), *along.mT])[:, 1:]
            _, sizes, rows = np.linalg.svd(vectors, full_matrices=False)
            found.append(rows[sizes > _SPAN_RANK * sizes.max(initial=0)])
        return found

    def second_moments(self, moments: Sequence[Array], piece: int) -> Array:
        """The moments of (1, z) times itself on one piece, as far as its blocks tell; elsewhere 0."""
        readers = {k: r for k, r in self.affine_readers.items() if self.blocks[k].piece == piece}
        total = sum(reader @ moments[k] @ reader.T for k, reader in readers.items())
        counts = sum(np.outer(known := reader.any(axis=1), known).astype(int) for reader in readers.values())
        return total / np.maximum(counts, 1)

    @cached_property
    def affine_readers(self) -> dict[int, Array]:
        """For each leading block, the rows that give 1, z₁, …, zₙ in its basis; zero where it cannot."""
        readers = {}
        for k, block in enumerate(self.blocks):
            if block.leading:
                ring = self.pieces[block.piece].ring
                table = FloatPolys([ring.constant(1), *ring.gens(), *block.basis], ring).coefficients
                wanted, basis = table[: ring.nvars() + 1], table[ring.nvars() + 1 :]
                rows = wanted @ np.linalg.pinv(basis)
                readers[k] = rows * (np.abs(rows @ basis - wanted).max(axis=1, keepdims=True) < _IN_BASIS)
        return readers


def _in_ring(problem: Problem, ring: Ring) -> Problem:
    """With further variables, which equations hold at 0."""
    if ring == problem.ring:
        return problem
    energy, minors, inequalities, equations, factors = (
        tuple(p.project_to_context(ring) for p in group)
        for group in (
            [problem.energy],
            problem.minors,
            problem.inequalities,
            problem.equations,
            problem.factors,
        )
    )
    return Problem(energy[0], minors, inequalities, (*equations, *ring.gens()[problem.variables :]), factors)
