"""Rigorous values of an energy, in rational and ball arithmetic."""

import math
import operator
from collections.abc import Iterator
from contextlib import contextmanager
from fractions import Fraction
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from flint import arb, ctx, fmpq, fmpq_mat

from audit.case import Array, Case
from audit.terms import Term

Number = Any  # fmpq or arb
Bound = Fraction | float

# Second differences at steps of 2^-60 still leave over a hundred bits.
FINE_BITS = 300
# A float has 53 bits. Nine are given away to other orders of summation and to library functions.
ROUGH_BITS = 44
# Bounds are cut off near the ends of the floats, so that they stay short and convert safely.
HUGE, TINY = Fraction(2**990), Fraction(1, 2**990)
ARITHMETIC = {"add": operator.add, "subtract": operator.sub, "multiply": operator.mul}


class Enclosure(NamedTuple):
    """`low` is +∞ if the point is certainly outside the domain, and `high` is if it may be."""

    low: Bound
    high: Bound


def enclose(case: Case, point: Array) -> Enclosure:
    """W at a matrix of floats or fractions."""
    with _precision(FINE_BITS):
        return _Evaluation(point, blur=0).energy(case)


def enclose_roughly(case: Case, point: Array, blur: float) -> Enclosure:
    """Every value that floating point could give, at any matrix within `blur` of the point."""
    with _precision(ROUGH_BITS):
        return _Evaluation(point, blur).energy(case)


def rational_value(polynomial: Term, point: Array) -> Fraction:
    value = _Evaluation(point, blur=0).value(polynomial)
    return Fraction(int(value.p), int(value.q))


class _Undefined(Exception):
    """The energy is certainly +∞."""


class _Evaluation:
    def __init__(self, point: Array, blur: float) -> None:
        self.entries = [[fmpq(*x.as_integer_ratio()) for x in row] for row in point.tolist()]
        self.blur = blur
        self.may_be_undefined = False
        self.known: dict[Term, Number] = {}

    def energy(self, case: Case) -> Enclosure:
        try:
            for condition in case.domain:
                for margin in map(self.value, condition.margins):
                    self.require_nonnegative(margin)
                    if condition.is_equation:
                        self.require_nonnegative(-margin)
            low, high = _bounds(self.value(case.energy))
        except _Undefined:
            return Enclosure(math.inf, math.inf)
        return Enclosure(low, math.inf if self.may_be_undefined else high)

    def value(self, node: Term) -> Number:
        if node not in self.known:
            self.known[node] = self.where(node) if node.operation == "where" else self.compute(node)
        return self.known[node]

    def compute(self, node: Term) -> Number:
        operands = [self.value(operand) for operand in node.operands]
        match node.operation, operands:
            case "constant", _:
                exact = fmpq(node.detail.numerator, node.detail.denominator)
                return self.rounded(exact)
            case "entry", _:
                return self.blurred(self.entries[node.detail[0]][node.detail[1]])
            case "singular", _:
                return self.blurred(self.singular_values()[node.detail], np.size(self.entries))
            case "divide", [x, y]:
                return x * self.power(y, Fraction(-1))
            case "power", [x]:
                return self.power(x, node.detail)
            case "norm", [x]:
                return _root(x, Fraction(1, 2))
            case "log", [x]:
                self.require_nonnegative(x)
                self.require_nonzero(x)
                return arb(x).log()
            case "exp", [x]:
                return _increasing(arb.exp, arb(x))
            case "log_sum_exp", _:
                top = arb(reduce(_larger, operands)).upper()
                return top + self.rounded(sum(_increasing(arb.exp, x - top) for x in operands)).log()
            case "abs", [x]:
                return _larger(x, -x)
            case "max", _:
                return reduce(_larger, operands)
            case "min", _:
                return -reduce(_larger, [-x for x in operands])
        return ARITHMETIC[node.operation](*operands)

    def where(self, node: Term) -> Number:
        margin = self.value(node.operands[0])
        if margin > 0 or (margin >= 0 and not node.detail):
            return self.value(node.operands[1])
        if margin < 0 or (margin <= 0 and node.detail):
            return self.value(node.operands[2])
        possible = []
        for branch in node.operands[1:]:
            try:
                possible.append(arb(self.value(branch)))
            except _Undefined:
                self.may_be_undefined = True
        if not possible:
            raise _Undefined
        return reduce(arb.union, possible)

    def power(self, x: Number, exponent: Fraction) -> Number:
        if exponent < 0:
            self.require_nonzero(x)
            return 1 / self.power(x, -exponent)
        if exponent.denominator > 1:
            self.require_nonnegative(x)
            return _root(x, exponent)
        return reduce(operator.mul, [x] * exponent.numerator, fmpq(1))

    def singular_values(self) -> list[Number]:
        F = fmpq_mat(self.entries)
        gram = F * F.transpose() if F.nrows() < F.ncols() else F.transpose() * F
        squares = []
        for factor, count in gram.charpoly().factor()[1]:
            linear = factor.degree() == 1
            squares += count * (
                [-factor[0] / factor[1]] if linear else [z.real for z, _ in factor.complex_roots()]
            )
        # An exchange sort by min and max stays rigorous when balls overlap.
        for i in (0, 1, 0)[: len(squares) * (len(squares) - 1) // 2]:
            a, b = squares[i : i + 2]
            squares[i : i + 2] = _larger(a, b), -_larger(-a, -b)
        return [_root(square, Fraction(1, 2)) for square in squares]

    def rounded(self, x: Number) -> Number:
        return arb(x) * arb(1, 2.0**-ROUGH_BITS) if self.blur else x

    def blurred(self, x: Number, factor: int = 1) -> Number:
        return x + arb(0, factor * self.blur) if self.blur else x

    def require_nonnegative(self, x: Number) -> None:
        if x < 0:
            raise _Undefined
        self.may_be_undefined |= not x >= 0

    def require_nonzero(self, x: Number) -> None:
        if x == 0:
            raise _Undefined
        self.may_be_undefined |= not (x > 0 or x < 0)


def _larger(x: Number, y: Number) -> Number:
    return x if x - y >= 0 else y if x - y <= 0 else arb(x).max(arb(y))


def _root(x: Number, exponent: Fraction) -> Number:
    """A positive power of the part of x that is not negative."""
    power = fmpq(exponent.numerator, exponent.denominator)
    if isinstance(x, fmpq):
        top, bottom = (part.root(exponent.denominator) for part in (x.p, x.q))
        if fmpq(top, bottom) ** exponent.denominator == x:
            return fmpq(top, bottom) ** exponent.numerator
    return _increasing(lambda end: end**power if end > 0 else arb(0), arb(x))


def _increasing(function: Any, x: arb) -> arb:
    return function(x.lower()).union(function(x.upper())) if x.is_finite() else arb("nan")


def _bounds(x: Number) -> tuple[Bound, Bound]:
    if isinstance(x, fmpq) and abs(x) < HUGE.numerator:
        return (Fraction(int(x.p), int(x.q)),) * 2
    if not arb(x).is_finite():
        return -math.inf, math.inf
    return _at_most(arb(x).lower()), -_at_most(-arb(x).upper())


def _at_most(end: arb) -> Bound:
    if abs(end) > float(HUGE):
        return HUGE if end > 0 else -math.inf
    if abs(end) < float(TINY):
        return Fraction(0) if end >= 0 else -TINY
    mantissa, exponent = end.man_exp()
    return int(mantissa) * Fraction(2) ** int(exponent)


@contextmanager
def _precision(bits: int) -> Iterator[None]:
    before, ctx.prec = ctx.prec, bits
    try:
        yield
    finally:
        ctx.prec = before
