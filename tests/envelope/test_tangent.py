"""The tangent against second differences of closed forms, and first differences of the stress."""

from functools import partial

import known
import numpy as np
import pytest
from evidence import differences

import polyconvex as pc
from polyconvex._energy.energy import model_of
from polyconvex._envelope.derivatives.tangent import tangents
from polyconvex._envelope.plan import plan_for

A, B = np.array([[1, 0.8], [0, 1]]), np.array([[1.2, -0.8], [0.1, 0.9]])


def second_differences(function, F):
    return differences(lambda G: differences(function, G, 1e-4), F, 1e-4)


@pytest.mark.parametrize("copies", [1, 6])
@pytest.mark.parametrize(
    ("text", "closed_form"),
    [
        (known.SAINT_VENANT, known.saint_venant_envelope),
        (known.DOUBLE_WELL, known.double_well_envelope),
    ],
)
def test_isotropic_tangent_in_every_phase(text, closed_form, copies):
    values = [
        [1.3, 1.2, 1.1],
        [1.3, 1.2, 0.4],
        [1.3, 1.3, -0.2],
        [1.3, 0.5, 0.5],
        [1.4, 0, 0],
        [0.5, 0.4, 0.3],
    ]
    F = known.with_singular_values(np.random.default_rng(0), values * copies)
    np.testing.assert_allclose(
        pc.envelope(pc.Energy(text), F).tangent, second_differences(closed_form, F), atol=1e-5
    )


def test_two_well_tangent():
    F = (A + B) / 2 + 0.3 * np.random.default_rng(1).standard_normal((40, 2, 2))
    expected = second_differences(lambda G: known.two_well_envelope(G, A, B), F)
    np.testing.assert_allclose(pc.envelope(known.two_well(A, B), F).tangent, expected, atol=1e-5)


def test_crystal_tangent_where_the_measure_is_not_unique():
    F = np.array([[1.22, -0.27, 0.23], [-0.01, 0.69, -0.08], [0.01, 0.07, 0.75]])
    expected = second_differences(known.crystal_envelope, F)
    np.testing.assert_allclose(pc.envelope(pc.Energy(known.CUBIC_CRYSTAL), F).tangent, expected, atol=1e-4)


def test_tangent_with_atoms_on_the_edge_of_the_domain():
    W, F = pc.Energy("F12^2 - F11^2", (1, 2), domain=["|F|^2 <= 1"]), [[0.2, 0.5]]
    np.testing.assert_allclose(pc.envelope(W, F).tangent[0, :, 0], [[0, 0], [0, 4]], atol=1e-6)


@pytest.mark.parametrize(
    ("W", "closed_form", "centre"),
    [
        (pc.Energy(known.SAINT_VENANT), known.saint_venant_envelope, np.eye(3)),
        (pc.Energy(known.DOUBLE_WELL, (2, 2)), known.double_well_envelope, 0.6 * np.eye(2)),
        (known.two_well(A, B), lambda G: known.two_well_envelope(G, A, B), (A + B) / 2),
        (pc.Energy(known.CUBIC_CRYSTAL), known.crystal_envelope, np.eye(3)),
    ],
    ids=["isotropic 3D", "isotropic 2D", "anisotropic 2D", "anisotropic 3D"],
)
def test_derivatives_at_clusters_of_points_as_on_a_mesh(W, closed_form, centre):
    """Close points share a certificate, and each must still have its own stress."""
    rng = np.random.default_rng(2)
    F = np.repeat(centre + 0.25 * rng.standard_normal((8, *W.shape)), 4, axis=0)
    F += rng.standard_normal(F.shape) * 10 ** rng.uniform(-7, -4, (len(F), 1, 1))
    result = pc.envelope(W, F)
    assert not result.equals_energy.all()
    np.testing.assert_allclose(result.stress, differences(closed_form, F, 1e-5), rtol=0, atol=1e-6)
    expected = differences(lambda G: pc.envelope(W, G, start=result).stress, F, 1e-4)
    np.testing.assert_allclose(result.tangent, expected, rtol=0, atol=1e-4 * W.scale)


def test_nearly_repeated_singular_values():
    apart = 10.0 ** np.arange(-12, -1)[:, None]
    bases = [[1.3, 1.3, 0.2], [1.3, 0.5, 0.5], [1.3, 0.5, -0.5]]
    F = known.with_singular_values(
        np.random.default_rng(3), np.concatenate([b + apart * [0, 1, 0] for b in bases])
    )
    expected = second_differences(known.saint_venant_envelope, F)
    np.testing.assert_allclose(pc.envelope(pc.Energy(known.SAINT_VENANT), F).tangent, expected, atol=1e-5)


