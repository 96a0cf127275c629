"""A second checker for proofs about polynomial energies. It needs Python 3.11 and nothing else.

    python check_proof.py proof.json

Exit status 0: the claim holds. 1: the proof fails. 2: the file is unreadable or out of scope.
All arithmetic is rational, and the energy's text is parsed here, never evaluated. One result is cited and
not checked: see `on_diagonals`. The format is described in docs/proof-format.md of polyconvex.

Sections 1 to 3 and 8 are algebra and reading. A proof of polyconvexity needs 4 and 5, and 6 if its root is
"composed". A counterexample needs 7, and a bound on an envelope needs 4 and 7.
"""

from __future__ import annotations

import json
import re
import sys
import unicodedata
from collections.abc import Iterable, Sequence
from fractions import Fraction
from itertools import combinations, combinations_with_replacement, pairwise, product
from math import comb, lcm, prod
from pathlib import Path
from typing import Any, NamedTuple

THEOREM = "Wiedemann and Peter, arXiv 2304.08385"


class Fails(Exception):
    """The certificate does not prove the claim."""


class Unreadable(Exception):
    """The file is malformed, or needs more than this checker knows."""


def require(condition: object, complaint: str, error: type[Exception] = Fails) -> None:
    if not condition:
        raise error(complaint)


# 1. Polynomials and matrices

Monomial = tuple[str, ...]  # sorted names, with repeats: x^2*y is ("x", "x", "y")


class Poly(dict[Monomial, Fraction]):
    """The non-zero coefficient of each monomial. So the zero polynomial is false."""

    def __add__(self, other: Poly) -> Poly:
        return collect([*self.items(), *other.items()])

    def __sub__(self, other: Poly) -> Poly:
        return self + other * -1

    def __mul__(self, other: Poly | Fraction | int) -> Poly:
        terms = (other if isinstance(other, Poly) else constant(other)).items()
        return collect((tuple(sorted(m + n)), a * b) for m, a in self.items() for n, b in terms)

    def __pow__(self, exponent: int) -> Poly:
        return prod([self] * exponent, start=ONE)

    def at(self, values: dict[str, Poly]) -> Poly:
        return total(prod((values[x] for x in m), start=constant(c)) for m, c in self.items())

    def slope(self, direction: dict[str, Poly]) -> Poly:
        """The derivative along a vector field, by the product rule."""
        cut = ((x, m[:i] + m[i + 1 :], c) for m, c in self.items() for i, x in enumerate(m))
        return total(Poly({rest: c}) * direction[x] for x, rest, c in cut if x in direction)

    def degree(self) -> int:
        return max(map(len, self), default=0)

    def top(self) -> Monomial:
        return max(self, key=lambda m: (len(m), m))

    def value(self) -> Fraction:
        require(self.degree() == 0, "a rational number is needed here", Unreadable)
        return self.get((), Fraction(0))


def collect(terms: Iterable[tuple[Monomial, Fraction]]) -> Poly:
    sums: dict[Monomial, Fraction] = {}
    for m, c in terms:
        sums[m] = sums[m] + c if m in sums else c
    return Poly({m: c for m, c in sums.items() if c})


def total(polys: Iterable[Poly]) -> Poly:
    return collect(term for p in polys for term in p.items())


def dot(left: Iterable[Poly], right: Iterable[Poly | Fraction]) -> Poly:
    return total(a * b for a, b in zip(left, right, strict=True))


def constant(value: Fraction | int) -> Poly:
    return collect([((), Fraction(value))])


def variable(name: str) -> Poly:
    return Poly({(name,): Fraction(1)})


ZERO, ONE, T = constant(0), constant(1), variable("t")
Matrix = list[list[Poly]]


def express(p: Poly, span: Sequence[Poly]) -> list[Fraction] | None:
    """Coefficients that combine `span` to p, by Gaussian elimination. Earlier members are preferred."""
    pivots: dict[Monomial, tuple[Poly, Poly]] = {}
    for k, row in enumerate([*span, p]):
        recipe = variable(str(k))
        while row and (m := row.top()) in pivots:
            ratio = row[m] / pivots[m][0][m]
            row, recipe = row - pivots[m][0] * ratio, recipe - pivots[m][1] * ratio
        if row:
            pivots[m] = row, recipe
    return None if row else [-recipe.get((str(k),), Fraction(0)) for k in range(len(span))]


