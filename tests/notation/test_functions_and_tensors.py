"""The functions and tensors that are rewritten, against NumPy and SciPy."""

import pickle
import random

import numpy as np
import pytest
import sympy
from numpy.linalg import det, inv, norm
from scipy import linalg, special

import polyconvex as pc

F = np.array([[1.1, 0.3, -0.2], [0.4, 0.9, 0.5], [-0.6, 0.1, 1.6]])
EYE, C, J, A = np.eye(3), F.T @ F, det(F), np.array([0.6, 0.8, 0])
R, U = linalg.polar(F)
X = J - 1


def dev(matrix):
    return matrix - np.trace(matrix) / len(matrix) * np.eye(len(matrix))


def of_symmetric(function, matrix):
    values, vectors = linalg.eigh(matrix)
    return vectors * function(values) @ vectors.T


LOG_U = of_symmetric(np.log, U)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("tr(inv(C)) + trace(transpose(F)*F) + pow(J, 3)", np.trace(inv(C) + C) + J**3),
        (
            "|dev(E)|^2 + |sym(F)|^3 + |skew(F)|",
            norm(dev(C) / 2) ** 2 + norm(F + F.T) ** 3 / 8 + norm(F - F.T) / 2,
        ),
        ("dot(a, dot(F, a)) + |dot(a, F)| + a·F*F*a", A @ F @ A + norm(A @ F) + A @ F @ F @ A),
        ("inner(adj(F), C*F) + F : a⊗F*a", J * np.sum(inv(F) * (C @ F)) + A @ F @ F @ A),
        ("a^T*F^-T*F^t*F'*a", A @ inv(F).T @ F.T @ F.T @ A),
        ("F[[1, 2]] + inv(F)[[3, 1]]", 0.3 + inv(F)[2, 0]),
        ("e^(k*J) + 2^J + k^(-J)", np.exp(3 * J) + 2**J + 3**-J),
        ("sinh(J) + 2*cosh(J) + 4*tanh(J)", np.sinh(J) + 2 * np.cosh(J) + 4 * np.tanh(J)),
        ("coth(J) + 2*sech(J)", 1 / np.tanh(J) + 2 / np.cosh(J)),
        ("asinh(-J) + arccosh(J) + artanh(F12)", np.arcsinh(-J) + np.arccosh(J) + np.arctanh(0.3)),
        ("softplus(J - 1) + softplus(900*J) + sigmoid(J)", np.logaddexp(0, X) + 900 * J + special.expit(J)),
        (
            "log1p(J) + expm1(J) + log2(J) + log10(I1)",
            np.log1p(J) + np.expm1(J) + np.log2(J) + np.log10(C.trace()),
        ),
        ("⟨F13⟩ + ramp(F12) + (F11)₊ + sign(F31) + ⟨F, C⟩", 0.4 + np.sum(F * C)),
        ("pi*J + cos(0.7)*F11 + sin(k)*F12", np.pi * J + 1.1 * np.cos(0.7) + 0.3 * np.sin(3)),
        (
            "tan(40°) + cot(2) + sec(3)*csc(1)",
            np.tan(np.radians(40)) + 1 / np.tan(2) + 1 / np.cos(3) / np.sin(1),
        ),
        ("asin(0.3) + 2*acos(-0.9) + atan(5)*J", np.arcsin(0.3) + 2 * np.arccos(-0.9) + np.arctan(5) * J),
        ("|F - R|^2 + tr(U) + tr(sqrt(C))^2", norm(F - R) ** 2 + U.trace() + U.trace() ** 2),
        ("|log(U)|^2 + |dev(log(C))| + tr(log(V))", norm(LOG_U) ** 2 + 2 * norm(dev(LOG_U)) + np.log(J)),
        ("tr(C^(3/4)) + tr(C^(1/k))", sum(of_symmetric(lambda x: x**0.75 + x ** (1 / 3), C).diagonal())),
        ("tr(exp(E)) + det(U + C)", linalg.expm((C - EYE) / 2).trace() + det(U + C)),
        ("tr(Cbar) + |Fbar*a|^2 + II_C", J ** (-2 / 3) * (C.trace() + A @ C @ A) + J**2 * inv(C).trace()),
        ("B = F*F.T; W = |log(B)|^2 + B12", 4 * norm(LOG_U) ** 2 + (F @ F.T)[0, 1]),
    ],
)
def test_values(text, value):
    W = pc.Energy(text, params={"a": A, "k": 3})
    assert W(F) == pytest.approx(value, rel=1e-12)
    assert pc.Energy(W.text, params=W.params).text == W.text
    assert pickle.loads(pickle.dumps(W))(F) == W(F)


