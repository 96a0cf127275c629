"""Single points against closed forms and independently computed values."""

import known
import numpy as np
import pytest
from evidence import assert_bracket, assert_evidence

import polyconvex as pc

WAYS = pytest.mark.parametrize("reduce", [True, False])
QUADRUPLE_WELL = pc.Energy(known.QUADRUPLE_WELL, (2, 2))
CRYSTAL = pc.Energy(known.CUBIC_CRYSTAL)


def solved(W, F, truth, known_to=0.0, **options):
    result = pc.envelope(W, F, **options)
    assert_bracket(result, truth, 1e-12 + known_to / max(abs(truth), W.scale))
    assert_evidence(W, F, result)
    return result


@pytest.mark.parametrize("x", [0, 0.5, 1, 1.7])
def test_squared_determinant_is_polyconvex_with_convex_envelope_zero(x):
    W, F = pc.Energy("det(F)^2", (2, 2)), [[x, 1], [1, x]]
    assert solved(W, F, (x**2 - 1) ** 2).equals_energy
    assert solved(W, F, 0, kind="convex").minorant[-1] == 0


@WAYS
def test_polyconvex_double_well_has_one_atom(reduce):
    result = solved(pc.Energy("|F-I|^2*|F+I|^2", (2, 2)), np.zeros((2, 2)), 4, reduce=reduce)
    assert result.weights.tolist() == [1]
    assert result.ranks.tolist() == [1, 1, 1]
    np.testing.assert_allclose(result.minorant, [4, 0, 0, 0, 0, -8], atol=1e-4)


@pytest.mark.parametrize("shear", [2, 0.1, 1e-4])
def test_compatible_wells_are_the_atoms(shear):
    A, B = [[1, shear], [0, 1]], [[1, -shear], [0, 1]]
    result = solved(known.two_well(A, B), np.eye(2), 0)
    assert (result.order, result.flat, result.equals_energy) == (2, True, False)
    np.testing.assert_allclose(result.atoms[np.argsort(result.atoms[:, 0, 1])], [B, A], atol=1e-8 * shear)


@pytest.mark.parametrize("shape", [(1, 1), (1, 3), (2, 2), (3, 2), (2, 3), (3, 3)])
def test_any_two_wells(shape):
    rng = np.random.default_rng(sum(shape))
    B = rng.standard_normal(shape).round(2)
    jump = np.outer(rng.standard_normal(shape[0]), rng.standard_normal(shape[1]))
    A = (B + 2 * jump / np.linalg.norm(jump) + 0.15 * rng.standard_normal(shape)).round(2)
    W = known.two_well(A, B)
    for spread, relaxed in ((0.1, True), (3, False)):
        F = (A + B) / 2 + spread * (0.5 + rng.random(shape))
        assert solved(W, F, known.two_well_envelope(F, A, B)).equals_energy != relaxed


@pytest.mark.parametrize(
    ("x", "value", "rank"),
    [
        (0, 0, 4),
        (0.1, 1.273567, 4),
        (0.2, 5.015418, 4),
        (0.3, 10.956375, 5),
        (0.4, 18.059039, 3),
        (0.5, 32.515727, 2),
        (0.7, 142.756049, 2),
        (0.8, 282.24, 1),
    ],
)
def test_quadruple_well(x, value, rank):
    result = solved(QUADRUPLE_WELL, [[0, 0], [x, 2 * x]], value, known_to=1e-6)
    assert (result.order, result.ranks[-1], result.flat, len(result.weights)) == (4, rank, True, rank)


@pytest.mark.parametrize("shape", [(1, 1), (2, 2), (3, 2), (1, 4), (3, 3)])
@pytest.mark.parametrize("size", [0, 0.4, 0.999, 1, 1.3])
def test_double_well(shape, size):
    F = np.random.default_rng(0).standard_normal(shape)
    F *= size / np.linalg.norm(F)
    solved(pc.Energy(known.DOUBLE_WELL, shape), F, known.double_well_envelope(F))


def test_atoms_are_found_where_the_moment_matrix_is_not_flat():
    result = solved(pc.Energy(known.DOUBLE_WELL), 0.3 * np.eye(3), 0, reduce=False)
    assert (result.blocks, result.reductions, result.flat) == ((55,), (), False)


@pytest.mark.parametrize(
    ("text", "closed_form"),
    [(known.DOUBLE_WELL, known.double_well_envelope), (known.SAINT_VENANT, known.saint_venant_envelope)],
)
def test_isotropic_values_to_nine_digits(text, closed_form):
    W = pc.Energy(text)
    for F in known.with_singular_values(np.random.default_rng(1), known.AWKWARD_SINGULAR_VALUES):
        result = solved(W, F, closed_form(F))
        assert abs(result.value - closed_form(F)) <= 1e-9 * W.scale
        assert "isotropy" in result.reductions


@pytest.mark.parametrize(("stretches", "value"), [([0.4, 1.05, 1.4], 0.159003), ([0.5, 0.6, 0.7], 0.095932)])
def test_saint_venant_without_inversion(stretches, value):
    solved(pc.Energy(known.SAINT_VENANT, domain=["det(F) >= 0"]), np.diag(stretches), value, known_to=1e-6)


def test_equal_bounds_at_two_orders_do_not_close_a_bracket():
    W = pc.Energy(known.SAINT_VENANT, domain=["det(F) >= 0"])
    result = pc.envelope(W, np.diag([0.4, 1.05, 1.4]), order=2, reduce=False)
    assert not result.closed
    assert result.lower == pytest.approx(0.13084, abs=1e-5)
    assert 0.159003 <= result.upper < result.energy
    assert "order=3" in result.reason


