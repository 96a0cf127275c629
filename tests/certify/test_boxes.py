"""Verdicts for boxes of parameters, against those for single values in them."""

import json
import math
from fractions import Fraction

import numpy as np
import pytest
from known import ADM
from known_verdicts import jensen_defect
from test_certify import assert_beats_its_mean
from typer.testing import CliRunner

import polyconvex as pc
from polyconvex._cli.main import app

POSITIVE, ANY = (0, math.inf), (-math.inf, math.inf)
SCALED_ADM = pc.Energy(f"mu*{ADM}", (2, 2), {"mu": 1, "gamma": 0})


def planar(text, domain=(), **params):
    return pc.Energy(text, (2, 2), params, domain)


MANY = planar(" + ".join(f"k{j}*(J - {j})^2" for j in range(10)), **{f"k{j}": 1 for j in range(10)})
TRUE = [
    (SCALED_ADM, {"mu": POSITIVE, "gamma": (-1, 1)}),
    (pc.models["ciarlet-geymonat"](), dict.fromkeys("abc", POSITIVE)),
    (pc.models["gent"](), {"mu": POSITIVE, "Jm": POSITIVE}),
    (pc.models["ogden"](), {"mu1": POSITIVE, "alpha1": (1, math.inf), "alpha3": (-math.inf, -1)}),
    (pc.models["holzapfel-gasser-ogden"](), {"k1": POSITIVE, "k2": POSITIVE}),
    (planar("I1 + k*J", k=0), {"k": ANY}),
    (planar("I1/(1 + n) + J^-b", "J > 0", n=0, b=1), {"n": (0, "1/2"), "b": POSITIVE}),
    (planar("(J - 1 - 1/k)^2 + abs(F11 - k)", k=1), {"k": (1, 5)}),
    (planar("I1", "|F|^2 <= c", c=3), {"c": (3, 10)}),
    (planar("(s1/sqrt(J))^a + (s2/sqrt(J))^a", a=2), {"a": (2, 9)}),
    (
        planar("tr(k*C) + inner(F, (k*F.T).T) + where(J >= 1, k*(J - 1)^2, m*(1 - J))", k=1, m=1),
        {"k": POSITIVE, "m": POSITIVE},
    ),
    (MANY, dict.fromkeys(MANY.params, (1, 2))),
]
FALSE = [
    (SCALED_ADM, {"mu": POSITIVE, "gamma": (-1, 1.01)}),
    (planar("I1 - k*F11^2", k=0), {"k": POSITIVE}),
    (planar("J^2 + k*J^3", "J >= 0", k=0), {"k": (-1e-3, 1)}),
    (planar("where(J >= 1, k*(J - 1), J - 1)", k=2), {"k": (0.9, 2)}),
    (planar("mu*I1", Y=1, mu="Y/2"), {"Y": (-1, 1)}),
    (planar("s1^a + s2^a", a=2), {"a": (0.5, 3)}),
    (pc.models["gent"](), {"Jm": (-5, math.inf)}),
]


@pytest.mark.parametrize(("W", "over"), TRUE)
def test_a_proved_box_holds_at_random_values(W, over, tmp_path):
    result, rng = pc.certify(W, over=over), np.random.default_rng(0)
    result.save(tmp_path / "proof.json")
    proof = pc.verify(tmp_path / "proof.json")
    assert proof.verdict == result.verdict == "polyconvex" and "for all" in proof.statement
    assert {name: tuple(map(float, ends)) for name, ends in proof.over.items()} == {
        name: tuple(float(Fraction(x)) if isinstance(x, str) else x for x in ends)
        for name, ends in over.items()
    }
    assert "Case 1" in result.latex() and result.latex().isascii()
    for _ in range(2):
        values = {name: round(rng.uniform(max(a, -5), min(b, 5)), 2) for name, (a, b) in proof.over.items()}
        assert jensen_defect(pc.Energy(W.text, W.shape, {**W.params, **values}, W.domain), 500) < 1e-9


@pytest.mark.parametrize(("W", "over"), FALSE)
def test_a_refuted_box_names_values_in_it(W, over):
    result = pc.certify(W, over=over)
    assert result.verdict == "not polyconvex"
    for name, (low, high) in over.items():
        assert low <= float(Fraction(result.parameters[name])) <= high
        assert f"{name} = {result.energy.params[name]}" in result.reason
    assert_beats_its_mean(result.energy, result)


def test_the_parameter_in_the_way_is_named():
    result = pc.certify(planar("mu*I1/J^q", "J > 0", mu=1, q=0), over={"mu": POSITIVE, "q": (0, 1)})
    assert result.verdict == "undecided" and result.reason.startswith("q stood in the way")


@pytest.mark.parametrize(
    ("over", "message"),
    [
        ({}, "must map"),
        ({"nu": (0, 1)}, "did you mean 'mu'"),
        ({"mu": 1}, "a pair"),
        ({"mu": (1, 0)}, "empty"),
        ({"mu": (math.inf, math.inf)}, "empty"),
        ({"mu": (math.nan, 1)}, "NaN"),
        ({"a": (0, 1)}, "value is a number"),
    ],
)
def test_bad_boxes(over, message):
    with pytest.raises(pc.InputError, match=message):
        pc.certify(pc.models["holzapfel-gasser-ogden"](), over=over)


def test_the_command():
    def run(*options):
        return CliRunner().invoke(app, ["certify", "a*I1 - d*log(J)", "--over", "a=0:inf", *options])

    assert "for all a ≥ 0 and d ≥ 0" in run("--over", "d=0:inf").output
    found = json.loads(run("--over", "d=-inf:1", "--shape", "1x1", "--json").stdout)
    assert found["verdict"] == "not polyconvex" and Fraction(found["parameters"]["d"]) < 0
    assert "NAME=LOW:HIGH" in str(run("--over", "d=0").exception)
