"""`stability` against closed forms, brute force over directions, and differences."""

import numpy as np
import pytest
from scipy import linalg, optimize
from scipy.spatial.transform import Rotation

import polyconvex as pc
from polyconvex._energy.energy import model_of

INCOMPRESSIBLE = ["det(F) == 1"]
GUCCIONE = "exp(8*E11^2 + 2*(E22^2 + E33^2 + 2*E23^2) + 8*(E12^2 + E13^2)) - 1"
ENERGIES = {
    "crystal": pc.models["saint-venant-kirchhoff-cubic"](),
    "fibres": pc.models["holzapfel-gasser-ogden"](),
    "ogden": pc.models["ogden"](),
    "guccione": pc.Energy(GUCCIONE, domain=INCOMPRESSIBLE),
    "stiff": pc.Energy("I1bar - I2bar/3 + 1e6*(J - 1)^2"),
    "planar": pc.models["ericksen-james"](),
    "planar, incompressible": pc.Energy("E11^2 + 3*E22^2 + E12^2", (2, 2), domain=INCOMPRESSIBLE),
    "membrane": pc.Energy("tr(C) + 1/det(C)", (3, 2)),
}


def points(W, count, spread=0.25):
    F = np.eye(*W.shape) + spread * np.random.default_rng(4).standard_normal((count, *W.shape))
    return F / np.linalg.det(F)[:, None, None] ** (1 / len(F[0])) if W.domain else F


def least_curvature(W, F):
    """Over many normals, of which the best are polished."""
    tangent = model_of(W).jets(F)[2]

    def across(n):
        n = n / np.linalg.norm(n)
        allowed = linalg.null_space([n @ np.linalg.inv(F)]) if W.domain else np.eye(len(F))
        return np.linalg.eigvalsh(allowed.T @ np.einsum("iajb,a,b", tangent, n, n) @ allowed)[0]

    starts = sorted(np.random.default_rng(0).standard_normal((300, W.shape[1])), key=across)[:3]
    return min(optimize.minimize(across, n, method="Nelder-Mead", tol=1e-7).fun for n in starts)


@pytest.mark.parametrize("name", ENERGIES)
def test_ellipticity_against_brute_force(name):
    W = ENERGIES[name]
    F = points(W, 3)
    s = pc.stability(W, F)
    expected = np.array([least_curvature(W, point) for point in F])
    np.testing.assert_allclose(s.ellipticity, expected, rtol=1e-4, atol=1e-8)
    assert s.elliptic.tolist() == (expected > 0).tolist()
    direction = s.amplitude[:, :, None] * s.normal[:, None]
    attained = np.einsum("kij,kijpq,kpq->k", direction, model_of(W).jets(F)[2], direction)
    np.testing.assert_allclose(attained, s.ellipticity, rtol=1e-8, atol=1e-8)
    if W.domain:
        np.testing.assert_allclose(np.linalg.det(F + direction), 1, atol=1e-12)


@pytest.mark.parametrize("name", ["crystal", "fibres", "ogden", "guccione", "planar"])
def test_drucker_against_differences(name):
    W = ENERGIES[name]
    (F,), n, step = points(W, 1, 0.15), W.shape[0], 1e-4
    symmetric = [np.outer(a, b) + np.outer(b, a) for a in np.eye(n) for b in np.eye(n)]
    traceless = [D - np.trace(D) / n * np.eye(n) * bool(W.domain) for D in symmetric]
    basis = linalg.orth(np.reshape(traceless, (n * n, -1)).T).T.reshape(-1, n, n)

    def bend(D):
        return (W(linalg.expm(step * D) @ F) + W(linalg.expm(-step * D) @ F) - 2 * W(F)) / step**2

    least = np.linalg.eigvalsh([[(bend(a + b) - bend(a - b)) / 4 for a in basis] for b in basis])[0]
    s = pc.stability(W, F)
    assert (s.drucker_modulus, s.drucker) == (pytest.approx(least, rel=1e-4), least > 0)


def test_a_narrow_band_of_failing_normals_is_found():
    """A stiff term vanishes on one circle of normals alone, and only there does a faint one show."""
    m = np.array([0.48, 0.6, 0.64])
    W = pc.Energy("1e4*|F*m|^2 + |F|^2/1000 - F12^2/100", params={"m": m})
    s = pc.stability(W, np.eye(3))
    assert not s.elliptic and s.ellipticity == pytest.approx(2e-3 - 2e-2 * (1 - m[1] ** 2), rel=1e-5)


