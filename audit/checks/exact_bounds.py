"""Rational brackets, which have no round-off to plead."""

import math
from typing import Any

from audit.case import Array
from audit.oracle.balls import enclose
from audit.oracle.hulls import best_mixture
from audit.trial import Trial


def check_exact_bounds(trial: Trial, point: Array, result: Any) -> None:
    """The point must be the same whether it is read in binary or in decimals."""
    case, described = trial.case, f"the exact bracket is [{float(result.lower)}, {float(result.upper)}]"
    measure = best_mixture(case, point, trial.cloud, min(case.shape), float(result.lower))
    cost = min(enclose(case, point).high, measure.mean_energy_at_most(case) if measure else math.inf)
    holds = result.lower <= min(cost, result.upper)
    trial.expect("exact: below hulls", holds, f"{described}, and the envelope at most {float(cost)}")
    proof = trial.verify("exact", result)
    trial.expect(
        "exact: verified",
        (proof.lower, proof.upper) == (result.lower, result.upper),
        f"{described}, and its proof gives [{proof.lower}, {proof.upper}]",
    )
