"""The checker: whether minorants lie below W on all cells. It knows no search.

Similar minorants need nearly the same cells, so they walk the tree together. Each has its own proof.
"""

from math import inf, log

from polyconvex._algebra.floats import Array
from polyconvex._kernels.cells.data import HIGH, LOW, RADIUS, VIEWS, Cells, Symmetry, Tapes, Walk
from polyconvex._kernels.cells.heights import PLACE, compare, outgrown
from polyconvex._kernels.cells.images import claim, meeting, see
from polyconvex._kernels.cells.intervals import ROUNDING
from polyconvex._kernels.cells.tree import DEPTH, fill, halves, locate, width
from polyconvex._kernels.jit import strict, strict_kernel
from polyconvex._kernels.lanes import LANES, row, rows
from polyconvex._kernels.references import reference

PROVED, CROSSED, UNDECIDED = 0, 1, 2
TOP, VISITS, _ROOTS = 0, 1, 2  # in `Walk.counts`

_WIDE = 30.0  # on narrower cells, Taylor models are the quicker way
_LARGE = 30.0  # and so they are where no product of stretches is larger
_VAGUE = 0.1  # or where their error is a smaller share of W
_FARTHEST = 5000.0
_GROWTH_COST, _PASSING_COST = 30, 2  # in visits: of a bound from Python, and of a cell that is not kept
_NEAR_ZERO = 1e-6  # of a cell's side: a stretch of this size stands for 0


@strict_kernel
def check(tapes: Tapes, symmetry: Symmetry, cells: Cells, minorants: Array, budget: int, walk: Walk) -> None:
    """Finds out whether W ≥ each minorant on all images of all sheets, but for the walk's holes.

    It begins if the stack is empty, and has ended when it is so again. Otherwise the cell on top needs a
    bound on its growth, and the next call goes on from there.
    """
    shared = reference(tapes), reference(cells), reference(walk)
    if not walk.counts[TOP]:
        _begin(*shared, reference(symmetry), minorants)
    _walk(*shared, budget)


