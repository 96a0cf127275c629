"""The sign of Σ c·exp(m·x + n·y) for all x, y ≥ 0, by Taylor models on cells."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache
from itertools import accumulate, pairwise
from math import comb
from typing import TypeAlias

from flint import arb, arb_mat, fmpq, fmpq_poly

from polyconvex._proofs.meter import Meter

Pair: TypeAlias = tuple[fmpq, fmpq]
Terms: TypeAlias = Mapping[Pair, fmpq]  # c by (m, n)
Side: TypeAlias = tuple[fmpq, fmpq | None]  # of a cell; None is infinity

_ORDER = 10
_MAX_CELLS = 1500
_PRODUCT_COST, _MODEL_COST = 40, 20_000
_X, _Y = (fmpq(1), fmpq(0)), (fmpq(0), fmpq(1))


def is_positive(terms: Terms, meter: Meter, is_outside: Callable[[fmpq, fmpq], bool] | None = None) -> bool:
    """`is_outside` excludes a point and all beyond it. Call this within `ball_precision()`."""
    if min(terms.values()) > 0:
        return True
    if sum(terms.values()) <= 0:
        return False
    if is_outside:
        return _on_cone(terms, _X, _Y, meter, is_outside)
    return all(_on_cone(terms, *rays, meter, lambda x, y: False) for rays in pairwise(_rays(terms)))


def _rays(terms: Terms) -> Iterator[Pair]:
    """From one axis to the other, the directions in which another term starts to grow fastest."""
    hull: list[Pair] = []
    for m, n in sorted(terms, reverse=True):
        if hull and n <= hull[-1][1]:
            continue
        while len(hull) > 1:
            (a, b), (c, d) = hull[-2:]
            if (c - a) * (n - b) > (d - b) * (m - a):
                break
            hull.pop()
        hull.append((m, n))
    yield _X
    for (a, b), (c, d) in pairwise(hull):
        yield (d - b) / (d - b + a - c), (a - c) / (d - b + a - c)
    yield _Y


def _on_cone(
    terms: Terms, first: Pair, last: Pair, meter: Meter, is_outside: Callable[[fmpq, fmpq], bool]
) -> bool:
    """At x·first + y·last. Divided by the fastest growth along each ray, every term is bounded."""
    speeds = [[m * ray[0] + n * ray[1] for m, n in terms] for ray in (first, last)]
    levels = [sorted(set(speed)) for speed in speeds]
    meter.spend(_MODEL_COST * len(terms) + _PRODUCT_COST * len(levels[0]) * len(levels[1]))
    table = arb_mat(*map(len, levels))
    rows, columns = ({speed: k for k, speed in enumerate(level)} for level in levels)
    for m, n, c in zip(*speeds, terms.values(), strict=True):
        table[rows[m], columns[n]] += c

    bernstein = arb_mat(_bernstein())

    @cache
    def models(axis: int, side: Side) -> arb_mat:
        meter.spend(len(levels[axis]) * (_MODEL_COST + _PRODUCT_COST * _ORDER * len(columns) * (1 - axis)))
        found = arb_mat([_taylor_model(levels[axis][-1] - speed, side) for speed in levels[axis]]) * bernstein
        return found if axis else found.transpose() * table

    whole: Side = (fmpq(0), None)
    pending = [(whole, whole)]
    for _ in range(_MAX_CELLS):
        if not pending:
            return True
        x, y = pending.pop(0)
        if is_outside(x[0], y[0]):
            continue
        meter.spend(_MODEL_COST + _PRODUCT_COST * _ORDER**2 * len(columns))
        coefficients = (models(0, x) * models(1, y)).entries()
        if all(c > 0 for c in coefficients):
            continue
        if coefficients[0] < 0:  # the value at the corner
            return False
        pending += [(u, v) for u in _halves(x) for v in _halves(y)]
    return False


def _taylor_model(rate: fmpq, side: Side) -> Sequence[arb]:
    """Balls with exp(−rate·x) = Σ cₖ·τᵏ, where τ runs from −1 to 1 along the side. c₀ holds the remainder."""
    (low, high), zeros = side, [arb(0)] * (_ORDER - 1)
    top = arb(-rate * low).exp()
    if not rate or high is None or rate * (high - low) > _ORDER // 2:
        return [top.union(arb(0)) if rate else top, *zeros]
    reach = arb(rate * (high - low) / 2)
    first, *others, last = accumulate(
        range(1, _ORDER + 1), lambda c, k: -c * reach / k, initial=top * (-reach).exp()
    )
    remainder = last * reach.exp()
    return [first + remainder.union(-remainder), *others]


@cache
def _bernstein() -> list[list[fmpq]]:
    """Row k has τᵏ in the Bernstein basis on [−1, 1], whose members are ≥ 0 and add up to 1."""
    top = _ORDER - 1
    products = [fmpq_poly([1, 1]) ** i * fmpq_poly([1, -1]) ** (top - i) for i in range(_ORDER)]
    return [[product[k] / comb(top, k) for product in products] for k in range(_ORDER)]


def _cut(side: Side) -> fmpq:
    return 2 * side[0] + fmpq(1, 2) if side[1] is None else (side[0] + side[1]) / 2


def _halves(side: Side) -> tuple[Side, Side]:
    return (side[0], _cut(side)), (_cut(side), side[1])
