"""Lower bounds. No check asks how the bound was found, so a new method is covered as it is."""

import math

import numpy as np

from audit.case import Array
from audit.checks import round_off
from audit.checks.bracket import Bracket
from audit.oracle.balls import enclose
from audit.oracle.floats import energies
from audit.oracle.hulls import Measure, best_laminate, best_mixture
from audit.oracle.minors import as_fractions
from audit.oracle.sampling import NEAR, ORDINARY, descend, exactly_onto_equations, scattered
from audit.trial import Trial

DESCENTS, SUSPECTS, LAMINATES, NEIGHBOURS = 6, 3, 400, 40


def check_lower(trial: Trial, b: Bracket) -> None:
    if b.lower == -math.inf:
        return
    case, rng = trial.case, trial.rng
    nearby = [scattered(case, rng, b.point, NEIGHBOURS, decades) for decades in (NEAR, ORDINARY)]
    points = np.concatenate([trial.cloud, b.atoms[b.weights > 0], *nearby])
    if b.has_minorant:
        points = np.concatenate([points, _check_minorant(trial, b, points)])
    floor = b.lower - b.slack(case, b.point)
    for measure in _rivals(trial, b, points, floor):
        cost = measure.mean_energy_at_most(case)
        check = "lower: +inf" if b.lower == math.inf else "lower: below hulls"
        trial.expect(
            check, cost >= floor, f"{b}, but at most {float(cost)} by {measure}" if cost < floor else ""
        )


def _rivals(trial: Trial, b: Bracket, points: Array, floor: float) -> list[Measure]:
    """The point itself, and the brute-force measures that seem to beat the bound."""
    means = np.broadcast_to(b.point, (LAMINATES, *b.point.shape))
    laminate = best_laminate(trial.case, trial.rng, means, np.full(LAMINATES, floor))
    found = [
        Measure(as_fractions(np.ones(1)), as_fractions(b.point[None])),
        laminate and laminate[1],
        best_mixture(trial.case, b.point, points, b.largest_minor, floor),
    ]
    return [measure for measure in found if measure is not None]


def _check_minorant(trial: Trial, b: Bracket, points: Array) -> Array:
    """Returns the points at which W comes closest to the minorant."""
    case = trial.case

    def clearance(at: Array) -> Array:
        with np.errstate(all="ignore"):
            weight = b.magnitude(case, at) + b.unit * round_off.size(case, at) / case.length
            return np.nan_to_num((energies(case, at) - b.minorant_at(at)) / weight, nan=np.inf)

    ranked = points[np.argsort(clearance(points))]
    # The lowest points crowd round one atom, so later ranks are taken too.
    starts = ranked[np.geomspace(1, len(ranked) // 2, DESCENTS).astype(int) - 1]
    contacts = descend(case, trial.rng, clearance, starts)
    suspects = np.concatenate([contacts, ranked[:SUSPECTS]])
    for suspect in suspects[np.argsort(clearance(suspects))[:SUSPECTS]]:
        energy = float(enclose(case, exactly_onto_equations(case, suspect)).high)
        below = b.minorant_at(suspect)
        trial.expect(
            "lower: minorant below W",
            energy >= below - b.slack(case, suspect),
            f"{b}; its minorant is {below} at {suspect.tolist()}, where W is {energy}",
        )
    reached = b.minorant_at(b.point)
    trial.expect(
        "lower: minorant gives it",
        b.lower <= reached + b.slack(case, b.point),
        f"{b}, and its minorant gives only {reached}",
    )
    return contacts
