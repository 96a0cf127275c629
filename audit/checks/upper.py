"""Upper bounds, and the measures behind them."""

import math

import numpy as np

from audit.checks import round_off
from audit.checks.bracket import Bracket
from audit.oracle.balls import enclose, enclose_roughly
from audit.oracle.floors import is_bounded_below
from audit.oracle.hulls import best_laminate
from audit.oracle.minors import lifted
from audit.trial import Trial

# A laminate this far below W(F), in multiples of the energy's size, bears out an envelope of −∞.
DEPTH = 1e30
LONG_LAMINATES, LONG_OCTAVES = 200, (60, 120)


def check_upper(trial: Trial, b: Bracket) -> None:
    if math.isfinite(b.upper):
        _check_measure(trial, b)
    else:
        trial.expect("upper: weights", not b.weights.any(), f"{b}, with weights {b.weights}")
    if b.upper == -math.inf:
        _check_endless_fall(trial, b)
    if trial.proved_polyconvex and b.kind == "polyconvex":
        low = float(_rough(trial, b.point)[0])
        trial.expect(
            "upper: agrees with verdict",
            b.upper >= low - round_off.PRICED * (b.unit + b.magnitude(trial.case, b.point)),
            f"{b}, but W is certified polyconvex and is {low} there",
        )


def _check_endless_fall(trial: Trial, b: Bracket) -> None:
    """No sample can refute −∞. It counts as checked only if it is refuted by the form of W, or borne out."""
    case, means = trial.case, np.broadcast_to(b.point, (LONG_LAMINATES, *b.point.shape))
    depth = -DEPTH * (b.unit + (abs(b.energy) if math.isfinite(b.energy) else 0))
    found = best_laminate(case, trial.rng, means, np.full(len(means), depth), LONG_OCTAVES)
    bounded = is_bounded_below(case)
    if bounded or (found and found[1].mean_energy_at_most(case) < depth):
        trial.expect("upper: -inf", not bounded, f"{b}, but W is bounded below")
    else:
        trial.note("-inf: not borne out")


def _check_measure(trial: Trial, b: Bracket) -> None:
    case, weights, atoms = trial.case, b.weights[b.weights > 0], b.atoms[b.weights > 0]
    described = f"{b}, with weights {weights.tolist()} at {atoms.tolist()}"
    is_measure = (b.weights >= 0).all() and abs(weights.sum() - 1) <= round_off.ATOM
    trial.expect("upper: weights", is_measure and np.isfinite(b.atoms).all(), described)

    mismatch = np.abs(weights @ lifted(atoms, b.largest_minor) - lifted(b.point, b.largest_minor))
    sizes = (weights @ round_off.minor_sizes(case, atoms))[: len(mismatch)]
    trial.expect(
        "upper: minors match", (mismatch <= round_off.ATOM * sizes).all(), f"{described}: {mismatch=}"
    )

    lows, highs = np.array([_rough(trial, atom) for atom in atoms], dtype=float).reshape(-1, 2).T
    trial.expect("upper: atoms in the domain", (lows < math.inf).all(), f"{described}, where W is {lows}")
    if not (lows < math.inf).all():
        return
    least, most = weights @ lows, weights @ highs
    terms = weights @ (np.abs(np.nan_to_num(lows, neginf=0)) + b.magnitude(case, atoms))
    slack, price = round_off.SUMS * terms + round_off.FLOOR * b.unit, round_off.PRICED * (terms + b.unit)

    def with_energy() -> str:
        exact = weights @ [float(enclose(case, atom).low) for atom in atoms]
        return f"{described} and value={b.value}; their mean energy is {exact}"

    trial.expect("upper: is the mean energy", least - slack <= b.upper <= most + price, with_energy)
    trial.expect("value: is the mean energy", least - price <= b.value <= most + price, with_energy)


def _rough(trial: Trial, atom: np.ndarray) -> tuple[float, float]:
    return enclose_roughly(trial.case, atom, round_off.ATOM * round_off.size(trial.case, atom))
