"""The tree of cells. It depends on W alone. Where a cell is halved has no bearing on what a check proves."""

from math import copysign, inf

from polyconvex._algebra.floats import Array
from polyconvex._kernels.cells import intervals as iv
from polyconvex._kernels.cells.data import (
    FAR,
    HIGH,
    LOW,
    MIXED,
    MODEL,
    NEAR,
    RADIUS,
    SQUARES,
    VIEWS,
    Cells,
    Tapes,
)
from polyconvex._kernels.cells.models import expand, magnitude
from polyconvex._kernels.jit import strict
from polyconvex._kernels.lanes import row

DEPTH = 160
_KEPT_WIDTH = 0.02  # a cell with two shorter sides serves one point only
_GAIN = 0.3  # an axis spoils the models if without it they gain this share of their error
_ASPECT = 8.0  # bounds the ratio of a cell's sides where its models may hide what matters
_MODERATE = 2.0  # cells are halved in 1/(_MODERATE + |x|), which brings infinity within reach


@strict
def fill(cells: Cells, cell: int, tapes: Tapes, number: int, steps: Array, seen_as: int) -> None:
    """The cell's models, in the view that suits the cell `seen_as`."""
    tape = VIEWS * number + (FAR if _is_large(cells, seen_as, number) else NEAR)
    cells.lost[cell] = expand(
        tapes, tape, tapes.steps[tape], row(cells.low, cell), row(cells.high, cell), steps
    )
    for k in range(tapes.widths[tape]):
        model, kept = row(steps, tapes.outputs[tape, k]), row(cells.models[cell], k)
        for i in range(MODEL):
            kept[i] = model[i]
        # This pays for the rounding of any one linear combination of the models.
        kept[RADIUS] += iv.ROUNDING * magnitude(model)
    cells.children[cell] = cells.growth[cell] = 0


@strict
def locate(cells: Cells, cell: int, number: int) -> None:
    """The cell's ranges of log s."""
    low, high, spans = row(cells.low, cell), row(cells.high, cell), row(cells.spans, cell)
    for k in range(3):
        span = 0.0, 0.0
        for i in range(3):
            span = iv.plus(span, iv.scaled((low[i], high[i]), cells.logs[number, k, i]))
        if cells.linear[number] and cells.logs[number, k, k]:
            span = iv.log(span)
        spans[2 * k], spans[2 * k + 1] = span


@strict
def _is_large(cells: Cells, cell: int, number: int) -> bool:
    largest = 0.0
    for i in range(3):
        largest += cells.logs[number, 0, i] * cells.low[cell, i] if cells.logs[number, 0, i] else 0.0
    return largest > cells.far_from


@strict
def halves(cells: Cells, cell: int, depth: int, tapes: Tapes, number: int, steps: Array) -> int:
    """The first of two cells whose union is this one."""
    if cells.children[cell]:
        return cells.children[cell]
    first, kept = len(cells.low) - 2 * (DEPTH - depth), cells.size[0]
    if cell < kept <= len(cells.low) - 2 * DEPTH - 2 and _is_shared(cells, cell):
        first = cells.children[cell] = kept
        cells.size[0] += 2
    axis = _axis(cells, cell, first, tapes, number, steps)
    for child in range(first, first + 2):
        _copy_box(cells, cell, child)
    cells.high[first, axis] = cells.low[first + 1, axis] = _middle(
        cells.low[cell, axis], cells.high[cell, axis]
    )
    for child in range(first, first + 2):
        fill(cells, child, tapes, number, steps, child)
        locate(cells, child, number)
    return first


@strict
def _is_shared(cells: Cells, cell: int) -> bool:
    narrow = 0
    for i in range(3):
        narrow += 0 < cells.high[cell, i] - cells.low[cell, i] <= _KEPT_WIDTH
    return narrow < 2 or width(cells, cell) > 1  # only a kept cell gets a bound on its growth


