"""Rational brackets, against closed forms."""

import math
from fractions import Fraction

import numpy as np
import pytest
from known import DOUBLE_WELL, MOTZKIN, SAINT_VENANT, saint_venant_envelope, two_well, two_well_envelope

import polyconvex as pc

SHEARED = [[1.3, 0.1, 0], [0, 0.4, 0.2], [0.1, 0, 0.9]]  # its singular values are irrational
A, B, BETWEEN = [[11, 0.5], [0, 11]], [[11.2, -0.5], [0.1, 11]], [[11, 0.1], [0, 11.1]]
CASES = {
    "isotropic": (pc.Energy(SAINT_VENANT), SHEARED, {}, saint_venant_envelope(np.array(SHEARED))),
    "det < 0": (pc.Energy(DOUBLE_WELL, (2, 2)), [[Fraction(1, 3), 0.1], [0.2, -0.2]], {}, 0),
    "plain": (pc.Energy(DOUBLE_WELL, (2, 2)), [[0.3, 0.1], [0, 0.2]], {"reduce": False}, 0),
    "in Pa": (pc.Energy(f"1e9*{DOUBLE_WELL}", (1, 2)), [[300, 0]], {}, 1e9 * 89999**2),
    "far from the origin": (two_well(A, B), BETWEEN, {}, two_well_envelope(BETWEEN, A, B)),
    "polyconvex": (pc.Energy("det(F)^2", (2, 2)), [[0.5, 1], [1, 0.5]], {}, 0.5625),
    "convex": (pc.Energy("I1 + 4*J + I1^2", (2, 2)), [[0, 0], [0, 0]], {"kind": "convex"}, -0.25),
    "multiplier": (pc.Energy(MOTZKIN, (1, 2)), [[0, 0]], {}, 0),
    "det = 1": (pc.Energy("(I1 - 3)^2", (2, 2), domain="J == 1"), [[1, 0.5], [0, 1]], {}, 0),
    "irrational atoms": (pc.Energy("F11^2", (1, 1), domain="F11^2 >= 2"), [[0]], {}, 2),
}


@pytest.mark.parametrize("name", CASES)
def test_the_rational_bracket_closes_around_the_envelope_and_verifies(name, tmp_path):
    W, F, options, truth = CASES[name]
    result = pc.envelope(W, F, exact=True, **options)
    assert isinstance(result.lower, Fraction) and isinstance(result.upper, Fraction) and result.closed
    assert result.lower - 1e-14 * abs(truth) <= truth <= result.upper + 1e-14 * abs(truth)
    assert np.tensordot(result.weights, result.atoms, 1) == pytest.approx(np.array(F, dtype=float))
    result.save(tmp_path / "bracket.json")
    proof = pc.verify(tmp_path / "bracket.json")
    assert (proof.claim, proof.lower, proof.upper) == ("envelope", result.lower, result.upper)


def test_the_split_into_orthants_has_a_proof():
    result = pc.envelope(pc.Energy(SAINT_VENANT, domain="det(F) >= 0"), np.diag([0.4, 1.05, 1.4]), exact=True)
    assert result.closed and float(result.lower) == pytest.approx(0.159003, abs=1e-6)
    assert "closed=True" in repr(result) and result.ranks[0] == 1


@pytest.mark.parametrize(
    ("domain", "F"),
    [("J >= 0", [[1, 0], [0, -1]]), ("J == 1", [[1, 0], [0, 1 + 2**-52]]), ("|F| <= 1", np.eye(2))],
)
def test_an_infinite_envelope_is_proved(domain, F):
    result = pc.envelope(pc.Energy("I1", (2, 2), domain=domain), F, exact=True)
    assert result.proof.lower == result.lower == math.inf


def test_minus_infinity_leaves_the_bracket_open():
    result = pc.envelope(pc.Energy("F11^3", (1, 1)), [[2]], exact=True)
    assert (result.lower, result.upper, result.closed) == (-math.inf, 8, False) and "-inf" in result.reason


def test_bad_input(tmp_path):
    W = pc.Energy("F11^2", (1, 1))
    with pytest.raises(pc.InputError, match="not a batch"):
        pc.envelope(W, [[[1]], [[2]]], exact=True)
    with pytest.raises(pc.InputError, match="exact=True"):
        pc.envelope(W, [[1]]).save(tmp_path / "bracket.json")


def test_a_point_outside_the_hull_of_a_curve():
    """The domain's own relaxation has a lower order than the energy's."""
    W = pc.Energy("|F - [[2, -0.25]]|^2*|F|^2", (1, 2), domain="F12 == F11^2 - 1")
    assert pc.envelope(W, [[0.75, -0.5]], exact=True).proof.lower == math.inf
