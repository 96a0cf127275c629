"""Recognising a face whose equations have more digits than a solver delivers.

A Gram matrix G and a dual matrix Z on complementary faces satisfy GZ = 0. That equation is bilinear, and
where the ranks add up, Newton's method converges on it to any precision if the residuals are exact.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from flint import fmpq, fmpq_mat
from scipy import linalg

from polyconvex._algebra.elimination import RIGHT, echelon
from polyconvex._algebra.floats import Array
from polyconvex._algebra.polynomials import Poly, combination
from polyconvex._algebra.rationals import exact, fraction
from polyconvex._sos.gram_space import GramSpace

_MAX_ENTRIES = 600
_BITS = 600  # enough for kernels with denominators of 70 digits
_CONVERGED = 1e-13  # about the least residual that floats reach; exact steps go on from there
_LEAST_DAMPING = 1e-11  # keeps the singular normal equations solvable
_DEPENDENT = 1e-12  # of the largest eigenvalue; smaller ones belong to moves among the solutions
_ZERO_EIGENVALUE = 1e-9  # far above the round-off of a sharpened matrix


def sharpened_faces(space: GramSpace, point: Array, duals: Array) -> Iterator[list[list[Poly]]]:
    """The bases on the kernel of the duals, if that kernel is rational: one guess or none."""
    if len(duals) > _MAX_ENTRIES or not duals.any():
        return
    matrices = _Complementarity(space).solve(point, duals / np.abs(duals).max())
    if matrices is None:
        return
    face = []
    for block, matrix in zip(space.identity.squares, matrices, strict=True):
        kernel = _rational_kernel(matrix)
        if kernel is None:
            return
        face.append(echelon(combination(v, block.basis, block.weight.context()) for v in kernel))
    if sum(map(len, face)) < sum(space.slice.sides):
        yield face


class _Complementarity:
    """G(t)·Z(y) = 0, where y weighs the equations that the Gram entries satisfy."""

    def __init__(self, space: GramSpace) -> None:
        self.space, self.slice = space, space.slice
        self.count = len(space.parameters)
        self.halves = 2 - self.slice.identity  # an entry off the diagonal stands for two
        self.pivots = np.setdiff1d(np.arange(len(self.halves)), space.parameters)
        self.moves = self.slice.directions.T.toarray(), self.slice.equations.toarray() / self.halves

    def solve(self, t: Array, duals: Array) -> list[fmpq_mat] | None:
        """The blocks of Z, correct to _BITS bits."""
        x = np.concatenate([t, (duals * self.halves)[self.pivots]])
        for _ in range(12):  # Levenberg–Marquardt, because the solutions are not isolated
            residual, jacobian = self._linearised(x)
            normal, size = jacobian.T @ jacobian, float(np.linalg.norm(residual))
            if size < _CONVERGED:
                break
            x = x - np.linalg.solve(
                normal + max(size, _LEAST_DAMPING) * np.eye(len(x)), jacobian.T @ residual
            )
        else:
            return None
        inverse = np.linalg.pinv(normal, rcond=_DEPENDENT, hermitian=True) @ jacobian.T
        values, before = list(map(exact, x)), np.inf
        while True:
            grams, exact_duals = self._exact(values)
            products = (g * z for g, z in zip(grams, exact_duals, strict=True))
            residual = np.array([float(entry) for product in products for entry in product.entries()])
            size = np.abs(residual).max()
            if size < 2.0**-_BITS:
                return exact_duals
            if size > before / 1000:
                return None
            values, before = [v - exact(d) for v, d in zip(values, inverse @ residual, strict=True)], size

    def _linearised(self, x: Array) -> tuple[Array, Array]:
        of_grams, of_duals = self.moves
        vectors = self.slice.offset + x[: self.count] @ of_grams, x[self.count :] @ of_duals
        residuals, columns = [], []
        for g, z, dg, dz in zip(*map(self.slice.blocks, (*vectors, *self.moves)), strict=True):
            residuals.append((g @ z).ravel())
            columns.append(np.concatenate([dg @ z, g @ dz]).reshape(len(x), g.size))
        return np.concatenate(residuals), np.concatenate(columns, axis=1).T

    def _exact(self, values: Sequence[fmpq]) -> tuple[list[fmpq_mat], list[fmpq_mat]]:
        first = len(self.space.identity.free)
        sums = [fmpq(0)] * len(self.halves)
        for pivot, y in zip(self.pivots.tolist(), values[self.count :], strict=True):
            sums[pivot] += y
            for j, value in self.space.solved[first + pivot].items():
                if j != RIGHT:
                    sums[j - first] += y * value
        duals = [[[sums[k] / int(self.halves[k]) for k in row] for row in t] for t in self.slice.positions]
        grams = self.space.exact_values(values[: self.count])[1]
        return list(map(fmpq_mat, grams)), list(map(fmpq_mat, duals))


def _rational_kernel(matrix: fmpq_mat) -> list[list[fmpq]] | None:
    side, rows = matrix.nrows(), matrix.tolist()
    floats = np.array(rows, dtype=float).reshape(side, side)
    rank = int(np.sum(np.abs(np.linalg.eigvalsh(floats)) > _ZERO_EIGENVALUE))
    order = linalg.qr(floats, mode="r", pivoting=True)[1].tolist() if rank else list(range(side))
    chosen, kernel = order[:rank], []
    corner = fmpq_mat([[rows[i][j] for j in chosen] for i in chosen])
    for free in order[rank:]:
        vector = [fmpq(int(j == free)) for j in range(side)]
        solved = corner.solve(fmpq_mat([[-rows[i][free]] for i in chosen])).entries() if rank else []
        for j, value in zip(chosen, solved, strict=True):
            guess = fraction(value).limit_denominator(2 ** (2 * _BITS // 5))
            vector[j] = fmpq(guess.numerator, guess.denominator)
            if abs(vector[j] - value) > fmpq(1, 2 ** (9 * _BITS // 10)):
                return None
        kernel.append(vector)
    return kernel
