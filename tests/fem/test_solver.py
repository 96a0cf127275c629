"""`minimise` on scikit-fem meshes, against closed forms and convergence rates."""

import sys

import known
import meshio
import numpy as np
import pytest
import skfem
from scipy import sparse
from skfem.helpers import ddot, grad

import polyconvex as pc
from polyconvex._fem import factors

A, B = np.array([[1, 0.3], [0, 1]]), np.array([[1, -0.3], [0, 1]])
TWO_WELL, SAINT_VENANT = known.two_well(A, B), pc.Energy(known.SAINT_VENANT)


def box(kind, cells):
    """A mesh of volume 2."""
    sides = [2, 1, 1][: kind().dim()]
    return kind.init_tensor(*(np.linspace(0, side, cells + 1) for side in sides)).with_defaults()


def crooked(mesh):
    moves = 0.04 * np.random.default_rng(1).uniform(-1, 1, mesh.p.shape)
    moves[:, mesh.boundary_nodes()] = 0
    return type(mesh)(mesh.p + moves, mesh.t)


def bent(x):
    return [0.13 * np.sin(np.pi * x[1]) * np.cos(np.pi * x[0] / 4), 0.03 * np.sin(np.pi * x[0] / 2) * x[1]]


def solve_affine(W, mesh, F):
    strain, rng = np.array(F) - np.eye(len(F)), np.random.default_rng(0)
    solution = pc.minimise(
        W, mesh, lambda x: strain @ x, start=lambda x: strain @ x + 0.05 * rng.standard_normal(x.shape)
    )
    assert solution.iterations > 0
    assert solution.lower <= solution.energy <= solution.upper
    return solution


PLATES = {
    "coarse triangles": box(skfem.MeshTri, 4),
    "fine triangles": box(skfem.MeshTri, 12),
    "crooked quadrilaterals": crooked(box(skfem.MeshQuad, 5)),
    "quadratic triangles": skfem.Basis(box(skfem.MeshTri, 3), skfem.ElementVector(skfem.ElementTriP2())),
    "quadratic mesh": skfem.MeshTri2.from_mesh(box(skfem.MeshTri, 3)),
}
BLOCKS = {
    "tetrahedra": box(skfem.MeshTet, 3),
    "hexahedra": box(skfem.MeshHex, 2),
    "crooked hexahedra": crooked(box(skfem.MeshHex, 4)),
}


@pytest.mark.parametrize("name", PLATES)
def test_affine_data_on_a_two_well_plate(name):
    F = [[1.05, 0.1], [0, 1]]
    solution = solve_affine(TWO_WELL, PLATES[name], F)
    assert solution.energy == pytest.approx(2 * known.two_well_envelope(F, A, B), rel=1e-8)
    assert solution.energy < 2 * TWO_WELL(F) - 0.01


@pytest.mark.parametrize("name", BLOCKS)
@pytest.mark.parametrize("stretches", [[1.3, 1.2, 0.5], [1.3, 0.6, 0.5], [0.98, 0.9, 0.7]])
def test_affine_data_on_a_saint_venant_block(name, stretches):
    F = np.diag(stretches) + 0.05 * np.eye(3, k=1)
    expected = 2 * known.saint_venant_envelope(F)
    assert solve_affine(SAINT_VENANT, BLOCKS[name], F).energy == pytest.approx(expected, rel=1e-8, abs=1e-10)


def test_affine_data_on_an_anisotropic_block():
    F = [[1.02, 0.01, -0.13], [0.15, 1.22, 0.08], [-0.2, 0.18, 0.87]]
    solution = solve_affine(pc.Energy(known.CUBIC_CRYSTAL), BLOCKS["hexahedra"], F)
    assert solution.energy == pytest.approx(2 * known.crystal_envelope(F), rel=1e-8)


def test_plane_strain_of_a_3x3_energy():
    solution = solve_affine(SAINT_VENANT, PLATES["coarse triangles"], np.diag([1.2, 0.7]))
    assert solution.energy == pytest.approx(2 * known.saint_venant_envelope(np.diag([1.2, 0.7, 1])), rel=1e-8)


