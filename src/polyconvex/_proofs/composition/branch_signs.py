"""The sign of a form on the part of a set where the tests of some enclosing `where`s hold."""

from collections.abc import Sequence
from typing import TypeAlias

from flint import fmpq

from polyconvex._algebra.polynomials import Poly, constant_term, degree
from polyconvex._algebra.precision import ball_precision
from polyconvex._proofs.composition.forms import Algebra, Form, Sign, sign_of_sum
from polyconvex._proofs.composition.real_signs import sum_sign

Test: TypeAlias = tuple[Form, Sign]  # a form, and the sign that it has in the branch

_TERM_COST = 2000


def sign_in_branch(algebra: Algebra, f: Form, tests: Sequence[Test]) -> Sign:
    return max([algebra.sign(f), *(_sign_from(algebra, f, *test) for test in tests)])


def _sign_from(algebra: Algebra, f: Form, test: Form, sign: Sign) -> Sign:
    """f is written as a polynomial in the test, whose coefficients may vary."""
    poly, divisor = algebra.polynomial(f), algebra.polynomial(test)
    if poly is None or divisor is None or poly.is_constant() or divisor.is_constant():
        rest = algebra.sign(algebra.minus(f, test))
        return rest and max(rest, sign)
    coefficients = _in_powers(algebra, poly, divisor)
    at_zero, *others = (algebra.sign(algebra.plain(c)) for c in coefficients)
    beyond = sign_of_sum([at_zero, *others])
    if all(c.is_constant() for c in coefficients):
        terms = {(fmpq(k), 0): constant_term(c) for k, c in enumerate(coefficients) if c}
        with ball_precision():
            beyond = sum_sign(terms, fmpq(0), None, algebra.meter)
    return beyond if sign == Sign.POSITIVE else min(beyond, at_zero)


def _in_powers(algebra: Algebra, poly: Poly, divisor: Poly) -> list[Poly]:
    """The cₖ with poly = Σ cₖ·divisorᵏ."""
    coefficients = []
    while poly:
        words = algebra.meter.words([*poly.coeffs(), *divisor.coeffs()])
        algebra.meter.spend(_TERM_COST * len(poly) * len(divisor) * words * (1 + degree(poly)) ** 2)
        poly, rest = divmod(poly, divisor)
        coefficients.append(rest)
    return coefficients
