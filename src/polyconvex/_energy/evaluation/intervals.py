"""Interval arithmetic on arrays of boxes: enclosures of a program's functions and of their gradients."""

from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from polyconvex._algebra.floats import EPS, TINY, Array
from polyconvex._algebra.polynomials import Poly, terms
from polyconvex._language.program import TRIGONOMETRIC, Part, Program
from polyconvex._tolerances import FUNCTION_ULPS, POWER_ULPS


@dataclass(frozen=True)
class Interval:
    """Ends may be infinite. Every operation rounds outwards by more than NumPy's functions can err."""

    low: Array
    high: Array

    def __add__(self, other: "Interval") -> "Interval":
        return _widened(self.low + other.low, self.high + other.high)

    def __neg__(self) -> "Interval":
        return Interval(-self.high, -self.low)

    def __mul__(self, other: "Interval") -> "Interval":
        # The only NaN is 0·∞, where the true product is 0 and another corner supplies it.
        corners = [a * b for a in (self.low, self.high) for b in (other.low, other.high)]
        low, high = (reduce(pick, corners) for pick in (np.fmin, np.fmax))
        negative = ((self.low < 0) & (other.high > 0)) | ((self.high > 0) & (other.low < 0))
        positive = ((self.low < 0) & (other.low < 0)) | ((self.high > 0) & (other.high > 0))
        ends = np.where(np.isnan(low), 0, low), np.where(np.isnan(high), 0, high)
        return _widened(*ends).past_underflow(negative, positive)

    def __getitem__(self, index: object) -> "Interval":
        return Interval(self.low[index], self.high[index])  # type: ignore[call-overload]

    def scaled(self, factor: float) -> "Interval":
        if factor < 0:
            return (-self).scaled(-factor)
        return _widened(self.low * factor, self.high * factor).past_underflow(self.low < 0, self.high > 0)

    def past_underflow(self, negative: Array | bool, positive: Array | bool) -> "Interval":
        """With each end that may have underflowed moved outwards, as far as the possible signs allow."""
        low = np.where(np.abs(self.low) < TINY, -TINY * negative, self.low)
        return Interval(low, np.where(np.abs(self.high) < TINY, TINY * positive, self.high))

    def size(self) -> "Interval":
        return Interval(np.maximum(np.maximum(self.low, -self.high), 0), np.maximum(-self.low, self.high))

    def power(self, exponent: float) -> "Interval":
        """Over the part of the interval where the power is defined."""
        if exponent == int(exponent) and exponent % 2:
            ends = self.low**exponent, self.high**exponent
            signs = self.low < 0, self.high > 0
            if exponent > 0:
                return _widened(*ends).past_underflow(*signs)
            pole = (self.low <= 0) & (self.high >= 0)
            ends = np.where(pole, -np.inf, ends[1]), np.where(pole, np.inf, ends[0])
            return _widened(*ends).past_underflow(*signs)
        base = self.size() if exponent == int(exponent) else self
        ends = np.abs(base.low.clip(0)) ** exponent, np.abs(base.high.clip(0)) ** exponent
        ulps = FUNCTION_ULPS if exponent == int(exponent) else POWER_ULPS
        return _widened(*(ends if exponent > 0 else ends[::-1]), ulps).past_underflow(False, base.high > 0)

    def where(self, chosen: Array, other: "Interval") -> "Interval":
        return Interval(np.where(chosen, self.low, other.low), np.where(chosen, self.high, other.high))

    def hull(self, other: "Interval") -> "Interval":
        return Interval(np.minimum(self.low, other.low), np.maximum(self.high, other.high))


class Enclosure(NamedTuple):
    """A function's values (boxes,) and gradients (variables, boxes). At kinks, all one-sided gradients.

    `smooth` says that the function is defined and continuous on the whole box, `empty` that it is nowhere.
    """

    value: Interval
    gradient: Interval
    smooth: Array
    empty: Array


def point(values: Array) -> Interval:
    return Interval(values, values)


