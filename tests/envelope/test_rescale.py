"""Points that miss the determinant which the domain fixes."""

import numpy as np
import pytest

import polyconvex as pc

RUBBER = pc.Energy("I1 - 3", domain="det(F) == 1")
TYPED = np.diag([1.2, 0.9129, 0.9129])


def test_the_reason_gives_each_determinant_and_the_option_where_it_helps():
    result = pc.envelope(RUBBER, [TYPED, np.eye(3), np.diag([1, 1, 1 + 1e-12]), -np.eye(3), TYPED])
    assert result.closed.all()
    assert np.isinf(result.lower).tolist() == [True, False, True, True, True]
    typed, inside, near, inverted, again = result.reason
    assert "det F = 1.00006369, and the domain needs det F = 1; rescale=True (--rescale)" in typed
    assert (inside, again) == ("", typed)
    assert "det F = 1.000000000001," in near
    assert "det F = -1," in inverted
    assert "rescale" not in inverted
    assert pc.envelope(RUBBER, TYPED, exact=True).reason == typed


def test_the_determinant_is_not_blamed_for_another_constraint():
    W = pc.Energy("I1", (2, 2), domain=["J == 1", "F12 >= 1"])
    assert "det F" not in pc.envelope(W, np.eye(2)).reason


def test_rescaled_points_have_the_envelope_of_their_isochoric_part():
    F = np.array([TYPED, 3 * TYPED, -TYPED, 0 * TYPED])
    result = pc.envelope(RUBBER, F, rescale=True)
    expected = np.sum(TYPED**2) / np.linalg.det(TYPED) ** (2 / 3) - 3
    assert result.closed.all()
    assert result.value == pytest.approx([expected, expected, np.inf, np.inf])
    assert np.array_equal(F[0], TYPED)


@pytest.mark.parametrize(
    ("equation", "given", "reached"),
    [
        ("2*det(F) == 3", 1.4, 1.5),
        ("det(C) == 4", -1.9, -2),
        ("(J - 1)^2*(J - 3) == 0", 1.2, 1),
        ("(J - 1)^2*(J - 3) == 0", 2.5, 3),
        ("J^3 == 5", 1, 5 ** (1 / 3)),
        ("log(J) == 1", 1, np.e),
        ("s1*s2 == 1", 1.1, 1),
        ("2 <= J <= 2", 1, 2),
    ],
)
def test_any_equation_in_the_determinant_will_do(equation, given, reached):
    W = pc.Energy("I1", (2, 2), domain=equation)
    result = pc.envelope(W, [[given, 0.3], [0, 1]], rescale=True, time_limit=1e-9)
    assert result.energy == pytest.approx((given**2 + 1.09) * reached / given, rel=1e-12)


@pytest.mark.parametrize("domain", [None, "J >= 1", "J == 0", "J + F12 == 1", "F11 == 1"])
def test_other_domains_are_refused(domain):
    with pytest.raises(pc.InputError, match="fixes det F"):
        pc.envelope(pc.Energy("I1", (2, 2), domain=domain), np.eye(2), rescale=True)


def test_rescaled_points_have_no_exact_bounds():
    with pytest.raises(pc.InputError, match="irrational"):
        pc.envelope(RUBBER, TYPED, rescale=True, exact=True)
