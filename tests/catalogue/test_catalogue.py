"""The catalogue: its models mean what they say, and each gets an exact verdict."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from known_verdicts import FAILING_MODELS, jensen_defect
from test_certify import assert_beats_its_mean
from typer.testing import CliRunner

import polyconvex as pc
from polyconvex._cli.main import app

PAGE = (Path(__file__).parents[2] / "docs" / "models.md").read_text(encoding="utf-8")
WELLS = {"kohn-strang-dolzmann", "two-well", "ericksen-james", "martensite", "nematic-elastomer"}


@pytest.mark.parametrize("name", pc.models)
def test_each_verdict_is_exact_and_is_the_one_in_the_documentation(name, tmp_path):
    W = pc.models[name]()
    result = pc.certify(W)
    assert result.verdict == ("not polyconvex" if name in FAILING_MODELS else "polyconvex")
    result.save(tmp_path / "proof.json")
    assert pc.verify(tmp_path / "proof.json").verdict == result.verdict
    assert f"(#{name}) | {result.verdict} |" in PAGE and W.text in PAGE
    if result.kind:
        assert_beats_its_mean(W, result)
        assert np.all(np.linalg.det(result.atoms) > 0)
    else:
        assert jensen_defect(W, 1000) < 1e-9


@pytest.mark.parametrize("name", sorted(set(pc.models) - WELLS))
def test_the_identity_is_a_minimum_with_no_energy(name):
    W = pc.models[name]()
    near = np.eye(3) + 0.02 * np.random.default_rng(0).standard_normal((50, 3, 3))
    if W.domain:
        near /= np.cbrt(np.linalg.det(near))[:, None, None]
    assert W(np.eye(3)) == pytest.approx(0, abs=1e-12) and np.all(W(near) > 0)


def test_parameters_can_be_changed_and_mistakes_are_named():
    assert pc.models["neo-hooke"](μ=3).params == {"mu": "3", "lam": "10"}
    assert pickle.loads(pickle.dumps(pc.models["gent"]))().params == {"mu": "1", "Jm": "100"}
    with pytest.raises(pc.InputError, match="it has mu, Jm"):
        pc.models["gent"](jm=3)
    with pytest.raises(pc.InputError, match="did you mean 'gent'"):
        pc.models["gnet"]
    with pytest.raises(TypeError):
        pc.models["gent"].params["mu"] = "2"
    assert "gnet" not in pc.models


def test_the_command():
    run = CliRunner().invoke
    assert all(name in run(app, ["models"]).output for name in pc.models)
    assert "Jm = 100" in run(app, ["models", "gent"]).output
    assert json.loads(run(app, ["models", "--json"]).output)["gent"]["domain"] == ["det(F) == 1"]
    verdict = json.loads(run(app, ["certify", "gent", "--param", "Jm=30", "--json"]).output)
    assert verdict["verdict"] == "polyconvex" and "Jm = 30" in verdict["statement"]
