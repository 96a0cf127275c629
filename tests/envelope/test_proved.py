"""An energy that is proved polyconvex is its own envelope."""

from fractions import Fraction

import known
import numpy as np
import pytest
from evidence import assert_evidence, differences

import polyconvex as pc
from polyconvex._algebra.minors import minors_of
from polyconvex._algebra.rationals import exact

PROVED = "proof of polyconvexity"
# Between them, these take every kind of step whose slope makes a minorant.
ENERGIES = {
    "neo-Hooke": ("(I1 - 3)/2 - log(J) + 5*(J - 1)^2", (3, 3), []),
    "isochoric": ("I1bar + I2bar^(3/2) + sqrt(2)*(J - 1)^2", (3, 3), []),
    "Gent": ("-log(1 - (I1 - 3)/2)", (3, 3), ["J == 1"]),
    "Ogden": ("s1^1.3 + s2^1.3 + s3^1.3 + (s1*s2)^2.5 + (s1*s3)^2.5 + (s2*s3)^2.5 - log(J)", (3, 3), []),
    "stretches": ("exp(s1) + exp(s2)", (2, 2), []),
    "maximum": ("max(|F - I|^3, exp(J - 1) - 1) + max(C11 - 1, 0)^2", (2, 2), []),
    "fibre at an angle": ("I1 + 2*max(|F*[cos(pi/6), sin(pi/6), 0]|^2 - 1, 0)^2", (3, 3), []),
    "isochoric fibre": (
        "exp(|Fbar*[cos(40°), sin(40°), 0]|^2) + |cof(F)*[1, pi, 0] - [1, 0, 0]|",
        (3, 3),
        [],
    ),
    "membrane": ("|F|^3 + sqrt(det(C))", (3, 2), []),
    "quadratic": ("|F|^2 + |cof(F)|^2 + 3*(J - 2)^2", (3, 3), ["J >= 0"]),
    "near a threshold": ("|F|^2*(|F|^2 - 1.9*det(F))", (2, 2), []),
    "shifted": ("|F - diag(1, 2)|^4 + 2*(F11 - 1)^2*(F22 - 2)^2 + exp(J)", (2, 2), []),
}


def points(W, count):
    F = np.eye(*W.shape) + 0.1 * np.random.default_rng(0).standard_normal((count, *W.shape))
    return F / np.cbrt(np.linalg.det(F))[:, None, None] if "J == 1" in W.domain else F


@pytest.mark.parametrize("name", ENERGIES)
def test_bounds_minorant_stress_and_tangent(name):
    text, shape, domain = ENERGIES[name]
    W, free = pc.Energy(text, shape, domain=domain), pc.Energy(text, shape)
    F = points(W, 10_000)
    result, few = pc.envelope(W, F), slice(20)
    assert result.closed.all()
    assert result.equals_energy.all()
    assert set(result.method) == {PROVED}
    assert np.all(
        (result.lower[few] <= W(F[few]) * (1 + 1e-13)) & (W(F[few]) * (1 - 1e-13) <= result.upper[few])
    )
    np.testing.assert_allclose(result.stress[few], differences(free, F[few], 1e-6), atol=1e-6)
    stress = differences(lambda x: free._model.jets(x)[1], F[few], 1e-6)
    np.testing.assert_allclose(result.tangent[few], stress, atol=1e-5)
    minorants, others = (
        result.minorant[few],
        np.concatenate([F[:500], points(W, 500) @ points(W, 1000)[500:, : shape[1]]]),
    )
    below = minorants[:, :1] + minorants[:, 1:] @ pc.minors(others).T
    np.testing.assert_allclose(below.diagonal(), result.lower[few], atol=1e-12)
    assert np.all(below <= W(others) + 1e-11)


