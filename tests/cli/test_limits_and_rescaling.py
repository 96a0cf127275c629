"""`--time-limit` and `--rescale`, on every command that has them."""

import json
import sys

import known
import pytest
from clocks import LIMIT, running_out

from polyconvex._cli.main import main

WELL = [known.DOUBLE_WELL, "--shape", "2x2"]
RUBBER = ["I1", "--domain", "J == 1"]


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    def run(*arguments, status=0):
        monkeypatch.setattr(sys, "argv", ["polyconvex", *arguments])
        with pytest.raises(SystemExit) as stopped:
            main()
        assert stopped.value.code == status
        return capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    (tmp_path / "points.csv").write_text("F11,F12,F21,F22\n1.2,0,0,0.8333\n")
    return run


@pytest.mark.parametrize(
    "command",
    [
        ["envelope", *WELL, "--at", "0.5 0; 0 0.2"],
        ["envelope", *WELL, "--at", "0.5 0; 0 0.2", "--exact", "--laminate", "--tangent", "--json"],
        ["envelope", *WELL, "--points", "points.csv"],
        ["certify", *WELL],
        ["threshold", "g*F11^2", "g", "-1", "1"],
        ["plot", *WELL, "--at", "t 0; 0 1", "--vary", "t=0:1", "--samples", "3", "--output", "path.png"],
        ["plot", *WELL, "--at", "0.5 0; 0 0.2", "--output", "laminate.png"],
    ],
    ids=lambda command: f"{command[0]} {command[-1]}",
)
def test_a_limit_gives_an_answer_that_says_so(run, command):
    with running_out():
        assert "the time limit was reached" in "".join(run(*command, "--time-limit", str(LIMIT)))
    assert "positive" in run(*command, "--time-limit", "0", status=2).err


def test_a_counterexample_is_reported_without_its_stable_stretches(run):
    with running_out("stable stretches"):
        out, err = run("certify", *WELL, "--json", "--time-limit", str(LIMIT))
    assert (json.loads(out)["verdict"], json.loads(out)["stable_stretches"]) == ("not polyconvex", None)
    assert "left out" in err


def test_a_laminate_search_keeps_the_envelope(run):
    with running_out("laminate"):
        out = run(
            "envelope", *WELL, "--at", "0.5 0; 0 0", "--laminate", "--json", "--time-limit", str(LIMIT)
        ).out
    found = json.loads(out)["microstructure"]
    assert (found["lower"], found["upper"]) == pytest.approx((0, 0.75**2), abs=1e-7)
    assert "time limit" in found["reason"]


def test_typed_points_are_explained_and_can_be_rescaled(run):
    at, expected = ["--at", "1.2 0; 0 0.8333"], (1.2**2 + 0.8333**2) / 0.99996
    assert "det F = 0.99996, and the domain needs det F = 1; rescale" in run("envelope", *RUBBER, *at).out
    found = json.loads(run("envelope", *RUBBER, *at, "--rescale", "--laminate", "--json").out)
    assert (found["value"], found["microstructure"]["upper"]) == pytest.approx((expected, expected))
    table = json.loads(run("envelope", *RUBBER, "--points", "points.csv", "--rescale", "--json").out)
    assert table["value"] == pytest.approx([expected])
