"""What has two readings, lacks a value or is too large is refused, with a message that helps."""

import contextlib
import json
import random
import re
from pathlib import Path

import numpy as np
import pytest
from test_notations import LATEX, OTHERS, PARAMS

import polyconvex as pc

POLYNOMIAL = "C10*(I1 - 3) + C01*(I2 - 3) + C11*(I1 - 3)*(I2 - 3)"


def message(text, params=None, **arguments):
    with pytest.raises(pc.InputError) as caught:
        pc.Energy(text, params=params, **arguments)
    assert type(caught.value) is pc.InputError
    return str(caught.value)


@pytest.mark.parametrize(
    ("text", "params", "advice"),
    [
        (POLYNOMIAL, {"C10": 1, "C01": 2}, "--param C11=…"),
        (POLYNOMIAL, {"C10": 1, "C01": 2}, "C[[1, 1]]"),
        ("C11*E11^2 + C12*E11*E22", {"C11": 1}, "C12 is ambiguous"),
        (r"C_{10} I_1 + C_{11} I_2", {"C10": 1}, "C11 is ambiguous"),
        ("C10 = 2; W = C10*I1 + C11*I2", {}, "C11 is ambiguous"),
        ("C11*I1", {"C_11": 1}, "C_11 is not used"),
        ("T*tr(F^T*F)", {"T": 2}, "A.T for the transpose, or A^(1*T)"),
        ("T*|F^(-T)|", {"T": 2}, "A.T for the transpose"),
        (r"t \|F^{t}\|", {"t": 2}, "A^(1*t)"),
        ("e^J", {"e": 2}, "exp(x*log(e))"),
        ("dot(F, F)", {}, "inner(A, B)"),
        ("Tr[C^2]", {}, "MatrixPower"),
        ("Tr[F*F]", {}, "entry by entry"),
        ("Tr[Log[C]]", {}, "logm(A)"),
        ("np.trace(F*F)", {}, "entry by entry"),
        ("Norm[F]", {}, "spectral"),
        ("norm(F, 2)", {}, "spectral"),
        ("F[0, 1]", {}, "from 0 or from 1"),
        ("|E'|", {}, "deviator"),
        (r"\left|{F}\right|", {}, "norm(A) or det(A)"),
        (r"W = \ln(J) \qquad (2.1)", {}, "number of the equation"),
        (r"W = \ln(J), \quad J > 0", {}, "domain"),
        (r"\|F \times 2F\|", {}, "cross product"),
        (r"\lambda J", {"lam": 1}, "did you mean 'lam'"),
        ("E : E : E", {}, "brackets"),
        (r"\det{F}^2", {}, "det(F)^2 or det(F^2)"),
        (r"\ln\frac{I_1}{3} J", {}, "ambiguous"),
        (r"\sin^{-1}(1)", {}, "after the argument"),
        (r"2\frac{1}{2} J", {}, "mixed number"),
        (r"\ln(J) + J^10", {}, "braces"),
        (r"\sum_{i=1}^12 J", {}, "both its limits"),
        ("(J - 1)^2_+", {}, "positive part of the base"),
        ("(J - 1)^-2₊", {}, "positive part of the base"),
        ("cos(40)°*J", {}, "inside the brackets"),
        ("cos²(40)°*J", {}, "inside the brackets"),
        ("Piecewise[{{J, J > 1}}]", {}, "0 or undefined"),
        ("where(J > 1 and J < 2 or J > 3, 1, 0)", {}, "brackets"),
        ("W = I1, J = 1", {}, "domain"),
        ("C = 2*F.T*F; W = I1 + det(C)", {}, "define I1 too"),
        ("W = I1; psi = I2", {}, "second energy"),
        ("x = J - 1\n-log(J)", {}, "no energy"),
        ("x = y; y = x; W = x", {}, "in terms of itself"),
        ("x = 1; x = 2; W = x", {}, "twice"),
        ("mu = 1; W = mu", {"mu": 2}, "parameter too"),
        ("g(F) = I1; W = g(2*F)", {}, "would not follow"),
        ("|log(F)|", {}, "does not reduce"),
        ("tr(log(C)*A)", {"A": np.ones((3, 3))}, "does not reduce"),
        ("x = F; W = |x - 1|", {}, "as it was understood"),
        ("tan(pi/2)", {}, "division by zero"),
        ("\frac{1}{2}", {}, "lost a backslash"),
        (r"\int J", {}, r"\int is not known"),
        ("Heaviside(J)", {}, "where(x >= 0"),
        ("invv(C)", {}, "did you mean 'inv'"),
        ("tr(B)", {}, "define B = F*F.T"),
        ("(I4 - 1)^2", {}, "I4 = |F*a|^2"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_messages(text, params, advice):
    assert advice in message(text, params)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("c1*(I1 - 3) + c2*(I2 - 3) + kappa*(J - 1)^2", "c1 c2 kappa"),
        (POLYNOMIAL, "C10 C01 C11"),
        ("R*I1", "R"),
        ("(|F|^2 - R^2)^2", "R"),
        ("|F - R*I|^2", "R"),
        ("|R*F - I|^2", "R"),
        ("mu*R*|log(U)|^2", "mu R"),
        ("|C - U^2|^2", "U"),
        ("mu*|F - R|^2", "mu"),
        ("e*I1", "e"),
        ("e^2*I1", "e"),
        ("J^T", "T"),
        ("a^T*C*a", "a"),
        ("|C - diag(lambda1, lambda2, lambda3)|^2", "lambda1 lambda2 lambda3"),
        ("lambda1*I1 + lambda2*I2", "lambda1 lambda2"),
        (r"E \|\mathbf{E}\|^2", "E"),
        ("x = k*J; W = x*q + det(dev(z*F))", "k q z"),
    ],
)
def test_all_missing_parameters_are_listed_at_once(text, names):
    found = message(text)
    assert re.findall(r"--param (\w+)=", found) == names.split()
    assert "did you mean" not in found


@pytest.mark.parametrize(
    ("text", "params", "value"),
    [
        ("e^2*pi + R*U + J^T", {"e": 3, "pi": 2, "R": 5, "U": 7, "T": 2}, 18 + 35 + 36),
        ("|F - R|^2 + |C - U^2|", {"R": np.diag([1, 2, 2]), "U": np.diag([1, 2, 3])}, 1),
        ("c11*C11 + C*C22 + E*E33", {"c11": 1, "C": 2, "E": 3}, 1 + 8 + 12),
        ("C10*tr(F^(1*T))", {"C10": 1, "T": 2}, 14),
        ("W = sin*dev\n mu(J - 1)", {"sin": 2, "dev": 3, "mu": 1}, 30),
    ],
)
def test_core_text_keeps_its_spelling_and_meaning(text, params, value):
    W = pc.Energy(text, params=params)
    assert (W.text, W(np.diag([1, 2, 3]))) == (text, value)


def test_a_stored_proof_is_not_questioned(tmp_path):
    document = json.loads((Path(__file__).parents[1] / "samples" / "proof-v1-measure.json").read_text())
    energy = document["energy"]
    energy["text"] += " + C10*C11*tr(F^T)"
    energy["params"] |= {"C10": "0", "T": "2"}
    (tmp_path / "proof.json").write_text(json.dumps(document))
    assert pc.verify(tmp_path / "proof.json").energy.text == energy["text"]


def doubling(first, step, count=60):
    return "; ".join([first, *(step.format(k + 1, k) for k in range(count))])


@pytest.mark.parametrize(
    "text",
    [
        doubling("x0 = J", "x{0} = x{1} + x{1}") + "; W = x60",
        doubling("x0 = log(U)", "x{0} = x{1}*x{1}") + "; W = |x60|",
        doubling("x0 = U", "x{0} = x{1}*x{1}") + "; W = |x60|",
        doubling("g0(x) = 1", "g{0}(x) = g{1}(x)*g{1}(x)") + "; W = g60(J)",
        doubling("x0 = J", "x{0} = -x{1}", 190) + "; W = x190",
        doubling("x0 = J", "x{0} = x{1}", 300) + "; W = x300",
        doubling("x0 = J", "x{0} = If[" + "And[" * 30 + "x{1} > 0" + "]" * 30 + ", 1, 0]") + "; W = x60",
        "cosh(" * 40 + "J" + ")" * 40,
        "tr(" + "dev(" * 40 + "F" + ")" * 41,
        r"\sum_{i=1}^{20}" * 30 + "J",
        r"\sum_{i=1}^{999} J",
        r"\frac{" * 3000 + "1" + "}{2}" * 3000,
        r"\bar" * 5000 + " I",
        "cos^" * 5000 + "2",
        "psi = " + "(" * 60 + "J" + ")" * 60,
        "psi = " + "where(J > 1 and J < 2 and J > 0, 1, " * 30 + "0" + ")" * 30,
    ],
    ids=lambda text: text[:30],
)
def test_limits_hold_when_all_is_written_out(text):
    assert re.search("limit|at most", message(text))


@pytest.mark.parametrize("seed", range(3))
def test_any_text_is_an_energy_or_an_input_error(seed):
    chance, accepted = random.Random(seed), 0
    texts = [re.findall(r"\\?[A-Za-z]+|.", text, re.DOTALL) for text, _ in LATEX + OTHERS]
    for _ in range(250):
        pieces = list(chance.choice(texts))
        for _ in range(chance.randint(1, 2)):
            place, other = chance.randrange(len(pieces) + 1), chance.choice(texts)
            start = chance.randrange(len(other))
            pieces[place : place + chance.choice([0, 1, 1, 4, 99])] = other[
                start : start + chance.randrange(4)
            ]
        with contextlib.suppress(pc.InputError):
            W = pc.Energy("".join(pieces), (2, 2), PARAMS | {"a0": [0.6, 0.8]})
            assert pc.Energy(W.text, W.shape, W.params, W.domain).text == W.text
            accepted += 1
    assert accepted > 10
