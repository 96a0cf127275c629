"""The identity that certifies a minorant in the polar form.

With a quaternion q, the matrix R̃(q) = |q|²R is quadratic in q. So is |q|² times any minor of RU, as the
cofactors of a rotation are its entries. Hence |q|²(W − v − ⟨u, minors⟩) is a quadratic form in q whose
coefficients are polynomials in U, and it has to be a sum of squares on U ⪰ 0.
"""

from collections.abc import Sequence
from enum import Enum
from itertools import combinations_with_replacement
from operator import mul
from typing import TypeAlias

import numpy as np
from scipy.spatial.transform import Rotation

from polyconvex._algebra.floats import Array, FloatPolys
from polyconvex._algebra.minors import minor_indices, minors_of
from polyconvex._algebra.polynomials import Poly, as_rows, degree, express, ring_of
from polyconvex._algebra.terms import monomials, products
from polyconvex._sos.identity import Identity, MatrixSquares, modulo
from polyconvex._sos.polar.pieces import PolarPiece

ON_PIECE = 1e-9  # Newton's method brings atoms nearer than this to an edge
ORDER = 2  # the next one has 9,240 moments for each piece
_Table: TypeAlias = Sequence[Sequence[Poly]]


class Bases(Enum):
    """Which squares depend on the rotation. The others are functions of U alone, and have few moments."""

    LEAN = "lean polar form"  # those of U and two invariants: 600 moments for each piece
    MEDIUM = "medium polar form"  # those of U and C, and the multiplier of U ⪰ 0: 1,150
    FULL = "polar form"  # all: 2,100


