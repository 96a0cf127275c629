"""Verdicts beyond polynomials, against closed-form conditions and against sampled Jensen inequalities."""

import json
import random
from fractions import Fraction

import flint
import numpy as np
import pytest
from known_verdicts import GENERAL_ROWS, jensen_defect, random_formula
from test_certify import assert_beats_its_mean, verified_verdict
from typer.testing import CliRunner

import polyconvex as pc
from polyconvex._certify.composition.composer import Composer
from polyconvex._certify.sos.prover import Prover
from polyconvex._cli.main import app
from polyconvex._energy.energy import model_of
from polyconvex._reports.documents import document
from polyconvex._reports.proof import proof_of

UPRIGHT, INCOMPRESSIBLE = ["J > 0"], ["J == 1"]


def composed(W):
    """The checked proof by composition, if one is found."""
    step = Composer(model_of(W), Prover(), None).search()
    return step and proof_of(document(model_of(W), {"kind": "polyconvex"}, step))


@pytest.mark.parametrize("name", GENERAL_ROWS)
def test_known_verdicts_are_exact_and_their_files_verify(name, tmp_path):
    result = verified_verdict(*GENERAL_ROWS[name], tmp_path)
    if result.kind:
        assert np.all(np.linalg.det(result.atoms) > 0)


# Each energy is polyconvex iff x ≥ the edge. All are 2×2, unless they name I2, s3 or cof.
EDGES = [
    ("|F|^x", [], 1),
    ("|F|^(2*x)/J^2", UPRIGHT, Fraction(3, 2)),
    ("|cof(F)|^x/J", UPRIGHT, 2),
    ("I2bar^x", [], Fraction(3, 2)),
    ("I1bar^x", [], 1),
    ("s1^x + s2^x + s3^x", [], 1),
    ("(s1^x + s2^x + s3^x)*J^(-x/3)", [], Fraction(3, 2)),
    ("(s1^-x + s2^-x + s3^-x)*J^(x/3)", UPRIGHT, 3),
    ("x*s1 + s2", [], 1),
    ("J^x", ["J >= 0"], 1),
    ("x*J^2 + log(J)", ["J >= 1/2"], 2),
    ("exp(x*log(J)^2)", [], Fraction(1, 8)),
    ("where(J >= 1, x*(J - 1), J - 1)", [], 1),
    ("where(|F| <= 1, |F|^2, x*(|F| - 1) + 1)", [], 2),
    ("max(I1, 3*J) + (x - 1)*abs(F11)", [], 1),
    ("(I1 + x - 1)^2 + |F|^3", [], 1),
]


@pytest.mark.parametrize(("text", "domain", "edge"), EDGES)
def test_each_rule_on_both_sides_of_its_condition(text, domain, edge):
    chance = random.Random(text)
    shape = (3, 3) if any(name in text for name in ("I2", "s3", "cof")) else (2, 2)

    def energy(x):
        return pc.Energy(text, shape, {"x": x}, domain)

    for x in (edge, edge * Fraction(chance.randint(101, 200), 100)):
        assert composed(energy(x)) and jensen_defect(energy(x), 1500) < 1e-9
    assert not composed(energy(edge - Fraction(1, 10**12)))
    W = energy(edge * Fraction(chance.randint(50, 70), 100))
    assert not composed(W)
    assert_beats_its_mean(W, pc.certify(W))