def random_tensor(chance, depth, F):
    """Text and value. The functions get positive definite arguments."""
    (R, U), V, C = linalg.polar(F), linalg.polar(F, "left")[1], F.T @ F
    leaves = {"F": F, "R": R, "U": U, "V": V, "C": C, "I": np.eye(len(F)), "E": (C - np.eye(len(F))) / 2}
    if depth == 0:
        name = chance.choice(list(leaves))
        return name, leaves[name]
    (s, a), (t, b) = (random_tensor(chance, chance.randrange(depth), F) for _ in range(2))
    square = f"({s}).T*({s}) + I", a.T @ a + leaves["I"]
    return chance.choice(
        [
            (f"({s} + {t})", a + b),
            (f"({s} - 2*{t})", a - 2 * b),
            (f"({s}*{t})", a @ b),
            (f"({s}).T", a.T),
            (f"dev({s})", dev(a)),
            (f"(-{s}/3)", -a / 3),
            (f"({s})^2", a @ a),
            (f"inv({square[0]})", inv(square[1])),
            (f"cof({square[0]})", det(square[1]) * inv(square[1])),
            (f"log({square[0]})", of_symmetric(np.log, square[1])),
            (f"sqrt({square[0]})", of_symmetric(np.sqrt, square[1])),
            (f"(inv(R)*{s})", R.T @ a),
        ]
    )


@pytest.mark.parametrize("matrix", [F, -F, F[:2, :2], F[:2, 1::-1]])
def test_whatever_is_reduced_to_singular_values_keeps_its_value(matrix):
    chance, reduced = random.Random(0), 0
    for _ in range(150):
        (s, a), (t, b) = random_tensor(chance, 2, matrix), random_tensor(chance, 1, matrix)
        text, value = chance.choice(
            [
                (f"|{s}|^2", norm(a) ** 2),
                (f"tr({s})", a.trace()),
                (f"det({s})", det(a)),
                (f"{s} : {t}", np.sum(a * b)),
            ]
        )
        try:
            W = pc.Energy(text, matrix.shape)
        except pc.InputError:
            continue
        if "s1" in W.text:
            reduced += 1
            assert W(matrix) == pytest.approx(value, rel=1e-9, abs=1e-9), text
    assert reduced > 40


def test_the_distance_to_the_rotations_and_to_the_polar_factor_differ_under_inversion():
    inverted = np.diag([2, 1, -0.5])
    assert pc.Energy("dist(F, SO(3))^2")([inverted, F]) == pytest.approx([1 + 1.5**2, norm(F - R) ** 2])
    assert pc.Energy("|F - R|^2")(inverted) == pytest.approx(1 + 0.5**2)


@pytest.mark.parametrize("degrees", [*range(-360, 400, 15), 40])
def test_angles(degrees):
    W, angle = pc.Energy("cos(t°)*F11 + sin(t*pi/180)*F12", (1, 2), {"t": degrees}), np.radians(degrees)
    assert W(np.eye(2)[:, None]) == pytest.approx([np.cos(angle), np.sin(angle)], abs=1e-15)
    assert W._model.is_polynomial == (degrees % 90 == 0)


@pytest.mark.parametrize(
    ("text", "params", "value"),
    [
        ("|dev(C)|^2 + I", {"I": 2}, norm(dev(C)) ** 2 + 2),
        ("F*dist(X, SO(3))^2 + J", {"F": 2, "J": 3}, 2 * norm(F - R) ** 2 + 3),
        ("pi*cos(40°)", {"pi": 2}, 2 * np.cos(np.radians(40))),
        (r"E \operatorname{tr} \mathbf{E} + C \|\mathbf{C}\|", {"E": 2, "C": 5}, C.trace() - 3 + 5 * norm(C)),
        ("dev*cosh(0) + R*U*e^2", {"dev": 1, "R": 2, "U": 3, "e": 4}, 97),
        (
            "lam*|F*a|^2",
            {"lam": "2*mu/sqrt(2)", "mu": 1, "a": "[cos(t), sin(t), 0]", "t": "atan(4/3)"},
            2**0.5 * A @ C @ A,
        ),
    ],
)
def test_parameters_may_hide_built_in_names_and_be_formulas(text, params, value):
    assert pc.Energy(text, params=params)(F) == pytest.approx(value)


def test_sympy_objects():
    M, T = sympy.MatrixSymbol("M", 3, 3), sympy.Symbol("T")
    d = sympy.Determinant(M)
    cases = sympy.Piecewise((0, (d < 0) | (d > 9)), (sympy.cosh(d), (d > 1) & (d < 2)), (sympy.E, True))
    W = pc.Energy(cases + sympy.pi * sympy.Trace(sympy.Inverse(M.T * M)) + sympy.Trace(M**T), params={T: 2})
    for G, case in ((F, np.cosh(J)), (-F, 0), (F / 2, np.e), (3 * F, 0)):
        assert W(G) == pytest.approx(case + np.pi * inv(G.T @ G).trace() + (G @ G).trace())
    assert pc.Energy(sympy.Inverse(M)[0, 1])(F) == pytest.approx(inv(F)[0, 1])
    assert pc.Energy(sympy.Piecewise((d**2, d >= 1), (sympy.oo, True)))([F, -F]).tolist()[1] == np.inf
    with pytest.raises(pc.InputError, match="'T', 'b' are missing"):
        pc.Energy(T * sympy.Symbol("b") * d)


@pytest.mark.parametrize(
    "text",
    [r"$(J - 1)^2_+$", r"\left(J - 1\right)^{2}_{+}", r"\langle J - 1 \rangle^2_+", r"$(J - 1)_+^2$"],
)
def test_a_positive_part_belongs_to_the_base(text):
    assert pc.Energy(text, (1, 1))(np.array([[[0.5]], [[3]]])).tolist() == [0, 4]
