"""Envelopes of isotropic and of frame-indifferent 2×2 formulas, on unbounded domains."""

import numpy as np
import pytest
from evidence import assert_bracket, assert_evidence, differences
from known import FEW_VARIABLES, SINGLE_SLIP, damage

import polyconvex as pc
from polyconvex._energy.energy import model_of
from polyconvex._envelope.cells.far_atoms import FarAtoms
from polyconvex._envelope.cells.layouts import Layout
from polyconvex._envelope.cells.solver import prepared
from polyconvex._runtime import deadlines


def ordinary(W, count):
    side = W.shape[0]
    F = np.eye(side) + 0.15 * np.random.default_rng(0).standard_normal((count, side, side))
    return F / np.linalg.det(F)[:, None, None] ** (1 / side) if "det(F) == 1" in W.domain else F


@pytest.mark.parametrize("name", FEW_VARIABLES)
def test_physical_energies_close_at_their_known_values(name):
    make, F, value = FEW_VARIABLES[name]
    W = make()
    result = pc.envelope(W, F, tol=1e-6)
    # The best measure of the damage model has an atom beyond the reach of the reference, and is 3e-7 lower.
    assert_bracket(result, value, (4e-7 if name == "damage" else 1e-7) / W.scale)
    assert_evidence(W, F, result)
    assert np.all(np.linalg.det(result.atoms) > -1e-15)


@pytest.mark.parametrize(
    ("text", "side", "domain"),
    [
        ("I1bar + I2bar/4 + 10*log(J)^2", 3, []),
        ("-10*log(1 - (I1 - 3)/20) - log(J) + 2*log(J)^2", 3, []),
        ("(I1 - 3)/6 + log(I2/3)/20", 3, ["det(F) == 1"]),
        ("|F|^2 + |F^-1|^2", 3, []),
        ("exp(log(s1)^2 + log(s2)^2 + log(s3)^2 - log(J)^2/3) + 2*exp(log(J)^2)", 3, []),
        ("s1/s2 - log(s1/s2) + log(J) + 1/J", 2, []),
        ("I1/2 + I1^3/100 + 2*(|F*[0.6, 0.8]|^2 - 1)^2", 2, ["det(F) == 1"]),
        ("I1/2 - log(J) + 2*log(J)^2 + 3*(|F*[0.8, 0.6]| - 1)^2", 2, []),
        (SINGLE_SLIP, 2, []),
    ],
)
def test_ordinary_points_close(text, side, domain):
    W = pc.Energy(text, (side, side), domain=domain)
    result = pc.envelope(W, ordinary(W, 32), tol=1e-6)
    assert result.closed.all()
    assert set(result.method) == {"compiled, cells"}
    assert np.all(result.lower <= result.energy)


def test_the_planar_search_agrees_with_the_isotropic_one():
    """A faint term hides the isotropy."""
    W, hidden = (pc.Energy(damage(2) + extra, (2, 2)) for extra in ("", " + 1e-12*C11"))
    first, second = (pc.envelope(V, ordinary(W, 2), tol=1e-6) for V in (W, hidden))
    assert set(second.reductions) == {("frame indifference",)}
    assert np.all(first.closed & second.closed)
    np.testing.assert_allclose(first.value, second.value, atol=1e-8)
    np.testing.assert_allclose(first.stress, second.stress, atol=1e-4)


def test_cavitation_is_not_attained_and_says_so():
    """Voids take up volume for free, and flat or long atoms any shape. So only compression costs energy."""
    W = pc.Energy("log(s1)^2 + log(s2)^2 + log(s3)^2 + log(J)^2")
    result = pc.envelope(W, [np.diag([1.3, 1.1, 0.9]), np.diag([1.1, 0.9, 0.7])], tol=1e-6)
    assert_bracket(result, np.array([0, 4 / 3 * np.log(1.1 * 0.9 * 0.7) ** 2]))
    assert any("no measure attains" in note for note in result.notes)


@pytest.mark.parametrize(
    ("text", "side", "domain"),
    [
        ("I1/4 - I2/20", 3, "det(F) == 1"),
        ("I1bar - (I1bar - 3)^3/1e6 + 9*log(J)^2 + I2^(1/2)", 3, "det(F) > 0"),
        ("(s1^4 + s2^4)/3 + J^2/2 - 2*J*I1/3", 2, "det(F) > 0"),
    ],
)
def test_an_energy_that_falls_faster_than_the_minors_grow(text, side, domain):
    W = pc.Energy(text, (side, side), domain=[domain])
    result = pc.envelope(W, ordinary(W, 32))
    assert np.all(result.upper == -np.inf)
    assert "-inf" in result.reason[0]


