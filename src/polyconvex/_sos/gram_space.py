"""All solutions of an identity, parametrised exactly, and the test that one of them is a certificate."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from flint import fmpq
from scipy import sparse

from polyconvex._algebra.elimination import RIGHT, Row, eliminate
from polyconvex._algebra.floats import EPS, Array
from polyconvex._algebra.polynomials import combination
from polyconvex._sos.identity import Identity
from polyconvex._sos.slice import Slice

_SHARES_OF_ANCHOR = (10.0 ** np.arange(-14, 0, 0.5)).tolist()


class GramSpace:
    """The unknowns of an identity as an affine function of some Gram entries t, the `parameters`.

    The function comes from exact elimination, so the identity holds exactly for every real t. What is
    left to check of a certificate is that its Gram matrices are positive semidefinite.
    """

    def __init__(self, identity: Identity, solved: dict[int, Row]) -> None:
        self.identity, self.solved = identity, solved
        first = len(identity.free)
        count = first + sum(side * (side + 1) // 2 for side in identity.sides)
        # A free unknown that is no pivot duplicates others, and stays zero.
        columns = [j for j in range(first, count) if j not in solved]
        self.parameters = np.array(columns, dtype=np.int64) - first
        index = {j: k for k, j in enumerate(columns)}
        offset = np.zeros(count)
        triplets = [(j, k, 1.0) for j, k in index.items()]
        for pivot, row in solved.items():
            offset[pivot] = float(row.get(RIGHT, 0))
            triplets += [(pivot, index[j], -float(value)) for j, value in row.items() if j in index]
        table = np.array(triplets).reshape(-1, 3)
        where = tuple(table[:, :2].T.astype(np.int64))
        directions = sparse.csr_array((table[:, 2], where), shape=(count, len(columns)))
        self.free_offset, self.free_directions = offset[:first], directions[:first]
        self.slice = _slice(identity.sides, offset[first:], directions[first:], self.parameters)

    def at(self, values: Sequence[fmpq]) -> "GramSpace":
        """The solutions for these multiples of the given polynomials, with the same parameters."""
        identity, solved = self.identity, {}
        for pivot, row in self.solved.items():
            right = row.get(RIGHT, fmpq(0)) + sum(
                values[RIGHT - 1 - j] * v for j, v in row.items() if j < RIGHT
            )
            solved[pivot] = {j: v for j, v in row.items() if j > RIGHT} | {RIGHT: right}
        target = identity.target + combination(values, identity.given, identity.target.context())
        return GramSpace(replace(identity, target=target, given=()), solved)

    def free_values(self, t: Array) -> tuple[Array, Array]:
        """The free unknowns for parameters of shape (count, parameters), with bounds on their errors."""
        offset, directions = self._free_errors
        return self.free_offset + (self.free_directions @ t.T).T, offset + (directions @ np.abs(t).T).T

    @cached_property
    def _free_errors(self) -> tuple[Array, sparse.csr_array]:
        return _error_map(self.free_offset, self.free_directions)

    def grams(self, t: Array) -> list[Array]:
        return self.slice.blocks(self.slice.offset + (self.slice.directions @ t.T).T)

    def is_certificate(self, t: Array) -> Array:
        """Whether the exact Gram matrices of each row of t are positive semidefinite.

        From the diagonal we take off the row sums of the entries' rounding errors (Gershgorin) and
        s(s + 2)·ε of itself, which covers the backward error of a Cholesky factorisation of side s.
        If the factorisation then runs to its end, the exact matrix is positive definite.
        """
        accepted = np.count_nonzero(~np.isfinite(t), axis=1) == 0
        t = np.where(accepted[:, None], t, 0)
        errors, start = self.row_errors[0] + (self.row_errors[1] @ np.abs(t).T).T, 0
        for gram in self.grams(t):
            side, diagonal = gram.shape[-1], np.einsum("kii->ki", gram)
            diagonal -= side * (side + 2) * EPS * np.abs(diagonal) + errors[:, start : start + side]
            accepted &= _factorises(gram)
            start += side
        return accepted

    def repaired(self, t: Array, anchor: Array) -> Array:
        """The first certificate on the way from t to the anchor, which is one."""

        def mixed(share: float) -> Array:
            return (1 - share) * t + share * anchor

        def passes(share: float) -> bool:
            return bool(self.is_certificate(mixed(share)[None])[0])

        if passes(0):
            return t
        place = bisect_left(_SHARES_OF_ANCHOR, True, key=passes)
        return mixed(_SHARES_OF_ANCHOR[place]) if place < len(_SHARES_OF_ANCHOR) else anchor

    @cached_property
    def row_errors(self) -> tuple[Array, sparse.csr_array]:
        """a and B such that a + B|t| bounds the row sums of the rounding errors, block after block."""
        offset, directions = _error_map(self.slice.offset, self.slice.directions)
        sides = self.slice.sides
        places = np.concatenate([np.zeros(0, dtype=int), *(table.ravel() for table in self.slice.positions)])
        starts = np.cumsum([0, *(side for side in sides for _ in range(side))])
        sums = sparse.csr_array((np.ones(len(places)), places, starts), (sum(sides), len(offset)))
        return sums @ offset, sums @ directions

    def exact_values(self, t: Sequence[fmpq]) -> tuple[list[fmpq], list[list[list[fmpq]]]]:
        """The free unknowns and the Gram matrices for rational parameters."""
        first = len(self.identity.free)
        known = {int(j) + first: value for j, value in zip(self.parameters, t, strict=True)}
        values = [known.get(j, fmpq(0)) for j in range(first + len(self.slice.offset))]
        for pivot, row in self.solved.items():
            values[pivot] = row.get(RIGHT, fmpq(0)) - sum(v * known[j] for j, v in row.items() if j in known)
        tables = self.slice.positions
        return values[:first], [[[values[first + k] for k in row] for row in table] for table in tables]


def gram_space(identity: Identity) -> GramSpace | None:
    """The solutions of the identity, on the bases that survive pruning. None if there are none."""
    while True:
        rows = identity.rows()
        smaller = identity.pruned(rows)
        if smaller is identity:
            solved = eliminate(rows, range(len(identity.free)))
            if solved is None:
                return None
            smaller = identity.pruned([{pivot: fmpq(1), **row} for pivot, row in solved.items()])
            if smaller is identity:
                return GramSpace(identity, solved)
        identity = smaller


def _slice(sides: tuple[int, ...], offset: Array, directions: sparse.csr_array, parameters: Array) -> Slice:
    pivots = np.setdiff1d(np.arange(len(offset)), parameters)
    select = sparse.eye_array(len(offset), format="csr")
    equations = select[pivots] - directions[pivots] @ select[parameters]
    return Slice(sides, offset, directions, sparse.csr_array(equations), offset[pivots])


def _error_map(offset: Array, directions: sparse.csr_array) -> tuple[Array, sparse.csr_array]:
    """a and B such that a + B|t| bounds the error of offset + directions·t, conversions included."""
    rounding = (np.diff(directions.indptr) + 3) * EPS
    sizes = abs(directions)
    sizes.data *= np.repeat(rounding, np.diff(sizes.indptr))
    return rounding * np.abs(offset), sizes


def _factorises(matrices: Array) -> Array:
    try:
        return np.isfinite(np.einsum("kii->ki", np.linalg.cholesky(matrices))).all(axis=1)
    except np.linalg.LinAlgError:
        if len(matrices) == 1:
            return np.zeros(1, dtype=bool)
        return np.concatenate([_factorises(half) for half in np.array_split(matrices, 2)])
