"""Verdicts, against the literature and against evaluations that share no code with the checker."""

import dataclasses
import re
from fractions import Fraction

import numpy as np
import pytest
from known import SAINT_VENANT, two_well
from known_verdicts import AHMADI_PARRILO, CHOI, MATRIX_DOUBLE_WELL, ROWS, adm, random_two_well, wells

import polyconvex as pc

MINORS = {2: "F11 F12 F21 F22 J", 3: "F11 F12 F13 F21 F22 F23 F31 F32 F33"}
MINORS[3] += "".join(f" M{r}_{c}" for r in (12, 13, 23) for c in (12, 13, 23)) + " J"


def value(text, names):
    """A polynomial as results write it, at a point."""
    total = 0.0
    for sign, term in re.findall(r"([+-]?) ?([^ +-]+)", text):
        factors = (factor.partition("^") for factor in term.split("*"))
        product = np.prod(
            [float(names.get(f) if f in names else Fraction(f)) ** int(p or 1) for f, _, p in factors]
        )
        total += -product if sign == "-" else product
    return total


def entries(letter, matrix):
    return {f"{letter}{i + 1}{j + 1}": x for (i, j), x in np.ndenumerate(matrix)}


def sum_of_squares(result, names):
    assert all(Fraction(square.weight) > 0 for square in result.squares)
    return sum(float(Fraction(s.weight)) * value(s.polynomial, names) ** 2 for s in result.squares)


def assert_beats_its_mean(W, result):
    mean = np.tensordot(result.weights, result.atoms, 1)
    assert result.weights.dtype == result.atoms.dtype == float
    assert sum(result.exact_weights) == 1 and min(result.exact_weights) > 0
    assert result.mean == pytest.approx(mean)
    assert result.weights @ pc.minors(result.atoms) == pytest.approx(pc.minors(mean), abs=1e-9)
    assert W(result.mean) - result.weights @ W(result.atoms) == pytest.approx(result.gap, rel=1e-4)
    assert result.gap > 0


def verified_verdict(W, truth, tmp_path):
    result = pc.certify(W)
    assert (result.kind or result.verdict) == truth
    result.save(tmp_path / "proof.json")
    assert pc.verify(tmp_path / "proof.json").verdict == result.verdict
    if result.kind:
        assert_beats_its_mean(W, result)
    return result


@pytest.mark.parametrize("name", ROWS)
def test_known_verdicts_are_exact_and_their_files_verify(name, tmp_path):
    result = verified_verdict(*ROWS[name], tmp_path)
    if result.kind == "rank-one":
        assert np.linalg.matrix_rank(result.atoms[0] - result.atoms[1], tol=1e-9) == 1


@pytest.mark.parametrize("name", ["ADM, γ = 1.01", "Saint Venant–Kirchhoff", "I1*I2", "|C*a|^2", "Choi"])
def test_witnesses_keep_orientation_and_have_small_numbers(name):
    result = pc.certify(ROWS[name][0])
    assert np.linalg.det(result.atoms).min() > 0
    assert max(entry.denominator for entry in result.exact_atoms.ravel()) <= 100


@pytest.mark.parametrize(
    "W", [adm(1), wells([3, -3]), pc.Energy("1e-7*|F - 40*I|^4 + 3*J", (2, 2))], ids=repr
)
def test_sos_returns_q_and_squares_that_satisfy_the_identity(W):
    result = pc.certify(W, method="sos")
    assert (result.verdict, result.method, result.degree, result.g) == ("polyconvex", "sos", 3, None)
    for Y, H in np.random.default_rng(0).standard_normal((3, 2, 2, 2)):
        names = entries("Y", Y) | entries("H", H)
        q = np.array([value(part, names) for part in result.q])
        bregman = W(Y + H) - W(Y) - q @ (pc.minors(Y + H) - pc.minors(Y))
        assert bregman == pytest.approx(sum_of_squares(result, names), rel=1e-8)


@pytest.mark.parametrize("n", [2, 3])
def test_the_double_well_is_a_convex_polynomial_of_the_minors(n):
    W, rng, names = pc.Energy(MATRIX_DOUBLE_WELL, (n, n)), np.random.default_rng(n), MINORS[n].split()
    result = pc.certify(W, method="lifted-sos")
    assert (result.verdict, result.method, result.q) == ("polyconvex", "lifted-sos", None)

    def g(z):
        return value(result.g, dict(zip(names, z, strict=True)))

    F, (z, dz) = rng.standard_normal((n, n)), rng.standard_normal((2, len(names)))
    assert g(pc.minors(F)) == pytest.approx(W(F))
    curvature = (g(z + 1e-3 * dz) - 2 * g(z) + g(z - 1e-3 * dz)) / 1e-6
    point = dict(zip([*names, *(f"d{name}" for name in names)], [*z, *dz], strict=True))
    assert curvature == pytest.approx(sum_of_squares(result, point), rel=1e-5)


@pytest.mark.parametrize(
    ("W", "method", "degree"),
    [
        (adm(1), "lifted-sos", None),
        (adm(1), "lifted-sos", 6),
        (adm(1), "sos", 2),
        (adm(1.01), "sos", None),
        (pc.Energy(CHOI), "sos", None),
        (pc.Energy(AHMADI_PARRILO, (3, 1)), "lifted-sos", None),
    ],
)
def test_a_failed_test_is_only_undecided(W, method, degree, tmp_path):
    result = pc.certify(W, method=method, degree=degree)
    assert result.verdict == "undecided" and "method='auto'" in result.reason
    with pytest.raises(pc.InputError, match="no proof"):
        result.save(tmp_path / "proof.json")
    assert not list(tmp_path.iterdir())


