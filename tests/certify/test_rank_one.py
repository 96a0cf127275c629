"""The one rank-one search: near thresholds, at kinks and jumps, and where floats underflow."""

from fractions import Fraction

import numpy as np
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


GUCCIONE = "exp(8*E11^2 + 2*(E22^2 + E33^2 + 2*E23^2) + 8*(E12^2 + E13^2))"


@pytest.mark.parametrize("text", [GUCCIONE, GUCCIONE + " + 50*(J - 1)^2"])
def test_a_witness_is_believable(text):
    mean = pc.certify(pc.Energy(text)).mean
    assert np.linalg.det(mean) == pytest.approx(1, abs=0.05)
    assert np.all(np.abs(np.log(np.linalg.svd(mean, compute_uv=False))) < np.log(1.5))


@pytest.mark.parametrize(
    ("text", "shape", "domain", "kind"),
    [
        ("I1 + log(I2)/400", (3, 3), ["J == 1"], "rank-one"),  # fails only where s2 < 0.04
        ("s1/s2 - log(s1/s2) + log(J) + 1/J", (2, 2), [], "measure"),  # Voss and others: rank-one convex
        ("|E|^2", (3, 3), ["J == 1", "F11 + F22 == 2*F33"], "rank-one"),
        (GUCCIONE, (3, 3), ["J == 1", "F33 == 1", "F13 == 0", "F23 == 0"], "rank-one"),
        ("abs(C12)", (2, 2), ["J == 1", "C11 == 1"], "domain"),
    ],
)
def test_extreme_stretches_and_several_equations(text, shape, domain, kind):
    W = pc.Energy(text, shape, domain=domain)
    result = pc.certify(W)
    assert result.kind == kind
    assert W(result.mean) > result.weights @ W(result.atoms)
