"""The search for a rank-one segment on which an energy beyond polynomials is not convex.

Curvature finds the smooth violations, and differences along lines find kinks, jumps and gaps in the domain.
"""

from collections.abc import Iterator
from itertools import islice, pairwise, product
from typing import NamedTuple

import numpy as np
from flint import fmpq

from polyconvex._algebra.ball_ends import upper_rational
from polyconvex._algebra.floats import Array
from polyconvex._algebra.polynomials import degree, ring_of, substitute
from polyconvex._algebra.precision import ball_precision
from polyconvex._algebra.rationals import exact
from polyconvex._certify.counterexamples.gaps import stations
from polyconvex._certify.counterexamples.probes import Probe
from polyconvex._certify.counterexamples.rank_one import rounded_directions
from polyconvex._certify.counterexamples.samples import (
    grid_steps,
    inside,
    moved_inside,
    sampled_matrices,
    simple_matrices,
)
from polyconvex._certify.counterexamples.values import exact_value, float_values, is_outside
from polyconvex._measures.points import Point, on_grid, snapped
from polyconvex._measures.rational_measures import Mixture

_NOISE = 1e-13  # of a curvature, as a share of the Hessian
_SAMPLES, _LINES, _CALLABLE_LINES = 1500, 900, 300
_SURVIVORS, _GENERATIONS = 24, 30
_STATIONS, _ZOOMS = np.linspace(-1, 1, 17), 4
_SHORTLIST = 4
_MAX_EXACT_TRIALS = 150
_MAX_GAP_LINES = 300


class Lines(NamedTuple):
    """Rows of points, each with a direction a⊗b."""

    points: Array
    a: Array
    b: Array

    def chosen(self, which: Array | slice) -> "Lines":
        return Lines(*(part[which] for part in self))


def segment_violation(probe: Probe) -> Mixture | None:
    """Two atoms that beat the energy at their midpoint. Small strains and det F > 0 are preferred."""
    fallback = None
    for lines in _suspects(probe):
        upright = probe.upright(lines.points)
        if found := _witness(probe, _mildest(probe, lines.chosen(upright)), upright=True):
            return found
        fallback = fallback or _witness(probe, _mildest(probe, lines), upright=False)
    return fallback


def float_violation(probe: Probe) -> Array | None:
    """For a callable: a matrix at which differences along a rank-one line look negative."""
    lines = _bent_lines(probe, _CALLABLE_LINES, np.random.default_rng(0), noise=1e-9)
    return _mildest(probe, lines).points[0].reshape(probe.shape) if len(lines.points) else None


