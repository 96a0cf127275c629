"""Conditions of definedness survive every simplification, and an unused branch has none."""

import json
from pathlib import Path

import numpy as np
import pytest
import sympy
from flint import ctx, fmpq

import polyconvex as pc
from polyconvex._proofs.bounds import energy_at
from polyconvex._proofs.meter import Meter
from polyconvex._reports.proof import proof_of

FALSE_PROOF = Path(__file__).parents[1] / "samples" / "false-proof-cancelled-root.json"
POINTS = [fmpq(k, 2) for k in range(-6, 7)]
# Each is zero where it is defined, and undefined for the listed values of u = F11² − 1.
ZEROS = {
    "sqrt(u)^2 - u": lambda u: u < 0,
    "(u^(1/3))^3 - u": lambda u: u < 0,
    "sqrt(sqrt(u))^4 - u": lambda u: u < 0,
    "abs(sqrt(u))^2 - u": lambda u: u < 0,
    "|[sqrt(u), 1]|^2 - u - 1": lambda u: u < 0,
    "0*log(u)": lambda u: u <= 0,
    "log(u)^0 - 1": lambda u: u <= 0,
    "log(u) - log(u)": lambda u: u <= 0,
    "2^(0*log(u)) - 1": lambda u: u <= 0,
    "min(0, 1 + 0*log(u))": lambda u: u <= 0,
    "0*max(0, exp(log(u)))": lambda u: u <= 0,
    "0/u": lambda u: u == 0,
    "inner(diag(u, 1)^-1, diag(0, 0))": lambda u: u == 0,
    "where(sqrt(u) <= 2, 0, 0)": lambda u: u < 0,
    "where(0*log(u) >= 1, 1, 0)": lambda u: u <= 0,
    "0*where(F11 < 9, sqrt(u), 0)": lambda u: u < 0,
}
# Where each of these evaluates its z.
PLACES = {
    "z": lambda x: True,
    "where(F11 <= 5, z, 0)": lambda x: True,
    "where(F11 >= 1, z, 0)": lambda x: x >= 1,
    "where(F11 > 1, z, 0)": lambda x: x > 1,
    "where(F11 >= 1, 0, z)": lambda x: x < 1,
    "where(F11 > 0, 0, where(F11 > -1, z, 0))": lambda x: -1 < x <= 0,
    "where(F11 >= 0, 0*where(F11 < 1, z, 0), 0)": lambda x: 0 <= x < 1,
    "where(F11 >= 0, where(z >= 0, 0, 0), 0)": lambda x: x >= 0,
    "where(F11 > 2, z, 0) + where(F11 < 0, z, 0)": lambda x: x > 2 or x < 0,
}


def scalar(text, *domain):
    return pc.Energy(text, (1, 1), domain=domain)


def written(place, zero):
    return place.replace("z", f"({zero})").replace("u", "(F11^2 - 1)")


def document(text, claim, certificate, *domain):
    energy = {"text": text, "shape": [1, 1], "domain": list(domain)}
    head = {"format": "polyconvex proof", "version": 1, "energy": energy}
    return head | {"claim": {"kind": claim}, "certificate": certificate}


def chord(text, left, right, *domain):
    measure = {"step": "measure", "weights": ["1/2", "1/2"], "atoms": [[[left]], [[right]]]}
    return document(text, "not polyconvex", measure, *domain)


@pytest.mark.parametrize("zero", ZEROS)
@pytest.mark.parametrize("place", PLACES)
def test_floats_and_balls_are_infinite_just_where_a_used_term_is_undefined(place, zero):
    expected = [bool(PLACES[place](x) and ZEROS[zero](x * x - 1)) for x in POINTS]
    text = written(place, zero)
    for W in (scalar(f"F11^2 + {text}"), scalar("F11^2", f"{text} <= 1")):
        assert [energy_at(W._model.program, [x], Meter()) is None for x in POINTS] == expected
        values = W(np.array(POINTS, dtype=float)[:, None, None])
        assert values.tolist() == [
            np.inf if e else float(x * x) for x, e in zip(POINTS, expected, strict=True)
        ]