X, Y, Z = "(I1 - 3)", "(I2 - 3)", "(0.9*I1 + 0.1*I2 - 3)"
LENDING = {
    "Yeoh": (f"0.5*{X} - 0.12*{X}^2 + 0.02*{X}^3", "J == 1"),
    "isochoric Yeoh": ("(I1bar - 3)/2 - 0.1*(I1bar - 3)^2 + 0.04*(I1bar - 3)^3 + J^2", None),
    "van der Waals": (f"-22*(log(1 - sqrt({Z}/22)) + sqrt({Z}/22)) - ({Z}/2)^(3/2)/3", "J == 1"),
    "Gent–Thomas": (f"{X} + 0.23*log(I2/3)", ["J == 1", "I1 <= 100"]),
    "in the cofactor": (f"0.5*{Y} - 0.02*{X} + 0.05*{Y}^2", "J == 1"),
    "isochoric Ogden": ("(s1^1.3 + s2^1.3 + s3^1.3)/J^(13/30) + I1bar^2/100 + I2bar/100 + (J - 1)^2", None),
}


@pytest.mark.parametrize("name", LENDING)
def test_minorants_of_terms_that_lend_curvature(name):
    """The first points have equal stretches. Others lie near each point, and far from all."""
    W, rng = pc.Energy(LENDING[name][0], domain=LENDING[name][1]), np.random.default_rng(0)

    def placed(F):
        F = F * np.sign(np.linalg.det(F))[..., None, None]
        return F / np.cbrt(np.linalg.det(F))[..., None, None] if W.domain else F

    F = np.eye(3) + 0.3 * rng.standard_normal((1000, 3, 3))
    F[:5] = [np.diag(d) for d in ([1, 1, 1], [2, 2, 2], [2, 1, 1], [1, 2, 2], [1 + 1e-7, 1, 1])]
    F = placed(F)
    F[5:10] = np.linalg.qr(F[5:10])[0] @ F[:5]
    F = placed(F)
    result = pc.envelope(W, F)
    assert result.closed.all()
    assert set(result.method) == {PROVED}
    for k in np.flatnonzero(np.isfinite(result.upper))[:20]:
        near = F[k] + np.logspace(-4, 0, 200)[:, None, None] * rng.standard_normal((200, 3, 3))
        others, (v, *u) = np.concatenate([placed(near), F]), result.minorant[k]
        assert v + pc.minors(F[k]) @ u == pytest.approx(result.lower[k], abs=1e-10)
        assert np.all(v + pc.minors(others) @ u <= W(others) + 1e-10)


@pytest.mark.parametrize("stretch", [1e3, 1e4])
def test_the_minorant_meets_the_bound_at_a_large_rotated_stretch(stretch):
    """The terms of det F cancel here, so the minors are taken in exact arithmetic."""
    F = known.with_singular_values(np.random.default_rng(0), np.tile([stretch, 1, 1 / stretch], (8, 1)))
    result = pc.envelope(pc.Energy("I1bar^2 + J^2"), F)
    assert set(result.method) == {PROVED}
    for point, lower, (v, *u) in zip(F, result.lower, result.minorant, strict=True):
        minors = minors_of([list(map(exact, row)) for row in point])
        height = exact(v) + sum(exact(slope) * minor for slope, minor in zip(u, minors, strict=True))
        assert float(height) == pytest.approx(lower, rel=1e-11)


def test_a_value_above_all_floats_is_bounded_from_below_at_once():
    result = pc.envelope(pc.Energy("exp(|F|^2)", (2, 2)), [np.eye(2), 20 * np.eye(2)])
    assert result.closed.tolist() == [True, False]
    assert (result.lower[1] > 1e307, result.upper[1], result.method[1]) == (True, np.inf, PROVED)
    assert "beyond the range" in result.reason[1]
    assert np.isnan(result.minorant[1, 1:]).all()


def test_a_small_factor_keeps_a_large_exponential_in_range():
    result = pc.envelope(pc.Energy("1e-100*exp(800*F11)", (1, 1)), [[1.0]])
    value = np.exp(800 - 100 * np.log(10))
    assert result.closed
    np.testing.assert_allclose([result.lower, result.stress[0, 0] / 800], value, rtol=1e-9)


def test_the_bracket_at_a_far_well_that_is_no_float():
    result = pc.envelope(pc.Energy("|F - 1000.1*I|^6", (2, 2)), 1000.1 * np.eye(2))
    assert result.lower <= 8 * (Fraction(1000.1) - Fraction("1000.1")) ** 6 <= result.upper < 1e-60


