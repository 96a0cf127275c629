"""Taylor models of degree two for every step of a tape, on one cell.

A model holds at each point of the cell where W is finite and the step is defined. One that says nothing has
an infinite radius; its range may still be of use.
"""

from math import exp, inf, log, log1p, nan

from polyconvex._algebra.floats import Array
from polyconvex._kernels import operations as op
from polyconvex._kernels.cells import intervals as iv
from polyconvex._kernels.cells.data import (
    AT_LEAST,
    HIGH,
    LINEAR,
    LOW,
    MIXED,
    MODEL,
    MONOMIAL,
    RADIUS,
    SQUARES,
    Tapes,
)
from polyconvex._kernels.cells.intervals import EXPONENT_ROUNDING, ROUNDING, TINY, Pair
from polyconvex._kernels.jit import strict, strict_kernel
from polyconvex._kernels.lanes import row
from polyconvex._kernels.references import reference

_NEGLIGIBLE = 1e-10  # a smaller remainder is not worth narrowing
_SMALLEST, _LARGEST = 1e-30, 1e30  # between these, cubes and their quotients neither underflow nor overflow
_NO_ENDS = nan, nan
_SOFTPLUS_THIRD = 0.1  # bounds the third derivative of log(1 + exp(x))


@strict_kernel
def enclose(
    tapes: Tapes, tape: int, low: Array, high: Array, steps: Array, chosen: Array, models: Array
) -> None:
    """The models of the chosen steps on many cells."""
    shared = reference(tapes)
    for cell in range(len(low)):
        expand(shared, tape, tapes.steps[tape], row(low, cell), row(high, cell), steps)
        for k in range(len(chosen)):
            for i in range(MODEL):
                models[cell, k, i] = steps[chosen[k], i]


@strict
def expand(tapes: Tapes, tape: int, count: int, low: Array, high: Array, steps: Array) -> float:
    """The models of the first `count` steps, and what lowering them lost. One more row is work space."""
    # Numba compiles a function again for each kind of caller, so this one is short.
    return _expand(tapes, tape, count, low, high, steps)


@strict
def _expand(tapes: Tapes, tape: int, count: int, low: Array, high: Array, steps: Array) -> float:
    lost = 0.0
    operations, arguments, numbers = (
        row(tapes.operations, tape),
        tapes.arguments[tape],
        row(tapes.numbers, tape),
    )
    for k in range(count):
        operation, number, out = operations[k], numbers[k], row(steps, k)
        places = row(arguments, k)
        a, b = row(steps, places[0]), row(steps, places[1])
        if operation == op.SCALE:
            _combine(out, number, a, 0.0, a, 0.0)
            span = iv.scaled(_span(a), number)
        elif operation == op.ADD:
            _combine(out, 1.0, a, 1.0, b, 0.0)
            span = iv.plus(_span(a), _span(b))
        elif operation == op.SHIFT:
            _combine(out, 1.0, a, 0.0, a, number)
            span = iv.plus(_span(a), (iv.down(number), iv.up(number)))
        elif operation == AT_LEAST:
            for i in range(MODEL):
                out[i] = a[i]
            if not is_vague(a):
                continue
            span, out[RADIUS], lost = (a[LOW], a[LOW]), inf, lost + (a[HIGH] - a[LOW])
        elif operation == op.VARIABLE:
            span = low[k], high[k]
            _flatten(out, span)
            if out[RADIUS] < inf:
                out[LINEAR + k], out[RADIUS] = out[RADIUS], 0.0
        elif operation == op.CONSTANT:
            span = iv.down(number), iv.up(number)
            _flatten(out, span)
            out[LOW], out[HIGH] = span
            continue
        elif operation == op.MULTIPLY:
            _multiply(out, a, b)
            span = iv.times(_span(a), _span(b))
        elif operation == op.EXP or operation == MONOMIAL:
            if operation == MONOMIAL:
                a = row(steps, count)
                _linear_form(a, numbers, places, steps)
            span, value = iv.exp(_span(a)), exp(a[0])
            _compose(out, a, value, value, value, max(span[1], value), span, 0.0)
        elif operation == op.LOG:
            span = _logarithm(out, a)
        elif operation == op.WHOLE_POWER or operation == op.POWER:
            if operation == op.POWER and a[LOW] < 0:  # it is defined only where the base is not negative
                b = row(steps, count)
                for i in range(MODEL):
                    b[i] = a[i]
                a, b[LOW] = b, 0.0
            span = _power(out, a, number, operation == op.WHOLE_POWER)
        elif operation == op.LOG_ADD_EXP:
            span = _log_add_exp(out, a, b, row(steps, count))
        elif operation == op.WHERE:
            span = _where(out, a, b, row(steps, places[2]))
        else:
            span = _switch(out, operation, a, b)
        _settle(out, span, tapes.guarded[tape, k])
    return lost


