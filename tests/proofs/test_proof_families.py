"""The rules for lending and for boxes refuse whatever does not follow, and their lemmas hold."""

import math
import random
from fractions import Fraction

import numpy as np
import pytest
from flint import fmpq
from test_proof_checker import SAMPLES, changed, written
from test_proof_composition import UPRIGHT, of

import polyconvex as pc
from polyconvex import check_proof
from polyconvex._algebra.precision import ball_precision
from polyconvex._proofs.boxes.cases import cases_of
from polyconvex._proofs.boxes.coefficients import Box
from polyconvex._proofs.composition.formulas import Reader
from polyconvex._proofs.composition.one_variable import check_convex
from polyconvex._proofs.lending.exponential_sums import is_positive
from polyconvex._proofs.meter import Meter
from polyconvex._reports.proof import proof_of

INCOMPRESSIBLE = ["J == 1"]
ROOT = of("t", "I1", "0", root="1/2", then={"step": "norm", "square": "I1"})


def claimed(text, step, *conditions, domain=INCOMPRESSIBLE, shape=(3, 3)):
    return written(text, shape, {"step": "composed", "domain": list(conditions), "then": step}, domain)


def signed(size="1", **more):
    return {"step": "signed-stretches", "size": size, **more}


def distortion(*weights):
    return {"step": "distortion", "weights": list(weights)}


# Every one of these energies is not polyconvex.
FALSE_PROOFS = [
    ("to be convex", claimed("I1 + log(I2)/400", signed())),
    ("to be convex", claimed("I1 - I2/1e9", signed())),
    ("to be convex", claimed("I2 - I1/1e9", signed("2"))),
    ("to be convex", claimed("(I1 - 3)/2 - 0.1292*(I1 - 3)^2 + (I1 - 3)^3/50", signed())),
    ("to be convex", claimed("(s1^1.4 + s2^1.4 + s3^1.4)/J^(1.4/3)", signed(), UPRIGHT, domain=[])),
    ("two singular values meet", claimed("s1^2 - 10*s1", signed())),
    ("two singular values meet", claimed("(s2 - s3)^2", signed())),
    ("two singular values meet", claimed("s1 - s2 + s3", signed())),
    ("below the bound", claimed("I1 + log(I2)/4", signed(bound="100"))),
    ("to be isotropic", claimed("I1 - 2*F12^2", signed())),
    ("F is scaled", claimed("I1 + log(J)", signed(), UPRIGHT, domain=[])),
    ("only where J = 1", claimed("I2bar", signed("2"), UPRIGHT, domain=[])),
    ("with J > 0", claimed("I1 - J^2", signed(), domain=[])),
    ("3×3", claimed("-I1", signed(), shape=(2, 2))),
    ("not settled", claimed("min(I1, 5)", signed())),
    ("equal the power", claimed("(I1 - 3)^0.45", distortion("1", "0"))),
    ("equal the power", claimed("(I1bar - 3)^0.6", distortion("1", "0"), UPRIGHT, domain=[])),
    ("only where J = 1", claimed("(I2bar - 3)^0.8", distortion("0", "1"), UPRIGHT, domain=[])),
    ("not be negative", claimed("-I2", distortion("1", "-1"))),
]


@pytest.mark.parametrize(("message", "document"), FALSE_PROOFS)
def test_each_hypothesis_of_lending_is_checked(message, document):
    with pytest.raises(pc.ProofError, match=message):
        proof_of(document)


@pytest.mark.parametrize(
    ("name", "parameter", "value"),
    [("lending", "c", "10"), ("distortion", "c", "0.14"), ("cut", "c", "-1"), ("signed", "c", "1.000001")],
)
def test_a_proof_does_not_carry_over_to_a_parameter_that_fails(name, parameter, value):
    document = changed(SAMPLES[name], ("energy", "params", parameter), lambda _: value)
    with pytest.raises(pc.ProofError):
        proof_of(document)