def enclose(program: Program, polys: list[Poly], boxes: Interval) -> tuple[list[Enclosure], Array]:
    """Enclosures of the polynomials on boxes (variables, count), and where W is defined nowhere."""
    n, count = boxes.low.shape
    yes, no = np.ones(count, dtype=bool), np.zeros(count, dtype=bool)
    known = [Enclosure(boxes[i], point(np.eye(n)[i, :, None]), yes, no) for i in range(n)]
    powers: dict[tuple[int, int], Interval] = {}

    def value_of(poly: Poly) -> Interval:
        total = point(np.zeros(count))
        for exponent, coefficient in terms(poly):
            for i, power in enumerate(exponent):
                if power and (i, power) not in powers:
                    powers[i, power] = known[i].value.power(power) if power > 1 else known[i].value
            factors = [powers[i, power] for i, power in enumerate(exponent) if power]
            total += reduce(Interval.__mul__, factors or [point(np.ones(count))]).scaled(float(coefficient))
        return total

    def enclosure_of(poly: Poly) -> Enclosure:
        used = [i for i, power in enumerate(poly.degrees()) if power > 0]
        slopes = [value_of(poly.derivative(i)) for i in range(n)]
        gradient = Interval(np.array([s.low for s in slopes]), np.array([s.high for s in slopes]))
        for i in (i for i in used if i >= n):
            gradient += value_of(poly.derivative(i)) * known[i].gradient
        smooth = reduce(np.logical_and, (known[i].smooth for i in used), yes)
        return Enclosure(
            value_of(poly), gradient, smooth, reduce(np.logical_or, (known[i].empty for i in used), no)
        )

    with np.errstate(all="ignore"):
        for part in program.parts:
            known.append(_part(part, list(map(enclosure_of, part.arguments))))
        required = (
            found.empty for found, part in zip(known[n:], program.parts, strict=True) if part.required
        )
        return list(map(enclosure_of, polys)), reduce(np.logical_or, required, no)


def _part(part: Part, arguments: list[Enclosure]) -> Enclosure:
    if part.kind == "level":
        level = np.nan_to_num(reduce(np.maximum, (p.value.high for p in arguments)), posinf=0, neginf=0)
        everywhere = np.ones(len(level), dtype=bool)
        return Enclosure(point(level), point(np.zeros((1, len(level)))), everywhere, ~everywhere)
    if part.kind in ("min", "max"):
        return (
            reduce(_least, arguments)
            if part.kind == "min"
            else _negated(reduce(_least, map(_negated, arguments)))
        )
    if part.kind == "where":
        test, chosen, other = arguments
        first, second = test.value.low >= 0, test.value.high < 0
        value = chosen.value.where(first, other.value.where(second, chosen.value.hull(other.value)))
        smooth = test.smooth & ((first & chosen.smooth) | (second & other.smooth))
        empty = test.empty | ((second | chosen.empty) & (first | other.empty))
        return Enclosure(value, chosen.gradient.where(first, other.gradient), smooth, empty)
    (x, gradient, smooth, empty), exponent = arguments[0], float(part.number)
    if part.kind == "abs":
        value, slope = x.size(), Interval(np.where(x.low >= 0, 1.0, -1.0), np.where(x.high < 0, -1.0, 1.0))
    elif part.kind in TRIGONOMETRIC:  # of a constant, and with no slope above 1
        at_low, width = getattr(np, part.kind)(x.low), x.high - x.low
        value, slope = _widened(at_low, at_low) + _widened(-width, width), point(np.zeros(len(width)))
    elif part.kind == "exp":
        value = slope = _widened(np.exp(x.low), np.exp(x.high)).past_underflow(False, True)
    elif part.kind == "log":
        value, slope = _widened(np.log(x.low.clip(0)), np.log(x.high.clip(0))), x.power(-1)
        smooth, empty = smooth & (x.low > 0), empty | (x.high <= 0)
    else:
        value, slope = x.power(exponent), x.power(float(part.number - 1)).scaled(exponent)
        smooth = smooth & ((x.low > 0) | ((x.high < 0) & (part.number.q == 1)))
        empty = empty | ((x.high < 0) & (part.number.q > 1))
    return Enclosure(value, slope * gradient, smooth, empty)


def _least(a: Enclosure, b: Enclosure) -> Enclosure:
    value = Interval(np.minimum(a.value.low, b.value.low), np.minimum(a.value.high, b.value.high))
    either = b.gradient.where(b.value.high < a.value.low, a.gradient.hull(b.gradient))
    return Enclosure(
        value, a.gradient.where(a.value.high < b.value.low, either), a.smooth & b.smooth, a.empty | b.empty
    )


def _negated(a: Enclosure) -> Enclosure:
    return Enclosure(-a.value, -a.gradient, a.smooth, a.empty)


def _widened(low: Array, high: Array, ulps: int = FUNCTION_ULPS) -> Interval:
    """NaN, from ∞ − ∞, becomes an infinite end. Zero is kept: sums cannot underflow."""
    low, high = low.clip(max=1e300), high.clip(min=-1e300)
    low, high = low - np.abs(low) * (ulps * EPS), high + np.abs(high) * (ulps * EPS)
    return Interval(np.fmax(low, -np.inf), np.fmin(high, np.inf))
