"""`polyconvex stability`, for load cases and for points."""

import json
import sys

import numpy as np
import pytest
from matplotlib import image

from polyconvex._cli.main import main

PLANAR = ["tr(E)^2/2 + |E|^2", "--shape", "2x2"]


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    def run(*arguments, status=0):
        monkeypatch.setattr(sys, "argv", ["polyconvex", "stability", *arguments])
        with pytest.raises(SystemExit) as stopped:
            main()
        assert stopped.value.code == status
        return capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    return run


def test_the_table_and_its_picture(run):
    out = run(*PLANAR, "--stretches", "0.5:2", "--json", "--plot", "ranges.png").out
    strain = json.loads(out)["cases"]["uniaxial strain"]
    assert strain["elliptic"]["ranges"][0][1] == 2 and strain["polyconvex"]["ranges"] == [[1, 2]]
    assert image.imread("ranges.png").std() > 0.05


def test_points_get_all_three_criteria(run, tmp_path):
    (tmp_path / "points.csv").write_text("F11,F12,F21,F22\n1.2,0,0,1\n0.95,0,0,1\n0.5,0,0,1\n")
    assert "elliptic    at 2" in run(*PLANAR, "--points", "points.csv", "--output", "out.csv").out
    table = np.genfromtxt("out.csv", delimiter=",", names=True, dtype=None, encoding="utf-8")
    assert table["elliptic"].tolist() == [True, True, False]
    assert table["polyconvex"].tolist() == [True, False, False] and not table["undecided"].any()


def test_an_incompressible_point_is_rescaled_with_a_note(run):
    out, err = run("mooney-rivlin", "--at", "1.3 0 0; 0 0.9 0; 0 0 0.86")
    assert "polyconvex  yes" in out and "0.62%" in err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--stretches", "2"], "0.5:3"),
        (["--plot", "ranges.txt"], ".png"),
        (["--output", "out.csv"], "needs --points"),
        (["--at", "1 0; 0 1", "--plot", "ranges.png"], "not for points"),
    ],
)
def test_bad_options(run, options, message):
    assert message in run(*PLANAR, *options, status=2).err