@pytest.mark.parametrize(
    ("F", "value"),
    [
        ([[1.02, 0.01, -0.13], [0.15, 1.22, 0.08], [-0.2, 0.18, 0.87]], 10.777445),
        ([[1.22, -0.27, 0.23], [-0.01, 0.69, -0.08], [0.01, 0.07, 0.75]], 6.390148),
    ],
)
def test_cubic_crystal(F, value):
    assert known.crystal_envelope(F) == pytest.approx(value, abs=1e-6)
    solved(CRYSTAL, F, value, known_to=1e-6)


def test_fibred_two_well():
    F = [[0.96, -0.04, 0.15], [-0.13, 0.96, 0.13], [0.09, 0.01, 1.1]]
    result = solved(known.fibred_two_well(), F, 0.4920911, known_to=1e-7)
    assert (len(result.weights), result.flat) == (2, True)


def test_ericksen_james():
    solved(pc.Energy(known.ERICKSEN_JAMES, (2, 2)), [[1, 0.1], [0, 1]], 0.0515698, known_to=1e-7)


@WAYS
@pytest.mark.parametrize(
    ("text", "domain", "F", "value"),
    [
        ("F11^4 - 2*F11^2 + 1", ["F11^3 == F11"], [[0]], 0),
        ("F11^4 - 2*F11^2 + 1", ["F11^3 == F11"], [[0.5]], 0),
        ("F11^3", ["F11 >= 0"], [[2]], 8),
        ("F11^3", ["F11 >= 0"], [[0]], 0),
        ("(F11*F12)^2", [], [[1, 1]], 0),
        ("F11^2", ["F11^2 >= 1"], [[0]], 1),
        ("-|F|^2", ["|F| <= 2"], [[0.5, 1]], -4),
        ("F11 + F12^2", ["|F|^2 == 1"], [[0.6, 0]], 0.6),
        ("|F|^2", [], np.eye(3), 3),
        ("3*det(F) - 7", [], [[1, 2], [3, 4]], -13),
        ("0", [], [[1, 2]], 0),
        ("5", [], [[1, 2]], 5),
    ],
)
def test_input_that_breaks_moment_tools(text, domain, F, value, reduce):
    solved(pc.Energy(text, np.shape(F), domain=domain), F, value, reduce=reduce)


def test_motzkin_needs_a_multiplier():
    W = pc.Energy(known.MOTZKIN, (1, 2))
    assert "multiplier" in solved(W, [[0, 0]], 0).reductions
    plain = pc.envelope(W, [[0, 0]], reduce=False)
    assert (plain.closed, plain.lower) == (False, -np.inf)
    assert 0 <= plain.upper < 1e-9
    assert "no lower bound" in plain.reason


@pytest.mark.parametrize(
    ("text", "domain", "F", "value"),
    [
        ("|F|^2*(|F|^2 - 2.2*det(F))", [], np.eye(2), -np.inf),
        ("F11^3", [], [[2]], -np.inf),
        ("-F11^2", ["F11 >= 1"], [[2]], -np.inf),
        ("F11^2*F12^2 - F11^2", [], [[1, 1]], -np.inf),
        ("F11*F22", [], np.eye(2), -np.inf),
        (known.CHOI, [], np.eye(3), -np.inf),
        ("F11", ["F11^2 <= 1"], [[2]], np.inf),
        ("F11^2", ["F11^3 == F11"], [[-1.5]], np.inf),
        ("|F|^4", ["det(F) >= 0"], -np.eye(3), np.inf),
        ("|F|^4", ["det(F) == 1"], 2 * np.eye(2), np.inf),
        ("|F|^4", ["|F| <= 1"], 2 * np.eye(3), np.inf),
    ],
)
def test_infinite_envelopes_are_reported_with_a_reason(text, domain, F, value):
    result = pc.envelope(pc.Energy(text, np.shape(F), domain=domain), F)
    assert result.lower == result.upper == result.value == value
    assert result.closed
    assert f"{value:+}" in result.reason


def test_a_concave_energy_is_finite_on_the_edge_of_its_domain():
    result = pc.envelope(pc.Energy("-F11^2", (1, 1), domain=["F11 >= 1"]), [[1]])
    assert result.lower <= -1 <= result.upper


def test_a_null_lagrangian_has_no_convex_minorant():
    assert pc.envelope(pc.Energy("det(F)", (2, 2)), np.eye(2), kind="convex").upper == -np.inf


@pytest.mark.parametrize(
    "text", ["|F|^2 + (|F*a|^2 - 1)^2", "|F|^2 + |cof(F)*a|^2", "|F|^2 + (J - 1)^2", "|F|^4 + 1e4*(J - 1)^2"]
)
def test_energies_whose_gram_matrices_are_all_singular(text):
    W = pc.Energy(text, params={"a": [np.cos(0.3), 0.6 * np.sin(0.3), 0.8 * np.sin(0.3)]})
    F = np.array([[1.2, 0.1, 0], [0.2, 1.1, -0.1], [0, 0.3, 0.9]])
    assert "facial reduction" in solved(W, F, W(F), order=3 if "J" in text else 2).reductions


def test_splitting_narrows_an_anisotropic_bracket_on_a_domain():
    """The linear term rules out the polar form, and moves the envelope by its own value."""
    F = np.diag([0.5, 1.05, 1.2]) + 0.02
    result = pc.envelope(pc.Energy(known.CUBIC_CRYSTAL + " + F12 - 0.02", domain=["J >= 0"]), F)
    assert known.crystal_envelope(F) + 1 < result.lower <= 4.483597 <= result.upper < result.energy - 0.3
    assert np.all(np.linalg.det(result.atoms) >= -1e-12)
