"""One step of a tape in all lanes: its value, a bound on the error, and its derivatives by the operands.

Errors are carried to first order, with a factor of 2 for the rest. That needs an operand's error to be small
beside its distance from a pole or an edge; where it is not, the error is ∞.
"""

from math import exp, inf, isfinite, log, log1p, nan

from polyconvex._algebra.floats import Array
from polyconvex._kernels import operations as op
from polyconvex._kernels.formulas.data import LANES, Lanes
from polyconvex._kernels.jit import inner

_EPS = 2.0**-52
_UNDERFLOW = 1e-290
_SMALL = 1e-3  # an error below this share of the distance leaves second-order terms negligible
_CLEAR = 1e-9  # a root's derivatives cancel badly unless its argument has this relative error


@inner
def arithmetic(lanes: Lanes, k: int, operation: int, arguments: Array, number: float) -> None:
    value, error, first, second = lanes.values[k], lanes.errors[k], lanes.by_first[k], lanes.by_second[k]
    a, a_error = lanes.values[arguments[0]], lanes.errors[arguments[0]]
    b, b_error = lanes.values[arguments[1]], lanes.errors[arguments[1]]
    if operation == op.SHIFT:
        for i in range(LANES):
            value[i], first[i] = a[i] + number, 1.0
            error[i] = a_error[i] + _EPS * abs(value[i])
    elif operation == op.SCALE:
        for i in range(LANES):
            value[i], first[i] = a[i] * number, number
            error[i] = a_error[i] * abs(number) + 2 * _EPS * abs(value[i]) + _UNDERFLOW * (a[i] != 0)
    elif operation == op.ADD:
        for i in range(LANES):
            value[i], first[i], second[i] = a[i] + b[i], 1.0, 1.0
            error[i] = a_error[i] + b_error[i] + _EPS * abs(value[i])
    else:
        for i in range(LANES):
            value[i], first[i], second[i] = a[i] * b[i], b[i], a[i]
            inherited = (abs(b[i]) + b_error[i]) * a_error[i] + abs(a[i]) * b_error[i]
            error[i] = inherited + _EPS * abs(value[i]) + _UNDERFLOW * ((a[i] != 0) & (b[i] != 0))


@inner
def whole_power(lanes: Lanes, k: int, argument: int, power: int) -> None:
    """For a power of 2 or more."""
    value, error, first, curvature = lanes.values[k], lanes.errors[k], lanes.by_first[k], lanes.curvatures[k]
    a, a_error = lanes.values[argument], lanes.errors[argument]
    for i in range(LANES):
        value[i], error[i] = 1.0, power * a_error[i] * (abs(a[i]) + a_error[i])
    for _ in range(power - 2):
        for i in range(LANES):
            value[i] *= a[i]
            error[i] *= abs(a[i]) + a_error[i]
    for i in range(LANES):
        curvature[i], first[i] = power * (power - 1) * value[i], power * value[i] * a[i]
        value[i] *= a[i] * a[i]
        error[i] += power * _EPS * abs(value[i]) + _UNDERFLOW * (a[i] != 0)


@inner
def function(lanes: Lanes, k: int, operation: int, argument: int, power: float) -> None:
    """log, exp, or a power that is negative or a fraction."""
    for i in range(LANES):
        a, a_error = lanes.values[argument, i], lanes.errors[argument, i]
        distance, ulps = abs(a), 4.0
        if operation == op.LOG:
            value, first = log(a), 1 / a
            curvature = -first * first
        elif operation == op.EXP:
            value = first = curvature = exp(a)
            distance = 1.0
        elif a == 0 and a_error == 0 and power > 0:
            value, first, curvature = 0.0, 0.0, 0.0
            lanes.rough[i] |= power < 2
        else:
            value = 1 / a if power == -1 else a**power
            first = power * value / a
            curvature = (power - 1) * first / a
            distance /= max(abs(power), 1.0)
            # A rounded exponent errs in proportion to the logarithm, which is below that of the value.
            ulps += 4.0 if 0.02 < abs(value) < 50 else abs(log(abs(value)))
            lanes.rough[i] |= power < 2 and _CLEAR * abs(a) < a_error
        error = 2 * abs(first) * a_error + ulps * _EPS * abs(value) + _UNDERFLOW * (a != 0)
        lanes.values[k, i] = value if isfinite(value) else nan
        lanes.errors[k, i] = error if a_error <= _SMALL * distance else inf
        lanes.by_first[k, i], lanes.curvatures[k, i] = first, curvature


@inner
def log_add_exp(lanes: Lanes, k: int, arguments: Array) -> None:
    for i in range(LANES):
        a, b = lanes.values[arguments[0], i], lanes.values[arguments[1], i]
        ratio = exp(-abs(a - b))
        large = 1 / (1 + ratio)
        value = (a if a > b else b) + log1p(ratio)
        first, second = (large, ratio * large) if a > b else (ratio * large, large)
        a_error, b_error = lanes.errors[arguments[0], i], lanes.errors[arguments[1], i]
        error = 2 * (first * a_error + second * b_error) + _EPS * (abs(value) + (6 + abs(a - b)) * ratio)
        lanes.values[k, i], lanes.errors[k, i] = (
            value,
            error + _UNDERFLOW if a_error + b_error < _SMALL else inf,
        )
        lanes.by_first[k, i], lanes.by_second[k, i], lanes.curvatures[k, i] = first, second, first * second


@inner
def switch(lanes: Lanes, k: int, operation: int, arguments: Array) -> None:
    """abs, min, max or where. The operands of a WHERE are its two branches."""
    values, errors = lanes.values, lanes.errors
    one, other = arguments[1], arguments[2]
    if operation != op.WHERE:
        one, other = arguments[0], arguments[0 if operation == op.ABS else 1]
    for i in range(LANES):
        a, b = values[one, i], -values[one, i] if operation == op.ABS else values[other, i]
        test, doubt = (b - a if operation == op.MIN else a - b), errors[one, i] + errors[other, i]
        if operation == op.WHERE:
            test, doubt = values[arguments[0], i], errors[arguments[0], i]
        taken, tied = test >= 0, not abs(test) > doubt
        values[k, i] = nan if test != test else a if taken else b
        errors[k, i] = errors[one if taken else other, i]
        if tied:
            lanes.rough[i] = True
            errors[k, i] = errors[one, i] + errors[other, i] + abs(a - b)
        lanes.by_first[k, i] = 1.0 if taken else -1.0 * (operation == op.ABS)
        lanes.by_second[k, i] = 0.0 if taken or operation == op.ABS else 1.0
