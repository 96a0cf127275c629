"""The relaxed material inside FElupe itself."""

import subprocess
import sys

import felupe as fem
import known
import numpy as np
import pytest
import skfem
from matplotlib import pyplot
from scipy.linalg import block_diag

import polyconvex as pc

A, B = np.array([[1, 0.3], [0, 1]]), np.array([[1, -0.3], [0, 1]])
TWO_WELL, SAINT_VENANT = known.two_well(A, B), pc.Energy(known.SAINT_VENANT)


def box(dimension, points):
    """A field on a box of volume 2."""
    if dimension == 3:
        return fem.FieldContainer([fem.Field(fem.RegionHexahedron(fem.Cube(b=(2, 1, 1), n=points)), dim=3)])
    region = fem.RegionQuad(fem.Rectangle(b=(2, 1), n=points))
    return fem.FieldContainer([fem.FieldPlaneStrain(region, dim=2)])


def solve(material, field, displacement, noise=0.0):
    x = field.region.mesh.points
    edge = ((x == x.min(axis=0)) | (x == x.max(axis=0))).any(axis=1)
    u = np.transpose(displacement(x.T))
    field[0].values[:] = u + noise * np.random.default_rng(0).standard_normal(u.shape) * ~edge[:, None]
    boundaries = {"edge": fem.Boundary(field[0], mask=edge, value=u[edge])}
    fixed, free = fem.dof.partition(field, boundaries)
    body, values = fem.SolidBody(material, field), fem.dof.apply(field, boundaries, fixed)
    return fem.newtonraphson(items=[body], dof0=fixed, dof1=free, ext0=values, maxiter=30, verbose=False)


def total_energy(material, field):
    return np.sum(material.function(field.extract())[0] * field.region.dV)


@pytest.mark.parametrize("points", [3, 4, 6])
@pytest.mark.parametrize(
    ("W", "F", "closed_form"),
    [
        (SAINT_VENANT, [[1.3, 0.2, 0], [0, 0.6, 0.1], [0, 0, 0.5]], known.saint_venant_envelope),
        (SAINT_VENANT, [[1.2, 0.3], [0, 0.7]], lambda F: known.saint_venant_envelope(block_diag(F, 1))),
        (TWO_WELL, [[1.05, 0.1], [0, 1]], lambda F: known.two_well_envelope(F, A, B)),
    ],
    ids=["3D", "plane strain of a 3x3 energy", "plane strain of a 2x2 energy"],
)
def test_affine_data_gives_volume_times_envelope(W, F, closed_form, points):
    material, F = pc.RelaxedMaterial(W), np.array(F)
    assert not material.evaluate(F).equals_energy
    result = solve(material, box(len(F), points), lambda x: (F - np.eye(len(F))) @ x, noise=0.1 / points)
    assert result.iterations > 1
    assert total_energy(material, result.x) == pytest.approx(2 * closed_form(F), rel=1e-8)


def test_newton_converges_quadratically_where_the_energy_equals_its_envelope():
    result = solve(
        pc.RelaxedMaterial(SAINT_VENANT), box(3, 4), lambda x: 0.2 * x + 0.02 * np.sin(x[::-1]), 0.005
    )
    residuals = np.array(result.fnorms)
    assert len(residuals) > 1
    assert np.all(residuals[1:] < 100 * residuals[:-1] ** 2 + 1e-13)


def test_both_codes_agree_under_non_affine_data():
    def displacement(x):
        return np.array([0.1 * np.sin(np.pi * x[1]) * np.cos(x[0]), 0.03 * np.sin(x[0]) * x[1]])

    material = pc.RelaxedMaterial(TWO_WELL)
    mesh = skfem.MeshQuad.init_tensor(np.linspace(0, 2, 7), np.linspace(0, 1, 7))
    expected = pc.minimise(TWO_WELL, mesh, displacement).energy
    assert total_energy(material, solve(material, box(2, 7), displacement).x) == pytest.approx(
        expected, rel=1e-8
    )


def test_a_2x2_energy_refuses_an_axisymmetric_body():
    field = fem.FieldContainer([fem.FieldAxisymmetric(fem.RegionQuad(fem.Rectangle(n=3)), dim=2)])
    with pytest.raises(pc.InputError, match="only in plane strain"):
        solve(pc.RelaxedMaterial(TWO_WELL), field, lambda x: 0.1 * x)


def test_the_package_loads_no_finite_element_code_by_itself():
    code = "import sys, polyconvex as pc; pc.RelaxedMaterial, pc.minimise; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "polyconvex._fem.solver" in loaded.split()
    assert not {"felupe", "skfem", "meshio"} & set(loaded.split())


# Polyconvex, so its envelope is FElupe's own NeoHookeCompressible; and the isochoric part of its NeoHooke.
COMPRESSIBLE = pc.Energy("(I1 - 3)/2 - log(J)")
RUBBER = pc.models["neo-hooke-incompressible"]()


