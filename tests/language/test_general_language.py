"""Formulas beyond polynomials, and callables, against NumPy."""

import math

import numpy as np
import pytest
from evidence import differences

import polyconvex as pc

F = np.array([[1.1, 0.3, -0.2], [0.4, 0.9, 0.5], [-0.6, 0.1, 1.3]])
J, NORM, S = np.linalg.det(F), np.linalg.norm(F), np.linalg.svd(F, compute_uv=False)
I2 = np.sum((J * np.linalg.inv(F)) ** 2)
FORMULAS = [
    ("|F|^3 + 1/|F| + |F|^1.5", NORM**3 + 1 / NORM + NORM**1.5),
    ("I1*J^(-2/3) + 2*I1bar + I2bar^1.5", 3 * NORM**2 * J ** (-2 / 3) + I2**1.5 / J**2),
    ("log(J)^2 - ln(I1) + exp(F12/2)", np.log(J) ** 2 - 2 * np.log(NORM) + np.exp(0.15)),
    ("s1^1.3 + s2^-2 + 3*s3", S[0] ** 1.3 + S[1] ** -2 + 3 * S[2]),
    ("min(F11, F22, 2) + max(F13, 0)^2 + abs(F31) + |F13|", 0.9 + 0.6 + 0.2),
    ("where(|F| <= sqrt(2) - 1, 0, 2*sqrt(2)*|F|)", 2 * np.sqrt(2) * NORM),
    ("where(F13 > 0, log(F13), F13^2)", 0.04),
    ("tr(C^-1) + F11/(1 + F22^2)", np.sum(S**-2) + 1.1 / 1.81),
    ("tr(E)/sqrt(3) + 8^(2/3) + log(2)*F11", (NORM**2 - 3) / 2 / np.sqrt(3) + 4 + 1.1 * np.log(2)),
    ("1e9*sqrt(1e-6*I1 + 3e-6)", 1e6 * np.sqrt(NORM**2 + 3)),
]


@pytest.mark.parametrize(("text", "value"), FORMULAS)
def test_values_and_derivatives(text, value):
    W = pc.Energy(text)
    assert W(F) == pytest.approx(value, rel=1e-12)
    _, gradient, hessian = W._model.jets(F)
    np.testing.assert_allclose(gradient, differences(W, F, 1e-6), atol=1e-7 * abs(value))
    np.testing.assert_allclose(
        hessian, differences(lambda G: W._model.jets(G)[1], F, 1e-6), atol=1e-6 * abs(value)
    )


@pytest.mark.parametrize("matrix", [np.eye(3), np.diag([2.0, 1, 1]), F[:, :2], F[:2]])
def test_a_symmetric_function_of_singular_values_is_smooth_where_they_meet(matrix):
    text = " + ".join(f"s{i + 1}^4" for i in range(min(matrix.shape)))
    expected = pc.Energy("tr(C*C)", matrix.shape)._model.jets(matrix)
    for found, wanted in zip(pc.Energy(text, matrix.shape)._model.jets(matrix), expected, strict=True):
        np.testing.assert_allclose(found, wanted, atol=1e-4)


@pytest.mark.parametrize(
    "text",
    [
        "log(J)",
        "J^(2/3)",
        "I1bar",
        "0*log(J) + I1",
        "sqrt(J)^2",
        "min(log(J), 1)",
        "where(I1 >= 0, sqrt(J), 0)",
    ],
)
@pytest.mark.parametrize("side", [2, 3])
def test_a_negative_argument_makes_the_energy_infinite(text, side):
    W = pc.Energy(text, (side, side))
    assert np.isfinite(W(np.eye(side)))
    assert W(np.diag([-1.0, 1, 1][:side])) == np.inf


def test_poles_and_strict_signs():
    assert pc.Energy("1/J", (1, 1))([[[0]], [[-2]]]).tolist() == [np.inf, -0.5]
    assert pc.Energy("where(F11 > 0, 1, 2) + where(F11 >= 0, 10, 20)", (1, 1))([[0]]) == 12
    assert pc.Energy("I1", domain=["s1 < 2"])([2 * np.eye(3), 2.001 * np.eye(3)]).tolist() == [12, np.inf]


def test_a_callable_is_an_energy():
    W = pc.Energy(lambda G: -math.log(np.linalg.det(G)), (3, 3), domain=["|F| <= 5"])
    assert W([F, -F, 9 * F]).tolist() == [pytest.approx(-np.log(J)), np.inf, np.inf]
    np.testing.assert_allclose(W._model.jets(F)[1], -np.linalg.inv(F).T, atol=1e-8)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"text": "F11^F22"}, "exponent.*what works"),
        ({"text": "log(0)"}, "not positive"),
        ({"text": "(-8)^(1/3)"}, "negative number"),
        ({"text": "where(J, 1, 2)"}, "one inequality"),
        ({"text": "min(J)"}, "at least 2"),
        ({"text": "s3", "shape": (2, 2)}, "s3 does not exist"),
        ({"text": "J^-1000"}, "limit"),
        ({"text": "+".join(f"log(J + {k})" for k in range(90))}, "limit of 80"),
        ({"text": "mu*J", "params": {"mu": "sqrt(-2)"}}, "parameter mu.*negative"),
        ({"text": lambda G: G}, "one number"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(pc.InputError, match=message):
        pc.Energy(**arguments)(np.eye(3))


def test_a_huge_term_does_not_widen_the_domain():
    W = pc.Energy("(s1^-3 + s2^-3 + s3^-3)*J", domain=["J > 0"])
    assert W(np.diag([2, 1, -1e-4])) == np.inf
    assert W(np.diag([2, 1, 1e-4])) == pytest.approx(2e8)
