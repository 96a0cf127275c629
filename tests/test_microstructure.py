"""Laminates, checked from their matrices alone and against closed forms."""

import dataclasses

import known
import numpy as np
import pytest

import polyconvex as pc

SAINT_VENANT = pc.Energy(known.SAINT_VENANT)


def assert_tree(node):
    if not node.children:
        assert not node.amplitude.any()
        return
    first, second = node.children
    assert min(first.fraction, second.fraction) > 0
    assert first.fraction + second.fraction == pytest.approx(1, abs=1e-15)
    assert np.linalg.norm(node.normal) == pytest.approx(1, abs=1e-14)
    np.testing.assert_allclose(
        first.matrix - second.matrix, np.outer(node.amplitude, node.normal), atol=1e-14
    )
    mean = first.fraction * first.matrix + second.fraction * second.matrix
    np.testing.assert_allclose(mean, node.matrix, atol=1e-14)
    for child in node.children:
        assert child.weight == pytest.approx(node.weight * child.fraction)
        assert_tree(child)


def checked(W, F, **options):
    found = pc.microstructure(W, F, **options)
    assert_tree(found.laminate)
    np.testing.assert_array_equal(found.laminate.matrix, F)
    energy = sum(leaf.weight * W(leaf.matrix) for leaf in found.laminate.leaves)
    assert found.lower == found.envelope.lower
    assert energy <= found.upper == pytest.approx(energy, abs=1e-10 * W.scale)
    return found


@pytest.mark.parametrize(
    ("values", "depth"),
    [([1.3, 1.2, 1.1], 0), ([1.3, 1.2, 0.4], 1), ([1.3, 0.5, 0.5], 2), ([0.5, 0.4, 0.3], 3)],
)
def test_saint_venant_laminates_once_for_each_compressed_direction(values, depth):
    F = known.with_singular_values(np.random.default_rng(0), [values])[0]
    found = checked(SAINT_VENANT, F)
    assert found.envelopes_agree
    assert found.is_laminate
    assert found.laminate.depth == depth
    assert found.upper == pytest.approx(known.saint_venant_envelope(F), abs=1e-9)


def test_compatible_wells_give_their_fractions_normal_and_amplitude():
    A, B = np.array([[1, 0.5], [0, 1]]), np.array([[1, -0.5], [0, 1]])
    found = checked(known.two_well(A, B), 0.7 * A + 0.3 * B)
    rich, poor = sorted(found.laminate.children, key=lambda child: -child.fraction)
    np.testing.assert_allclose([rich.matrix, poor.matrix], [A, B], atol=1e-6)
    assert rich.fraction == pytest.approx(0.7)
    np.testing.assert_allclose(found.laminate.normal, [0, 1], atol=1e-6)
    np.testing.assert_allclose(np.abs(found.laminate.amplitude), [1, 0], atol=1e-6)
    assert "envelopes agree" in str(found)
    with pytest.raises(dataclasses.FrozenInstanceError):
        found.upper = 0


def test_a_laminate_is_found_among_many_optimal_measures():
    F = np.array([[1.22, -0.27, 0.23], [-0.01, 0.69, -0.08], [0.01, 0.07, 0.75]])
    found = checked(pc.Energy(known.CUBIC_CRYSTAL), F)
    assert found.envelopes_agree
    assert found.laminate.depth == 2
    assert found.upper == pytest.approx(known.crystal_envelope(F), rel=1e-7)


@pytest.mark.parametrize(
    ("F", "options", "message"),
    [
        (np.zeros((2, 3, 3)), {}, "one matrix"),
        (np.eye(2), {}, "shape"),
        (np.eye(3), {"depth": 0}, "depth"),
        (np.eye(3), {"depth": 50}, "limit"),
        (np.eye(3), {"tol": -1}, "tol"),
    ],
)
def test_bad_input(F, options, message):
    with pytest.raises(pc.InputError, match=message):
        pc.microstructure(SAINT_VENANT, F, **options)