def is_semidefinite(matrix: Sequence[Sequence[Fraction]]) -> bool:
    """A symmetric matrix, by Schur complements. Bareiss's exact division keeps the integers short."""
    scale, previous = lcm(*(x.denominator for row in matrix for x in row)), 1
    rows = [[int(x * scale) for x in row[: i + 1]] for i, row in enumerate(matrix)]
    while rows:
        *last, pivot = rows.pop()
        if pivot < 0 or (pivot == 0 and any(last)):
            return False
        if pivot:
            for a, row in zip(last, rows, strict=True):
                row[:] = [(pivot * x - a * b) // previous for x, b in zip(row, last, strict=False)]
            previous = pivot
    return True


def flat(a: Matrix) -> list[Poly]:
    return [x for row in a for x in row]


def size(a: Matrix) -> tuple[int, int]:
    return len(a), len(a[0])


def transposed(a: Matrix) -> Matrix:
    return [list(column) for column in zip(*a, strict=True)]


def diagonal(values: Sequence[Poly]) -> Matrix:
    return [[x if i == j else ZERO for j in range(len(values))] for i, x in enumerate(values)]


def plus(a: Matrix, b: Matrix, sign: int = 1) -> Matrix:
    require(size(a) == size(b), "the shapes of a sum differ", Unreadable)
    return [[x + y * sign for x, y in zip(*rows, strict=True)] for rows in zip(a, b, strict=True)]


def times(a: Matrix, b: Matrix) -> Matrix:
    """A 1x1 matrix acts as a number."""
    if (1, 1) in (size(a), size(b)):
        a, b = (a, b) if size(a) == (1, 1) else (b, a)
        return [[a[0][0] * x for x in row] for row in b]
    require(len(a[0]) == len(b), "the shapes of a product do not fit", Unreadable)
    return [[dot(row, column) for column in transposed(b)] for row in a]


def cofactor(a: Matrix, i: int, j: int) -> Poly:
    return det([row[:j] + row[j + 1 :] for row in a[:i] + a[i + 1 :]]) * (-1) ** (i + j)


def det(a: Matrix) -> Poly:
    return total(x * cofactor(a, 0, j) for j, x in enumerate(a[0]) if x) if a else ONE


def minors(a: Matrix, principal: bool = False) -> dict[str, Poly]:
    """By name, in the order of the format. Principal ones take their names on diagonal matrices."""
    found, (m, n) = {}, size(a)
    for k in range(1, min(m, n) + 1):
        for rows, columns in product(combinations(range(m), k), combinations(range(n), k)):
            r, c = ("".join(str(i + 1) for i in part) for part in (rows, columns))
            name = f"nu{r}" if principal else f"F{r}{c}" if k == 1 else "J" if k == m == n else f"M{r}_{c}"
            if rows == columns or not principal:
                found[name] = det([[a[i][j] for j in columns] for i in rows])
    return found


# 2. From the energy's text to polynomials

NUMBER, NAME = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,4})?", r"[A-Za-z_]\w*"
INDEX = r"_\{[A-Za-z0-9]+\}"  # it joins its name last of all, or 2E₁₂ would become the number 2E12
TOKEN = re.compile(rf"{NUMBER}|{NAME}{INDEX}|{NAME}|\.T\b|[<>=]=|\S", re.ASCII)
FUNCTIONS = ("det", "cof", "tr", "norm", "abs", "sqrt", "inner", "diag", "min", "max")
RESERVED = (*FUNCTIONS, "exp", "log", "ln", "where", "_F")  # as a parameter, each would have two readings
UNCLEAR = "the text has two readings; add brackets or a *"
AMBIGUOUS = (  # a line each: 2½ and F × F; J²^3 and A⁻; J^2mu and 2E12^2; 2E12 beside E11
    r"\d\s*[¼-¾⅐-⅞]|[^\d\s]\s*×\s*[^\d\s.]"
    r"|[⁰¹²³⁴-⁹](\s*([\^⁻⁺ᵀ⊤]|\.T|\*\*)|\s+[⁰¹²³⁴-⁹])|[⁻⁺](?![⁰¹²³⁴-⁹])"
    r"|\^-?\d+(?![eE][-+]?\d)[A-Za-zΑ-ω]|\b[\d.]+E[1-3]{2}\s*[\^²³⁴]"
    r"|^(?=.*\bE[1-3]{2}\b).*\b[\d.]+E[1-3]{2}\b"
)
RESPELLINGS = {  # what was pasted from a paper, and how it would be typed
    r"[\s\u200b-\u200d\u2060-\u2062\ufeff\xad]+": " ",
    r"^ ?[WΨψΦφf] ?(\( ?[FXCE] ?\) ?)?:?=(?!=)|[.,] ?$": "",
    "([⁻⁺]?[⁰¹²³⁴-⁹]+)": r"^(\1)", "([¼-¾⅐-⅞])": r"(\1)", r"\^?[ᵀ⊤]": " .T ", r"\*\*": "^",
    r"(?<![A-Za-z_])(det|tr|[cC]of)([FCEJ])(?![A-Za-z_0-9])": r"\1 \2",
    "([₀-₉]+)": r"_{\1}", "([Α-Ωα-ω](?:_{[A-Za-z0-9₀-₉]+}|_[A-Za-z_0-9]+|[0-9]*))": r" \1 ",
}  # fmt: skip
SYMBOLS = {
    "-": "−–—‐‑‒﹣",
    "*": "·⋅∙∗×@",
    "/": "÷⁄∕",
    "<=": "≤⩽",
    ">=": "≥⩾",
    "|": "∣",
    "‖": "∥",
    " sqrt ": "√",
}


def tokens(text: str) -> list[str]:
    def plain(match: re.Match[str]) -> str:
        return unicodedata.normalize("NFKC", match[0])

    def greek(match: re.Match[str]) -> str:
        name = unicodedata.name(match[0]).split()[-1].lower().replace("lamda", "lambda")
        return name if match[0].islower() else name.title()

    text = re.sub("[\U0001d400-\U0001d7ff！-～µϵϕϑϱϰℎ\u2126]", plain, text)  # bold, italic and wide letters
    require(not re.search(AMBIGUOUS, text, re.DOTALL), UNCLEAR, Unreadable)
    for pasted, typed in RESPELLINGS.items():
        text = re.sub(pasted, typed, text)
    text = re.sub("[Α-Ωα-ω]", greek, re.sub("[⁻⁺⁰¹²³⁴-⁹₀-₉¼-¾⅐-⅞]", plain, text))
    text = text.translate({ord(c): typed for typed, pasted in SYMBOLS.items() for c in pasted})
    words = (re.sub(r"_\{(.*)\}", r"\1", word) for word in TOKEN.findall(text))
    return [word.lower() if word in ("Det", "Tr", "Cof") else word for word in words]


