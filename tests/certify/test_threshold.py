"""Thresholds, against closed forms."""

import pytest
from known_verdicts import adm

import polyconvex as pc


@pytest.mark.parametrize(("interval", "edge"), [((0, 2), 1), ((0.3, -1.7), -1)])
def test_alibert_dacorogna_marcellini(interval, edge, tmp_path):
    result = pc.threshold(adm(0), "gamma", interval)
    assert result.closed and abs(result.proved - result.refuted) <= 1e-6
    assert result.exact_proved / edge <= 1 < result.exact_refuted / edge
    for side, value in ((result.proof, result.exact_proved), (result.counterexample, result.exact_refuted)):
        side.save(tmp_path / "side.json")
        proof = pc.verify(tmp_path / "side.json")
        assert (proof.verdict, proof.energy.params["gamma"]) == (side.verdict, str(value))


def test_an_irrational_threshold_with_the_proof_above():
    result = pc.threshold(pc.Energy("F11^4 + (k^2 - 2)*F11^2", (1, 1), {"k": 0}), "k", (0, 5), tol=1e-8)
    assert result.closed and result.exact_refuted**2 < 2 < result.exact_proved**2


def test_the_polyconvex_values_may_lie_inside_the_interval():
    result = pc.threshold(adm(0), "gamma", (-3, 3), tol=0.1)
    assert result.closed and abs(result.proved) <= 1 < abs(result.refuted)


def test_an_interval_without_a_change_says_so():
    result = pc.threshold(pc.Energy("k*F11^2", (1, 1), {"k": 1}), "k", (1, 2))
    assert (result.closed, result.refuted, result.counterexample) == (False, None, None)
    assert "another interval" in repr(result)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("gama", (0, 2)), "did you mean 'gamma'"),
        (("gamma", (1, 1)), "must differ"),
        (("gamma", 2), "pair of numbers"),
        (("gamma", (0, float("nan"))), "NaN"),
        (("gamma", (0, [1, 2])), "not matrices"),
        (("gamma", (0, 2), 0), "tol must be"),
        (("spare", (0, 2)), "does not depend"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(pc.InputError, match=message):
        pc.threshold(pc.Energy("gamma*I1", params={"gamma": 1, "spare": 1}), *arguments)
