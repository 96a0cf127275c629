"""check_proof.py on its own: as a command, and against the package's reading of the energy language."""

import ast
import json
import os
import random
import shutil
import subprocess
import sys
from fractions import Fraction
from math import prod
from pathlib import Path

import numpy as np
import pytest
from evidence import check_twice
from test_fuzz import formula
from test_proof_checker import FALSE_PROOFS, FOLDER, SAMPLES, changed, written
from test_proof_files import REFUSALS

import polyconvex as pc
from polyconvex import check_proof
from polyconvex._algebra.polynomials import terms

SOURCE = Path(check_proof.__file__)
OUT_OF_SCOPE = (
    "balls",
    "composition",
    "maximum",
    "singular-values",
    "box",
    "cut",
    "distortion",
    "lending",
    "signed",
)
PARAMS = {"A": "[[1, 2], [0, 1]]", "a": "[1, 2]", "mu": "3", "lambda": "5/2", "c10": "7", "mu1": "-2"}


@pytest.fixture
def status(tmp_path):
    def run(data):
        (tmp_path / "proof.json").write_bytes(data if isinstance(data, bytes) else json.dumps(data).encode())
        return check_proof.main([str(tmp_path / "proof.json")])

    digits = sys.get_int_max_str_digits()
    yield run
    sys.set_int_max_str_digits(digits)


def test_it_imports_the_standard_library_alone_and_evaluates_nothing():
    nodes = list(ast.walk(ast.parse(SOURCE.read_text(encoding="utf-8"))))
    modules = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    modules |= {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    assert {name.partition(".")[0] for name in modules} <= sys.stdlib_module_names
    assert not {"eval", "exec", "__import__"} & {node.id for node in nodes if isinstance(node, ast.Name)}


def test_a_copy_runs_without_any_package_on_a_cp1252_console(tmp_path):
    shutil.copy(SOURCE, tmp_path)
    pasted = SAMPLES["isotropic"]["energy"] | {"text": "‖F‖²(‖F‖² − 2γ det F)", "params": {"γ": "1"}}
    for more, code, shown in [
        ({}, 0, "Wiedemann"),
        ({"params": {"γ": "2"}}, 1, "FAILS"),
        ({"text": "∞"}, 2, "NOT"),
    ]:
        document = SAMPLES["isotropic"] | {"energy": pasted | more}
        (tmp_path / "proof.json").write_text(json.dumps(document, ensure_ascii=False), encoding="utf-8")
        command = [sys.executable, "-S", "check_proof.py", "proof.json"]
        environment = os.environ | {"PYTHONIOENCODING": "cp1252", "PYTHONPATH": ""}
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, encoding="ascii")
        assert (done.returncode, done.stderr) == (code, "") and shown in done.stdout


@pytest.mark.parametrize("name", SAMPLES)
def test_samples_hold_or_are_out_of_scope(name, status):
    assert status((FOLDER / f"proof-v1-{name}.json").read_bytes()) == (2 if name in OUT_OF_SCOPE else 0)


@pytest.mark.parametrize("name", FALSE_PROOFS)
def test_false_proofs_fail(name, status):
    assert status(FALSE_PROOFS[name]) == 1


@pytest.mark.parametrize(
    "name", [name for name, (_, why) in REFUSALS.items() if "JSON" in why or "file" in why]
)
def test_what_is_no_proof_file_is_bad_input(name, status):
    assert status(REFUSALS[name][0]) == 2


def test_other_bad_input(status, tmp_path):
    for name in ("truncated", "newer", "two claims", "huge energy", "code as energy"):
        assert status(REFUSALS[name][0]) == 2
    assert check_proof.main([]) == check_proof.main([str(tmp_path / "absent.json")]) == 2


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        ("first-order", "params", {"gamma": "1 + 1e-30"}),
        ("first-order", "params", {"gamma": "1", "F": "[[1, 0], [0, 1]]"}),
        ("wells", "params", {"A": "[[3, 2], [1, -3]]", "B": "[[0, 1], [2, 0]]"}),
        ("inequality", "params", {"J": "1"}),
        ("inequality", "shape", [3, 3]),
        ("inequality", "domain", []),
        ("inequality", "domain", ["J >= 0", "I1 >= 1"]),
        ("orthants", "domain", []),
        ("orthants", "domain", ["J >= -1e-9"]),
        ("rank-one", "text", "(I1 + 3)^2"),
        ("envelope", "text", "(|F|^2 - 1)^2 - 1e-9"),
        ("envelope", "text", "(|F|^2 - 1)^2 + 1e-9"),
    ],
)
def test_a_certificate_does_not_fit_another_energy(name, key, value, status):
    document = changed(SAMPLES[name], ("energy", key), lambda _: value)
    with pytest.raises(pc.ProofError):
        check_twice(document)
    assert status(document) == 1