@pytest.mark.parametrize(
    ("exponent", "root", "too_low"), [("3/5", fmpq(1), "59/100"), ("4/5", fmpq(3, 2), "3/4")]
)
def test_the_lemma_on_distortion(exponent, root, too_low):
    def check(e):
        program = Reader((1, 1), {}, Meter()).program(f"(t^2 + 2/t - 3)^({e})", outer=True)
        check_convex(program, [fmpq(1), None], [True, False], root, Meter())

    check(exponent)
    with pytest.raises(pc.ProofError, match="convex"):
        check(too_low)


def test_the_functions_behind_the_rules_are_convex_in_the_matrix():
    def functions(F):
        s, J = np.linalg.svd(F, compute_uv=False), np.linalg.det(F)
        roots = [np.roots([1, 0, -x, 2 * y]).real.max() for x, y in zip((s**2).sum(axis=1), J, strict=True)]
        return np.array([roots, s[:, 0] + s[:, 1] - np.sign(J) * s[:, 2]])

    middle, step = np.random.default_rng(0).standard_normal((2, 1000, 3, 3))
    step *= np.geomspace(1e-2, 3, 1000)[:, None, None]
    assert np.all(functions(middle + step) + functions(middle - step) - 2 * functions(middle) > -1e-9)


def test_signs_of_exponential_sums_against_a_grid():
    chance, shown = random.Random(0), 0
    x, y = np.meshgrid(*[np.append(np.linspace(0, 3, 100), np.geomspace(3, 30, 60))] * 2)
    for _ in range(150):
        terms = {
            (fmpq(chance.randint(-8, 8), 2), fmpq(chance.randint(-8, 8), 3)): fmpq(
                chance.choice([-2, -1, 1, 2, 3])
            )
            for _ in range(6)
        }
        parts = np.array([float(c) * np.exp(float(m) * x + float(n) * y) for (m, n), c in terms.items()])
        shares = parts.sum(axis=0) / np.abs(parts).sum(axis=0)
        with ball_precision():
            everywhere, nearby = (is_positive(terms, Meter(), cut) for cut in (None, lambda x, y: x + y > 1))
        shown += everywhere
        assert not everywhere or shares.min() > 0, terms
        assert not nearby or shares[x + y <= 1].min() > 0, terms
        assert nearby or shares[x + y <= 1.1].min() < 0.01, terms
    assert shown > 20


def boxed(text, over, cases=(), domain=(), by="corners"):
    step = {"step": "box", "by": by, "cases": list(cases)}
    document = written(text, (2, 2), step, domain, {"kind": "polyconvex", "over": over})
    document["energy"]["params"] = {"k": "2", "A": "[1, 0]"}
    return document