class Reader:
    """Recursive descent, with matrices as values. Roots of what cannot be negative, such as |F|, become
    variables whose whole powers are multiplied out. None may be left at the end.
    """

    def __init__(self, shape: Sequence[int], params: dict[str, str]) -> None:
        self.roots: dict[str, tuple[Poly, int]] = {}  # the radicand and the order
        self.names: dict[str, Matrix] = {}
        self.words: list[str] = []  # what is left to read, backwards
        self.after_norm = -1  # how many words were left when a bar last closed
        given = {" ".join(tokens(name)): self.read(text)[0] for name, text in params.items()}
        require(len(given) == len(params), "a parameter is given twice", Unreadable)
        for name in given:
            usable = re.fullmatch(NAME, name, re.ASCII) and name.strip("_") and name not in RESERVED
            require(usable, f"{name!r} cannot name a parameter here", Unreadable)
        self.F = F = [[variable(f"F{i + 1}{j + 1}") for j in range(shape[1])] for i in range(shape[0])]
        C, unit = times(transposed(F), F), diagonal([ONE] * shape[1])
        E = times([[constant(Fraction(1, 2))]], plus(C, unit, -1))
        for group in ({"F": F, "X": F, "I": unit, "C": C, "E": E}, given):
            for name, a in group.items():
                if group is not given or size(a) != (1, 1):
                    places = product(range(len(a)), range(len(a[0])))
                    self.names |= {f"{name}{i + 1}{j + 1}": [[a[i][j]]] for i, j in places}
            self.names |= group

    def formula(self, text: str) -> Poly:
        (value,) = self.read(text)
        return self.rootless(self.scalar(value))

    def constraints(self, text: str) -> Iterable[tuple[bool, Poly]]:
        """(True, h) for h = 0 and (False, g) for g >= 0."""
        chain = self.read(text, ("<=", ">=", "==", "<", ">"))
        require(len(chain) > 1, "a domain lists comparisons", Unreadable)
        for left, sign, right in zip(chain[::2], chain[1::2], chain[2::2], strict=False):
            difference = plus(right, left, -1) if "<" in sign else plus(left, right, -1)
            for g in flat(difference) if sign == "==" else [self.scalar(difference)]:
                b, rest = g.get((), 0), [m for m in g if m]
                if len(rest) == 1 and set(rest[0]) <= set(self.roots) and (a := g[rest[0]]) * b < 0:
                    # a*r + b has the sign of a*(r^k - (-b/a)^k), since r >= 0 and -b/a > 0.
                    k = lcm(*(self.roots[x][1] for x in rest[0]))
                    raised = self.reduced(Poly({rest[0]: Fraction(1)}) ** k)
                    g = (raised - constant((-b / a) ** k)) * (a / abs(a))
                yield sign == "==", self.rootless(g)

    def read(self, text: str, relations: Sequence[str] = ()) -> list[Any]:
        """Values, with the relations between them."""
        self.words, self.after_norm = ["", *reversed(tokens(text))], -1
        chain: list[Any] = [self.sum("")]
        while sign := self.take(*relations):
            chain += [sign, self.sum("")]
        self.expect("")
        return chain

    def take(self, *choices: str) -> str:
        return self.words.pop() if self.words[-1] in choices else ""

    def expect(self, word: str) -> None:
        require(self.words[-1] == word, f"unexpected {self.words[-1]!r} in a formula", Unreadable)
        self.words.pop()

    def factor_follows(self, closing: str) -> bool:
        return self.words[-1] != closing and bool(re.match(r"[A-Za-z(\[{|‖]", self.words[-1]))

    def sum(self, closing: str) -> Matrix:
        value = self.product(closing)
        while sign := self.take("+", "-"):
            value = plus(value, self.product(closing), int(sign + "1"))
        return value

    def product(self, closing: str) -> Matrix:
        value, previous = self.factor(closing), ""
        while (sign := self.take("*", "/")) or self.factor_follows(closing):
            unclear = previous == "/" or len(self.words) == self.after_norm  # a/b c, |a|b|c|
            indexed, factor, previous = self.words[-1] == "[", self.factor(closing), sign
            unclear = unclear or (indexed and {size(value), size(factor)} != {(1, 1)})  # F[1, 2]
            require(sign or not unclear, UNCLEAR, Unreadable)
            value = times(value, self.power([[self.scalar(factor)]], Fraction(-1)) if sign == "/" else factor)
        return [[self.reduced(x) for x in row] for row in value]

    def factor(self, closing: str) -> Matrix:
        if sign := self.take("+", "-"):
            return times([[constant(int(sign + "1"))]], self.factor(closing))
        is_norm, value = self.words[-1] in ("|", "‖", "norm"), self.operand(closing)
        value = transposed(value) if self.take(".T") else value
        value = self.power(value, self.scalar(self.factor(closing)).value()) if self.take("^") else value
        if is_norm:
            self.take("_F")
        return value

    def items(self, closing: str) -> list[Matrix]:
        found = [self.sum(closing)]
        while self.take(","):
            found.append(self.sum(closing))
        self.expect(closing)
        return found

    def operand(self, closing: str) -> Matrix:
        word = self.words.pop()
        if re.match(r"\.?[0-9]", word):
            return [[constant(Fraction(word))]]
        if word in ("(", "{", "|", "‖"):
            (inside,) = self.items({"(": ")", "{": "}"}.get(word, word))
            if word in "({":
                return inside
            self.after_norm = -1 if self.take("_F") else len(self.words)
            return self.call("norm", [inside])
        if word == "[":
            rows = self.items("]")
            require({size(row) for row in rows} == {(len(rows[0]), 1)}, "a ragged matrix", Unreadable)
            return [flat(row) for row in rows]
        if word in FUNCTIONS and self.take("("):
            return self.call(word, self.items(")"))
        if word in FUNCTIONS:
            bracketed, argument = self.words[-1] in ("[", "{"), self.operand(closing)
            goes_on = self.words[-1] in ("^", "*", "/", ".T") or self.factor_follows(closing)
            require(bracketed or not goes_on or self.words[-1] in FUNCTIONS, UNCLEAR, Unreadable)
            return self.call(word, [argument])
        if word in self.names:
            return self.names[word]
        require(self.names and word in ("J", "I1", "I2", "I3"), f"{word!r} is no polynomial", Unreadable)
        if word == "J":
            return self.call("det", [self.F])
        C, k = times(transposed(self.F), self.F), int(word[1])
        require(k <= len(C), f"there is no {word}", Unreadable)
        return [[total(det([[C[i][j] for j in c] for i in c]) for c in combinations(range(len(C)), k))]]

    def call(self, name: str, arguments: list[Matrix]) -> Matrix:
        a, side = arguments[0], range(len(arguments[0]))
        match name, len(arguments):
            case "det", 1 if len(a) == len(a[0]):
                return [[det(a)]]
            case "cof", 1 if len(a) == len(a[0]):
                return [[cofactor(a, i, j) for j in side] for i in side]
            case "tr", 1 if len(a) == len(a[0]):
                return [[total(a[i][i] for i in side)]]
            case "inner", 2 if size(a) == size(arguments[1]):
                return [[dot(flat(a), flat(arguments[1]))]]
            case "diag", _ if all(1 in size(b) for b in arguments):
                return diagonal([x for b in arguments for x in flat(b)])
            case "norm" | "abs", 1 if name == "norm" or size(a) == (1, 1):
                return [[self.root(self.reduced(dot(flat(a), flat(a))), Fraction(1, 2))]]
            case "sqrt", 1:
                return self.power([[self.scalar(a)]], Fraction(1, 2))
            case "min" | "max", count if count > 1:
                values = [self.scalar(b).value() for b in arguments]
                return [[constant(min(values) if name == "min" else max(values))]]
        raise Unreadable(f"{name} does not take these arguments")

    def power(self, a: Matrix, exponent: Fraction) -> Matrix:
        require(max(abs(exponent.numerator), exponent.denominator) <= 4096, "a huge exponent", Unreadable)
        if exponent.denominator == 1 and len(a) == len(a[0]) and (exponent >= 0 or len(a) > 1):
            if exponent < 0:
                a = times(self.power([[det(a)]], Fraction(-1)), transposed(self.call("cof", [a])))
            result = diagonal([ONE] * len(a))
            for _ in range(abs(exponent.numerator)):
                result = [[self.reduced(x) for x in row] for row in times(result, a)]
            return result
        (m, c), *others = self.scalar(a).items() or [((), Fraction(0))]
        harmless = not others and set(m) <= set(self.roots) and (c >= 0 or exponent.denominator == 1)
        require(harmless, "a quotient or root that is no polynomial", Unreadable)
        factors = (self.root(self.roots[x][0], exponent * m.count(x) / self.roots[x][1]) for x in set(m))
        return [[self.reduced(prod(factors, start=self.root(constant(c), exponent)))]]

    def root(self, radicand: Poly, exponent: Fraction) -> Poly:
        """A rational power of something that is not negative."""
        order = exponent.denominator
        whole, rest = divmod(exponent.numerator, order)
        name = f"root {order} of {sorted(radicand.items())}"
        self.roots[name], symbol = (radicand, order), variable(name)
        if radicand.degree() == 0:
            guess = Fraction(*(integer_root(abs(n), order) for n in radicand.value().as_integer_ratio()))
            symbol = constant(guess) if guess**order == radicand.value() else symbol
        return (radicand**whole if whole >= 0 else constant(radicand.value() ** whole)) * symbol**rest

    def reduced(self, p: Poly) -> Poly:
        for x, (radicand, k) in reversed(self.roots.items()):  # a radicand holds earlier roots only
            if any(m.count(x) >= k for m in p):
                split = ((tuple(y for y in m if y != x), c, *divmod(m.count(x), k)) for m, c in p.items())
                p = total(Poly({m: c}) * radicand**whole * variable(x) ** rest for m, c, whole, rest in split)
        return p

    def rootless(self, p: Poly) -> Poly:
        require(not any(x in self.roots for m in p for x in m), "a root is no polynomial", Unreadable)
        return p

    def scalar(self, a: Matrix) -> Poly:
        require(size(a) == (1, 1), "a matrix stands where a number is needed", Unreadable)
        return a[0][0]