@strict
def is_vague(a: Array) -> bool:
    """Whether, at the centre, the low end of the range is a better lower bound than the model."""
    return a[LOW] > a[0] - a[RADIUS] and a[RADIUS] >= max(0.1 * (a[HIGH] - a[LOW]), 1e-9 * abs(a[0]))


@strict
def sizes(a: Array) -> Pair:
    """Bounds on the linear part and on the quadratic part."""
    squares, mixed = abs(a[4]) + abs(a[5]) + abs(a[6]), abs(a[7]) + abs(a[8]) + abs(a[9])
    return abs(a[1]) + abs(a[2]) + abs(a[3]), squares + mixed


@strict
def magnitude(a: Array) -> float:
    linear, quadratic = sizes(a)
    return abs(a[0]) + linear + quadratic + a[RADIUS]


@strict
def _span(a: Array) -> Pair:
    return a[LOW], a[HIGH]


@strict
def _flatten(out: Array, span: Pair) -> None:
    """The model that a range alone gives."""
    for i in range(RADIUS):
        out[i] = 0.0
    out[RADIUS] = inf
    if span[1] - span[0] < inf:
        out[0] = (span[0] + span[1]) / 2
        out[RADIUS] = iv.up(max(span[1] - out[0], out[0] - span[0]))


@strict
def _settle(out: Array, span: Pair, guarded: bool) -> None:
    """The model and the range improve each other. A high end below the low end means an empty cell."""
    low, high = span
    linear, quadratic = sizes(out)
    reach = linear + quadratic + out[RADIUS]
    if reach + abs(out[0]) < inf and out[RADIUS] <= high - low:
        reach += ROUNDING * (reach + abs(out[0]))
        low, high = max(low, out[0] - reach), min(high, out[0] + reach)
    else:
        _flatten(out, span)
    out[LOW], out[HIGH] = max(low, 0.0) if guarded else low, high


@strict
def _combine(out: Array, x: float, a: Array, y: float, b: Array, shift: float) -> None:
    """out ← x·a + y·b + shift, where the three numbers may be rounded. `out` may be `a` or `b`."""
    radius, size = abs(x) * a[RADIUS], abs(x) * magnitude(a) + abs(shift)
    if y:
        radius, size = radius + abs(y) * b[RADIUS], size + abs(y) * magnitude(b)
    for i in range(RADIUS):
        out[i] = x * a[i] + y * b[i]
    out[0] += shift
    out[RADIUS] = radius + ROUNDING * size + TINY


@strict
def _linear_form(out: Array, numbers: Array, places: Array, variables: Array) -> None:
    centre = radius = reach = 0.0
    for i in range(RADIUS):
        out[i] = 0.0
    for i in range(3):
        factor, x = numbers[places[i]], row(variables, i)
        if factor:
            centre, out[LINEAR + i] = centre + factor * x[0], factor * x[LINEAR + i]
            radius += abs(factor) * (x[RADIUS] + ROUNDING * (abs(x[0]) + x[LINEAR + i])) + TINY
            reach += abs(factor) * x[LINEAR + i]
    reach += 2 * radius  # one more radius pays for rounding the ends
    span = centre - reach, centre + reach
    if not reach < inf:
        span = 0.0, 0.0
        for i in range(3):
            span = iv.plus(span, iv.scaled(_span(row(variables, i)), numbers[places[i]]))
    out[0], out[RADIUS], out[LOW], out[HIGH] = centre, radius, span[0], span[1]