@pytest.mark.parametrize(
    "text",
    [
        "I1 + 1/J + (sin(1)^2 + cos(1)^2 - 1)*J^4",
        "I1 + 1/J - (sin(1)^2 + cos(1)^2 - 1)*J^4",
        "log(J)^2 - I1^2 + 1e-80*exp(I1^(1/100))",
        "log(J)^2 - I1^2 + 1e-80*I1^(5/2)",
    ],
)
def test_an_energy_that_only_seems_to_fall_for_ever(text):
    W = pc.Energy(text, (2, 2), domain=["J >= 0"])
    assert not isinstance(prepared(model_of(W), Layout(2, False), 4), str)


def test_a_result_does_not_depend_on_earlier_calls():
    fresh, used = (pc.Energy(damage(2), (2, 2)) for _ in range(2))
    F = ordinary(fresh, 40)
    pc.envelope(used, 1.3 * F)
    first, second = pc.envelope(fresh, F), pc.envelope(used, F)
    np.testing.assert_array_equal(first.lower, second.lower)
    np.testing.assert_array_equal(first.atoms, second.atoms)


def test_a_result_does_not_depend_on_the_threads():
    W = pc.Energy("tr(E)^2/2 + |E|^2", domain=["det(F) >= 0"])
    first, second = (pc.envelope(W, ordinary(W, 1100), workers=workers) for workers in (1, 3))
    assert first.closed.all()
    for name in ("lower", "upper", "stress", "weights", "atoms"):
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name))


def test_few_far_atoms_are_placed_after_the_time_limit(monkeypatch):
    """Each takes most of a millisecond of the interpreter, which all threads share."""
    W, completed, calls = pc.Energy("log(s1)^2 + log(s2)^2 + log(s3)^2 + log(J)^2"), FarAtoms.completed, []
    monkeypatch.setattr(FarAtoms, "completed", lambda *given: calls.append(1) or completed(*given))
    monkeypatch.setattr(deadlines, "_now", lambda: 1e6 * (len(calls) >= 100))
    result = pc.envelope(W, ordinary(W, 1000), tol=1e-6, workers=1, time_limit=1e5)
    assert 100 <= result.closed.sum() <= len(calls) <= 100 + 128


@pytest.mark.parametrize("side", [2, 3])
@pytest.mark.parametrize("least", [1e-3, 1e-8, 1e-10, 1e-11])
def test_the_stress_keeps_its_digits_at_a_nearly_flat_point(side, least):
    W, s = pc.Energy("sqrt(1 + I1^3) + exp(-J)", (side, side)), np.array([1.7, 1.3, least][-side:])
    result, I1, J = pc.envelope(W, np.diag(s), tol=1e-9), s @ s, s.prod()
    assert result.closed
    assert result.method == "compiled, cells"
    gradient = 3 * I1**2 * s / np.sqrt(1 + I1**3) - np.exp(-J) * J / s
    np.testing.assert_allclose(result.stress, np.diag(gradient), rtol=0, atol=1e-10)


@pytest.mark.parametrize("side", [2, 3])
def test_the_damage_model_as_a_material(side):
    material = pc.RelaxedMaterial(pc.Energy(damage(side), (side, side)), regularisation=0)
    F = np.array([np.diag([1.3, 1.1, 0.8]), np.diag([1.02, 1, 0.99]), np.eye(3) + 0.4 * np.eye(3, k=1)])
    F = F[:, :side, :side]
    result = material.evaluate(F)
    assert np.count_nonzero(result.weights[0]) > 1
    assert np.all(np.linalg.det(result.atoms) > 0)
    np.testing.assert_allclose(material.stress(F), differences(material.energy, F, 1e-4), atol=1e-5)
    np.testing.assert_allclose(material.tangent(F), differences(material.stress, F, 1e-3), atol=2e-3)


def test_atoms_that_stand_for_a_limit_leave_a_tangent():
    """In uniaxial states the envelope is smooth along the path, if not across it."""
    material, path = pc.RelaxedMaterial(pc.Energy(damage(3)), regularisation=0), np.diag([1, -0.3, -0.3])
    F = np.eye(3) + 0.2 * path
    change = (material.stress(F + 1e-3 * path) - material.stress(F - 1e-3 * path)) / 2e-3
    np.testing.assert_allclose(np.tensordot(material.tangent(F), path), change, atol=2e-2)


def test_a_point_at_the_onset_of_microstructure():
    """Its light atoms wander in a flat valley, so a cold search stalls."""
    W, F = pc.models["neo-hooke-log"](), np.diag([1.560158514, 0.957748653, 0.85224574])
    result = pc.envelope(W, F)
    assert result.closed and result.lower == pytest.approx(W(F), abs=1e-6)
