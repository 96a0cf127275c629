"""Batches on the compiled path, against closed forms and the plain formulation."""

import known
import numpy as np
import pytest
from evidence import assert_bracket, assert_evidence, differences

import polyconvex as pc
from polyconvex._envelope.plan import plan_for

pytestmark = pytest.mark.usefixtures("relaxations_only")

ISOTROPIC = pytest.mark.parametrize(
    ("text", "closed_form"),
    [(known.DOUBLE_WELL, known.double_well_envelope), (known.SAINT_VENANT, known.saint_venant_envelope)],
)


def compiled_share(result):
    return np.mean([method.startswith("compiled") for method in result.method.ravel()])


@ISOTROPIC
def test_isotropic_values_to_nine_digits(text, closed_form):
    rng, W = np.random.default_rng(2), pc.Energy(text)
    awkward = known.AWKWARD_SINGULAR_VALUES
    F = np.concatenate(
        [
            known.with_singular_values(rng, awkward),
            [np.diag(values) for values in awkward],
            0.33 * rng.standard_normal((1500, 3, 3)),
            0.85 * np.eye(3) + 0.2 * rng.standard_normal((1500, 3, 3)),
        ]
    )
    result = pc.envelope(W, F)
    assert_bracket(result, closed_form(F))
    assert_evidence(W, F, result)
    assert np.abs(result.value - closed_form(F)).max() <= 1e-9 * W.scale
    assert compiled_share(result) > 0.995


@ISOTROPIC
def test_stress_is_the_derivative_of_the_closed_form(text, closed_form):
    F = 0.45 * np.random.default_rng(3).standard_normal((200, 3, 3))
    stress = differences(closed_form, F, 1e-6)
    np.testing.assert_allclose(pc.envelope(pc.Energy(text), F).stress, stress, atol=1e-6)
    np.testing.assert_allclose(pc.envelope(pc.Energy(text), F[:12]).stress, stress[:12], atol=1e-6)


@pytest.mark.parametrize(
    ("text", "shape"),
    [
        ("(|F|^2 - 2)^2 + 3*(J - 1)^2", (2, 2)),
        ("(|F|^2 - 2*J - 1)^2*(|F|^2 + 1) + J^2", (2, 2)),
        ("(I1 - 3)^2 + |cof(F)|^2/2 - 3*J", (3, 3)),
        ("|C - I|^2 + 2*J", (3, 3)),
    ],
)
def test_isotropic_energies_that_need_their_minors(text, shape):
    W, F = pc.Energy(text, shape), 0.6 * np.random.default_rng(4).standard_normal((100, *shape))
    result = pc.envelope(W, F)
    assert result.closed.all()
    assert_evidence(W, F, result)
    relaxed = np.flatnonzero(~result.equals_energy)[:2]
    plain = pc.envelope(W, F[relaxed], reduce=False)
    assert len(relaxed) == 2
    assert np.all(plain.lower <= result.upper[relaxed])
    assert np.all(result.lower[relaxed] <= plain.upper)
    np.testing.assert_allclose(result.value[relaxed], plain.value, atol=1e-6 * W.scale)


def test_the_convex_envelope_of_an_isotropic_energy():
    W, F = pc.Energy("(|F|^2 - 2)^2 + 3*(J - 1)^2", (2, 2)), np.random.default_rng(5).random((40, 2, 2))
    convex = pc.envelope(W, F, kind="convex")
    assert_evidence(W, F, convex)
    assert convex.closed.all()
    np.testing.assert_allclose(
        convex.value[:3], pc.envelope(W, F[:3], kind="convex", reduce=False).value, atol=1e-7
    )
    assert np.max(pc.envelope(W, F).lower - convex.upper) > 1


@pytest.mark.parametrize("shape", [(2, 2), (3, 2), (3, 3)])
def test_two_wells(shape):
    rng = np.random.default_rng(6)
    A, B = np.eye(*shape), np.eye(*shape) + 0.1 * rng.standard_normal(shape).round(1)
    A[0, 1] = 1.2
    F = (A + B) / 2 + 0.17 * rng.standard_normal((100, *shape))
    result = pc.envelope(known.two_well(A, B), F)
    assert_bracket(result, known.two_well_envelope(F, A, B))
    assert_evidence(known.two_well(A, B), F, result)
    assert np.mean(result.equals_energy == 0) > 0.3


