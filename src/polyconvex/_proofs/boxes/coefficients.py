"""Coefficients that depend on parameters, with their ranges and their values at the corners of a box."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from fractions import Fraction
from typing import Any, TypeAlias

from polyconvex._errors import ProofError
from polyconvex._proofs.meter import MAX_BITS, Meter

End: TypeAlias = Fraction | float  # a float is infinite
Range: TypeAlias = tuple[End, End]
Power: TypeAlias = tuple[str, int]  # of a parameter, or of a sum that stands in a denominator
Coefficient: TypeAlias = dict[tuple[Power, ...], Fraction]
Combination: TypeAlias = dict[str, Coefficient]  # of terms, which are texts

_MAX_POWER = 100
_TERM_COST = 20_000


def constant(value: Fraction | int) -> Coefficient:
    return {(): Fraction(value)} if value else {}


class Box:
    """The ranges are closed. A value at which a denominator vanishes gives no energy, and is left out."""

    def __init__(self, ranges: Mapping[str, Range], meter: Meter) -> None:
        self.ranges, self.meter = dict(ranges), meter
        self._sums: dict[object, str] = {}

    def add(self, *coefficients: Coefficient) -> Coefficient:
        total: Coefficient = defaultdict(Fraction)
        for coefficient in coefficients:
            for monomial, value in coefficient.items():
                total[monomial] = self._paid(total[monomial] + value)
        return {monomial: value for monomial, value in total.items() if value}

    def times(self, a: Coefficient, b: Coefficient) -> Coefficient:
        self.meter.spend(_TERM_COST * len(a) * len(b))
        return self.add(*({_monomial(*m, *n): x * y} for m, x in a.items() for n, y in b.items()))

    def power(self, a: Coefficient, exponent: int) -> Coefficient:
        if abs(exponent) > _MAX_POWER or (exponent < 0 and not a):
            raise ProofError(f"a coefficient is divided by zero, or has an exponent past {_MAX_POWER}")
        if exponent < 0 and len(a) > 1:
            name = self._sums.setdefault(frozenset(a.items()), f"sum {len(self._sums)}")
            self.ranges[name], a = self.range(a), {((name, 1),): Fraction(1)}
        if exponent < 0:
            a = {tuple((name, -k) for name, k in monomial): 1 / value for monomial, value in a.items()}
        result = constant(1)
        for _ in range(abs(exponent)):
            result = self.times(result, a)
        return result

    def range(self, a: Coefficient) -> Range:
        """It holds all values, and may hold more."""
        low, high = _point(0)
        for monomial, value in a.items():
            term = _point(value)
            for power in monomial:
                ends = [self._paid(_product(x, y)) for x in term for y in self._of_power(power)]
                term = min(ends), max(ends)
            low, high = self._paid(_sum(low, term[0])), self._paid(_sum(high, term[1]))
        return low, high

    def corners(self, terms: Combination, by_signs: bool) -> Iterator[dict[str, Fraction]]:
        """Combinations with numbers, of which the given one is always a sum with weights ≥ 0.

        Each power counts as a variable of its own, so every coefficient is affine in it. `by_signs` keeps
        only the sign of each range, which asks for more but leaves fewer corners.
        """
        powers = {power for a in terms.values() for monomial in a for power in monomial}
        if not powers:
            yield {term: a[()] for term, a in terms.items() if a}
            return
        power = min(powers)
        low, high = self._of_power(power)
        if by_signs:
            low, high = Fraction(0) if low >= 0 else -math.inf, Fraction(0) if high <= 0 else math.inf
        points = [(1, end) for end in (low, high) if isinstance(end, Fraction)] or [(1, Fraction(0))]
        rays = [(0, Fraction(1 if end > 0 else -1)) for end in (low, high) if isinstance(end, float)]
        for rest, value in (*points, *rays):
            yield from self.corners({k: self._at(a, power, value, rest) for k, a in terms.items()}, by_signs)

    def _at(self, a: Coefficient, power: Power, value: Fraction, rest: int) -> Coefficient:
        """With the value for the power. Monomials without it are multiplied by `rest`."""
        return self.add(
            *({tuple(p for p in m if p != power): x * (value if power in m else rest)} for m, x in a.items())
        )

    def _of_power(self, power: Power) -> Range:
        (low, high), count = self.ranges[power[0]], abs(power[1])
        ends = [low**count, high**count, *([Fraction(0)] if low < 0 < high else [])]
        low, high = self._paid(min(ends)), self._paid(max(ends))
        if power[1] > 0:
            return low, high
        if low < 0 < high or low == high == 0:
            return -math.inf, math.inf
        return _inverse(high, -math.inf), _inverse(low, math.inf)

    def _paid(self, value: Any) -> Any:
        bits = 0 if isinstance(value, float) else max(map(int.bit_length, value.as_integer_ratio()))
        if bits > MAX_BITS // 16:
            raise ProofError(f"a coefficient passes the limit of {MAX_BITS // 16:,} bits")
        self.meter.spend(_TERM_COST + bits**2 // 16)
        return value


def _monomial(*powers: Power) -> tuple[Power, ...]:
    counts: dict[str, int] = defaultdict(int)
    for name, count in powers:
        counts[name] += count
    if any(abs(count) > _MAX_POWER for count in counts.values()):
        raise ProofError(f"a parameter has an exponent past {_MAX_POWER}")
    return tuple(sorted(pair for pair in counts.items() if pair[1]))


def _point(value: Fraction | int) -> Range:
    return Fraction(value), Fraction(value)


def _sum(x: End, y: End) -> End:
    """Two lower ends, or two upper ones."""
    return x if isinstance(x, float) else y if isinstance(y, float) else x + y


def _product(x: End, y: End) -> End:
    """An infinite end is never reached, so 0 times it is 0."""
    if not x or not y:
        return Fraction(0)
    if isinstance(x, float) or isinstance(y, float):
        return math.inf if (x > 0) == (y > 0) else -math.inf
    return x * y


def _inverse(x: End, at_zero: float) -> End:
    return Fraction(0) if isinstance(x, float) else 1 / x if x else at_zero