@strict
def width(cells: Cells, cell: int) -> float:
    low, high = row(cells.low, cell), row(cells.high, cell)
    return max(high[0] - low[0], high[1] - low[1], high[2] - low[2])


@strict
def _middle(low: float, high: float) -> float:
    if low < 0 < high:
        return 0.0
    middle = 2 / (1 / (_MODERATE + abs(low)) + 1 / (_MODERATE + abs(high))) - _MODERATE
    return min(max(copysign(middle, low + high), low), high)


@strict
def _copy_box(cells: Cells, cell: int, copy: int) -> None:
    for i in range(3):
        cells.low[copy, i], cells.high[copy, i] = cells.low[cell, i], cells.high[cell, i]


@strict
def _axis(cells: Cells, cell: int, spare: int, tapes: Tapes, number: int, steps: Array) -> int:
    """The most curved one if the models are good enough to tell; else the one that spoils them most."""
    outputs, low, high = tapes.widths[VIEWS * number], row(cells.low, cell), row(cells.high, cell)
    longest = curved = 0
    bends, most, rising, reach = 0.0, -inf, -1, 0.0
    for i in range(3):
        length, bend = _length(cells, cell, i), _bend(cells, cell, outputs, i)
        if length > _length(cells, cell, longest):
            longest = i
        if high[i] == inf and cells.logs[number, 0, i] > 0 and length > reach:
            rising, reach = i, length
        if bend > most:
            curved, most = i, bend
        bends += bend
    radius, lost = _radius(cells, cell, outputs), cells.lost[cell] / cells.unit
    axis = curved if radius < bends else longest
    if rising >= 0 and not _is_large(cells, cell, number):
        axis = rising
    elif bends <= radius + lost and radius < inf:
        most = _GAIN * radius + bends * (radius < bends)
        for i in range(3):
            _copy_box(cells, cell, spare)
            middle = (low[i] + high[i]) / 2 if high[i] - low[i] < inf else _middle(low[i], high[i])
            cells.low[spare, i] = cells.high[spare, i] = middle
            fill(cells, spare, tapes, number, steps, cell)
            gain = radius - _radius(cells, spare, outputs)
            gain += (cells.models[spare, 0, 0] - cells.models[cell, 0, 0]) / cells.unit
            if gain > most:
                most, axis = gain, i
    hidden = lost > radius or width(cells, cell) == inf
    return (
        longest if hidden and _length(cells, cell, longest) > _ASPECT * _length(cells, cell, axis) else axis
    )


@strict
def _radius(cells: Cells, cell: int, outputs: int) -> float:
    total = cells.models[cell, 0, RADIUS] / cells.unit
    for k in range(1, outputs):
        if cells.models[cell, k, RADIUS] < inf:
            total += cells.models[cell, k, RADIUS] * _weight(cells, cell, k)
    return total


@strict
def _weight(cells: Cells, cell: int, output: int) -> float:
    """A guard counts only on the edge of the domain, and has no size of its own."""
    if output < cells.growths.shape[1]:
        return 1.0 if output else 1 / cells.unit
    return (cells.models[cell, output, LOW] <= 0) / max(cells.models[cell, output, HIGH], 1.0)


@strict
def _bend(cells: Cells, cell: int, outputs: int, axis: int) -> float:
    """The axis's share of the quadratic terms."""
    total = 0.0
    for k in range(outputs):
        model = row(cells.models[cell], k)
        mixed = abs(model[MIXED + (axis > 1)]) + abs(model[MIXED + 1 + (axis > 0)])
        total += (abs(model[SQUARES + axis]) + mixed / 2) * _weight(cells, cell, k)
    return total


@strict
def _length(cells: Cells, cell: int, axis: int) -> float:
    low, high = cells.low[cell, axis], cells.high[cell, axis]
    return 1.0 if low < 0 < high else abs(1 / (_MODERATE + abs(low)) - 1 / (_MODERATE + abs(high)))
