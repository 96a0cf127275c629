"""From lines that look bad in floating point to an exact rank-one violation with few digits."""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np
from flint import fmpq

from polyconvex._algebra.ball_ends import upper_rational
from polyconvex._algebra.floats import Array
from polyconvex._algebra.polynomials import Poly, Shape
from polyconvex._algebra.precision import ball_precision
from polyconvex._algebra.rationals import exact
from polyconvex._certify.counterexamples.curvatures import Curvatures, Lines
from polyconvex._certify.counterexamples.samples import are_upright, grid_steps, onto_domain, tangent_step
from polyconvex._certify.counterexamples.strains import strains
from polyconvex._certify.counterexamples.values import costly_hessians, exact_value, float_values, is_outside
from polyconvex._energy.model import EnergyModel
from polyconvex._measures.points import Point, on_grid
from polyconvex._measures.rational_measures import Mixture

_SHORTLIST = 4
_MAX_EXACT_TRIALS = 150
_PLAIN_GRIDS, _PLAIN_DENOMINATOR = 6, 100  # for the mean, and for the step
_STRAIN_GROWTH, _STRAIN_SLACK = 1.15, 0.05  # how far rounding may raise a strain
_DENOMINATORS = (1, 2, 5, 10, 100, 10**4, 10**8)  # of a direction
_LENGTHS = [fmpq(k, 2 * 10**j) for j in range(10) for k in (4, 2, 1)]  # of a half-segment, by its mean's size


def exact_segment(W: EnergyModel, lines: Lines, upright: bool, plain: bool = False) -> Mixture | None:
    """Two atoms near one of the lines that beat the energy at their midpoint; with `plain`, in few digits."""
    candidates = _roundings(W, mildest(lines, W.shape), upright, _PLAIN_GRIDS if plain else None)
    readable = (pair for pair in candidates if not plain or max(h.q for h in pair[1]) <= _PLAIN_DENOMINATOR)
    for mean, step in islice(readable, _MAX_EXACT_TRIALS):
        atoms = [tuple(y + sign * h for y, h in zip(mean, step, strict=True)) for sign in (1, -1)]
        first, last = (exact_value(W, atom) for atom in atoms)
        if first is None or last is None:
            continue
        with ball_precision():
            middle = exact_value(W, mean)
            if is_outside(W, mean) if middle is None else 2 * middle > first + last:
                return Mixture([fmpq(1, 2)] * 2, atoms, upper_rational((first + last) / 2))
    return None


def mildest(lines: Lines, shape: Shape) -> Lines:
    """The few points whose stretches are nearest to 1."""
    distances = np.abs(lines.points - np.eye(*shape).ravel()).sum(axis=1)
    order = np.argsort(strains(lines.points, shape) + distances / 10, kind="stable")
    # The mildest lie at the edge of the failure, where rounding can spoil them.
    return lines.chosen(np.append(order[:_SHORTLIST], order[_SHORTLIST :: 1 + len(order) // _SHORTLIST]))


def _roundings(
    W: EnergyModel, lines: Lines, upright: bool, levels: int | None
) -> Iterator[tuple[Point, Point]]:
    """Midpoints and half-segments that floating point does not rule out, with the fewest digits first."""
    grids = [grid_steps(max(np.abs(point).max(), min(float(W.frame.length), 1))) for point in lines.points]
    seen = set()
    for level, steps in enumerate(islice(zip(*grids, strict=True), levels)):
        means = [on_grid(point, step) for point, step in zip(lines.points, steps, strict=True)]
        means = [onto_domain(W.outline, mean) or mean for mean in means]
        points = np.array(means, dtype=float)
        curvatures = Curvatures(W.frame, W.shape, points, costly_hessians(W, points))
        turned, least = curvatures.weakest(lines.b[:, None])
        believable = (
            strains(points, W.shape) < _STRAIN_GROWTH * strains(lines.points, W.shape) + _STRAIN_SLACK
        )
        for k in np.flatnonzero((are_upright(points, W.shape) & believable) | (not upright)):
            # Rounding moves the weakest direction. A kink has no curvature, and keeps the one it came with.
            bent = least[k] < -curvatures.noise[k]
            _, a, b = (part[k] for part in (turned if bent else lines))
            # A direction may have only a few more digits than its mean.
            for direction in islice(_rounded_directions(W.outline.equations, means[k], a, b), level + 2):
                if (means[k], direction) in seen:
                    continue
                seen.add((means[k], direction))
                step = np.array(direction, dtype=float)
                bent = step @ curvatures.hessians[k] @ step < -curvatures.noise[k]
                for j in _promising_lengths(W, points[k], float(grids[k][0]) * step, bent, upright):
                    yield means[k], tuple(grids[k][0] * _LENGTHS[j] * d for d in direction)


def _promising_lengths(W: EnergyModel, mean: Array, step: Array, bent: bool, upright: bool) -> list[int]:
    """The longest with a clear gain. Where the curvature is negative, also those lost in round-off."""
    if W.is_polynomial and not bent:
        return []
    ends = mean + np.multiply.outer([1, -1], np.array(_LENGTHS, dtype=float))[..., None] * step
    values, errors = float_values(W, np.vstack([mean, *ends]))
    usable = np.isfinite(values[1:]).reshape(2, -1) & (are_upright(ends, W.shape) | (not upright))
    with np.errstate(invalid="ignore"):
        gains = np.where(usable.all(axis=0), values[0] - values[1:].reshape(2, -1).mean(axis=0), -np.inf)
    noise = errors[0] + errors[1:].reshape(2, -1).mean(axis=0)
    clear = np.flatnonzero(gains > noise)[:2]
    return [*clear, *np.flatnonzero(bent & (np.abs(gains) <= noise))[::3]]


def _rounded_directions(equations: Sequence[Poly], mean: Point, a: Array, b: Array) -> Iterator[Point]:
    """Roundings of a⊗b from coarse to fine, each exactly tangent to the equations."""
    for denominator in _DENOMINATORS if a.any() else ():
        left, right = ([exact(x) for x in np.round(v / v[np.abs(v).argmax()] * denominator)] for v in (a, b))
        yield tuple(x / denominator**2 for x in tangent_step(equations, mean, left, right))
