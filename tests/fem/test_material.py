"""The relaxed material on its own."""

import copy

import known
import numpy as np
import pytest
from evidence import differences

import polyconvex as pc

A, B = np.array([[1, 0.3], [0, 1]]), np.array([[1, -0.3], [0, 1]])
TWO_WELL, SAINT_VENANT = known.two_well(A, B), pc.Energy(known.SAINT_VENANT)


def two_well(F):
    return known.two_well_envelope(F, A, B)


def points(*batch):
    return np.eye(2) + 0.15 * np.random.default_rng(0).standard_normal((*batch, 2, 2))


def in_space(F):
    return np.pad(F, [(0, 0)] * (F.ndim - 2) + [(0, 1)] * 2) + np.diag([0, 0, 1])


def test_a_load_path_with_F_overwritten_in_place():
    material, F = pc.RelaxedMaterial(TWO_WELL), points(5, 8)
    for step in (0, 1e-2, 1e-4, 1e-6):
        F += step
        np.testing.assert_allclose(material.energy(F), two_well(F), atol=1e-9)
        np.testing.assert_allclose(material.stress(F), differences(two_well, F, 1e-6), atol=1e-7)
    assert not any("cold" in method for method in material.evaluate(F).method.ravel())


def test_two_bodies_share_a_material_without_solving_twice():
    material = pc.RelaxedMaterial(TWO_WELL)
    first, second = material.evaluate(points(40)), material.evaluate(points(33))
    assert material.evaluate(points(40)) is first
    assert material.evaluate(points(33)) is second


def test_regularisation_touches_only_the_tangent_where_there_is_microstructure():
    F = np.array([np.eye(2), 2 * np.eye(2)])
    exact, firm = (pc.RelaxedMaterial(TWO_WELL, regularisation=r) for r in (0, 0.25))
    np.testing.assert_array_equal(exact.stress(F), firm.stress(F))
    assert np.linalg.eigvalsh(exact.tangent(F)[0].reshape(4, 4))[0] == pytest.approx(0, abs=1e-9)
    added = (firm.tangent(F) - exact.tangent(F)).reshape(2, 4, 4)
    np.testing.assert_allclose(added, [0.25 * TWO_WELL.scale * np.eye(4), np.zeros((4, 4))], atol=1e-14)


def test_batch_axes_last():
    material, F, state = pc.RelaxedMaterial(TWO_WELL), points(5, 8), np.zeros((0, 5, 8))
    x, out = [F.transpose(2, 3, 0, 1), state], np.empty((2, 2, 5, 8))
    stress, new_state = material.gradient(x, out=out)
    assert stress is out
    assert new_state is state
    np.testing.assert_array_equal(stress.transpose(2, 3, 0, 1), material.stress(F))
    np.testing.assert_array_equal(material.hessian(x)[0].transpose(4, 5, 0, 1, 2, 3), material.tangent(F))
    np.testing.assert_array_equal(material.function(x)[0], material.energy(F))
    material.hessian(x)[0][:] = 0  # callers add to what they get
    assert material.hessian(x)[0].any()


def test_plane_strain_both_ways():
    F = points(40)
    solid, flat = pc.RelaxedMaterial(SAINT_VENANT), pc.RelaxedMaterial(TWO_WELL)
    expected = differences(lambda G: known.saint_venant_envelope(in_space(G)), F, 1e-6)
    np.testing.assert_allclose(solid.stress(F), expected, atol=1e-7)
    np.testing.assert_array_equal(solid.tangent(F), solid.tangent(in_space(F))[:, :2, :2, :2, :2])
    np.testing.assert_array_equal(flat.stress(in_space(F)), np.pad(flat.stress(F), [(0, 0), (0, 1), (0, 1)]))
    with pytest.raises(pc.InputError, match="only in plane strain"):
        flat.stress(np.diag([1, 1, 1.1]))


def test_an_open_bracket_is_never_handed_over():
    material, F = pc.RelaxedMaterial(pc.Energy(lambda F: F[0, 0] ** 2, (1, 1))), [[[0.3]], [[0.7]]]
    for method in (material.evaluate, material.energy, material.stress, material.tangent):
        with pytest.raises(pc.OpenBracketError, match=r"open at 2 of 2 points.*index 0.*-inf"):
            method(F)


def test_an_infinite_envelope_has_no_stress():
    material = pc.RelaxedMaterial(pc.Energy("F11^2", (1, 1), domain=["F11 >= 0"]))
    assert material.energy([[-1]]) == np.inf
    with pytest.raises(pc.OpenBracketError, match="no stress at 1 of 2"):
        material.stress([[[1]], [[-1]]])
    with pytest.raises(pc.OpenBracketError, match="no tangent"):
        material.tangent([[-1]])


def test_a_copy_keeps_its_options():
    material = pc.RelaxedMaterial(TWO_WELL, tol=1e-6, regularisation=0.5)
    tangent = material.tangent(np.eye(2))
    twin = copy.deepcopy(material)
    assert repr(twin) == repr(material)
    np.testing.assert_allclose(twin.tangent(np.eye(2)), tangent, atol=1e-9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pc.RelaxedMaterial("|F|^2"), "Energy"),
        (lambda: pc.RelaxedMaterial(TWO_WELL, tol=2), "tol"),
        (lambda: pc.RelaxedMaterial(TWO_WELL, workers=0), "workers"),
        (lambda: pc.RelaxedMaterial(TWO_WELL, regularisation=-1), "regularisation"),
        (lambda: pc.RelaxedMaterial(TWO_WELL, regularisation=np.nan), "regularisation"),
        (lambda: pc.RelaxedMaterial(TWO_WELL).stress(np.eye(4)), "shape"),
        (lambda: pc.RelaxedMaterial(TWO_WELL).stress(np.full((2, 2), np.nan)), "NaN"),
        (lambda: pc.RelaxedMaterial(TWO_WELL).gradient(np.eye(2)), r"list \[F, state\]"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(pc.InputError, match=message):
        call()
