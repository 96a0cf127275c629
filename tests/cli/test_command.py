"""The `envelope` command, as a separate process where that matters."""

import csv
import json
import signal
import subprocess
import sys
from pathlib import Path

import known
import numpy as np
import pytest

import polyconvex as pc

MODEL, POINTS = (
    str(Path(__file__).parents[1] / "samples" / name) for name in ("model-v1.toml", "points.csv")
)


def test_the_report_shows_value_microstructure_and_stress(run):
    status, out, _ = run("envelope", known.DOUBLE_WELL, "--at", "0.6 0; 0 0")
    assert status == 0
    assert out.split()[:3] == ["polyconvex", "envelope", "0"]
    for expected in ("closed", "0.4096 above the envelope", "stress", "2 atoms", "weight 0.5", "-0.8"):
        assert expected in out


@pytest.mark.parametrize("A", ["1 1; 0 1", "[[1, 1], [0, 1]]", "[1 1; 0 1]", "1,1;0,1", "1 1\n0 1"])
def test_json_and_spellings_of_matrices(run, A):
    options = [
        "--param",
        f"A={A}",
        "--param",
        "B=diag(1, 1)",
        "--at",
        "1 1/4; -0.1 1e0",
        "--json",
        "--tangent",
    ]
    status, out, _ = run("envelope", known.TWO_WELL, *options)
    result = json.loads(out)
    truth = known.two_well_envelope([[1, 0.25], [-0.1, 1]], [[1, 1], [0, 1]], np.eye(2))
    assert (status, result["closed"], np.shape(result["atoms"])) == (0, True, (2, 2, 2))
    assert result["value"] == pytest.approx(truth, abs=1e-10)
    assert np.shape(result["tangent"]) == (2, 2, 2, 2)


def test_json_is_strict_about_infinities(run):
    _, out, _ = run("envelope", "-F11^2", "--at", "-2", "--json")
    result = json.loads(out, parse_constant=pytest.fail)
    assert (result["lower"], result["upper"], result["stress"]) == ("-inf", "-inf", [[None]])
    _, out, _ = run("envelope", "F11", "--at", "2", "--domain", "F11^2 <= 1", "--json")
    assert json.loads(out)["value"] == "inf"


def test_an_open_bracket_is_an_answer_and_says_why(run):
    status, out, _ = run("envelope", known.MOTZKIN, "--at", "0 0", "--no-reduce")
    assert status == 0
    assert "OPEN" in out
    assert "no lower bound" in out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["I1"], "--at"),
        (["I1", "--at", "1 2; 3"], "differ in length"),
        (["I1", "--at", "1 nan"], "NaN"),
        (["I1", "--at", "1 x"], "'x'"),
        (["I1", "--at", "1e400"], "too large"),
        (["I1", "--at", "1 0; 0 1", "--shape", "3x3"], "shape"),
        (["I1", "--at", "1", "--shape", "big"], "3x3"),
        (["mu*I1", "--at", "1"], "'mu'"),
        (["mu*I1", "--at", "1", "--param", "mu"], "NAME=VALUE"),
        (["mu*I1", "--at", "1", "--param", "mu=1,5"], "decimal point"),
        (["I1 +", "--at", "1"], "syntax error"),
        (["I1", "--at", "1", "--kind", "round"], "kind"),
        (["I1", "--at", "1", "--jsno"], "--jsno"),
        (["missing.toml", "--at", "1"], "cannot read missing.toml"),
        (["neo-hook", "--at", "1"], "did you mean 'neo-hooke'"),
        (["I1", "--at", "1", "--points", POINTS], "--at does not go with --points"),
        (["I1", "--at", "1", "--output", "out.csv"], "--output does not go with --at"),
        (["I1", "--points", POINTS, "--shape", "3x3"], "2×2"),
        (["I1", "--points", POINTS, "--output", POINTS], "it is the file of points"),
        (["I1", "--points", POINTS, "--output", "out.xlsx"], ".csv or .npz"),
    ],
)
def test_bad_input_exits_with_2_and_one_message(run, arguments, message):
    status, out, err = run("envelope", *arguments)
    assert (status, out) == (2, "")
    assert message in err
    assert "Traceback" not in err


@pytest.mark.parametrize(
    ("energy", "options", "method"),
    [
        ("neo-hooke", [], "proof of polyconvexity"),
        ("saint-venant-kirchhoff", [], "tension field"),
        ("saint-venant-kirchhoff", ["--order", "2"], "order 2"),
    ],
)
def test_the_report_has_blocks_and_ranks_only_for_a_relaxation(run, energy, options, method):
    out = run("envelope", energy, "--at", "diag(1.4, 0.3, 0.2)", *options)[1]
    assert method in out
    assert ("of side" in out) == ("moment ranks" in out) == bool(options)