def test_no_stiffness_is_not_strongly_elliptic():
    s = pc.stability(pc.Energy("(J - 1)^2"), points(pc.Energy("J"), 5))
    assert not s.elliptic.any() and np.abs(s.ellipticity).max() < 1e-12


@pytest.mark.parametrize(
    ("stretch", "domain"), [(10, []), (30, []), (100, INCOMPRESSIBLE), (1e4, INCOMPRESSIBLE)]
)
@pytest.mark.parametrize("least", [-1e-6, 0, 1])
def test_rounding_decides_nothing_at_large_stretch(stretch, domain, least):
    """The curvature along a⊗n is 1 + (least − 1)·n₁², whatever F is."""
    W = pc.Energy("|F|^2/2 + (least - 1)*C11/2", params={"least": least}, domain=domain)
    left, right = Rotation.random(40, 1).as_matrix().reshape(2, 20, 3, 3)
    s = pc.stability(W, left @ np.diag([stretch, 1, 1 / stretch]) @ right)
    assert s.elliptic.tolist() == [least > 0] * 20 and s.ellipticity.min() > least - 1e-13


@pytest.mark.parametrize(
    ("term", "bend"), [("exp(-1e10*(F11 - 1.2)^2)/100", -2e8), ("-sqrt((F11 - 1.2)^2 + 1e-10)", -1e5)]
)
def test_a_narrow_unstable_window_is_not_stepped_over(term, bend):
    s = pc.stability(pc.Energy(f"{term} + |F|^2/2"), np.diag([1.2, 1, 1]))
    assert not s.elliptic and not s.drucker and s.ellipticity == pytest.approx(1 + bend, rel=1e-3)


@pytest.mark.parametrize("attraction", [0, 0.2])
def test_a_root_that_vanishes_at_rest(attraction):
    """The van der Waals model has the shear modulus 1."""
    text = f"-22*(log(1 - sqrt((I1 - 3)/22)) + sqrt((I1 - 3)/22)) - {attraction}*((I1 - 3)/2)^1.5"
    turns = np.array([np.eye(3), *Rotation.random(5, 1).as_matrix()])
    stretches = np.exp(np.outer([0, 1e-8, 4e-8, 1e-7, 2e-7, 1e-6], [1, 0, -1]))
    s = pc.stability(pc.Energy(text, domain=INCOMPRESSIBLE), turns * stretches[:, None, None])
    assert s.elliptic.all() and s.drucker.all() and s.ellipticity == pytest.approx(1, rel=1e-3)


def test_the_tip_of_a_concave_cone_is_not_elliptic():
    assert not pc.stability(pc.Energy("I1 - |F - I|"), np.eye(3)).elliptic


def test_batches_points_outside_and_rescaling():
    W = pc.models["mooney-rivlin"]()
    F = points(W, 600, 0.1).reshape(2, 300, 3, 3)
    F[1, 7] *= 1.01
    s, alone = pc.stability(W, F, workers=2), pc.stability(W, F, workers=1)
    np.testing.assert_array_equal(s.normal, alone.normal)
    assert s.normal.shape == (2, 300, 3) and not s.ellipticity.flags.writeable
    assert np.argwhere(~s.elliptic).tolist() == [[1, 7]] and np.isnan(s.ellipticity[1, 7])
    assert pc.stability(W, F, rescale=True).elliptic.all()
    assert pc.stability(W, F[:0]).drucker.shape == (0, 300)


@pytest.mark.parametrize(
    ("W", "options", "message"),
    [
        (pc.Energy("I1", (4, 4)), {}, "at most 3×3"),
        (pc.Energy("I1", domain="C11 == 1"), {}, "must fix det F"),
        (pc.Energy("I1", domain=["J == 1", "C11 == 1"]), {}, "one equation"),
        (pc.Energy("I1"), {"workers": 0}, "workers"),
        (pc.Energy("I1"), {"rescale": True}, "rescale needs"),
    ],
)
def test_bad_input(W, options, message):
    with pytest.raises(pc.InputError, match=message):
        pc.stability(W, np.eye(*W.shape), **options)
