"""Exact polynomials: the few operations that we need beyond python-flint's."""

from collections.abc import Iterable, Iterator, Sequence
from operator import index
from typing import Any, TypeAlias

from flint import fmpq, fmpq_mpoly_ctx, fmpq_poly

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
        yield tuple(map(index, exponent)), coefficient


def constant_term(poly: Poly) -> fmpq:
    return poly[(0,) * poly.context().nvars()]


def homogeneous_parts(poly: Poly) -> dict[int, Poly]:
    """The non-zero parts by degree, highest first."""
    parts: dict[int, dict[Exponent, fmpq]] = {}
    for exponent, coefficient in terms(poly):
        parts.setdefault(sum(exponent), {})[exponent] = coefficient
    return {d: poly.context().from_dict(part) for d, part in parts.items()}


def combination(coefficients: Iterable[Any], polys: Iterable[Poly], ring: Ring) -> Poly:
    total = ring.constant(0)
    for coefficient, poly in zip(coefficients, polys, strict=True):
        if coefficient != 0:
            total = total + coefficient * poly
    return total


def express(target: Poly, polys: Sequence[Poly]) -> list[fmpq] | None:
    """Coefficients with Σ cⱼ·polys[j] = target, favouring the first polynomials. None if there are none."""
    # Each poly is reduced by those before it. Coefficient j of `made` is its share of polys[j].
    by_leading_monomial: dict[Exponent, tuple[Poly, fmpq_poly]] = {}

    def reduced(poly: Poly, made: fmpq_poly) -> tuple[Poly, fmpq_poly]:
        while poly and (known := by_leading_monomial.get(poly.monomial(0))):
            ratio = poly.leading_coefficient() / known[0].leading_coefficient()
            poly, made = poly - ratio * known[0], made - ratio * known[1]
        return poly, made

    for j, poly in enumerate(polys):
        rest, made = reduced(poly, fmpq_poly([1]).left_shift(j))
        if rest:
            by_leading_monomial[rest.monomial(0)] = rest, made
    rest, made = reduced(target, fmpq_poly())
    return None if rest else [-made[j] for j in range(len(polys))]
