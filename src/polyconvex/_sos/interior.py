"""Finding a strictly feasible certificate, by facial reduction where the given bases admit none.

A singular Gram matrix cannot be checked in floating point, nor rounded to rationals. So the bases shrink,
exactly, until a positive definite one exists. Any basis gives a valid identity: a bad guess here can lose
a certificate, but never makes a false one.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np
from flint import fmpq
from scipy import sparse

from polyconvex._algebra.floats import Array
from polyconvex._algebra.polynomials import Poly
from polyconvex._errors import TooLarge
from polyconvex._sos.conic import solutions
from polyconvex._sos.faces import exact_faces
from polyconvex._sos.gram_space import GramSpace, gram_space
from polyconvex._sos.identity import Identity
from polyconvex._sos.sharpening import sharpened_faces
from polyconvex._sos.slice import Slice

_COMFORTABLE_MARGIN = 1e-4  # a least eigenvalue that leaves room to round, so no better one is sought
_LEAST_WEIGHT = 1e-3  # Gram matrices are divided by the weight, which magnifies their errors
_MAX_SOLVES = 14
_NO_WEIGHT = 1e-7  # a weight this small is a solver's zero
_NO_MARGIN = 1e-8  # and so is such a margin; with both, the search gives up as infeasible


@dataclass(frozen=True)
class Interior:
    """Parameters whose Gram matrices are positive definite, checked, with about `margin` to spare."""

    space: GramSpace
    point: Array
    margin: float


class NoInterior(Exception):
    """No checkable certificate was found. `infeasible` says that the solver saw none at all.

    `nearest` is the unchecked point that came closest, if any came close; its margin may be negative.
    """

    def __init__(self, reason: str, infeasible: bool) -> None:
        super().__init__(reason)
        self.infeasible = infeasible
        self.nearest: Interior | None = None


@dataclass(frozen=True)
class _Centre:
    """The most positive solution of the identity with its target multiplied by `weight` ≥ 0."""

    grams: Array
    weight: float
    margin: float
    duals: Array


def solutions_of(identity: Identity) -> GramSpace:
    if (space := gram_space(identity)) is None:
        raise NoInterior("its coefficients cannot be matched", infeasible=True)
    return space


def find_interior(
    space: GramSpace,
    hints: Sequence[Poly] = (),
    spend: Callable[[int], None] = lambda entries: None,
    max_solves: int = _MAX_SOLVES,
) -> Interior:
    """A strictly feasible point on a face of the space. `hints` help to recognise the face exactly.

    `spend` hears of the number of Gram entries before each solve, and may raise TooLarge.
    """
    search = _Search(hints, spend, max_solves)
    try:
        return search.run(space)
    except NoInterior as failure:
        failure.nearest = search.nearest
        raise


class _Search:
    def __init__(self, hints: Sequence[Poly], spend: Callable[[int], None], max_solves: int) -> None:
        self.hints, self.spend, self.max_solves = hints, spend, max_solves
        self.solves = 0
        self.nearest: Interior | None = None

    def run(self, space: GramSpace) -> Interior:
        if not any(space.slice.sides):
            return Interior(space, np.zeros(0), 1.0)
        failure = NoInterior("no solver returned a usable point", infeasible=False)
        for centre in self._centres(space):
            if found := _checked(space, centre):
                return found if found.margin > _COMFORTABLE_MARGIN else self._balanced(found)
            if centre.weight < _NO_WEIGHT and centre.margin < _NO_MARGIN:
                raise NoInterior("its semidefinite program is infeasible", infeasible=True)
            self._remember(space, centre)
            if self.max_solves == 1:
                break
            failure = NoInterior("its Gram matrices are singular in a way that we cannot resolve", False)
            recognised = False
            for smaller in self._reductions(space, centre):
                recognised = True
                try:
                    return self.run(smaller)
                except NoInterior as deeper:
                    failure = deeper
                if self.solves >= self.max_solves:
                    break
            if recognised:
                break
        raise failure

    def _remember(self, space: GramSpace, centre: _Centre) -> None:
        # A small weight means huge Gram matrices: the sign of a program that is only just infeasible.
        if centre.weight > _LEAST_WEIGHT:
            found = _interior(space, centre.grams[space.parameters] / centre.weight)
            if self.nearest is None or found.margin > self.nearest.margin:
                self.nearest = found

    def _reductions(self, space: GramSpace, centre: _Centre) -> Iterator[GramSpace]:
        bases = [block.basis for block in space.identity.squares]
        grams, duals = space.slice.blocks(centre.grams), space.slice.blocks(centre.duals)
        faces = exact_faces(bases, grams, duals, self.hints)
        if centre.weight > _LEAST_WEIGHT:
            point = centre.grams[space.parameters] / centre.weight
            faces = chain(faces, sharpened_faces(space, point, centre.duals))
        for face in faces:
            try:
                smaller = gram_space(space.identity.with_bases(face))
            except TooLarge:
                continue
            if smaller is not None:
                yield smaller

    def _balanced(self, found: Interior) -> Interior:
        """A small margin often comes from terms of unequal size, which rescaling the basis cures."""
        identity = found.space.identity
        bases = [
            [
                b * fmpq(2) ** round(np.log2(size) / 2)
                for b, size in zip(block.basis, gram.diagonal(), strict=True)
            ]
            for block, gram in zip(identity.squares, found.space.grams(found.point), strict=True)
        ]
        space = gram_space(identity.with_bases(bases))
        assert space is not None
        centre = next(self._centres(space), None)
        better = centre and _checked(space, centre)
        return better if better and better.margin > found.margin else found

    def _centres(self, space: GramSpace) -> Iterator[_Centre]:
        if self.solves >= self.max_solves:
            return
        cone = _homogenised(space.slice)
        cost = np.zeros(len(cone.offset))
        cost[-2] = -1
        self.spend(len(cost))
        for solution in solutions(cone, cost):
            self.solves += 1
            margin = solution.primal[-2] - 1
            grams = solution.primal[:-3] + margin * space.slice.identity
            yield _Centre(grams, solution.primal[-3] + margin, margin, solution.dual[:-3])
            self.spend(len(cost))


def _checked(space: GramSpace, centre: _Centre) -> Interior | None:
    if centre.weight <= 0 or centre.margin <= 0:
        return None
    point = centre.grams[space.parameters] / centre.weight
    return _interior(space, point) if space.is_certificate(point[None])[0] else None


def _interior(space: GramSpace, point: Array) -> Interior:
    return Interior(space, point, min(np.linalg.eigvalsh(g)[0] for g in space.grams(point) if len(g)))


def _homogenised(space: Slice) -> Slice:
    """The slice of (G − λI, τ − λ, 1 + λ, n − tr G − τ), for G in τ·offset + directions.

    Maximising λ on it is well posed whatever the identity is. If the maximum is 0, the dual matrix
    annihilates every feasible G.
    """
    eye, size = space.identity, sum(space.sides) + 1.0

    def column(vector: Array) -> sparse.csr_array:
        return sparse.csr_array(vector[:, None])

    def row(*values: float) -> sparse.csr_array:
        return sparse.csr_array(np.array([values], dtype=float))

    directions = sparse.block_array(
        [
            [space.directions, sparse.hstack([column(space.offset), column(-eye)])],
            [None, row(1, -1)],
            [None, row(0, 1)],
            [column(-(space.directions.T @ eye)).T, row(-1 - eye @ space.offset, 0)],
        ],
        format="csr",
    )
    drift = space.equations @ eye - space.right
    scalars = np.stack([-space.right, drift, np.zeros_like(drift)], axis=1)
    equations = sparse.block_array(
        [[space.equations, sparse.csr_array(scalars)], [column(eye).T, row(1, size, 1)]], format="csr"
    )
    offset = np.concatenate([np.zeros_like(eye), [0, 1, size]])
    return Slice((*space.sides, 1, 1, 1), offset, directions, equations, np.append(drift, 2 * size))
