"""Materials on det F = const, as nearly incompressible bodies use them."""

import pickle

import felupe as fem
import numpy as np
import pytest
import skfem

import polyconvex as pc

NEO_HOOKE = pc.Energy("3/2*(I1 - 3)", domain="det(F) == 1")
SHEARS = {"A": [[1, 0.3], [0, 1]], "B": [[1, -0.3], [0, 1]]}
TWO_WELL = pc.Energy("|F-A|^2*|F-B|^2", (2, 2), SHEARS, "det(F) == 1")


@pytest.mark.parametrize(
    "material",
    [pc.RelaxedMaterial(NEO_HOOKE), pc.RelaxedMaterial(pc.Energy("3/2*(I1/J^(2/3) - 3)"), rescale=True)],
    ids=["incompressible", "isochoric"],
)
def test_energy_stress_and_tangent_are_those_of_felupe(material):
    x = [np.eye(3)[..., None, None] + 0.15 * np.random.default_rng(0).standard_normal((3, 3, 2, 3)), None]
    for name in ("function", "gradient", "hessian"):
        expected = getattr(fem.NeoHooke(mu=3), name)(x)[0]
        assert getattr(material, name)(x)[0] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("plane", [False, True], ids=["3D", "plane strain"])
def test_a_nearly_incompressible_body_deforms_as_with_felupe_s_own_material(plane):
    def solve(material):
        if plane:
            field = fem.FieldContainer([fem.FieldPlaneStrain(fem.RegionQuad(fem.Rectangle(n=3)), dim=2)])
        else:
            field = fem.FieldContainer([fem.Field(fem.RegionHexahedron(fem.Cube(n=(3, 2, 2))), dim=3)])
        loads = fem.dof.uniaxial(field, move=0.3, clamped=True, return_loadcase=True)[1]
        body = fem.SolidBodyNearlyIncompressible(material, field, bulk=5000)
        result = fem.newtonraphson(items=[body], verbose=False, **loads)
        return result.iterations, result.x[0].values, body.results.state.p

    ours, theirs = solve(pc.RelaxedMaterial(NEO_HOOKE)), solve(fem.NeoHooke(mu=3))
    assert ours[0] == theirs[0] > 2
    assert ours[1] == pytest.approx(theirs[1], abs=1e-9)
    assert ours[2] == pytest.approx(theirs[2], abs=1e-6)


@pytest.mark.parametrize(
    ("W", "F", "relaxes"),
    [
        (TWO_WELL, [[1.1, 0.05], [0.02, 0.95]], True),
        (TWO_WELL, [[1.1, 0.7], [0.1, 1.2]], False),
        (pc.Energy("I1^2 + F12", (2, 2), domain="2*J == 3"), [[1.1, 0.3], [0.1, 1.2]], False),
    ],
)
def test_stress_and_tangent_are_derivatives(W, F, relaxes):
    material, step = pc.RelaxedMaterial(W, regularisation=0), 1e-3
    assert material.evaluate(F).equals_energy != relaxes
    beside = np.array(F) + step * np.array([1, -1])[:, None, None, None] * np.eye(4).reshape(4, 2, 2)
    for function, derivative in ((material.energy, material.stress), (material.stress, material.tangent)):
        ahead, behind = function(beside)
        expected = derivative(F)
        differences = np.moveaxis(ahead - behind, 0, -1).reshape(expected.shape) / (2 * step)
        assert differences == pytest.approx(expected, abs=1e-4 * np.abs(expected).max())


def test_rescaling_can_be_turned_off_and_survives_pickling():
    material = pickle.loads(pickle.dumps(pc.RelaxedMaterial(NEO_HOOKE, rescale=False)))
    with pytest.raises(pc.OpenBracketError, match=r"det F = 8,.*rescale=True"):
        material.stress(2 * np.eye(3))
    assert pickle.loads(pickle.dumps(pc.RelaxedMaterial(NEO_HOOKE))).energy(2 * np.eye(3)) == pytest.approx(0)


def test_an_inverted_element_is_reported():
    with pytest.raises(pc.OpenBracketError, match="det F = -1,"):
        pc.RelaxedMaterial(NEO_HOOKE).stress(np.diag([1, 1, -1]))


def test_what_cannot_work_is_refused():
    with pytest.raises(pc.InputError, match="SolidBodyNearlyIncompressible"):
        pc.minimise(pc.RelaxedMaterial(TWO_WELL), skfem.MeshQuad(), 0)
    with pytest.raises(pc.InputError, match="square"):
        pc.RelaxedMaterial(pc.Energy("|F|^2", (2, 3)), rescale=True)
    with pytest.raises(pc.InputError, match="rescale must be"):
        pc.RelaxedMaterial(NEO_HOOKE, rescale="yes")
