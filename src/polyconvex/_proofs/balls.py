"""Any energy at a rational matrix: exact while the value is rational, and otherwise a ball around it."""

from collections.abc import Sequence
from functools import reduce
from math import prod
from typing import Any, TypeAlias

from flint import arb, fmpq, fmpq_mat

from polyconvex._algebra.polynomials import Poly, as_rows, constant_term, degree, terms
from polyconvex._algebra.precision import ball_precision
from polyconvex._energy.program import Part, Program
from polyconvex._errors import ProofError
from polyconvex._proofs.meter import Meter

Real: TypeAlias = Any  # fmpq or arb. A comparison of balls is true only if it holds for all their points.
_MAX_EXACT_BITS = 4096
_FUNCTION_COST = 50_000
precise = ball_precision


def energy_at(program: Program, entries: Sequence[fmpq], meter: Meter) -> Real | None:
    """The energy, or None for +∞. Raises ProofError if the balls cannot tell which."""
    with precise():
        places = _places(program, entries, meter)
        energy = _at(program.energy, places, meter)
        constraints: list[Real] = [_at(poly, places, meter) for poly in program.constraints]
        required = (places[program.variables + k] for k, part in enumerate(program.parts) if part.required)
        needed, count = [energy, *constraints, *required], len(program.inequalities)
        if any(value is None for value in needed):
            return None
        inequalities, equations = constraints[:count], constraints[count:]
        if any(g < 0 for g in inequalities) or any(h < 0 or h > 0 for h in equations):
            return None
        inside = all(g >= 0 for g in inequalities) and all(h == 0 for h in equations)
        if not inside or any(map(_unsure, needed)):
            raise ProofError("ball arithmetic cannot tell whether a matrix is in the domain")
        return energy


def undefined_parts(program: Program, entries: Sequence[fmpq]) -> list[Part]:
    with precise():
        values = _places(program, entries, Meter())[program.variables :]
    return [part for part, value in zip(program.parts, values, strict=True) if value is None]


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


def _unsure(value: Real) -> bool:
    return isinstance(value, arb) and not value.is_finite()


def _places(program: Program, entries: Sequence[fmpq], meter: Meter) -> list[Real | None]:
    """The entries, then each part: None if it is undefined, and a ball that is not finite if it may be."""
    places: list[Real | None] = list(entries)
    stretches: list[Real] = []
    for part in program.parts:
        meter.spend(_FUNCTION_COST)
        if part.kind == "singular":
            stretches = stretches or _singular_values(fmpq_mat(as_rows(entries, program.shape)), meter)
            places.append(stretches[int(part.number)])
        else:
            places.append(_part(part, [_at(p, places, meter) for p in part.arguments]))
    return places


def _at(poly: Poly, places: Sequence[Real | None], meter: Meter) -> Real | None:
    used: dict[int, Any] = {i: places[i] for i, power in enumerate(poly.degrees()) if power > 0}
    if any(value is None for value in used.values()):
        return None
    if any(map(_unsure, used.values())):
        return arb.nan()
    exact = {i: value for i, value in used.items() if isinstance(value, fmpq)}
    meter.spend(len(poly) * len(used) * (20 + meter.words(list(exact.values())) * (degree(poly) + 1)) ** 2)
    rest = poly.subs(exact) if exact else poly
    if rest.is_constant():
        return constant_term(rest)
    total = arb(0)
    for exponent, coefficient in terms(rest):
        # Not with **, which makes NaN of a ball whose middle is 0.
        total += prod((used[i] for i, count in enumerate(exponent) for _ in range(count)), start=coefficient)
    return total


def _part(part: Part, arguments: Sequence[Any]) -> Real | None:
    x = arguments[0]
    if part.kind == "where" and x is not None:
        return arguments[1] if x >= 0 else arguments[2] if x < 0 else arb.nan()
    if any(value is None for value in arguments):
        return None
    if any(map(_unsure, arguments)):
        return arb.nan()
    match part.kind:
        case "power":
            return power(x, part.number)
        case "log":
            return None if x <= 0 else arb(x).log()
        case "exp":
            return arb(x).exp()
        case "abs":
            return abs(x)
    sign = 1 if part.kind == "max" else -1
    return sign * reduce(_larger, (sign * value for value in arguments))


def _larger(a: Real, b: Real) -> Real:
    return a if a >= b else b if b >= a else arb(a).max(arb(b))


def _singular_values(matrix: fmpq_mat, meter: Meter) -> list[Real]:
    """Largest first, from the isolated roots of the characteristic polynomial."""
    meter.spend(10**6 * meter.words(matrix.entries()) ** 2)
    short = matrix if matrix.nrows() <= matrix.ncols() else matrix.transpose()
    polynomial = (short * short.transpose()).charpoly()
    rational, values = [root for root, _ in polynomial.roots()], []
    for root, count in sorted(polynomial.complex_roots(), key=lambda pair: -pair[0].real.mid().fmpq()):
        middle, radius = root.real.mid().fmpq(), root.real.rad().fmpq()
        square = next((x for x in rational if abs(x - middle) <= radius), root.real)
        values += [power(square, fmpq(1, 2))] * count
    return values