def test_cubic_crystal_against_pipkins_formula():
    W, F = (
        pc.Energy(known.CUBIC_CRYSTAL),
        0.85 * np.eye(3) + 0.2 * np.random.default_rng(7).standard_normal((60, 3, 3)),
    )
    result = pc.envelope(W, F)
    assert_bracket(result, known.crystal_envelope(F))
    assert_evidence(W, F, result)


def test_a_domain_splits_a_batch_into_finite_and_infinite_values():
    W = pc.Energy("|C - I|^2", (2, 2), domain=["det(F) >= 0"])
    F = 0.8 * np.random.default_rng(8).standard_normal((60, 2, 2))
    result, inside = pc.envelope(W, F), np.linalg.det(F) > 0
    assert result.closed.all()
    assert np.array_equal(np.isfinite(result.value), inside)
    assert_evidence(W, F[inside], pc.envelope(W, F[inside]))


@pytest.mark.parametrize("count", [3, 64])
@pytest.mark.parametrize("factor", ["1e-9", "1e9"])
def test_units_of_energy_do_not_matter(factor, count):
    W, F = (
        pc.Energy(f"{factor}*({known.SAINT_VENANT})"),
        0.7 * np.random.default_rng(9).standard_normal((count, 3, 3)),
    )
    assert W.scale == pytest.approx(float(factor) * pc.Energy(known.SAINT_VENANT).scale, rel=1e-15)
    assert_bracket(pc.envelope(W, F), float(factor) * known.saint_venant_envelope(F))


@pytest.mark.parametrize("count", [7, 140])
def test_entries_from_a_thousandth_to_a_thousand(count):
    rng = np.random.default_rng(10)
    F = np.logspace(-3, 3, count)[:, None, None] * rng.standard_normal((count, 3, 3))
    assert_bracket(pc.envelope(pc.Energy(known.SAINT_VENANT), F), known.saint_venant_envelope(F))
    A, B = np.array([[1, 1], [0, 1]]), np.array([[1, -0.5], [0.1, 1]])
    assert_bracket(
        pc.envelope(known.two_well(A, B), F[:, :2, :2]), known.two_well_envelope(F[:, :2, :2], A, B)
    )


@pytest.mark.parametrize("length", [1e-3, 1e3])
def test_wells_at_any_distance(length):
    A, B = length * np.array([[1, 1], [0, 1]]), length * np.array([[1, -0.5], [0.1, 1]])
    F = (A + B) / 2 + 0.2 * length * np.random.default_rng(11).standard_normal((3, 2, 2))
    result = pc.envelope(known.two_well(A, B), F)
    assert_bracket(result, known.two_well_envelope(F, A, B))
    assert np.all(result.upper - result.lower < 1e-6 * length**4)


def test_a_faint_high_power_does_not_loosen_the_bracket():
    W = pc.Energy("(F11^2 - 1)^2 + 1e-12*F11^6", (1, 1))
    result = pc.envelope(W, [[0.2]])
    assert W.scale <= 2
    assert_bracket(result, 1e-12, digits=1e-20)


def test_results_do_not_depend_on_threads_or_on_earlier_calls():
    F = 0.5 * np.random.default_rng(12).standard_normal((5000, 3, 3))
    used = pc.Energy(known.SAINT_VENANT)
    pc.envelope(used, 100 * F[:50])
    one, two = pc.envelope(pc.Energy(known.SAINT_VENANT), F, workers=1), pc.envelope(used, F, workers=2)
    for name in ("lower", "upper", "weights", "atoms", "minorant", "stress"):
        assert np.array_equal(getattr(one, name), getattr(two, name))


@pytest.mark.parametrize("batch", [(0,), (1,), (2, 3), (5, 8)])
def test_results_have_the_shape_of_the_batch(batch):
    F = 0.4 * np.random.default_rng(13).standard_normal((*batch, 2, 2))
    before = F.copy()
    result = pc.envelope(pc.Energy(known.DOUBLE_WELL, (2, 2)), F)
    count = result.weights.shape[-1]
    for name in (
        "lower",
        "upper",
        "value",
        "closed",
        "energy",
        "order",
        "reason",
        "method",
        "blocks",
        "flat",
    ):
        assert getattr(result, name).shape == batch
    assert (result.weights.shape, result.atoms.shape) == ((*batch, count), (*batch, count, 2, 2))
    assert (result.minorant.shape, result.stress.shape) == ((*batch, 6), (*batch, 2, 2))
    assert result.tangent.shape == (*batch, 2, 2, 2, 2)
    assert f"closed={np.prod(batch)}, open=0" in repr(result)
    assert np.array_equal(F, before)
    assert F.flags.writeable


