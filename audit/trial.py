"""The calls made to the package for one energy, and the outcome of the checks on them."""

import tempfile
import time
import traceback
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import polyconvex as pc
from audit.case import Array, Case
from audit.oracle.sampling import cloud, largest_nearby

ORACLE = "oracle"
# How far Taylor coefficients may pass the values nearby, through factorials and sharp bends.
PLAUSIBLE_SCALE = 1e6


class Finding(NamedTuple):
    check: str
    message: str
    script: str


@dataclass
class Outcome:
    checks: Counter[str] = field(default_factory=Counter)
    # What became of each call: "envelope: closed", "certify: cut off", and so on.
    answers: Counter[str] = field(default_factory=Counter)
    seconds: Counter[str] = field(default_factory=Counter)
    findings: list[Finding] = field(default_factory=list)

    def absorb(self, other: "Outcome") -> None:
        self.checks.update(other.checks)
        self.answers.update(other.answers)
        self.seconds.update(other.seconds)
        self.findings += other.findings


class NoAnswer(Exception):
    """The package refused or crashed. That has been recorded, and the step ends."""


class Trial:
    """`announce` hears the name of each call as it begins, and `ORACLE` as it ends."""

    def __init__(
        self, case: Case, announce: Callable[["Trial", str], None] = lambda trial, name: None
    ) -> None:
        self.case, self.announce = case, announce
        self.outcome = Outcome()
        self.rng = np.random.default_rng(0)
        self.proved_polyconvex = False
        self.lines = ["import numpy as np", "import polyconvex as pc"]
        self._failed: set[str] = set()

    @cached_property
    def W(self) -> Any:
        arguments = self.case.arguments
        return self._call("Energy", f"W = pc.Energy({_keywords(arguments)})", lambda: pc.Energy(**arguments))

    @cached_property
    def scale(self) -> float:
        return self.attribute("W", self.W, "scale")

    @cached_property
    def unit(self) -> float:
        """The energy behind all tolerances. A wrong `W.scale` must not excuse wrong answers."""
        # An energy that cancels to a constant has the scale 1.
        # One that underflows at every sample has a well between them, and the samples say nothing.
        nearby = largest_nearby(self.case)
        return self.scale if self.scale == 1 or nearby < 1e-300 else min(self.scale, PLAUSIBLE_SCALE * nearby)

    @cached_property
    def cloud(self) -> Array:
        return cloud(self.case, np.random.default_rng(0))

    @property
    def script(self) -> str:
        return "\n".join(self.lines)

    def expect(self, check: str, holds: bool, message: str | Callable[[], str]) -> None:
        """Count one check. Only the first failure of each kind is reported for an energy."""
        self.outcome.checks[check] += 1
        if not holds and check not in self._failed:
            self._failed.add(check)
            self.outcome.findings.append(
                Finding(check, message() if callable(message) else message, self.script)
            )

    def note(self, answer: str) -> None:
        self.outcome.answers[answer] += 1

    def values(self, points: Array) -> Array:
        W = self.W
        return self._call("W(F)", f"values = W({points.tolist()})", lambda: W(points))

    def envelope(self, name: str, points: Array, **options: Any) -> Any:
        """`name` is the kind of call, and the result's name in the script."""
        W, options = self.W, {"workers": 1} | options
        spelt = _keywords(options | ({"start": _Name("batch")} if "start" in options else {}))
        line = f"{name} = pc.envelope(W, {points.tolist()}, {spelt})"
        return self._call(name, line, lambda: pc.envelope(W, points, **options))

    def certify(self) -> Any:
        W = self.W
        return self._call("verdict", "verdict = pc.certify(W)", lambda: pc.certify(W))

    def certify_box(self) -> Any:
        W, over = self.W, {name: tuple(map(str, ends)) for name, ends in self.case.over.items()}
        return self._call("box", f"verdict = pc.certify(W, over={over})", lambda: pc.certify(W, over=over))

    def attribute(self, name: str, result: Any, attribute: str) -> Any:
        """For those that are computed on first use."""
        return self._call(attribute, f"{name}.{attribute}", lambda: getattr(result, attribute))

    def verify(self, name: str, result: Any) -> Any:
        def save_and_verify() -> Any:
            with tempfile.TemporaryDirectory() as folder:
                result.save(Path(folder) / "proof.json")
                return pc.verify(Path(folder) / "proof.json")

        return self._call("verify", f"{name}.save('proof.json'); pc.verify('proof.json')", save_and_verify)

    def _call(self, name: str, line: str, function: Callable[[], Any]) -> Any:
        self.lines.append(line)
        self.announce(self, name)
        begun = time.process_time()
        try:
            result = function()
        except pc.InputError as error:
            self.note(f"{name}: refused")
            raise NoAnswer from error
        except Exception as error:
            self.note(f"{name}: crashed")
            self.expect("no crash", False, "".join(traceback.format_exception(error, limit=-3)))
            raise NoAnswer from error
        finally:
            self.outcome.seconds[name] += time.process_time() - begun
            self.announce(self, ORACLE)
        self.outcome.checks["no crash"] += 1
        return result


class _Name(str):
    def __repr__(self) -> str:
        return str(self)


def _keywords(arguments: dict[str, Any]) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in arguments.items())
