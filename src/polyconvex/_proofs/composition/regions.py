"""The set of matrices on which an energy is finite, built up condition by condition."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import combinations
from math import comb
from typing import Any

from flint import fmpq

from polyconvex._algebra.minors import minor_indices
from polyconvex._algebra.polynomials import Poly, degree, express
from polyconvex._errors import InputError, ProofError
from polyconvex._language.arithmetic import entries
from polyconvex._language.definition import Definition
from polyconvex._language.problem import Problem
from polyconvex._language.syntax import Node, parse_formula
from polyconvex._proofs.composition.forms import Algebra, Factors, Form, Sign, whole_power
from polyconvex._proofs.composition.formulas import Reader, Translation
from polyconvex._proofs.composition.quadratics import squares_sign
from polyconvex._proofs.meter import Meter

_TERM_COST = 5000


class Region(Algebra):
    """All matrices at first. `restrict` narrows it to the energy's domain, and keeps it a polyconvex set."""

    def __init__(self, W: Definition, meter: Meter) -> None:
        super().__init__(W.outline.ring, meter)
        self.W, self.minors, self.reader = W, W.outline.minors, Reader(W.shape, W.params, meter)
        self.determinant = self.plain(self.minors[-1]) if W.shape[0] == W.shape[1] else None
        self.facts = [(f, Sign.NONNEGATIVE) for f in self._squared_norms()]
        self.is_incompressible = False  # whether det F = 1 is known
        self.proved: dict[str, Form] = {}  # by the text of its step; it stays proved as the set shrinks
        self._characteristic: list[tuple[Poly, list[Form]]] = []
        self._inequalities: list[Poly] = []
        self._equations: list[Poly] = []
        self._forms: dict[str, Form] = {}
        self._upright = False  # whether det F > 0 is known

    def read(self, text: Any) -> Form:
        program = self.reader.program(text)
        if text not in self._forms:
            self._forms[text] = Translation(self, program).energy()
        return self._forms[text]

    def composed(self, outer: Any, inner: Form) -> Form:
        return Translation(self, self.reader.program(outer, outer=True), inner).energy()

    def problem(self, poly: Poly) -> Problem:
        """A polynomial, on a set that holds this one."""
        return Problem(poly, self.minors, tuple(self._inequalities), tuple(self._equations))

    def restrict(self, justify: Callable[[Form], None]) -> Form:
        """The energy's form. For each condition u ≥ 0 or u > 0 that does not follow from those before it,
        `justify` gets −u, and must raise ProofError unless that, or its form `without_power`, is polyconvex
        on the set so far.
        """
        program = self.W.program
        translation = Translation(self, program)
        for h in program.equations:
            if program.parts_in(h) or not self.is_affine(equation := translation.form(h)):
                raise ProofError("an equation of the domain is not affine in the minors")
            self._equations.append(equation[()])
            self._learn()
        for g in program.inequalities:
            if {program.parts[k].kind for k in program.parts_in(g)} == {"singular"}:
                self._note_bound(translation.form(g))
        for relation, poly in sorted(self._conditions(), key=lambda c: self._rank(*c)):
            for u, needed in self._simplest(translation.form(poly), relation):
                if self.sign(u) < needed:
                    justify(self.scaled(u, -1))
                    self.assume(u, needed)
                    self._inequalities += [u[()]] if set(u) == {()} else []
                    self._learn()
        return Translation(self, program).energy()

    def is_affine(self, f: Form) -> bool:
        """Whether f is an affine function of the minors."""
        span = [self.ring.constant(1), *self.minors]

        def passes(poly: Poly) -> bool:
            if degree(poly) > degree(span[-1]):
                return False
            self.meter.spend(_TERM_COST * (len(poly) + sum(map(len, span))))
            return express(poly, span) is not None

        constants = all(self.atoms[k].constant for monomial in f for k, _ in monomial)
        return constants and all(passes(poly) or passes(self.reduced(poly)) for poly in f.values())

    def singular_values(self, order: int = 1) -> list[Form]:
        """Those of the matrix of minors of one size. For sides up to 3 they come largest first."""
        values = [self.atom("singular", number=k) for k in range(min(self.W.shape))]
        return [self.times(*chosen) for chosen in combinations(values, order)]

    def invariant(self, order: int) -> Form:
        """Iₖ, the sum of the squared minors of one size."""
        sized = zip(self.minors, minor_indices(self.W.shape), strict=True)
        chosen = [minor for minor, (rows, _) in sized if len(rows) == order]
        return self.plain(self.meter.dot(chosen, chosen, self.ring))

    def isochoric_invariant(self, order: int) -> Form:
        scale = self.power(self.determinant or {}, fmpq(-2 * order, self.W.shape[0]))
        return self.times(self.invariant(order), scale)

    def separated(self, f: Form) -> tuple[Form, Form] | None:
        """A polynomial with real coefficients and a product of powers of atoms, if f is their product."""
        shared = {tuple(pair for pair in m if not self.atoms[pair[0]].constant) for m in f}
        if len(shared) != 1:
            return None
        (powers,) = shared
        rest = {tuple(pair for pair in m if pair not in powers): poly for m, poly in f.items()}
        return rest, {powers: self.ring.constant(1)}

    def without_last_stretch(self, f: Form) -> Form:
        """f with the least singular value written as det F over the others, if det F > 0."""
        if not (self._upright and self.determinant and any(atom.kind == "singular" for atom in self.atoms)):
            return f
        others = self.singular_values()[:-1]
        last = self.times(self.determinant, self.power(self.times(*others), -1))
        with suppress(ProofError):  # the sign of s1 − s2 gets lost on the way
            return self.mapped(f, self, self.plain, [*others, last])
        return f

    def same(self, f: Form, g: Form) -> bool:
        return self.equal(f, g) or self.is_zero(self.without_last_stretch(self.minus(f, g)))

    def require(self, f: Form, built: Form, what: str) -> None:
        if not self.same(f, built):
            raise ProofError(f"the function was not shown to equal {what}")

    def reduced(self, poly: Poly) -> Poly:
        for h in self._equations:
            self.meter.spend(len(poly) * len(h) * 20 * degree(poly) ** 2 * self.meter.words(poly.coeffs()))
            poly = divmod(poly, h)[1]
        return poly

    def factors(self, f: Form) -> Factors:
        """Where s₁² ≤ c, the polynomial det(c·I − C) splits into the factors c − sᵢ²."""
        constant, factors = super().factors(f)
        for product, parts in self._characteristic:
            for g, count in list(factors):
                poly = self.reduced(g[()]) if count.q == 1 and set(g) == {()} else None
                ratio = poly and poly.leading_coefficient() / product.leading_coefficient()
                if ratio and poly == ratio * product:
                    constant *= whole_power(ratio, int(count.p))
                    factors = [pair for pair in factors if pair != (g, count)] + [(x, count) for x in parts]
        return constant, factors

    def known_sign(self, f: Form) -> Sign:
        if self._upright and (atom := self.bare(f)) and atom.kind == "singular":
            return Sign.POSITIVE
        if (poly := self.polynomial(f)) is None:
            return self._sign_by_order(f) or self._sign_by_squares(f)
        if (value := self.reduced(poly)).is_constant():
            return self.sign(self.plain(value))
        return max(squares_sign(self, f, self.minors), self._sign_from_invariants(poly))

    def _sign_by_squares(self, f: Form) -> Sign:
        """Irrational coefficients spread a squared norm over several terms."""
        if len(f) < 2 or not (found := self.separated(f)):
            return Sign.UNKNOWN
        sign = squares_sign(self, found[0], self.minors)
        return sign and min(sign, self.sign(found[1]))

    def _sign_from_invariants(self, poly: Poly) -> Sign:
        """Where J = 1, each Iₖ is at least C(n, k)."""
        if not self.is_incompressible or self.W.shape != (3, 3) or degree(poly) != 4:
            return Sign.UNKNOWN
        self.meter.spend(_TERM_COST * (len(poly) + 100))
        found = express(poly, [self.ring.constant(1), *(self.invariant(k)[()] - 3 for k in (1, 2))])
        return Sign(1 + (found[0] > 0)) if found and min(found) >= 0 else Sign.UNKNOWN

    def _sign_by_order(self, f: Form) -> Sign:
        """f cannot rise if a singular value gives way to the next larger in terms that fall with it."""
        numbers = {self.atoms[k].number for m in f for k, _ in m if self.atoms[k].kind == "singular"}
        for number in sorted(numbers - {0}, reverse=True) if len(f) > 1 else ():
            terms = []
            for monomial, poly in f.items():
                powers = {k: e for k, e in monomial if self.atoms[k][::2] == ("singular", number)}
                if powers and self.term_sign({monomial: poly if min(powers.values()) < 0 else -poly}):
                    ((larger, _),) = next(iter(self.singular_values()[number - 1]))
                    monomial = tuple((larger if k in powers else k, e) for k, e in monomial)
                terms.append(self.term(monomial, poly) if powers else {monomial: poly})
            if (lower := self.add(*terms)) != f:
                return self.sign(lower)
        return Sign.UNKNOWN

    def _conditions(self) -> Iterator[tuple[str, Poly]]:
        """Polynomials of the program, each with its relation to 0, that together say where W is finite."""
        program = self.W.program
        yield from ((">=", g) for g in program.inequalities)
        least = [
            program.symbol(k)
            for k, part in enumerate(program.parts)
            if part.kind == "singular" and self.determinant and part.number == program.shape[0] - 1
        ]
        for part in program.parts:
            if part.required and part.has_pole and part.arguments[0] in least:
                yield "!=", program.minors[-1]
            elif part.required and part.has_pole:
                yield ">" if part.is_one_sided else "!=", part.arguments[0]
            elif part.required and part.is_one_sided:
                yield ">=", part.arguments[0]

    def _rank(self, relation: str, poly: Poly) -> tuple[int, bool, int]:
        """A part's own condition comes before any that uses the part, and signs of minors come first.

        One that splits into singular values waits for the bound on them.
        """
        program = self.W.program
        if self._characteristic and not program.parts_in(poly):
            factors = self.factors(self.plain(poly.project_to_context(self.ring)))[1]
            if any(self.polynomial(g) is None for g, _ in factors):
                return len(program.parts), True, 0
        affine = degree(poly) <= min(program.shape) and not program.parts_in(poly)
        affine = affine and express(poly, [program.ring.constant(1), *program.minors]) is not None
        return max(program.parts_in(poly), default=-1), not affine, (">", ">=", "!=").index(relation)

    def _simplest(self, u: Form, relation: str) -> list[tuple[Form, Sign]]:
        """Conditions that together are equivalent to one: where J ≥ 0, both J ≠ 0 and J² > 0 mean J > 0."""
        if relation == ">=":
            return [(u, Sign.NONNEGATIVE)]
        direction, sign = self.oriented(u) if relation == "!=" else (1, self.sign(u))
        if not sign and relation == "!=":
            raise ProofError("a denominator was not shown to keep one sign")
        u = self.scaled(u, direction)
        factors = self.positive_factors(u) if sign == Sign.NONNEGATIVE else None
        forms = [u] if factors is None else [g for g, _ in factors]
        if self.determinant and self.sign(self.determinant) and self.singular_values()[-1] in forms:
            forms.insert(0, self.determinant)
        return [(g, Sign.POSITIVE) for g in forms]

    def _learn(self) -> None:
        """If J > 0, then by the inequality of means Iₖ ≥ C(n, k)·J^(2k/n) > 0, and s₁ ≥ J^(1/n)."""
        self._signs.clear()
        self._forms.clear()
        if not self.determinant:
            return
        side, self.is_incompressible = self.W.shape[0], self.reduced(self.minors[-1]) == 1
        if self._upright or self.sign(self.determinant) < Sign.POSITIVE:
            return
        self._upright = True
        for order in range(1, min(side, 3)):
            excess = self.minus(self.isochoric_invariant(order), self.plain(comb(side, order)))
            self.facts += [(self.invariant(order), Sign.POSITIVE), (excess, Sign.NONNEGATIVE)]
        if any(part.kind == "singular" for part in self.W.program.parts):
            largest = self.times(self.singular_values()[0], self.power(self.determinant, fmpq(-1, side)))
            self.facts.append((self.minus(largest, self.plain(1)), Sign.NONNEGATIVE))
        self._signs.clear()

    def _note_bound(self, u: Form) -> None:
        """For a condition s₁² ≤ c, what `factors` needs."""
        side = self.W.shape[1]
        if side > 3 or side > self.W.shape[0]:
            return
        squares = [self.power(s, 2) for s in self.singular_values()]
        for x, count in ((squares[0], 1), (self.singular_values()[0], 2)):
            if (found := self.offset(u, x)) and found[0] < 0 and (rest := self.polynomial(found[1])):
                c = (-rest / found[0]) ** count
                product = c**side + sum(
                    (-1) ** k * c ** (side - k) * self.invariant(k)[()] for k in range(1, side + 1)
                )
                if not (product := self.reduced(product)).is_constant():
                    self._characteristic.append((product, [self.minus(self.plain(c), x) for x in squares]))

    def _squared_norms(self) -> Iterator[Form]:
        """The text's |A|² for polynomial A, whose sign multiplying out would hide."""
        expander, seen = self.reader.expander(), set()
        for node in descendants(parse_formula(self.W.text)):
            if node.kind == "call" and node.label == "norm" and node.text not in seen:
                seen.add(node.text)
                try:
                    values = entries(expander.matrix(node.children[0]))
                except InputError:
                    continue
                yield self.plain(self.meter.dot(values, values, self.ring))


def descendants(node: Node) -> Iterator[Node]:
    """Inner nodes first, and the node itself last."""
    for child in node.children:
        yield from descendants(child)
    yield node
