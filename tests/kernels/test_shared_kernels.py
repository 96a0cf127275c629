"""Dense linear algebra and the singular value decomposition against NumPy and SciPy."""

import known
import numpy as np
import pytest
from kernel_modes import compiled, plain
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg

from polyconvex._kernels import dense
from polyconvex._kernels.svd import signed_svd

ROOM = 12  # the operations must keep to the leading part


def matrix_operations(a, b, matrices, x, n):
    definite = dense.cholesky_of_sum(a, 0.5, b, 0.25, matrices[0], n)
    dense.invert(matrices[0], matrices[1], n)
    dense.multiply(a, b, matrices[2], n)
    dense.forward(matrices[0], x[0], n)
    dense.backward(matrices[0], x[1], n)
    dense.solve(matrices[0], x[2], n)
    return definite


def vector_operations(x, out, n):
    dense.copy(x[0], out[0], n)
    dense.fill(out[1], 3.0, n)
    dense.add(out[2], -2.0, x[0], n)
    return dense.dot(x[0], x[1], n), dense.largest(x[0], n)


@pytest.mark.parametrize("mode", [plain, compiled])
@pytest.mark.parametrize("n", [1, 2, 5, 8, 11])
def test_matrix_operations(mode, n):
    rng = np.random.default_rng(n)
    root, b, x = rng.standard_normal((ROOM, ROOM)), rng.random((ROOM, ROOM)), rng.standard_normal(ROOM)
    a, matrices, solved = root @ root.T + n * np.eye(ROOM), np.full((3, ROOM, ROOM), 7.0), np.tile(x, (3, 1))
    assert mode(matrix_operations)(a, b, matrices, solved, n)
    lower = linalg.cholesky((a + b / 2)[:n, :n] + np.eye(n) / 4, lower=True)
    inverse = linalg.inv(lower)
    assert_allclose(np.tril(matrices[0, :n, :n]), np.tril(lower, -1) + np.diag(1 / lower.diagonal()))
    assert_allclose(matrices[1:, :n, :n], [inverse.T @ inverse, a[:n, :n] @ b[:n, :n].T], atol=1e-14)
    assert_allclose(solved[:, :n], np.array([inverse, inverse.T, inverse.T @ inverse]) @ x[:n], atol=1e-14)
    assert (matrices[:, n:] == 7).all() and (matrices[:, :, n:] == 7).all() and (solved[:, n:] == x[n:]).all()


@pytest.mark.parametrize("mode", [plain, compiled])
@pytest.mark.parametrize("last", [-1.0, -0.25, np.nan])
def test_cholesky_refuses_what_is_not_definite(mode, last):
    matrices, x = np.zeros((3, 3, 3)), np.zeros((3, 3))
    assert not mode(matrix_operations)(np.diag([1, 1, last]), np.zeros((3, 3)), matrices, x, 3)


@pytest.mark.parametrize("mode", [plain, compiled])
@pytest.mark.parametrize("first", [0.5, -9.0, np.inf, np.nan])
def test_vector_operations(mode, first):
    x, out, n = np.random.default_rng(0).standard_normal((2, ROOM)), np.ones((3, ROOM)), 9
    x[0, 0] = first
    found = mode(vector_operations)(x, out, n)
    assert_allclose(found, [x[0, :n] @ x[1, :n], np.abs(x[0, :n]).max()], rtol=1e-14)
    assert_array_equal(out[:, :n], [x[0, :n], np.full(n, 3), 1 - 2 * x[0, :n]])
    assert (out[:, n:] == 1).all()


def row_operations(table, factors, combined, squares):
    dense.combine(factors, table, combined)
    dense.add_squares(squares, 0.5, table, len(table), len(combined))


@pytest.mark.parametrize("mode", [plain, compiled])
@pytest.mark.parametrize("width", [1, 7, 8, 33, 45])
def test_row_operations_keep_within_their_arrays(mode, width):
    rng, room = np.random.default_rng(width), np.full(width + 40, 7.0)
    table, factors, squares = rng.standard_normal((5, width)), rng.standard_normal(5), np.ones((50, 50))
    mode(row_operations)(table, factors, room[:width], squares)
    assert_allclose(room, np.append(factors @ table, np.full(40, 7.0)), atol=1e-14)
    assert_allclose(np.tril(squares[:width, :width]), np.tril(1 + table.T @ table / 2), atol=1e-14)
    assert (squares[width:] == 1).all() and (squares[:, width:] == 1).all()


def test_cholesky_of_blocks_with_a_border():
    rng = np.random.default_rng(0)
    lower = linalg.block_diag(*np.tril(rng.random((4, 20, 20)) / 5)) + np.eye(80)
    lower[60:, :60] = rng.random((20, 60)) / 5
    factor = lower @ lower.T
    assert compiled(dense.cholesky)(factor, 80)
    assert_allclose(np.tril(factor, -1) + np.diag(1 / factor.diagonal()), lower, atol=1e-13)


@pytest.mark.parametrize("decompose", [signed_svd.py_func, signed_svd], ids=["plain", "compiled"])
@pytest.mark.parametrize("side", [2, 3])
def test_signed_singular_values(decompose, side):
    rng, awkward = np.random.default_rng(3), np.array(known.AWKWARD_SINGULAR_VALUES)[:, :side]
    diagonal, random = awkward[:, None, ::-1] * np.eye(side), rng.standard_normal((100, side, side))
    F = np.concatenate([known.with_singular_values(rng, awkward), diagonal, random])
    left, values, right = np.empty_like(F), np.empty(F.shape[:2]), np.empty_like(F)
    decompose(F.copy(), left, values, right)
    assert_allclose(left * values[:, None] @ right, F, atol=1e-14)
    assert_allclose(np.abs(values), np.linalg.svd(F, compute_uv=False), atol=1e-14)
    assert (values[:, :-1] >= 0).all()
    for rotations in (left, right):
        assert_allclose(rotations @ rotations.mT - np.eye(side), 0, atol=1e-14)
        assert_allclose(np.linalg.det(rotations), 1)
