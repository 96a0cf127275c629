"""The checker: whether a minorant lies below W on all cells. It knows no search."""

from math import hypot, inf

from polyconvex._algebra.floats import Array
from polyconvex._kernels.cells.data import (
    HIGH,
    LINEAR,
    LOW,
    MIXED,
    RADIUS,
    SQUARES,
    VIEWS,
    Cells,
    Symmetry,
    Tapes,
    Walk,
)
from polyconvex._kernels.cells.intervals import ROUNDING, TINY
from polyconvex._kernels.cells.models import is_vague, magnitude, sizes
from polyconvex._kernels.cells.quadratics import is_nonnegative, value_at
from polyconvex._kernels.cells.tree import DEPTH, fill, halves, width
from polyconvex._kernels.jit import strict, strict_kernel

PROVED = 0
WANTING = 1  # proved but for the cells in `wanted`
CROSSED = 2  # near `place`
UNDECIDED = 3  # the budget ended at `place`

_WIDE = 30.0  # on narrower cells, Taylor models are the quicker way
_LARGE = 30.0  # and so they are where no product of stretches is larger
_VAGUE = 0.1  # or where their error is a smaller share of W
_FARTHEST = 5000.0
_GROWTH_COST, _PASSING_COST = 30, 2  # in visits: of a bound from Python, and of a cell that is not kept
_TIE = ROUNDING / 16  # of the size of three terms: above the rounding of their sums
_TIES = 256 * _TIE  # pays for a chain of such ties through all images
_SHORTEST = 1e-100  # keeps underflow out of lengths and means


@strict_kernel
def check(tapes: Tapes, symmetry: Symmetry, cells: Cells, minorant: Array, budget: int, walk: Walk) -> int:
    """Whether W ≥ the minorant on all images of all sheets, but for the walk's holes."""
    walk.counts[0] = walk.counts[1] = 0
    for image in range(len(symmetry.sheets)):
        _see(symmetry, image, minorant, walk.terms[image])
    count, kinds = len(cells.largest), symmetry.sheets[-1] + 1
    if cells.size[0] == 0:
        for number in range(count):
            fill(cells, number, tapes, number, walk.steps, number)
        cells.size[0] = count
    outcome = PROVED
    for kind in range(kinds):
        images = _highest_images(symmetry, kind, walk.terms, walk.holed[0])
        for number in range(kind, count, kinds):
            if outcome == PROVED:
                walk.counts[3] = number
                outcome = _check_sheet(tapes, number, images, cells, budget, walk)
    # Even a failure waits for the wanted bounds, so that it does not depend on which ones were known.
    return WANTING if walk.counts[0] else outcome


@strict
def _see(symmetry: Symmetry, image: int, minorant: Array, terms: Array) -> None:
    size = 0.0
    for j in range(len(minorant) - 1, -1, -1):
        for row in range(len(terms) - 1):
            terms[row, j] = symmetry.factors[image, row, j] * minorant[symmetry.sources[image, row, j]]
        if symmetry.ordered[j]:
            size += abs(terms[0, j])
        elif j + 1 < len(minorant) and symmetry.ordered[j + 1]:
            terms[0, j], size = terms[0, j] + _TIES * (size + abs(terms[0, j])), 0.0
        terms[-1, j] = terms[0, j]
        if len(terms) > 2:  # a product is in the vector or beside it, never both
            terms[-1, j] += hypot(terms[1, j], terms[2, j]) * (1 + ROUNDING)


@strict
def _highest_images(symmetry: Symmetry, number: int, terms: Array, holed: int) -> int:
    """An image that another one dominates needs no check, unless that one is not checked everywhere."""
    images, count = 0, len(symmetry.sheets)
    for image in range(count):
        images |= (symmetry.sheets[image] == number) << image
    for image in range(count):
        for other in range(count):
            if other != image and (images & ~holed) >> other & images >> image & 1:
                images ^= _is_dominated(terms[image, 0], terms[other, 0], symmetry.ordered) << image
    return images


@strict
def _is_dominated(terms: Array, others: Array, ordered: Array) -> bool:
    """Products are not negative, and fall within each degree. So partial sums decide, by Abel's formula."""
    excess = size = 0.0
    for j in range(len(terms)):
        if not ordered[j]:
            excess = size = 0.0
        excess, size = excess + (terms[j] - others[j]), size + abs(terms[j]) + abs(others[j])
        if not excess <= _TIE * size * ordered[j]:
            return False
    return True


