"""A program at a rational matrix: exact while the value is rational, and otherwise a ball around it.

Call these inside `ball_precision`.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from math import prod
from typing import Any, TypeAlias

from flint import arb, fmpq, fmpq_mat

from polyconvex._algebra.polynomials import Poly, as_rows, constant_term, degree, terms
from polyconvex._language.program import Program

Real: TypeAlias = Any  # fmpq or arb. A comparison of balls is true only if it holds for all their points.
Spend: TypeAlias = Callable[[int], None]  # hears of each step's cost before the step is taken
_MAX_EXACT_BITS = 4096
_FUNCTION_COST = 50_000


def _free(work: int) -> None:
    """No limit on work."""


def places_at(program: Program, entries: Sequence[fmpq], spend: Spend = _free) -> list[Real | None]:
    """The entries, then each part: None if it is undefined, and a ball that is not finite if it may be."""
    places: list[Real | None] = list(entries)
    stretches: list[Real] = []
    for part in program.parts:
        spend(_FUNCTION_COST)
        if part.kind == "singular":
            stretches = stretches or _singular_values(fmpq_mat(as_rows(entries, program.shape)), spend)
            places.append(stretches[int(part.number)])
        else:
            places.append(
                applied(part.kind, [value_at(p, places, spend) for p in part.arguments], part.number)
            )
    return places


def value_at(poly: Poly, places: Sequence[Real | None], spend: Spend = _free) -> Real | None:
    used: dict[int, Any] = {i: places[i] for i, power in enumerate(poly.degrees()) if power > 0}
    if any(value is None for value in used.values()):
        return None
    if any(map(is_unsure, used.values())):
        return arb.nan()
    exact = {i: value for i, value in used.items() if isinstance(value, fmpq)}
    if spend is not _free:
        spend(len(poly) * len(used) * (20 + _words(list(exact.values())) * (degree(poly) + 1)) ** 2)
    if len(exact) == len(used):
        return poly(*(exact.get(i, 0) for i in range(poly.context().nvars())))
    rest = poly.subs(exact) if exact else poly
    if rest.is_constant():
        return constant_term(rest)
    total = arb(0)
    for exponent, coefficient in terms(rest):
        # Not with **, which makes NaN of a ball whose middle is 0.
        total += prod((used[i] for i, count in enumerate(exponent) for _ in range(count)), start=coefficient)
    return total


def power(base: Real, exponent: fmpq) -> Real | None:
    """None where it is undefined."""
    if (base < 0 and exponent.q > 1) or (base == 0 and exponent < 0):
        return None
    if base == 0:
        return fmpq(0)
    if isinstance(base, fmpq) and base.height_bits() * max(abs(exponent.p), exponent.q) <= _MAX_EXACT_BITS:
        order = int(exponent.q)
        root = fmpq(base.p.root(order), base.q.root(order)) if order > 1 else base
        if root**order == base:
            return root ** int(exponent.p)
    if exponent.q == 1:
        return arb(base) ** int(exponent.p)
    return (arb(base).log() * exponent).exp()


def is_unsure(value: Real) -> bool:
    return isinstance(value, arb) and not value.is_finite()


def _words(numbers: Sequence[fmpq]) -> int:
    """About the length of the numbers over a common denominator."""
    common = sum(denominator.bit_length() for denominator in {number.q for number in numbers})
    return 1 + int(common + max((number.height_bits() for number in numbers), default=0)) // 64


def applied(kind: str, arguments: Sequence[Any], number: fmpq = 0) -> Real | None:
    """The function of a `Part` of this kind. None where it is undefined."""
    x = arguments[0]
    if kind == "where" and x is not None:
        return arguments[1] if x >= 0 else arguments[2] if x < 0 else arb.nan()
    if any(value is None for value in arguments):
        return None
    if any(map(is_unsure, arguments)):
        return arb.nan()
    match kind:
        case "power":
            return power(x, number)
        case "log":
            return None if x <= 0 else arb(x).log()
        case "exp" | "sin" | "cos" | "atan":
            return getattr(arb(x), kind)()
        case "abs":
            return abs(x)
    sign = 1 if kind == "max" else -1
    return sign * reduce(_larger, (sign * value for value in arguments))


def _larger(a: Real, b: Real) -> Real:
    return a if a >= b else b if b >= a else arb(a).max(arb(b))


def _singular_values(matrix: fmpq_mat, spend: Spend) -> list[Real]:
    """Largest first, from the isolated roots of the characteristic polynomial."""
    spend(10**6 * _words(matrix.entries()) ** 2)
    short = matrix if matrix.nrows() <= matrix.ncols() else matrix.transpose()
    polynomial = (short * short.transpose()).charpoly()
    rational, values = [root for root, _ in polynomial.roots()], []
    for root, count in sorted(polynomial.complex_roots(), key=lambda pair: -pair[0].real.mid().fmpq()):
        middle, radius = root.real.mid().fmpq(), root.real.rad().fmpq()
        square = next((x for x in rational if abs(x - middle) <= radius), root.real)
        values += [power(square, fmpq(1, 2))] * count
    return values