class PolarForm:
    """The variables are U, q, one for each quotient, and a last one whose powers tell the pieces apart.

    With smaller bases, multiples of 1, the minors, the terms and the quotients may be added to W.
    """

    def __init__(self, pieces: Sequence[PolarPiece], bases: Bases) -> None:
        self.bases = bases
        self.pieces, self.stretches = pieces, pieces[0].problem.ring
        self.size = 1 + len(pieces[0].problem.minors)
        symbols = [f"s{k}" for k in range(max(len(piece.quotients) for piece in pieces))]
        self.ring = ring_of([*self.stretches.names(), "qx", "qy", "qz", "qw", *symbols, "piece"])
        rest = self.ring.gens()[6:]
        self.q, self._symbols = rest[:4], rest[4:-1]
        self._norm = sum(x * x for x in self.q)
        self._blocks = [self._squares(piece, rest[-1] ** k) for k, piece in enumerate(pieces)]
        self.owners = [k for k, blocks in enumerate(self._blocks) for _ in blocks]
        self.leading = [self.owners.index(k) for k in range(len(pieces))]  # the blocks of σ₀

    def identity(self) -> Identity:
        """Its first free unknowns are v and u."""
        tagged = [(self.ring.gens()[-1] ** k, piece) for k, piece in enumerate(self.pieces)]
        minors = [[tag * p for p in self._minors(piece)] for tag, piece in tagged]
        affine = tuple(map(sum, zip(*minors, strict=True)))
        terms = [[tag * self._norm * p for p in self._terms(piece)] for tag, piece in tagged]
        return Identity(
            sum(tag * self._energy(piece) for tag, piece in tagged),
            (*affine, *(tag * p for tag, piece in tagged for p in self._multiples_of_equations(piece))),
            tuple(block for blocks in self._blocks for block in blocks),
            (*affine, *map(sum, zip(*terms, strict=True))) if self.bases != Bases.FULL else (),
        )

    def bases_of(self, piece: PolarPiece) -> Bases:
        """Far from all atoms, W lies well above the minorant."""
        return Bases.LEAN if piece.is_far else self.bases

    def contacts(self, atoms: Array) -> list[Array]:
        """For each block, the variables at the atoms where its squares must vanish: those on its piece."""
        places = [self.variables_at(piece, atoms) for piece in self.pieces]
        energies = np.array([self._energies(p, atoms, at) for p, at in zip(self.pieces, places, strict=True)])
        holds = energies <= energies.min(axis=0) + ON_PIECE
        return [places[k][holds[k]] for k in self.owners]

    def variables_at(self, piece: PolarPiece, points: Array) -> Array:
        """The values of all variables at matrices (count, entries) whose determinants have its sign."""
        left, values, right = np.linalg.svd(points.reshape(-1, 3, 3))
        left[:, :, -1] *= (piece.sign * np.sign(np.linalg.det(left @ right)))[:, None]
        stretches = (right.mT * values[:, None] @ right)[:, *np.triu_indices(3)]
        quotients = np.zeros((len(points), len(self._symbols)))
        for k, quotient in enumerate(piece.quotients):
            top, bottom = FloatPolys([quotient.top, quotient.bottom], self.stretches)(stretches).T
            quotients[:, k] = top**2 / bottom
        q = Rotation.from_matrix(left @ right * [1, 1, piece.sign]).as_quat()
        return np.hstack([stretches, q, quotients, np.ones((len(points), 1))])

    def matrices_at(self, piece: PolarPiece, stretches: Array, q: Array) -> Array:
        """The inverse of `variables_at`. The length of q does not matter."""
        turns = Rotation.from_quat(q).as_matrix()
        entries = FloatPolys(piece.problem.minors[:9], self.stretches)(stretches)
        return (turns @ entries.reshape(turns.shape)).reshape(entries.shape)

    def _energies(self, piece: PolarPiece, points: Array, variables: Array) -> Array:
        """Its energy at the matrices with these variables, and +∞ at those that it does not cover."""
        problem = piece.problem
        values = FloatPolys([problem.energy, *problem.inequalities], self.stretches)(variables[:, :6])
        weights = [float(quotient.weight) for quotient in piece.quotients]
        energies = values[:, 0] + variables[:, 10 : 10 + len(weights)] @ weights
        volumes = piece.sign * np.linalg.det(points.reshape(-1, 3, 3))
        return np.where(np.column_stack([values[:, 1:], volumes]).min(axis=1) > -ON_PIECE, energies, np.inf)

    def _lifted(self, poly: Poly) -> Poly:
        return poly.project_to_context(self.ring)

    def _energy(self, piece: PolarPiece) -> Poly:
        quotients = sum(f.weight * s for f, s in zip(piece.quotients, self._symbols, strict=False))
        return self._norm * (self._lifted(piece.problem.energy) + quotients)

    def _terms(self, piece: PolarPiece) -> list[Poly]:
        return [*map(self._lifted, piece.terms), *self._symbols]

    def _minors(self, piece: PolarPiece) -> list[Poly]:
        """|q|² times 1 and the minors. The divisions are exact."""
        shape, side = (3, 3), range(3)
        right, turn = as_rows(list(map(self._lifted, piece.problem.minors)), shape), _rotation(self.q)
        minors = minors_of([[sum(turn[i][k] * right[k][j] for k in side) for j in side] for i in side])
        sizes = [len(rows) for rows, _ in minor_indices(shape)]
        return [self._norm, *(p / self._norm ** (size - 1) for p, size in zip(minors, sizes, strict=True))]

    def _multiples_of_equations(self, piece: PolarPiece) -> list[Poly]:
        is_full = self.bases_of(piece) == Bases.FULL
        return [
            self._lifted(h * m) * pair
            for h in piece.problem.equations
            for m in monomials(self.stretches, 2 * ORDER - degree(h))
            for pair in (products(self.q, 2, self.ring) if is_full else [self._norm])
        ]

    def _squares(self, piece: PolarPiece, tag: Poly) -> list[MatrixSquares]:
        problem, one, kind = piece.problem, self.stretches.constant(1), self.bases_of(piece)
        stretch = as_rows(problem.minors, (3, 3))
        stretch[-1] = [piece.sign * entry for entry in stretch[-1]]
        cofactors, volume = _cofactors(stretch), piece.sign * problem.minors[-1]
        # With J in the basis of σ₀, its products with the quadratics can cancel terms of one degree more.
        extra, linear = [volume] * (degree(problem.energy) > 2 * ORDER), monomials(self.stretches, 1)

        def basis(weight: Poly) -> tuple[Poly, ...]:
            reach = 2 * ORDER + len(extra) - degree(weight)
            return modulo(monomials(self.stretches, reach // 2), problem.equations)

        def block(matrix: _Table, bases: _Table, turning: bool = kind == Bases.FULL) -> MatrixSquares:
            factors, weight = (self.q, tag) if turning else ([1], tag * self._norm)
            members = [(self._lifted(b) * x, k) for k, row in enumerate(bases) for b in row for x in factors]
            lifted = [list(map(self._lifted, row)) for row in matrix]
            return MatrixSquares(weight, tuple(b for b, _ in members), lifted, tuple(k for _, k in members))

        blocks = [block([[one]], [[*basis(one), *extra]])]
        blocks += [block(m, [linear] * 3) for m in (stretch, cofactors)]
        signs = list(problem.inequalities)
        if (
            all(express(volume, [g]) is None for g in signs)
            and express(volume, [one, *problem.equations]) is None
        ):
            signs.append(volume)
        blocks += [block([[g]], [basis(g)]) for g in signs if basis(g)]
        # At s = top²/bottom this matrix is ⪰ 0.
        for f, symbol in zip(piece.quotients, self._symbols, strict=False):
            blocks.append(block([[symbol, f.top], [f.top, f.bottom]], [[one], basis(f.bottom)]))
        if piece.ball:
            # Only squares of cubics tie J² to the lower moments. Without a bound they have no interior.
            quadratics = monomials(self.stretches, ORDER)
            blocks.append(block([[one]], [monomials(self.stretches, ORDER + 1)], False))
            blocks += [block(m, [quadratics] * len(m), False) for m in ([[piece.ball]], stretch, cofactors)]
        if kind != Bases.FULL:
            squares = [sum(map(mul, *rows)) for rows in combinations_with_replacement(stretch, 2)]
            traces = [sum(x * x for row in stretch for x in row), sum(cofactors[i][i] for i in range(3))]
            quadratic, factors = (traces, [one]) if kind == Bases.LEAN else (squares, linear)
            blocks.insert(0, block([[one]], [[*linear, *quadratic, *extra]], True))
            blocks += [block(stretch, [factors] * 3, True), block(cofactors, [[one]] * 3, True)]
            blocks += [block([[J]], [[one]], True) for J in extra]
        return blocks


def _rotation(q: Sequence[Poly]) -> list[list[Poly]]:
    """|q|² times the rotation of q."""
    x, y, z, w = q
    return [
        [w * w + x * x - y * y - z * z, 2 * (x * y - w * z), 2 * (x * z + w * y)],
        [2 * (x * y + w * z), w * w - x * x + y * y - z * z, 2 * (y * z - w * x)],
        [2 * (x * z - w * y), 2 * (y * z + w * x), w * w - x * x - y * y + z * z],
    ]


def _cofactors(m: _Table) -> list[list[Poly]]:
    return [
        [m[i - 2][j - 2] * m[i - 1][j - 1] - m[i - 2][j - 1] * m[i - 1][j - 2] for j in range(3)]
        for i in range(3)
    ]