@strict
def _check_sheet(tapes: Tapes, number: int, images: int, cells: Cells, budget: int, walk: Walk) -> int:
    stack, top, products = walk.stack, 1, walk.terms.shape[2]
    stack[0, 0], stack[0, 1], stack[0, 2] = number, 0, images
    outputs = tapes.widths[VIEWS * number]
    while top:
        top -= 1
        cell, depth, images = stack[top, 0], stack[top, 1], stack[top, 2]
        models, inside = cells.models[cell, :outputs], True
        for guard in range(1 + products, len(models)):
            inside &= models[guard, LOW] > 0
            if models[guard, HIGH] < 0:
                images = 0
        walk.counts[1] += 1 if cell < cells.size[0] else _PASSING_COST
        image = 0
        while images >> image:
            if (images & walk.holed[0]) >> image & 1 and _is_within(cells, cell, walk.holes[number, image]):
                images ^= 1 << image
            if images >> image & 1:
                walk.counts[2] = image
                outcome = _check_cell(
                    models, walk.terms[image], inside, cells.lost[cell], walk.height, walk.place
                )
                if outcome == PROVED:
                    images ^= 1 << image
                elif outcome == CROSSED and _counts_as_crossed(cells, cell, number, image, walk):
                    return _failure(CROSSED, cells, cell, walk)
            image += 1
        if images and cell < cells.size[0] and _is_far(cells, cell, products):
            walk.counts[1] += _GROWTH_COST
            if not cells.growth[cell] and walk.counts[0] < len(walk.wanted):
                walk.wanted[walk.counts[0], 0], walk.wanted[walk.counts[0], 1] = number, cell
                walk.counts[0] += 1
                continue
            images = _not_outgrown(images, cells.growths[cells.growth[cell]], walk.terms)
        if not images or (walk.counts[0] and cell >= cells.size[0]):  # such cells can wait for the last pass
            continue
        if depth == DEPTH or walk.counts[1] > budget or _distance(cells, cell) > _FARTHEST:
            walk.place[0] = walk.place[1] = walk.place[2] = 0.0
            while not images >> walk.counts[2] & 1:
                walk.counts[2] -= 1
            return _failure(UNDECIDED, cells, cell, walk)
        first = halves(cells, cell, depth, tapes, number, walk.steps)
        nearer = _distance(cells, first + 1) < _distance(cells, first)
        for child in (first + 1 - nearer, first + nearer):
            stack[top, 0], stack[top, 1], stack[top, 2] = child, depth + 1, images
            top += 1
    return PROVED


@strict
def _is_within(cells: Cells, cell: int, hole: Array) -> bool:
    for row in hole:
        centre = reach = 0.0
        for i in range(3):
            low, high = cells.low[cell, i], cells.high[cell, i]
            centre += row[i] * (low + high) / 2
            reach += abs(row[i]) * (high - low) / 2 + ROUNDING * (1 + abs(row[i])) * (abs(low) + abs(high))
        if not row[3] <= centre - reach <= centre + reach <= row[4]:
            return False
    return True


@strict
def _counts_as_crossed(cells: Cells, cell: int, number: int, image: int, walk: Walk) -> bool:
    """Whether the place of a crossing is a point, and outside the hole."""
    outside = not walk.holed[0] >> image & 1
    for row in walk.holes[number, image]:
        value = 0.0
        for i in range(3):
            low, high = cells.low[cell, i], cells.high[cell, i]
            value += row[i] * (low + high + walk.place[i] * (high - low)) / 2
        outside |= not row[3] <= value <= row[4]
    return outside and width(cells, cell) < inf


@strict
def _is_below(terms: Array, bound: float, ranges: Array) -> bool:
    """Whether Σ terms[j]·xⱼ ≤ bound for all xⱼ in ranges[j]."""
    total = size = 0.0
    for j in range(len(terms)):
        if terms[j]:
            term = terms[j] * ranges[j, int(terms[j] > 0)]
            total, size = total + term, size + abs(term)
    return total + ROUNDING * size + TINY <= bound


@strict
def _check_cell(models: Array, terms: Array, inside: bool, lost: float, work: Array, place: Array) -> int:
    """By the Taylor model of the height, which is W − the minorant, or else by ranges alone."""
    products, planar, height = terms.shape[1], len(terms) > 2, work[0]
    doubt = lost + _combine(height, models, True, terms[0])
    if height[RADIUS] < abs(height[0]) or (height[RADIUS] < inf and (planar or not inside)):
        if planar:
            doubt += _subtract_length(height, models, terms, work[1], work[2])
        if is_nonnegative(height, place):
            return PROVED
        if inside and value_at(height, place) < -height[RADIUS] - doubt:
            return CROSSED
        if not inside and _holds_at_edge(models[1 + products :], height, work[1], place):
            return PROVED
    return PROVED if _is_below(terms[-1], models[0, LOW], models[1:, LOW:]) else UNDECIDED


