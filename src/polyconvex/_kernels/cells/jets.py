"""Values and two derivatives of every step of a tape, at one place. They serve the search, and prove nothing.

A jet has the order of a Taylor model: the value, the gradient, and the Hessian's diagonal and other entries.
"""

from math import exp, log, log1p, nan

from polyconvex._algebra.floats import Array
from polyconvex._kernels import operations as op
from polyconvex._kernels.cells.data import MONOMIAL, RADIUS, Tapes
from polyconvex._kernels.jit import inner
from polyconvex._kernels.lanes import row

_BLUR = 2.0**-27  # a place this near to a kink, a jump or a pole is on it


@inner
def differentiate(tapes: Tapes, tape: int, x: Array, steps: Array) -> None:
    """The steps that W and its guards need; NaN where one is undefined. One more row is work space."""
    operations, arguments, numbers = (
        row(tapes.operations, tape),
        tapes.arguments[tape],
        row(tapes.numbers, tape),
    )
    spare = row(steps, tapes.leading[tape])
    for k in range(tapes.leading[tape]):
        operation, number, out, places = operations[k], numbers[k], row(steps, k), row(arguments, k)
        a, b = row(steps, places[0]), row(steps, places[1])
        if operation == op.ADD:
            _mix(out, 1.0, a, 1.0, b)
        elif operation == op.SCALE:
            _mix(out, number, a, 0.0, a)
        elif operation == op.SHIFT:
            _mix(out, 1.0, a, 0.0, a)
            out[0] += number
        elif operation == op.CONSTANT:
            _flat(out, number)
        elif operation == op.VARIABLE:
            _flat(out, x[k])
            out[1 + k] = 1.0
        elif operation == MONOMIAL:
            p, q, r = numbers[places[0]], numbers[places[1]], numbers[places[2]]
            f = exp(p * x[0] + q * x[1] + r * x[2])
            out[0], out[1], out[2], out[3] = f, f * p, f * q, f * r
            out[4], out[5], out[6] = f * p * p, f * q * q, f * r * r
            out[7], out[8], out[9] = f * p * q, f * p * r, f * q * r
        elif operation == op.MULTIPLY:
            _mix(out, b[0], a, a[0], b)
            out[0] = a[0] * b[0]
            _add_product(out, 2.0, a, b)
        elif operation == op.WHERE:
            other = row(steps, places[2])
            higher = b[0] > other[0] if abs(a[0]) < _blur(a) else a[0] >= 0
            _mix(out, 1.0, b if higher else other, 0.0 * a[0], a)
        elif operation in (op.ABS, op.MIN, op.MAX, op.LOG_ADD_EXP):
            _choose(out, operation, a, b, spare)
        else:
            value, slope, curvature = _function(operation, number, a[0], _blur(a))
            _mix(out, slope, a, 0.0, a)
            out[0] = value
            _add_product(out, curvature, a, a)


@inner
def _function(operation: int, p: float, x: float, blur: float) -> tuple[float, float, float]:
    if operation == op.EXP:
        value = exp(x)
        return value, value, value
    if operation == op.WHOLE_POWER and p > 0:
        value = 1.0 if p == 2 else x ** (p - 2)
        return value * x * x, p * value * x, p * (p - 1) * value
    if (abs(x) if operation == op.WHOLE_POWER else x) <= blur:  # a guard tells whether a root is defined
        return max(x, 0.0) ** p if operation == op.POWER and p > 0 else nan, 0.0, 0.0
    if operation == op.LOG:
        return log(x), 1 / x, -1 / (x * x)
    value = x**p
    return value, p * value / x, p * (p - 1) * value / (x * x)


@inner
def _choose(out: Array, operation: int, a: Array, b: Array, lead: Array) -> None:
    """b plus a function of a − b."""
    sign, curvature = 1.0, 0.0
    if operation == op.ABS:
        b, sign = a, -1.0
    _mix(lead, 1.0, a, -sign, b)
    share = min(max(0.5 + lead[0] / (2 * _blur(lead) + 1e-300), 0.0), 1.0)
    value = max(a[0], sign * b[0])
    if operation == op.MIN:
        share, value = 1 - share, min(a[0], b[0])
    elif operation == op.LOG_ADD_EXP:
        small = exp(-abs(lead[0]))
        share, curvature = (1.0 if lead[0] > 0 else small) / (1 + small), small / (1 + small) ** 2
        value += log1p(small)
    _mix(out, share, a, (1 - share) * sign, b)
    out[0] = value if lead[0] == lead[0] else nan
    _add_product(out, curvature, lead, lead)


@inner
def _blur(a: Array) -> float:
    return _BLUR * (abs(a[1]) + abs(a[2]) + abs(a[3]))


@inner
def _flat(out: Array, value: float) -> None:
    for i in range(RADIUS):
        out[i] = 0.0
    out[0] = value


@inner
def _mix(out: Array, x: float, a: Array, y: float, b: Array) -> None:
    for i in range(RADIUS):
        out[i] = x * a[i] + y * b[i]


@inner
def _add_product(out: Array, factor: float, a: Array, b: Array) -> None:
    """Of the two gradients, made symmetric, to the Hessian."""
    p, q, r, u, v, w = factor * a[1], factor * a[2], factor * a[3], b[1], b[2], b[3]
    out[4], out[5], out[6] = out[4] + p * u, out[5] + q * v, out[6] + r * w
    out[7] += (p * v + q * u) / 2
    out[8] += (p * w + r * u) / 2
    out[9] += (q * w + r * v) / 2
