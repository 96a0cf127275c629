"""Energies that are convex in C, against closed forms, the relaxations and exact arithmetic."""

import known
import numpy as np
import pytest
from evidence import assert_bracket, assert_evidence, differences

import polyconvex as pc
from polyconvex._envelope.charts import Chart
from polyconvex._envelope.check import tangent_minorants
from polyconvex._envelope.plan import plan_for

FIBRE = {"a": "[1, 2, 2]/3"}
PLANAR = "3*E11^2 + E11*E22 + 2*E22^2 + E12^2 + E12*E11/2"


def strain_energy_of(W):
    return plan_for(W._model, "polyconvex", True).cover().strain_energy


@pytest.mark.parametrize(
    ("text", "closed_form"),
    [(known.DOUBLE_WELL, known.double_well_envelope), (known.SAINT_VENANT, known.saint_venant_envelope)],
)
def test_isotropic_closed_forms(text, closed_form):
    rng, W = np.random.default_rng(2), pc.Energy(text)
    scattered = np.array([0.3, 0.6, 1, 20])[:, None, None, None] * rng.standard_normal((4, 200, 3, 3))
    F = np.concatenate([known.with_singular_values(rng, known.AWKWARD_SINGULAR_VALUES), *scattered])
    result = pc.envelope(W, F, tol=1e-10)
    assert set(result.method) == {"tension field"}
    assert_bracket(result, closed_form(F))
    assert_evidence(W, F, result)
    np.testing.assert_allclose(
        result.stress[-400:-200], differences(closed_form, F[-400:-200], 1e-6), atol=1e-6
    )


@pytest.mark.parametrize(
    ("text", "shape", "params"),
    [
        (PLANAR, (2, 2), {}),
        (PLANAR, (3, 2), {}),
        ("(|F|^2 - 1)^2", (3, 1), {}),
        ("|E|^2 + tr(E)^2 + E12*E33 + 20*(|F*a|^2 - 1)^2", (3, 3), FIBRE),
        ("|F|^2 + 5*(|F*a|^2 - 1)^2", (3, 3), FIBRE),
        ("tr(E)^2/2 + |E|^2 - tr(E^3) + 2*|E|^4", (2, 2), {}),
    ],
)
@pytest.mark.parametrize("kind", ["polyconvex", "convex"])
def test_against_the_relaxation(text, shape, params, kind):
    W = pc.Energy(text, shape, params)
    F = 0.8 * np.eye(*shape) + 0.3 * np.random.default_rng(0).standard_normal((40, *shape))
    F[0], F[1, :, -1] = 0, 0
    result = pc.envelope(W, F, kind=kind)
    assert set(result.method) == {"tension field"}
    assert result.closed.all()
    assert_evidence(W, F, result)
    other = pc.envelope(W, F[:4], kind=kind, order=int(result.order[0]))
    assert other.closed.all()
    np.testing.assert_allclose(result.value[:4], other.value, atol=2e-7 * W.scale, rtol=2e-7)


def test_a_membrane_wrinkles_as_pipkin_found():
    """Under uniaxial tension the sheet keeps its natural width, and the energy is that of a bar."""
    W, stretch = pc.Energy("tr(E)^2 + |E|^2", (3, 2)), 1.2
    result = pc.envelope(W, [[stretch, 0], [0, 0.5], [0, 0]])
    assert_bracket(result, 1.5 * ((stretch**2 - 1) / 2) ** 2)
    assert result.weights.tolist() == [0.5, 0.5]
    assert result.atoms[0, 2, 1] == -result.atoms[1, 2, 1] != 0


@pytest.mark.parametrize(
    ("text", "shape"),
    [
        ("|E|^2 - 0.34*tr(E)^2", (3, 3)),
        ("E11^2 + E22^2 + E12^2 + 2.001*E11*E22", (2, 2)),
        ("(|E|^2 - 0.01)^2", (2, 2)),
        ("|E|^2 - 2*tr(E^3) + 2*|E|^4", (2, 2)),
    ],
)
def test_what_is_not_convex_in_the_strain_is_not_taken_for_it(text, shape):
    assert not strain_energy_of(pc.Energy(text, shape)).is_convex


@pytest.mark.parametrize(
    "W",
    [
        pc.Energy("|E|^2 + J", (2, 2)),
        pc.Energy("|E|^2 + F21^2*F11", (2, 2)),
        pc.Energy("|E|^2 + F21^2/1000", (2, 2)),
        pc.Energy("|E|^2", (2, 3)),
        pc.Energy("|E|^2", domain="J >= 0"),
    ],
)
def test_other_energies_have_no_strain_energy(W):
    assert strain_energy_of(W) is None


def test_a_tangent_plane_counts_only_with_a_stress_above_the_factors():
    strain = strain_energy_of(pc.Energy("E11^2 + E22^2 + 2*E12^2 + E11^2", (2, 2)))
    chart, contact = Chart(np.arange(1), np.array([[1.2, 0, 0, 1.1]])), np.array([[1.5, 0, 1.25]])
    root = np.sqrt(strain.matrices(strain.stress(contact)))

    def accepts(contacts, factors):
        return tangent_minorants(chart, strain, contacts, factors)[0][0]

    assert accepts(contact, root * (1 - 1e-12))
    assert not accepts(contact, root * (1 + 1e-15))
    assert not accepts(contact, root * 0.99 + [[0, 0], [0.1, 0]])
    assert not accepts(np.array([[1.5, 0, 1 - 1e-12]]), 0 * root)
    assert not accepts(contact * np.nan, root)


@pytest.mark.parametrize("strain", [1e-6, 1e-4, 1e-2])
def test_stresses_beside_a_skewed_stiff_mode(strain):
    """In the coordinates F·A the energy is isotropic, with a stress in closed form."""
    ratio, A, rng = 1e6, np.array([[1, 0.5, 0], [0, 1, 0], [0, 0, 2]]), np.random.default_rng(0)
    W = pc.Energy(f"G = (A.T*C*A - I)/2\nW = {ratio}/2*tr(G)^2 + |G|^2", (3, 3), {"A": A})
    strains = strain * rng.standard_normal((300, 3))
    strains -= strains.mean(axis=1, keepdims=True) - strain / ratio * rng.standard_normal((300, 1))
    G = known.with_singular_values(rng, np.sqrt(1 + 2 * strains))
    left, stretches, right = np.linalg.svd(G)
    E = (stretches**2 - 1) / 2
    # With k directions taut, the others contract freely, and the pressure follows from their zero stress.
    stresses = np.zeros_like(E)
    for k in (1, 2, 3):
        trial = 2 * E + ratio * E[:, :k].sum(axis=1, keepdims=True) / (1 + ratio * (3 - k) / 2)
        stresses = np.where(trial[:, [k - 1]] > 0, trial * (np.arange(3) < k), stresses)
    truth = left * (stretches * stresses)[:, None] @ right @ A.T
    result = pc.envelope(W, G @ np.linalg.inv(A))
    assert set(result.method) == {"tension field"}
    rounding_of_F = 20 * np.finfo(float).eps * ratio
    assert np.abs(result.stress - truth).max() < 1e-6 * strain + rounding_of_F


@pytest.mark.parametrize("radius", ["1e-6", "1e6"])
def test_wells_far_from_the_identity(radius):
    F, size = 0.4 * np.random.default_rng(0).standard_normal((20, 3, 3)), float(radius)
    result = pc.envelope(pc.Energy(f"(|F|^2/{radius}^2 - 1)^2"), size * F)
    assert set(result.method) == {"tension field"}
    np.testing.assert_allclose(result.value, known.double_well_envelope(F), atol=1e-12)
