"""The search for a measure of any kind that beats the energy at its mean Y.

The moment relaxation at Y says whether one can exist, and where its mass lies. A linear program over
candidate atoms then finds one, with new candidates from local minimisation. Both minimise
∫ W(Y + H) − W(Y) over measures that annihilate the minors of H and have ∫ size(H) = 1. That least value,
the margin, is finite even where the envelope is −∞.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
from flint import fmpq
from scipy import optimize

from polyconvex._algebra.floats import Array, FloatPolys
from polyconvex._algebra.polynomials import combination, constant_term, degree
from polyconvex._algebra.terms import monomials
from polyconvex._certify.counterexamples.gradient_steps import descend
from polyconvex._certify.counterexamples.samples import grid_steps, keeps_orientation
from polyconvex._certify.curved_part import curved_part
from polyconvex._energy.frame import Frame
from polyconvex._measures.points import Point, on_grid, pushed_inside, snapped
from polyconvex._measures.rational_measures import Mixture, cheapest_mixture, linear_program, spanning_steps
from polyconvex._sos.budget import monomial_count
from polyconvex._sos.conic import solutions
from polyconvex._sos.gram_space import gram_space
from polyconvex._sos.identity import Identity, Squares, localised

_MAX_SIDE = 60  # larger relaxations cost more than the linear programs that they would spare
_NOISE = 1e-9
_ROUNDS = 25
_NEAR, _FAR = 1e-3, 1e5
_FAR_ON_EQUATIONS = 30  # further out, round-off in an equation looks like a gain


def general_violation(frame: Frame, means: Sequence[Point], extractions: int) -> Mixture | None:
    """A counterexample at one of the means. One with det > 0 throughout is preferred."""
    fallback = None
    for mean in means:
        if fallback and not keeps_orientation(frame.original, mean):
            continue
        local = _Local(frame, mean)
        margin, seeds = local.relaxation()
        if margin < -_NOISE:
            steps = local.generated_atoms(seeds)
            for upright in (True, False) if keeps_orientation(frame.original, mean) else (False,):
                if (
                    len(steps)
                    and (upright or not fallback)
                    and (found := local.rationalised(steps, seeds, upright))
                ):
                    if upright:
                        return found
                    fallback = found
            if (extractions := extractions - 1) == 0:
                break
    return fallback


def weakest_means(frame: Frame, means: Sequence[Point]) -> list[Point]:
    """Roundings of the point to which minimising the margin leads from the worst of the means."""

    def margin(z: Array) -> float:
        mean = snapped(frame.original, on_grid(frame.outward(z), frame.length / 2**20))
        if mean is None or np.abs(z).max() > 100:
            return 1e6
        local = _Local(frame, mean)
        return local.relaxation()[0] * float(local.local_frame.unit) / (1 + z @ z) ** (local.order - 1)

    start = min(frame.inward(np.array(means, dtype=float)), key=margin)
    simplex = start + 0.25 * np.eye(len(start) + 1, len(start), -1)
    options = {"maxfev": 120, "initial_simplex": simplex, "xatol": 1e-4, "fatol": 1e-10}
    best = optimize.minimize(margin, start, method="Nelder-Mead", options=options)
    point = frame.outward(best.x)
    rounded = (snapped(frame.original, on_grid(point, step)) for step in grid_steps(np.abs(point).max())[:9])
    return [mean for mean in dict.fromkeys(rounded) if mean] if best.fun < 0 else []


def relaxation_side(frame: Frame) -> int:
    return monomial_count(frame.problem.variables, _order(frame))


def _sparse_root(moments: Array) -> Array:
    """The columns of a pivoted Cholesky factor. Unlike eigenvectors, they keep a symmetry's zeros."""
    columns, floor = [], 1e-6 * moments.diagonal().max()
    while (largest := moments.diagonal().max()) > max(floor, 0):
        columns.append(moments[:, moments.diagonal().argmax()] / np.sqrt(largest))
        moments = moments - np.outer(columns[-1], columns[-1])
    return np.array(columns).T if columns else np.eye(len(moments))


def _order(frame: Frame) -> int:
    return (max(2, *map(degree, (curved_part(frame.problem), *frame.problem.constraints))) + 1) // 2


