"""The rules of composition refuse whatever does not follow, and their arithmetic agrees with floats."""

import random
import re
from fractions import Fraction

import numpy as np
import pytest
from flint import fmpq
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from known_verdicts import random_formula
from test_proof_checker import AT_ZERO, SAMPLES, SEEDED, changed, places, written

import polyconvex as pc
from polyconvex._algebra.precision import ball_precision
from polyconvex._proofs.bounds import energy_at
from polyconvex._proofs.composition.real_signs import sum_sign
from polyconvex._proofs.composition.regions import Region
from polyconvex._proofs.composition.rules import RULES
from polyconvex._proofs.meter import Meter
from polyconvex._reports.proof import proof_of

COMPOSED = [name for name, sample in SAMPLES.items() if sample["certificate"]["step"] == "composed"]
AFFINE, NORM = {"step": "affine"}, {"step": "norm", "square": "I1"}
UPRIGHT = {"energy": "-J", "then": AFFINE}
BELOW_1 = {"energy": "J - 1", "then": AFFINE}


def claimed(text, step, *conditions, domain=()):
    return written(text, (2, 2), {"step": "composed", "domain": list(conditions), "then": step}, domain)


def of(outer, inner, low="-inf", high="inf", **more):
    return {"step": "composition", "outer": outer, "inner": inner, "range": [low, high], **more}


def quotient(top, p, bottom, q, then=NORM):
    return {"step": "quotient", "numerator": top, "p": p, "denominator": bottom, "q": q, "then": then}


def singular(kind, weights, **more):
    return {"step": f"singular-{kind}", "size": "1", "weights": weights, **more}


# Every one of these energies is not polyconvex.
FALSE_PROOFS = [
    ("is not affine", claimed("abs(J) - I1", AFFINE)),
    # The first term stands in for exp(1), so the sine's argument does not look constant.
    ("is not affine", claimed("0*log(exp((I1 + 1)/(I1 + 1))) + I1*min(sin(4*exp(1)), 0)", AFFINE)),
    ("no polynomial", claimed("-|F|", {"step": "polynomial", "then": AFFINE})),
    ("sum of the terms", claimed("J - |F|", {"step": "terms", "terms": [{"energy": "J", "then": AFFINE}]})),
    ("maximum of", claimed("min(J, 0)", {"step": "maximum", "terms": [{"energy": "J", "then": AFFINE}]})),
    ("to be convex", claimed("log(J)^2", of("log(t)^2", "J", "0"), UPRIGHT)),
    ("stay in the range", claimed("log(J)^2", of("log(t)^2", "J", "0", "2"), UPRIGHT)),
    ("stay in the range", claimed("(|F| - 1)^2", of("(t - 1)^2", "|F|", "1", then=NORM))),
    ("to increase", claimed("(|F| - 1)^2", of("(t - 1)^2", "|F|", "0", then=NORM))),
    ("without a proof", claimed("(|F| - 1)^2", of("(t - 1)^2", "|F|", "0"))),
    ("to be convex", claimed("|F|^0.9", of("t^0.45", "I1", "0", root="1/2", then=NORM))),
    ("equal the norm", claimed("|F|^0.9", of("t^0.45", "I1", "0", root="9/20", then=NORM))),
    ("root must be positive", claimed("-|F|", of("-t", "|F|", "0", root="-1", then=NORM))),
    ("t alone", claimed("-|F|", of("t - J", "J - |F|"))),
    ("not settled", claimed("-abs(J)", of("-abs(t)", "J"))),
    ("slope falls", claimed("-abs(J)", of("-abs(t)", "J", breaks=["0"]))),
    ("rising order", claimed("-abs(J)", of("-abs(t)", "J", breaks=["0", "0"]))),
    ("continuous at 0", claimed("where(J >= 0, 1, 0)", of("where(t >= 0, 1, 0)", "J", breaks=["0"]))),
    (
        "continuous at 0",
        claimed("where(J > 0, 1, 0)", of("where(t > 0, 1, 0)", "J", "0"), UPRIGHT, domain=["J >= 0"]),
    ),
    ("not shown to be defined", claimed("(J^2)^(1/3)", of("t^(2/3)", "J"))),
    ("not shown to be defined", claimed("where(F11 >= 0, -log(J), 0)", AFFINE)),
    ("p >= q", claimed("I1/J^1.01", quotient("|F|", "2", "J", "101/100"), UPRIGHT)),
    ("q >= 0", claimed("I1*sqrt(J)", quotient("|F|", "2", "J", "-1/2"), UPRIGHT)),
    ("numerator must", claimed("(|F| - 1)^2/sqrt(J)", quotient("|F| - 1", "2", "J", "1/2"), UPRIGHT)),
    ("positive and affine", claimed("I1/(1 + I1)", quotient("|F|", "2", "1 + I1", "1"))),
    ("sum of squares", claimed("abs(I1 - 1)", {"step": "norm", "square": "(I1 - 1)^2"})),
    ("must not rise", claimed("s2", singular("sum", ["0", "1"], outer="t"))),
    ("or be negative", claimed("-s1 - s2", singular("sum", ["-1", "-1"], outer="t"))),
    ("to increase", claimed("(s1 - 1)^2 + (s2 - 1)^2", singular("sum", ["1", "1"], outer="(t - 1)^2"))),
    ("at least 1", claimed("(s1^0.5 + s2^0.5)^2", singular("norm", ["1", "1"], exponent="1/2"))),
    ("must not rise", claimed("s1 - s2", singular("norm", ["1", "-1"], exponent="1"))),
    (
        "must not rise",
        claimed("s1 - 2*s2", singular("norm", ["1", "-2"], exponent="1"), UPRIGHT, domain=["J >= 0"]),
    ),
    (
        "must not rise",
        claimed("sqrt(s1^2 - s2^2)", singular("norm", ["1", "-1"], exponent="2"), domain=["J == 1"]),
    ),
    ("stay in the range", claimed("s1^2 - s1^3", singular("sum", ["1", "0"], outer="t^2 - t^3", high="1/3"))),
    ("stay in the range", claimed("-J^3", of("-t^3", "J", "-inf", "0", cut="-1 - t"))),
    (
        "not negative at",
        claimed("-J^3", of("-t^3", "J", "-inf", "0", cut="1 - t"), BELOW_1, domain=["J <= 1"]),
    ),
    ("shown to fall", claimed("-J^3", of("-t^3", "J", "-inf", "0", cut="(t + 1)*(t - 1)"))),
    ("to be convex", claimed("-J^3", of("-t^3", "J", "-inf", "2", cut="1 - t"), BELOW_1, domain=["J <= 1"])),
    ("lacks its proof", claimed("0*sqrt(s2 - s1 + 1)", AFFINE)),
    ("lacks its proof", claimed("0*sqrt(1 - sqrt(I1))", AFFINE)),
    ("next condition", claimed("0*log(sqrt(I1) - 1)", AFFINE, {"energy": "I1 - 1", "then": AFFINE})),
    ("lacks its proof", claimed("0*log(I1 - 1)", AFFINE)),
    ("is not affine", claimed("0*log(I1 - 1)", AFFINE, {"energy": "1 - I1", "then": AFFINE})),
    ("next condition", claimed("0*log(I1 - 1)", AFFINE, UPRIGHT)),
    ("keep one sign", claimed("1/J", of("1/t", "J"))),
    ("equation of the domain", claimed("0", AFFINE, domain=["s1 == 1"])),
    ("for polynomial", written("-abs(F11)", (1, 1), {"step": "bracket", "lower": {}}, claim=AT_ZERO)),
]