def integer_root(n: int, order: int) -> int:
    root = 0
    for bit in reversed(range(n.bit_length() // order + 1)):
        root += (1 << bit) * ((root + (1 << bit)) ** order <= n)
    return root


# 3. The values of a certificate


def fields(value: Any, *required: str, **optional: Any) -> list[Any]:
    """Unknown keys are refused, so that nothing unchecked stands in a proof."""
    fits = isinstance(value, dict) and set(required) <= set(value) <= {*required, *optional}
    require(fits, f"expected an object with the keys {', '.join([*required, *optional])}")
    return [value[key] for key in required] + [value.get(key, optional[key]) for key in optional]


def listed(value: Any, count: int | None = None) -> list[Any]:
    require(isinstance(value, list) and count in (None, len(value)), "expected a list, or another length")
    return value


def records(value: Any, *keys: str) -> list[list[Any]]:
    return [fields(item, *keys) for item in listed(value)]


def number(text: str) -> Fraction:
    require(re.fullmatch(r"-?[0-9]+(/0*[1-9][0-9]*)?", text), f"{text[:40]!r} is no rational number")
    return Fraction(text)


def matrix(rows: Any, m: int, n: int) -> Matrix:
    return [[constant(number(x)) for x in listed(row, n)] for row in listed(rows, m)]


def polynomial(text: str, names: Iterable[str]) -> Poly:
    terms, allowed = [], set(names)
    for term in text.replace("-", "+-").removeprefix("+").split("+"):
        factors = term.removeprefix("-").strip(" ").split("*")
        c = number(factors.pop(0)) if factors[0][:1].isdigit() else Fraction(1)
        powers = [factor.split("^") if "^" in factor else [factor, "1"] for factor in factors]
        require(all(x in allowed and re.fullmatch("[0-9]{1,2}", k) for x, k in powers), "a malformed term")
        monomial = tuple(sorted(x for x, k in powers for _ in range(int(k))))
        terms.append((monomial, -c if term[0] == "-" else c))
    return collect(terms)


# 4. Non-negativity on a domain


class Domain(NamedTuple):
    """The set {g >= 0, h = 0}, with the minors as polynomials in the entries of F, or in nu if F is None."""

    minors: dict[str, Poly]
    F: Matrix | None
    inequalities: Sequence[Poly] = ()
    equations: Sequence[Poly] = ()

    def variables(self) -> list[str]:
        return [name for name, p in self.minors.items() if p.degree() == 1]

    def point(self, a: Matrix) -> dict[str, Poly]:
        return dict(zip(self.variables(), flat(a), strict=True))

    def at(self, *points: dict[str, Poly]) -> Domain:
        g, h = ([p.at(x) for p in part for x in points] for part in (self.inequalities, self.equations))
        return self._replace(inequalities=g, equations=h)

    def is_affine(self, p: Poly) -> bool:
        return express(p, [ONE, *self.minors.values()]) is not None


def is_among(p: Poly, constraints: Iterable[Poly]) -> bool:
    """Whether p is a positive multiple of a constraint. Zero says nothing, and so does no harm."""
    return not p or any((ratio := g.get(p.top(), 0) / p[p.top()]) > 0 and p * ratio == g for g in constraints)


def vanishing(ideal: Any, names: Sequence[str], equations: Sequence[Poly]) -> Poly:
    pairs = [[polynomial(text, names) for text in pair] for pair in records(ideal, "equation", "times")]
    require(all(is_among(h, equations) for h, _ in pairs), "an equation is not one of the domain")
    return total(h * factor for h, factor in pairs)


def check_nonnegative(target: Poly, certificate: Any, names: Sequence[str], domain: Domain) -> None:
    """multiplier * target is a sum of terms that are not negative on the domain."""
    blocks, roots, ideal = fields(certificate, "squares", multiplier=["1"], ideal=[])
    terms, constrained = [vanishing(ideal, names, domain.equations)], bool(ideal)
    for block in listed(blocks):
        basis, triangle, factors = fields(block, "basis", "gram", factors=[])
        basis, factors = ([polynomial(text, names) for text in listed(part)] for part in (basis, factors))
        lower = [list(map(number, listed(row, i + 1))) for i, row in enumerate(listed(triangle, len(basis)))]
        gram = [[lower[max(i, j)][min(i, j)] for j in range(len(basis))] for i in range(len(basis))]
        require(is_semidefinite(gram), "a Gram matrix is not positive semidefinite")
        require(all(is_among(g, domain.inequalities) for g in factors), "a factor is not one of the domain")
        terms.append(prod(factors, start=dot(basis, (dot(basis, row) for row in gram))))
        constrained = constrained or bool(factors)
    roots = [polynomial(text, names) for text in listed(roots)]
    # Without constraints, target >= 0 on a dense set and so everywhere. A domain may miss that set.
    require(any(r and not (constrained and r.degree()) for r in roots), "the multiplier may vanish")
    require(dot(roots, roots) * target == total(terms), "the two sides of an identity differ")


# 5. Polyconvexity


def check_supported(f: Poly, domain: Domain, step: Any) -> None:
    """At each point of the domain, an affine function of the minors touches f and stays under it there."""
    names, p = domain.variables(), domain.minors
    match step["step"]:
        case "first-order":  # that function is f(Y) + <q(Y), p - p(Y)>
            _, q, certificate = fields(step, "step", "q", "nonnegative")
            ys, hs = ([c + x.lstrip("Fnu") for x in names] for c in ("YH" if domain.F else "yh"))
            start = {x: variable(y) for x, y in zip(names, ys, strict=True)}
            end = {x: start[x] + variable(h) for x, h in zip(names, hs, strict=True)}
            rise, *rises = (g.at(end) - g.at(start) for g in (f, *p.values()))
            gap = rise - dot(rises, (polynomial(text, ys) for text in listed(q, len(p))))
            check_nonnegative(gap, certificate, ys + hs, domain.at(start, end))
        case "lifted":  # it is a tangent of g, which is convex on a convex set that holds the minors
            _, text, certificate, ideal = fields(step, "step", "g", "nonnegative", ideal=[])
            g, direction = polynomial(text, p), {x: variable("d" + x) for x in p}
            require(g.at(p) + vanishing(ideal, names, domain.equations) == f, "g(minors) is not the energy")
            walls = [polynomial(w, p) for b in listed(certificate["squares"]) for w in b.get("factors", [])]
            for wall in walls:
                require(wall.degree() <= 2 and is_among(wall.at(p), domain.inequalities), "a foreign factor")
                slopes = [wall.slope({x: ONE}) for x in p]
                hessian = [[-slope.slope({x: ONE}).value() for x in p] for slope in slopes]
                require(is_semidefinite(hessian), "a factor is not concave in the minors")
            curvature = g.slope(direction).slope(direction)
            check_nonnegative(curvature, certificate, [*p, *("d" + x for x in p)], Domain(p, None, walls))
        case "sum":
            terms = records(fields(step, "step", "terms")[1], "energy", "then")
            require(total(polynomial(text, names) for text, _ in terms) == f, "the terms do not add up")
            for text, then in terms:
                check_supported(polynomial(text, names), domain, then)
        case "substitution" if domain.F:  # F -> LFR + A acts on the minors as an affine bijection
            _, left, right, offset, then = fields(step, "step", "left", "right", "offset", "then")
            m, n = size(domain.F)
            left, right = matrix(left, m, m), matrix(right, n, n)
            require(det(left) and det(right), "a substitution is not invertible")
            image = domain.point(plus(times(times(left, domain.F), right), matrix(offset, m, n)))
            check_supported(f.at(image), domain.at(image), then)
        case "isotropic":
            _, theorem, then = fields(step, "step", "theorem", "then")
            check_supported(*on_diagonals(f, domain, theorem), then)
        case _:
            raise Fails("this step does not prove polyconvexity here")


def on_diagonals(f: Poly, domain: Domain, theorem: Any) -> tuple[Poly, Domain]:
    """f and the invariant constraints at diag(nu), if f(RFQ) = f(F) for all rotations R and Q.

    Cited: in 2x2 and 3x3, the principal minors of R*diag(nu)*Q are a convex combination of those of the
    diagonal matrices in its orbit. So a minorant on diagonals, read in the principal minors, holds for all.
    """
    F = domain.F
    if not F or size(F) not in ((2, 2), (3, 3)) or theorem != THEOREM:
        raise Fails("the theorem on isotropy does not apply")
    span, flows = range(len(F)), []
    for plane in combinations(span, 2):  # rotations are connected, so their generators are enough
        spin = [[constant(((i, j) == plane) - ((j, i) == plane)) for j in span] for i in span]
        flows += [domain.point(times(spin, F)), domain.point(times(F, spin))]
    require(not any(map(f.slope, flows)), "the energy is not isotropic")
    g, h = ([p for p in ps if not any(map(p.slope, flows))] for ps in (domain.inequalities, domain.equations))
    nu = diagonal([variable(f"nu{i + 1}") for i in span])
    return f.at(domain.point(nu)), Domain(minors(nu, principal=True), None, g, h).at(domain.point(nu))


def check_polyconvex(W: Poly, domain: Domain, step: Any, reader: Reader) -> None:
    """The domain must be cut out by convex conditions on the minors, since W is infinite outside it."""
    require(all(map(domain.is_affine, domain.equations)), "an equation is not affine in the minors")
    if step["step"] == "composed":
        _, then, conditions = fields(step, "step", "then", domain=[])
        known = domain._replace(inequalities=[])
        for text, proof in records(conditions, "energy", "then"):
            require(is_among(g := ZERO - reader.formula(text), domain.inequalities), "a foreign condition")
            check_composed(ZERO - g, known, proof, reader)
            known = known._replace(inequalities=[*known.inequalities, g])
        for g in domain.inequalities:
            check_sign(g, known, reader)
        return check_composed(W, domain, then, reader)
    if domain.inequalities or domain.equations:
        kind, proofs, step = fields(step, "step", "inequalities", "then")
        require(kind == "domain", "the domain needs a proof")
        for g, proof in zip(domain.inequalities, listed(proofs, len(domain.inequalities)), strict=True):
            check_supported(ZERO - g, Domain(domain.minors, domain.F), proof)
    return check_supported(W, domain, step)


# 6. Polynomials of polyconvex quantities, such as (I1 - 3)^5


def check_composed(f: Poly, domain: Domain, step: Any, reader: Reader) -> None:
    """f satisfies Jensen's inequality for the measures on the domain whose minors match their mean's."""
    match step["step"]:
        case "affine":
            fields(step, "step")
            require(domain.is_affine(f) or domain.is_affine(remainder(f, domain.equations)), "not affine")
        case "polynomial":
            check_supported(f, domain, fields(step, "step", "then")[1])
        case "terms":
            terms = records(fields(step, "step", "terms")[1], "energy", "then")
            rest = f - total(reader.formula(text) for text, _ in terms)
            require(not remainder(rest, domain.equations), "the terms do not add up")
            for text, then in terms:
                check_composed(reader.formula(text), domain, then, reader)
        case "composition" if not {"breaks", "cut"} & set(step) and step.get("root", "1") in ("1", "1/2"):
            check_composition(f, domain, step, reader)
        case _:
            raise Unreadable("this rule of composition goes beyond polynomials")


def check_composition(f: Poly, domain: Domain, step: Any, reader: Reader) -> None:
    """f is convex in an affine quantity, or convex and increasing in a polyconvex one."""
    _, outer, inner, ends, root, then = fields(step, "step", "outer", "inner", "range", root="1", then=None)
    u, letter = reader.formula(inner), "t_" if "t" in reader.names else "t"
    reader.names[letter] = [[T]]
    h = reader.formula(outer)
    del reader.names[letter]
    require(all(set(m) <= {"t"} for m in h), "the outer function must depend on t alone")
    require(not remainder(f - h.at({"t": u}), domain.equations), "outer(inner) is another function")
    low, high = listed(ends, 2)
    low, high = None if low == "-inf" else number(low), None if high == "inf" else number(high)
    check_sign(ZERO if low is None else u - constant(low), domain, reader)
    check_sign(ZERO if high is None else constant(high) - u, domain, reader)
    slope = h.slope({"t": ONE})
    curvature = slope.slope({"t": ONE})
    if root == "1":
        check_composed(u, domain, then or {"step": "affine"}, reader)
    else:  # sqrt(u) is a norm s, and h(s^2) has the second derivative 4*t*h''(t) + 2*h'(t) at t = s^2
        require(then and then["step"] == "norm", "only a norm may stand under a root", Unreadable)
        require(reader.formula(fields(then, "step", "square")[1]) == u, "this is the norm of something else")
        require(low is not None and low >= 0 and is_squared_norm(u, domain), "this is no squared norm")
        curvature = T * curvature * 4 + slope * 2
    require(is_nonnegative_between(curvature, low, high), "the outer function is not convex")
    require(not then or is_nonnegative_between(slope, low, high), "the outer function decreases")


def remainder(p: Poly, divisors: Iterable[Poly]) -> Poly:
    """p, less multiples of the divisors."""
    for h in divisors:
        top = h.top()
        while divisible := Poly({m: c for m, c in p.items() if all(m.count(x) >= top.count(x) for x in top)}):
            m = divisible.top()
            rest = tuple(x for x in sorted(set(m)) for _ in range(m.count(x) - top.count(x)))
            p = p - h * Poly({rest: p[m] / h[top]})
    return p


def is_squared_norm(p: Poly, domain: Domain) -> bool:
    """Whether p is a sum of squares of affine functions of the minors. Two Gram matrices are tried."""
    basis = [ONE, *(q for q in domain.minors.values() if q.degree() <= p.degree())]
    sizes, span = [q.degree() for q in basis], range(len(basis))
    pairs = [(i, j) for i, j in combinations_with_replacement(span, 2) if sizes[i] + sizes[j] <= p.degree()]
    for linear_rank in (1, -1):
        pairs.sort(key=lambda ij: linear_rank if ij[0] == 0 else 2 * (sizes[ij[0]] != sizes[ij[1]]))
        if (found := express(p, [basis[i] * basis[j] for i, j in pairs])) is not None:
            c = dict(zip(pairs, found, strict=True))
            if is_semidefinite([[c.get((i, j), Fraction(0)) + c.get((j, i), 0) for j in span] for i in span]):
                return True
    return False


def check_sign(p: Poly, domain: Domain, reader: Reader) -> None:
    """p >= 0 on the domain: it is a squared norm, or a + b*g + ... for a, b >= 0 and known facts g >= 0."""
    facts = [ZERO, *domain.inequalities, *(radicand for radicand, k in reader.roots.values() if k > 1)]
    J, means = remainder(domain.minors.get("J", ZERO), domain.equations), []
    if not J.degree() and J.value() > 0:  # by the inequality of means, I_k >= C(n, k)*J^(2k/n)
        n = len(reader.F)
        for k in range(1, n):
            invariant = total(q * q for q in domain.minors.values() if q.degree() == k)
            means.append(invariant - reader.root(J, Fraction(2 * k, n)) * comb(n, k))
    tries = (
        express(q, [ONE, *gs]) for q in (p, remainder(p, domain.equations)) for gs in (means, *zip(facts))
    )
    shown = any(found and min(found) >= 0 for found in tries) or is_squared_norm(p, domain)
    require(shown, "the sign of a range or of a condition could not be settled", Unreadable)


def is_nonnegative_between(p: Poly, low: Fraction | None, high: Fraction | None) -> bool:
    """A polynomial in t starts positive and has no root of odd multiplicity. None is an infinite end."""

    def positive_inside(q: Poly, end: Fraction | None, side: int) -> bool:
        if end is None:
            return q[q.top()] * (-side) ** q.degree() > 0
        shifted = q.at({"t": constant(end) + T * side})
        return shifted[min(shifted)] > 0

    require(low is None or high is None or low < high, "the range is empty")
    # Sturm's chain counts distinct roots, and ends in gcd(q, q'), which has each of them once less.
    odd_roots, q, sign = 0, p, 1
    while q.degree():
        chain = [q, q.slope({"t": ONE})]
        while rest := remainder(chain[-2], [chain[-1]]):
            chain.append(ZERO - rest)
        for end, side in ((low, 1), (high, -1)):
            signs = [positive_inside(r, end, side) for r in chain]
            odd_roots += sign * side * sum(a != b for a, b in pairwise(signs))
        q, sign = chain[-1], -sign
    return not p or (odd_roots == 0 and positive_inside(p, low, 1))


# 7. Bounds at one matrix


def value_at(W: Poly, domain: Domain, a: Matrix) -> Fraction | None:
    """None stands for infinity."""
    there = domain.at(domain.point(a))
    inside = all(g.value() >= 0 for g in there.inequalities) and not any(there.equations)
    return W.at(domain.point(a)).value() if inside else None


def check_measure(W: Poly, domain: Domain, step: Any, m: int, n: int) -> tuple[Matrix, Fraction]:
    """The mean and the average energy of a measure that commutes with the minors."""
    kind, weights, atoms = fields(step, "step", "weights", "atoms")
    weights = [number(weight) for weight in listed(weights)]
    atoms = [matrix(atom, m, n) for atom in listed(atoms, len(weights))]
    require(kind == "measure" and sum(weights) == 1 and min(weights) > 0, "this is no probability measure")
    values = [value_at(W, domain, atom) for atom in atoms]
    require(None not in values, "an atom lies outside the domain")
    mean = [[dot((atom[i][j] for atom in atoms), weights) for j in range(n)] for i in range(m)]
    of_mean, *of_atoms = map(minors, [mean, *atoms])
    require(all(dot((p[x] for p in of_atoms), weights) == of_mean[x] for x in domain.minors), "minors differ")
    return mean, sum((w * v for w, v in zip(weights, values, strict=True) if v), Fraction(0))


def check_minorant(f: Poly, domain: Domain, at: Matrix, step: Any) -> Fraction:
    """The value at `at` of an affine function of the minors that stays under f on the domain."""
    there = minors(at)
    if step["step"] == "isotropic":
        _, theorem, left, right, step = fields(step, "step", "theorem", "left", "right", "then")
        top = max(p.degree() for p in domain.minors.values())  # 1 for the convex envelope
        f, domain = on_diagonals(f, domain, theorem)
        domain = domain._replace(minors={x: p for x, p in domain.minors.items() if p.degree() <= top})
        left, right = (matrix(rows, *size(at)) for rows in (left, right))
        for R in (left, right):
            require(det(R) == ONE and times(R, transposed(R)) == diagonal([ONE] * len(R)), "not a rotation")
        there = minors(times(times(left, at), right), principal=True)
    names, split = domain.variables(), step["step"] == "orthants"
    kind, texts, proof = fields(step, "step", "coefficients", "cases" if split else "nonnegative")
    require(split or kind == "minorant", "this step gives no lower bound")
    coefficients = [number(text) for text in listed(texts, 1 + len(domain.minors))]
    gap = f - dot([ONE, *domain.minors.values()], coefficients)
    if split:
        check_orthants(gap, domain, proof)
    else:
        check_nonnegative(gap, proof, names, domain)
    return dot([ONE, *(there[x] for x in domain.minors)], coefficients).value()


def check_orthants(target: Poly, domain: Domain, cases: Any) -> None:
    names, given = domain.variables(), dict(map(tuple, records(cases, "signs", "nonnegative")))
    require(len(names) <= 3, "orthants are for at most three variables")
    every = ["".join(signs) for signs in product("+-", repeat=len(names))]
    require(len(given) == len(cases) and set(given) <= set(every), "an orthant is unknown or repeated")
    for signs in every:
        walls = {x: variable(x) * int(sign + "1") for x, sign in zip(names, signs, strict=True)}
        if signs in given:
            orthant = domain._replace(inequalities=[*domain.inequalities, *walls.values()])
            check_nonnegative(target, given[signs], names, orthant)
            continue
        # A constraint must fail throughout the interior, and the neighbours must cover the boundary.
        mirrored = domain.at(walls)
        sides = [*mirrored.inequalities, *(h * sign for h in mirrored.equations for sign in (1, -1))]
        covered = all(other in given for other in every if sum(map(str.__ne__, other, signs)) == 1)
        require(covered and any(g and max(g.values()) < 0 for g in sides), f"the orthant {signs} is missing")


def check_envelope(W: Poly, domain: Domain, claim: Any, step: Any, m: int, n: int) -> str:
    _, kind, rows, lower, upper = fields(claim, "kind", "envelope", "at", "lower", "upper")
    sides = ["lower"] * (lower != "-inf") + ["upper"] * (upper != "inf")
    require(fields(step, "step", *sides)[0] == "bracket" and kind in ("convex", "polyconvex"), "no bracket")
    at = matrix(rows, m, n)
    if kind == "convex":
        domain = domain._replace(minors={x: variable(x) for x in domain.variables()})
    if lower == "inf":  # every measure on the domain would give this function an average <= 0
        require(check_minorant(ZERO, domain, at, step["lower"]) > 0, "the matrix is not cut off")
    elif lower != "-inf":
        require(check_minorant(W, domain, at, step["lower"]) >= number(lower), "the lower bound is too high")
    if upper != "inf":
        mean, average = check_measure(W, domain, step["upper"], m, n)
        require(mean == at and average <= number(upper), "the measure does not give the upper bound")
    return f"the {kind} envelope of W at [{'; '.join(map(' '.join, rows))}] lies in [{lower}, {upper}]"


# 8. The file


def read_energy(described: Any) -> tuple[Poly, Domain, Reader]:
    text, shape, params, comparisons = fields(described, "text", "shape", params={}, domain=[])
    require(all(type(side) is int and 1 <= side <= 9 for side in listed(shape, 2)), "a bad shape", Unreadable)
    reader = Reader(shape, params)
    W = reader.formula(text)
    kept: tuple[list[Poly], list[Poly]] = [], []
    for is_equation, p in (pair for line in listed(comparisons) for pair in reader.constraints(line)):
        if not p.degree():
            require(not p or (p.value() > 0 and not is_equation), "the domain is empty", Unreadable)
        elif p not in kept[is_equation]:
            kept[is_equation].append(p)
    return W, Domain(minors(reader.F), reader.F, *kept), reader


def check_claim(document: Any) -> str:
    _, _, energy, claim, step = fields(document, "format", "version", "energy", "claim", "certificate")
    W, domain, reader = read_energy(energy)
    if claim["kind"] == "envelope":
        return check_envelope(W, domain, claim, step, *size(reader.F))
    require("over" not in claim, "claims for a box of parameters are out of scope", Unreadable)
    (kind,) = fields(claim, "kind")
    if kind == "polyconvex":
        check_polyconvex(W, domain, step, reader)
    else:
        require(kind in ("not polyconvex", "not rank-one convex"), "an unknown claim", Unreadable)
        mean, average = check_measure(W, domain, step, *size(reader.F))
        value = value_at(W, domain, mean)
        require(value is None or value > average, "Jensen's inequality holds for this measure")
        # On two atoms, a 2x2 minor misses its average by a multiple of that minor of their difference.
        require(kind == "not polyconvex" or len(step["atoms"]) == 2, "a rank-one segment has two ends")
    return f"W is {kind}"


def check(document: Any) -> str:
    """The claim in words, if it holds. Otherwise this raises Fails or Unreadable."""
    known = isinstance(document, dict) and document.get("format") == "polyconvex proof"
    require(known and repr(document.get("version")) == "1", "this is no proof file of version 1", Unreadable)
    try:
        return check_claim(document)
    except (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError) as error:
        raise Unreadable(f"malformed data ({type(error).__name__}: {error})") from error


def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    require(len(dict(pairs)) == len(pairs), "an object repeats a key", Unreadable)
    return dict(pairs)


def main(arguments: Sequence[str]) -> int:
    sys.set_int_max_str_digits(0)
    try:
        require(len(arguments) == 1, "usage: python check_proof.py proof.json", Unreadable)
        document = json.loads(Path(arguments[0]).read_text("utf-8-sig"), object_pairs_hook=without_repeats)
        lines = [f"HOLDS: {check(document)}. W is infinite outside its domain; strict signs count as weak."]
        lines += [f"  {key}: {json.dumps(value)}" for key, value in document["energy"].items()]
        status, lines = 0, lines + [f"  relies on: {THEOREM}"] * (THEOREM in json.dumps(document))
    except Fails as error:
        status, lines = 1, [f"FAILS: {error}"]
    except (Unreadable, OSError, ValueError, RecursionError, MemoryError) as error:
        status, lines = 2, [f"NOT CHECKED: {error}"]
    sys.stdout.write("\n".join(lines).encode("ascii", "backslashreplace").decode() + "\n")
    return status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
