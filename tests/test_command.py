"""The `envelope` command, as a separate process where that matters."""

import json
import signal
import subprocess
import sys

import known
import numpy as np
import pytest

from polyconvex._cli.main import main


@pytest.fixture
def run(monkeypatch, capsys):
    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["polyconvex", *arguments])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, *capsys.readouterr()

    return run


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
    ],
)
def test_bad_input_exits_with_2_and_one_message(run, arguments, message):
    status, out, err = run("envelope", *arguments)
    assert (status, out) == (2, "")
    assert message in err
    assert "Traceback" not in err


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
