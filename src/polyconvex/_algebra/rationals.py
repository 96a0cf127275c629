"""Passing between floats and exact rationals."""

import math
from fractions import Fraction

from flint import fmpq


def exact(value: float) -> fmpq:
    """The rational that the float is, bit for bit."""
    return fmpq(*float(value).as_integer_ratio())


def intended(value: float) -> fmpq:
    """The rational that a person meant by a float: 1/3 for 0.333…3, and 1/10 for 0.1."""
    decimal = Fraction(repr(float(value)))
    simple = decimal.limit_denominator(10**6)
    chosen = simple if float(simple) == value else decimal
    return fmpq(chosen.numerator, chosen.denominator)


def simplest(value: float, tolerance: float) -> fmpq:
    """The first continued-fraction convergent within `tolerance` of `value`."""
    top, bottom = abs(float(value)).as_integer_ratio()
    p, q, p_before, q_before = 1, 0, 0, 1
    while bottom:
        whole, rest = divmod(top, bottom)
        p, q, p_before, q_before = whole * p + p_before, whole * q + q_before, p, q
        if abs(p / q - abs(value)) <= tolerance:
            break
        top, bottom = bottom, rest
    return fmpq(-p if value < 0 else p, q)


def log2(value: fmpq) -> float:
    """log₂|value|, also outside the range of floats."""
    return math.log2(abs(int(value.p))) - math.log2(int(value.q))


def power_of_two(value: fmpq) -> fmpq:
    """The power of two nearest to |value|. Scaling by it is exact in floating point too."""
    return fmpq(2) ** round(log2(value))


def fraction(value: fmpq) -> Fraction:
    return Fraction(int(value.p), int(value.q))
