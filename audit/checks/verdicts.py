"""Proofs of polyconvexity against brute force, and counterexamples evaluated afresh."""

import math
from typing import Any

import numpy as np

from audit.case import Array
from audit.checks import round_off
from audit.oracle.balls import enclose, enclose_roughly
from audit.oracle.floats import energies
from audit.oracle.hulls import Measure, best_laminate, best_mixture
from audit.oracle.minors import lifted
from audit.oracle.sampling import ORDINARY, exactly_onto_equations, scattered
from audit.trial import Trial

SPLITS_OF_EACH_POINT, SPLIT_ROUNDS = 2, 3
# "Numerically polyconvex" allows a residual of 1e-9 in the coefficients, which far points magnify.
NUMERICAL_VIOLATION = 1e-6


def check_polyconvex(trial: Trial, exact: bool) -> None:
    case, rng = trial.case, trial.rng
    means = np.repeat(trial.cloud, SPLITS_OF_EACH_POINT, axis=0)
    heights = energies(case, means)
    rivals = []
    for _ in range(SPLIT_ROUNDS):
        if found := best_laminate(case, rng, means, heights):
            rivals.append((means[found[0]], found[1]))
    # Only beyond one row or column can a general measure beat all laminates.
    if min(case.shape) > 1:
        mean = exactly_onto_equations(case, scattered(case, rng, case.centre, 1, ORDINARY)[0])
        height = energies(case, mean.astype(float))
        if measure := best_mixture(case, mean, trial.cloud, min(case.shape), float(height)):
            rivals.append((mean, measure))
    violations = [text for mean, measure in rivals if (text := _violation(trial, mean, measure, exact))]
    trial.expect("verdict: polyconvex", not violations, "".join(violations[:1]))


def _violation(trial: Trial, mean: Array, measure: Measure, exact: bool) -> str:
    height, cost = enclose(trial.case, mean).low, measure.mean_energy_at_most(trial.case)
    allowed = 0 if exact else NUMERICAL_VIOLATION * (abs(cost) + trial.unit)
    if not cost + allowed < height:
        return ""
    gap = math.inf if height == math.inf else float(height - cost)
    return f"W at {mean.astype(float).tolist()} is beaten by {gap}, by {measure}"


def check_counterexample(trial: Trial, verdict: Any) -> None:
    case, measure = trial.case, Measure(verdict.exact_weights, verdict.exact_atoms)
    weights, atoms = measure
    mean = (weights[:, None, None] * atoms).sum(axis=0)
    matches = min(weights) > 0 and (weights @ lifted(atoms) == lifted(mean[None])[0]).all()
    height, costs = enclose(case, mean), [enclose(case, atom) for atom in atoms]
    least, most = (sum(w * cost[end] for w, cost in zip(weights, costs, strict=True)) for end in (0, 1))
    trial.expect(
        "verdict: counterexample",
        matches and least < height.high,
        f"{measure} is no counterexample: {matches=}, W is {float(height.high)} against {float(least)}",
    )
    fits = {"rank-one": len(atoms) == 2, "measure": len(atoms) > 2, "domain": height.high == math.inf}
    is_shown = np.allclose(verdict.mean, mean.astype(float), rtol=round_off.SUMS, atol=0)
    trial.expect("verdict: kind and mean", fits[verdict.kind] and is_shown, f"{verdict.kind} for {measure}")
    if math.isfinite(height.high) and math.isfinite(most):
        noise = round_off.PRICED * float(abs(height.high) + abs(most)) + _spread(trial, [mean, *atoms])
        trial.expect(
            "verdict: gap",
            float(height.low - most) - noise <= verdict.gap <= float(height.high - least) + noise,
            f"gap={verdict.gap} for {measure}, and is {float(height.high - least)}",
        )


def _spread(trial: Trial, points: list[Array]) -> float:
    """How far the energies at these points could be off in floating point."""
    blurs = [round_off.POINT * round_off.size(trial.case, point.astype(float)) for point in points]
    enclosures = [enclose_roughly(trial.case, point, blur) for point, blur in zip(points, blurs, strict=True)]
    return sum(float(high) - float(low) if low < math.inf else math.inf for low, high in enclosures)
