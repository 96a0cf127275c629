"""Every shortcut against the plain formulation, and each kernel against NumPy."""

from itertools import islice

import known
import numpy as np
import pytest
import qics
from evidence import assert_bracket, assert_evidence, differences
from scipy.optimize import nnls

import polyconvex as pc
from polyconvex._energy.problem_values import minor_values
from polyconvex._envelope.charts import Chart
from polyconvex._envelope.plan import plan_for
from polyconvex._envelope.rungs import compiled
from polyconvex._measures.nonnegative import nonnegative_change

pytestmark = pytest.mark.usefixtures("relaxations_only")


def random_energy(seed):
    """A coercive quartic with wells, a fibre and random cubic terms."""
    rng, shape = np.random.default_rng(seed), [(2, 2), (3, 2), (2, 3), (3, 3)][seed % 4]
    wells = np.eye(*shape) + 0.1 * rng.standard_normal((2, *shape)).round(1)
    wells[0, 0, 1] += 1.5
    names = [f"F{i + 1}{j + 1}" for i, j in np.ndindex(shape)]
    cubic = " + ".join(f"{rng.normal(0, 0.1):.2f}*" + "*".join(rng.choice(names, 3)) for _ in range(3))
    params = {"A": wells[0], "B": wells[1], "a": rng.standard_normal(shape[1]).round(1)}
    return pc.Energy(f"{known.TWO_WELL} + (|F*a|^2 - 1)^2/10 + {cubic}", shape, params), wells.mean(axis=0)


@pytest.mark.parametrize("seed", range(8))
def test_random_energies_against_the_plain_formulation(seed):
    W, centre = random_energy(seed)
    F = centre + 0.15 * np.random.default_rng(seed).standard_normal((40, *W.shape))
    fast = pc.envelope(W, F)
    assert fast.closed.all()
    assert_evidence(W, F, fast)
    chosen = np.argmax(fast.energy - fast.value)
    for other in (pc.envelope(W, F[chosen]), pc.envelope(W, F[chosen], reduce=False)):
        assert other.closed
        assert max(other.lower, fast.lower[chosen]) <= min(other.upper, fast.upper[chosen])
        np.testing.assert_allclose(other.stress, fast.stress[chosen], atol=1e-4)


def test_a_warm_start_follows_atoms_that_appear_and_vanish():
    A, B = np.array([[1, 0.8], [0, 1]]), np.array([[1.2, -0.8], [0.1, 0.9]])
    W, result, counts = known.two_well(A, B), None, []
    scatter = 0.2 * np.random.default_rng(0).standard_normal((40, 2, 2))
    for load in np.linspace(-1.2, 1.2, 25):
        F = (A + B) / 2 + load * (A - B) + scatter
        result = pc.envelope(W, F, start=result)
        assert_bracket(result, known.two_well_envelope(F, A, B))
        counts.append(np.count_nonzero(result.weights[0]))
    assert [counts[0], counts[12], counts[-1]] == [1, 2, 1]
    assert not any("cold" in method for method in result.method)


def test_a_reused_certificate_does_not_bring_its_stress_along():
    A, B, rng = np.array([[1, 0.8], [0, 1]]), np.array([[1.2, -0.8], [0.1, 0.9]]), np.random.default_rng(5)
    F = (A + B) / 2 + 0.4 * rng.standard_normal((20, 1, 2, 2)) + 1e-5 * rng.standard_normal((20, 10, 2, 2))
    expected = differences(lambda G: known.two_well_envelope(G, A, B), F, 1e-5)
    np.testing.assert_allclose(pc.envelope(known.two_well(A, B), F).stress, expected, atol=1e-7)


def test_a_start_from_another_energy_does_no_harm():
    F = 0.5 * np.random.default_rng(1).standard_normal((40, 3, 3))
    start = pc.envelope(pc.Energy(known.DOUBLE_WELL), F)
    assert_bracket(pc.envelope(pc.Energy(known.SAINT_VENANT), F, start=start), known.saint_venant_envelope(F))
    with pytest.raises(pc.InputError, match="start was computed for"):
        pc.envelope(pc.Energy(known.SAINT_VENANT), F[:5], start=start)


def test_a_diagonal_point_splits_the_block_by_its_signs():
    W, F = (
        pc.Energy(
            "(|F|^2 - 3)^2 + F11^4 + 2*F22^4 + F11^2*F12^2 + F23^4 + F31^4 + F12*F21*F33^2 + F13^4 + F32^4"
        ),
        np.diag([0.9, 0.5, 0.7]),
    )
    split, plain = pc.envelope(W, F), pc.envelope(W, F, reduce=False)
    assert "sign symmetry" in split.reductions
    assert max(split.blocks) <= 20
    assert_bracket(split, plain.value, 1e-7)


