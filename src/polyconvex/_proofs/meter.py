"""Polynomial arithmetic that pays before it works, so that no file can keep the checker busy."""

from collections.abc import Iterable, Sequence

from flint import fmpq, fmpz

from polyconvex._algebra.metered import Metered, sum_in_pairs
from polyconvex._algebra.polynomials import Poly, Ring, terms
from polyconvex._errors import ProofError

MAX_WORK = 6 * 10**9  # word operations, roughly
MAX_BITS = 2**16  # in a number, and in the common denominator of a polynomial or a matrix
_CALL_COST, _TERM_COST = 2000, 200
_WORD_COST = 40  # for each word allocated, which bounds memory too


class Meter(Metered):
    def __init__(self, limit: int = MAX_WORK) -> None:
        super().__init__(limit, _CALL_COST, lambda: ProofError("checking it passes the limit on work"))
        self.theorems: set[str] = set()  # what the steps so far have relied on, beyond textbook facts

    def words(self, numbers: Sequence[fmpq]) -> int:
        """The length of the numbers over their common denominator, which is how FLINT keeps them."""
        common = fmpz(1)
        for denominator in {number.q for number in numbers}:
            common = common.lcm(denominator)
            if common.bit_length() > MAX_BITS:
                raise ProofError(f"a common denominator passes the limit of {MAX_BITS:,} bits")
        bits = common.bit_length() + max((number.height_bits() for number in numbers), default=0)
        words = 1 + int(bits) // 64
        self.spend(len(numbers) * (_TERM_COST + words * (words + _WORD_COST)))
        return words

    def times(self, a: Poly, b: Poly) -> Poly:
        left, right = self.words(a.coeffs()), self.words(b.coeffs())
        self.spend(len(a) * len(b) * (left * right + _WORD_COST * (left + right + a.context().nvars() // 8)))
        return a * b

    def product(self, polys: Iterable[Poly], ring: Ring) -> Poly:
        result = ring.constant(1)
        for poly in polys:
            result = self.times(result, poly)
        return result

    def total(self, polys: Iterable[Poly], ring: Ring) -> Poly:
        summands = list(polys) or [ring.constant(0)]
        self.words([coefficient for poly in summands for coefficient in poly.coeffs()])
        return sum_in_pairs(summands)

    def dot(self, left: Iterable[Poly], right: Iterable[Poly], ring: Ring) -> Poly:
        return self.total((self.times(a, b) for a, b in zip(left, right, strict=True) if a != 0), ring)

    def substitute(self, poly: Poly, values: Sequence[Poly]) -> Poly:
        """`poly` with each variable replaced, by Horner's rule in the first variable that occurs."""
        ring = values[0].context()
        self.spend(len(poly) * len(values) * _TERM_COST)
        if poly.is_constant():
            return ring.constant(poly.leading_coefficient() if len(poly) else 0)
        k = next(k for k, power in enumerate(poly.degrees()) if power > 0)
        parts: dict[int, dict[tuple[int, ...], fmpq]] = {}
        for exponent, coefficient in terms(poly):
            parts.setdefault(exponent[k], {})[(*exponent[:k], 0, *exponent[k + 1 :])] = coefficient
        result = ring.constant(0)
        for power in range(max(parts), -1, -1):
            part = self.substitute(poly.context().from_dict(parts.get(power, {})), values)
            result = self.total([self.times(result, values[k]), part], ring)
        return result

    def slope(self, poly: Poly, directions: Sequence[Poly]) -> Poly:
        """The derivative of `poly` when its first variables move along `directions`."""
        self.spend(len(poly) * len(directions) * _TERM_COST)
        return self.dot(map(poly.derivative, range(len(directions))), directions, poly.context())