def test_results_are_frozen():
    result = pc.envelope(pc.Energy(known.DOUBLE_WELL, (1, 1)), [[0.5]])
    with pytest.raises(AttributeError):
        result.lower = 1
    with pytest.raises(ValueError, match="read-only"):
        result.weights[0] = 1


def test_a_batch_in_several_blocks(monkeypatch):
    monkeypatch.setattr("polyconvex._envelope.ladder._BLOCK", 70)
    W, F = pc.Energy(known.SAINT_VENANT), 0.7 * np.random.default_rng(14).standard_normal((200, 3, 3))
    result = pc.envelope(W, F)
    assert_bracket(result, known.saint_venant_envelope(F))
    assert_evidence(W, F, result)


def test_a_loop_of_single_points_reaches_the_kernels_and_repeats_its_answers():
    W, F = pc.Energy(known.SAINT_VENANT), 0.8 * np.random.default_rng(5).standard_normal((6, 3, 3))
    first, again = ([pc.envelope(W, point) for point in F] for _ in range(2))
    assert [result.method.startswith("compiled") for result in first] == [False] * 3 + [True] * 3
    for point, result, repeated in zip(F, first, again, strict=True):
        assert_bracket(result, known.saint_venant_envelope(point))
        assert (result.lower, result.upper) == (repeated.lower, repeated.upper)


def test_a_later_block_may_need_more_atoms(monkeypatch):
    monkeypatch.setattr("polyconvex._envelope.ladder._BLOCK", 20)
    stretches = np.repeat([[1.3, 1.2, 0.2], [1.2, 1.1, 1], [1.3, 0.3, 0.2], [0.4, 0.3, 0.2]], 20, axis=0)
    W, F = pc.Energy(known.SAINT_VENANT), known.with_singular_values(np.random.default_rng(0), stretches)
    result = pc.envelope(W, F)
    assert np.count_nonzero(result.weights, axis=1)[::20].tolist() == [2, 1, 4, 8]
    assert_bracket(result, known.saint_venant_envelope(F))
    assert_evidence(W, F, result)


def test_laminates_of_laminates_stay_in_the_kernels():
    """Their minors have a double root, at which Newton's method stalls."""
    W, F = pc.models["martensite"](), np.eye(3) + 0.15 * np.random.default_rng(0).standard_normal((32, 3, 3))
    result = pc.envelope(W, F, tol=1e-6)
    assert result.closed.all()
    assert compiled_share(result) > 0.9
    assert_evidence(W, F, result)


def test_a_continuum_of_best_measures_seldom_needs_a_cold_start():
    F = 0.35 * np.random.default_rng(7).standard_normal((2000, 2, 2))
    result = pc.envelope(pc.Energy(known.KOHN_STRANG, (2, 2)), F)
    assert_bracket(result, known.kohn_strang_envelope(F))
    assert np.mean(result.method == "compiled, cold start") < 0.05


def test_a_few_points_beyond_the_others_share_their_frame():
    W, F = pc.Energy(known.SAINT_VENANT), 0.3 * np.random.default_rng(8).standard_normal((100, 3, 3))
    F[:3, 0, 0] = 3.4, 4.4, 5.8  # the natural frame holds entries up to 3
    assert_bracket(pc.envelope(W, F), known.saint_venant_envelope(F))
    assert list(plan_for(W._model, "polyconvex", True)._covers) == [0]


def test_points_that_the_shared_frame_does_not_settle_get_their_own():
    W, F = pc.Energy(known.SAINT_VENANT), 0.3 * np.random.default_rng(8).standard_normal((12, 3, 3))
    F[0, 0, 0] = 5.8
    assert_bracket(pc.envelope(W, F), known.saint_venant_envelope(F))  # too few for the kernels
    assert list(plan_for(W._model, "polyconvex", True)._covers) == [0, 1]