def test_an_energy_a_hair_past_the_boundary_is_never_called_polyconvex():
    result = pc.certify(adm("1 + 1e-13"), method="sos")
    assert result.verdict == "numerically polyconvex"
    assert 0 < result.residual < 1e-9 and not result.exact and result.q
    assert pc.certify(adm("1 + 1e-9")).verdict == "not polyconvex"
    assert pc.certify(adm("1 - 1e-9")).verdict == "polyconvex"


@pytest.mark.parametrize("factor", ["1e-9", "1e9"])
@pytest.mark.parametrize("name", ["ADM, γ = 1", "ADM, γ = 1.01", "two wells, σ = (3, 3)", "(I1-3)^2"])
def test_verdicts_do_not_depend_on_the_unit(name, factor):
    W, truth = ROWS[name]
    result = pc.certify(pc.Energy(f"{factor}*({W.text})", W.shape, W.params))
    assert (result.kind or result.verdict) == truth


@pytest.mark.parametrize("shape", [(2, 2), (3, 2), (3, 3)])
@pytest.mark.parametrize("polyconvex", [True, False])
def test_random_two_wells_follow_the_criterion(shape, polyconvex):
    rng = np.random.default_rng(7)
    for _ in range(2):
        verdict = pc.certify(random_two_well(rng, shape, polyconvex)).verdict
        assert verdict == ("polyconvex" if polyconvex else "not polyconvex")


def test_a_face_with_many_digits_is_found_exactly():
    a, b = Fraction(123456789, 10**9), Fraction(987654321, 10**9 + 7)
    assert pc.certify(two_well([[a, b], [-b, a]], [[0, 0], [0, 0]])).verdict == "polyconvex"


@pytest.mark.parametrize(
    ("text", "shape", "domain", "truth"),
    [
        ("I1 + J^3", (3, 3), "det(F) >= 0", "polyconvex"),
        ("I1 + J^3", (2, 2), None, "rank-one"),
        ("(I1 - 3)^2", (3, 3), "det(F) == 1", "polyconvex"),  # I1 ≥ 3 there
        ("(I1 - 3)^2", (2, 2), "det(F) == 1", "rank-one"),  # I1 ≥ 2 only
        ("I1*J + F11^2", (3, 3), "J == 1", "polyconvex"),
        ("I1 - I1^2/10", (2, 2), "|F| <= 1", "polyconvex"),
        ("I1 - I1^2/10", (2, 2), "|F| <= 3", "rank-one"),
        ("(I1 - 1)^2", (2, 2), "|F - I| <= 0.1", "polyconvex"),
        (SAINT_VENANT, (3, 3), "det(F) >= 0", "rank-one"),
        ("|F|^2*(|F|^2 - 2.1*J)", (2, 2), "det(F) >= 0", "measure"),
        ("F11^2", (1, 1), "F11^2 >= 1", "domain"),
        ("I1", (2, 2), "C11 == 1", "domain"),
    ],
)
def test_domains(text, shape, domain, truth):
    W = pc.Energy(text, shape, domain=domain)
    result = pc.certify(W)
    assert (result.kind or result.verdict) == truth
    assert domain is None or f"+∞ unless {domain}" in result.statement
    if result.kind:
        assert_beats_its_mean(W, result)


def test_a_domain_that_is_not_shown_polyconvex_blocks_the_proof():
    result = pc.certify(pc.Energy("I1", (2, 2), domain="J^3 >= 0"))
    assert result.verdict == "undecided" and "domain" in result.reason


@pytest.mark.parametrize(
    ("text", "reduction"),
    [
        ("|F*a|^4", "change of variables"),
        ("I1^2 + F11^4 + (J - 1)^2", "splitting"),
        ("I1^3 + tr(F)", "isotropy"),
    ],
)
def test_structure_is_used_and_reported(text, reduction):
    result = pc.certify(pc.Energy(text, params={"a": [0.6, 0.123456789, 0.8]}))
    assert result.verdict == "polyconvex" and reduction in result.reductions


def test_a_term_that_is_not_polyconvex_does_not_refute_the_sum():
    assert pc.certify(pc.Energy("(I1 - 2)^2 + 4*I1", (2, 2))).verdict == "polyconvex"


@pytest.mark.parametrize("text", ["0", "J - F11 + 2"])
def test_affine_functions_of_the_minors(text):
    assert pc.certify(pc.Energy(text)).squares == ()


def test_results_are_frozen_and_repeatable():
    first, second = pc.certify(adm(1.1)), pc.certify(adm(1.1))
    assert np.array_equal(first.exact_atoms, second.exact_atoms)
    assert repr(first).startswith("Certification(not polyconvex: a measure")
    with pytest.raises(dataclasses.FrozenInstanceError):
        first.verdict = "polyconvex"
    with pytest.raises(ValueError, match="read-only"):
        first.atoms[0] = 0


@pytest.mark.parametrize(
    ("W", "options", "message"),
    [
        ("I1", {}, "must be a polyconvex.Energy"),
        (adm(1), {"method": "lifted"}, "did you mean 'lifted-sos'"),
        (adm(1), {"method": None}, "method must be"),
        *[(adm(1), {"degree": degree}, "degree must be") for degree in (0, -1, 2.5, True, 10**6)],
        (pc.Energy("|F|^8 + F11^8"), {"method": "sos"}, "memory"),
        (pc.Energy("|F|^8 + F11^8"), {"method": "lifted-sos"}, "memory"),
        (pc.Energy("|F|^4", domain="J >= 0"), {"method": "sos", "degree": 12}, "memory"),
    ],
)
def test_bad_input(W, options, message):
    with pytest.raises(pc.InputError, match=message):
        pc.certify(W, **options)
