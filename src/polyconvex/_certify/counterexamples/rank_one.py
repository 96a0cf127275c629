"""The search for a rank-one segment on which the energy is not convex.

Curvature finds the smooth violations, and differences along lines find kinks, jumps and gaps in the domain.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._certify.counterexamples.curvatures import (
    Curvatures,
    Lines,
    random_normals,
    tangent_projectors,
)
from polyconvex._certify.counterexamples.gradient_steps import descend
from polyconvex._certify.counterexamples.samples import (
    are_near,
    are_upright,
    inside,
    moved_inside,
    sampled_matrices,
    simple_matrices,
)
from polyconvex._certify.counterexamples.segments import exact_segment, mildest
from polyconvex._certify.counterexamples.strains import graded_matrices, shrunk, strains
from polyconvex._certify.counterexamples.values import costly_hessians, float_values, is_costly
from polyconvex._energy.frame import Frame
from polyconvex._energy.model import EnergyModel
from polyconvex._measures.rational_measures import Mixture
from polyconvex._runtime.activities import doing

_POLYNOMIAL_SAMPLES, _SAMPLES = 400, 1500  # only an energy that is no polynomial has features at every scale
_FEW_NORMALS, _NORMALS = 6, 16  # sweeps stall on equations, and in the narrow valleys of wide stretches
_ROUNDS = ((12, 12), (6, 20), (3, 28))  # of the descent: how many starts of each kind, and how many steps
_STALLED = 0.99  # a later round that leaves this share of the best scores ends the descent
_FAR = 1e4  # in the frame's length; a descent ends there
_LEAST_STRETCH = 1e-4  # down to this size a stretch moves by relative amounts
_TURNS = np.logspace(-4, -0.5, 5)[:, None]  # the angles by which a normal is varied in each step
_DIFFERENCE = 1e-7  # the step for a third derivative, near the root of the precision
_LEANS = (-1, -0.5, 0.5, 1)  # the entries of weak normals are often these powers of two stretches
_SHRINKINGS = 2
_MILDER = 1.3  # a witness may have this many times the least strain that fails, for the sake of few digits

_LINES, _CALLABLE_LINES = 900, 300
_STATIONS, _ZOOMS = 1.1 * np.linspace(-1, 1, 17), 4  # a line reaches a little past 0, where jumps often lie
_VALUE_NOISE, _CALLABLE_NOISE = 1e-13, 1e-9  # of a value; a callable does not tell its own
_NO_DIRECTION = 1e-9  # what a projection leaves of a vector that it removes


@doing("seeking a rank-one counterexample")
def rank_one_violation(W: EnergyModel) -> tuple[Mixture | None, Array]:
    """Two atoms that beat the energy at their midpoint, and the least elliptic points that were seen.

    Small strains, det F near 1 and small numbers are preferred.
    """
    search, fallback = _Search(W), None
    for lines in search.suspects():
        milder, upright = search.milder(lines), lines.chosen(are_upright(lines.points, W.shape))
        found = exact_segment(W, milder, upright=True, plain=True)
        if not found and not W.is_polynomial:  # whose counterexamples nobody checks by hand
            found = exact_segment(W, milder, upright=True)
        if found := found or exact_segment(W, upright, upright=True):
            return found, lines.points
        fallback = fallback or exact_segment(W, lines, upright=False)
    return fallback, search.weakest


def float_violation(W: EnergyModel) -> Array | None:
    """For a callable: a matrix at which differences along a rank-one line look negative."""
    lines = _bent_lines(W, _CALLABLE_LINES, _CALLABLE_NOISE, np.random.default_rng(0))
    return mildest(lines, W.shape).points[0].reshape(W.shape) if len(lines.points) else None


class _Search:
    """A point's score is its least curvature, divided by a typical one plus a floor.

    With the frame's unit as the floor, a descent finds a pocket at the energy's own length. With none, it
    finds failures at extreme stretches, where all curvatures are tiny or huge. Half of the starts have each.
    """

    def __init__(self, W: EnergyModel) -> None:
        self.W, self.chance = W, np.random.default_rng(0)
        self.weakest = np.zeros((0, W.outline.variables))
        self.is_costly = is_costly(W)
        self.generic = [v / np.linalg.norm(v) for v in (np.sqrt(np.arange(2, 2 + k)) for k in W.shape)]

    def suspects(self) -> Iterator[Lines]:
        """Lines on which floating point sees a violation, those with the simplest numbers first."""
        W, count = self.W, _POLYNOMIAL_SAMPLES if self.W.is_polynomial else _SAMPLES
        if self.is_costly:
            yield _bent_lines(W, _CALLABLE_LINES, _VALUE_NOISE, self.chance)
            few = self._fresh(sampled_matrices(W, _POLYNOMIAL_SAMPLES, self.chance, W.isotropic))
            yield few.lines.chosen(few.least < 0)
            return
        simple = self._fresh(inside(W, np.vstack([simple_matrices(W.shape), W.frame.origin])))
        diagonal = ~simple.lines.points[:, np.eye(*W.shape).ravel() == 0].any(axis=1)
        yield simple.lines.chosen(diagonal & (simple.least < 0))
        sampled = self._fresh(sampled_matrices(W, count, self.chance, W.isotropic))
        both = Lines(*map(np.concatenate, zip(simple.lines, sampled.lines, strict=True)))
        least, typical = np.append(simple.least, sampled.least), np.append(simple.typical, sampled.typical)
        yield both.chosen(least < 0)
        if not W.is_polynomial:
            yield _bent_lines(W, _LINES, _VALUE_NOISE, self.chance)
        graded = self._graded(np.inf)
        yield graded.lines.chosen(graded.least < 0)
        points = np.concatenate([both.points, graded.lines.points])
        least, typical = np.append(least, graded.least), np.append(typical, graded.typical)
        near = are_near(W.frame, points)
        scores = np.stack([np.where(near, least / (typical + 1), np.inf), least / typical])
        for lines in self._descents(points, scores, upright=False):
            yield lines
            if len(kept := np.flatnonzero(are_upright(points, W.shape))) and len(lines.points):
                # The search goes on only because no witness there had det F > 0.
                yield from self._descents(points[kept], scores[:, kept], upright=True)
                return

    def milder(self, lines: Lines) -> Lines:
        """Lines that fail at about the least strain. None if that is hardly below the strain of `lines`."""
        shape = self.W.shape
        if shape not in ((2, 2), (3, 3)) or not len(lines.points) or self.is_costly:
            return lines.chosen(slice(0))
        first = strains(lines.points, shape).min()
        for turn in range(1 + _SHRINKINGS):
            nearer = shrunk(mildest(lines, shape).points[:2], shape)
            survey = self._fresh(inside(self.W, nearer)) if turn else self._graded(first)
            failing = survey.lines.chosen((survey.least < 0) & are_upright(survey.lines.points, shape))
            lines = Lines(*map(np.concatenate, zip(lines, failing, strict=True)))
        sizes = strains(lines.points, shape)
        return lines.chosen((sizes <= _MILDER * sizes.min()) & (_MILDER * sizes.min() < first))

    def _graded(self, limit: float) -> "_Survey":
        """Diagonal matrices with a strain below the limit."""
        W, side = self.W, self.W.shape[1]
        points = np.zeros((0, W.outline.variables))
        if W.shape in ((2, 2), (3, 3)):
            points = graded_matrices(side, W.isotropic)
            if W.outline.equations:
                points = points[np.isclose(np.linalg.det(points.reshape(-1, *W.shape)), 1)]
            points = inside(W, points[strains(points, W.shape) < limit])
        stretches = np.linalg.norm(points.reshape(-1, *W.shape), axis=1).clip(_NO_DIRECTION)
        planes = 1 - np.eye(3) if side == 3 else np.ones((1, side))
        leaning = (stretches[:, None] ** np.array(_LEANS)[:, None])[:, :, None] * planes
        normals = random_normals(len(points), 2, W.shape, self.chance)
        normals = np.concatenate(
            [normals, leaning.reshape(len(points), len(_LEANS) * len(planes), side)], axis=1
        )
        return self._survey(points, normals / np.linalg.norm(normals, axis=2, keepdims=True), sweeps=3)

    def _fresh(self, points: Array) -> "_Survey":
        count = _FEW_NORMALS if self.W.is_polynomial and not self.W.outline.equations else _NORMALS
        return self._survey(points, random_normals(len(points), count, self.W.shape, self.chance), sweeps=3)

    def _survey(self, points: Array, normals: Array, sweeps: int) -> "_Survey":
        curvatures = Curvatures(self.W.frame, self.W.shape, points, costly_hessians(self.W, points))
        lines, least = curvatures.weakest(normals, sweeps)
        a, b = (np.tile(v, (len(points), 1)) for v in self.generic)
        if self.W.shape[1] > 1:  # the softest a leaves out a stiff volumetric term
            a = curvatures.across(b[:, None])[1][:, 0]
        directions = np.stack([lines.directions, Lines(points, a, b).directions])
        typical = np.einsum("ki,kij,kj->k", directions[1], curvatures.hessians, directions[1])
        typical = np.abs(typical) + np.nan_to_num(curvatures.noise, posinf=1)
        return _Survey(lines, least + curvatures.noise, typical, directions, curvatures.hessians)

    def _descents(self, points: Array, scores: Array, upright: bool) -> Iterator[Lines]:
        """What fails after each round. The two rows of scores are those with and without a floor."""
        points = np.stack([points, points])
        for count, steps in _ROUNDS if points.size else ():
            before = scores.min(axis=1)
            best = np.argsort(scores, axis=1, kind="stable")[:, :count]
            starts = np.take_along_axis(points, best[..., None], axis=1).reshape(-1, points.shape[2])
            lines, scores = self._descended(starts, np.repeat([1, 0], best.shape[1]), steps, upright)
            yield lines.chosen(scores < 0)
            points, scores = lines.points.reshape(*best.shape, -1), scores.reshape(best.shape)
            self.weakest = points[0, np.argsort(scores[0])]
            if count < _ROUNDS[0][0] and np.all(scores.min(axis=1) > _STALLED * before):
                return

    def _descended(self, points: Array, floors: Array, steps: int, upright: bool) -> tuple[Lines, Array]:
        """Gradient steps in u, where z = scale·sinh(u), so that a point can travel over decades."""
        W, frame = self.W, self.W.frame
        scales = np.where(W.isotropic & (floors == 0), _LEAST_STRETCH, 1)[:, None]
        free = np.eye(*W.shape).ravel() > 0 if W.isotropic else np.ones(points.shape[1], dtype=bool)
        best, lowest = self._fresh(points).lines.chosen(np.arange(len(points))), np.full(len(points), np.inf)

        def outward(u: Array) -> Array:
            return frame.outward((scales * np.sinh(u)).clip(-_FAR, _FAR))

        def repair(u: Array) -> tuple[Array, Array]:
            return np.arcsinh(frame.inward(moved_inside(W, outward(u))) / scales), np.ones(len(u), dtype=bool)

        def objective(u: Array) -> tuple[Array, Array]:
            points, rates = outward(u), scales * np.cosh(u)
            normals = best.b[:, None] + _TURNS * self.chance.standard_normal(
                (len(u), len(_TURNS), W.shape[1])
            )
            normals[:, 0] = best.b
            here = self._survey(points, normals / np.linalg.norm(normals, axis=2, keepdims=True), sweeps=1)
            allowed = are_upright(points, W.shape) | (not upright)
            allowed &= np.isfinite(float_values(W, points)[0]) if W.domain else True
            scores = np.where(allowed, here.least / (here.typical + floors), np.inf)
            better = scores < lowest
            for kept, new in zip((*best, lowest), (*here.lines, scores), strict=True):
                kept[better] = new[better]
            least, typical = here.slopes(frame, _DIFFERENCE * rates[:, free].min(axis=1, keepdims=True))
            slopes = (least - scores[:, None] * typical) / (here.typical + floors)[:, None] * rates * free
            return scores, np.nan_to_num(slopes, posinf=0, neginf=0)

        with np.errstate(all="ignore"):
            descend(objective, np.arcsinh(frame.inward(points) / scales), repair, steps)
        return best, lowest


class _Survey(NamedTuple):
    """The weakest lines at some points. Both curvatures include their noise, so a negative one is real."""

    lines: Lines
    least: Array
    typical: Array
    directions: Array  # of both curvatures
    hessians: Array

    def slopes(self, frame: Frame, step: Array) -> Array:
        """The gradients of both curvatures. A third derivative is symmetric, so one difference gives each."""
        moved = frame.inward(self.lines.points) + step * self.directions
        changes = frame.jets(np.concatenate(moved))[2].reshape(2, *self.hessians.shape) - self.hessians
        return (changes @ self.directions[..., None])[..., 0] / step


def _bent_lines(W: EnergyModel, count: int, noise: float, chance: np.random.Generator) -> Lines:
    """Each line is sampled evenly, and then ever more finely where its second differences have a dip."""
    points = sampled_matrices(W, count, chance)
    a, b = (chance.standard_normal((len(points), side)) for side in W.shape)
    for vectors in (a, b):
        vectors[::2] = np.abs(vectors[::2]) == np.abs(vectors[::2]).max(axis=1, keepdims=True)
    if W.outline.equations:
        a = (tangent_projectors(W.outline, points, b[:, None])[:, 0] @ a[..., None])[..., 0]
    steps = Lines(points, a, b).directions
    steps *= np.abs(points).max(axis=1, keepdims=True) / np.abs(steps).max(axis=1, keepdims=True).clip(
        _NO_DIRECTION
    )
    for _ in range(_ZOOMS):
        values, errors = float_values(W, points[:, None] + _STATIONS[:, None] * steps[:, None])
        with np.errstate(all="ignore"):
            bends = values[:, :-2] - 2 * values[:, 1:-1] + values[:, 2:]
            slack = np.nan_to_num(errors + noise * np.abs(values), posinf=0)
            bent = bends < -4 * (slack[:, :-2] + slack[:, 1:-1] + slack[:, 2:])
            dips = np.nan_to_num(bends[:, 2:-2] / (bends[:, :-4] * bends[:, 4:]) ** 0.5, nan=np.inf)
        finite = np.isfinite(values)
        before = np.cumsum(finite, axis=1)
        bent |= (~finite & (before > 0) & (before < before[:, -1:]))[:, 1:-1]
        if bent.any():
            middles = points + _STATIONS[1:-1][bent.argmax(axis=1), None] * steps
            return Lines(middles, a, b).chosen(bent.any(axis=1))
        points, steps = points + _STATIONS[3:-3][dips.argmin(axis=1), None] * steps, steps / 6
    return Lines(points, a, b).chosen(slice(0))