@pytest.mark.parametrize(
    ("text", "domain"),
    [
        ("I1/J^(2/3)", []),
        ("tr(C)*I3^(-1/3)", UPRIGHT),
        ("|F/det(F)^(1/3)|^2", []),
        ("J^(-2/3)*(s1^2 + s2^2 + s3^2)", []),
        ("(I1 - 3 - log(I3) + 10*(sqrt(I3) - 1)^2)/2", UPRIGHT),
        ("5*J^2 - ln(J) + I1/2 - 10*J + log(J)^2", []),
        ("s1^2 + s2^2 + s3^2 - 2*log(s1*s2*s3) + (s1*s2*s3 - 1)^2", UPRIGHT),
        ("W(F) = (μ/2)(‖F‖² − 3) − μ ln J + ½(det F − 1)²", []),
        ("(J - 1)*log(J) + (J^2 + 1)/J", []),
        ("-log(1 - (I1bar - 3)/50) + t*(J - 1)^2", []),
        ("1/(10 - I1)", ["I1 < 10"]),
        ("exp(2*(I1 - 3)) - 2*I1", INCOMPRESSIBLE),
        ("1/s1 + 1/s2 + 1/s3", INCOMPRESSIBLE),
        ("max(s1 - 1, 0)^2 + max(s2 - 1, 0)^2 + max(s3 - 1, 0)^2", []),
        ("where(|F*a|^2 > 1, (|F*a|^2 - 1)^2.5, 0)", []),
        ("exp(max(0.1*I1bar + 0.7*J^(-2/3)*inner(a, C*a) - 1, 0)^2)", []),
        ("3*max(I1bar, I2)^2 + sqrt(1 + I1 + I2 + J^2)", []),
        ("exp(I1 + I2 - log(J))", []),
        ("(s1 + s2)*exp(s1 + s2)", []),
        ("I1 - exp(J)", INCOMPRESSIBLE),
        ("sqrt(2)*I1", ["s1 <= 2", "|F| + |cof(F)| <= 5"]),
    ],
)
def test_spellings_and_variants(text, domain):
    W = pc.Energy(text, params={"a": "[1, 2, 2]/3", "mu": 2, "t": 3}, domain=domain)
    assert composed(W).latex().isascii()
    assert jensen_defect(W, 1500) < 1e-9


def test_whatever_is_proved_satisfies_jensen():
    chance, proved = random.Random(0), 0
    for _ in range(70):
        domain = chance.choice([[], [], UPRIGHT, INCOMPRESSIBLE, ["I1 <= 9"]])
        W = pc.Energy(random_formula(chance, 3), (2, 2), domain=domain)
        if composed(W):
            proved += 1
            assert jensen_defect(W, 1000) < 1e-7, W
    assert proved > 12


def test_the_polynomial_remainder_goes_to_sos():
    result = pc.certify(pc.Energy("|F|^4 - 2*J*|F|^2 - log(J)", (2, 2)))
    assert result.method == "composition" and result.block_sizes
    assert any("|F|^4 - 2*J*|F|^2 is a polynomial" in line for line in result.argument)


def test_a_polynomial_of_high_degree_is_composed():
    arruda_boyce = "I1/2 + I1^2/20 + 11*I1^3/1050 + 19*I1^4/7000 + 519*I1^5/673750"
    assert pc.certify(pc.Energy(arruda_boyce, domain=INCOMPRESSIBLE)).method == "composition"


def test_a_bad_term_does_not_refute_the_sum():
    assert pc.certify(pc.Energy("log(J)^2", (2, 2))).verdict == "not polyconvex"
    assert pc.certify(pc.Energy("log(J)^2 + J^2", (2, 2))).verdict == "polyconvex"
    # This one is convex, though only a polynomial can borrow curvature from a term in another quantity.
    result = pc.certify(pc.Energy("exp(I1) - exp(F11)/10", (2, 2)))
    assert result.verdict == "undecided" and "exp(F11)" in result.reason


def test_a_rank_one_convex_energy_is_refuted_by_a_measure():
    W = pc.Energy("|F|^2*(|F|^2 - 2.2*J) + |F|/100", (2, 2))
    result = pc.certify(W)
    assert result.kind == "measure"
    assert_beats_its_mean(W, result)


@pytest.mark.parametrize(
    ("text", "domain", "blame"),
    [("I1 - log(I2)/2", [], "log(I2)"), ("I1 + 1/J", [], "1/(J)"), ("I1", ["s2 >= 1/2"], "s2 >= 1/2")],
)
def test_a_domain_that_is_no_polyconvex_set(text, domain, blame):
    W = pc.Energy(text, (2, 2), domain=domain)
    result = pc.certify(W)
    assert (result.kind, result.blame) == ("domain", blame)
    assert np.all(np.isfinite(W(result.atoms))) and W(result.mean) == np.inf


