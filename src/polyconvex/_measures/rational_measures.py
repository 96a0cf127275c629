"""Weights for rational atoms under which their minors average exactly to those of a given point."""

from collections.abc import Callable, Iterable, Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from flint import fmpq
from scipy import optimize

from polyconvex._algebra.floats import Array
from polyconvex._algebra.polynomials import Poly, degree, terms
from polyconvex._algebra.simplex import cheapest_combination
from polyconvex._language.problem import Problem
from polyconvex._measures.points import Point
from polyconvex._runtime.background import abandonable

_FEW_MINORS = 9
_FAINT = 1e-7  # a floating-point cost below this may be negative in truth
_TIGHT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


class Mixture(NamedTuple):
    weights: list[fmpq]
    atoms: list[Point]
    average: fmpq  # of the energy


def cheapest_mixture(
    problem: Problem,
    mean: Point,
    pool: Iterable[Point],
    ceiling: fmpq | None = None,
    energy: Callable[[Point], fmpq] | None = None,
) -> Mixture | None:
    """The measure on the pool, with the minors of `mean`, on which the energy's average is least.

    None if there is none, or none that stays below `ceiling`. The problem should be scaled, because a
    floating-point solve guesses the support and spares the exact one where there is no hope. `energy`
    takes the place of the problem's own.
    """
    atoms = list(dict.fromkeys(pool))
    if not atoms:
        return None
    centre = [p(*mean) for p in problem.minors]
    columns = [
        [fmpq(1), *(p(*atom) - c for p, c in zip(problem.minors, centre, strict=True))] for atom in atoms
    ]
    costs = [(energy(atom) if energy else problem.energy(*atom)) - (ceiling or 0) for atom in atoms]
    table = np.array([[cost, *column] for cost, column in zip(costs, columns, strict=True)], dtype=float)
    table /= np.abs(table).max(axis=1, keepdims=True)
    guess = linear_program(table[:, 0], table[:, 1:].T, np.eye(len(centre) + 1)[0])
    # Only a small program is worth solving exactly in the hope that the guess has missed a faint gain.
    if ceiling is not None and (guess.fun if guess else 0) >= (_FAINT if len(centre) <= _FEW_MINORS else 0):
        return None
    favoured = [] if guess is None else np.flatnonzero(guess.x > 0).tolist()
    weights = cheapest_combination(columns, costs, [fmpq(1)] + [fmpq(0)] * len(centre), favoured)
    if weights is None:
        return None
    excess = sum(weight * costs[j] for j, weight in weights.items())
    if ceiling is not None and excess >= 0:
        return None
    order = sorted(weights, key=lambda j: (-weights[j], j))
    return Mixture([weights[j] for j in order], [atoms[j] for j in order], excess + (ceiling or 0))


def linear_program(costs: Array, rows: Array, right: Array) -> optimize.OptimizeResult | None:
    """min costs·x with rows·x = right and x ≥ 0, in floating point."""
    result = abandonable(
        lambda: optimize.linprog(costs, A_eq=rows, b_eq=right, method="highs-ds", options=_TIGHT)
    )
    return result if result.status == 0 else None


def spanning_steps(problem: Problem) -> list[tuple[int, ...]]:
    """Steps H with entries 0 and ±1 whose minors span their space positively.

    With these around it, a point's minors lie inside the hull of the pool, so that rounding errors in
    the other atoms can be made up for.
    """
    steps = (step for minor in problem.minors for step in _sign_patterns(minor))
    return list(dict.fromkeys(steps))


def _sign_patterns(minor: Poly) -> Iterator[tuple[int, ...]]:
    exponent = next(terms(minor))[0]
    places = [i for i, power in enumerate(exponent) if power]
    for signs in product((1, -1), repeat=degree(minor)):
        chosen = dict(zip(places, signs, strict=True))
        yield tuple(chosen.get(i, 0) for i in range(len(exponent)))
