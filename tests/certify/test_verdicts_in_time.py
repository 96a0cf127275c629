"""Verdicts and thresholds that run out of time."""

import known
import pytest
from clocks import LIMIT, running_out

import polyconvex as pc
from polyconvex._runtime.activities import doing
from polyconvex._verdicts import thresholds

NEO_HOOKE = "(I1 - 2)/2 - log(J) + (J - 1)^2"
QUARTIC = "|F|^2*(|F|^2 - 2*det(F))"


@pytest.mark.parametrize(
    ("text", "during", "after"),
    [
        (NEO_HOOKE, "composition", 0),
        (NEO_HOOKE, "composition", 40),
        (NEO_HOOKE, "checking", 0),
        (QUARTIC, "SOS", 10),
        (QUARTIC, "running", 0),
        (known.DOUBLE_WELL, "rank-one", 5),
    ],
)
def test_a_search_that_is_cut_short_is_undecided_and_changes_no_later_verdict(text, during, after):
    W = pc.Energy(text, (2, 2))
    with running_out(during, after):
        result = pc.certify(W, time_limit=LIMIT)
    assert (result.verdict, result.exact) == ("undecided", False)
    assert "time limit" in result.reason
    again, fresh = pc.certify(W, time_limit=LIMIT), pc.certify(pc.Energy(text, (2, 2)))
    assert again.exact
    assert (again.verdict, again.reason, again.attempts) == (fresh.verdict, fresh.reason, fresh.attempts)


def test_a_threshold_keeps_the_verdicts_that_it_has(monkeypatch):
    W, verdicts = pc.Energy("g*F11^2", (1, 1), {"g": 1}), []

    def certify(W):
        with doing("the third" if len(verdicts) == 2 else "another"):
            verdicts.append(pc.certify(W))
        return verdicts[-1]

    monkeypatch.setattr(thresholds, "certify", certify)
    with running_out("the third"):
        result = pc.threshold(W, "g", (-1, 2), time_limit=LIMIT)
    assert (result.proved, result.refuted, result.closed) == (2, -1, False)
    assert "width of 3 only, because the time limit" in result.reason
