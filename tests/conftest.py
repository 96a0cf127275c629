"""Every proof about a polynomial that any test makes or reads must pass the second checker too."""

import json
import re
import sys

import pytest

from polyconvex import check_proof
from polyconvex._cli.main import main
from polyconvex._envelope import ladder
from polyconvex._reports.proof import Proof

# The package also counts as a polynomial a text in which such terms cancel or have constant arguments.
BEYOND_POLYNOMIALS = re.compile(r"\b(exp|log|ln|where|min|max|s[1-5])\b")
BEYOND_ITS_RULES = re.compile(r'"(over|cut|distortion|signed-stretches)"')


@pytest.fixture(scope="session", autouse=True)
def accepted_proofs():
    """From each accepted document, as JSON, to whether the second checker has seen it."""
    seen, construct = {}, Proof.__init__

    def recording(proof, *arguments, **keywords):
        construct(proof, *arguments, **keywords)
        if proof._definition.is_polynomial:
            seen.setdefault(json.dumps(proof._document), False)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Proof, "__init__", recording)
        yield seen


@pytest.fixture(autouse=True)
def second_opinion(accepted_proofs):
    """It runs after the test, so that no `except` hides it and no timing counts it."""
    yield
    for text in [text for text, checked in accepted_proofs.items() if not checked]:
        accepted_proofs[text], document = True, json.loads(text)
        try:
            check_proof.check(document)
        except (check_proof.Fails, check_proof.Unreadable) as error:
            out_of_scope = BEYOND_POLYNOMIALS.search(
                json.dumps(document["energy"])
            ) or BEYOND_ITS_RULES.search(text)
            if isinstance(error, check_proof.Fails) or not out_of_scope:
                pytest.fail(f"only the package's checker accepts this proof: {error}\n{text[:3000]}")


@pytest.fixture
def relaxations_only(monkeypatch):
    """The energies with known envelopes are convex in C, and would never reach the relaxations."""
    monkeypatch.setattr(ladder, "RUNGS", tuple(rung for rung in ladder.RUNGS if rung.module != "wrinkles"))


@pytest.fixture(params=["tension field", "relaxations"])
def either_route(request):
    if request.param == "relaxations":
        request.getfixturevalue("relaxations_only")


@pytest.fixture
def run(monkeypatch, capsys, tmp_path):
    """The command's status, output and errors, in the test's own folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["polyconvex", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, *capsys.readouterr()

    return run