@pytest.mark.parametrize("unit", ["1", "1e9", "1e-9"])
def test_the_term_to_blame_in_any_unit(unit):
    result = pc.certify(pc.Energy(f"{unit}*(I1/2 - log(J) + 5*log(J)^2)", (2, 2)))
    assert result.blame == f"{unit}*(5*log(J)^2)"


def test_stable_stretches_against_closed_forms():
    """Kohn–Strang–Dolzmann is relaxed where s1 + s2 < 1, and the nematic elastomer where s1 < r^(1/2)·s2."""
    ranges = pc.certify(pc.models["kohn-strang-dolzmann"]()).stable_stretches
    assert ranges["volumetric"] == ((0.5, 10),) and ranges["uniaxial strain"] == ((0.1, 10),)
    ranges = pc.certify(pc.models["nematic-elastomer"]()).stable_stretches
    assert set(ranges) == {"isochoric uniaxial", "pure shear"}
    assert np.array(ranges["isochoric uniaxial"]) == pytest.approx(np.array([[2, 10]]), rel=0.03)
    assert np.array(ranges["pure shear"]) == pytest.approx(np.array([[0.1, 8**-0.5], [8**0.5, 10]]), rel=0.03)


def test_an_anisotropic_energy_is_relaxed_as_soon_as_it_is_compressed():
    """An energy that is convex in C equals its envelope just where its stress is not compressive (Pipkin)."""
    ranges = pc.certify(pc.Energy("E11^2 + 2*E22^2 + E11*E22 + E12^2", (2, 2))).stable_stretches
    assert ranges["uniaxial strain"] == ranges["volumetric"] == ((1, 10),)


def test_values_that_overflow_raise_no_warning():
    W = pc.Energy("exp((I1^2 - 3/2*log(I1))/5) - 9*I1^2", domain=INCOMPRESSIBLE)
    assert pc.certify(W).verdict == "not polyconvex"


def test_a_callable_is_never_decided():
    convex = pc.certify(pc.Energy(lambda F: np.sum(F**2), (2, 2)))
    assert convex.verdict == "undecided" and "floating point" not in convex.reason
    wells = pc.certify(pc.Energy(lambda F: (np.sum(F**2) - 1) ** 2, (2, 2)))
    assert wells.verdict == "undecided" and "not convex along a rank-one line" in wells.reason


def test_a_single_test_needs_a_polynomial():
    with pytest.raises(pc.InputError, match="for polynomial energies"):
        pc.certify(pc.Energy("I1bar"), method="sos")


def test_the_threshold_of_an_exponent():
    result = pc.threshold(pc.Energy("I1/J^q", (2, 2), {"q": 1}, UPRIGHT), "q", (0.5, 2), tol=1e-3)
    assert result.closed and result.proved == 1 < result.refuted


def test_the_precision_of_balls_is_left_alone():
    before = flint.ctx.prec
    assert pc.certify(pc.Energy("sqrt(J)", (2, 2))).latex()
    assert flint.ctx.prec == before


def test_the_command_explains_a_failure():
    arguments = ["certify", "I1/2 - log(J) + 5*log(J)^2", "--shape", "2x2"]
    text = CliRunner().invoke(app, arguments).output
    assert "5*log(J)^2\n" in text and "sampled, not proved" in text
    fields = json.loads(CliRunner().invoke(app, [*arguments, "--json"]).output)
    assert fields["blame"] == "5*log(J)^2" and fields["stable_stretches"]["pure shear"]


@pytest.mark.parametrize(
    ("invariant", "domain"),
    [
        ("|F*v|^2", "J == 1"),
        ("0.1*I1 + 0.7*v.T*C*v", "J == 1"),
        ("0.1*I1bar + 0.7*inner(v, Cbar*v)", "J > 0"),
    ],
)
def test_fibres_at_an_angle(invariant, domain):
    """Holzapfel, Gasser and Ogden's terms are polyconvex for every direction of the fibres."""
    text = f"""h(x) = exp(2*max(x - 1, 0)^2) - 1
    a = [cos(40°), sin(40°), 0]; b = [cos(40°), -sin(40°), 0]
    W = I1 + 5*h({invariant.replace("v", "a")}) + 5*h({invariant.replace("v", "b")})"""
    assert pc.certify(pc.Energy(text, domain=domain)).verdict == "polyconvex"
