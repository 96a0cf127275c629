"""Whether W is above a block of minorants on one cell. Answers have a bit for each lane."""

from math import copysign, inf, sqrt

from polyconvex._algebra.floats import Array
from polyconvex._kernels.cells.data import HIGH, LINEAR, LOW, MIXED, RADIUS, SQUARES
from polyconvex._kernels.cells.intervals import ROUNDING, TINY
from polyconvex._kernels.cells.models import is_vague, magnitude, sizes
from polyconvex._kernels.cells.quadratics import nonnegative, value_at
from polyconvex._kernels.jit import strict
from polyconvex._kernels.lanes import LANES, Lanes, Rows, row, rows, spread, where

PLACE = 3  # the row of `Walk.work` that says where a minorant crosses W

_SHORTEST = 1e-100  # keeps underflow out of lengths and means


@strict
def compare(
    models: Array, terms: Array, inside: bool, lost: float, work: Array, asked: int
) -> tuple[int, int]:
    """The `asked` lanes that are proved, and those that cross W.

    By the Taylor model of the height, which is W − the minorant, or else by ranges alone.
    """
    products, planar, proved, crossed = terms.shape[1], len(terms) > 2, 0, 0
    if models[0, RADIUS] < inf:
        height, place = rows(work[0]), rows(work[PLACE])
        doubt = lost + _combine(height, models, True, rows(terms[0]), products)
        hopeful = asked & (height[RADIUS] < (spread(inf) if planar or not inside else abs(height[0])))
        if hopeful:
            if planar:
                doubt += _subtract_length(height, models, terms, rows(work[1]), rows(work[2]))
            proved = nonnegative(height, place, hopeful)
            hopeful &= ~proved
        if hopeful and not inside:
            for guard in range(1 + products, len(models)):
                proved |= _held_at_edge(row(models, guard), height, rows(work[1]), place, hopeful & ~proved)
            hopeful &= ~proved & _inner_corner(models[1 + products :], place)
        if hopeful:
            crossed = hopeful & (value_at(height, place) < -height[RADIUS] - doubt)
    if asked != proved | crossed:
        proved |= asked & ~crossed & _below(terms[-1], models[0, LOW], models[1:], LOW)
    return proved, crossed


@strict
def outgrown(terms: Array, growth: Array, asked: int) -> int:
    """Since W ≥ κP, it suffices that the minorant divided by P is at most κ."""
    proved = asked & _below(terms, growth[0, 0], growth[1:], 0)
    for lane in range(LANES):
        if (asked & ~proved) >> lane & 1 and _is_held_down(terms[:, lane], growth):
            proved |= 1 << lane
    return proved


@strict
def _below(terms: Array, bound: float, ranges: Array, low: int) -> int:
    """Whether Σ terms[j]·xⱼ ≤ bound for all xⱼ from ranges[j, low] to ranges[j, low + 1]."""
    total = size = spread(0.0)
    for j in range(len(terms)):
        t = rows(terms)[j]
        term = where(t != 0, t * where(t > 0, ranges[j, low + 1], ranges[j, low]), 0.0)
        total, size = total + term, size + abs(term)
    return total + ROUNDING * size + TINY <= bound


@strict
def _combine(out: Rows, models: Array, height: bool, terms: Rows, products: int) -> Lanes:
    """out ← Σ terms[j]·product j; or, for the `height`, at most W minus that. Returns by how much less.

    The ten sums stay in registers.
    """
    w, share, sign, doubt = row(models, 0), spread(1.0 * height), 1.0 - 2 * height, spread(0.0)
    a, b, c, d, e = share * w[0], share * w[1], share * w[2], share * w[3], share * w[4]
    f, g, h, i, k = share * w[5], share * w[6], share * w[7], share * w[8], share * w[9]
    radius = share * w[RADIUS] + TINY
    for j in range(products):
        t, p = sign * terms[j], row(models, 1 + j)
        if height and is_vague(p):
            least = max(t, 0.0) * p[LOW]
            a, radius = a + least, radius + ROUNDING * abs(least)
            doubt, t = doubt + where(t > 0, t * (p[HIGH] - p[LOW]), 0.0), min(t, 0.0)
        if t != 0:
            a, b, c, d, e = a + t * p[0], b + t * p[1], c + t * p[2], d + t * p[3], e + t * p[4]
            f, g, h, i, k = f + t * p[5], g + t * p[6], h + t * p[7], i + t * p[8], k + t * p[9]
            radius += where(t != 0, abs(t) * p[RADIUS], 0.0)
    out[0], out[1], out[2], out[3], out[4] = a, b, c, d, e
    out[5], out[6], out[7], out[8], out[9], out[RADIUS] = f, g, h, i, k, radius
    return doubt


