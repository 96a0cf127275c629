"""Sign symmetry, which splits a Gram matrix into blocks.

A change of the variables' signs that keeps the energy and the domain, and maps each minor to ± itself,
can be averaged over. Then squares only mix monomials that all such changes treat alike.
"""

from collections.abc import Iterable

from polyconvex._algebra.polynomials import Exponent, Poly, terms
from polyconvex._runtime.deadlines import check_time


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
        check_time()
        return self._reduced(_parity(next(terms(poly))[0]))

    def _reduced(self, mask: int) -> int:
        for element in self._basis:
            mask = min(mask, mask ^ element)
        return mask


def _parity(exponent: Exponent) -> int:
    return sum((power & 1) << i for i, power in enumerate(exponent))
