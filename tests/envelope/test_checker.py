"""The checker must refuse whatever a broken search could hand it."""

from dataclasses import replace

import known
import numpy as np
import pytest
from evidence import assert_bracket
from flint import fmpq_mat

import polyconvex as pc
from polyconvex._algebra.rationals import exact
from polyconvex._envelope.charts import Chart, isotropic_chart
from polyconvex._envelope.check import Measures, lower_bounds, upper_bounds
from polyconvex._envelope.plan import plan_for
from polyconvex._sos import conic

pytestmark = pytest.mark.usefixtures("relaxations_only")

TWO_WELL = known.two_well([[1, 1], [0, 1]], [[1, -0.5], [0.1, 1]])


def first_relaxation(W):
    plan = plan_for(W._model, "polyconvex", reduce=True)
    return plan, plan.relaxation(plan.stages(None)[0], 0)


def test_accepted_gram_matrices_are_positive_definite_in_exact_arithmetic():
    _, relaxation = first_relaxation(TWO_WELL)
    space, rng = relaxation.space, np.random.default_rng(0)
    for _ in range(5):
        good, bad = relaxation.anchor, relaxation.anchor + 10 * rng.standard_normal(len(relaxation.anchor))
        for _ in range(70):  # to the last bit that the checker accepts
            middle = (good + bad) / 2
            good, bad = (middle, bad) if space.is_certificate(middle[None])[0] else (good, middle)
        free, (gram,) = space.exact_values([exact(value) for value in good])
        assert all(fmpq_mat([row[:k] for row in gram[:k]]).det() > 0 for k in range(1, len(gram) + 1))
        basis = space.identity.squares[0].basis
        squares = sum(
            g * a * b for row, a in zip(gram, basis, strict=True) for g, b in zip(row, basis, strict=True)
        )
        assert (
            squares + sum(x * p for x, p in zip(free, space.identity.free, strict=True))
            == space.identity.target
        )


@pytest.mark.parametrize("damage", [np.nan, np.inf, 1e200, -50.0])
def test_damaged_certificates_give_no_bound(damage):
    plan, relaxation = first_relaxation(TWO_WELL)
    t = np.stack([relaxation.anchor, np.full(len(relaxation.anchor), damage)])
    lower, _ = lower_bounds(
        plan.frame(), Chart(np.arange(2), np.zeros((2, 4))), relaxation.space, relaxation.size, t
    )
    assert np.isfinite(lower[0])
    assert lower[1] == -np.inf


@pytest.mark.parametrize("side", [2, 3])
def test_a_minorant_is_lifted_by_rotations_only(side):
    plan, relaxation = first_relaxation(pc.Energy(known.DOUBLE_WELL, (side, side)))
    chart = isotropic_chart(Chart(np.arange(3), np.random.default_rng(1).random((3, side * side))), side)
    chart = replace(
        chart,
        left=chart.left
        * np.array([np.ones(side), np.full(side, 1 + 1e-9), [-1] + [1] * (side - 1)])[:, None],
    )
    lower, _ = lower_bounds(
        plan.frame(), chart, relaxation.space, relaxation.size, np.tile(relaxation.anchor, (3, 1))
    )
    assert np.isfinite(lower).tolist() == [True, False, False]


@pytest.mark.parametrize(
    ("weights", "atoms", "admissible"),
    [
        ([0.5, 0.5], [[1, 0, 0, 0], [-1, 0, 0, 0]], True),
        ([0.5, 0.5], [[1, 0, 0, 0], [-1 + 1e-9, 0, 0, 0]], False),  # another mean
        ([0.5, 0.5], [[1, 0, 0, 1], [-1, 0, 0, -1]], False),  # another determinant
        ([0.4, 0.4], [[1, 0, 0, 0], [-1, 0, 0, 0]], False),
        ([2, -1], [[0.5, 0, 0, 0], [1, 0, 0, 0]], False),
        ([0.5, 0.5], [[1.6, 0, 0, 0], [-1.6, 0, 0, 0]], False),  # outside the domain
        ([0.5, 0.5], [[np.nan, 0, 0, 0], [0, 0, 0, 0]], False),
    ],
)
def test_only_admissible_measures_give_a_bound(weights, atoms, admissible):
    frame = pc.Energy(known.DOUBLE_WELL, (2, 2), domain=["|F| <= 1.5"])._model.frame
    measures = Measures(np.array([2]), np.array(weights, dtype=float), frame.inward(np.array(atoms)))
    upper, _ = upper_bounds(frame, np.zeros((1, 4)), measures, np.zeros((1, 6)), np.zeros(1))
    assert np.isfinite(upper[0]) == admissible


def crashing(space, cost):
    raise RuntimeError("the solver gave up")


def lying(space, cost):
    return np.full(len(cost), 1e3), np.zeros(len(cost))


@pytest.mark.parametrize("broken", [["clarabel"], ["clarabel", "qics"]])
@pytest.mark.parametrize("failure", [crashing, lying])
def test_the_next_solver_takes_over(monkeypatch, broken, failure):
    A, B, F = [[1, 1], [0, 1]], [[1, -0.5], [0.1, 1]], [[1, 0.2], [0.1, 1.1]]
    W = known.two_well(A, B)
    first_relaxation(W)
    for name in broken:
        monkeypatch.setitem(conic.SOLVERS, name, failure)
    result = pc.envelope(W, F)
    assert_bracket(result, known.two_well_envelope(F, A, B))
    assert result.method not in broken


@pytest.mark.parametrize("failure", [crashing, lying])
def test_without_any_working_solver_the_bracket_is_open_and_true(monkeypatch, failure):
    for name in conic.SOLVERS:
        monkeypatch.setitem(conic.SOLVERS, name, failure)
    result = pc.envelope(pc.Energy(known.DOUBLE_WELL, (1, 2)), [[0.3, 0.1]])
    assert not result.closed
    assert result.lower <= 0 <= result.upper < 1e-6
    assert result.reason


def test_ctrl_c_in_a_solver_is_not_taken_for_a_failure(monkeypatch):
    def interrupted(space, cost):
        raise KeyboardInterrupt

    monkeypatch.setitem(conic.SOLVERS, "clarabel", interrupted)
    with pytest.raises(KeyboardInterrupt):
        pc.envelope(pc.Energy(known.DOUBLE_WELL, (1, 2)), [[0.3, 0.1]])
