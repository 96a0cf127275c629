"""Every example runs, and those from the paper find the paper's results."""

import runpy
import sys
from pathlib import Path

import numpy as np
import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"
FINDINGS = {
    "demo": lambda n: n["result"].closed.all(),
    "determinant_squared": lambda n: (
        np.allclose(n["polyconvex"].value, (n["x"] ** 2 - 1) ** 2) and np.allclose(n["convex"].value, 0)
    ),
    "polyconvex_double_well": lambda n: np.allclose(n["result"].minorant, [4, 0, 0, 0, 0, -8], atol=1e-4),
    "compatible_double_well": lambda n: n["result"].flat and np.allclose(n["result"].weights, [0.5, 0.5]),
    "quadruple_well": lambda n: (
        n["result"].closed.all()
        and n["result"].flat.all()
        and n["result"].ranks[:, -1].tolist() == [4, 4, 4, 5, 3, 2, 2, 2, 1, 1, 1]
        and Path("quadruple-well.png").exists()
    ),
    "fem_damage": lambda n: n["least_volume"] > 0 and n["changes"][0] < n["changes"][1] / 2,
    "timing_histogram": lambda n: n["errors"].max() < 1e-9 and Path("times.png").exists(),
}


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.stem)
def test_example(path, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(path)])
    names = runpy.run_path(str(path), run_name="__main__")
    assert capsys.readouterr().out
    assert path.stem not in FINDINGS or FINDINGS[path.stem](names)