@pytest.mark.parametrize(("message", "document"), FALSE_PROOFS)
def test_each_hypothesis_is_checked(message, document):
    with pytest.raises(pc.ProofError, match=message):
        proof_of(document)


@pytest.mark.parametrize(
    ("square", "is_convex"),
    [
        ("|F*[cos(1), sin(1)]|^2", True),
        ("|F*[cos(1), sin(1)] - [pi, 1]|^2 + (J - sqrt(2))^2", True),
        ("F11^2 + 2*sqrt(2)*F11*F12 + (2 + 1e-30)*F12^2", True),
        ("F11^2 + 2*sqrt(2)*F11*F12 + (2 - 1e-30)*F12^2", False),
        ("|F*[cos(1), sin(1)]|^2 - 1e-100*F12^2", False),
        ("I1 - 1.0001*|F*[cos(1), sin(1)]|^2", False),
        ("F11^2 + sqrt(2)*F12*F21", False),
        ("cos(2)*F11^2 + F12^2", False),
        ("(F11 + pi)^2 - 1e-9", False),
    ],
)
def test_a_norm_with_irrational_coefficients(square, is_convex):
    region = Region(pc.Energy("I1", (2, 2))._model, Meter())
    assert bool(region.sign(region.read(square))) == is_convex
    step = {"step": "norm", "square": square}
    if is_convex:
        assert proof_of(claimed(f"sqrt({square})", step)).claim == "polyconvex"
    else:
        with pytest.raises(pc.ProofError, match="sum of squares"):
            RULES["norm"](region, {}, step)


def test_the_samples_use_every_rule():
    assert all(any(f"'{rule}'" in str(SAMPLES[name]) for name in COMPOSED) for rule in RULES)


