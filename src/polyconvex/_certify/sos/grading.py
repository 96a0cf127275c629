"""Monomials sorted by degree and by sign symmetry."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from polyconvex._algebra.polynomials import Poly, Ring
from polyconvex._errors import TooLarge

_MAX_MONOMIALS = 60_000


class Graded(NamedTuple):
    """A monomial with its degree in the entries of F, its own degree, and its class of signs."""

    poly: Poly
    weight: int
    degree: int
    sign: int


def graded_monomials(variables: Sequence[Graded], weight: int, degree: int, ring: Ring) -> list[Graded]:
    """All products of the variables up to this weight and this degree."""
    found = [Graded(ring.constant(1), 0, 0, 0)] if min(weight, degree) >= 0 else []
    for variable in variables:
        for known in found:  # the list grows as we go, which yields the higher powers
            if known.weight + variable.weight <= weight and known.degree < degree:
                found.append(times(known, variable))
                if len(found) > _MAX_MONOMIALS:
                    raise TooLarge(
                        f"it needs over {_MAX_MONOMIALS:,} monomials, far past the limit on memory"
                    )
    return sorted(found, key=lambda monomial: monomial.weight)


def times(a: Graded, b: Graded) -> Graded:
    return Graded(a.poly * b.poly, a.weight + b.weight, a.degree + b.degree, a.sign ^ b.sign)


def by_sign(basis: Iterable[Graded]) -> list[tuple[Poly, ...]]:
    classes = defaultdict(list)
    for monomial in basis:
        classes[monomial.sign].append(monomial.poly)
    return [tuple(polys) for polys in classes.values()]
