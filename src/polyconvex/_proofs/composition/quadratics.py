"""Recognising a sum of squares of affine functions of the minors, such as 1 + |F|² or |cof F·a|²."""

from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement
from typing import TypeAlias

from flint import fmpq

from polyconvex._algebra.ldl import ldl
from polyconvex._algebra.polynomials import Poly, degree, express, homogeneous_parts
from polyconvex._proofs.composition.forms import Algebra, Form, Sign
from polyconvex._proofs.meter import Meter

Gram: TypeAlias = list[list[fmpq]]
Squares: TypeAlias = list[tuple[Form, list[Form]]]

_MAX_MINORS = 19  # beyond 3×3, only the entries are used
_PAIR_COST = 20_000


def squares_sign(algebra: Algebra, f: Form, minors: Sequence[Poly]) -> Sign:
    """Not UNKNOWN only if f is such a sum; POSITIVE if one of the squares is a positive constant."""
    if (squares := squares_in_minors(algebra, f, minors)) is None:
        return Sign.UNKNOWN
    return Sign.POSITIVE if any(not any(row[:-1]) for _, row in squares) else Sign.NONNEGATIVE


def squares_in_minors(algebra: Algebra, f: Form, minors: Sequence[Poly]) -> Squares | None:
    """Constants d > 0 and rows r with f = Σ d·⟨r, b⟩², where b lists the first minors and then 1.

    The coefficients of f may be irrational, as for a fibre at an angle.
    """
    if (poly := algebra.polynomial(f)) is None:
        return _squares(algebra, f, minors)
    if (key := str(poly)) not in algebra.squares:
        algebra.squares[key] = _squares(algebra, f, minors)
    return algebra.squares[key]


def _squares(algebra: Algebra, f: Form, minors: Sequence[Poly]) -> Squares | None:
    if not all(algebra.atoms[k].constant for monomial in f for k, _ in monomial):
        return None
    poly = algebra.polynomial(f)
    for grams in _grams(list(f.values()) if poly is None else [poly], minors, algebra.meter):
        if poly is None:
            gram = [
                [
                    {m: algebra.ring.constant(x) for m, x in zip(f, xs, strict=True) if x}
                    for xs in zip(*rows, strict=True)
                ]
                for rows in zip(*grams, strict=True)
            ]
            if (squares := _real_ldl(algebra, gram)) is not None:
                return squares
        elif (rational := ldl(grams[0], algebra.meter.spend)) is not None:
            return [(algebra.plain(d), list(map(algebra.plain, row))) for d, row in rational]
    return None


def gram_in_minors(poly: Poly, minors: Sequence[Poly], meter: Meter) -> Gram | None:
    """A semidefinite G with poly = bᵀGb."""
    return next(
        (gram for (gram,) in _grams([poly], minors, meter) if ldl(gram, meter.spend) is not None), None
    )


def _grams(polys: Sequence[Poly], minors: Sequence[Poly], meter: Meter) -> Iterator[list[Gram]]:
    """For each polynomial a symmetric G with poly = bᵀGb, which depends linearly on it.

    The minors satisfy quadratic relations, so G is not unique. Two natural choices are tried.
    """
    ring, top = polys[0].context(), max(map(degree, polys))
    basis = [*(minors if len(minors) <= _MAX_MINORS else minors[: ring.nvars()]), ring.constant(1)]
    sizes, last = list(map(degree, basis)), len(basis) - 1
    if top > 2 * max(sizes) or top % 2:
        return
    degrees = {size for poly in polys for size in homogeneous_parts(poly)}
    pairs = [
        (i, j) for i, j in combinations_with_replacement(range(last + 1), 2) if sizes[i] + sizes[j] in degrees
    ]
    meter.spend(
        sum(_PAIR_COST * (len(pairs) + len(poly)) * meter.words(poly.coeffs()) ** 2 for poly in polys)
    )
    for linear_rank in (1, -1):
        pairs.sort(
            key=lambda pair: linear_rank if pair[1] == last else 2 * (sizes[pair[0]] != sizes[pair[1]])
        )
        products = [basis[i] * basis[j] for i, j in pairs]
        grams = [[[fmpq(0)] * len(basis) for _ in basis] for _ in polys]
        for poly, gram in zip(polys, grams, strict=True):
            if (coefficients := express(poly, products)) is None:
                return
            for (i, j), coefficient in zip(pairs, coefficients, strict=True):
                gram[i][j] = gram[j][i] = coefficient / (1 + (i != j))
        yield grams


def _real_ldl(algebra: Algebra, gram: list[list[Form]]) -> Squares | None:
    """Balls show that a pivot is positive, and the normal form that a row vanishes. `gram` is used up."""
    squares = []
    for k, row in enumerate(gram):
        row = [{} if j < k or algebra.is_zero(entry) else entry for j, entry in enumerate(row)]
        if not (used := [j for j, entry in enumerate(row) if entry]):
            continue
        if algebra.sign(row[k]) < Sign.POSITIVE:
            return None
        squares.append((weight := algebra.power(row[k], -1), row))
        for i, j in combinations_with_replacement(used[1:], 2):
            gram[i][j] = algebra.minus(gram[i][j], algebra.times(row[i], row[j], weight))
    return squares
