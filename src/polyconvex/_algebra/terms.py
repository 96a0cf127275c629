"""Substitution, lists of monomials, and sizes and signs of terms. For searches; the checker needs none."""

from collections.abc import Sequence
from itertools import combinations_with_replacement

from flint import fmpq

from polyconvex._algebra.polynomials import Poly, Ring, homogeneous_parts
from polyconvex._algebra.rationals import power_of_two
from polyconvex._runtime.deadlines import check_time


def substitute(poly: Poly, values: Sequence[Poly]) -> Poly:
    """`poly` with each variable replaced; the values may live in another ring."""
    check_time()
    return poly.compose(*values, ctx=values[0].context())


def products(factors: Sequence[Poly], count: int, ring: Ring) -> list[Poly]:
    """Every product of exactly `count` of the factors, repetition allowed."""
    result = []
    for chosen in combinations_with_replacement(factors, count):
        product = ring.constant(1)
        for factor in chosen:
            product = product * factor
        result.append(product)
    return result


def monomials(ring: Ring, max_degree: int, min_degree: int = 0) -> list[Poly]:
    """The monomials in a range of degrees, lowest first."""
    return [m for d in range(min_degree, max_degree + 1) for m in products(ring.gens(), d, ring)]


def top_form(poly: Poly) -> Poly:
    return next(iter(homogeneous_parts(poly).values()), poly)


def common_sign(poly: Poly) -> int:
    """The sign that all coefficients share, and so the polynomial's sign for positive variables; or 0."""
    signs = {1 if c > 0 else -1 for c in poly.coeffs()}
    return signs.pop() if len(signs) == 1 else 0


def height(poly: Poly) -> fmpq:
    """The largest absolute coefficient."""
    return max(map(abs, poly.coeffs()), default=fmpq(0))


def normalised(poly: Poly) -> Poly:
    """A positive multiple of `poly` whose largest coefficient is near 1."""
    return poly if poly.is_zero() else poly / power_of_two(height(poly))
