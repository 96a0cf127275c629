"""The one rank-one search: near thresholds, at kinks and jumps, and where floats underflow."""

from fractions import Fraction

import pytest
from known_verdicts import adm, wells

import polyconvex as pc

HAIR = Fraction(1, 10**9)


@pytest.mark.parametrize(
    "W",
    [
        adm("1.1547005383792515 + 1e-9"),  # rank-one convex iff γ ≤ 2/√3
        wells([5 + HAIR, 4, 3]),
        pc.Energy("(F11 - 0.37)^4 - 1e-9*F11^2", (1, 1)),
        pc.Energy("(I1 - 2 - 1e-9)^2", (2, 2), domain="J == 1"),
        pc.Energy("I1/J^q", (2, 2), {"q": 1 + HAIR}, "J > 0"),
    ],
    ids=repr,
)
def test_a_hair_past_the_loss_of_ellipticity(W):
    assert pc.certify(W).kind == "rank-one"


@pytest.mark.parametrize(
    "text",
    [
        "-log(exp(-F11^2)) - F11^4/1e4",
        "-log(exp(-1000*(F11-1)^2) + exp(-1000*((F11+1)^2+1)))/1000",
        "where(F11 > 0, 0, 1)",
        "F11^2 - abs(F11 - 0.3)/100",
    ],
)
def test_underflow_jumps_and_kinks(text):
    W = pc.Energy(text, (1, 1))
    result = pc.certify(W)
    assert result.kind == "rank-one"
    assert W(result.mean) > result.weights @ W(result.atoms)
