"""Isotropic functions of a 3×3 matrix with determinant 1, in the ratios of its singular values."""

from collections import defaultdict
from typing import Any

from flint import arb, fmpq

from polyconvex._algebra.polynomials import Poly, degree, homogeneous_parts, ring_of, terms
from polyconvex._algebra.precision import ball_precision
from polyconvex._proofs.composition.forms import Form, Monomial, Sign, sign_of_sum
from polyconvex._proofs.composition.one_variable import Differentiable
from polyconvex._proofs.lending.exponential_sums import Pair, Terms, is_positive
from polyconvex._proofs.meter import Meter

_DIVISION_COST = 5


class Chamber(Differentiable):
    """The points a, b ≥ 1, which stand for the singular values a²b ≥ b/a ≥ 1/(ab²).

    With a `bound`, only those where the sum of their squares stays below it; `sign` says whether strictly.
    """

    def __init__(self, bound: fmpq | None, sign: Sign, meter: Meter) -> None:
        super().__init__(ring_of(["a", "b"]), meter)
        self.bound: Any = bound
        self._bound_sign = sign
        self._margin: Terms = {}
        a, b = self.ring.gens()
        self._variables, self._tops = [self.plain(a), self.plain(b)], [a**3 * b**3, b**3, a**0]
        self._least = self.power(self.plain(a * b**2), -1)
        self.values = [self.times(self.plain(top), self._least) for top in self._tops]
        if bound is not None:
            margin = bound * a**2 * b**4 - sum(top**2 for top in self._tops)
            self._margin = _shape({(i, j): c for (i, j), c in terms(margin)})

    def on_diagonal(self, poly: Poly, inverted: bool) -> Form:
        """A polynomial in F, where the singular values are those of F, or with `inverted` those of cof F."""
        (a, b), zero = self.ring.gens(), self.ring.constant(0)
        tops, bottom = ([a**3 * b**3, a**3, a**0], a**2 * b) if inverted else (self._tops, a * b**2)
        entries = [tops[i] if i == j else zero for i in range(3) for j in range(3)]
        parts = [
            self.meter.substitute(part, entries) * bottom ** (degree(poly) - size)
            for size, part in homogeneous_parts(poly).items()
        ]
        top = self.plain(self.meter.total(parts, self.ring))
        return self.times(top, self.power(self.plain(bottom), -degree(poly)))

    def add(self, *forms: Form) -> Form:
        """Terms go over a common denominator if they can, or derivatives would have thousands of them."""
        alike: dict[Monomial, Form] = defaultdict(dict)
        for monomial, poly in super().add(*forms).items():
            rests = ((k, e - e.floor() if self._base(k) else e) for k, e in monomial)
            alike[tuple(pair for pair in rests if pair[1])][monomial] = poly
        return dict(term for group in alike.values() for term in self._merged(group).items())

    def known_sign(self, f: Form) -> Sign:
        if self.bare(f) or self.bare(self.scaled(f, -1)):
            return Sign.UNKNOWN
        return sign_of_sum(
            min(sign, self._sum_sign(group)) if sign else sign for sign, group in self._groups(f)
        )

    def is_nonnegative_on_edge(self, f: Form, variable: int) -> bool:
        """Where a = 1, or b = 1."""
        for sign, group in self._groups(f):
            edge: dict[fmpq, fmpq] = defaultdict(fmpq)
            for exponents, c in group.items():
                edge[exponents[1 - variable]] += c
            if any(edge.values()) and (not sign or min(edge.values()) < 0):
                return False
        return True

    def _base(self, k: int) -> Poly | None:
        return self.polynomial(self.atoms[k].arguments[0]) if self.atoms[k].kind == "base" else None

    def _merged(self, group: Form) -> Form:
        """In lowest terms, since a factor that vanishes at the bound would spoil the test of the sign."""
        if len(group) == 1:
            return group
        powers = [defaultdict(fmpq, monomial) for monomial in group]
        least = {k: min(power[k] for power in powers) for k in sorted(set().union(*powers))}
        tops = (
            self.meter.product(
                [poly, *(self._base(k) for k in least for _ in range(int(power[k] - least[k])))], self.ring
            )
            for poly, power in zip(group.values(), powers, strict=True)
        )
        if not (top := self.meter.total(tops, self.ring)):
            return {}
        for k in least:
            while least[k] < 0 and (base := self._base(k)):
                self.meter.spend(
                    _DIVISION_COST * len(base) * degree(top) ** 2 * self.meter.words(top.coeffs())
                )
                quotient, rest = divmod(top, base)
                if rest:
                    break
                top, least[k] = quotient, least[k] + 1
        return {tuple(pair for pair in least.items() if pair[1]): top}

    def _groups(self, f: Form) -> list[tuple[Sign, Terms]]:
        """A positive multiple of f as sums of powers of a and b, each times a factor with the given sign."""
        groups: dict[Monomial, dict[Pair, fmpq]] = defaultdict(lambda: defaultdict(fmpq))
        for monomial, poly in self.cleared(f).items():
            shifts, others = [fmpq(0), fmpq(0)], []
            for k, exponent in monomial:
                if self.atoms[k].kind == "base" and self.atoms[k].arguments[0] in self._variables:
                    shifts[self._variables.index(self.atoms[k].arguments[0])] += exponent
                else:
                    others.append((k, exponent))
            for (i, j), c in terms(poly):
                groups[tuple(others)][shifts[0] + i, shifts[1] + j] += c
        return [(self.term_sign({others: self.ring.constant(1)}), group) for others, group in groups.items()]

    def _sum_sign(self, group: Terms) -> Sign:
        if _shape(group) == self._margin:
            return self._bound_sign
        with ball_precision():
            return Sign(2 * is_positive(group, self.meter, self._is_outside if self._margin else None))

    def _is_outside(self, x: fmpq, y: fmpq) -> bool:
        """At x = log a and y = log b. The sum of squares grows with both."""
        return bool(sum(arb(2 * z).exp() for z in (2 * x + y, y - x, -x - 2 * y)) > self.bound)


def _shape(group: Terms) -> Terms:
    """What stays when a sum is multiplied by a positive term."""
    m, n = max(group)
    return {(fmpq(i - m), fmpq(j - n)): c / abs(group[m, n]) for (i, j), c in group.items()}