def stretched(material, kind, mixed):
    """The displacements of a clamped body that is pulled by 30%."""
    region = fem.RegionHexahedron(fem.Cube(n=3)) if kind == "solid" else fem.RegionQuad(fem.Rectangle(n=4))
    field = fem.FieldsMixed(region, n=3 if mixed else 1, **({} if kind == "solid" else {kind: True}))
    x = region.mesh.points[:, 0]
    boundaries = {
        "left": fem.Boundary(field[0], mask=x == 0),
        "right": fem.Boundary(field[0], mask=x == 1, skip=(0, 1, 1)[: field[0].dim], value=0.3),
    }
    if kind == "axisymmetric":
        boundaries["axis"] = fem.Boundary(field[0], fy=0, skip=(1, 0))
    fixed, free = fem.dof.partition(field, boundaries)
    body, values = fem.SolidBody(material, field), fem.dof.apply(field, boundaries, fixed)
    fem.newtonraphson(items=[body], dof0=fixed, dof1=free, ext0=values, tol=1e-10, verbose=False)
    return field[0].values


WRAPPERS = {
    "alone": (COMPRESSIBLE, lambda material: material, False),
    "three fields": (COMPRESSIBLE, fem.ThreeFieldVariation, True),
    "nearly incompressible": (RUBBER, lambda material: fem.NearlyIncompressible(material, bulk=500), True),
    "before a volumetric part": (RUBBER, lambda material: material & fem.Volumetric(bulk=20), False),
    "after a volumetric part": (RUBBER, lambda material: fem.Volumetric(bulk=20) & material, False),
    "a sum in three fields": (RUBBER, lambda m: fem.ThreeFieldVariation(m & fem.Volumetric(bulk=500)), True),
}


@pytest.mark.parametrize("kind", ["solid", "planestrain", "axisymmetric"])
@pytest.mark.parametrize("name", WRAPPERS)
def test_it_stands_in_for_felupes_own_material(name, kind):
    W, wrap, mixed = WRAPPERS[name]
    own = fem.NeoHooke(mu=1) if W is RUBBER else fem.NeoHookeCompressible(mu=1)
    expected = stretched(wrap(own), kind, mixed)
    assert stretched(wrap(pc.RelaxedMaterial(W)), kind, mixed) == pytest.approx(expected, abs=1e-8)


def test_a_sum_that_felupe_evaluates_in_chunks():
    total = pc.RelaxedMaterial(RUBBER) & fem.Volumetric(bulk=20)
    total.chunksize = 16
    expected = stretched(fem.NeoHooke(mu=1, bulk=20), "solid", False)
    assert stretched(total, "solid", False) == pytest.approx(expected, abs=1e-8)


def test_views_give_felupes_own_curves():
    rubber, volumetric = pc.RelaxedMaterial(RUBBER), fem.Volumetric(bulk=20)
    for view, ours, own in [
        (fem.ViewMaterial, pc.RelaxedMaterial(COMPRESSIBLE), fem.NeoHookeCompressible(mu=1)),
        (fem.ViewMaterial, rubber & volumetric, fem.NeoHooke(mu=1, bulk=20)),
        (fem.ViewMaterialIncompressible, rubber, fem.NeoHooke(mu=1)),
    ]:
        for found, expected in zip(view(ours).evaluate(), view(own).evaluate(), strict=True):
            assert found[1] == pytest.approx(expected[1], abs=1e-6)
    axes = fem.ViewMaterialIncompressible(rubber).plot()
    assert axes.get_title() == 'mu="1"'
    pyplot.close(axes.figure)
    with pytest.raises(pc.InputError, match="add the energies"):
        rubber & rubber


def test_an_axisymmetric_body_with_microstructure():
    field = fem.FieldContainer([fem.FieldAxisymmetric(fem.RegionQuad(fem.Rectangle(n=4)), dim=2)])
    material, stretches = pc.RelaxedMaterial(SAINT_VENANT), np.array([1.3, 0.6, 0.6])
    result = solve(material, field, lambda x: (stretches[:2, None] - 1) * x, noise=0.01)
    volumes = 2 * np.pi * field[0].radius * field.region.dV
    assert np.sum(material.function(result.x.extract())[0] * volumes) == pytest.approx(
        np.pi * known.saint_venant_envelope(np.diag(stretches)), rel=1e-7
    )


def test_full_newton_steps_converge_where_microstructure_sets_in():
    """Beside the onset a minorant may tilt within the bracket, which must not reach the stress."""
    field = fem.FieldContainer([fem.Field(fem.RegionHexahedron(fem.Cube(n=6)), dim=3)])
    boundaries = fem.dof.uniaxial(field, clamped=True, return_loadcase=False)
    material = pc.RelaxedMaterial(W := pc.models["neo-hooke-log"]())
    ramp = {boundaries["move"]: np.linspace(0, 1, 6)}
    fem.Job([fem.Step([fem.SolidBody(material, field)], ramp=ramp, boundaries=boundaries)]).evaluate(
        verbose=False
    )
    F = np.moveaxis(field.extract()[0], (0, 1), (-2, -1))
    result = material.evaluate(F)
    whole = result.equals_energy
    assert 0.5 < whole.mean() < 1
    np.testing.assert_allclose(result.stress[whole], W._model.jets(F[whole])[1], atol=1e-6)
