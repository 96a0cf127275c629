"""Stress and tangent where a formula switches branches or takes the root of zero."""

import known
import numpy as np
import pytest

import polyconvex as pc

SAME_AS_A_SQUARE = [
    "max(J-1,0)^2 + min(J-1,0)^2",
    "max(0,J-1)^2 + min(0,J-1)^2",
    "max(J-1,0)^2 + max(1-J,0)^2",
    "max(J-1,0)^2 + where(J < 1, (J-1)^2, 0)",
    "where(J >= 1, (J-1)^2, 0) + where(J <= 1, (J-1)^2, 0)",
    "(abs(J-1) + J - 1)^2/4 + min(J-1,0)^2",
    "sqrt((J-1)^4)",
]


@pytest.mark.parametrize("term", SAME_AS_A_SQUARE)
def test_switches_fall_to_one_side(term):
    F = np.concatenate([np.eye(2)[None], known.rotations(np.random.default_rng(0), 6, 2)])
    found, expected = (pc.Energy(f"I1 + 5*({t})", (2, 2))._model.jets(F) for t in (term, "(J-1)^2"))
    for a, b in zip(found, expected, strict=True):
        np.testing.assert_allclose(a, b, atol=1e-8)


@pytest.mark.parametrize("term", SAME_AS_A_SQUARE[:2])
def test_the_tangent_at_rest(term):
    result = pc.envelope(pc.Energy(f"I1 + 5*({term})", (2, 2)), np.eye(2))
    assert result.tangent[0, 0, 0, 0] == pytest.approx(12)


@pytest.mark.parametrize("fibre", ["max(C11-1, 0)^2", "max(0, C11-1)^2", "min(1-C11, 0)^2"])
def test_a_fibre_at_rest_is_taut(fibre):
    assert pc.Energy(fibre, (2, 2))._model.jets(np.eye(2))[2][0, 0, 0, 0] == pytest.approx(8)


def test_rounding_does_not_flip_a_jump():
    assert pc.Energy("where((F11-0.1)^2 >= 0, 1, 0) + F11^2", (1, 1))([[0.1]]) == pytest.approx(1.01)


def test_no_stress_at_the_bottom_of_a_smooth_switch():
    W = pc.Energy("where(F11 >= 1, (F11-1)^2, 2*(F11-1)^2)", (1, 1), domain="F11^2 <= 81")
    assert abs(pc.envelope(W, [[1]]).stress[0, 0]) < 1e-12


def test_a_tie_without_slope_is_broken_by_curvature():
    expected = pc.Energy("I1bar")._model.jets(np.eye(3))[2]
    for text in ("max(I1bar, 3)", "max(3, I1bar)"):
        np.testing.assert_allclose(pc.Energy(text)._model.jets(np.eye(3))[2], expected, atol=1e-12)


@pytest.mark.parametrize("strain", [0, 1e-7])
def test_roots_that_cancel_at_rest(strain):
    F = np.diag([1 + strain, 1, 1])
    found = pc.Energy("-log(1 - sqrt(I1bar-3)) - sqrt(I1bar-3)")._model.jets(F)[2]
    np.testing.assert_allclose(found, pc.Energy("I1bar/2")._model.jets(F)[2], atol=1e-5)


def test_equal_singular_values_keep_a_small_stress():
    F = np.diag([1 + 1e-6, 1, 1])
    stress = pc.Energy("(s1-1)^2 + (s2-1)^2 + (s3-1)^2")._model.jets(F)[1]
    np.testing.assert_allclose(stress, 2 * (F - np.eye(3)), atol=1e-14)
