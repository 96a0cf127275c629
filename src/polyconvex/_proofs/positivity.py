"""Checking that a polynomial is not negative on a domain. Every lower bound ends here."""

from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

from flint import fmpq

from polyconvex._algebra.ldl import ldl
from polyconvex._algebra.polynomials import Poly, Ring
from polyconvex._errors import ProofError
from polyconvex._proofs.meter import Meter
from polyconvex._proofs.reading import fields, items, number, polynomial

MAX_SIDE = 500
Test: TypeAlias = Callable[[Poly], bool]


def check_nonnegative(
    target: Poly, certificate: Any, is_inequality: Test, is_equation: Test, meter: Meter
) -> None:
    """multiplier·target = Σ factors·bᵀGb + Σ times·equation, so target ≥ 0 on the domain.

    The multiplier is a sum of squares. If the identity uses no constraint, then target ≥ 0 wherever the
    multiplier is not zero, and by continuity everywhere. A domain may lie wholly among those zeros, so
    with constraints one of the squares must be constant.
    """
    ring = target.context()
    blocks, multiplier, ideal = fields(certificate, ["squares"], multiplier=["1"], ideal=[])
    right = [ideal_member(ideal, ring, is_equation, meter)]
    constrained = bool(ideal)
    for block in items(blocks):
        factors, basis, gram = read_block(block, ring, meter)
        if not all(map(is_inequality, factors)):
            raise ProofError("a factor is not one of the domain's inequalities")
        if ldl(gram, meter.spend) is None:
            raise ProofError("a Gram matrix is not positive semidefinite")
        rows = [meter.dot(map(ring.constant, row), basis, ring) for row in gram]
        right.append(meter.product([*factors, meter.dot(basis, rows, ring)], ring))
        constrained |= bool(factors)
    roots = [polynomial(text, ring, meter) for text in items(multiplier)]
    if not any(root != 0 and (root.is_constant() or not constrained) for root in roots):
        raise ProofError("the multiplier may vanish on the domain")
    if meter.times(meter.dot(roots, roots, ring), target) != meter.total(right, ring):
        raise ProofError("the two sides of the identity differ")


def read_block(block: Any, ring: Ring, meter: Meter) -> tuple[list[Poly], list[Poly], list[list[fmpq]]]:
    """The factors, the basis and the symmetric Gram matrix, of which the file holds the lower triangle."""
    basis, triangle, factors = fields(block, ["basis", "gram"], factors=[])
    if (side := len(items(basis))) > MAX_SIDE:
        raise ProofError(f"a Gram matrix passes the limit of {MAX_SIDE} rows")
    lower = [[number(entry) for entry in items(row, i + 1)] for i, row in enumerate(items(triangle, side))]
    gram = [[lower[max(i, j)][min(i, j)] for j in range(side)] for i in range(side)]
    meter.words([entry for row in gram for entry in row])
    factors, basis = ([polynomial(text, ring, meter) for text in items(part)] for part in (factors, basis))
    return factors, basis, gram


def ideal_member(ideal: Any, ring: Ring, is_equation: Test, meter: Meter) -> Poly:
    """Σ times·equation, which is zero on the domain."""
    products = []
    for term in items(ideal):
        equation, times = (polynomial(text, ring, meter) for text in fields(term, ["equation", "times"]))
        if not is_equation(equation):
            raise ProofError("a polynomial is not one of the domain's equations")
        products.append(meter.times(equation, times))
    return meter.total(products, ring)


def multiple_of(polys: Iterable[Poly]) -> Test:
    """The test for being a positive multiple of one of the polynomials."""

    def key(poly: Poly) -> str:
        return str(poly / abs(poly.leading_coefficient())) if len(poly) else "0"

    known = set(map(key, polys))
    return lambda poly: key(poly) in known