def read_by_package(text, shape, domain):
    problem = pc.Energy(text, shape, PARAMS, domain)._model.problem
    names = problem.ring.names()

    def converted(poly):
        spelled = (
            (tuple(x for x, k in zip(names, e, strict=True) for _ in range(k)), c) for e, c in terms(poly)
        )
        return {monomial: Fraction(str(c)) for monomial, c in spelled}

    return [
        list(map(converted, part)) for part in ([problem.energy], problem.inequalities, problem.equations)
    ]


def read_alone(text, shape=(2, 2), domain=()):
    energy = {"text": text, "shape": list(shape), "params": PARAMS, "domain": list(domain)}
    W, found, _ = check_proof.read_energy(energy)
    return [[W], found.inequalities, found.equations]


@pytest.mark.parametrize(
    "text",
    [
        "F12 + 2*X21 - C12*E11 + A12*a21 + I12 + I1*I2",
        "inner(cof(F), E) + tr(F.T@F*F) + tr(A^-2*C^2) + norm(F - I)**4 / 4",
        "|F|*|F| + ||F|^2 - 1|^2 + (|F|/2)^2*abs(F12)^2*sqrt(4) + sqrt(|F|)^4",
        "(tr(E)/sqrt(3))^2 + (2^(1/3)*J)^3 + (8/27)^(-2/3) + max(mu, 4)*min(1, mu1)",
        "[1, 0].T*C*[0, 1] + |F - diag(a)|^2 + det([[F11, F12], [F21, 2]])",
        "-F11^2 + 2^-1 - -1 + 2^3^2 + 1/3*F11/2 - 2e-1 + .5\n + 3. + 2.1E11*J",
        "W(F) = ∥F∥_F^2 – ‖F‖²_F·J + ||F||^2 ||C||^2,",
        "|F−I|²|F+I|² + |F|²(|F|² − 2μ det F) + 2 mu I1 + 2F11",
        "½λ(tr E)² + µ tr(E²) + λμI₁ + c₁₀(I₂ − 3)² + μ₁F₁₂ + μ_{1}",
        "|FᵀF − I|² + tr(F^⊤ F) + ‖Cof F‖² + tr cof C + 2detF + tr C det F + 𝜇‖𝐅 a‖⁴",
        "I₁ − 2E₁₂² + 2E₁₁ + 3.5E_{22} + 2.E₁₂ + c_{10}F₁₁",
        "2×10⁻³ F_{12}^{2} + (μ/2)[I₁ − 3 − 2 det F] + 2 mu/3*J\u200b +\xa0√4",
    ],
)
def test_both_read_the_same_energy(text):
    assert read_alone(text) == read_by_package(text, (2, 2), [])


@pytest.mark.parametrize(
    "domain",
    [["0 ≤ det F ⩽ 2", "J > 0", "1 < 2"], ["3*|F| <= 2", "abs(J - 1) > 1/2"], ["C == I", "|F*a| == 2"]],
)
def test_both_read_the_same_domain(domain):
    assert read_alone("0", domain=domain) == read_by_package("0", (2, 2), domain)


def test_both_read_random_formulas_alike():
    chance, compared = random.Random(0), 0
    for _ in range(400):
        text, shape = formula(chance, 3), chance.choice([(1, 1), (2, 2), (2, 2), (3, 2)])
        try:
            expected = read_by_package(text, shape, [])
        except pc.InputError:
            continue
        assert read_alone(text, shape) == expected, text
        compared += 1
    assert compared > 50


@pytest.mark.parametrize(
    "text",
    [
        *[
            "sqrt(F11)^2",
            "F11/F11",
            "0*log(F11)",
            "|F|^2/|F|^2",
            "tr(F^-1)*J",
            "|F|",
            "sqrt(2)*J",
            "(-8)^(1/3)",
        ],
        *["1/2 mu", "det F^2", "tr F C", "J^2mu", "J²^3", "tr(F²ᵀ)", "|2|F|^2 - 1|^2", "|F × F|²", "2½"],
        *["E11^2 + 2E12", "|F[1, 2]|^2", "2ᵃ", "J^2λ", "J⁻J", "2₁", "0,5*J", "J J +", "F", "J >= 0"],
    ],
)
def test_what_is_partly_undefined_or_has_two_readings_is_not_read(text):
    with pytest.raises(check_proof.Unreadable):
        read_alone(text)