@pytest.mark.parametrize("zero", ZEROS)
def test_a_hole_in_a_used_branch_is_found_and_admits_no_proof(zero):
    text = "F11 + " + written("where(F11 <= 5, z, 0)", zero)
    result = pc.certify(scalar(text))
    assert (result.verdict, result.kind) == ("not polyconvex", "domain")
    assert scalar(text)(result.mean) == np.inf
    with pytest.raises(pc.ProofError, match="defined"):
        proof_of(document(text, "polyconvex", {"step": "composed", "then": {"step": "affine"}}))


def test_a_proof_that_forgets_a_cancelled_root_is_refused():
    with pytest.raises(pc.ProofError, match="defined"):
        pc.verify(FALSE_PROOF)


@pytest.mark.parametrize(
    ("outer", "switch", "holds"),
    [
        ("where(t >= 2, sqrt(t^2 - 1)^2, 3)", "2", True),
        ("where(t >= 0, sqrt(t^2 - t + 1)^2, 1 - t)", "0", True),
        ("where(t <= -1, t^2 + 0/t, 1)", "-1", True),
        ("where(t >= 0, t + 0*sqrt(t), 0)", "0", True),
        ("where(t > 0, t + 0*log(t), 0)", "0", True),
        ("where(t >= 0, t + 0*log(t), 0)", "0", False),
        ("where(t <= 0, 0, t + 0/t)", "0", True),
        ("where(t < 0, 0, t + 0/t)", "0", False),
        ("where(t >= 0, t + 0/(t - 1)^2, 0)", "0", False),
        ("where(t > 0, where(t > 0, t, 0*log(-t)), 0*sqrt(-t))", "0", True),
        ("where(t >= 0, where(t > 0, t, 0*log(-t)), 0)", "0", False),
    ],
)
def test_a_proof_stands_just_if_the_comparison_excludes_the_undefined_points(outer, switch, holds):
    text = outer.replace("sqrt", "ROOT").replace("t", "F11").replace("ROOT", "sqrt")
    proof = json.loads(FALSE_PROOF.read_text(encoding="utf-8"))
    proof["energy"]["text"] = text
    proof["certificate"]["then"] |= {"outer": outer, "breaks": [switch]}
    if holds:
        assert proof_of(proof).verdict == pc.certify(scalar(text)).verdict == "polyconvex"
    else:
        with pytest.raises(pc.ProofError, match="defined"):
            proof_of(proof)


@pytest.mark.parametrize(
    "text", ["where(F11 <= 5, sqrt(F11^2 - 1)^2, F11^2 - 1)", "where(F11 > 5, F11^2 - 1, sqrt(F11^2 - 1)^2)"]
)
def test_the_envelope_bridges_a_hole_in_a_branch(text):
    result = pc.envelope(scalar(text), [[0]])
    assert result.closed and result.value == pytest.approx(0, abs=1e-8)
    assert np.sort(result.atoms.ravel()) == pytest.approx([-1, 1])


def test_an_unused_branch_does_not_raise_the_lower_bound():
    result = pc.envelope(scalar("where(F11 >= 0, sqrt(F11)^4, F11^2)"), [[[-1]], [[2]]])
    assert result.closed.all() and result.value == pytest.approx([1, 4])


def test_sympy_keeps_what_it_did_not_simplify():
    x = sympy.MatrixSymbol("F", 1, 1)[0, 0]
    W = pc.Energy(sympy.Pow(sympy.sqrt(x), 2, evaluate=False))
    assert W([[[-1]], [[4]]]).tolist() == [np.inf, 4]
    assert pc.Energy(sympy.sqrt(x) ** 2)([[-1]]) == -1