class _Local:
    """The problem in the step H from one mean, without the terms that every admissible measure ignores."""

    def __init__(self, frame: Frame, mean: Point) -> None:
        self.frame, self.mean, self.order = frame, mean, _order(frame)
        self.local_frame = Frame(frame.original, mean, frame.length)
        self.problem = replace(self.local_frame.problem, energy=curved_part(self.local_frame.problem))
        self.chance = np.random.default_rng(3)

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

    def generated_atoms(self, seeds: Array) -> Array:
        """The steps of a measure with a negative margin, by column generation. None are found if it fails."""
        problem, count = self.problem, self.problem.variables
        polys = FloatPolys([problem.energy, *problem.minors], problem.ring)
        spanning = np.array(spanning_steps(problem), dtype=float)
        pool = np.concatenate([spanning, spanning / 16, self._random(seeds, 8 * count)])
        pool, support, before = self._admissible(np.concatenate([pool, -pool])), pool[:0], 0.0
        for _ in range(_ROUNDS):
            if not len(pool):
                break
            table = polys(pool) / self._size(pool)[0][:, None]
            rows = np.vstack([table[:, 1:].T, np.ones(len(pool))])
            result = linear_program(table[:, 0], rows, np.eye(len(rows))[-1])
            if result is None:
                break
            used, prices = pool[result.x > 0], np.append(1, -result.eqlin.marginals[:-1])

            def excess(steps: Array, prices: Array = prices) -> tuple[Array, Array]:
                size, size_slopes = self._size(steps)
                values = polys(steps) @ prices / size
                return values, (prices @ polys.gradients(steps) - values[:, None] * size_slopes) / size[
                    :, None
                ]

            starts = self._admissible(np.concatenate([used, self._random(seeds, 4 * count)]))
            steps, values = descend(excess, starts, self._repair, 40)
            floor = values.min(initial=result.fun)
            if result.fun < -_NOISE / 10:
                support = used
                if result.fun < floor / 2 or result.fun > 1.1 * before:
                    break
                before = result.fun
            elif floor > -_NOISE / 10:
                break
            new = steps[values < result.fun]
            far = [new * scale for scale in (1, -1, 8, -8)]
            pool = np.concatenate([pool, self._admissible(np.concatenate(far))])
        return support

    def rationalised(self, steps: Array, seeds: Array, upright: bool) -> Mixture | None:
        """An exact measure near the steps, with as few digits as will do."""
        frame, length = self.frame, self.frame.length
        origin = (fmpq(0),) * len(self.mean)

        def outward(step: Point) -> Point:
            return tuple(y + length * h for y, h in zip(self.mean, step, strict=True))

        pool: dict[Point, None] = {}
        for candidates in self._pools(steps, seeds):
            count = len(pool)
            for candidate in candidates:
                step = snapped(self.problem, candidate)
                if step and any(step) and (not upright or keeps_orientation(frame.original, outward(step))):
                    pool[step] = None
            if len(pool) > count and (found := cheapest_mixture(self.problem, origin, pool, ceiling=fmpq(0))):
                atoms = list(map(outward, found.atoms))
                values = (w * frame.original.energy(*x) for w, x in zip(found.weights, atoms, strict=True))
                return Mixture(found.weights, atoms, sum(values))
        return None

    def _pools(self, steps: Array, seeds: Array) -> Iterator[list[Point]]:
        """Ever more candidates. A violation often survives scaling, so short simple steps come first."""
        spanning = [tuple(map(fmpq, step)) for step in spanning_steps(self.problem)]

        def shapes(vectors: Array, digits: int) -> list[Point]:
            return [on_grid(v / np.abs(v).max(), fmpq(1, digits)) for v in vectors]

        def both_ways(points: list[Point], *scales: fmpq) -> list[Point]:
            return [tuple(sign * s * h for h in p) for p in points for s in scales for sign in (1, -1)]

        for digits in (1, 2, 4, 10):
            yield both_ways(shapes(seeds.T, digits), fmpq(1, 2))
        for digits, spread in ((1, 0), (2, 1), (4, 1), (4, 2), (10, 2), (10, 4), (100, 6)):
            scales = fmpq(1, 2), fmpq(1), fmpq(2**spread), fmpq(1, 2**spread)
            yield both_ways(shapes(steps, digits), *scales) + both_ways(spanning, fmpq(1, 2 + 2 * spread))
        for k in (1, 3, 5, 7, 8, 9):
            rounded = [on_grid(step, grid_steps(np.abs(step).max())[k]) for step in steps]
            yield both_ways(rounded, fmpq(1)) + both_ways(spanning, fmpq(1, 2**k))

    def _random(self, seeds: Array, count: int) -> Array:
        steps = self.chance.standard_normal((count, len(seeds)))
        steps[::2] = steps[::2, : seeds.shape[1]] @ seeds.T
        return (
            steps
            / np.linalg.norm(steps, axis=1, keepdims=True)
            * 10 ** self.chance.uniform(-1, 1, (count, 1))
        )

    def _size(self, steps: Array) -> tuple[Array, Array]:
        """|H|² + |H|^(2·order), and its gradient."""
        squares = np.einsum("ki,ki->k", steps, steps) + 1e-100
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
