"""Making the non-polynomial parts of a formula, each once, and none where a polynomial will do."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from flint import fmpq

from polyconvex._algebra.polynomials import Poly, constant_term, degree, terms
from polyconvex._language.arithmetic import Arithmetic, Refusal
from polyconvex._language.limits import MAX_EXPONENT, MAX_PARTS
from polyconvex._language.program import Part, parts_in


class Parts:
    """The ring of `arithmetic` has MAX_PARTS spare variables at its end, which stand for the parts."""

    def __init__(self, arithmetic: Arithmetic) -> None:
        self.arithmetic, self.ring = arithmetic, arithmetic.ring
        self.first = self.ring.nvars() - MAX_PARTS
        self.made: list[Part] = []
        self._branches: list[set[int]] = []  # for each branch around the present place, its partial parts

    def make(
        self, kind: str, arguments: Sequence[Poly], text: str, number: fmpq = 0, partial: bool = False
    ) -> Poly:
        """`partial` says that the part may be undefined somewhere."""
        part = Part(kind, tuple(arguments), fmpq(number), text, partial and not self._branches)
        k = self._stored(part)
        if partial and self._branches:
            self._branches[-1].add(k)
        return self.ring.gen(self.first + k)

    def where(self, test: Poly, branches: Sequence[Callable[[], Poly]], strict: bool, text: str) -> Poly:
        """The first branch if test ≥ 0, or with `strict` if test > 0; otherwise the second.

        A partial part that cancels out of a branch must still be defined where that branch is taken. A
        second `where` holds such parts. Nothing uses its value, but it has to be defined like any other.
        """
        values, cancelled = zip(*map(self._branch, branches), strict=True)
        if strict:
            test, values, cancelled = -test, values[::-1], cancelled[::-1]
        if any(cancelled):
            self.make("where", [test, *cancelled], text, partial=True)
        return self.make("where", [test, *values], text, partial=True)

    def power(self, base: Poly, exponent: fmpq, text: str, nonnegative: bool = False) -> Poly:
        if exponent.q == 1 and exponent >= 0:
            return self.reduced(self.arithmetic.power(base, int(exponent.p)))
        if abs(exponent) > MAX_EXPONENT:
            raise Refusal(f"this exponent passes the limit of {MAX_EXPONENT}")
        if base.is_constant():
            return self._constant_power(constant_term(base), exponent, text)
        if root := self._single_root(base):
            factor, part, count = root
            inner = self.power(part.arguments[0], part.number * count * exponent, text, not part.required)
            return self._constant_power(factor, exponent, text) * inner
        return self.make("power", [base], text, exponent, partial=exponent < 0 or not nonnegative)

    def function(self, name: str, arguments: Sequence[Poly], text: str) -> Poly:
        """log, exp, abs, min or max."""
        if all(p.is_constant() for p in arguments):
            values = [constant_term(p) for p in arguments]
            if name == "log" and values[0] <= 0:
                raise Refusal("the logarithm of a number that is not positive")
            if name in ("abs", "min", "max"):
                return self.ring.constant(
                    {"abs": abs(values[0]), "min": min(values), "max": max(values)}[name]
                )
            if values[0] == (name == "log"):
                return self.ring.constant(int(name == "exp"))
        return self.make(name, arguments, text, partial=name == "log" and not arguments[0].is_constant())

    def reduced(self, poly: Poly) -> Poly:
        """With whole powers of roots multiplied out, so that |F|^2 is a polynomial."""
        for k in reversed(range(len(self.made))):
            relation, place = self.made[k].relation, self.first + k
            if relation is None or poly.degrees()[place] < relation[0]:
                continue
            whole = self.arithmetic.power(relation[1], relation[2])
            step, summands, factor = self.ring.gen(place) ** relation[0], [], self.ring.constant(1)
            while True:
                poly, rest = divmod(poly, step)
                summands.append(self.arithmetic.times(rest, factor))
                if poly.is_zero():
                    break
                factor = self.arithmetic.times(factor, whole)
            poly = self.arithmetic.total(summands)
        return poly

    def _stored(self, part: Part) -> int:
        for k, known in enumerate(self.made):
            if (known.kind, known.number, known.arguments) == (part.kind, part.number, part.arguments):
                self.made[k] = replace(known, required=known.required or part.required)
                return k
        if len(self.made) == MAX_PARTS:
            raise Refusal(f"this passes the limit of {MAX_PARTS} different non-polynomial terms")
        self.made.append(part)
        return len(self.made) - 1

    def _branch(self, expand: Callable[[], Poly]) -> tuple[Poly, Poly]:
        """Its value, and the sum of its partial parts that could be undefined without the value being so."""
        self._branches.append(set())
        try:
            value = expand()
        finally:
            partial = self._branches.pop()
        needed, cancelled = set(parts_in(value, self.first)), self.ring.constant(0)
        for k, part in reversed(list(enumerate(self.made))):
            if k in partial and k not in needed and not part.required:
                needed.add(k)
                cancelled += self.ring.gen(self.first + k)
            if k in needed:
                needed.update(j for poly in part.needs for j in parts_in(poly, self.first))
        return value, cancelled

    def _single_root(self, poly: Poly) -> tuple[fmpq, Part, int] | None:
        """c, the part and k, if poly = c·part^k with c > 0 and a fractional power as the part."""
        if len(poly) != 1:
            return None
        exponent, factor = next(terms(poly))
        place = exponent.index(max(exponent)) - self.first
        if factor < 0 or place < 0 or max(exponent) != degree(poly):
            return None
        part = self.made[place]
        # Inside a branch, merging would cost one more part to keep the inner root's condition.
        simple = part.kind == "power" and part.number.q > 1 and not self._branches
        return (factor, part, degree(poly)) if simple else None

    def _constant_power(self, value: fmpq, exponent: fmpq, text: str) -> Poly:
        if value == 0 and exponent < 0:
            raise Refusal("division by zero")
        if value < 0 and exponent.q > 1:
            raise Refusal("a fractional power of a negative number")
        whole, rest = divmod(int(exponent.p), int(exponent.q))
        result = self.arithmetic.power(self.ring.constant(value if whole >= 0 else 1 / value), abs(whole))
        if not rest:
            return result
        order = int(exponent.q)
        if order <= 64 and (root := fmpq(value.p.root(order), value.q.root(order))) ** order == value:
            return result * root**rest
        return result * self.make("power", [self.ring.constant(value)], text, fmpq(rest, order))
