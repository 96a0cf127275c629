"""What a bracket says about itself."""

import math

import numpy as np

from audit.checks import round_off
from audit.checks.bracket import Bracket
from audit.trial import Trial


def check_flags(trial: Trial, b: Bracket) -> None:
    trial.expect("bracket: order", b.lower <= b.value <= b.upper, lambda: f"{b}, with value={b.value}")
    if b.lower == b.upper:
        consistent = b.closed
    else:
        consistent = math.isinf(b.upper - b.lower) and not b.closed
        if math.isfinite(b.upper - b.lower):
            consistent = _agrees(b.closed, b.upper - b.lower, b.tol * max(abs(b.upper), b.scale))
    trial.expect("bracket: closed", consistent, lambda: f"{b}, with tol={b.tol} and scale={b.scale}")
    trial.expect("bracket: reason", b.is_sharp or bool(b.reason), lambda: f"{b}, with no reason")

    gap, allowed = b.energy - b.lower, b.tol * max(abs(b.energy), b.scale)
    if b.equals_energy:
        consistent = math.isfinite(gap) and _agrees(True, gap, allowed)
    else:
        consistent = not (b.is_sharp and gap <= 0)
    trial.expect("bracket: equals_energy", consistent, lambda: f"{b}, {b.energy=}, {b.equals_energy=}")
    if b.closed:
        trial.expect(
            "stress: finite",
            np.isfinite(b.stress).all() if b.is_sharp else np.isnan(b.stress).all(),
            lambda: f"{b}, with stress {b.stress.tolist()}",
        )


def _agrees(claimed: bool, width: float, allowed: float) -> bool:
    return width <= allowed * (1 + round_off.SUMS) if claimed else width >= allowed * (1 - round_off.SUMS)