@strict
def _begin(tapes: Tapes, cells: Cells, walk: Walk, symmetry: Symmetry, minorants: Array) -> None:
    count, kinds, end = len(cells.logs), symmetry.sheets[-1] + 1, 0
    if cells.size[0] == 0:
        for number in range(count):
            fill(cells, number, tapes, number, walk.steps, number)
            locate(cells, number, number)
        cells.size[0] = count
    for k in range(len(minorants)):
        walk.standing[k // LANES], walk.failures[k, 0] = (2 << k % LANES) - 1, PROVED
        see(symmetry, minorants[k], walk.terms[k // LANES], k % LANES)
    for kind in range(kinds - 1, -1, -1):
        start = end
        for block in range((len(minorants) + LANES - 1) // LANES):
            for image in range(len(symmetry.sheets)):
                asked, terms, territory = 0, walk.terms[block], walk.territories[block, image]
                for lane in range(
                    min(LANES, len(minorants) - LANES * block) * (symmetry.sheets[image] == kind)
                ):
                    asked |= claim(symmetry, image, terms, walk.holed[0], territory, lane) << lane
                end = _note(walk.questions, end, block, image, asked)
        for number in range(count - kinds + kind, -1, -kinds):
            _push(walk, number, number, 0, start, end)
    walk.counts[VISITS], walk.counts[_ROOTS] = 0, end


@strict
def _push(walk: Walk, cell: int, number: int, depth: int, start: int, end: int) -> None:
    top = row(walk.stack, walk.counts[TOP])
    top[0], top[1], top[2], top[3], top[4] = cell, number, depth, start, end
    walk.counts[TOP] += 1


@strict
def _walk(tapes: Tapes, cells: Cells, walk: Walk, budget: int) -> None:
    counts, questions = walk.counts, walk.questions
    while counts[TOP]:
        top = row(walk.stack, counts[TOP] - 1)
        cell, number, depth, start = top[0], top[1], top[2], max(top[4], counts[_ROOTS])
        models, kept = cells.models[cell, : tapes.widths[VIEWS * number]], cell < cells.size[0]
        end = _ask(cells, cell, number, models, walk, questions[top[3] : top[4]], start)
        if end > start and kept and not cells.linear[number] and _is_far(cells, cell, walk.terms.shape[3]):
            if not cells.growth[cell]:
                return
            counts[VISITS] += _GROWTH_COST
            end, last = start, end
            for k in range(start, last):
                block, image, asked = questions[k, 0], questions[k, 1], questions[k, 2]
                proved = outgrown(walk.terms[block, image, -1], cells.growths[cells.growth[cell]], asked)
                end = _note(questions, end, block, image, asked & ~proved)
        counts[TOP] -= 1
        counts[VISITS] += 1 if kept else _PASSING_COST
        if end == start:
            continue
        if depth == DEPTH or counts[VISITS] > budget or _distance(cells, cell) > _FARTHEST:
            for k in range(end - 1, start - 1, -1):
                _fail(UNDECIDED, cells, cell, number, walk, questions[k, 0], questions[k, 1], questions[k, 2])
            continue
        first = halves(cells, cell, depth, tapes, number, walk.steps)
        nearer = _distance(cells, first + 1) < _distance(cells, first)
        for child in (first + 1 - nearer, first + nearer):
            _push(walk, child, number, depth + 1, start, end)


@strict
def _ask(cells: Cells, cell: int, number: int, models: Array, walk: Walk, questions: Array, end: int) -> int:
    """Notes the questions that the cell's models leave open from `end` on, and returns their new end."""
    inside = True
    for guard in range(1 + walk.terms.shape[3], len(models)):
        inside &= models[guard, LOW] > 0
        if models[guard, HIGH] < 0:
            return end
    for k in range(len(questions)):
        block, image = questions[k, 0], questions[k, 1]
        asked = questions[k, 2] & walk.standing[block]
        asked &= meeting(rows(walk.territories[block, image]), row(cells.spans, cell))
        if not asked or (
            walk.holed[0] >> image & 1 and _is_within(cells, cell, number, walk.holes[number, image])
        ):
            continue
        proved, crossed = compare(
            models, walk.terms[block, image], inside, cells.lost[cell], walk.work, asked
        )
        if crossed and width(cells, cell) < inf:
            _fail(CROSSED, cells, cell, number, walk, block, image, crossed)
        end = _note(walk.questions, end, block, image, asked & ~proved & walk.standing[block])
    return end


@strict
def _note(questions: Array, end: int, block: int, image: int, asked: int) -> int:
    questions[end, 0], questions[end, 1], questions[end, 2] = block, image, asked
    return end + (asked != 0)


@strict
def _is_within(cells: Cells, cell: int, number: int, hole: Array) -> bool:
    for side in hole:
        centre = reach = 0.0
        for i in range(3):
            low, high = cells.low[cell, i], cells.high[cell, i]
            if cells.linear[number]:
                low, high = cells.spans[cell, 2 * i], cells.spans[cell, 2 * i + 1]
            centre += side[i] * (low + high) / 2
            reach += abs(side[i]) * (high - low) / 2 + ROUNDING * (1 + abs(side[i])) * (abs(low) + abs(high))
        if not side[3] <= centre - reach <= centre + reach <= side[4]:
            return False
    return True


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
def _distance(cells: Cells, cell: int) -> float:
    total = 0.0
    for i in range(3):
        total += max(cells.low[cell, i], -cells.high[cell, i], 0.0)
    return total


@strict
def _fail(
    outcome: int, cells: Cells, cell: int, number: int, walk: Walk, block: int, image: int, lanes: int
) -> None:
    """These minorants leave the walk, each with a place on the sheet. A crossing in a hole does not count."""
    for lane in range(LANES):
        if not (lanes & walk.standing[block]) >> lane & 1:
            continue
        place, failure = walk.places[LANES * block + lane], walk.failures[LANES * block + lane]
        for i in range(3):
            low, high = cells.low[cell, i], cells.high[cell, i]
            offset = walk.work[PLACE, i, lane] if outcome == CROSSED else 0.0
            place[i] = (
                (low + high + offset * (high - low)) / 2 if high - low < inf else min(max(low, 0.0), high)
            )
            if cells.linear[number] and high:
                place[i] = log(max(place[i], _NEAR_ZERO * high))
        counts = outcome != CROSSED or not walk.holed[0] >> image & 1
        for k in range(3):
            side = walk.holes[number, image, k]
            counts |= not side[3] <= side[0] * place[0] + side[1] * place[1] + side[2] * place[2] <= side[4]
        if counts:
            failure[0], failure[1], failure[2] = outcome, number, image
            walk.standing[block] ^= 1 << lane
