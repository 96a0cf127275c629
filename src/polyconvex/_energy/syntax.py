"""From text to a syntax tree. The text is parsed and never evaluated."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from polyconvex._energy.limits import MAX_LENGTH, MAX_NESTING
from polyconvex._errors import InputError

NAME = r"[A-Za-z_][A-Za-z_0-9]*"
RELATIONS = ("<=", ">=", "==", "<", ">")
_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)|(?P<name>{NAME})"
    r"|(?P<symbol>\.T\b|\*\*|<=|>=|==|[-+*/@^()\[\],|<>])|(?P<space>\s+)"
)
_RESPELLINGS = {
    "=": "==", "−": "-", "–": "-", "×": "*", "·": "*", "²": "^2", "³": "^3", "⁴": "^4", "‖": "|",
    "≥": ">=", "≤": "<=", "{": "(", "}": ")", "'": ".T", "ᵀ": ".T", "√": "sqrt(...)", ":": "inner(A, B)",
    ";": "rows as in [[1, 0], [0, 1]]", "μ": "mu", "λ": "lam", "γ": "gamma", "ν": "nu",
}  # fmt: skip


@dataclass(frozen=True, eq=False)
class Node:
    """A piece of a formula, and where it stands in the text.

    `kind` is number, name, call, list, negative, transpose, power, sum, product or relation. `label` is
    the number's digits or the name, and `operators` stand between the `children` of the last three kinds.
    """

    kind: str
    source: str
    start: int
    end: int
    children: tuple["Node", ...] = ()
    label: str = ""
    operators: tuple[str, ...] = ()

    @property
    def text(self) -> str:
        return self.source[self.start : self.end]

    def error(self, message: str) -> InputError:
        return _pointing(message, self.source, self.start, self.end)


def parse_formula(text: str) -> Node:
    parser = _Parser(text)
    return parser.finish(parser.sum())


def parse_relation(text: str) -> Node:
    parser = _Parser(text)
    node = parser.finish(parser.relation())
    if node.kind != "relation":
        raise node.error("a domain needs a comparison such as det(F) >= 0")
    return node


def _pointing(message: str, source: str, start: int, end: int) -> InputError:
    """An error that shows the place, within a window of the text."""
    low, high = max(start - 50, 0), min(end, start + 50)
    shown = "".join(c if c.isprintable() else " " for c in source[low : high + 25])
    marks = " " * (start - low) + "^" * max(high - start, 1)
    return InputError(f"{message} (at position {start + 1})\n  {shown}\n  {marks}")


class _Token(NamedTuple):
    kind: str
    text: str
    start: int
    end: int


def _tokens(text: str) -> list[_Token]:
    if len(text) > MAX_LENGTH:
        raise InputError(f"the formula has {len(text):,} characters; the limit on length is {MAX_LENGTH:,}")
    tokens, position = [], 0
    while position < len(text):
        match = _TOKEN.match(text, position)
        if match is None:
            character = text[position]
            advice = f"; write {_RESPELLINGS[character]}" if character in _RESPELLINGS else ""
            raise _pointing(f"unexpected character {character!r}{advice}", text, position, position + 1)
        if match.lastgroup != "space":
            tokens.append(_Token(str(match.lastgroup), match.group(), position, match.end()))
        position = match.end()
    if not tokens:
        raise InputError("the formula is empty")
    return [*tokens, _Token("end", "", tokens[-1].end, tokens[-1].end)]


class _Parser:
    """Recursive descent. A bar opens a norm where a value is due and closes one elsewhere."""

    def __init__(self, text: str) -> None:
        self.text = text
        self.tokens = _tokens(text)
        self.position = 0
        self.depth = 0

    @property
    def ahead(self) -> _Token:
        return self.tokens[self.position]

    def finish(self, node: Node) -> Node:
        if self.ahead.kind != "end":
            raise self._unexpected("an operator or the end of the formula")
        return node

    def relation(self) -> Node:
        return self._chain("relation", RELATIONS, self.sum)

    def sum(self) -> Node:
        return self._chain("sum", ("+", "-"), self._product)

    def _product(self) -> Node:
        return self._chain("product", ("*", "/", "@"), self._signed)

    def _chain(self, kind: str, symbols: tuple[str, ...], operand: Callable[[], Node]) -> Node:
        start, children, operators = self.ahead.start, [operand()], []
        while self.ahead.text in symbols:
            operators.append(self._take().text)
            children.append(operand())
        return self._node(kind, start, *children, operators=tuple(operators)) if operators else children[0]

    def _signed(self) -> Node:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise self._error(f"the formula is nested too deeply; the limit on nesting is {MAX_NESTING}")
        start = self.ahead.start
        if self._accept("-"):
            node = self._node("negative", start, self._signed())
        elif self._accept("+"):
            node = self._signed()
        else:
            node = self._operand()
            if self._accept(".T"):
                node = self._node("transpose", start, node)
            if self._accept("^") or self._accept("**"):
                node = self._node("power", start, node, self._signed())
        self.depth -= 1
        return node

    def _operand(self) -> Node:
        token = self.ahead
        if token.kind in ("number", "name"):
            self._take()
            if token.kind == "name" and self._accept("("):
                return self._node("call", token.start, *self._items(")"), label=token.text)
            return self._node(token.kind, token.start, label=token.text)
        if self._accept("["):
            return self._node("list", token.start, *self._items("]"))
        if self._accept("("):
            inside = self.sum()
            self._expect(")")
            return inside
        if self._accept("|"):
            inside = self.sum()
            self._expect("|")
            return self._node("call", token.start, inside, label="norm")
        raise self._error(f"expected a number, a name or a bracket, but found {self._found()}")

    def _items(self, closing: str) -> list[Node]:
        items = [self.relation()]
        while self._accept(","):
            items.append(self.relation())
        self._expect(closing)
        return items

    def _node(
        self, kind: str, start: int, *children: Node, label: str = "", operators: tuple[str, ...] = ()
    ) -> Node:
        return Node(kind, self.text, start, self.tokens[self.position - 1].end, children, label, operators)

    def _take(self) -> _Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def _accept(self, symbol: str) -> bool:
        found = self.ahead.text == symbol
        self.position += found
        return found

    def _expect(self, symbol: str) -> None:
        if not self._accept(symbol):
            raise self._unexpected(repr(symbol))

    def _unexpected(self, expected: str) -> InputError:
        advice = ""
        if self.ahead.text == "[":
            advice = "; write entries as F12"
        elif self.ahead.kind in ("number", "name") or self.ahead.text in ("(", "|"):
            advice = "; write products with * and functions with brackets, as in 2*mu*det(F)"
        return self._error(f"expected {expected}, but found {self._found()}{advice}")

    def _found(self) -> str:
        return "the end of the formula" if self.ahead.kind == "end" else repr(self.ahead.text[:30])

    def _error(self, message: str) -> InputError:
        return _pointing(f"syntax error: {message}", self.text, self.ahead.start, self.ahead.end)
