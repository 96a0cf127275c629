"""Small strains and large bulk moduli, where a closed bracket alone does not fix the stress."""

import known
import mpmath
import numpy as np
import pytest

import polyconvex as pc

pytestmark = pytest.mark.usefixtures("either_route")

MU = 8e10


def saint_venant(lam, F):
    """Value, stress, and whether all directions are taut. Slack ones soften λ for the others."""
    with mpmath.workdps(50):
        left, stretches, right = mpmath.svd_r(mpmath.matrix(F.tolist()))
        strains = [(s * s - 1) / 2 for s in stretches]
        for taut in (3, 2, 1, 0):
            soft, trace = mpmath.mpf(lam) / (1 + (3 - taut) * mpmath.mpf(lam) / (2 * MU)), sum(strains[:taut])
            tensions = [soft * trace + 2 * MU * e for e in strains[:taut]]
            if all(t >= 0 for t in tensions):
                break
        principal = [s * t for s, t in zip(stretches, [*tensions, 0, 0, 0], strict=False)]
        stress = np.array((left * mpmath.diag(principal) * right).tolist(), dtype=float)
        return float(soft * trace**2 / 2 + MU * sum(e * e for e in strains[:taut])), stress, taut == 3


def strained(count, strain):
    """Uniaxial, general, isochoric and rotated states in turn."""
    rng = np.random.default_rng(0)
    F = np.eye(3) + strain * rng.standard_normal((count, 3, 3))
    F[0] = np.diag([1 - strain, 1, 1])
    F[2::4] /= np.linalg.det(F[2::4])[:, None, None] ** (1 / 3)
    F[3::4] = known.rotations(rng, len(F[3::4])) @ F[3::4]
    return F


def assert_resolved(result, expected, modulus, strain):
    values, stresses, unrelaxed = map(np.array, zip(*expected, strict=True))
    assert result.closed.all()
    np.testing.assert_allclose(result.value, values, rtol=1e-3, atol=1e-3 * modulus * strain**2)
    np.testing.assert_allclose(result.stress, stresses, rtol=1e-3, atol=2e-3 * modulus * strain)
    # A gain below this comes from a slack that is within the rounding of F.
    clear = unrelaxed | (result.energy - values > 1e-8 * result.energy)
    assert result.equals_energy[clear].tolist() == unrelaxed[clear].tolist()


@pytest.mark.parametrize("count", [4, 32])
@pytest.mark.parametrize(
    ("ratio", "strain"), [(1.5, 1e-4), (1.5, 1e-6), (1e3, 1e-6), (1e6, 0.1), (1e6, 1e-6)]
)
def test_saint_venant_in_pascals(ratio, strain, count):
    W, F = (
        pc.Energy("lam/2*tr(E)^2 + mu*|E|^2", params={"lam": ratio * MU, "mu": MU}),
        strained(count, strain),
    )
    assert_resolved(pc.envelope(W, F), [saint_venant(ratio * MU, x) for x in F], MU, strain)


@pytest.mark.parametrize("count", [3, 32])
def test_a_crystal_at_small_strain(count):
    F = strained(count, 1e-6)
    assert_resolved(pc.envelope(pc.Energy(known.CUBIC_CRYSTAL), F), map(known.crystal_state, F), 50, 1e-6)


@pytest.mark.parametrize("count", [3, 32])
def test_shear_wells_beside_a_large_bulk_modulus(count):
    A, B = np.array([[[1, 0.2], [0, 1]], [[1, -0.2], [0, 1]]])
    W = pc.Energy(f"{known.KOHN_WELLS} + 5e5*(J-1)^2", (2, 2), {"A": A, "B": B})
    F = np.tile(np.diag([1.01, 1 / 1.01]), (count, 1, 1))
    F[:, 0, 1] = np.linspace(0.05, 0.3, count)
    nearest = np.tile(np.eye(2), (count, 1, 1))
    nearest[:, 0, 1] = F[:, 0, 1].clip(max=0.2)
    expected = zip(known.squared_norm(F - nearest), 2 * (F - nearest), F[:, 0, 1] > 0.2, strict=True)
    assert_resolved(pc.envelope(W, F), expected, 1, 0.01)


@pytest.mark.parametrize("count", [3, 32])
def test_just_inside_a_well_that_has_no_mirror_image(count):
    A, B = np.array([[[1, 0.2], [0, 1]], [[1, -0.2], [0, 1]]])
    F = A + 1e-6 * np.random.default_rng(1).standard_normal((count, 2, 2))
    offsets = F - A
    offsets[:, 0, 1] = offsets[:, 0, 1].clip(0)
    expected = zip(0.16 * known.squared_norm(offsets), 0.32 * offsets, F[:, 0, 1] > 0.2, strict=True)
    assert_resolved(pc.envelope(known.two_well(A, B), F), expected, 0.16, 1e-6)