def test_one_point_needs_no_kernel():
    W, F = pc.models["ogden"](), np.diag([1.3, 1.3, 1 / 1.69])
    result = pc.envelope(W, F)
    assert (result.method, result.closed) == (PROVED, True)
    assert_evidence(W, F, result)


def test_outside_the_domain_the_envelope_is_infinite():
    result = pc.envelope(pc.Energy("-log(5 - I1)", (2, 2)), [np.eye(2), 2 * np.eye(2)])
    assert result.closed.all()
    assert result.lower.tolist() == [pytest.approx(-np.log(3)), np.inf]


def test_an_order_asks_for_the_relaxation():
    assert pc.envelope(pc.Energy("|F|^6", (1, 2)), [[1, 0.5]], order=3).order == 3


def test_a_nearly_polyconvex_energy_is_not_taken_for_its_envelope():
    W = pc.Energy("exp(F11^2) - 1e-3*exp(-1e4*(F11 - 0.3)^2)", (1, 1))
    assert pc.envelope(W, [[0.32]]).method != PROVED


@pytest.mark.parametrize("size", [1e-60, 1e-80, 1e-160])
def test_singular_values_of_tiny_matrices(size):
    result = pc.envelope(pc.Energy("s1 + s2", (2, 2)), [size * np.array([[1, 3], [0, 3]])] * 32)
    np.testing.assert_allclose([result.lower, result.upper], 5 * size, rtol=1e-12)  # √(|F|² + 2J)


@pytest.mark.parametrize("strain", [0, 1e-9, 1e-8, 1e-7, 1e-6])
def test_the_minorant_near_the_tip_of_a_cone(strain):
    W, directions = pc.Energy("|F - I|", (2, 2)), np.random.default_rng(0).standard_normal((32, 2, 2))
    minorants, others = pc.envelope(W, np.eye(2) + strain * directions).minorant, np.eye(2) + directions
    assert np.all(minorants[:, :1] + minorants[:, 1:] @ pc.minors(others).T <= W(others) + 1e-12)


@pytest.mark.parametrize(
    ("text", "J"), [("I1 - sqrt(J)", 0), ("I1 - sqrt(2 - J)", 2), ("I1 - log(J)", 1e-320)]
)
def test_an_infinite_slope_gives_no_minorant(text, J):
    W = pc.Energy(text, (2, 2))
    result = pc.envelope(W, [np.diag([1, J]), np.eye(2)])
    assert result.closed.all()
    assert np.isnan(result.minorant[0, 1:]).all()
    assert np.isfinite(result.minorant[1]).all()


@pytest.mark.parametrize("side", [2, 3])
def test_a_rotated_body_at_rest_on_the_edge_of_a_root_and_of_an_equation(side):
    W = pc.Energy(f"(I1 - {side})^1.5", (side, side), domain="J == 1")
    rotations = np.linalg.qr(np.random.default_rng(0).standard_normal((100, side, side)))[0]
    rotations[:, 0] *= np.sign(np.linalg.det(rotations))[:, None]
    result = pc.envelope(W, rotations)
    np.testing.assert_allclose([W(rotations), result.lower, result.upper], 0, atol=1e-20)
    np.testing.assert_allclose(result.minorant, 0, atol=1e-6)
    assert np.all(W(rotations * (1 - 1e-13)) == np.inf)


@pytest.mark.parametrize(
    ("text", "domain"), [("(s1 - s2)^2", "J >= 0"), ("-log(2 - s1^2) - log(2 - s2^2)", None)]
)
def test_minorants_of_signed_sums_and_of_ranges_with_a_cut(text, domain):
    W, rng = pc.Energy(text, (2, 2), domain=domain), np.random.default_rng(0)
    others = rng.uniform(-1, 1, (2000, 2, 2))
    for F in ([[1.2, 0.1], [0, 0.5]], [[1, 0], [0, 0]], [[-1, 0], [0, 0]], [[0, 1], [0, 0]]):
        result = pc.envelope(W, F)
        assert result.closed
        assert np.all(result.minorant[0] + pc.minors(others) @ result.minorant[1:] <= W(others) + 1e-9)