def test_a_sum_over_small_groups_of_entries_gets_small_blocks():
    names = [f"F{i + 1}{j + 1}" for i, j in np.ndindex(2, 6)]
    pairs = list(zip(names[::2], names[1::2], strict=True))
    W = pc.Energy(
        " + ".join(f"({a}^2 + {k + 2}*{b}^2 - 1)^2" for k, (a, b) in enumerate(pairs)) + " + (F11 - F21)^4",
        (2, 6),
    )
    F = np.random.default_rng(2).uniform(0.9, 1.2, (2, 6))
    result = pc.envelope(W, F)
    assert_bracket(result, W(F))
    assert max(result.blocks) < 40


@pytest.mark.parametrize(
    ("W", "F", "options", "value"),
    [
        (pc.Energy(known.SAINT_VENANT), np.diag([1.4, 0.3, -0.2]), {}, 0.1152),
        (pc.Energy(known.SAINT_VENANT, domain="J >= 0"), np.diag([0.4, 1.05, 1.4]), {"order": 2}, 0.13084),
        (pc.Energy(known.QUADRUPLE_WELL, (2, 2)), [[0, 0], [0.3, 0.6]], {"reduce": False}, 10.956375),
        (pc.Energy("det(F)^2 + 1", (2, 2)), [[3, 1], [1, 3]], {"kind": "convex"}, 1),
        (pc.Energy("F11^2\n+ 0", (1, 1), domain="F11^3 == F11"), [[0.5]], {}, 0.5),
    ],
)
@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning")
def test_sdpa_files_are_solved_by_another_reader(tmp_path, W, F, options, value):
    pc.export_sdpa(W, F, tmp_path / "problem.dat-s", **options)
    # The filters are for this reader, which leaves the file open.
    solution = qics.Solver(qics.io.read_sdpa(str(tmp_path / "problem.dat-s")), verbose=0).solve()
    assert -solution["p_obj"] == pytest.approx(value, abs=1e-5)


@pytest.mark.parametrize("side", [2, 3])
def test_the_singular_value_kernel(side):
    rng = np.random.default_rng(3)
    awkward = np.array(known.AWKWARD_SINGULAR_VALUES)[:, :side]
    F = np.concatenate(
        [
            known.with_singular_values(rng, awkward),
            awkward[:, None, ::-1] * np.eye(side),
            rng.standard_normal((500, side, side)),
        ]
    )
    chart = compiled.isotropic_chart(Chart(np.arange(len(F)), F.reshape(len(F), -1)), side, workers=1)
    assert chart.is_sound().all()
    np.testing.assert_allclose(chart.left * chart.values[:, None] @ chart.right, F, atol=1e-14)
    np.testing.assert_allclose(np.abs(chart.values), np.linalg.svd(F, compute_uv=False), atol=1e-14)


def test_nonnegative_least_squares_against_scipy():
    rng = np.random.default_rng(6)
    for rows, columns in [(8, 3), (5, 5), (6, 30)] * 20:
        matrix, wanted, weights = (
            rng.standard_normal((rows, columns)),
            rng.standard_normal(rows),
            rng.normal(size=columns).clip(0),
        )
        change = nonnegative_change(matrix, wanted, weights)
        assert np.all(weights + change >= 0)
        assert np.linalg.norm(matrix @ change - wanted) == pytest.approx(
            nnls(matrix, wanted + matrix @ weights)[1], abs=1e-9
        )


def test_pieces_that_are_factorised_one_by_one_agree_with_a_conic_solver():
    plan = plan_for(pc.Energy(known.MARTENSITE)._model, "polyconvex", reduce=True)
    relaxation = plan.relaxation(plan.small_stages(plan.stages(None))[-1], 0)
    point = np.eye(3) + 0.1 * np.random.default_rng(0).standard_normal((3, 3))
    target = minor_values(plan.problem())(plan.frame().inward(point.ravel()))
    ours, theirs = islice(relaxation.attempts(target), 2)
    assert (ours.solver, theirs.solver) == ("central path", "clarabel")
    assert relaxation.space.is_certificate(ours.parameters[None])[0] and ours.error < 1e-7
    np.testing.assert_allclose(
        *(relaxation.minorant(a.parameters) @ target for a in (ours, theirs)), atol=1e-7
    )