@pytest.mark.parametrize(
    ("text", "params"),
    [
        ("−2E₁₂²", {}),
        ("2e₁ F11^2", {"e1": "-1"}),
        ("2e_{1} F11^2", {"e1": "-1"}),
        ("a_{b_c} F11^2", {"a_": "-1", "b_c": "1", "ab_c": "1"}),
        ("-exp J", {"exp": "1"}),
        ("diag I1", {"diag": "-1"}),
        ("norm(F)_F*|F|", {"_F": "-1"}),
    ],
)
def test_a_concave_energy_is_not_misread_as_a_convex_one(text, params, status):
    left, middle, right = pc.Energy(text, (2, 2), params)([[[x, x], [0, 1]] for x in (0, 1, 2)])
    assert left + right < 2 * middle
    energy = {"text": text, "shape": [2, 2], "params": params}
    for step in (
        {"step": "affine"},
        *(
            composition("t", u, "0", **norm(u))["certificate"]["then"] | {"outer": f"{c}*t"}
            for c, u in ((20, "F11^2"), (1, "F11^2"), (1, "I1"))
        ),
    ):
        assert status(written("0", (2, 2), {"step": "composed", "then": step}, []) | {"energy": energy}) != 0


COMPOSED = {
    "norm": ("(I1 + 1)^5 - I1^2 + J^10 - J", []),
    "affine on a domain": ("I1^5 + J^5", ["0 <= J <= 2"]),
    "several sizes of minors": ("(I1 + J^2)^3 + (F11 - F12)^2", []),
    "equation": ("(I1 - 2)^5", ["J == 1"]),
    "ball": ("|F - I|^10 + (2*F11 - J)^6", ["|F| <= 3"]),
}


@pytest.mark.parametrize("name", COMPOSED)
def test_polynomials_proved_by_composition(name, tmp_path):
    text, domain = COMPOSED[name]
    pc.certify(pc.Energy(text, (2, 2), domain=domain)).save(tmp_path / "proof.json")
    document = json.loads((tmp_path / "proof.json").read_bytes())
    assert document["certificate"]["step"] == "composed"
    assert check_proof.check(document) == "W is polyconvex"
    with pytest.raises(check_proof.Fails):
        check_proof.check(changed(document, ("energy", "text"), lambda text: f"{text} - 1e-30*I1"))


def composition(outer, inner, low="-inf", domain=(), **more):
    step = {"step": "composition", "outer": outer, "inner": inner, "range": [low, "inf"], **more}
    return written(outer.replace("t", f"({inner})"), (2, 2), {"step": "composed", "then": step}, domain)


def norm(square):
    return {"root": "1/2", "then": {"step": "norm", "square": square}}


FALSE_COMPOSITIONS = {
    "not convex": composition("t^4 - t^2", "J"),
    "decreases": composition("(t - 1)^2", "J^2", "0", then=composition("t^2", "J")["certificate"]["then"]),
    "function is not convex": composition("3*t - 3*t^2 + t^3", "I1", "0", **norm("I1")),
    "not affine": composition("t^2", "I1 - 1"),
    "sign of a range": composition("t^3", "J", "0"),
    "range or of": composition("(t - 3)^3", "I1", "3", ["J == 1"], **norm("I1")),
    "of a condition": composition("t^2", "J", domain=["I1 >= 1"]),
    "no squared norm": composition("t", "|C - I|^2", "0", **norm("|C - I|^2")),
    "something else": composition("t", "|C - I|^2", "0", **norm("I1")),
}


@pytest.mark.parametrize("message", FALSE_COMPOSITIONS)
def test_each_hypothesis_of_a_composition_is_checked(message):
    with pytest.raises(pc.ProofError):
        check_twice(FALSE_COMPOSITIONS[message])
    with pytest.raises((check_proof.Fails, check_proof.Unreadable), match=message):
        check_proof.check(FALSE_COMPOSITIONS[message])


def test_semidefiniteness_against_eigenvalues():
    rng = np.random.default_rng(0)
    for _ in range(300):
        factor = rng.integers(-1, 2, (rng.integers(1, 6), 5))
        matrix = factor.T @ (rng.choice([1, 1, 1, -1], (len(factor), 1)) * factor)
        exact = [[Fraction(int(x), 3) for x in row] for row in matrix]
        assert check_proof.is_semidefinite(exact) == (np.linalg.eigvalsh(matrix)[0] > -1e-9)


def test_signs_on_an_interval_against_known_roots():
    chance, t, constant = random.Random(0), check_proof.T, check_proof.constant
    for _ in range(200):
        roots, lead = chance.choices(range(-2, 3), k=chance.randrange(6)), chance.choice([1, -1])
        p = prod((t - constant(root) for root in roots), start=(t * t + constant(1)) * lead)
        low, high = sorted(chance.sample(range(-3, 4), 2))
        expected = all(lead * prod(x + 0.5 - root for root in roots) > 0 for x in range(low, high))
        ends = (None if abs(end) == 3 else Fraction(end) for end in (low, high))
        assert check_proof.is_nonnegative_between(p, *ends) == expected


def test_what_the_package_proves_is_queued_for_the_second_checker(accepted_proofs):
    pc.certify(pc.Energy("987*F11^2", (1, 1)))
    assert any("987*F11^2" in text for text, checked in accepted_proofs.items() if not checked)