def test_the_relaxed_energy_converges_and_the_unrelaxed_one_oscillates():
    meshes = [box(skfem.MeshTri, cells) for cells in (5, 10, 20)]
    solutions = [pc.minimise(TWO_WELL, mesh, bent) for mesh in meshes]
    first, second = -np.diff([solution.energy for solution in solutions])
    assert 0 < second < first / 2
    unrelaxed = pc.minimise(
        TWO_WELL, meshes[-1], bent, start=solutions[-1], relaxed=False, max_iterations=999
    )
    assert unrelaxed.envelope is None
    assert unrelaxed.energy > solutions[-1].energy + 20 * second
    neighbours = meshes[-1].f2t[:, meshes[-1].f2t[1] >= 0]
    smooth, rough = (np.ptp(s.F[neighbours, 0, 0, 1], axis=0).max() for s in (solutions[-1], unrelaxed))
    assert smooth < 0.15 < 0.5 < rough


@pytest.mark.parametrize(("strain", "modulus"), [(0.2, 1), (1e-5, 1), (0.2, 2e11)])
def test_uniaxial_tension_on_rollers(strain, modulus):
    """With Poisson's ratio 1/4, the lateral Green strain is a quarter of the axial one."""
    W, mesh = pc.Energy(f"{modulus}*({known.SAINT_VENANT})"), box(skfem.MeshHex, 2)
    boundary = {"left": [0, None, None], "right": [2 * strain, None, None], "bottom": [None, 0, None]}
    solution = pc.minimise(
        W, mesh, {**boundary, lambda x: x[2] == 0: [None, None, 0]}, steps=2, relaxed=False
    )
    lateral = np.sqrt(1 - ((1 + strain) ** 2 - 1) / 4) - 1
    np.testing.assert_allclose(
        solution.displacement, mesh.p.T * [strain, lateral, lateral], atol=1e-4 * strain
    )


def test_load_steps_reach_the_same_minimum_and_show_progress(capsys):
    mesh, boundary = box(skfem.MeshHex, 2), {"bottom": 0, "top": [0.6, -0.1, 0]}
    direct = pc.minimise(SAINT_VENANT, mesh, boundary)
    assert capsys.readouterr() == ("", "")
    stepped = pc.minimise(pc.RelaxedMaterial(SAINT_VENANT), mesh, boundary, steps=3, progress=True)
    assert "load step 3 of 3" in capsys.readouterr().err
    assert stepped.energy == pytest.approx(direct.energy, rel=1e-6)


def test_the_material_in_scikit_fem_s_own_forms():
    solution, material = pc.minimise(TWO_WELL, box(skfem.MeshQuad, 4), bent), pc.RelaxedMaterial(TWO_WELL)
    basis = solution.basis
    F = np.eye(2)[:, :, None, None] + grad(basis.interpolate(solution.displacement.ravel()))
    forces = skfem.LinearForm(lambda v, w: ddot(material.gradient([F])[0], grad(v))).assemble(basis)
    assert np.abs(forces[basis.complement_dofs(basis.get_dofs())]).max() < 1e-7 < 1e-3 < np.abs(forces).max()


@pytest.mark.parametrize("name", ["coarse triangles", "quadratic triangles", "quadratic mesh"])
def test_vtu_file(name, tmp_path, capsys):
    F = np.array([[1.05, 0.1], [0, 1]])
    solution = pc.minimise(TWO_WELL, PLATES[name], lambda x: (F - np.eye(2)) @ x)
    solution.save(tmp_path / "plate.vtu", wells=[A, B])
    assert capsys.readouterr() == ("", "")
    grid = meshio.read(tmp_path / "plate.vtu")
    cells = {key: values[0] for key, values in grid.cell_data.items()}
    expected = grid.points * [0.05, 0, 0] + grid.points[:, [1, 2, 2]] * 0.1
    np.testing.assert_allclose(grid.point_data["displacement"], expected, atol=1e-7)
    # The atoms are F with F12 = ±√(0.3² − 0.05²).
    share = (1 + 0.1 / np.sqrt(0.3**2 - 0.05**2)) / 2
    assert np.abs(cells["phase_fractions"] - [share, 1 - share]).max() < 1e-6
    assert np.abs(cells["stress"] - 8 * 0.3**2 * 0.05 * np.eye(1, 9)).max() < 1e-7
    assert 0 < cells["bracket_width"].max() < 1e-7
    for path in (tmp_path / "plate.txt", tmp_path / "missing" / "plate.vtu"):
        with pytest.raises(pc.InputError, match="cannot write"):
            solution.save(path)
    with pytest.raises(pc.InputError, match="wells"):
        solution.save(tmp_path / "other.vtu", wells=A)
    assert [path.name for path in tmp_path.iterdir()] == ["plate.vtu"]