def test_tangent_on_the_diagonals_of_a_flat_face():
    """Two of the four wells suffice there, and they alone would make the envelope stiff sideways."""
    F = np.stack(np.meshgrid(*[np.linspace(-1.5, 1.5, 11)] * 2), axis=-1).reshape(-1, 1, 2)
    expected = second_differences(lambda G: known.squared_norm((G**2 - 1).clip(0)), F)
    W = pc.Energy("(F11^2 - 1)^2 + (F12^2 - 1)^2", (1, 2))
    np.testing.assert_allclose(pc.envelope(W, F).tangent, expected, atol=1e-5)


@pytest.mark.parametrize("options", [{"kind": "convex"}, {"reduce": False}])
def test_tangent_of_other_formulations(options):
    F = known.with_singular_values(np.random.default_rng(4), [[1.3, 0.4], [0.6, 0.6], [1.3, 1.2]])
    expected = second_differences(
        lambda G: known.squared_norm((np.linalg.svdvals(G)[:, None] ** 2 - 1).clip(0)), F
    )
    np.testing.assert_allclose(
        pc.envelope(pc.Energy("|C-I|^2", (2, 2)), F, **options).tangent, expected, atol=1e-5
    )


def test_isotropic_tangent_with_a_domain():
    W = pc.Energy("|C-I|^2", (2, 2), domain=["det(F) >= 0"])
    F = known.with_singular_values(np.random.default_rng(5), [[1.3, 0.2], [0.6, 0.3], [0.5, 0.5]])
    result = pc.envelope(W, F)
    direction = np.array([[0.5, -0.3], [0.7, 0.4]])
    ahead, behind = (pc.envelope(W, F + step * direction).stress for step in (1e-4, -1e-4))
    np.testing.assert_allclose(np.tensordot(result.tangent, direction), (ahead - behind) / 2e-4, atol=1e-4)


@pytest.mark.parametrize("count", [2, 40])
def test_kohn_strang_with_an_atom_at_the_tip_of_a_cone(count):
    rng = np.random.default_rng(6)
    values = np.concatenate([[[0.3, 0.3], [0.5, -0.2]], rng.uniform(0.1, 0.7, (38, 2))])[:count]
    F = known.with_singular_values(rng, values)
    result = pc.envelope(pc.Energy(known.KOHN_STRANG, (2, 2)), F)
    np.testing.assert_allclose(result.stress, differences(known.kohn_strang_envelope, F, 1e-6), atol=1e-6)
    np.testing.assert_allclose(result.tangent, second_differences(known.kohn_strang_envelope, F), atol=1e-4)


@pytest.mark.parametrize("workers", [0, 1], ids=["NumPy", "kernel"])
def test_an_atom_beside_the_tip_of_a_cone_whose_slope_nearly_fits(workers):
    W, weights = pc.Energy(known.KOHN_STRANG, (2, 2)), np.array([[0.2, 0.401, 0.399]])
    atoms = np.array([[[1.000005e-20, 0, 0, 1e-20], [0.7, 0, 0, 0.3], [0.3, 0, 0, 0.7]]])
    F = (weights @ atoms).reshape(1, 2, 2)
    measure = F.reshape(1, 4), weights, atoms, pc.envelope(W, F).minorant
    found = tangents(plan_for(model_of(W), "polyconvex", True), *measure, workers).reshape(1, 2, 2, 2, 2)
    np.testing.assert_allclose(found, second_differences(known.kohn_strang_envelope, F), atol=1e-4)


@pytest.mark.parametrize(("side", "count"), [(2, 2), (2, 40), (3, 40)])
def test_kohn_s_two_wells(side, count):
    rng = np.random.default_rng(7)
    first, second = rng.standard_normal((2, side, side))
    F = (first + second) / 2 + 0.6 * rng.standard_normal((count, side, side))
    result = pc.envelope(pc.Energy(known.KOHN_WELLS, (side, side), {"A": first, "B": second}), F)
    closed_form = partial(known.kohn_wells_envelope, A=first, B=second)
    assert not result.equals_energy.all()
    np.testing.assert_allclose(result.stress, differences(closed_form, F, 1e-6), atol=1e-6)
    np.testing.assert_allclose(result.tangent, second_differences(closed_form, F), atol=1e-5)