def test_a_strict_sign_in_a_domain_is_weak_and_not_the_closure():
    """The closure of this domain is F11 ≥ 1, which is convex and far from 0."""
    domain = "F11^2*(F11 - 1) > 0"
    W = scalar("F11", domain)
    assert W([[[0]], [[0.5]], [[1]]]).tolist() == [0, np.inf, 1]
    bracket = pc.envelope(W, [[0]])
    assert bracket.closed and bracket.upper == pytest.approx(0)
    assert pc.envelope(W, [[0]], exact=True).upper == 0
    assert pc.envelope(W, [[0.5]]).lower <= 0.5
    assert pc.certify(W).kind == "domain"
    assert "strict signs read as ≤ and ≥" in proof_of(chord("F11", "0", "1", domain)).statement


@pytest.mark.parametrize(("sign", "holds"), [("<", False), ("<=", True), (">", False), (">=", True)])
def test_a_strict_sign_in_where_fails_at_the_switch(sign, holds):
    text = f"where(F11 {sign} 1, 1, 0)"
    W = scalar(text)
    assert W([[1]]) == int(holds) == energy_at(W._model.program, [fmpq(1)], Meter())
    bracket = pc.envelope(scalar(f"{text} + 10*(F11 - 1)^2"), [[1]])
    assert bracket.lower <= 0 <= bracket.upper <= int(holds) + 1e-9
    if holds:
        assert proof_of(chord(text, "0", "2")).verdict == "not polyconvex"
    else:
        with pytest.raises(pc.ProofError, match="does not beat"):
            proof_of(chord(text, "0", "2"))


def test_a_jump_at_one_point_is_never_proved_convex():
    assert pc.certify(scalar("where(F11^2 >= 0, 0, 1)")).verdict == "polyconvex"
    assert pc.certify(scalar("where(F11^2 > 0, 0, 1)")).verdict != "polyconvex"
    assert pc.certify(scalar("where(F11 >= 0, 1, 0)", "F11 > 0")).verdict == "polyconvex"
    assert pc.certify(scalar("where(F11 > 0, 1, 0)", "F11 > 0")).verdict != "polyconvex"


@pytest.mark.parametrize(
    ("text", "left", "right"),
    [
        ("-log(exp(-1000*(F11-1)^2) + exp(-1000*((F11+1)^2+1)))/1000", "-1", "1"),
        ("-log(exp(-F11^2)) - F11^4/1e4", "-200", "200"),
        ("-exp(-1e14 - F11^2)", "1", "3"),
        ("-exp(1e14 + F11^2)", "-1", "1"),
    ],
)
def test_balls_refute_where_floats_underflow_or_overflow(text, left, right):
    assert proof_of(chord(text, left, right)).verdict == "not polyconvex"
    assert pc.certify(scalar(text)).verdict != "polyconvex"


@pytest.mark.parametrize("text", ["-log(exp(-1000*F11^2))", "1/exp(-1000*F11^2)", "exp(exp(exp(F11^2 + 5)))"])
def test_underflow_and_overflow_make_no_hole_in_a_domain(text):
    assert pc.certify(scalar(text)).verdict == "polyconvex"
    with pytest.raises(pc.ProofError):
        proof_of(chord(text, "-50", "150"))


def test_a_number_with_more_digits_than_the_memory_holds():
    assert pc.certify(scalar("(F11^2 - 1)^2 + exp(-1e14*(1 + F11^2))")).blame == "(F11^2 - 1)^2"
    bracket = pc.envelope(scalar("F11^2 + exp(-1e13)*F11^4"), [[1]])
    assert bracket.closed and bracket.value == pytest.approx(1)


def test_lower_bounds_do_not_depend_on_the_precision_of_the_caller():
    def lower():
        return pc.envelope(scalar("sqrt(2)*F11^2 + exp(F11) - log(F11)"), [[0.7]]).lower

    expected = lower()
    with ctx.workprec(8):
        assert lower() == expected