@strict
def _multiply(out: Array, a: Array, b: Array) -> None:
    (a_linear, a_quadratic), (b_linear, b_quadratic) = sizes(a), sizes(b)
    a_rest, b_rest = a_quadratic + a[RADIUS], b_quadratic + b[RADIUS]
    out[0] = a[0] * b[0]
    for i in range(1, RADIUS):
        out[i] = a[0] * b[i] + b[0] * a[i]
    for i in range(3):
        out[SQUARES + i] += a[LINEAR + i] * b[LINEAR + i]
        for j in range(i):
            out[MIXED + i + j - 1] += a[LINEAR + i] * b[LINEAR + j] + a[LINEAR + j] * b[LINEAR + i]
    dropped = a_linear * b_rest + b_linear * a_rest + a_rest * b_rest
    inherited = abs(a[0]) * b[RADIUS] + abs(b[0]) * a[RADIUS]
    out[RADIUS] = dropped + inherited + ROUNDING * (magnitude(a) * magnitude(b)) + TINY


@strict
def _compose(
    out: Array, a: Array, value: float, slope: float, curvature: float, third: float, ends: Pair, error: float
) -> None:
    """out ← f(a), from f and two derivatives at a[0], and a bound on |f‴| between a[0] and a's range.

    If f⁗ keeps its sign there, `ends` may give f at the ends of a's range. All these may have underflowed,
    and have the relative `error` beside their rounding.
    """
    linear, quadratic = sizes(a)
    rest = quadratic + a[RADIUS]
    whole = linear + rest
    step = min(whole, max(a[HIGH] - a[0], a[0] - a[LOW]))
    remainder, size = third * step * step * step / 6, abs(value) + abs(slope) * whole
    if remainder > _NEGLIGIBLE * size:
        tilt, narrower = _economised(a, value, slope, curvature, ends, error)
        if narrower < remainder:
            slope, remainder, size = slope + tilt, narrower, size + abs(tilt) * whole
    out[0] = value
    for i in range(1, RADIUS):
        out[i] = slope * a[i]
    for i in range(3):
        bend = curvature * a[LINEAR + i]
        out[SQUARES + i] += bend * a[LINEAR + i] / 2
        for j in range(i):
            out[MIXED + i + j - 1] += bend * a[LINEAR + j]
    radius = abs(slope) * a[RADIUS] + abs(curvature) * rest * (linear + rest / 2) + remainder
    size += abs(curvature) * whole * whole + remainder
    out[RADIUS] = radius + (ROUNDING + error) * size + TINY * (1 + whole * whole * whole)


@strict
def _economised(a: Array, value: float, slope: float, curvature: float, ends: Pair, error: float) -> Pair:
    """A number κ, and a bound on |R(t) − κt| over a's range, where R(t) is Taylor's remainder at a[0] + t.

    R(t)/t³ is a divided difference of f, and so is monotone: it lies within r of m, the mean of its ends. By
    Chebyshev, |t³ − ¾S²t| ≤ S³/4 for |t| ≤ S.
    """
    low, high, reach = inf, -inf, 0.0
    for t, end in ((a[LOW] - a[0], ends[0]), (a[HIGH] - a[0], ends[1])):
        size = abs(end) + abs(value) + abs(slope * t) + abs(curvature * t * t)
        if not (_SMALLEST < abs(t) < _LARGEST and _SMALLEST < size < _LARGEST):
            return 0.0, inf
        scale = 1 / (t * t * t)
        ratio = (end - value - slope * t - curvature * t * t / 2) * scale
        doubt = 4 * (ROUNDING + error) * size * abs(scale)
        low, high, reach = min(low, ratio - doubt), max(high, ratio + doubt), max(reach, abs(t))
    mean, spread = (low + high) / 2, (high - low) / 2
    return 0.75 * mean * reach * reach, (abs(mean) / 4 + spread) * reach * reach * reach * (1 + ROUNDING)


