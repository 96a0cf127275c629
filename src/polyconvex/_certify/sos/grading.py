"""Monomials sorted by degree and by sign symmetry, which splits a Gram matrix into blocks.

A change of the variables' signs that keeps the energy and the domain, and maps each minor to ± itself,
can be averaged over. Then squares only mix monomials that all such changes treat alike.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from polyconvex._algebra.polynomials import Exponent, Poly, Ring, terms
from polyconvex._errors import TooLarge

_MAX_MONOMIALS = 60_000


class Graded(NamedTuple):
    """A monomial with its degree in the entries of F, its own degree, and its class of signs."""

    poly: Poly
    weight: int
    degree: int
    sign: int


class Signs:
    """Parities of exponents, as bit masks, modulo those on which every sign symmetry acts trivially."""

    def __init__(self, invariant: Iterable[Poly], up_to_sign: Iterable[Poly]) -> None:
        masks = {_parity(e) for poly in invariant for e, _ in terms(poly)}
        for poly in up_to_sign:
            parities = [_parity(e) for e, _ in terms(poly)]
            masks.update(parity ^ parities[0] for parity in parities)
        self._basis: list[int] = []
        for mask in sorted(masks):
            if rest := self._reduced(mask):
                self._basis = sorted([*self._basis, rest], reverse=True)

    def of(self, poly: Poly) -> int:
        """The class of a polynomial that the symmetries keep up to sign. Classes multiply by xor."""
        return self._reduced(_parity(next(terms(poly))[0]))

    def _reduced(self, mask: int) -> int:
        for element in self._basis:
            mask = min(mask, mask ^ element)
        return mask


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


def _parity(exponent: Exponent) -> int:
    return sum((power & 1) << i for i, power in enumerate(exponent))
