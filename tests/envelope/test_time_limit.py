"""Envelopes that run out of time."""

from fractions import Fraction

import known
import numpy as np
import pytest
from clocks import LIMIT, running_out

import polyconvex as pc

pytestmark = pytest.mark.usefixtures("relaxations_only")

POINTS = 0.4 * np.random.default_rng(0).standard_normal((5, 2, 2))


def double_well():
    return pc.Energy(known.DOUBLE_WELL, (2, 2))


def assert_same(result, expected):
    for name in ("lower", "upper", "stress", "atoms", "reason", "notes"):
        assert np.array_equal(getattr(result, name), getattr(expected, name)), name


@pytest.mark.parametrize(
    ("during", "after"),
    [("", 0), ("setting up", 0), ("setting up", 3), ("setting up", 20), ("running", 0), ("conic rung", 60)],
)
def test_brackets_are_valid_and_later_calls_unchanged(during, after):
    W = double_well()
    with running_out(during, after):
        result = pc.envelope(W, POINTS, time_limit=LIMIT)
    truth = np.array([known.double_well_envelope(F) for F in POINTS])
    assert not result.closed.all()
    assert all("time limit" in reason for reason in result.reason[~result.closed])
    assert np.all((result.lower <= truth + 1e-12) & (truth <= result.upper + 1e-12))
    assert np.all(result.upper <= W(POINTS) + 1e-12)
    assert_same(pc.envelope(W, POINTS), pc.envelope(double_well(), POINTS))


def test_points_that_were_finished_stay_closed_and_all_others_get_their_energy():
    F = np.array([0.5, 30, 1000])[:, None, None] * np.eye(2)
    with running_out("conic rung", 0):
        unstarted = pc.envelope(double_well(), F, time_limit=LIMIT)
    assert unstarted.upper == pytest.approx(double_well()(F), rel=1e-12)
    pc.envelope(W := double_well(), POINTS)  # the set-up runs solvers too
    with running_out("running", 16):
        result = pc.envelope(W, POINTS, time_limit=LIMIT)
    assert 0 < result.closed.sum() < len(POINTS)
    assert set(result.reason[result.closed]) == {""}


def test_a_limit_that_is_not_reached_changes_nothing():
    for limit in (LIMIT, np.inf):
        assert_same(pc.envelope(double_well(), POINTS, time_limit=limit), pc.envelope(double_well(), POINTS))


@pytest.mark.parametrize("during", ["setting up", "exact"])
def test_exact_bounds_still_have_a_proof(during):
    with running_out(during):
        result = pc.envelope(double_well(), np.eye(2) / 2, exact=True, time_limit=LIMIT)
    assert (result.proof.lower, result.proof.upper) == (-np.inf, Fraction(1, 4))
    assert "time limit" in result.reason


@pytest.mark.parametrize("limit", [0, -1, np.nan, "1", True])
def test_bad_limits_are_refused(limit):
    with pytest.raises(pc.InputError, match="time_limit"):
        pc.envelope(double_well(), np.eye(2), time_limit=limit)