def test_a_frame_indifferent_energy_counts_rotated_wells_as_one_phase(tmp_path):
    W = pc.Energy("|C - A.T*A|^2*|C - B.T*B|^2", (2, 2), {"A": A, "B": B})
    assert np.linalg.norm(-A - B) < np.linalg.norm(-A - A)
    solution = pc.minimise(W, box(skfem.MeshTri, 1), lambda x: (-A - np.eye(2)) @ x, relaxed=False)
    np.testing.assert_allclose(solution.phase_fractions([A, B]), [[1, 0]] * 2)
    solution.save(tmp_path / "turned.vtu")
    assert "bracket_width" not in meshio.read(tmp_path / "turned.vtu").cell_data


def test_failures_are_loud():
    mesh = box(skfem.MeshTri, 4)
    with pytest.raises(pc.ConvergenceError, match=r"load step 1 of 2: max_iterations.*residual at"):
        pc.minimise(TWO_WELL, mesh, bent, steps=2, max_iterations=1)
    with pytest.raises(pc.ConvergenceError, match="energy is inf"):
        pc.minimise(
            pc.Energy("|F|^2", (2, 2), domain=["J >= 0"]), mesh, lambda x: [-2 * x[0], 0], relaxed=False
        )
    with pytest.raises(pc.OpenBracketError):
        pc.minimise(pc.Energy(lambda F: F[0, 0] ** 2, (1, 1)), skfem.MeshLine(), lambda x: x)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "skfem", None)
    with pytest.raises(ImportError, match=r"polyconvex\[fem\]"):
        pc.minimise(TWO_WELL, None, bent)


@pytest.mark.parametrize("band_entries", [0, 10**6])
def test_both_factorisations_solve_and_notice_indefinite_matrices(band_entries, monkeypatch):
    monkeypatch.setattr(factors, "_MAX_BAND_ENTRIES", band_entries)
    order = np.random.default_rng(0).permutation(30)
    matrix = (2 * np.eye(30) - np.eye(30, k=1) - np.eye(30, k=-1))[order][:, order]
    np.testing.assert_allclose(
        factors.positive_solver(sparse.csc_array(matrix))(matrix @ order), order, atol=1e-9
    )
    assert factors.positive_solver(sparse.csc_array(matrix - 0.02 * np.eye(30))) is None


TWO_PIECES = skfem.MeshTri() + skfem.MeshTri().translated((2, 0))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"W": "|F|^2"}, "Energy"),
        ({"mesh": np.eye(2)}, "scikit-fem mesh"),
        ({"mesh": skfem.Basis(skfem.MeshTri(), skfem.ElementTriP1())}, "ElementVector"),
        ({"mesh": skfem.Basis(skfem.MeshTri(), skfem.ElementVector(skfem.ElementTriP0()))}, "Lagrange"),
        ({"mesh": skfem.MeshTet()}, "does not fit"),
        ({"mesh": TWO_PIECES, "boundary": {lambda x: x[0] == 0: 0}}, "drift"),
        ({"boundary": {"lid": 0}}, "no boundary named 'lid'; it has bottom, left"),
        ({"boundary": {lambda x: x[0] > 9: 0}}, "no facets"),
        ({"boundary": {"left": [0, None]}}, "component 2 nowhere"),
        ({"boundary": [0, 0, 0]}, "2 components"),
        ({"boundary": lambda x: x.T}, "2 components"),
        ({"boundary": "left"}, "2 components"),
        ({"boundary": [0, np.nan]}, "not finite"),
        ({"start": np.zeros((3, 2))}, "start has shape"),
        ({"steps": 0}, "steps"),
        ({"max_iterations": 1.5}, "max_iterations"),
        ({"tol": 0}, "tol"),
        ({"relaxed": "no"}, "relaxed"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(pc.InputError, match=message):
        pc.minimise(**{"W": TWO_WELL, "mesh": box(skfem.MeshTri, 2), "boundary": bent, **changes})
