"""The Gram matrices of a checked certificate as explicit squares."""

from collections.abc import Iterator
from functools import reduce
from typing import Any, NamedTuple

from flint import fmpq, fmpz

from polyconvex._algebra.ldl import ldl
from polyconvex._algebra.polynomials import Ring, combination
from polyconvex._proofs.meter import Meter
from polyconvex._proofs.positivity import read_block


class Square(NamedTuple):
    """weight·polynomial², times the `factors`, which the domain keeps non-negative. All are exact text."""

    weight: str
    polynomial: str
    factors: tuple[str, ...]


def explicit_squares(certificate: dict[str, Any], ring: Ring) -> Iterator[Square]:
    """As many squares as the Gram matrices have rank, each with coprime whole coefficients."""
    for block in certificate["squares"]:
        factors, basis, gram = read_block(block, ring, Meter())
        for weight, row in ldl(gram) or []:
            root = combination(row, basis, ring)
            if numbers := root.coeffs():
                top, bottom = (
                    reduce(fmpz.gcd, (c.p for c in numbers)),
                    reduce(fmpz.lcm, (c.q for c in numbers)),
                )
                content = fmpq(abs(top), bottom) * (1 if numbers[0] > 0 else -1)
                yield Square(str(weight * content**2), str(root / content), tuple(map(str, factors)))
