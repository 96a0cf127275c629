"""Laminates, checked from their matrices alone and against closed forms."""

import dataclasses

import known
import numpy as np
import pytest
from evidence import differences

import polyconvex as pc
from polyconvex._energy.energy import model_of
from polyconvex._laminates.laminates import Split
from polyconvex._laminates.layering import Layering
from polyconvex._measures.landscape import polynomial_landscape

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


def test_a_depth_that_is_too_small_leaves_an_honest_bracket():
    W, F = pc.Energy("(|F|^2 - 2)^2 + |C - I|^2", (2, 2), domain=["F11 <= 9"]), np.diag([0.5, 0.4])
    shallow, deep = checked(W, F, depth=1), checked(W, F)
    assert deep.envelopes_agree
    assert deep.upper == pytest.approx(0, abs=1e-9)
    assert shallow.laminate.depth == 1
    assert not shallow.envelopes_agree
    assert shallow.lower <= 0 < 0.1 < shallow.upper < W(F)
    assert "quasiconvex envelope lies in" in str(shallow)


def test_wells_that_mix_without_any_laminate():
    """No two of Tartar's four wells are rank-one connected, so finite laminates only approach zero."""
    W = pc.Energy("|F-diag(1,3)|^2*|F-diag(3,-1)|^2*|F-diag(-1,-3)|^2*|F-diag(-3,1)|^2", (2, 2))
    found = checked(W, np.zeros((2, 2)), depth=2)
    assert found.envelope.value == pytest.approx(0, abs=1e-7 * W.scale)
    assert not found.is_laminate
    assert not found.envelopes_agree
    assert found.lower <= 0 < found.upper < W(np.zeros((2, 2)))


def test_layers_stay_on_an_incompressibility_constraint():
    """Simple shears by ±1 have |F|² = 3."""
    found = checked(pc.Energy("(|F|^2 - 3)^2", (2, 2), domain=["det(F) == 1"]), np.eye(2))
    assert found.envelopes_agree
    assert np.linalg.norm(found.laminate.amplitude) == pytest.approx(2)
    assert found.laminate.amplitude @ found.laminate.normal == pytest.approx(0, abs=1e-12)


def test_kohn_s_incompatible_wells_form_a_simple_laminate():
    A, B, F = np.diag([1.2, 0.9]), np.diag([0.8, 1.2]), np.array([[1, 0.1], [0, 1]])
    found = checked(pc.Energy(known.KOHN_WELLS, (2, 2), {"A": A, "B": B}), F)
    assert found.envelopes_agree
    assert found.upper == pytest.approx(known.kohn_wells_envelope(F, A, B), abs=1e-8)
    np.testing.assert_allclose(found.laminate.normal, [1, 0], atol=1e-6)


def test_points_outside_the_domain():
    between = checked(pc.Energy("F11^2", (1, 1), domain=["F11^2 >= 1"]), [[0.0]])
    assert (between.upper, between.laminate.depth) == (pytest.approx(1), 1)
    beyond = pc.microstructure(pc.Energy("F11", (1, 1), domain=["F11^2 <= 1"]), [[2]])
    assert beyond.lower == beyond.upper == np.inf
    assert not beyond.is_laminate


def test_a_rank_one_convex_energy_that_is_not_polyconvex():
    W = pc.Energy(known.ADM, (2, 2), {"gamma": 1.1})
    found = checked(W, np.eye(2), depth=2)
    assert (found.lower, found.laminate.depth, found.envelopes_agree) == (-np.inf, 0, False)


def test_derivatives_of_a_tree_against_differences():
    W, rng = known.two_well(np.eye(2, 3), np.ones((2, 3))), np.random.default_rng(0)
    leaf = Split(0.5, np.ones(2), np.ones(3))
    tree = dataclasses.replace(leaf, parts=(dataclasses.replace(leaf, parts=(None, leaf)), leaf))
    frame = model_of(W).frame
    landscape = polynomial_landscape([dataclasses.replace(frame.problem, minors=())])
    layering = Layering(frame, landscape, np.eye(2, 3), 0.5, 1.0, tree)
    numbers = rng.standard_normal((1, 4, 6))
    gradient, hessian = layering.derivatives(numbers.reshape(1, -1))
    slopes = differences(lambda x: layering.energies(x.reshape(1, -1)), numbers, 1e-5)
    curvatures = differences(lambda x: layering.derivatives(x.reshape(1, -1))[0], numbers, 1e-5)
    np.testing.assert_allclose(gradient.ravel(), slopes.ravel(), atol=1e-6)
    np.testing.assert_allclose(hessian.ravel(), curvatures.ravel(), atol=1e-6)
