"""The search for a measure of any kind that beats the energy at its mean Y.

Column generation minimises ∫ W(Y + H) − W(Y) over measures that annihilate the minors of H and have a
fixed spread. New atoms come from descent for a polynomial, and from sampling for any other energy.
"""

from collections.abc import Iterator, Sequence
from functools import cache, cached_property

import numpy as np
from flint import fmpq

from polyconvex._algebra.ball_ends import upper_rational
from polyconvex._algebra.floats import Array
from polyconvex._algebra.polynomials import degree
from polyconvex._algebra.precision import ball_precision
from polyconvex._algebra.rationals import exact
from polyconvex._certify.counterexamples.polynomial_atoms import (
    PolynomialAtoms,
    relaxation_side,
    weakest_means,
)
from polyconvex._certify.counterexamples.sampled_atoms import SampledAtoms
from polyconvex._certify.counterexamples.samples import (
    are_near,
    grid_steps,
    keeps_orientation,
    onto_domain,
    sampled_matrices,
    signed_singular_values,
    simple_matrices,
)
from polyconvex._certify.counterexamples.strains import strains
from polyconvex._certify.counterexamples.values import exact_value, is_costly
from polyconvex._certify.curved_part import curved_part
from polyconvex._energy.frame import Frame, natural_frame
from polyconvex._energy.model import EnergyModel
from polyconvex._language.rewriting import on_diagonals
from polyconvex._measures.points import Point, on_grid
from polyconvex._measures.rational_measures import Mixture, cheapest_mixture, spanning_steps

_MAX_MINORS, _FEW_MINORS = 19, 8
_TINY_SIDE, _SMALL_SIDE = 15, 21  # of a moment matrix, which decides how many means we can afford
_SWELLINGS = (2, 5, 20, 100, 0.2, 0.05)  # uniform stretches, which random means with det F near 1 never are
_EXTRACTIONS = 4  # means that promise a counterexample, before the search gives up on a better one


