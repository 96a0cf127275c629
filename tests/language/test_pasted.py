"""Energies pasted from a paper mean what the typed ones do, or are refused with a way to write them."""

import numpy as np
import pytest

import polyconvex as pc
from polyconvex._reports.statements import ascii_text

PARAMS = {"mu": 3, "lambda": 5, "c10": 7, "mu1": 2, "a": [1, 2, 2]}
POINTS = np.random.default_rng(0).standard_normal((5, 3, 3))


@pytest.mark.parametrize(
    ("pasted", "typed"),
    [
        ("(‖F‖² − 1)²", "(|F|^2 - 1)^2"),
        ("W(F) = ∥F∥_F^2 – ‖F‖²_F·J,", "|F|^2 - |F|^2*J"),
        ("||F||^2 ||C||^2.", "|F|^2*|C|^2"),
        ("|F|²(|F|² − 2μ det F)", "|F|^2*(|F|^2 - 2*mu*det(F))"),
        ("|F−I|²|F+I|²", "|F-I|^2*|F+I|^2"),
        ("2 mu I1 + 2F11 + 2|F|^2", "2*mu*I1 + 2*F11 + 2*|F|^2"),
        ("½λ(tr E)² + µ tr(E²)", "lambda/2*tr(E)^2 + mu*tr(E*E)"),
        ("λμI₁ + c₁₀(I₂ − 3)² + μ₁F₁₂", "lambda*mu*I1 + c10*(I2 - 3)^2 + mu1*F12"),
        ("mu (J - 1)^2", "mu*(J - 1)^2"),
        ("−μ(J − 1)²", "-mu*(J - 1)^2"),
        ("|FᵀF − I|² + tr(F^⊤ F)", "|C - I|^2 + I1"),
        ("‖Cof F‖² + tr cof C + detF + tr C det F", "2*I2 + J + I1*J"),
        ("𝜇‖𝐅 a‖⁴", "mu*|F*a|^4"),
        ("2×10⁻³ F_{12}^{2}", "0.002*F12^2"),
        ("(μ/2)[I₁ − 3 − 2 det F]", "mu/2*(I1 - 3 - 2*J)"),
        ("2 mu/3*J\u200b +\xa0√4", "2*J + 2"),
        ("Ī₁ + I₁ J^{-2/3} − μ ln J", "I1bar + I1*J^(-2/3) - mu*ln(J)"),
        ("2.1E11*J", "210000000000*J"),
    ],
)
def test_pasted_and_typed_agree(pasted, typed):
    expected = pytest.approx(pc.Energy(typed, params=PARAMS)(POINTS))
    assert pc.Energy(pasted, params=PARAMS)(POINTS) == expected
    assert pc.Energy(ascii_text(pasted).encode("ascii").decode(), params=PARAMS)(POINTS) == expected


@pytest.mark.parametrize(
    ("pasted", "advice"),
    [
        ("1/2 mu", "(1/2)*mu or 1/(2*mu)"),
        ("μ/2 (I₁ − 3)", "(μ/2)*(I₁ − 3) or μ/(2*(I₁ − 3))"),
        ("det F^2", "det(F)^2 or det(F^2)"),
        ("tr C²", "tr(C)^2 or tr(C^2)"),
        ("tr F C", "tr(F)*C or tr(F*C)"),
        ("log J/2", "log(J)/2 or log(J/2)"),
        ("tr FᵀF", "tr(F.T)"),
        ("ln⁻¹ J", "ln(x)^2"),
        ("J^2mu", "x^(2*y)"),
        ("(|F|2 − 1)2", "powers with ^"),
        ("|2|F| - 1|^2", "inner bar"),
        ("|F × F|²", "cross product"),
        ("E11^2 + 2E12", "2*E12 for a product, or 2e12"),
        ("1.0D-3*J", "1.0e-3"),
        ("|F*[mu c10]|^2", "commas"),
        ("0,5*J", "decimal point"),
        ("‖F‖₂²", "Frobenius"),
        ("mu(J)", "needs a *"),
        ("J²^3", "syntax error"),
        ("det " * 5000 + "F", "nesting"),
    ],
    ids=lambda value: value[:20],
)
def test_what_has_two_readings_is_not_guessed(pasted, advice):
    with pytest.raises(pc.InputError) as caught:
        pc.Energy(pasted, params=PARAMS)
    assert advice in str(caught.value)


def test_domains_and_parameters_are_pasted_too():
    W = pc.Energy("mu1*‖F‖²", (2, 2), {"μ₁": "−2×10³"}, ["0 ≤ det F ⩽ 2"])
    assert dict(W.params) == {"mu1": "-2000"}
    assert W([np.eye(2), np.diag([1, -1]), 2 * np.eye(2)]).tolist() == [-4000, np.inf, np.inf]


@pytest.mark.parametrize(("params", "message"), [({"μ": 1, "mu": 2}, "twice"), ({"detF": 1}, "cannot name")])
def test_names_that_would_be_misread(params, message):
    with pytest.raises(pc.InputError, match=message):
        pc.Energy("I1", params=params)


def test_an_error_points_into_the_pasted_text():
    with pytest.raises(pc.InputError) as caught:
        pc.Energy("‖𝐅‖² − κ")
    text, marks = str(caught.value).splitlines()[1:3]
    assert text[marks.index("^")] == "κ"


def test_a_proof_of_a_pasted_energy_can_be_checked(tmp_path):
    pc.certify(pc.Energy("γ(det F − 1)² + ‖F‖²", (2, 2), {"γ": 1})).save(tmp_path / "proof.json")
    assert pc.verify(tmp_path / "proof.json").energy(2 * np.eye(2)) == 17
