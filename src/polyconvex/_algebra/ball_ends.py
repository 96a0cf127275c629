"""Rational bounds on balls. A ball can be as small as exp(−10¹²), whose digits would fill the memory."""

from flint import arb, fmpq

from polyconvex._algebra.precision import ball_precision
from polyconvex._errors import TooLarge

_MAX_BITS = 2**16
_HUGE = fmpq(2) ** _MAX_BITS


def upper_rational(value: arb | fmpq) -> fmpq:
    if isinstance(value, fmpq):
        return value
    with ball_precision():
        top, huge = value.upper(), arb(_HUGE)
        if not top < huge:
            raise TooLarge("a number in it is undefined or too large")
        if top < -huge:
            return -_HUGE
        if abs(top) * huge < 1:
            return 1 / _HUGE if top > 0 else fmpq(0)
        return top.fmpq()


def lower_rational(value: arb | fmpq) -> fmpq:
    with ball_precision():
        return -upper_rational(-value)