class MeasureSearch:
    """For an isotropic energy, atoms and means are signed singular values; otherwise rows of entries."""

    def __init__(self, W: EnergyModel, weakest: Array) -> None:
        """`weakest` are matrices at which the energy is nearest to failing on a rank-one line."""
        self.W, self.frame = W, W.frame
        if W.isotropic:
            problem = on_diagonals(W.outline, W.shape[0])
            self.frame = (
                natural_frame(problem)
                if W.is_polynomial
                else Frame(problem, (fmpq(0),) * W.shape[0], W.frame.length)
            )
        self.means = self._means(weakest)
        self._early = 3 if W.is_polynomial and relaxation_side(self.frame) <= _TINY_SIDE else 0

    def quick(self) -> Mixture | None:
        """An exact counterexample at those few means that cost less than a small certificate."""
        return self._among(self.means[: self._early])

    def thorough(self) -> Mixture | None:
        """The same at the other means, as many as we can afford."""
        if not self.W.is_polynomial:
            is_cheap = len(self.frame.original.minors) <= _FEW_MINORS and not is_costly(self.W)
            return self._among(self.means[:: 1 if is_cheap else 4])
        if relaxation_side(self.frame) > _SMALL_SIDE:
            return self._among(self.means[self._early : 5])
        found = self._among(self.means[self._early : 30])
        return (
            found if found or len(self.means) < 2 else self._among(weakest_means(self.frame, self.means[:10]))
        )

    def _means(self, weakest: Array) -> list[Point]:
        W, frame = self.W, self.frame
        if min(W.shape) == 1 and not (W.is_polynomial and W.domain):  # every direction has rank one
            return []
        simple, sampled = simple_matrices(W.shape), sampled_matrices(W, 40, np.random.default_rng(1))
        near = sampled[are_near(W.frame, sampled)]
        points = np.concatenate([weakest[:2], near[:20] if W.is_polynomial else sampled[:25]])
        if not W.is_polynomial:
            points = np.concatenate([points, np.outer(_SWELLINGS, np.eye(*W.shape))])
            points = points[np.argsort(strains(points, W.shape), kind="stable")]
        if W.isotropic:
            simple, points = simple[:, :: W.shape[0] + 1], signed_singular_values(points, W.shape)
        plain = [tuple(map(exact, row)) for row in simple[:12]]
        # A coarse grid would round small stretches out of the domain of a logarithm.
        rounded = [on_grid(x, grid_steps(np.abs(x).max())[3 if W.is_polynomial else 5]) for x in points]
        candidates = (plain[0], frame.centre, *rounded[:2], *plain[1:3], *rounded[2:], *plain[3:])
        means = [mean for mean in dict.fromkeys(onto_domain(frame.original, c) for c in candidates) if mean]
        all_alike = W.is_polynomial and not W.domain and degree(curved_part(frame.problem)) <= 2
        return means[:1] if all_alike else means

    def _among(self, means: Sequence[Point]) -> Mixture | None:
        """One with det > 0 throughout is preferred."""
        fallback, extractions = None, 0
        for mean in means:
            upright = keeps_orientation(self.frame.original, mean)
            if fallback and not upright:
                continue
            local = Frame(self.frame.original, mean, self.frame.length)
            if not self.W.is_polynomial:
                steps, seeds = self._sampled.violating_steps(np.array(mean, dtype=float)), None
            elif (seeds := (atoms := PolynomialAtoms(local)).seeds()) is not None:
                steps = atoms.violating_steps(seeds)
            else:
                continue
            if len(steps):
                if upright and (found := self._made_exact(local, steps, seeds, upright=True)):
                    return found
                fallback = fallback or self._made_exact(local, steps, seeds, upright=False)
            extractions += self.W.is_polynomial or bool(fallback)
            if extractions == _EXTRACTIONS:
                break
        return fallback

    @cached_property
    def _sampled(self) -> SampledAtoms:
        return SampledAtoms(self.W)

    def _made_exact(self, local: Frame, steps: Array, seeds: Array | None, upright: bool) -> Mixture | None:
        """An exact measure near the steps from the frame's centre, with as few digits as will do."""
        W, problem, origin = self.W, local.problem, (fmpq(0),) * len(local.centre)
        curved = curved_part(problem)

        def outward(step: Point) -> Point:
            return tuple(y + local.length * h for y, h in zip(local.centre, step, strict=True))

        def matrix(step: Point) -> Point:
            point, span = outward(step), range(len(step))
            return tuple(point[i] * int(i == j) for i in span for j in span) if W.isotropic else point

        @cache
        def cost(step: Point) -> fmpq | None:
            """An upper bound on what the atom adds to the energy at the mean. None outside the domain."""
            if W.is_polynomial:
                return curved(*step)
            if at_mean is None or (value := exact_value(W, matrix(step))) is None:
                return None
            with ball_precision():
                return upper_rational((value - at_mean) / W.frame.unit)

        at_mean = exact_value(W, matrix(origin))
        pool: dict[Point, fmpq] = {}
        for candidates in _roundings(steps, seeds, spanning_steps(problem)):
            count = len(pool)
            for step in filter(None, (onto_domain(problem, candidate) for candidate in candidates)):
                wanted = any(step) and (not upright or keeps_orientation(local.original, outward(step)))
                if wanted and (value := cost(step)) is not None:
                    pool[step] = value
            if len(pool) > count and (
                found := cheapest_mixture(problem, origin, pool, fmpq(0), pool.__getitem__)
            ):
                return found._replace(atoms=list(map(matrix, found.atoms)))
        return None


def _roundings(steps: Array, seeds: Array | None, spanning: Sequence[Sequence[int]]) -> Iterator[list[Point]]:
    """Ever more exact steps. A polynomial's violation often survives scaling, so short ones come first."""

    def shapes(vectors: Array, digits: int) -> list[Point]:
        return [on_grid(v / np.abs(v).max(), fmpq(1, digits)) for v in vectors]

    def both_ways(points: Sequence[Sequence[fmpq]], *scales: fmpq) -> list[Point]:
        return [tuple(sign * s * h for h in p) for p in points for s in scales for sign in (1, -1)]

    if seeds is not None:
        for digits in (1, 2, 4, 10):
            yield both_ways(shapes(seeds.T, digits), fmpq(1, 2))
        for digits, spread in ((1, 0), (2, 1), (4, 1), (4, 2), (10, 2), (10, 4), (100, 6)):
            scales = fmpq(1, 2), fmpq(1), fmpq(2**spread), fmpq(1, 2**spread)
            yield both_ways(shapes(steps, digits), *scales) + both_ways(spanning, fmpq(1, 2 + 2 * spread))
    for k in (1, 3, 5, 7, 8, 9):
        rounded = [on_grid(step, grid_steps(np.abs(step).max())[k]) for step in steps]
        yield both_ways(rounded, fmpq(1)) + both_ways(spanning, fmpq(1, 2**k))


def is_affordable(W: EnergyModel) -> bool:
    """Whether the minors are few enough for programs with a row or a variable for each."""
    return len(W.outline.minors) <= _MAX_MINORS
