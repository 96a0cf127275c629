"""Tractions and body forces in `minimise`, against closed forms."""

import known
import numpy as np
import pytest
import skfem

import polyconvex as pc

SPRINGS = pc.Energy("|F - I|^2/2", (2, 2))  # its equation is −Δu = f
SQUARE = skfem.MeshTri().refined(2).with_defaults()


@pytest.mark.parametrize("kind", [skfem.MeshHex, skfem.MeshTet, skfem.MeshQuad, skfem.MeshTri2])
def test_a_dead_traction_is_the_nominal_stress(kind):
    d = kind().dim()
    mesh = kind().refined(1).scaled([2] * d)
    W, stretches = pc.Energy("(I1 - tr(I))/2 - log(J)", (d, d)), np.array([1.8, 0.7, 1][:d])
    stress = np.diag(stretches - 1 / stretches)
    rollers = {
        (lambda x, k=k: np.isclose(x[k], 0)): [0 if i == k else None for i in range(d)] for k in range(d)
    }
    faces = {(lambda x, k=k: np.isclose(x[k], 2)): stress[k] for k in range(d)}
    solution = pc.minimise(W, mesh, rollers, traction=faces, steps=2)
    assert np.abs(solution.F - np.diag(stretches)).max() < 1e-7
    assert solution.load.sum(axis=0) == pytest.approx(2 ** (d - 1) * stress.diagonal())
    assert solution.potential == pytest.approx(
        2**d * (W(np.diag(stretches)) - stress.diagonal() @ (stretches - 1))
    )


def test_loads_that_vary_in_space():
    """u = (x²y, x − y²) solves this, and cubic elements hold it."""
    basis = skfem.Basis(SQUARE, skfem.ElementVector(skfem.ElementTriP3()))

    def u(x):
        return [x[0] ** 2 * x[1], x[0] - x[1] ** 2]

    solution = pc.minimise(
        SPRINGS,
        basis,
        {"left": u, "bottom": u},
        traction={"right": lambda x: [2 * x[1], 1], "top": lambda x: [x[0] ** 2, -2]},
        body_force=lambda x: [-2 * x[1], 2],
        relaxed=False,
    )
    nodes = basis.doflocs[:, basis.split_indices()[0]]
    assert solution.displacement == pytest.approx(np.transpose(u(nodes)), abs=1e-7)


@pytest.mark.parametrize("weight", [1e-7, 0.5])
def test_a_bar_under_its_own_weight(weight):
    mesh = skfem.MeshQuad().refined(2).with_defaults()
    solution = pc.minimise(SPRINGS, mesh, {"left": 0}, body_force=[weight, None], relaxed=False)
    x = mesh.p[0]
    assert solution.displacement[:, 0] == pytest.approx(weight * (x - x**2 / 2), abs=1e-2 * min(weight, 1e-5))
    unloaded = pc.minimise(SPRINGS, mesh, {"left": 0}, start=solution, steps=2, relaxed=False)
    assert np.abs(unloaded.displacement).max() < 1e-8


def test_a_sheet_that_wrinkles_carries_its_load():
    """Pulled along x and pushed together along y, the relaxed material is in uniaxial tension."""
    W, F = pc.Energy(known.SAINT_VENANT), np.diag([1.3, 0.6, 1])
    step = np.diag([1e-5, 0, 0])
    pull = (known.saint_venant_envelope(F + step) - known.saint_venant_envelope(F - step)) / 2e-5
    held = {"left": [0, None], "bottom": [None, 0], "top": [None, -0.4]}
    solution = pc.minimise(W, SQUARE, held, traction={"right": [pull, 0]})
    assert not solution.envelope.equals_energy.all()
    assert solution.F[..., 0, 0] == pytest.approx(1.3, abs=1e-4)


@pytest.mark.parametrize(
    ("loads", "message"),
    [
        ({"traction": {"lid": [1, 0]}}, "no boundary named 'lid'"),
        ({"traction": {"right": 2.0}}, "traction must give 2 components of force"),
        ({"body_force": [0, 0, 1]}, "body_force must give 2 components"),
        ({"body_force": [np.inf, 0]}, "not finite"),
    ],
)
def test_bad_loads(loads, message):
    with pytest.raises(pc.InputError, match=message):
        pc.minimise(SPRINGS, SQUARE, {"left": 0}, **loads)


def test_a_load_that_the_body_cannot_carry():
    W = pc.Energy("sqrt(1 + |F - I|^2)", (2, 2))
    with pytest.raises(pc.ConvergenceError):
        pc.minimise(W, SQUARE, {"left": 0}, traction={"right": [2, 0]}, relaxed=False)