def test_tangent_with_atoms_on_a_curved_ridge():
    """The atoms are (±x, x²) with x² = F12, so the envelope is (F12 − 1)²."""
    W = pc.Energy("(F11^2 - 1)^2 + 3*abs(F12 - F11^2)", (1, 2))
    np.testing.assert_allclose(pc.envelope(W, [[0.2, 0.7]]).tangent[0, :, 0], [[0, 0], [0, 2]], atol=1e-5)


def stress_slopes(W, F, direction, step):
    behind, ahead = pc.envelope(W, [F - step * direction, F + step * direction], tol=1e-6).stress
    return (ahead - behind) / (2 * step)


@pytest.mark.parametrize("copies", [1, 6])
@pytest.mark.parametrize("turned", [False, True])
def test_damage_where_an_atom_leaves_for_infinity(turned, copies):
    """W grows as fast as cof F, and a light atom lies at a distance of about 0.1/(ν₂ − ν₃)."""
    W, stretch = pc.models["neo-hooke-damage"](), np.array([1.2, 1.9])[:, None, None, None]
    apart, sheared = np.diag([0, 1.0, -1]), np.array([[0, 0, 0], [0, 0, 1.0], [0, 1, 0]])
    turn = known.with_singular_values(np.random.default_rng(8), np.ones((1, 3)))[0] if turned else np.eye(3)
    uniaxial = stretch ** np.array([1, -0.5, -0.5]) * np.eye(3)
    F = turn @ (uniaxial + np.array([0, 1e-4, 1e-2])[:, None, None] * apart) @ turn
    tangent = pc.envelope(W, [F] * copies, tol=1e-6).tangent[0]
    for direction in turn @ np.array([apart, sheared]) @ turn:
        expected = stress_slopes(W, F, direction, 2.5e-3)
        np.testing.assert_allclose(np.tensordot(tangent, direction), expected, atol=0.01)


@pytest.mark.parametrize("workers", [0, 1], ids=["NumPy", "kernel"])
def test_errors_of_atoms_with_dependent_minors_are_no_free_direction(workers):
    """Here each atom is split in two, which are as far off as a search may leave them."""
    rng, W = np.random.default_rng(9), known.two_well(A, B)
    F = (A + B) / 2 + 0.1 * rng.standard_normal((5, 2, 2))
    result = pc.envelope(W, F)
    assert (result.weights > 0).all()
    atoms = result.atoms.reshape(5, -1, 4).repeat(2, axis=1) + 1e-5 * rng.standard_normal((5, 4, 4))
    measures = F.reshape(5, 4), result.weights.repeat(2, axis=1) / 2, atoms, result.minorant
    found = tangents(plan_for(model_of(W), "polyconvex", True), *measures, workers)
    expected = second_differences(lambda G: known.two_well_envelope(G, A, B), F)
    np.testing.assert_allclose(found.reshape(expected.shape), expected, atol=5e-3)


@pytest.mark.parametrize("workers", [0, 1], ids=["NumPy", "kernel"])
def test_errors_of_atoms_do_not_choose_among_multipliers(workers):
    """These atoms, as a search left them, share a stretch, so the multipliers are not unique."""
    W = pc.Energy("NH = (I1 - 3)/2 - log(J) + (J - 1)^2\nW = 0.1*NH + 0.27*(1 - exp(-NH/0.3))")
    weights = np.array([[0.001418624, 0.01830666, 0.1086877, 0.8715871]])
    stretches = [
        [-0.1756425, 1.011490, -2.195768],
        [-0.8362838, 1.011480, -1.065794],
        [2.195786, 1.011481, 0.1756454],
        [1.065793, 1.011481, 0.8362834],
    ]
    atoms = np.array([[np.diag(row).ravel() for row in stretches]])
    F, direction = (weights @ atoms).reshape(3, 3), np.diag([0.6, 0.6, 0.5])
    measure = F.reshape(1, 9), weights, atoms, pc.envelope(W, F).minorant[None]
    found = tangents(plan_for(model_of(W), "polyconvex", True), *measure, workers).reshape(3, 3, 3, 3)
    np.testing.assert_allclose(
        np.tensordot(found, direction), stress_slopes(W, F, direction, 1e-3), atol=1e-3
    )


@pytest.mark.parametrize("count", [3, 35])
def test_blatz_ko_whose_entries_and_cofactors_come_for_free(count):
    def at_best_shape(G):
        return 1.5 * np.linalg.det(G) ** (-2 / 3) + np.linalg.det(G) - 2.5

    F = 1.3 * np.eye(3) + 0.15 * np.random.default_rng(10).standard_normal((count, 3, 3))
    tangent = pc.envelope(pc.models["blatz-ko"](), F).tangent
    np.testing.assert_allclose(tangent, second_differences(at_best_shape, F), atol=1e-4)


