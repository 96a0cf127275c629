"""The tangent against second differences of closed forms, and first differences of the stress."""

import known
import numpy as np
import pytest
from evidence import differences

import polyconvex as pc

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


def test_an_infinite_envelope_has_no_derivatives():
    result = pc.envelope(pc.Energy("F11^3", (1, 1)), [[1]])
    assert np.isnan(result.stress).all()
    assert np.isnan(result.tangent).all()
