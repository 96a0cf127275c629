"""Scalar expressions: a tree for the oracle, and its text for the package."""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import reduce
from operator import add
from typing import Any

SUM, PRODUCT, POWER, ATOM = range(4)
Rational = int | Fraction


@dataclass(frozen=True, eq=False)
class Term:
    operation: str
    operands: tuple["Term", ...]
    text: str
    binding: int = ATOM
    # A constant's value, an exponent, an index, or whether a comparison is strict.
    detail: Any = None

    def spelt(self, text: str) -> "Term":
        return replace(self, text=text, binding=ATOM)

    def inside(self, binding: int) -> str:
        """The text, in brackets only if it needs them, so that the parser's precedence is tested too."""
        return self.text if self.binding >= binding else f"({self.text})"

    def __add__(self, other: "Term | Rational") -> "Term":
        return _infix("add", self, " + ", term(other), SUM)

    def __sub__(self, other: "Term | Rational") -> "Term":
        return _infix("subtract", self, " - ", term(other), SUM)

    def __mul__(self, other: "Term | Rational") -> "Term":
        return _infix("multiply", self, "*", term(other), PRODUCT)

    def __truediv__(self, other: "Term | Rational") -> "Term":
        return _infix("divide", self, "/", term(other), PRODUCT)

    def __rmul__(self, other: Rational) -> "Term":
        return self if other == 1 else term(other) * self

    def __neg__(self) -> "Term":
        return Term("subtract", (term(0), self), f"-{self.inside(PRODUCT)}", SUM)

    def __pow__(self, exponent: Rational) -> "Term":
        text = f"{self.inside(ATOM)}^{term(exponent).inside(ATOM)}"
        if self.operation == "norm" and exponent % 2 == 0:  # stays rational
            return Term("power", self.operands, text, POWER, Fraction(exponent, 2))
        return Term("power", (self,), text, POWER, Fraction(exponent))


def term(value: Term | Rational) -> Term:
    if isinstance(value, Term):
        return value
    value = Fraction(value)
    decimal = repr(float(value)).removesuffix(".0")
    text = decimal if Fraction(decimal) == value else str(value)
    return Term("constant", (), text, SUM if value < 0 else PRODUCT if "/" in text else ATOM, value)


def total(terms: list[Term]) -> Term:
    return reduce(add, terms)


def call(name: str, *operands: Term | Rational) -> Term:
    """abs, log, exp, min or max."""
    terms = tuple(map(term, operands))
    return Term(name, terms, f"{name}({', '.join(t.text for t in terms)})")


def sqrt(x: Term | Rational) -> Term:
    return (term(x) ** Fraction(1, 2)).spelt(f"sqrt({term(x).text})")


def log_sum_exp(operands: list[Term]) -> Term:
    return Term("log_sum_exp", tuple(operands), call("log", total([call("exp", x) for x in operands])).text)


def where(left: Term, sign: str, right: Term, then: Term, otherwise: Term) -> Term:
    margin = right - left if sign.startswith("<") else left - right
    text = f"where({left.text} {sign} {right.text}, {then.text}, {otherwise.text})"
    return Term("where", (margin, then, otherwise), text, detail="=" not in sign)


def singular_value(index: int) -> Term:
    return Term("singular", (), f"s{index + 1}", detail=index)


def _infix(operation: str, left: Term, sign: str, right: Term, binding: int) -> Term:
    return Term(operation, (left, right), left.inside(binding) + sign + right.inside(binding + 1), binding)