@strict
def _logarithm(out: Array, a: Array) -> Pair:
    least, span = min(a[LOW], a[0]), iv.log(_span(a))
    out[RADIUS] = inf
    if least > 0:
        slope, steepest = 1 / a[0], 1 / least
        _compose(out, a, log(a[0]), slope, -slope * slope, 2 * steepest * steepest * steepest, span, 0.0)
    return span


@strict
def _power(out: Array, a: Array, p: float, whole: bool) -> Pair:
    x, around = a[0], (min(a[LOW], a[0]), max(a[HIGH], a[0]))
    span = iv.whole_power(_span(a), p) if whole else iv.power(_span(a), p)
    out[RADIUS] = inf
    if whole and p == 2:
        _compose(out, a, x * x, 2 * x, 2.0, 0.0, _NO_ENDS, 0.0)
    elif (x > 0 and around[0] >= 0) or (whole and (p > 2 or around[1] < 0)):
        least, most = iv.size(around)
        third = abs(p * (p - 1) * (p - 2)) * (iv.raised(most if p > 3 else least, p - 3) + TINY)
        # Near 1 and 2, the rounding of p is large beside p − 1 and p − 2.
        error = 0.0 if whole else (abs(p) + 3) * EXPONENT_ROUNDING + ROUNDING / abs((p - 1) * (p - 2))
        ends = (a[LOW] ** p, a[HIGH] ** p) if around[0] >= 0 or p == 3 or p == 4 else _NO_ENDS
        _compose(out, a, x**p, p * x ** (p - 1), p * (p - 1) * x ** (p - 2), third, ends, error)
        out[RADIUS] += TINY * p * p * (1 + magnitude(a)) ** 2
    return span


@strict
def _log_add_exp(out: Array, a: Array, b: Array, difference: Array) -> Pair:
    """b + log(1 + exp(a − b))."""
    _combine(difference, 1.0, a, -1.0, b, 0.0)
    difference[LOW], difference[HIGH] = -inf, inf
    x = difference[0]
    small = exp(-abs(x))
    slope, curvature = (1.0 if x > 0 else small) / (1 + small), small / (1 + small) ** 2
    _compose(out, difference, max(x, 0.0) + log1p(small), slope, curvature, _SOFTPLUS_THIRD, _NO_ENDS, 0.0)
    _combine(out, 1.0, out, 1.0, b, 0.0)
    return iv.log_add_exp(_span(a), _span(b))


@strict
def _where(out: Array, test: Array, first: Array, second: Array) -> Pair:
    if test[LOW] < 0 <= test[HIGH]:
        out[RADIUS] = inf
        return min(first[LOW], second[LOW]), max(first[HIGH], second[HIGH])
    chosen = first if test[LOW] >= 0 else second
    for i in range(LOW):
        out[i] = chosen[i]
    return _span(chosen)


@strict
def _switch(out: Array, operation: int, a: Array, b: Array) -> Pair:
    """abs, min or max. With e = a − b, max(a, b) − (λa + (1 − λ)b) = max((1 − λ)e, −λe) for λ in [0, 1]."""
    sign, side = 1.0, 1.0
    if operation == op.ABS:
        b, sign, span = a, -1.0, iv.size(_span(a))
    elif operation == op.MAX:
        span = max(a[LOW], b[LOW]), max(a[HIGH], b[HIGH])
    else:
        side, span = -1.0, (min(a[LOW], b[LOW]), min(a[HIGH], b[HIGH]))
    _combine(out, side, a, -side * sign, b, 0.0)
    _settle(out, iv.scaled(iv.plus(_span(a), iv.scaled(_span(b), -sign)), side), False)
    low, high = _span(out)
    if low >= 0:
        _combine(out, 1.0, a, 0.0, a, 0.0)
    elif high <= 0:
        _combine(out, sign, b, 0.0, b, 0.0)
    else:
        share = high / (high - low)
        gap = max((1 - share) * high, -share * low)
        _combine(out, share, a, (1 - share) * sign, b, side * gap / 2)
        out[RADIUS] += gap / 2
    return span