@settings(SEEDED, max_examples=80)
@given(st.data(), st.sampled_from(COMPOSED), st.fractions(-2, 2).filter(bool), st.sampled_from([0, 9, 40]))
def test_a_changed_formula_or_exponent_is_refused(data, name, step, digits):
    """Ranges and breaks are left out: others can give a proof too."""
    formulas, numbers = {"outer", "inner", "numerator", "square"}, {"p", "q", "root", "exponent", "weights"}
    paths = [p for p in places(SAMPLES[name]) if (formulas | numbers) & set(p[-2:]) and "gram" not in p]
    assume(paths := [p for p in paths if p[-2] != "q"])
    path = data.draw(st.sampled_from(paths))
    step /= 10**digits

    def change(text):
        return f"{text} + ({step})" if path[-1] in formulas else str(Fraction(text) + step)

    with pytest.raises(pc.ProofError):
        proof_of(changed(SAMPLES[name], path, change))


@settings(SEEDED, max_examples=20)
@given(st.fractions(0, 1).filter(bool), st.integers(0, 30))
def test_a_proof_does_not_carry_over_to_a_false_parameter(share, digits):
    """The outer function names the parameter, so only the test of convexity stands in the way."""
    with pytest.raises(pc.ProofError, match="convex"):
        proof_of(
            changed(SAMPLES["composition"], ("energy", "params", "lam"), lambda _: str(-share / 10**digits))
        )


def test_balls_do_not_accept_a_tie():
    measure = {"step": "measure", "weights": ["1/2", "1/2"], "atoms": [[["1"]], [["3"]]]}
    with pytest.raises(pc.ProofError, match="does not beat"):
        proof_of(written("log(exp(F11))", (1, 1), measure, claim={"kind": "not polyconvex"}))
    with pytest.raises(pc.ProofError, match="cannot tell"):
        proof_of(written("-F11^2", (1, 1), measure, ["log(exp(F11)) >= 1"], {"kind": "not polyconvex"}))


def form_value(f, region, F):
    def atom(k):
        kind, arguments, number, _ = region.atoms[k]
        x = [form_value(g, region, F) for g in arguments]
        if kind == "singular":
            return np.linalg.svd(np.array(F, dtype=float).reshape(2, 2), compute_uv=False)[number]
        if kind == "where":
            return x[1] if x[0] >= 0 else x[2]
        return max(x) if kind in ("max", "base") else getattr(np, kind)(x[0])

    return sum(float(p(*F)) * np.prod([atom(k) ** float(e) for k, e in m]) for m, p in f.items())


def test_balls_forms_and_signs_against_floats():
    chance, compared = random.Random(1), 0
    for _ in range(150):
        W = pc.Energy(random_formula(chance, 3), (2, 2), domain=chance.choice([[], ["J > 0"]]))
        region = Region(W._model, Meter())
        try:
            f = region.restrict(lambda _: None)
        except pc.ProofError:
            f = None
        for _ in range(4):
            F = [fmpq(chance.randint(-999, 1999), 997) for _ in range(4)]
            value, ball = (
                W(np.array(F, dtype=float).reshape(2, 2)),
                energy_at(W._model.program, F, Meter()),
            )
            assert (np.inf if ball is None else float(ball)) == pytest.approx(value, rel=1e-7, abs=1e-9), W
            if f is not None and value < 1e50:
                compared += 1
                direction, sign = region.oriented(f)
                assert form_value(f, region, F) == pytest.approx(value, rel=1e-7, abs=1e-9), W
                assert not sign or direction * value > -1e-9, W
    assert compared > 150


def test_signs_of_sums_of_powers_and_logarithms_against_a_grid():
    chance, shown = random.Random(2), 0
    for _ in range(300):
        low, high = chance.choice([(0, None), (1, None), (0, 2), (fmpq(1, 2), 3)])
        keys = [
            (fmpq(chance.randint(-6, 6), chance.choice([1, 2, 97])), chance.choice([0, 0, 1, 2]))
            for _ in "abc"
        ]
        terms = {key: fmpq(chance.choice([-2, -1, 1, 2, 5, 9])) for key in keys}
        t = np.geomspace(float(low) or 1e-12, high or 1e12, 2000)[1:-1]
        least = sum(float(c) * t ** float(a) * np.log(t) ** k for (a, k), c in terms.items()).min()
        with ball_precision():
            sign = sum_sign(terms, fmpq(low), high and fmpq(high), Meter())
        shown += bool(sign)
        assert not sign or least > -1e-12, terms
        assert sign or least < 0.1 or not (low and high), terms
    assert shown > 60


def test_every_formula_in_a_proof_stays_text():
    latex = proof_of(SAMPLES["singular-values"]).latex()
    assert "Ball" in proof_of(SAMPLES["singular-values"]).theorems[0]
    assert not re.search(r"ttfamily[^}]*[_^]", latex)
