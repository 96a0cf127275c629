"""A slice of the audit finds nothing, and the audit finds faults that are planted."""

import math
import subprocess
import sys
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import polyconvex as pc
from audit import ledger
from audit.case import Case, Condition
from audit.drawing.cases import draw_case
from audit.drawing.matrices import variable
from audit.oracle.balls import enclose
from audit.schedule import Schedule
from audit.steps import STEPS, check_point
from audit.summary import is_audited
from audit.supervisor import outcomes
from audit.terms import call, log_sum_exp, sqrt, where
from audit.trial import Trial

ROOT = Path(__file__).parents[2]
X = variable((1, 1)).entries()[0]
PLANE = variable((2, 2))
WELLS = Case((X**2 - 1) ** 2, np.array([[0.25]]))
BOWL = Case(X**4 + X**2, np.array([[0.5]]))
BOXED = replace(WELLS, domain=(Condition("F11 <= 0.5", (-X + Fraction(1, 2),)),))


class Altered:
    """A result of the package, with some attributes changed."""

    def __init__(self, result, **changes):
        self.__dict__.update(changes, result=result)

    def __getattr__(self, name):
        return getattr(self.result, name)


def failed(trial):
    return {finding.check for finding in trial.outcome.findings}


def plant(monkeypatch, name, fault):
    honest = getattr(pc, name)

    def faulty(*arguments, **options):
        options.pop("start", None)  # an altered result would be refused
        result = honest(*arguments, **options)
        return Altered(result, **fault(result))

    monkeypatch.setattr(pc, name, faulty)


def test_a_slice_finds_nothing(tmp_path):
    # Budgets this long cut nothing off, so the slice is always the same and needs no warm start.
    code = "import audit.command as c; c.warm_up = lambda kernels: None; raise SystemExit(c.main())"
    options = ["--seed", "1", "--count", "12", "--patience", "100", "--output", str(tmp_path)]
    # It forks, which OpenMP forbids once another test has run QICS in this process.
    status = subprocess.run([sys.executable, "-c", code, *options], cwd=ROOT, check=False).returncode
    assert (tmp_path / ledger.FINDINGS).read_text(encoding="utf-8") == ""
    assert status == 0
    assert sum(map(is_audited, ledger.read(tmp_path))) == 12


def test_the_oracle_is_exact_where_floats_are_not():
    soft = Case(log_sum_exp([-1000 * X**2, -2000 * X**2]), np.eye(1))
    assert [float(end) for end in enclose(soft, np.array([[3.0]]))] == [-9000, -9000]
    holed = Case(where(X, "<=", X + 1, sqrt(X**2 - 1) ** 2, X), np.eye(1))
    assert enclose(holed, np.array([[0.5]])).low == math.inf
    assert enclose(Case(call("abs", X) / 3, np.eye(1)), np.array([[-1.0]])) == (Fraction(1, 3),) * 2


def test_a_seed_and_an_index_fix_the_energy():
    assert draw_case(3, 5).arguments == draw_case(3, 5).arguments != draw_case(4, 5).arguments


@pytest.mark.parametrize(
    ("case", "fault", "check"),
    [
        (WELLS, lambda r: {"lower": r.lower + 1e-6}, "lower: below hulls"),
        (WELLS, lambda r: {"minorant": r.minorant + np.array([0, 1e-5])}, "lower: minorant below W"),
        (WELLS, lambda r: {"lower": math.inf}, "lower: +inf"),
        (WELLS, lambda r: {"upper": -math.inf}, "upper: -inf"),
        (WELLS, lambda r: {"upper": r.upper - 1e-6}, "upper: is the mean energy"),
        (WELLS, lambda r: {"weights": r.weights[::-1]}, "upper: minors match"),
        (BOXED, lambda r: {"atoms": r.atoms + 1e-8}, "upper: atoms in the domain"),
        (WELLS, lambda r: {"lower": r.lower - 1e-3}, "bracket: closed"),
        (WELLS, lambda r: {"equals_energy": True}, "bracket: equals_energy"),
        (WELLS, lambda r: {"energy": r.energy * (1 + 1e-5)}, "bracket: energy"),
        (WELLS, lambda r: {"stress": r.stress + 0.01}, "stress: is a subgradient"),
        (BOWL, lambda r: {"stress": r.stress * 1.001}, "stress: equals that of W"),
        (BOWL, lambda r: {"tangent": r.tangent * 1.1}, "tangent: at most that of W"),
    ],
)
def test_a_wrong_bracket_is_found(case, fault, check, monkeypatch):
    honest, misled = Trial(case), Trial(case)
    check_point(honest, case.centre, {})
    plant(monkeypatch, "envelope", fault)
    check_point(misled, case.centre, {})
    assert not failed(honest)
    assert check in failed(misled)


def test_a_soft_tangent_in_a_batch_is_found(monkeypatch):
    trial = Trial(BOWL)
    plant(monkeypatch, "envelope", lambda r: {"tangent": r.tangent * 0.9})
    STEPS["batch"](trial)
    assert failed(trial) == {"tangent: against differences"}


@pytest.mark.parametrize(
    ("case", "fault", "check"),
    [
        (WELLS, lambda c: {"verdict": "polyconvex"}, "verdict: polyconvex"),
        (
            Case(-(PLANE.determinant() ** 2), np.eye(2)),
            lambda c: {"verdict": "polyconvex"},
            "verdict: polyconvex",
        ),
        (WELLS, lambda c: {"exact_atoms": c.exact_atoms + 10}, "verdict: counterexample"),
        (WELLS, lambda c: {"gap": 2 * c.gap}, "verdict: gap"),
    ],
)
def test_a_wrong_verdict_is_found(case, fault, check, monkeypatch):
    trial = Trial(case)
    plant(monkeypatch, "certify", fault)
    STEPS["verdict"](trial)
    assert check in failed(trial)


def test_a_crash_is_found_with_a_script_that_repeats_it(monkeypatch):
    monkeypatch.setattr(pc, "certify", lambda W: 1 / 0)
    ((index, outcome),) = outcomes(Schedule(0, patience=10, steps=("verdict",)), range(1))
    (finding,) = outcome.findings
    assert finding.check == "no crash"
    with pytest.raises(ZeroDivisionError):
        exec(ledger.as_script(0, index, finding), {})


def test_a_call_that_is_cut_off_does_not_count_and_the_run_goes_on(monkeypatch):
    monkeypatch.setattr(pc, "certify", lambda W: sum(range(10**18)))
    schedule = Schedule(0, steps=("verdict", "values"))
    records = [ledger.as_record(0, k, schedule.case(k), found) for k, found in outcomes(schedule, range(2))]
    assert [record["answers"]["verdict: cut off"] for record in records] == [1, 1]
    assert all(record["checks"]["energy: value"] and not is_audited(record) for record in records)