def domain_hole(probe: Probe) -> Mixture | None:
    """A segment whose ends are in the domain, and which meets a zero of a denominator or of a constraint."""
    program, t = probe.W.program, ring_of(["t"]).gen(0)
    limited = (part for part in program.parts if part.is_one_sided or part.has_pole or part.kind == "where")
    edges = [*program.constraints, *(part.arguments[0] for part in limited)]
    edges = [edge for edge in edges if not program.parts_in(edge)]
    edges += program.minors[-1:] if any(part.kind == "singular" for part in program.parts) else ()
    axes = [np.outer(a, b).ravel().tolist() for a, b in product(*(np.eye(k, dtype=int) for k in probe.shape))]
    for row, direction in islice(product(simple_matrices(probe.shape)[::3], axes), _MAX_GAP_LINES):
        line = [exact(y) + t * d for y, d in zip(row, direction, strict=True)]
        padded = line + [0 * t] * len(program.parts)
        along = [g for edge in edges if degree(g := substitute(edge, padded))]
        points = [(s, tuple(x(s) for x in line)) for s in stations(along)]
        inside = [k for k, (_, point) in enumerate(points) if exact_value(probe.W, point) is not None]
        for i, j in pairwise(inside):
            (low, first), (middle, hole), (high, last) = points[i], points[(i + j) // 2], points[j]
            if j > i + 1 and is_outside(probe.W, hole):
                weight = (high - middle) / (high - low)
                return Mixture([weight, 1 - weight], [first, last], fmpq(0))
    return None


def _suspects(probe: Probe) -> Iterator[Lines]:
    chance = np.random.default_rng(0)
    points = np.concatenate(
        [
            inside(probe.W, simple_matrices(probe.shape)),
            sampled_matrices(probe.W, _SAMPLES, chance, probe.W.isotropic),
        ]
    )
    if not len(points):
        return
    lines, scores = _weakest(probe, points, probe.normals(len(points), 16, chance))
    yield lines.chosen(scores < 0)
    yield _bent_lines(probe, _LINES, chance)
    for _ in range(_GENERATIONS):
        order = np.argsort(scores)[:_SURVIVORS]
        lines, scores = lines.chosen(order), scores[order]
        if scores[_SHORTLIST - 1 :][:1].sum() < 0:
            break
        offspring, new_scores = _mutated(probe, lines, chance)
        lines = Lines(*map(np.concatenate, zip(lines, offspring, strict=True)))
        scores = np.concatenate([scores, new_scores])
    yield lines.chosen(scores < 0)


def _weakest(probe: Probe, points: Array, normals: Array) -> tuple[Lines, Array]:
    """The weakest direction at each point, and its curvature as a share of that in a typical direction."""
    values, a = probe.curvatures(points, normals)
    best = np.arange(len(points)), values.argmin(axis=1)
    scores = (values[best] + _NOISE) / (np.abs(values).mean(axis=1) + _NOISE)
    return Lines(points, a[best], normals[best]), scores


def _mutated(probe: Probe, lines: Lines, chance: np.random.Generator) -> tuple[Lines, Array]:
    """Points move by relative amounts, so that they can travel over decades."""
    points, b = np.repeat(lines.points, 4, axis=0), np.repeat(lines.b, 4, axis=0)
    spread = 10 ** chance.uniform(-2.5, 0.2, (len(points), 1))
    moved = points * np.exp(spread * chance.standard_normal(points.shape))
    if not probe.W.isotropic:
        moved[::2] = (
            points
            + spread / 3 * np.abs(points).max(axis=1, keepdims=True) * chance.standard_normal(points.shape)
        )[::2]
    moved = moved_inside(probe.W, moved)
    kept = np.isfinite(float_values(probe.W, moved)[0])
    moved, b = np.concatenate([lines.points, moved[kept]]), np.concatenate([lines.b, b[kept]])
    normals = probe.normals(len(moved), 16, chance)
    normals[:, -8:] = b[:, None] + np.logspace(-4, -0.5, 8)[:, None] * normals[:, -8:]
    return _weakest(probe, moved, normals / np.linalg.norm(normals, axis=2, keepdims=True))


def _bent_lines(probe: Probe, count: int, chance: np.random.Generator, noise: float = 1e-13) -> Lines:
    """Each line is sampled evenly, and then ever more finely where its second differences have a dip."""
    points = sampled_matrices(probe.W, count, chance)
    a, b = (chance.standard_normal((len(points), 1, side)) for side in probe.shape)
    for vectors in (a, b):
        vectors[::2] = np.abs(vectors[::2]) == np.abs(vectors[::2]).max(axis=2, keepdims=True)
    a, b = probe.tangent(points, a, b)[:, 0], b[:, 0]
    steps = (a[:, :, None] * b[:, None]).reshape(points.shape)
    steps *= np.abs(points).max(axis=1, keepdims=True) / (np.abs(steps).max(axis=1, keepdims=True) + 1e-9)
    for _ in range(_ZOOMS):
        values, errors = float_values(probe.W, points[:, None] + _STATIONS[:, None] * steps[:, None])
        with np.errstate(all="ignore"):
            bends = values[:, :-2] - 2 * values[:, 1:-1] + values[:, 2:]
            slack = np.nan_to_num(errors + noise * np.abs(values), posinf=0)
            bent = bends < -4 * (slack[:, :-2] + slack[:, 1:-1] + slack[:, 2:])
            finite = np.isfinite(values)
            bent |= (
                ~finite[:, 1:-1]
                & (np.cumsum(finite, 1)[:, 1:-1] > 0)
                & (np.cumsum(finite[:, ::-1], 1)[:, -2:0:-1] > 0)
            )
            dips = np.nan_to_num(bends[:, 2:-2] / (bends[:, :-4] * bends[:, 4:]) ** 0.5, nan=np.inf)
        if bent.any():
            middles = points + _STATIONS[1:-1][bent.argmax(axis=1), None] * steps
            return Lines(middles, a, b).chosen(bent.any(axis=1))
        points, steps = points + _STATIONS[3:-3][dips.argmin(axis=1), None] * steps, steps / 6
    return Lines(points, a, b).chosen(slice(0))


def _mildest(probe: Probe, lines: Lines) -> Lines:
    """The few points whose stretches are nearest to 1."""
    stretches = np.linalg.svd(lines.points.reshape(-1, *probe.shape), compute_uv=False)
    strains = np.abs(np.log(stretches + 1e-30)).sum(axis=1) + 0.1 * np.abs(lines.points - probe.identity).sum(
        axis=1
    )
    order = np.argsort(strains, kind="stable")
    # The mildest lie at the edge of the failure, where rounding can spoil them.
    return lines.chosen(
        np.concatenate([order[:_SHORTLIST], order[_SHORTLIST :: 1 + len(order) // _SHORTLIST]])
    )


def _witness(probe: Probe, lines: Lines, upright: bool) -> Mixture | None:
    for mean, step in islice(_rounded(probe, lines, upright), _MAX_EXACT_TRIALS):
        atoms = [tuple(y + sign * h for y, h in zip(mean, step, strict=True)) for sign in (1, -1)]
        first, last = (exact_value(probe.W, atom) for atom in atoms)
        if first is None or last is None:
            continue
        with ball_precision():
            middle = exact_value(probe.W, mean)
            if is_outside(probe.W, mean) if middle is None else 2 * middle > first + last:
                return Mixture([fmpq(1, 2)] * 2, atoms, upper_rational((first + last) / 2))
    return None


def _rounded(probe: Probe, lines: Lines, upright: bool) -> Iterator[tuple[Point, Point]]:
    """Midpoints and half-segments that floating point does not rule out, with the fewest digits first."""
    grids = [grid_steps(np.abs(point).max()) for point in lines.points]
    seen = set()
    for level, (point, a, b, grid) in product(range(12), zip(*lines, grids, strict=True)):
        rounded = on_grid(point, grid[level])
        mean = snapped(probe.outline, rounded) if probe.outline.equations else rounded
        if mean is None or (key := (mean, a.tobytes())) in seen:
            continue
        seen.add(key)
        lengths = [grid[0] * k / 10**j for j in range(9) for k in (2, 1, fmpq(1, 2))]
        directions = list(dict.fromkeys(rounded_directions(probe.outline.equations, mean, a, b)))
        if not directions:
            continue
        middle = np.array(mean, dtype=float)
        steps = np.array(directions, dtype=float)[:, None] * np.array(lengths, dtype=float)[:, None]
        ends = np.stack([middle + steps, middle - steps])
        (values, errors), (centre, error) = float_values(probe.W, ends), float_values(probe.W, middle[None])
        usable = np.isfinite(values).all(axis=0) & (probe.upright(ends).all(axis=0) | (not upright))
        gains = np.where(usable, centre - np.where(usable, values, 0).mean(axis=0), -np.inf)
        # A gain within round-off counts only once the rounding has become fine.
        floor = (errors.mean(axis=0) + error) * (1 if level < 6 else -1)
        for i, j in np.argwhere(gains > floor)[:3]:
            yield mean, tuple(lengths[j] * d for d in directions[i])
