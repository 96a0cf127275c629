"""The sign of Σ c·tᵃ·(log t)ᵏ on an open interval, whose ends may be None for infinity."""

from collections.abc import Mapping
from itertools import pairwise
from math import lcm
from typing import TypeAlias

from flint import arb, fmpq, fmpq_poly

from polyconvex._algebra.ball_ends import lower_rational, upper_rational
from polyconvex._language import balls
from polyconvex._proofs.composition.forms import Sign
from polyconvex._proofs.meter import Meter

End: TypeAlias = fmpq | None
Terms: TypeAlias = Mapping[tuple[fmpq, int], balls.Real]  # c by (a, k); only whole a ≥ 0 if t may be negative

_MAX_DEGREE = 80
_MAX_INTERVALS = 4000
_TERM_COST = 20_000


def sum_sign(terms: Terms, low: End, high: End, meter: Meter) -> Sign:
    """Sturm's theorem settles polynomials in a root of t or in log t, double zeros included.

    Other sums must be positive, which bisection shows. Call it within `ball_precision()`.
    """
    powers, positive = [a for a, _ in terms], low is not None and low >= 0
    if all(isinstance(c, fmpq) for c in terms.values()):
        order, least = lcm(*(int(a.q) for a in powers)), min(powers) if positive else 0
        if not any(k for _, k in terms) and (max(powers) - least) * order <= _MAX_DEGREE:
            ends = (x if x is None or order == 1 else balls.power(x, fmpq(1, order)) for x in (low, high))
            by_degree = {int((a - least) * order): c for (a, _), c in terms.items()}
            return _polynomial_sign(by_degree, *_outward(*ends), meter)
        if len(set(powers)) == 1 and positive and max(k for _, k in terms) <= _MAX_DEGREE:
            return _polynomial_sign({k: c for (_, k), c in terms.items()}, *_logarithms(low, high), meter)
    return Sign.POSITIVE if positive and _is_positive(terms, *_logarithms(low, high), meter) else Sign.UNKNOWN


def _logarithms(low: End, high: End) -> tuple[End, End]:
    return _outward(*(None if not x else fmpq(0) if x == 1 else arb(x).log() for x in (low, high)))


def _outward(low: balls.Real | None, high: balls.Real | None) -> tuple[End, End]:
    return (
        None if low is None else lower_rational(low),
        None if high is None else upper_rational(high),
    )


def _polynomial_sign(by_degree: Mapping[int, fmpq], low: End, high: End, meter: Meter) -> Sign:
    coefficients = [by_degree.get(k, fmpq(0)) for k in range(max(by_degree) + 1)]
    words = meter.words([*coefficients, *(x for x in (low, high) if x is not None)])
    meter.spend(len(coefficients) ** 3 * (words + 10) ** 2)
    constant, factors = fmpq_poly(coefficients).factor_squarefree()
    inside = (high - 1 if high is not None else fmpq(0)) if low is None else low + 1
    inside = inside if low is None or high is None else (low + high) / 2
    sign = Sign.POSITIVE
    for factor, count in factors:
        if _has_root(factor, low, high, meter):
            if count % 2:
                return Sign.UNKNOWN
            sign = Sign.NONNEGATIVE
        elif count % 2 and factor(inside) < 0:
            constant = -constant
    return sign if constant > 0 else Sign.UNKNOWN


def _has_root(poly: fmpq_poly, low: End, high: End, meter: Meter) -> bool:
    """Sturm's count, for a squarefree polynomial, is that of the roots in (low, high]."""
    chain = [poly, poly.derivative()]
    while rest := chain[-2] % chain[-1]:
        chain.append(-rest / abs(rest.leading_coefficient()))
        meter.spend(rest.length() * (10 + meter.words(chain[-1].coeffs())) ** 2)

    def changes(x: End, direction: int) -> int:
        values = (p.leading_coefficient() * direction ** p.degree() if x is None else p(x) for p in chain)
        return sum(a != b for a, b in pairwise(value > 0 for value in values if value))

    return changes(low, -1) - changes(high, 1) > (high is not None and poly(high) == 0)


def _is_positive(terms: Terms, low: End, high: End, meter: Meter) -> bool:
    """In x = log t, where the sum is Σ c·exp(a·x)·xᵏ."""
    if high is None:
        high = _tail(terms)
    if low is None and (start := _tail({(-a, k): c * (-1) ** k for (a, k), c in terms.items()})) is not None:
        low = -start
    if low is None or high is None:
        return False

    def value(x: arb, a: fmpq = 0) -> arb:
        """The sum over exp(a·x), which is nearly flat if a is the power that dominates at x."""
        return sum((c * (x * (b - a)).exp() * x**k for (b, k), c in terms.items()), arb(0))

    pending = [(low, high)] if low < high else []
    for _ in range(_MAX_INTERVALS):
        if not pending:
            return True
        meter.spend(3 * _TERM_COST * len(terms))
        left, right = pending.pop()
        middle = arb((left + right) / 2)
        if not value(middle) > 0:
            return False
        dominant = max(terms, key=lambda key: (abs(arb(terms[key])).log() + middle * key[0]).mid())[0]
        if not value(arb(left).union(arb(right)), dominant) > 0:
            pending += pairwise((left, (left + right) / 2, right))
    return False


def _tail(terms: Terms) -> fmpq | None:
    """An x beyond which the fastest-growing term outweighs the others, because their share of it falls."""
    top, count = max(terms)
    others = [(a - top, k - count, c) for (a, k), c in terms.items() if (a, k) != (top, count) and not c > 0]
    for x in (fmpq(2) ** j for j in range(24)):
        shares = (abs(c) * arb(a * x).exp() * x**k for a, k, c in others)
        if all(a * x + k <= 0 for a, k, _ in others) and terms[top, count] > sum(shares, arb(0)):
            return x
    return None