@strict
def _subtract_length(height: Rows, models: Array, terms: Array, along: Rows, across: Rows) -> Lanes:
    """Takes off what the entries add at their best rotation. Returns by how much that may be too much.

    In axes (p, q) in which the vector at the centre has q = 0, its length is at most p + q²/(2·min p).
    """
    _combine(along, models, False, rows(terms[1]), terms.shape[1])
    _combine(across, models, False, rows(terms[2]), terms.shape[1])
    most = (magnitude(along) + magnitude(across)) * (1 + ROUNDING)
    # If the squares overflow then p = 0, and if they underflow then p < _SHORTEST. Neither counts as smooth.
    scale = 1 / max(sqrt(along[0] * along[0] + across[0] * across[0]), _SHORTEST)
    c, s, error = scale * along[0], scale * across[0], ROUNDING * most + TINY
    for i in range(RADIUS):
        along[i], across[i] = c * along[i] + s * across[i], c * across[i] - s * along[i]
    along[RADIUS], across[RADIUS] = (
        abs(c) * along[RADIUS] + abs(s) * across[RADIUS] + error,
        abs(s) * along[RADIUS] + abs(c) * across[RADIUS] + error,
    )
    least, (linear, quadratic) = 2 * along[0] - magnitude(along), sizes(across)
    rest = abs(across[0]) + quadratic + across[RADIUS]
    whole = linear + rest
    height[RADIUS] += ROUNDING * magnitude(height) + 4 * error
    smooth = (least > 2 * _SHORTEST) & (least > whole / 2)
    bend = where(smooth, 0.5 / least, 0.0)
    height[0] -= where(smooth, along[0], most)
    for i in range(1, RADIUS):
        height[i] -= where(smooth, along[i], 0.0)
    for i in range(3):
        height[SQUARES + i] -= bend * across[LINEAR + i] * across[LINEAR + i]
        for j in range(i):
            height[MIXED + i + j - 1] -= 2 * bend * across[LINEAR + i] * across[LINEAR + j]
    height[RADIUS] += where(smooth, along[RADIUS] + bend * rest * (2 * linear + rest), 0.0)
    return where(smooth, whole * whole * (bend - 0.5 / (magnitude(along) + whole)), most)


@strict
def _held_at_edge(guard: Array, height: Rows, out: Rows, place: Rows, asked: int) -> int:
    """Where g ≥ 0, the height is at least height − μg for any μ ≥ 0. Each μ here cancels one slope."""
    proved = 0
    for axis in range(3 * (guard[LOW] <= 0)):
        force = height[LINEAR + axis] / guard[LINEAR + axis]
        hopeful = asked & ~proved & (force > 0) & (force < inf)
        if hopeful:
            for i in range(RADIUS):
                out[i] = height[i] - force * guard[i]
            size = magnitude(height) + force * magnitude(guard)
            out[RADIUS] = height[RADIUS] + force * guard[RADIUS] + ROUNDING * size + TINY
            proved |= nonnegative(out, place, hopeful & (out[RADIUS] < inf))
    return proved


@strict
def _inner_corner(guards: Array, place: Rows) -> int:
    """Moves `place` to the corner towards which the guards rise. Returns whether that is in the domain."""
    for i in range(3):
        slope = 0.0
        for k in range(len(guards)):
            slope += guards[k, LINEAR + i] * (guards[k, LOW] <= 0)
        place[i] = spread(copysign(1.0, slope))
    inside = -1
    for k in range(len(guards)):
        if guards[k, LOW] <= 0:
            inside &= value_at(row(guards, k), place) > guards[k, RADIUS]
    return inside


@strict
def _is_held_down(terms: Array, growth: Array) -> bool:
    """With a multiplier −c < 0 of |det F|, the other terms need only be below κP + c·|det F|.

    That is at least (κP/θ)^θ·(c·|det F|/(1 − θ))^(1 − θ).
    """
    kappa, c, total = growth[0, 0], -terms[-1], 0.0
    if not min(kappa, c) > _SHORTEST:
        return False
    for j in range(len(terms) - 1):
        if terms[j] > 0:
            theta, ratio = growth[1 + j, 2], growth[1 + j, 3]
            mean = ratio * (theta / kappa) ** theta * ((1 - theta) / c) ** (1 - theta)
            total += terms[j] * min(growth[1 + j, 1] / kappa, mean)
    return total * (1 + ROUNDING) <= 1
