"""Formulas in a normal form, so that different spellings of one function can be recognised.

A `Form` is a sum of polynomials, each times rational powers of atoms: logarithms, exponentials, maxima and so
on. Forms belong to an `Algebra`, which stands for a set of points. Every operation either shows that its
result is defined on the whole set or raises ProofError, so a form is always a real function there.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from enum import IntEnum
from functools import cache, partial, reduce
from operator import eq
from typing import Any, NamedTuple, TypeAlias

from flint import arb, fmpq, fmpz

from polyconvex._algebra.polynomials import Poly, Ring, constant_term, degree
from polyconvex._algebra.precision import ball_precision
from polyconvex._errors import ProofError
from polyconvex._language import balls
from polyconvex._proofs.meter import MAX_BITS, Meter

Monomial: TypeAlias = tuple[tuple[int, fmpq], ...]  # atoms by number, in order, with their exponents
Form: TypeAlias = dict[Monomial, Poly]
Factors: TypeAlias = tuple[fmpq, list[tuple[Form, fmpq]]]

_MAX_EXPONENT = 10_000
_MAX_FACTORED_TERMS = 3000
_TERM_COST = 2000
_PRIMES = [n for n in range(2, 1000) if fmpz(n).is_prime()]


class Sign(IntEnum):
    UNKNOWN = 0
    NONNEGATIVE = 1
    POSITIVE = 2


class Atom(NamedTuple):
    """A part of a program, but no power, abs or min; or a `base` ≥ 0, which equals its argument."""

    kind: str
    arguments: tuple[Form, ...]
    number: int
    constant: bool


class Algebra:
    """What holds on any set. Subclasses add what they know about signs on theirs."""

    def __init__(self, ring: Ring, meter: Meter) -> None:
        self.ring, self.meter = ring, meter
        self.atoms: list[Atom] = []
        self.facts: list[tuple[Form, Sign]] = []  # signs that hold on the set
        self.squares: dict[str, Any] = {}  # of rational polynomials in the minors; no fact changes them
        self._signs: dict[Any, Sign] = {}
        self._factorisations: dict[str, Any] = {}

    def plain(self, value: Poly | fmpq | int) -> Form:
        return {(): self.ring.constant(0) + value} if value != 0 else {}

    def polynomial(self, f: Form) -> Poly | None:
        return f.get((), self.ring.constant(0)) if set(f) <= {()} else None

    def bare(self, f: Form) -> Atom | None:
        """The atom that f is, if it is one."""
        match list(f.items()):
            case [(((k, exponent),), poly)] if exponent == 1 and poly == 1:
                return self.atoms[k]
        return None

    def is_constant(self, f: Form) -> bool:
        return all(p.is_constant() and all(self.atoms[k].constant for k, _ in m) for m, p in f.items())

    def nested_terms(self, f: Form) -> Iterator[Form]:
        """The terms of f, and those of the arguments of its atoms."""
        pending, seen = [f], set[int]()
        while pending:
            for monomial, poly in pending.pop().items():
                yield {monomial: poly}
                pending += [g for k, _ in monomial if k not in seen for g in self.atoms[k].arguments]
                seen.update(k for k, _ in monomial)

    def add(self, *forms: Form) -> Form:
        gathered = defaultdict(list)
        for f in forms:
            for monomial, poly in f.items():
                gathered[monomial].append(poly)
        return {m: total for m, polys in gathered.items() if (total := self.meter.total(polys, self.ring))}

    def scaled(self, f: Form, factor: fmpq | int) -> Form:
        return {m: self.meter.times(p, self.ring.constant(factor)) for m, p in f.items() if factor}

    def minus(self, f: Form, g: Form) -> Form:
        return self.add(f, self.scaled(g, -1))

    def times(self, *forms: Form) -> Form:
        def pair(f: Form, g: Form) -> Form:
            products = (((*m, *n), self.meter.times(p, q)) for m, p in f.items() for n, q in g.items())
            return self.add(*(self.term(*product) for product in products))

        return reduce(pair, forms) if forms else self.plain(1)

    def term(self, powers: Iterable[tuple[int, fmpq]], poly: Poly) -> Form:
        """poly·Π atom^exponent, with whole powers of bases multiplied out."""
        exponents: dict[int, fmpq] = defaultdict(fmpq)
        for k, exponent in powers:
            exponents[k] += exponent
        self.meter.spend(_TERM_COST * (5 + len(exponents)))
        whole = []
        for k, exponent in exponents.items():
            atom, count = self.atoms[k], int(exponent.floor())
            if abs(exponent) > _MAX_EXPONENT or exponent.height_bits() > 4096:
                raise ProofError(f"an exponent passes the limit of {_MAX_EXPONENT:,}, or has too many digits")
            if atom.kind == "base" and atom.constant and set(atom.arguments[0]) == {()}:
                poly = poly * whole_power(constant_term(atom.arguments[0][()]), count)
                exponents[k] -= count
            elif atom.kind == "base" and exponent == count >= 0:
                whole += [atom.arguments[0]] * count
                exponents[k] -= count
        return self.times({tuple(sorted((k, e) for k, e in exponents.items() if e)): poly}, *whole)

    def power(self, f: Form, exponent: fmpq | int) -> Form:
        exponent = fmpq(exponent)
        if abs(exponent) > _MAX_EXPONENT:
            raise ProofError(f"an exponent passes the limit of {_MAX_EXPONENT:,}")
        if exponent.q == 1 and exponent >= 0:
            return self.times(*[f] * int(exponent.p))
        direction, sign = self.oriented(f) if exponent.q == 1 else (1, self.sign(f))
        if sign < (Sign.POSITIVE if exponent < 0 else Sign.NONNEGATIVE):
            raise ProofError("a power or a quotient was not shown to be defined")
        factors = self.positive_factors(self.scaled(f, direction))
        if factors is None:
            return {}
        powers = [(self._number(g), count * exponent) for g, count in factors]
        return self.term(powers, self.ring.constant(direction if exponent.p % 2 else 1))

    def log(self, f: Form) -> Form:
        if self.sign(f) < Sign.POSITIVE:
            raise ProofError("a logarithm was not shown to be defined")
        logs = []
        for g, count in self.positive_factors(f) or []:
            atom = self.bare(g)
            logs.append(
                self.scaled(atom.arguments[0] if atom and atom.kind == "exp" else self.atom("log", g), count)
            )
        return self.add(*logs)

    def exp(self, f: Form) -> Form:
        return self.plain(1) if self.is_zero(f) else self.atom("exp", f)

    def maximum(self, *forms: Form) -> Form:
        kept: list[Form] = []
        for f in forms:
            if not any(self.sign(self.minus(g, f)) for g in kept):
                kept = [*(g for g in kept if not self.sign(self.minus(f, g))), f]
        return kept[0] if len(kept) == 1 else self.atom("max", *kept)

    def absolute(self, f: Form) -> Form:
        return self.maximum(f, self.scaled(f, -1))

    def where(self, test: Form, chosen: Callable[[], Form], other: Callable[[], Form]) -> Form:
        """A branch that is never taken is not built, since it need not be defined."""
        if self.sign(test):
            return chosen()
        if self.sign(self.scaled(test, -1)) == Sign.POSITIVE:
            return other()
        return self.atom("where", test, chosen(), other())

    def atom(self, kind: str, *arguments: Form, number: int = 0) -> Form:
        return {((self._interned(kind, arguments, number), fmpq(1)),): self.ring.constant(1)}

    def mapped(
        self, f: Form, target: "Algebra", variables: Callable[[Poly], Form], singular: Sequence[Form] = ()
    ) -> Form:
        """f in another algebra, given the images of polynomials and of the singular values."""

        def image(g: Form) -> Form:
            return target.add(
                *(
                    target.times(variables(poly), *(target.power(of_atom(k), e) for k, e in monomial))
                    for monomial, poly in g.items()
                )
            )

        @cache
        def of_atom(k: int) -> Form:
            kind, arguments, number, _ = self.atoms[k]
            if kind == "singular":
                return singular[number]
            if kind == "where":
                test, chosen, other = arguments
                return target.where(image(test), lambda: image(chosen), lambda: image(other))
            functions: dict[str, Any] = {"log": target.log, "exp": target.exp, "max": target.maximum}
            return functions.get(kind, target.add if kind == "base" else partial(target.atom, kind))(
                *map(image, arguments)
            )

        return image(f)

    def cleared(self, f: Form) -> Form:
        """f times positive bases, so that every base is left with an exponent in [0, 1)."""
        for k in reversed([k for k, atom in enumerate(self.atoms) if atom.kind == "base"]):
            wholes = {m: int(dict(m).get(k, fmpq(0)).floor()) for m in f}
            if any(wholes.values()):
                base, least = self.atoms[k].arguments[0], min(0, *wholes.values())
                f = self.add(
                    *(
                        self.times(self.term([*m, (k, fmpq(-n))], f[m]), self.power(base, n - least))
                        for m, n in wholes.items()
                    )
                )
        return f

    def is_zero(self, f: Form) -> bool:
        """True is certain. False may just mean that the normal form is too weak."""
        return all(self.reduced(poly) == 0 for poly in self.cleared(f).values())

    def equal(self, f: Form, g: Form) -> bool:
        return f == g or self.is_zero(self.minus(f, g))

    def reduced(self, poly: Poly) -> Poly:
        """A polynomial with the same values on the set."""
        return poly

    def factors(self, f: Form) -> Factors:
        """c and factors with f = c·Π factor^exponent. Only a factor ≥ 0 has a fractional exponent."""
        shared = sorted(set.intersection(*map(set, f))) if f else []
        found = [(self._of_number(k), exponent) for k, exponent in shared]
        rest = {tuple(pair for pair in m if pair not in shared): poly for m, poly in f.items()}
        if (poly := self.polynomial(rest)) is None:
            lead = rest[max(rest)].leading_coefficient()
            return lead, [*found, (self.scaled(rest, 1 / lead), fmpq(1))]
        constant, polys = self._factored(poly)
        for factor, count in polys:
            if (value := self.reduced(factor)).is_constant():
                constant *= whole_power(constant_term(value), count)
            else:
                found.append((self.plain(factor), fmpq(count)))
        return constant, found

    def positive_factors(self, f: Form) -> list[tuple[Form, fmpq]] | None:
        """Factors ≥ 0 of an f ≥ 0, among them the primes of its constant. None if f is zero."""
        constant, factors = self.factors(f)
        found = []
        for g, count in factors:
            direction, sign = (1, Sign.NONNEGATIVE) if count.q > 1 else self.oriented(g)
            if not sign and count.p % 2:
                constant = abs(f[max(f)].leading_coefficient())
                found = [(self.scaled(f, 1 / constant), fmpq(1))]
                break
            found.append((self.scaled(g, direction) if sign else self.absolute(g), count))
        if constant == 0:
            return None
        for whole, direction in ((abs(constant.p), 1), (constant.q, -1)):
            found += [(self.plain(prime), fmpq(direction * count)) for prime, count in _small_primes(whole)]
        return found

    def oriented(self, f: Form, split: bool = True) -> tuple[int, Sign]:
        """1 or −1, and the sign of f times that."""
        if sign := self.sign(f, split):
            return 1, sign
        sign = self.sign(self.scaled(f, -1), split)
        return -1 if sign else 1, sign

    def sign(self, f: Form, split: bool = True) -> Sign:
        """What can be shown about f on the whole set; without `split`, not term by term."""
        self.meter.spend(_TERM_COST * sum(map(len, f.values())))
        key = (split, *sorted((m, str(poly)) for m, poly in f.items()))
        if key not in self._signs:
            if self.is_constant(f):
                with ball_precision():
                    sign = Sign.POSITIVE if self.value(f) > 0 else Sign(self.is_zero(f))
            else:
                from_facts = (self._sign_from(f, *fact) for fact in self.facts)
                sign = max(self.known_sign(f), self._atom_sign(f), *from_facts)
                if sign < Sign.POSITIVE and (plainer := self.without_power(f)):
                    sign = max(sign, self.sign(plainer, split))
                if split and sign < Sign.POSITIVE:
                    sign = max(sign, sign_of_sum(self.term_sign({m: poly}) for m, poly in f.items()))
            self._signs[key] = sign
        return self._signs[key]

    def assume(self, f: Form, sign: Sign) -> None:
        """Narrow the set to where f has that sign."""
        self.facts += [(g, sign) for g in (f, self.without_power(f)) if g]
        self._signs.clear()

    def known_sign(self, f: Form) -> Sign:
        return Sign.UNKNOWN

    def offset(self, f: Form, fact: Form) -> tuple[fmpq, Form] | None:
        """c and a constant d with f = c·fact + d, if there are such."""
        monomial = max((m for m in fact if not self.is_constant({m: fact[m]})), default=None)
        if monomial is None or monomial not in f or f[monomial].monomial(0) != fact[monomial].monomial(0):
            return None
        ratio = f[monomial].leading_coefficient() / fact[monomial].leading_coefficient()
        rest = self.minus(f, self.scaled(fact, ratio))
        return (ratio, rest) if self.is_constant(rest) else None

    def without_power(self, f: Form) -> Form | None:
        """For f = ±(c − k·xᵉ) with x ≥ 0 and c, k, e > 0, the form ±((c/k)^(1/e) − x), which has its sign."""
        varying = [(m, poly) for m, poly in f.items() if not self.is_constant({m: poly})]
        if len(f) != 2 or len(varying) != 1 or not varying[0][1].is_constant():
            return None
        ((monomial, poly),) = varying
        (k, exponent), *others = (pair for pair in monomial if not self.atoms[pair[0]].constant)
        if (
            others
            or self.atoms[k].kind not in ("base", "singular")
            or exponent == 1
            or not 1 < 8 * exponent < 64
        ):
            return None
        factor = {tuple(pair for pair in monomial if pair[0] != k): -poly}
        direction, sign = self.oriented(factor)
        rest = {m: direction * p for m, p in f.items() if m != monomial}
        if min(sign, self.sign(rest)) < Sign.POSITIVE:
            return None
        ratio = self.times(rest, self.power(self.scaled(factor, direction), -1))
        return self.scaled(self.minus(self.power(ratio, 1 / exponent), self._of_number(k)), direction)

    def term_sign(self, term: Form) -> Sign:
        constant, factors = self.factors(term)
        result = Sign.POSITIVE if constant else Sign.NONNEGATIVE
        for g, count in factors:
            direction, sign = self.oriented(g, split=len(g) > 1)
            if count.q == 1 and count.p % 2:
                constant *= direction
            else:
                sign = max(sign, Sign.NONNEGATIVE)
            result = min(result, Sign.POSITIVE if sign and count < 0 else sign)
        return result if constant >= 0 else Sign.UNKNOWN

    def value(self, f: Form) -> balls.Real:
        """A constant form as a rational or a ball. Call it within `ball_precision()`."""
        total = fmpq(0)
        for monomial, poly in f.items():
            product = constant_term(poly)
            for k, exponent in monomial:
                self.meter.spend(25 * _TERM_COST)
                kind, x = self.atoms[k].kind, arb(self.value(self.atoms[k].arguments[0]))
                if kind != "base":
                    x = None if kind in ("max", "where") else balls.applied(kind, [x])
                factor = None if x is None else balls.power(x, exponent)
                product *= arb.nan() if factor is None else factor
            total += product
        return total

    def _sign_from(self, f: Form, fact: Form, sign: Sign) -> Sign:
        found = self.offset(f, fact)
        rest = self.sign(found[1]) if found and found[0] > 0 else Sign.UNKNOWN
        return rest and max(rest, sign)

    def _atom_sign(self, f: Form) -> Sign:
        direction = 1 if self.bare(f) else -1
        atom = self.bare(f) or self.bare(self.scaled(f, -1))
        if atom is None:
            return Sign.UNKNOWN
        if atom.kind == "log":
            return self.sign(self.scaled(self.minus(atom.arguments[0], self.plain(1)), direction))
        if atom.kind == "where":
            return min(self.sign(self.scaled(g, direction)) for g in atom.arguments[1:])
        if atom.kind == "max" and direction > 0:
            return max(*map(self.sign, atom.arguments), self.sign(self.add(*atom.arguments)))
        if atom.kind not in ("base", "singular", "exp") or direction < 0:
            return Sign.UNKNOWN
        return Sign.POSITIVE if atom.kind == "exp" else Sign.NONNEGATIVE

    def _interned(self, kind: str, arguments: Sequence[Form], number: int = 0) -> int:
        key = kind, number, len(arguments)
        alike = [
            k for k, atom in enumerate(self.atoms) if (atom.kind, atom.number, len(atom.arguments)) == key
        ]
        for equal in (eq, self.equal):  # the first is much cheaper, and mostly enough
            for k in alike:
                if all(map(equal, self.atoms[k].arguments, arguments)):
                    return k
        constant = bool(arguments) and all(map(self.is_constant, arguments))
        self.atoms.append(Atom(kind, tuple(arguments), number, constant))
        return len(self.atoms) - 1

    def _number(self, factor: Form) -> int:
        """The atom that equals a factor ≥ 0."""
        return next(iter(factor))[0][0] if self.bare(factor) else self._interned("base", [factor])

    def _of_number(self, k: int) -> Form:
        atom = self.atoms[k]
        return atom.arguments[0] if atom.kind == "base" else {((k, fmpq(1)),): self.ring.constant(1)}

    def _factored(self, poly: Poly) -> tuple[fmpq, list[tuple[Poly, int]]]:
        if (key := str(poly)) not in self._factorisations:
            words = self.meter.words(poly.coeffs())
            self.meter.spend(200 * words**2 * (len(poly) + degree(poly) ** 2) * (1 + degree(poly)) ** 2)
            constant, polys = poly.factor() if len(poly) <= _MAX_FACTORED_TERMS else poly.factor_squarefree()
            self._factorisations[key] = constant, [(factor, int(count)) for factor, count in polys]
        return self._factorisations[key]


def sign_of_sum(signs: Iterable[Sign]) -> Sign:
    result = Sign.NONNEGATIVE
    for sign in signs:
        if not sign:
            return sign
        result = max(result, sign)
    return result


def whole_power(number: fmpq, count: int) -> fmpq:
    if number.height_bits() * abs(count) > MAX_BITS:
        raise ProofError(f"a number passes the limit of {MAX_BITS:,} bits")
    return number**count


def _small_primes(whole: fmpz) -> list[tuple[fmpz | int, int]]:
    """A factorisation whose last factor need not be prime."""
    found = []
    for prime in _PRIMES:
        count = 0
        while whole % prime == 0:
            whole, count = whole // prime, count + 1
        found += [(prime, count)] * bool(count)
        if whole == 1:
            return found
    return [*found, (whole, 1)]
