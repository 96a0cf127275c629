"""The checker for minorants that have no sum of squares: interval branch and bound on a bounded domain."""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from polyconvex._algebra.floats import Array
from polyconvex._algebra.polynomials import Poly, combination
from polyconvex._algebra.rationals import exact
from polyconvex._energy.evaluation.intervals import Enclosure, Interval, enclose, point
from polyconvex._language.program import Program

MAX_VARIABLES = 4
_MAX_BOXES = 1_500_000
_BATCH = 4096


def enclosing_box(sheet: Program) -> Interval | None:
    """A box that holds the sheet's domain, or None if intervals cannot show one."""
    n, ends = sheet.variables, []
    steps = np.concatenate([[1e-300], 2.0 ** np.arange(-4, 21)])
    for sign, axis in ((sign, axis) for sign in (-1, 1) for axis in range(n)):
        reach = steps
        for _ in range(10):
            low, high = np.full((n, len(reach)), -np.inf), np.full((n, len(reach)), np.inf)
            (low if sign > 0 else high)[axis] = sign * reach
            for i in (
                i for i in range(n) if sheet.ring.gen(i) in sheet.inequalities and (i != axis or sign > 0)
            ):
                low[i] = low[i].clip(0)
            excluded = _misses(sheet, *enclose(sheet, list(sheet.constraints), Interval(low, high)))
            if not excluded.any():
                return None
            first = int(excluded.argmax())
            end, reach = reach[first], np.linspace(reach[max(first - 1, 0)], reach[first], 17)
        ends.append(sign * end)
    return Interval(np.array(ends[:n]), np.array(ends[n:]))


def least_height(
    sheets: Sequence[Program], boxes: Sequence[Interval], minorant: Array, tolerance: float
) -> tuple[float, list[Array]]:
    """A proved lower bound on W − ⟨minorant, (1, minors)⟩, and for each sheet the lowest points that we saw.

    Boxes are split until their bounds are above −tolerance, or near a height that was really attained.
    """
    proved, attained, spent, lowest = np.inf, 0.0, 0, []
    for sheet, box in zip(sheets, boxes, strict=True):
        height = sheet.energy - combination(
            map(exact, minorant), [sheet.ring.constant(1), *sheet.minors], sheet.ring
        )
        low, high, bounds = box.low[:, None], box.high[:, None], np.array([-np.inf])
        axes = np.zeros(1, dtype=int)
        seen = np.zeros((sheet.variables + 1, 0))
        while len(bounds) and spent < _MAX_BOXES:
            order = np.argsort(bounds)
            now, later = order[:_BATCH], order[_BATCH:]
            parts = _halved(Interval(low[:, now], high[:, now]), axes[now])
            while parts.low.shape[1] < 64:
                parts = _halved(parts, (parts.high - parts.low).argmax(axis=0))
            found, worst_axes, centres, heights = _bounds(sheet, height, parts)
            spent, attained = spent + len(found), min(attained, heights.min())
            seen = np.hstack([seen, np.vstack([centres, heights])[:, np.argsort(heights)[:4]]])
            low, high = np.hstack([low[:, later], parts.low]), np.hstack([high[:, later], parts.high])
            bounds, axes = np.concatenate([bounds[later], found]), np.concatenate([axes[later], worst_axes])
            settled = (bounds >= 1.5 * attained - tolerance) | ((high - low).max(axis=0) < 1e-12)
            proved = min(proved, bounds[settled].min(initial=np.inf))
            low, high, bounds = low[:, ~settled], high[:, ~settled], bounds[~settled]
            axes = axes[~settled]
        proved = min(proved, bounds.min(initial=np.inf))
        lowest.append(seen[:-1, seen[-1] < -tolerance].T)
    return float(proved), lowest


def _halved(boxes: Interval, axes: Array) -> Interval:
    chosen = np.arange(len(boxes.low))[:, None] == axes
    middle = (boxes.low + boxes.high) / 2
    low, high = np.where(chosen, middle, boxes.low), np.where(chosen, middle, boxes.high)
    return Interval(np.hstack([boxes.low, low]), np.hstack([high, boxes.high]))


def _misses(sheet: Program, constraints: Sequence[Enclosure], undefined: Array) -> Array:
    failed = [c.empty | (c.value.high < 0) for c in constraints]
    failed += [c.value.low > 0 for c in constraints[len(sheet.inequalities) :]]
    return reduce(np.logical_or, failed, undefined)


def _bounds(sheet: Program, height: Poly, boxes: Interval) -> tuple[Array, Array, Array, Array]:
    """For each box a lower bound, the axis to halve, its centre, and the height there or +∞.

    The mean-value form converges quadratically. To keep that on the edge of the domain, it is applied to
    height − Σ μⱼgⱼ, with multipliers μ that nearly cancel the gradient.
    """
    polys, centres = [height, *sheet.constraints], (boxes.low + boxes.high) / 2
    (whole, *constraints), undefined = enclose(sheet, polys, boxes)
    (middle, *at_centres), outside = enclose(sheet, polys, point(centres))
    with np.errstate(all="ignore"):
        offsets = boxes + point(-centres)

        def mean_value(value: Interval, gradient: Interval, smooth: Array) -> Array:
            products = gradient * offsets
            return np.where(smooth, sum((products[i] for i in range(len(centres))), value).low, -np.inf)

        bounds = np.maximum(whole.value.low, mean_value(middle.value, whole.gradient, whole.smooth))
        value, gradient, slope = middle.value, whole.gradient, middle.gradient.low
        for j, (over, at) in enumerate(zip(constraints, at_centres, strict=True)):
            crosses = over.smooth & (over.value.low <= 0)
            force = np.nan_to_num(
                np.sum(slope * at.gradient.low, axis=0) / np.sum(at.gradient.low**2, axis=0),
                posinf=0,
                neginf=0,
            )
            force = point(-np.where(crosses, force.clip(0) if j < len(sheet.inequalities) else force, 0))
            value, gradient = value + force * at.value, gradient + force * over.gradient
            slope = slope + force.low * np.nan_to_num(at.gradient.low)
        if constraints:
            bounds = np.maximum(bounds, mean_value(value, gradient, whole.smooth))
        widths = boxes.high - boxes.low
        losses = np.maximum(-gradient.low, gradient.high) * widths
        usable = (
            whole.smooth & np.isfinite(losses).all(axis=0) & (widths.max(axis=0) < 300 * widths.min(axis=0))
        )
    bounds[whole.empty | _misses(sheet, constraints, undefined)] = np.inf
    inside = middle.smooth & ~_misses(sheet, at_centres, outside)
    return (
        bounds,
        np.where(usable, losses, widths).argmax(axis=0),
        centres,
        np.where(inside, middle.value.high, np.inf),
    )
