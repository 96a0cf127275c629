"""Atoms that beat a polynomial at a mean Y: seeds from the moment relaxation, improved by descent.

The relaxation says whether such a measure can exist, and where its mass lies. Like the linear program, it
minimises ∫ W(Y + H) − W(Y) for a spread of 1. That least value is the margin.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
from scipy import optimize

from polyconvex._algebra.floats import EPS, Array, FloatPolys
from polyconvex._algebra.polynomials import combination, constant_term, degree
from polyconvex._algebra.terms import monomials
from polyconvex._certify.counterexamples.gradient_steps import descend
from polyconvex._certify.counterexamples.samples import grid_steps
from polyconvex._certify.curved_part import curved_part
from polyconvex._energy.frame import Frame
from polyconvex._measures.landscape import Atoms
from polyconvex._measures.points import Point, on_grid, pushed_inside, snapped
from polyconvex._measures.pool import NO_GAIN, Offer, Pool
from polyconvex._measures.rational_measures import spanning_steps
from polyconvex._sos.budget import monomial_count
from polyconvex._sos.conic import solutions
from polyconvex._sos.gram_space import gram_space
from polyconvex._sos.identity import Identity, Squares, localised

_MAX_SIDE = 60  # larger relaxations cost more than the linear programs that they would spare
_NOISE = 1e-9  # the accuracy of a margin from the relaxation
_ROUNDS = 25
_HOPELESS = 1e6  # stands for the margin outside the domain; the simplex search needs it finite
_RANK = 1e-6  # of the largest second moment; the solver leaves noise below it
_NEAR, _FAR = 1e-3, 1e5  # between these, a step's cost for each unit of spread keeps its digits
_FAR_ON_EQUATIONS = 30  # further out, round-off in an equation looks like a gain


def weakest_means(frame: Frame, means: Sequence[Point]) -> list[Point]:
    """Roundings of the point to which minimising the margin leads from the worst of the means."""

    def margin(z: Array) -> float:
        mean = snapped(frame.original, on_grid(frame.outward(z), frame.length / 2**20))
        if mean is None or np.abs(z).max() > 100:
            return _HOPELESS
        local = PolynomialAtoms(Frame(frame.original, mean, frame.length))
        return local.relaxation()[0] * float(local.frame.unit) / (1 + z @ z) ** (local.order - 1)

    start = min(frame.inward(np.array(means, dtype=float)), key=margin)
    simplex = start + 0.25 * np.eye(len(start) + 1, len(start), -1)
    options = {"maxfev": 120, "initial_simplex": simplex, "xatol": 1e-4, "fatol": NO_GAIN}
    best = optimize.minimize(margin, start, method="Nelder-Mead", options=options)
    point = frame.outward(best.x)
    rounded = (snapped(frame.original, on_grid(point, step)) for step in grid_steps(np.abs(point).max())[:9])
    return [mean for mean in dict.fromkeys(rounded) if mean] if best.fun < 0 else []


def relaxation_side(frame: Frame) -> int:
    return monomial_count(frame.problem.variables, _order(frame))


def _sparse_root(moments: Array) -> Array:
    """The columns of a pivoted Cholesky factor. Unlike eigenvectors, they keep a symmetry's zeros."""
    columns, floor = [], _RANK * moments.diagonal().max()
    while (largest := moments.diagonal().max()) > max(floor, 0):
        columns.append(moments[:, moments.diagonal().argmax()] / np.sqrt(largest))
        moments = moments - np.outer(columns[-1], columns[-1])
    return np.array(columns).T if columns else np.eye(len(moments))


def _order(frame: Frame) -> int:
    return (max(2, *map(degree, (curved_part(frame.problem), *frame.problem.constraints))) + 1) // 2


