"""Energies that need irrational ends of ranges, facts about singular values, or terms that lend curvature."""

import pytest
from known_verdicts import jensen_defect, softplus_network
from test_certify import assert_beats_its_mean, verified_verdict

import polyconvex as pc
from polyconvex._certify.composition.composer import Composer
from polyconvex._certify.sos.prover import Prover
from polyconvex._energy.energy import model_of
from polyconvex._language.limits import MAX_PARTS

X, Y, MIXED, INCOMPRESSIBLE = "(I1 - 3)", "(I2 - 3)", "(0.9*I1 + 0.1*I2 - 3)", ["J == 1"]
OGDEN = " + ".join(
    f"{mu}/{a}*((s1/J^(1/3))^{a} + (s2/J^(1/3))^{a} + (s3/J^(1/3))^{a})"
    for mu, a in (("0.63", "1.3"), ("0.0012", "5"), ("x", "-2"))
)
# Each has a value of x at which it is polyconvex, and one at which it is not even rank-one convex.
ENERGIES = {
    "Horgan–Saccomandi": ("-x*log(80^3 - 80^2*I1 + 80*I2 - 1)", 3, ["J == 1", "s1^2 <= 80"], 1, -1),
    "locking stretches": ("-log(2 - s1^2) - log(2 - s2^2) - x*log(2 - s3^2)", 3, [], 1, 2),
    "exponentiated Hencky": ("exp(x/2*log(s1/s2)^2) + exp(log(J)^2/8)", 2, [], "1/4", "1/5"),
    "Mielke": ("(s1 - s2)^x", 2, INCOMPRESSIBLE, 1, "9/10"),
    "signed sum": ("s1 + s2 - x*s3", 3, ["J >= 0"], 1, "11/10"),
    "brain": (f"-log(1 - 1.4026*{Y}^2) - x*log(1 - 0.9875*{Y})", 3, INCOMPRESSIBLE, 1, -1),
    # By Zee and Sternberg it is elliptic only while x ≤ 0.1291.
    "Yeoh": (f"0.5*{X} - x*{X}^2 + 0.02*{X}^3", 3, INCOMPRESSIBLE, "0.12", "0.13"),
    "isochoric Yeoh": ("(I1bar - 3)/2 - x*(I1bar - 3)^2 + 0.04*(I1bar - 3)^3 + J^2", 3, [], "0.1", "0.25"),
    "van der Waals": (
        f"-22*(log(1 - sqrt({MIXED}/22)) + sqrt({MIXED}/22)) - 2/3*x*({MIXED}/2)^(3/2)",
        *(3, INCOMPRESSIBLE, "1/2", 2),
    ),
    "extended tube": (
        f"x*(0.99*{X}/(1 - {X}/100) + log(1 - {X}/100)) + 10*(s1^-0.2 + s2^-0.2 + s3^-0.2)",
        *(3, INCOMPRESSIBLE, "0.1", "0.001"),
    ),
    "Gent–Thomas, bounded": (f"{X} + x*log(I2/3)", 3, ["J == 1", "I1 <= 100"], "0.23", 10),
    "isochoric Ogden": (f"{OGDEN} + (J - 1)^2", 3, [], "-0.01", "-1"),
    "Rivlin, negative C01": (f"0.5*{X} - x*{Y} + 0.05*{X}^2", 3, INCOMPRESSIBLE, "0.02", "0.3"),
    "the same in cof F": (f"0.5*{Y} - x*{X} + 0.05*{Y}^2", 3, INCOMPRESSIBLE, "0.02", "0.3"),
    "Veronda–Westmann": (f"exp{X} - x*{Y}", 3, INCOMPRESSIBLE, "1/4", 2),
    "exponential and an entry": ("exp(I1) - x*F11^2", 2, [], "1/2", "11/10"),
    "Rivlin, negative C11": (
        f"0.24*{X} + 0.23*{Y} - 0.029*{X}*{Y} - x*{X}^2 + 0.027*{X}^3",
        *(3, INCOMPRESSIBLE, "0.082", "0.12"),
    ),
    "Rivlin, five terms": (f"{X} + {Y}/5 + x*{X}*{Y} + {X}^2/25 + {Y}^2/25", 3, INCOMPRESSIBLE, "0.02", -1),
}


@pytest.mark.parametrize("name", ENERGIES)
def test_proved_on_one_side_and_refuted_on_the_other(name, tmp_path):
    text, side, domain, good, bad = ENERGIES[name]
    W, failing = (pc.Energy(text, (side, side), {"x": x}, domain) for x in (good, bad))
    assert verified_verdict(W, "polyconvex", tmp_path).latex().isascii()
    assert jensen_defect(W, 1500) < 1e-9
    assert_beats_its_mean(failing, pc.certify(failing))


@pytest.mark.parametrize(
    "name",
    [
        "Yeoh",
        "van der Waals",
        "exponentiated Hencky",
        "Rivlin, negative C01",
        "Veronda–Westmann",
        "exponential and an entry",
    ],
)
def test_no_proof_is_found_where_a_counterexample_comes_first(name):
    text, side, domain, _, bad = ENERGIES[name]
    assert not Composer(
        model_of(pc.Energy(text, (side, side), {"x": bad}, domain)), Prover(), None, lends=True
    ).search()


def test_a_network_with_two_layers():
    width = min(16, MAX_PARTS // 4 - 2)
    assert pc.certify(softplus_network(width)).verdict == "polyconvex"


@pytest.mark.parametrize("layer", ["first", "second", "last"])
def test_a_network_with_a_turned_weight_is_not_proved(layer):
    assert not Composer(model_of(softplus_network(6, layer)), Prover(), None).search()