@strict
def _combine(out: Array, models: Array, height: bool, terms: Array) -> float:
    """out ← Σ terms[j]·product j; or, for the `height`, at most W minus that. Returns by how much less.

    The ten sums run side by side.
    """
    w, share, sign, doubt = models[0], 1.0 * height, 1.0 - 2 * height, 0.0
    a, b, c, d, e = share * w[0], share * w[1], share * w[2], share * w[3], share * w[4]
    f, g, h, i, k = share * w[5], share * w[6], share * w[7], share * w[8], share * w[9]
    radius = share * w[RADIUS] + TINY
    for j in range(len(terms)):
        t, p = sign * terms[j], models[1 + j]
        if height and t > 0 and is_vague(p):
            a, radius, doubt = (
                a + t * p[LOW],
                radius + ROUNDING * t * abs(p[LOW]),
                doubt + t * (p[HIGH] - p[LOW]),
            )
        elif t:
            a, b, c, d, e = a + t * p[0], b + t * p[1], c + t * p[2], d + t * p[3], e + t * p[4]
            f, g, h, i, k = f + t * p[5], g + t * p[6], h + t * p[7], i + t * p[8], k + t * p[9]
            radius += abs(t) * p[RADIUS]
    out[0], out[1], out[2], out[3], out[4] = a, b, c, d, e
    out[5], out[6], out[7], out[8], out[9], out[RADIUS] = f, g, h, i, k, radius
    return doubt


@strict
def _subtract_length(height: Array, models: Array, terms: Array, along: Array, across: Array) -> float:
    """Takes off what the entries add at their best rotation. Returns by how much that may be too much.

    In axes (p, q) in which the vector at the centre has q = 0, its length is at most p + q²/(2·min p).
    """
    _combine(along, models, False, terms[1])
    _combine(across, models, False, terms[2])
    most = (magnitude(along) + magnitude(across)) * (1 + ROUNDING)
    scale = 1 / max(hypot(along[0], across[0]), _SHORTEST)
    c, s, error = scale * along[0], scale * across[0], ROUNDING * most + TINY
    for i in range(RADIUS):
        along[i], across[i] = c * along[i] + s * across[i], c * across[i] - s * along[i]
    along[RADIUS], across[RADIUS] = (
        abs(c) * along[RADIUS] + abs(s) * across[RADIUS] + error,
        abs(s) * along[RADIUS] + abs(c) * across[RADIUS] + error,
    )
    least, (linear, quadratic) = 2 * along[0] - magnitude(along), sizes(across)
    rest = abs(across[0]) + quadratic + across[RADIUS]
    height[RADIUS] += ROUNDING * magnitude(height) + 4 * error
    if not least > max(2 * _SHORTEST, (linear + rest) / 2):
        height[0] -= most
        return most
    bend = 0.5 / least
    for i in range(RADIUS):
        height[i] -= along[i]
    for i in range(3):
        height[SQUARES + i] -= bend * across[LINEAR + i] * across[LINEAR + i]
        for j in range(i):
            height[MIXED + i + j - 1] -= 2 * bend * across[LINEAR + i] * across[LINEAR + j]
    height[RADIUS] += along[RADIUS] + bend * rest * (2 * linear + rest)
    return (linear + rest) ** 2 * (bend - 0.5 / (magnitude(along) + linear + rest))


@strict
def _holds_at_edge(guards: Array, height: Array, out: Array, place: Array) -> bool:
    """Where g ≥ 0, the height is at least height − μg for any μ ≥ 0. Each μ here cancels one slope."""
    for guard in guards:
        for axis in range(3):
            force = height[LINEAR + axis] / guard[LINEAR + axis]
            if guard[LOW] <= 0 and 0 < force < inf:
                for i in range(RADIUS):
                    out[i] = height[i] - force * guard[i]
                size = magnitude(height) + force * magnitude(guard)
                out[RADIUS] = height[RADIUS] + force * guard[RADIUS] + ROUNDING * size + TINY
                if out[RADIUS] < inf and is_nonnegative(out, place):
                    return True
    return False


@strict
def _is_far(cells: Cells, cell: int, products: int) -> bool:
    """Whether a bound on the growth of W is worth asking for."""
    models = cells.models[cell]
    large = models[1, LOW] < 1 / _LARGE  # the product 1, if it was divided
    vague = cells.lost[cell] > 0 or not models[0, RADIUS] < _VAGUE * abs(models[0, 0])
    for j in range(products):
        large |= models[1 + j, HIGH] > _LARGE
        vague |= models[1 + j, HIGH] == inf
    return (large and vague and width(cells, cell) > _WIDE) or models[0, LOW] == -inf


@strict
def _not_outgrown(images: int, growth: Array, terms: Array) -> int:
    """Since W ≥ κP, it suffices that the minorant divided by P is at most κ."""
    for image in range(len(terms)):
        row = terms[image, -1]
        if images >> image & 1 and (_is_below(row, growth[0, 0], growth[1:]) or _is_held_down(row, growth)):
            images ^= 1 << image
    return images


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


@strict
def _distance(cells: Cells, cell: int) -> float:
    total = 0.0
    for i in range(3):
        total += max(cells.low[cell, i], -cells.high[cell, i], 0.0)
    return total


@strict
def _failure(outcome: int, cells: Cells, cell: int, walk: Walk) -> int:
    """Turns `place` from the cell's coordinates into the sheet's."""
    for i in range(3):
        low, high = cells.low[cell, i], cells.high[cell, i]
        if high - low < inf:
            walk.place[i] = (low + high + walk.place[i] * (high - low)) / 2
        else:
            walk.place[i] = min(max(low, 0.0), high)
    return outcome
