"""The set of matrices on which an energy is finite, built up condition by condition."""

from collections.abc import Callable, Iterator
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
from polyconvex._proofs.composition.forms import Algebra, Form, Sign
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
        self.facts: list[tuple[Form, Sign]] = [(f, Sign.NONNEGATIVE) for f in self._squared_norms()]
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
        `justify` gets −u, and must raise ProofError unless that is polyconvex on the set so far.
        """
        program = self.W.program
        translation = Translation(self, program)
        for h in program.equations:
            if program.parts_in(h) or not self.is_affine(equation := translation.form(h)):
                raise ProofError("an equation of the domain is not affine in the minors")
            self._equations.append(equation[()])
            self._learn()
        for relation, poly in sorted(self._conditions(), key=lambda c: self._rank(*c)):
            for u, needed in self._simplest(translation.form(poly), relation):
                if self.sign(u) < needed:
                    justify(self.scaled(u, -1))
                    self.facts.append((u, needed))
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

    def without_last_stretch(self, f: Form) -> Form:
        """f with the least singular value written as det F over the others, if det F > 0."""
        if not (self._upright and self.determinant and any(atom.kind == "singular" for atom in self.atoms)):
            return f
        others = self.singular_values()[:-1]
        last = self.times(self.determinant, self.power(self.times(*others), -1))
        return self.mapped(f, self, self.plain, [*others, last])

    def same(self, f: Form, g: Form) -> bool:
        return self.equal(f, g) or self.is_zero(self.without_last_stretch(self.minus(f, g)))

    def reduced(self, poly: Poly) -> Poly:
        for h in self._equations:
            self.meter.spend(len(poly) * len(h) * 20 * degree(poly) ** 2 * self.meter.words(poly.coeffs()))
            poly = divmod(poly, h)[1]
        return poly

    def known_sign(self, f: Form) -> Sign:
        if self._upright and (atom := self.bare(f)) and atom.kind == "singular":
            return Sign.POSITIVE
        signs = [self._sign_from(f, *fact) for fact in self.facts]
        if (poly := self.polynomial(f)) is not None:
            if (value := self.reduced(poly)).is_constant():
                return self.sign(self.plain(value))
            signs.append(squares_sign(poly, self.minors, self.meter))
        return max(signs, default=Sign.UNKNOWN)

    def offset(self, f: Form, fact: Form) -> tuple[fmpq, Form] | None:
        """c and a constant d with f = c·fact + d, if there are such."""
        monomial = max((m for m in fact if not self.is_constant({m: fact[m]})), default=None)
        if monomial is None or monomial not in f or f[monomial].monomial(0) != fact[monomial].monomial(0):
            return None
        ratio = f[monomial].leading_coefficient() / fact[monomial].leading_coefficient()
        rest = self.minus(f, self.scaled(fact, ratio))
        return (ratio, rest) if self.is_constant(rest) else None

    def _sign_from(self, f: Form, fact: Form, sign: Sign) -> Sign:
        found = self.offset(f, fact)
        rest = self.sign(found[1]) if found and found[0] > 0 else Sign.UNKNOWN
        return rest and max(rest, sign)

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
        """A part's own condition comes before any that uses the part, and signs of minors come first."""
        program = self.W.program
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
        """If J > 0, then by the inequality of means Iₖ ≥ C(n, k)·J^(2k/n) > 0."""
        self._signs.clear()
        self._forms.clear()
        if self._upright or not self.determinant or self.sign(self.determinant) < Sign.POSITIVE:
            return
        self._upright, side = True, self.W.shape[0]
        for order in range(1, min(side, 3)):
            sized = zip(self.minors, minor_indices(self.W.shape), strict=True)
            chosen = [minor for minor, (rows, _) in sized if len(rows) == order]
            invariant = self.plain(self.meter.dot(chosen, chosen, self.ring))
            isochoric = self.times(invariant, self.power(self.determinant, fmpq(-2 * order, side)))
            self.facts.append((invariant, Sign.POSITIVE))
            self.facts.append((self.minus(isochoric, self.plain(comb(side, order))), Sign.NONNEGATIVE))
        self._signs.clear()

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
