"""Recognising a sum of squares of affine functions of the minors, such as 1 + |F|² or |cof F·a|²."""

from collections.abc import Sequence
from itertools import combinations_with_replacement

from flint import fmpq

from polyconvex._algebra.ldl import ldl
from polyconvex._algebra.polynomials import Poly, degree, express, homogeneous_parts
from polyconvex._proofs.composition.forms import Sign
from polyconvex._proofs.meter import Meter

_MAX_MINORS = 19  # beyond 3×3, only the entries are used
_PAIR_COST = 20_000


def squares_sign(poly: Poly, minors: Sequence[Poly], meter: Meter) -> Sign:
    """Not UNKNOWN only if `poly` is such a sum; POSITIVE if one of the squares is a positive constant."""
    if (gram := gram_in_minors(poly, minors, meter)) is None:
        return Sign.UNKNOWN
    has_constant = any(not any(row[:-1]) for _, row in ldl(gram, meter.spend) or [])
    return Sign.POSITIVE if has_constant else Sign.NONNEGATIVE


def gram_in_minors(poly: Poly, minors: Sequence[Poly], meter: Meter) -> list[list[fmpq]] | None:
    """A semidefinite G with poly = bᵀGb, where b lists the minors and then 1.

    The minors satisfy quadratic relations, so the Gram matrix is not unique. Two natural ones are tried.
    """
    ring = poly.context()
    basis = [*(minors if len(minors) <= _MAX_MINORS else minors[: ring.nvars()]), ring.constant(1)]
    sizes, last = list(map(degree, basis)), len(basis) - 1
    if degree(poly) > 2 * max(sizes) or degree(poly) % 2:
        return None
    degrees = homogeneous_parts(poly)
    pairs = [
        (i, j) for i, j in combinations_with_replacement(range(last + 1), 2) if sizes[i] + sizes[j] in degrees
    ]
    meter.spend(_PAIR_COST * (len(pairs) + len(poly)) * meter.words(poly.coeffs()) ** 2)
    for linear_rank in (1, -1):
        pairs.sort(
            key=lambda pair: linear_rank if pair[1] == last else 2 * (sizes[pair[0]] != sizes[pair[1]])
        )
        coefficients = express(poly, [basis[i] * basis[j] for i, j in pairs])
        if coefficients is None:
            break
        gram = [[fmpq(0)] * len(basis) for _ in basis]
        for (i, j), coefficient in zip(pairs, coefficients, strict=True):
            gram[i][j] = gram[j][i] = coefficient / (1 + (i != j))
        if ldl(gram, meter.spend) is not None:
            return gram
    return None