class PolynomialAtoms:
    """The problem in the step H from a frame's centre, without the terms that admissible measures ignore."""

    def __init__(self, frame: Frame) -> None:
        self.frame, self.order = frame, _order(frame)
        self.problem = replace(frame.problem, energy=curved_part(frame.problem))
        self.chance = np.random.default_rng(3)

    def seeds(self) -> Array | None:
        """Directions in which to look. None if the relaxation rules a counterexample out."""
        margin, seeds = self.relaxation()
        return seeds if margin < -_NOISE else None

    def relaxation(self) -> tuple[float, Array]:
        """A lower estimate of the margin, and a square root of the optimal second moments of H."""
        problem, ring, count = self.problem, self.problem.ring, self.problem.variables
        unknown = -np.inf, np.eye(count)
        if relaxation_side(self.frame) > _MAX_SIDE:
            return unknown
        basis = monomials(ring, self.order, 1)
        free, squares = localised(problem.inequalities, problem.equations, self.order)
        # Everything vanishes at H = 0, and so must each square whose weight is positive there.
        blocks = [replace(s, basis=s.basis[1:]) if constant_term(s.weight) else s for s in squares]
        minors = [p for p in problem.minors if degree(p) <= 2 * self.order]
        unknowns = (combination(basis, basis, ring), *minors, *free)
        space = gram_space(
            Identity(problem.energy, unknowns, (Squares(ring.constant(1), tuple(basis)), *blocks))
        )
        if space is None or space.slice.sides[0] < count:
            return unknown
        cost = np.zeros(len(space.slice.offset))
        cost[space.parameters] = -space.free_directions[[0]].toarray()[0]
        for solution in islice(solutions(space.slice, cost), 1):
            margin = space.free_offset[0] - cost @ solution.primal
            return float(margin), _sparse_root(space.slice.blocks(solution.dual)[0][:count, :count])
        return unknown

    def violating_steps(self, seeds: Array) -> Array:
        """The atoms of a measure with a negative margin. There are none if the search fails."""
        problem, count = self.problem, self.problem.variables
        polys = FloatPolys([problem.energy, *problem.minors], problem.ring)

        def offer(steps: Array) -> Offer:
            steps = self._admissible(np.concatenate([steps, -steps]))
            return Atoms.at(steps), np.insert(polys(steps), 1, self._spread(steps)[0], axis=1)

        def proposal(support: Atoms, multipliers: Array) -> Offer:
            prices = np.append(1, -multipliers[1:])

            def excess(steps: Array) -> tuple[Array, Array]:
                spread, growth = self._spread(steps)
                values = polys(steps) @ prices / spread
                return values, (prices @ polys.gradients(steps) - values[:, None] * growth) / spread[:, None]

            starts = self._admissible(np.concatenate([support.points, self._random(seeds, 4 * count)]))
            steps, values = descend(excess, starts, self._repair, 40)
            return offer(np.kron([[1], [8]], steps[values < multipliers[0]]))

        spanning = np.array(spanning_steps(problem), dtype=float)
        first = offer(np.concatenate([spanning, spanning / 16, self._random(seeds, 8 * count)]))
        steps, before = spanning[:0], 0.0
        for found in Pool(first, np.eye(len(polys))[0]).rounds(proposal, _ROUNDS, ceiling=0):
            if found.cost < -NO_GAIN:
                steps = found.support.points
                # A clear margin survives rounding to few digits, so go on while it grows.
                if found.cost < found.floor / 2 or found.cost > 1.1 * before:
                    break
                before = found.cost
        return steps

    def _random(self, seeds: Array, count: int) -> Array:
        steps = self.chance.standard_normal((count, len(seeds)))
        steps[::2] = steps[::2, : seeds.shape[1]] @ seeds.T
        return (
            steps
            / np.linalg.norm(steps, axis=1, keepdims=True)
            * 10 ** self.chance.uniform(-1, 1, (count, 1))
        )

    def _spread(self, steps: Array) -> tuple[Array, Array]:
        """|H|² + |H|^(2·order), and its gradient."""
        squares = np.einsum("ki,ki->k", steps, steps) + EPS**2
        slopes = 2 * (1 + self.order * squares ** (self.order - 1))
        return squares + squares**self.order, slopes[:, None] * steps

    def _repair(self, steps: Array) -> tuple[Array, Array]:
        steps, arrived = pushed_inside(self.problem, steps, steps=8)
        sizes = np.abs(steps).max(axis=1, initial=0)
        far = _FAR_ON_EQUATIONS if self.problem.equations else _FAR
        return steps, arrived & (sizes > _NEAR) & (sizes < far)

    def _admissible(self, steps: Array) -> Array:
        steps, admissible = self._repair(steps)
        return steps[admissible]
