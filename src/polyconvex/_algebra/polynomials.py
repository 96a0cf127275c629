"""Exact polynomials: the few operations that we need beyond python-flint's."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations_with_replacement
from typing import Any, TypeAlias

from flint import fmpq, fmpq_mpoly_ctx

from polyconvex._algebra.rationals import power_of_two

Poly: TypeAlias = Any  # flint.fmpq_mpoly
Ring: TypeAlias = Any  # flint.fmpq_mpoly_ctx
Exponent: TypeAlias = tuple[int, ...]
Shape: TypeAlias = tuple[int, int]


def ring_of(names: Iterable[str]) -> Ring:
    return fmpq_mpoly_ctx.get(tuple(names), "deglex")


def entry_names(shape: Shape, letter: str = "F") -> list[str]:
    return [f"{letter}{i + 1}{j + 1}" for i in range(shape[0]) for j in range(shape[1])]


def as_rows(entries: Sequence[Poly], shape: Shape) -> list[list[Poly]]:
    return [list(entries[i * shape[1] : (i + 1) * shape[1]]) for i in range(shape[0])]


def degree(poly: Poly) -> int:
    """The total degree, and 0 for the zero polynomial."""
    return max(int(poly.total_degree()), 0)


def terms(poly: Poly) -> Iterator[tuple[Exponent, fmpq]]:
    """Exponents and coefficients, highest degree first."""
    for exponent, coefficient in poly.terms():
        yield tuple(map(int, exponent)), coefficient


def constant_term(poly: Poly) -> fmpq:
    return poly[(0,) * poly.context().nvars()]


def homogeneous_parts(poly: Poly) -> dict[int, Poly]:
    """The non-zero parts by degree, highest first."""
    parts: dict[int, dict[Exponent, fmpq]] = {}
    for exponent, coefficient in terms(poly):
        parts.setdefault(sum(exponent), {})[exponent] = coefficient
    return {d: poly.context().from_dict(part) for d, part in parts.items()}


def top_form(poly: Poly) -> Poly:
    return next(iter(homogeneous_parts(poly).values()), poly)


def height(poly: Poly) -> fmpq:
    """The largest absolute coefficient."""
    return max(map(abs, poly.coeffs()), default=fmpq(0))


def common_sign(poly: Poly) -> int:
    """The sign that all coefficients share, and so the polynomial's sign for positive variables; or 0."""
    signs = {1 if c > 0 else -1 for c in poly.coeffs()}
    return signs.pop() if len(signs) == 1 else 0


def normalised(poly: Poly) -> Poly:
    """A positive multiple of `poly` whose largest coefficient is near 1."""
    return poly if poly.is_zero() else poly / power_of_two(height(poly))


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


def combination(coefficients: Iterable[Any], polys: Iterable[Poly], ring: Ring) -> Poly:
    total = ring.constant(0)
    for coefficient, poly in zip(coefficients, polys, strict=True):
        if coefficient != 0:
            total = total + coefficient * poly
    return total


def substitute(poly: Poly, values: Sequence[Poly]) -> Poly:
    """`poly` with each variable replaced; the values may live in another ring."""
    return poly.compose(*values, ctx=values[0].context())


def echelon(polys: Iterable[Poly]) -> list[Poly]:
    """A basis of the span, lowest degree first, in which the top forms are independent.

    Each pivot is the largest coefficient of top degree, which keeps the basis well conditioned.
    """
    remaining = [p for p in polys if not p.is_zero()]
    basis: list[Poly] = []
    while remaining:
        chosen = remaining.pop(max(range(len(remaining)), key=lambda i: remaining[i].total_degree()))
        pivot, size = max(terms(chosen), key=lambda term: (sum(term[0]), abs(term[1])))
        chosen = chosen / size
        remaining = [r for p in remaining if not (r := _cancel(p, chosen, pivot)).is_zero()]
        basis = [*(_cancel(p, chosen, pivot) for p in basis), chosen]
    return sorted(basis, key=degree)


def _cancel(poly: Poly, unit_pivot_poly: Poly, pivot: Exponent) -> Poly:
    coefficient = poly[pivot]
    return poly - coefficient * unit_pivot_poly if coefficient else poly