def test_help_has_examples(run):
    assert "polyconvex envelope" in run("--help")[1]
    assert "Examples:" in run("envelope", "--help")[1]


def test_a_single_query_loads_nothing_heavy():
    program = """
import sys, polyconvex as pc, polyconvex._cli.main
pc.envelope(pc.Energy('(I1-1)^2'), [[0.3]*3]*3)
print(any(name in sys.modules for name in ('numba', 'matplotlib', 'distributed', 'openpyxl')))
"""
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "False\n"


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_stops_a_long_batch():
    program = f"""
import signal, threading, numpy as np, polyconvex as pc
signal.signal(signal.SIGINT, signal.default_int_handler)
W, F = pc.Energy({known.CUBIC_CRYSTAL!r}), 0.3 * np.random.default_rng(0).standard_normal((500_000, 3, 3))
pc.envelope(W, F[:32])
threading.Timer(2, print, ["working"], {{"flush": True}}).start()
pc.envelope(W, F)
"""
    with subprocess.Popen(
        [sys.executable, "-c", program], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        try:
            process.stdout.readline()
            process.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in process.communicate(timeout=60)[1]
        finally:
            process.kill()


def test_a_model_file_and_flags_that_override_it(run):
    at = ["--at", "1 0; 0 1", "--json"]
    assert json.loads(run("envelope", MODEL, *at)[1])["energy"] == pytest.approx(2.5 / 16)
    assert json.loads(run("envelope", MODEL, *at, "--param", "μ=16")[1])["energy"] == pytest.approx(1)
    _, out, err = run("envelope", MODEL, *at, "--domain", "F11 >= 2")
    assert json.loads(out)["energy"] == "inf"
    assert "replaces the model's own, |F| <= 10" in err


@pytest.mark.parametrize("params", ["", "[params]\ngamma = 5"])
def test_threshold_varies_a_parameter_of_a_model_file(run, tmp_path, params):
    (tmp_path / "well.toml").write_text(f'energy = "F11^4 + (1 - gamma)*F11^2"\nshape = "1x1"\n{params}')
    _, out, _ = run("threshold", str(tmp_path / "well.toml"), "gamma", "0", "2", "--tol", "0.1", "--json")
    assert 0.9 <= json.loads(out)["proved"] <= 1 < json.loads(out)["refuted"] <= 1.1


def test_a_catalogue_name_stands_for_its_energy(run):
    _, out, _ = run(
        "envelope", "saint-venant-kirchhoff", "--at", "diag(2, 1, 1)", "--param", "mu=2", "--json"
    )
    assert json.loads(out)["energy"] == pytest.approx(2.5 * 1.5**2)
    assert "saint-venant-kirchhoff" in run("models")[1]


def test_points_give_a_table(run, tmp_path):
    status, out, _ = run("envelope", known.DOUBLE_WELL, "--points", POINTS)
    rows = list(csv.DictReader(out.splitlines()))
    truth = known.double_well_envelope(pc.read_points(POINTS).F)
    assert (status, [row["element"] for row in rows]) == (0, ["007", "8", "9", "10"])
    assert [float(row["value"]) for row in rows] == pytest.approx(truth, abs=1e-9)
    as_json = json.loads(run("envelope", known.DOUBLE_WELL, "--points", POINTS, "--json")[1])
    assert as_json["value"] == [float(row["value"]) for row in rows]
    report = run("envelope", known.DOUBLE_WELL, "--points", POINTS, "--output", str(tmp_path / "out.csv"))[1]
    assert "all closed" in report
    assert (tmp_path / "out.csv").read_text(encoding="utf-8") == out


def test_a_table_tells_of_infinite_envelopes(run):
    Path("F.csv").write_text("1,0,0,1\n1,1,0,1\n2,0,0,1\n3,0,0,1\n1,0,0,1\n4,0,0,1\n", encoding="utf-8")
    command = ["envelope", "I1", "--shape", "2x2", "--domain", "J == 1", "--points", "F.csv", "--chunk", 2]
    errors = run(*command, "--output", "out.csv")[2]
    assert "3 of 6 envelopes are infinite" in errors and "det F = 2," in errors
    assert "infinite" not in run(*command, "--rescale")[2]


def test_the_laminate_report(run):
    command = ["envelope", known.TWO_WELL, "--param", "A=1 1; 0 1", "--param", "B=1 0; 0 1", "--laminate"]
    assert "this laminate attains it" in run(*command, "--at", "1 0.25; 0 1")[1]
    tree = json.loads(run(*command, "--at", "1 0.25; 0 1", "--json")[1])["microstructure"]["laminate"]
    assert tree["normal"] == pytest.approx([0, 1], abs=1e-6)
    assert sorted(child["fraction"] for child in tree["children"]) == pytest.approx([0.25, 0.75])