COMPOSED = {"step": "composed", "then": ROOT}
# Each of these boxes holds an energy that is not polyconvex, or is no box.
FALSE_BOXES = [
    ("list of 2", boxed("k*I1", {"k": ["-1", "2"]}, [COMPOSED])),
    ("list of 2", boxed("k*I1", {"k": ["-inf", "2"]}, [COMPOSED])),
    ("list of 2", boxed("I1/k", {"k": ["-1", "2"]}, [COMPOSED])),
    ("list of 2", boxed("I1/(k - 1)", {"k": ["0", "2"]}, [COMPOSED])),
    ("list of 2", boxed("k*I1", {"k": ["-1", "2"]}, [COMPOSED], by="signs")),
    ("equal the outer", boxed("(k^2 - 2*k)*I1", {"k": ["0", "2"]}, [COMPOSED] * 2)),
    ("equal the outer", boxed("exp(k*I1)", {"k": ["-1", "0"]}, [COMPOSED])),
    ("equal the outer", boxed("0", {"k": ["1", "2"]}, [COMPOSED], ["I1 >= k"])),
    ("equal the outer", boxed("(I1 - k)^2", {"k": ["1", "2"]}, [COMPOSED] * 2)),
    ("equal the outer", boxed("abs(I1 - k)", {"k": ["1", "2"]}, [COMPOSED] * 2)),
    ("lacks its proof", boxed("I1 + (k - k)*log(I1 - 1)", {"k": ["1", "2"]}, [COMPOSED])),
    ("to be defined", boxed("where(J^2 < 1, k*(0*sqrt(1 - sqrt(2))), 0)", {"k": ["1", "2"]}, [COMPOSED])),
    ("wrong sign", boxed("(k - 1)*exp(k*I1)", {"k": ["0", "2"]})),
    ("wrong sign", boxed("s1^k + 2*s2^k", {"k": ["1", "2"]})),
    ("no rule covers", boxed("-exp(k*I1)", {"k": ["1", "2"]})),
    ("no rule covers", boxed("log(k + I1)", {"k": ["1", "2"]})),
    ("no rule covers", boxed("J*exp(k*I1)", {"k": ["1", "2"]})),
    ("no rule covers", boxed("J^k", {"k": ["1", "3"]})),
    ("no rule covers", boxed("|F|^k", {"k": ["1/2", "2"]})),
    ("no rule covers", boxed("-J^k", {"k": ["0", "2"]}, domain=["J >= 0"])),
    ("no rule covers", boxed("s1^k + s2^k", {"k": ["99/100", "2"]})),
    ("no rule covers", boxed("s1^-k + s2^-k", {"k": ["1", "2"]}, domain=["J > 0"])),
    ("no rule covers", boxed("(s1/sqrt(J))^k + (s2/sqrt(J))^k", {"k": ["1", "2"]})),
    ("no rule covers", boxed("where(J >= k, 1, 0)", {"k": ["1", "2"]})),
    ("is empty", boxed("k*I1", {"k": ["2", "1"]})),
    ("no parameter", boxed("k*I1", {"A": ["0", "1"]})),
    ("no parameter", boxed("k*I1", {"J": ["0", "1"]})),
    ("expected a rational", boxed("k*I1", {"k": ["inf", "inf"]})),
    ("expected an object", boxed("k*I1", {})),
]


@pytest.mark.parametrize(("message", "document"), FALSE_BOXES)
def test_each_hypothesis_of_a_box_is_checked(message, document):
    with pytest.raises(pc.ProofError, match=message):
        proof_of(document)


@pytest.mark.parametrize(
    ("name", "side", "end"), [("g", 0, "-1001/1000"), ("g", 1, "inf"), ("mu", 0, "-1/1000000")]
)
def test_a_wider_box_is_refused(name, side, end):
    with pytest.raises(pc.ProofError):
        proof_of(changed(SAMPLES["box"], ("claim", "over", name, side), lambda _: end))


def test_the_cases_come_in_the_documented_order():
    W = pc.Energy("a*I1 + b*J^2 - log(J)", params={"a": 1, "b": 1})._model
    cases = cases_of(
        W, {"a": ["1", "inf"], "b": ["2", "3"]}, {"step": "box", "by": "corners", "cases": []}, Meter()
    )
    assert [case.text for case in cases] == ["I1 + 2*J^2 - log(J)", "I1 + 3*J^2 - log(J)", "I1 + 0*log(J)"]


def test_ranges_of_coefficients_hold_their_values():
    chance = random.Random(0)
    for _ in range(300):
        ends = sorted(chance.sample([-math.inf, *map(Fraction, (-2, -1, 0, 1, 3)), math.inf], 2))
        box, x = Box({"x": tuple(ends)}, Meter()), Fraction(chance.uniform(max(ends[0], -9), min(ends[1], 9)))
        a, value = {(("x", 1),): Fraction(1)}, x
        for _ in range(3):
            count, shift = chance.choice([-2, -1, 1, 2]), Fraction(chance.randint(-2, 2))
            a, value = box.add(box.power(a, count), {(): shift}), value**count + shift
        low, high = box.range(a)
        assert low <= value <= high


@pytest.mark.parametrize("name", ["box", "distortion"])
def test_the_second_checker_abstains(name):
    with pytest.raises(check_proof.Unreadable):
        check_proof.check(SAMPLES[name])
