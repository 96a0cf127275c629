"""What is asked of the package for an energy, and how often."""

from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from audit.case import Array
from audit.checks.agreement import check_agreement
from audit.checks.bracket import Bracket, brackets
from audit.checks.derivatives import check_against_energy, check_stress, rank_one_direction
from audit.checks.exact_bounds import check_exact_bounds
from audit.checks.flags import check_flags
from audit.checks.lower import check_lower
from audit.checks.stencils import check_stencil, stencil
from audit.checks.stretches import check_stretches, paths_through
from audit.checks.upper import check_upper
from audit.checks.values import check_scale, check_value
from audit.checks.verdicts import check_counterexample, check_polyconvex
from audit.oracle.floats import energies
from audit.oracle.sampling import onto_equations, scattered
from audit.trial import Trial

VALUES, BATCH, STENCILS, SEARCHED_IN_A_BATCH = 5, 32, 4, 2
VERIFIED_SHARE, STRETCHES_SHARE, WARM_SHARE = 0.3, 0.2, 0.3
OPTIONS: list[dict[str, Any]] = [
    *[{}] * 12,
    {"kind": "convex"},
    {"tol": 1e-4},
    {"tol": 1e-10},
    {"reduce": False},
]
# Powers of ten of a point's distance from the centre: ordinary, a small strain, or far out.
DISTANCES = [*[(-1.0, 0.0)] * 6, (-6.0, -2.0), (-6.0, -2.0), (0.5, 2.5)]


def ask_values(trial: Trial) -> None:
    points = np.concatenate([[trial.case.centre], trial.rng.choice(trial.cloud, VALUES - 1)])
    for point, value in zip(points, trial.values(points), strict=True):
        check_value(trial, point, float(value))
    check_scale(trial)


def ask_verdict(trial: Trial) -> None:
    if trial.case.over:
        ask_box(trial)
        return
    result = trial.certify()
    trial.note(f"verdict: {result.verdict}")
    if result.verdict == "not polyconvex":
        check_counterexample(trial, result)
    elif result.verdict != "undecided":
        trial.proved_polyconvex = result.verdict == "polyconvex"
        check_polyconvex(trial, exact=trial.proved_polyconvex)
    if result.exact and trial.rng.random() < VERIFIED_SHARE:
        proof = trial.verify("verdict", result)
        trial.expect("verdict: verified", proof.verdict == result.verdict, f"the file proves {proof.verdict}")
    if (
        result.verdict == "not polyconvex"
        and paths_through(result.mean)
        and trial.rng.random() < STRETCHES_SHARE
    ):
        check_stretches(trial, result)


def ask_box(trial: Trial) -> None:
    """The oracle knows one energy of the box, so only a proof for all of it can be held against that."""
    result = trial.certify_box()
    trial.note(f"box: {result.verdict}")
    if result.verdict == "polyconvex":
        check_polyconvex(trial, exact=True)
    elif result.verdict == "not polyconvex":
        values = {name: Fraction(value) for name, value in result.parameters.items()}
        inside = all(low <= values[name] <= high for name, (low, high) in trial.case.over.items())
        trial.expect("box: parameters inside", inside, f"{values} for {trial.case.over}")


def ask_point(trial: Trial) -> None:
    check_point(trial, _point(trial), OPTIONS[trial.rng.integers(len(OPTIONS))])


def ask_batch(trial: Trial) -> None:
    directions = [rank_one_direction(trial) for _ in range(STENCILS)]
    stencils = np.array([stencil(trial.case, _point(trial), direction) for direction in directions])
    points = np.concatenate(
        [*stencils, [_point(trial) for _ in range(BATCH - len(np.concatenate(stencils)))]]
    )
    result = trial.envelope("batch", points)
    batch = _checked_together(trial, "batch", points, result)
    tangents, width = trial.attribute("batch", result, "tangent"), stencils.shape[1]
    for first, direction in zip(range(0, len(batch), width), directions, strict=False):
        if batch[first].is_sharp:
            check_stencil(trial, batch[first : first + width], direction, tangents[first])
            check_against_energy(trial, batch[first], tangents[first])
    if trial.rng.random() < WARM_SHARE:
        moved = points[::-1].copy()
        warm = _checked_together(trial, "warm", moved, trial.envelope("warm", moved, start=result))
        for cold, again in zip(batch, warm[::-1], strict=True):
            check_agreement(trial, cold, again)
    chosen = batch[trial.rng.integers(len(batch))]
    check_agreement(trial, chosen, check_point(trial, chosen.point, {}))


def ask_exact(trial: Trial) -> None:
    point = np.round(8 * _point(trial)) / 8
    result = trial.envelope("exact", point, exact=True)
    trial.note("exact: answered")
    check_exact_bounds(trial, point, result)


STEPS: dict[str, Callable[[Trial], None]] = {
    "values": ask_values,
    "verdict": ask_verdict,
    "point": ask_point,
    "batch": ask_batch,
    "exact": ask_exact,
}


def _point(trial: Trial) -> Array:
    """The centre, a point of a coarse lattice, or a random one. Most are in the domain."""
    case, rng, draw = trial.case, trial.rng, trial.rng.random()
    if draw < 0.2:
        return case.centre
    if draw < 0.35:
        points = onto_equations(case, case.centre + case.length * rng.integers(-4, 5, (8, *case.shape)) / 4)
    else:
        points = scattered(case, rng, case.centre, 8, DISTANCES[rng.integers(len(DISTANCES))])
    points = rng.permutation(points)
    return points[0 if rng.random() < 0.15 else np.isfinite(energies(case, points)).argmax()]


def check_point(trial: Trial, point: Array, options: dict[str, Any]) -> Bracket:
    result = trial.envelope("point", point, **options)
    (bracket,) = brackets("point", point, result, trial.unit)
    trial.note(f"point: {_state(bracket)}")
    check_flags(trial, bracket)
    _search(trial, bracket)
    if bracket.is_sharp:
        check_against_energy(trial, bracket, trial.attribute("point", result, "tangent"))
    return bracket


def _checked_together(trial: Trial, name: str, points: Array, result: Any) -> list[Bracket]:
    batch = brackets(name, points, result, trial.unit)
    trial.note(f"{name}: {'closed' if result.closed.all() else 'partly open'}")
    for bracket in batch:
        check_flags(trial, bracket)
    for index in trial.rng.choice(len(batch), SEARCHED_IN_A_BATCH, replace=False):
        _search(trial, batch[index])
    return batch


def _search(trial: Trial, bracket: Bracket) -> None:
    check_value(trial, bracket.point, bracket.energy, "bracket: energy")
    check_lower(trial, bracket)
    check_upper(trial, bracket)
    if bracket.is_sharp:
        check_stress(trial, bracket)


def _state(bracket: Bracket) -> str:
    return "open" if not bracket.closed else "closed" if bracket.is_sharp else f"closed at {bracket.upper}"
