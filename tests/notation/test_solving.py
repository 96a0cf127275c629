"""Rewritten formulas in `certify` and `envelope`, with the answers checked on NumPy's and SciPy's values."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.linalg import det, inv, norm
from scipy import linalg

import polyconvex as pc
from polyconvex import check_proof

POINT = np.array([[1.2, 0.1], [0, 0.7]])
FIBRE = np.array([np.cos(0.7), np.sin(0.7)])


def deviatoric_strain(F):
    C = F.T @ F
    return norm(C - C.trace() / 2 * np.eye(2)) ** 2 / 4


@pytest.mark.parametrize(
    ("text", "function", "verdict", "closes"),
    [
        (
            "softplus(I1 - 2) + cosh(J - 1)",
            lambda F: np.logaddexp(0, norm(F) ** 2 - 2) + np.cosh(det(F) - 1),
            True,
            True,
        ),
        (
            "pi*I1 + cos(1)*(J - 1)^2",
            lambda F: np.pi * norm(F) ** 2 + np.cos(1) * (det(F) - 1) ** 2,
            True,
            True,
        ),
        ("tr(U)^2", lambda F: linalg.polar(F)[1].trace() ** 2, True, True),
        ("pi*(I1 - 3)^2", lambda F: np.pi * (norm(F) ** 2 - 3) ** 2, False, True),
        ("|F - R|^2", lambda F: norm(F - linalg.polar(F)[0]) ** 2, False, True),
        ("|dev(E)|^2", deviatoric_strain, False, True),
        ("|log(U)|^2", lambda F: np.sum(np.log(linalg.svdvals(F)) ** 2), False, False),
        ("tr(inv(C))", lambda F: norm(inv(F)) ** 2, False, False),
        (
            "a = [cos(0.7), sin(0.7)]; I1 - 2*|F*a|",
            lambda F: norm(F) ** 2 - 2 * norm(F @ FIBRE),
            False,
            False,
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_verdicts_and_envelopes(text, function, verdict, closes, tmp_path):
    W = pc.Energy(text, (2, 2))
    found = pc.certify(W)
    assert found.verdict == ("polyconvex" if verdict else "not polyconvex")
    found.save(tmp_path / "proof.json")
    proof = pc.verify(tmp_path / "proof.json")
    assert proof.energy(POINT) == pytest.approx(function(POINT))
    assert proof.latex()
    r = pc.envelope(W, POINT, order=None if closes else 2 + ("inv" in text))
    used = r.weights > 0
    assert r.weights[used] @ [function(atom) for atom in r.atoms[used]] == pytest.approx(r.upper, abs=1e-8)
    assert r.weights[used] @ pc.minors(r.atoms[used]) == pytest.approx(pc.minors(POINT), abs=1e-8)
    assert r.lower <= r.upper <= function(POINT) + 1e-12
    assert r.closed or not closes


def test_the_second_checker_reads_what_was_understood(tmp_path):
    text = r"B = F F^T; W = |\operatorname{dev} C|^2 + \operatorname{tr}^2 B + B_{11} + a \cdot C a"
    pc.certify(pc.Energy(text, (2, 2), {"a": [1, 2]})).save(tmp_path / "proof.json")
    subprocess.run([sys.executable, check_proof.__file__, tmp_path / "proof.json"], check=True)


@pytest.mark.parametrize(("angle", "verdict"), [("1.57", "polyconvex"), ("1.58", "not polyconvex")])
def test_the_sign_of_a_trigonometric_constant_decides(angle, verdict):
    assert pc.certify(pc.Energy(f"cos({angle})*I1", (2, 2))).verdict == verdict