def test_a_formula_with_a_distant_atom_in_a_batch():
    rng, W = np.random.default_rng(10), pc.models["neo-hooke-log"]()
    F = 1.5 * np.eye(3) + 0.1 * rng.standard_normal((35, 3, 3))
    result, direction = pc.envelope(W, F), rng.standard_normal((3, 3)) / 3
    assert np.abs(result.atoms).max() > 20
    expected = stress_slopes(W, F, direction, 2e-3)
    np.testing.assert_allclose(np.tensordot(result.tangent, direction), expected, atol=2e-3)


@pytest.mark.parametrize("workers", [0, 1], ids=["NumPy", "kernel"])
@pytest.mark.parametrize(
    ("W", "stretches"),
    [
        (pc.Energy("tr(E)^2/2 + |E|^2", domain=["det(F) >= 0"]), [0.95, 0.85, 0.55]),
        (pc.Energy("(|F|^2 - 2)^2 + abs(J)", (2, 2)), [0.8, 0.3]),
        (pc.models["nematic-elastomer"](), [1.7, 1.25, 0.47]),
    ],
    ids=["an edge", "a ridge", "det F = 1"],
)
def test_a_batch_with_held_atoms(W, stretches, workers):
    """Along a shear, which keeps det F. So a pressure, which det F = 1 leaves open, does no work."""
    rng, side = np.random.default_rng(12), len(stretches)
    F = known.with_singular_values(rng, stretches * rng.uniform(0.7, 1.3, (40, side)))
    if model_of(W).program.equations:
        F /= np.cbrt(np.linalg.det(F))[:, None, None]
    result, shear = pc.envelope(W, F), F @ np.triu(rng.standard_normal(F.shape), 1) / 2
    assert np.mean(result.equals_energy) < 0.5

    measures = F.reshape(40, -1), result.weights, result.atoms.reshape(40, -1, side**2), result.minorant
    found = tangents(plan_for(model_of(W), "polyconvex", True), *measures, workers)
    behind, ahead = pc.envelope(W, [F - 1e-3 * shear, F + 1e-3 * shear]).stress
    expected = np.sum((ahead - behind) * shear, axis=(1, 2)) / 2e-3
    direction = shear.reshape(40, -1)
    np.testing.assert_allclose(np.einsum("ce,cef,cf->c", direction, found, direction), expected, atol=2e-3)


@pytest.mark.parametrize(
    ("text", "side"),
    [("(I1 - 2.5)^2 + F11^2/10", 2), ("min(I1 - 2, 0.3 + (I1 - 2)/4)", 2), ("(I1 - 3.5)^2", 3)],
)
def test_the_tangent_has_the_pressure_of_the_stress(text, side):
    """Along a bent curve that keeps det F, the two together must give the second derivative of the value."""
    W, rng = pc.Energy(text, (side, side), domain="det(F) == 1"), np.random.default_rng(0)
    F = np.eye(side) + 0.2 * rng.standard_normal((40, side, side))
    F /= np.linalg.det(F)[:, None, None] ** (1 / side)
    rates, result = np.r_[1, np.zeros(side - 2), -1], pc.envelope(W, F)
    assert 0 < np.mean(result.equals_energy) < 1

    found = np.einsum("cij,cijkl,ckl->c", F * rates, result.tangent, F * rates)
    found += np.sum(result.stress * F * rates**2, axis=(1, 2))
    moved = np.array([F * np.exp(t * rates) for t in (-5e-4, 5e-4)])
    behind, ahead = np.sum(pc.envelope(W, moved, tol=1e-9).stress * moved * rates, axis=(2, 3))
    np.testing.assert_allclose(found, (ahead - behind) / 1e-3, atol=1e-3)


def test_a_batch_has_the_same_tangents_on_any_number_of_threads():
    F = 0.85 * np.eye(3) + 0.2 * np.random.default_rng(11).standard_normal((300, 3, 3))
    one, two = (pc.envelope(pc.Energy(known.SAINT_VENANT), F, workers=n).tangent for n in (1, 2))
    np.testing.assert_array_equal(one, two)


def test_an_infinite_envelope_has_no_derivatives():
    result = pc.envelope(pc.Energy("F11^3", (1, 1)), [[1]])
    assert np.isnan(result.stress).all()
    assert np.isnan(result.tangent).all()
