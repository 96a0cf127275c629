"""Brute-force measures with a given mean: found in floating point, then made exact."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from flint import fmpq, fmpq_mat
from numpy.random import Generator
from scipy.optimize import linprog

from audit.case import Array, Case
from audit.oracle.balls import Bound, enclose
from audit.oracle.floats import energies
from audit.oracle.minors import as_fractions, lifted, sides
from audit.oracle.sampling import exactly_onto_equations

# Columns beyond these multiples of the typical size would swamp the tolerances of the linear program.
FARTHEST_ATOM, HIGHEST_COST = 1e3, 1e9


class Measure(NamedTuple):
    """Fractions, whose minors average exactly to those of their mean."""

    weights: Array
    atoms: Array

    def mean_energy_at_most(self, case: Case) -> Bound:
        return sum(w * enclose(case, atom).high for w, atom in zip(self.weights, self.atoms, strict=True))

    def __str__(self) -> str:
        return f"weights {self.weights.astype(float).tolist()} at {self.atoms.astype(float).tolist()}"


def best_mixture(case: Case, mean: Array, atoms: Array, largest: int, to_beat: float) -> Measure | None:
    """The cheapest measure on the atoms, by linear programming, if it seems to cost less than `to_beat`."""
    size = max(np.abs(mean).max(), case.length)
    costs = energies(case, atoms)
    usable = np.isfinite(costs) & (np.abs(atoms).max(axis=(1, 2)) < FARTHEST_ATOM * size)
    if not usable.any():
        return None
    base = np.quantile(costs[usable], 0.25)
    unit = np.quantile(np.abs(costs[usable] - base), 0.25) or 1.0
    usable &= np.abs(costs - base) < HIGHEST_COST * unit
    atoms, costs, units = atoms[usable], costs[usable], size ** sides(case.shape, largest)
    columns, target = (lifted(atoms, largest) / units).T, lifted(mean.astype(float), largest) / units
    solved = linprog((costs - base) / unit, A_eq=columns, b_eq=target, options={"presolve": False})
    if solved.status != 0 or solved.x @ costs >= to_beat:
        return None
    return _with_exact_weights(case, mean, atoms[solved.x > 0], largest)


def best_laminate(
    case: Case, rng: Generator, means: Array, to_beat: Array, octaves: tuple[int, int] = (-12, 2)
) -> tuple[int, Measure] | None:
    """One random rank-one split of each mean. Returns the one that seems furthest below `to_beat`."""
    count, (rows, columns) = len(means), case.shape
    directions = rng.integers(-3, 4, (count, rows, 1)) * rng.integers(-3, 4, (count, 1, columns))
    sizes = np.maximum(np.abs(means).max(axis=(1, 2)), case.length)
    forward = sizes * 2 ** rng.uniform(*octaves, count)
    backward = forward * 2 ** rng.uniform(-3, 3, count)
    ahead = energies(case, means + forward[:, None, None] * directions)
    behind = energies(case, means - backward[:, None, None] * directions)
    with np.errstate(all="ignore"):
        costs = (backward * ahead + forward * behind) / (forward + backward)
        gains = (to_beat - costs) / (np.abs(ahead) + np.abs(behind) + math.ulp(0))
    best = int(np.where(np.isfinite(costs) & directions.any(axis=(1, 2)), gains, -np.inf).argmax())
    if not costs[best] < to_beat[best]:
        return None
    steps = Fraction(forward[best]), -Fraction(backward[best])
    atoms = np.array([as_fractions(means[best]) + step * directions[best].astype(object) for step in steps])
    return best, Measure(np.array([-steps[1], steps[0]]) / (steps[0] - steps[1]), atoms)


def _with_exact_weights(case: Case, mean: Array, atoms: Array, largest: int) -> Measure | None:
    exact = np.array([*(exactly_onto_equations(case, atom) for atom in atoms), as_fractions(mean)])
    rows = [[fmpq(x.numerator, x.denominator) for x in row] for row in lifted(exact, largest).T]
    echelon, rank = fmpq_mat(rows).rref()
    pivots = [next(j for j in range(len(exact)) if echelon[i, j] != 0) for i in range(rank)]
    weights = [Fraction(str(echelon[i, len(atoms)])) for i in range(rank)]
    if len(atoms) in pivots or min(weights) < 0:
        return None
    used = np.array(weights) > 0
    return Measure(np.array(weights)[used], exact[pivots][used])
