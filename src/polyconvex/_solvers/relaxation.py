"""One level of the envelope's hierarchy, ready to be solved at any point."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from polyconvex._algebra.floats import Array, FloatPolys
from polyconvex._algebra.polynomials import Poly, normalised, substitute
from polyconvex._energy.problem import Problem
from polyconvex._relaxation.minorants import Truncation, joined, minorant_identity
from polyconvex._solvers.conic import solutions
from polyconvex._solvers.interior import find_interior
from polyconvex._solvers.landscape import Atoms, Landscape
from polyconvex._solvers.newton import SOFTNESS

_SHARES_OF_ANCHOR = np.array([0, *10.0 ** np.arange(-14, 0, 0.5), 1])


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
        self,
        pieces: Sequence[Problem],
        truncation: Truncation,
        bases: Sequence[Sequence[Sequence[Poly]] | None],
    ) -> None:
        """`bases` holds, for each piece, None or replacements for the bases of its first few blocks."""
        self.pieces, self.truncation = tuple(pieces), truncation
        self.size = 1 + len(pieces[0].minors)
        identities = []
        for piece, given in zip(pieces, bases, strict=True):
            identity = minorant_identity(piece, truncation, given[0] if given else None)
            kept = [block.basis for block in identity.squares[len(given or ()) :]]
            identities.append(identity.with_bases([*(given or ()), *kept]))
        whole = joined(identities, self.size)
        ring = whole.target.context()
        interior = find_interior(whole, [f.project_to_context(ring) for p in pieces for f in p.factors])
        self.space, self.anchor, self.margin = interior.space, interior.point, interior.margin
        owners = [(k, j == 0, b.weight) for k, i in enumerate(identities) for j, b in enumerate(i.squares)]
        self.blocks = []
        for (k, leading, weight), squares in zip(owners, self.space.identity.squares, strict=True):
            basis = tuple(b.project_to_context(pieces[k].ring) for b in squares.basis)
            self.blocks.append(Block(k, leading, basis, FloatPolys([weight, *basis], pieces[k].ring)))

    def zoomed(self, pieces: Sequence[Problem], factor: Poly) -> "Relaxation":
        """The same relaxation of `pieces`, whose variables are ours divided by `factor`.

        Our faces carry over; found afresh, they would miss terms that the zoom has made faint.
        """
        bases: list[list[list[Poly]]] = [[] for _ in pieces]
        for block in self.blocks:
            values = [factor * z for z in pieces[block.piece].ring.gens()]
            bases[block.piece].append([normalised(substitute(b, values)) for b in block.basis])
        return Relaxation(pieces, self.truncation, bases)

    @cached_property
    def landscape(self) -> Landscape:
        return Landscape(self.pieces)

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
        for solution in solutions(space, cost):
            with np.errstate(all="ignore"):
                t = self.repaired(solution.primal[self.space.parameters])
                dual = solution.dual * (2 - space.identity)
                gap = dual[:count] @ (self.space.slice.offset + self.space.slice.directions @ t)
                error = abs(gap) + np.abs(space.directions.T @ (dual - cost)).max()
            yield Attempt(solution.solver, t, self.space.slice.blocks(solution.dual), error)

    def repaired(self, t: Array) -> Array:
        """The first certificate on the way from t to the anchor."""
        for share in _SHARES_OF_ANCHOR:
            mixed = (1 - share) * t + share * self.anchor
            if self.space.is_certificate(mixed[None])[0]:
                return mixed
        return self.anchor

    def touching(self, t: Array, atoms: Atoms, multipliers: Array) -> Array:
        """The certificate nearest to t whose squares vanish at the atoms, as an optimal one's must.

        An interior-point method leaves an error of √gap in the minorant; this removes it. Where an atom
        can slide at no cost, the squares must vanish along that direction too.
        """
        curvatures, axes = np.linalg.eigh(self.landscape.model(atoms, multipliers, SOFTNESS).hessian)
        slides = axes * (np.abs(curvatures) < 1e-8)[:, None]
        space, conditions, residuals = self.space.slice, [], []
        for block, table, gram in zip(self.blocks, space.positions, self.space.grams(t), strict=True):
            here = (atoms.pieces == block.piece) & (block.values(atoms.points)[:, 0] > 1e-7)
            along = block.values.gradients(atoms.points[here]) @ slides[here]
            vectors = np.vstack([block.values(atoms.points[here]), *along.mT])[:, 1:]
            if vectors.size:
                _, sizes, rows = np.linalg.svd(vectors, full_matrices=False)
                for vector in rows[sizes > 1e-6 * sizes[0]]:
                    conditions += [vector @ space.directions[row] for row in table]
                    residuals += list(gram @ vector)
        if not conditions or not len(t):
            return t
        return self.repaired(t - np.linalg.lstsq(np.array(conditions), np.array(residuals), rcond=1e-7)[0])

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
                readers[k] = rows * (np.abs(rows @ basis - wanted).max(axis=1, keepdims=True) < 1e-9)
        return readers
