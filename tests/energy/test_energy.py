"""The energy language, against NumPy."""

import pickle
from decimal import Decimal
from fractions import Fraction
from itertools import combinations

import known
import numpy as np
import pytest
import sympy

import polyconvex as pc

F = np.array([[1.1, 0.3, -0.2], [0.4, 0.9, 0.5], [-0.6, 0.1, 1.3]])
C, J = F.T @ F, np.linalg.det(F)
E, COF, a = (C - np.eye(3)) / 2, J * np.linalg.inv(F).T, np.array([1, 2, 2]) / 3


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("F12 + 2*X31 - C23*E11", F[0, 1] + 2 * F[2, 0] - C[1, 2] * E[0, 0]),
        ("J + det(X)^2 + I3", J + 2 * J**2),
        ("I1 - I2", np.trace(C) - np.sum(COF**2)),
        ("inner(cof(F), E)", np.sum(COF * E)),
        ("tr(F.T@F*F) + tr(C^2)", np.trace(C @ F) + np.sum(C**2)),
        ("norm(F - I)**4 / 4", np.sum((F - np.eye(3)) ** 2) ** 2 / 4),
        ("|F|*|F| + ||F|^2 - 1|^2", np.trace(C) + (np.trace(C) - 1) ** 2),
        ("(|F|/2)^2*abs(F13)^2*sqrt(4)", np.trace(C) / 2 * F[0, 2] ** 2),
        ("(tr(E)/sqrt(3))^2", np.trace(E) ** 2 / 3),
        ("|F*[1, 2, 2]/3|^2", a @ C @ a),
        ("[1, 0, 0].T*C*[0, 1, 0]", C[0, 1]),
        ("|F - diag(1, 2, 3)|^2", np.sum((F - np.diag([1, 2, 3])) ** 2)),
        ("det([[F11, F12], [F21, 2]])", 2 * F[0, 0] - F[0, 1] * F[1, 0]),
        ("-F11^2 + 2^-1 - -1 + 2^3^2", -(F[0, 0] ** 2) + 513.5),
        ("1/3*F11/2 - 2e-1 + .5\n + 3.", F[0, 0] / 6 + 3.3),
    ],
)
def test_formulas(text, value):
    assert pc.Energy(text)(F) == pytest.approx(value, rel=1e-12)


def test_numbers_are_exact():
    assert pc.Energy("(0.1 + 0.2 - 0.3)*1e30 + (3*x - 1)*1e30", (1, 1), {"x": 1 / 3})([[1]]) == 0


@pytest.mark.parametrize(
    "value",
    [0.25, np.float32(0.25), Fraction(1, 4), Decimal("0.25"), "1/4", sympy.Rational(1, 4), np.array(0.25)],
)
def test_kinds_of_parameter_values(value):
    assert pc.Energy("mu*F11", params={"mu": value}).params == {"mu": "1/4"}


def test_parameters_win_over_built_in_names():
    W = pc.Energy("E*E11 + C11*C22 + A12*|F*a|^2", params={"E": 7, "C11": 2, "A": [[0, 3], [0, 0]], "a": a})
    assert W(F) == pytest.approx(7 * E[0, 0] + 2 * C[1, 1] + 3 * a @ C @ a)


def test_batches_and_domains():
    W = pc.Energy("|F|^2", (1, 2), domain=["0 < F11 <= 2", "|F| <= 3"])
    points = [[[[0, 1]], [[2, 2]]], [[[-0.1, 0]], [[2, 2.5]]]]
    assert W(points).tolist() == [[1, 8], [np.inf, np.inf]]


def test_an_equation_holds_to_round_off_and_no_further():
    W = pc.Energy("I1", domain="J == 1")
    rotations = known.with_singular_values(np.random.default_rng(0), [[0.1, 2, 5]] * 200)
    assert np.isfinite(W(rotations)).all()
    assert np.isinf(W(rotations * (1 + 1e-10))).all()


@pytest.mark.parametrize(
    ("text", "shape", "domain", "isotropic"),
    [
        (known.SAINT_VENANT, (3, 3), ["J >= 0"], True),
        (known.SAINT_VENANT, (3, 3), ["F11 >= 0"], False),
        (known.SAINT_VENANT + " + 1e-30*C11", (3, 3), [], False),
        ("(F11 + F22)^2 + (F12 - F21)^2", (2, 2), [], True),
        ("tr(F*F)", (2, 2), [], False),
        (known.CUBIC_CRYSTAL, (3, 3), [], False),
    ],
)
def test_isotropy_is_detected_exactly(text, shape, domain, isotropic):
    assert pc.Energy(text, shape, domain=domain).isotropic == isotropic


def test_sympy_expressions():
    X, A, mu = sympy.MatrixSymbol("G", 3, 3), sympy.MatrixSymbol("A", 3, 3), sympy.Symbol("mu")
    M = X.as_explicit()
    explicit = mu * ((M.T * M).trace() - sympy.Rational(1, 3)) ** 2 - 0.1 * M.det() + X[0, 1] ** 3 / 7
    expected = 2 * (np.trace(C) - 1 / 3) ** 2 - J / 10 + F[0, 1] ** 3 / 7
    assert pc.Energy(explicit, params={mu: 2})(F) == pytest.approx(expected)
    abstract = sympy.Trace((X - A).T * (X - 2 * sympy.Identity(3))) + sympy.Determinant(X) ** 2
    W = pc.Energy(abstract, params={"A": sympy.eye(3)}, domain=[X[0, 0] >= 0])
    assert W(F) == pytest.approx(np.sum((F - np.eye(3)) * (F - 2 * np.eye(3))) + J**2)
    assert W(-F) == np.inf
    assert pc.Energy(sympy.MatrixSymbol("F", 3, 2)[2, 1] ** 2).shape == (3, 2)


def test_an_energy_can_be_sent_to_another_process():
    W = pickle.loads(pickle.dumps(pc.Energy("|F*a|^2", params={"a": a}, domain=["J >= 0"])))
    assert (W(F), W(-F)) == (pytest.approx(a @ C @ a), np.inf)


@pytest.mark.parametrize("shape", [(1, 3), (2, 2), (3, 2), (3, 3), (4, 4)])
def test_minors_in_order(shape):
    matrices = np.random.default_rng(0).standard_normal((5, *shape))
    expected = [
        np.linalg.det(matrices[:, rows][:, :, columns])
        for size in range(1, min(shape) + 1)
        for rows in combinations(range(shape[0]), size)
        for columns in combinations(range(shape[1]), size)
    ]
    np.testing.assert_allclose(pc.minors(matrices), np.transpose(expected), atol=1e-12)
