"""Reading, writing and exporting proofs, and the commands around them."""

import json
import re
from pathlib import Path

import pytest

import polyconvex as pc

FOLDER = Path(__file__).parents[1] / "samples"
SAMPLE = (FOLDER / "proof-v1-wells.json").read_bytes()
ADM = ["|F|^2*(|F|^2 - 2*gamma*det(F))", "--shape", "2x2"]


def replaced(**parts):
    return json.dumps(json.loads(SAMPLE) | parts).encode()


def nested(depth):
    step = {"step": "lifted", "g": "0", "nonnegative": {"squares": []}}
    for _ in range(depth):
        step = {"step": "sum", "terms": [{"energy": "0", "then": step}]}
    return replaced(energy={"text": "0", "shape": [1, 1]}, certificate=step)


def with_g(g, shape=(2, 2)):
    step = {"step": "lifted", "g": g, "nonnegative": {"squares": []}}
    return replaced(energy={"text": "0", "shape": shape}, certificate=step)


REFUSALS = {
    "empty": (b"", "not JSON"),
    "truncated": (SAMPLE[:-40], "cut short"),
    "binary": (b"\x89PNG\r\n\xff\xfe", "not JSON"),
    "foreign": (b'{"name": "something else"}', "not a proof file"),
    "a list": (b"[1, 2]", "not a proof file"),
    "oversized": (SAMPLE + b" " * 2**24, "limit of 16 MB"),
    "deep JSON": (b"[" * 200_000, "not JSON"),
    "deep steps": (nested(30), "nested deeper"),
    "newer": (replaced(version=2, more=1), "version 1"),
    "two claims": (SAMPLE.replace(b'"claim":', b'"claim": {"kind": "envelope"}, "claim":'), "repeats a key"),
    "unknown step": (replaced(certificate={"step": "trust me"}), "must be one of"),
    "huge energy": (replaced(energy={"text": "(F11+F12+F21)^100000", "shape": [2, 2]}), "limit on degree"),
    "code as energy": (replaced(energy={"text": "__import__('os')", "shape": [2, 2]}), "cannot be read"),
    "huge power": (with_g("J^99"), "degree passes"),
    "huge number": (with_g("9" * 30_000), "expected a rational"),
    "huge denominator": (with_g("+".join(f"1/{10**4000 + k}*J^{k}" for k in range(1, 9))), "denominator"),
    "huge expansion": (with_g("J^60", (5, 5)), "limit on work"),
}


@pytest.mark.parametrize("name", REFUSALS)
def test_files_that_prove_nothing_get_a_clear_refusal(name, tmp_path):
    (tmp_path / "proof.json").write_bytes(REFUSALS[name][0])
    with pytest.raises(pc.ProofError, match=REFUSALS[name][1]):
        pc.verify(tmp_path / "proof.json")


def test_bad_paths_are_bad_input(tmp_path):
    result = pc.certify(pc.Energy("I1"))
    for action in (pc.verify, result.save):
        for path in (tmp_path, tmp_path / "no" / "proof.json", 3):
            with pytest.raises(pc.InputError):
                action(path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("path", sorted(FOLDER.glob("proof-v1-*")), ids=lambda path: path.stem)
def test_latex_is_plain_and_balanced(path):
    proof = pc.verify(path)
    source = proof.latex()
    assert source.isascii() and source.count("{") == source.count("}") and source.count("$") % 2 == 0
    assert re.findall(r"\\begin\{(\w+)", source)[::-1].count("pmatrix") == source.count("\\end{pmatrix}")
    assert source.endswith("\\end{document}\n") and max(map(len, source.splitlines())) < 1000
    assert proof.statement in proof._repr_markdown_()


def test_latex_has_the_squares_and_keeps_the_energy_as_text():
    result = pc.certify(pc.Energy("my_mu*(F11 - 2*F12)^2", (1, 2), {"my_mu": 3}))
    assert "6 \\, (dF_{11} - 2 dF_{12})^2" in result.latex()
    assert "my_mu" not in result.latex() and "my\\symbol{95}mu" in result.latex()


def test_certify_then_verify_on_the_command_line(run, tmp_path):
    file = tmp_path / "proof.json"
    status, out, _ = run("certify", *ADM, "--param", "gamma=1", "--method", "sos", "--save", file, "--json")
    assert (status, json.loads(out)["verdict"], len(json.loads(out)["q"])) == (0, "polyconvex", 5)
    status, out, _ = run("verify", file, "--latex", tmp_path / "proof.tex")
    assert status == 0 and "gamma = 1, is polyconvex" in out and (tmp_path / "proof.tex").exists()
    assert json.loads(run("verify", file, "--json")[1])["energy"]["params"] == {"gamma": "1"}
    file.write_text(file.read_text().replace('"gamma": "1"', '"gamma": "2"'))
    status, out, err = run("verify", file)
    assert (status, out) == (1, "") and "identity differ" in err
    assert run("verify", tmp_path / "absent.json")[0] == 2


def test_counterexamples_and_open_verdicts_are_answers(run, tmp_path):
    status, out, _ = run("certify", "-F11^2", "--shape", "1x1")
    assert status == 0 and "not polyconvex" in out and "weight 1/2" in out
    fields = json.loads(run("certify", "(I1-3)^2", "--json")[1])
    assert (fields["kind"], fields["weights"], fields["exact_weights"]) == (
        "rank-one",
        [0.5] * 2,
        ["1/2"] * 2,
    )
    status, out, err = run(
        "certify", *ADM, "--param", "gamma=1", "--method", "lifted-sos", "--save", tmp_path / "p"
    )
    assert (
        status == 0 and "undecided" in out and "nothing was written" in err and not list(tmp_path.iterdir())
    )


def test_threshold_on_the_command_line(run, tmp_path):
    arguments = ["F11^4 + (k+1)*F11^2", "k", "-3", "4", "--shape", "1x1"]
    status, out, _ = run("threshold", *arguments, "--json", "--save-counterexample", tmp_path / "c.json")
    assert (
        status == 0 and -1 - 1e-6 <= json.loads(out)["refuted"] < -1 <= json.loads(out)["proved"] < -1 + 1e-6
    )
    assert pc.verify(tmp_path / "c.json").verdict == "not polyconvex"
    assert "not polyconvex at" in run("threshold", *arguments)[1]


def test_exact_envelope_on_the_command_line(run, tmp_path):
    status, out, _ = run(
        "envelope", "(|F|^2-1)^2", "--at", "1/3 1; 0 1", "--save", tmp_path / "b.json", "--json"
    )
    assert (status, json.loads(out)["exact_upper"]) == (0, "100/81")
    assert "at F = [1/3 1; 0 1]" in run("verify", tmp_path / "b.json")[1]
