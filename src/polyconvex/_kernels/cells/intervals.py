"""Intervals as pairs of floats, rounded outwards. A low end is never +∞, and a high end never −∞.

Each function encloses its values on the part of the interval where it is defined. Python that calls one must
silence NumPy's warnings about overflow.
"""

from math import inf

import numpy as np

from polyconvex._kernels.jit import strict

# These decide claims. They stand here because the cache of compiled code sees no other file change.
ROUNDING = 2.0**-46  # 128 roundings: more than any one formula here has, or exp, log and pow err by
EXPONENT_ROUNDING = 2e-13  # for each unit of a rounded exponent, since a float's logarithm is below 750
TINY = 1e-300  # above the error of any few underflows
HUGE = 1e300

Pair = tuple[float, float]


@strict
def down(x: float) -> float:
    """Zero is kept, which is right for sums: they cannot underflow."""
    return HUGE if x > HUGE else x - abs(x) * ROUNDING


@strict
def up(x: float) -> float:
    return -down(-x)


@strict
def plus(a: Pair, b: Pair) -> Pair:
    return down(a[0] + b[0]), up(a[1] + b[1])


@strict
def negated(a: Pair) -> Pair:
    return -a[1], -a[0]


@strict
def _product_down(x: float, y: float) -> float:
    if x == 0 or y == 0:
        return 0.0
    if abs(x * y) < TINY:
        return 0.0 if (x > 0) == (y > 0) else -2 * TINY
    return down(x * y)


@strict
def scaled(a: Pair, factor: float) -> Pair:
    """The factor may be the rounding of the true one."""
    low, high = a if factor > 0 else (a[1], a[0])
    return _product_down(low, factor), -_product_down(-high, factor)


@strict
def times(a: Pair, b: Pair) -> Pair:
    low, high = inf, -inf
    for x in a:
        for y in b:
            low, high = min(low, _product_down(x, y)), max(high, -_product_down(-x, y))
    return low, high


@strict
def size(a: Pair) -> Pair:
    return max(a[0], -a[1], 0.0), max(-a[0], a[1])


@strict
def _positive(low: float, high: float) -> Pair:
    """Values of a positive function, which may have underflowed."""
    return down(low) if low > TINY else 0.0, up(max(high, TINY))


@strict
def exp(a: Pair) -> Pair:
    return _positive(np.exp(a[0]), np.exp(a[1]))


@strict
def log(a: Pair) -> Pair:
    if a[1] <= 0:
        return -inf, inf
    return down(np.log(a[0])) if a[0] > 0 else -inf, up(np.log(a[1]))


@strict
def raised(x: float, exponent: float) -> float:
    """max(x, 0)^exponent. No zero reaches pow: (−0)⁻¹ is −∞, and LLVM can drop a clamp from −0 to +0."""
    if x > 0:
        return np.power(x, exponent)
    return 0.0 if exponent > 0 else inf if exponent < 0 else 1.0


@strict
def power(a: Pair, exponent: float) -> Pair:
    """Of the part that is not negative. The exponent may be the rounding of the true one."""
    low, high = raised(a[0], exponent), raised(a[1], exponent)
    error = EXPONENT_ROUNDING * abs(exponent)
    if exponent < 0:
        low, high = high, low
    return _positive(low * (1 - error), high * (1 + error))


@strict
def whole_power(a: Pair, exponent: float) -> Pair:
    if exponent == 2:
        low, high = size(a)
        return _positive(low * low, high * high)
    if exponent % 2 == 0 or a[0] >= 0:
        # An odd pole at 0 is approached from above alone.
        return power(size(a), exponent)
    if a[1] <= 0:
        return negated(power(size(a), exponent))
    if exponent < 0:
        return -inf, inf
    return -power((0.0, -a[0]), exponent)[1], power(a, exponent)[1]


@strict
def log_add_exp(a: Pair, b: Pair) -> Pair:
    """max(a, b) + log(1 + exp(−|a − b|)), which rises with both."""
    low, high = max(a[0], b[0]), max(a[1], b[1])
    least = np.log1p(np.exp(-abs(a[0] - b[0]))) if low > -inf else 0.0
    most = np.log1p(np.exp(-abs(a[1] - b[1]))) if high < inf else 0.0
    return plus((low, high), (least - ROUNDING, most + ROUNDING))
