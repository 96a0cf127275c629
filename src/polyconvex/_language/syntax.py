"""From text to a syntax tree. The text is parsed and never evaluated."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from polyconvex._errors import InputError
from polyconvex._language.limits import MAX_NESTING
from polyconvex._language.tokens import FRACTIONS, GREEK, Token, pointing, tokens

RELATIONS = ("<=", ">=", "==", "<", ">")
_BARS = ("|", "‖")
_BRACKETS = {"(": ")", "{": "}"}
# No function has such a name, so mu(J - 1) is a product.
COEFFICIENT = re.compile(rf"(?:[A-Za-z]|lam|{'|'.join(GREEK.values())})(?:[0-9]*|_\w+)")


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
        return pointing(message, self.source, self.start, self.end)


def parse_formula(text: str) -> Node:
    parser = Parser(text, tokens(text, definition=True))
    return parser.finish(parser.sum())


def parse_relation(text: str) -> Node:
    parser = Parser(text, tokens(text))
    node = parser.finish(parser.relation())
    if node.kind != "relation":
        raise node.error("a domain needs a comparison such as det(F) >= 0")
    return node


class Parser:
    """Recursive descent. After a value, a bar closes the norm that is open, or else starts a factor.

    Factors may stand side by side, as in a paper, wherever that has only one reading.
    """

    products: tuple[str, ...] = ("*", "×", "/", "@")
    bracketless: tuple[str, ...] = ("det", "cof", "tr", "log", "ln", "exp", "sqrt")

    def __init__(self, text: str, found: list[Token]) -> None:
        self.text, self.tokens = text, found
        self.position = self.depth = 0
        self.closing = ""  # what ends the innermost bracket or norm

    @property
    def ahead(self) -> Token:
        return self.tokens[self.position]

    @property
    def behind(self) -> Token:
        return self.tokens[self.position - 1]

    def finish(self, node: Node) -> Node:
        if self.ahead.kind != "end":
            raise self._unexpected("an operator or the end of the formula")
        return node

    def relation(self) -> Node:
        return self._chain("relation", RELATIONS, self.sum)

    def sum(self) -> Node:
        return self._chain("sum", ("+", "-"), self._product)

    def _chain(self, kind: str, symbols: tuple[str, ...], operand: Callable[[], Node]) -> Node:
        start, children, operators = self.ahead.start, [operand()], []
        while self.ahead.text in symbols:
            operators.append(self._take().text)
            children.append(operand())
        return self._node(kind, start, *children, operators=tuple(operators)) if operators else children[0]

    def _product(self) -> Node:
        start, operators = self.ahead.start, list[str]()
        last, children = start, [self._signed()]
        while self.ahead.text in self.products or self._factor_follows():
            if self.ahead.text in self.products:
                operators.append(self._operator())
                last = self.ahead.start
                children.append(self._signed())
                continue
            self._check_side_by_side(children[-1])
            end, following = self.behind.end, self.ahead.start
            children.append(self._signed())
            if operators[-1:] == ["/"]:
                a, b, c = self.text[start:last], self.text[last:end], self._since(following)
                raise self._ambiguous(start, f"({a}{b})*{c}", f"{a}({b}*{c})")
            operators.append("*")
        return (
            self._node("product", start, *children, operators=tuple(operators)) if operators else children[0]
        )

    def _operator(self) -> str:
        if self.ahead.text != "×":
            return self._take().text
        if "number" not in (self.behind.kind, self.tokens[self.position + 1].kind):
            raise self._error("× could be a cross product; write * for the ordinary one")
        self._take()
        return "*"

    def _factor_follows(self) -> bool:
        """A number never counts: in `|F|2` and `I 1` it is an exponent or an index that slipped."""
        token = self.ahead
        if token.text == "[":
            return self.behind.kind != "name" or self.behind.end < token.start
        return token.kind == "name" or (token.text in (*_BRACKETS, *_BARS) and token.text != self.closing)

    def _check_side_by_side(self, left: Node) -> None:
        touching = self.behind.end == self.ahead.start
        while left.kind == "negative":
            left = left.children[0]
        if self.behind.text in _BARS:
            raise self._error("a norm could open or close before this; write a * beside each inner bar")
        if left.kind == "power" and touching and {self.behind.kind, self.ahead.kind} <= {"number", "name"}:
            raise self._error("is this part of the exponent? Write x^2*y, or x^(2*y)")
        if (
            left.kind == "power"
            and (base := left.children[0]).kind == "name"
            and base.label in self.bracketless
        ):
            raise self._error(f"write the power after the argument, as in {base.label}(x)^2")

    def _signed(self) -> Node:
        self._descend()
        start = self.ahead.start
        if self._accept("-"):
            node = self._node("negative", start, self._signed())
        elif self._accept("+"):
            node = self._signed()
        else:
            node = self._operand()
            if self._accept(".T"):
                node = self._node("transpose", start, node)
            if self._accept("^"):
                node = self._node("power", start, node, self._signed())
            elif self.ahead.kind == "superscript":
                node = self._node("power", start, node, self._superscript())
            if node.kind == "power" and node.children[0].label == "norm":
                self._accept("_F")
        self.depth -= 1
        return node

    def _descend(self) -> None:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise self._error(f"the formula is nested too deeply; the limit on nesting is {MAX_NESTING}")

    def _superscript(self) -> Node:
        token = self._take()
        number = self._node("number", token.start, label=token.text.lstrip("+-"))
        return self._node("negative", token.start, number) if token.text[0] == "-" else number

    def _operand(self) -> Node:
        token = self.ahead
        if token.kind == "name":
            return self._named()
        if token.kind == "number":
            return self._node("number", token.start, label=self._take().text)
        if token.kind == "fraction":
            parts = [self._node("number", token.start, label=part) for part in FRACTIONS[self._take().text]]
            return self._node("product", token.start, *parts, operators=("/",))
        if token.text == "[":
            return self._list()
        if token.text in _BRACKETS:
            return self._enclosed(_BRACKETS[self._take().text])
        if token.text in _BARS:
            inside = self._enclosed(self._take().text)
            self._accept("_F")
            doubled = inside.kind == "call" and inside.label == "norm"  # ||F||
            return self._node("call", token.start, *(inside.children if doubled else [inside]), label="norm")
        raise self._unexpected("a number, a name or a bracket")

    def _named(self) -> Node:
        token = self._take()
        if self.ahead.text == "(":
            inside = [t.text for t in self.tokens[self.position + 2 : self.position + 3]]
            if not COEFFICIENT.fullmatch(token.text) or inside in ([")"], [","]):
                self._take()
                return self._node("call", token.start, *self._items(")"), label=token.text)
        elif token.text in self.bracketless and (self.ahead.kind == "number" or self._factor_follows()):
            return self._without_brackets(token)
        return self._node("name", token.start, label=token.text)

    def _without_brackets(self, function: Token) -> Node:
        """`det F`. Unless brackets end the argument, whatever could extend it is refused."""
        self._descend()
        start, bracketed, argument = self.ahead.start, self.ahead.text in "[{", self._operand()
        self.depth -= 1
        name, inner, end = function.text, self._since(start), self.behind.end
        if bracketed:
            pass
        elif self.ahead.text == "^" or self.ahead.kind == "superscript":
            power = (
                self._take().text
                if self.ahead.kind == "superscript"
                else self._take() and self._signed().text
            )
            power = power if power.isalnum() else f"({power})"
            raise self._ambiguous(function.start, f"{name}({inner})^{power}", f"{name}({inner}^{power})")
        elif self.ahead.text in self.products or (
            self._factor_follows() and self.ahead.text not in self.bracketless
        ):
            joint = "" if self.ahead.text in self.products and self._take() else "*"
            self._signed()
            rest = joint + self._since(end).strip()
            raise self._ambiguous(function.start, f"{name}({inner}){rest}", f"{name}({inner}{rest})")
        elif self.ahead.text == ".T":
            self._take()
            raise self._ambiguous(function.start, f"{name}({inner}).T", f"{name}({inner}.T)")
        return self._node("call", function.start, argument, label=name)

    def _list(self) -> Node:
        after_value = self.position > 0 and (self.behind.kind != "symbol" or self.behind.text in ")]}")
        start = self._take().start
        items = self._items("]")
        if after_value and len(items) > 1:
            raise pointing("write entries as F12, and products with *", self.text, start, self.behind.end)
        for item in items:
            if item.kind == "product" and re.fullmatch(r"[-\w.\s]+", item.text):
                raise item.error("write commas between entries, and products with *")
        return self._node("list", start, *items)

    def _enclosed(self, closing: str) -> Node:
        outer, self.closing = self.closing, closing
        inside = self.sum()
        self._expect(closing)
        self.closing = outer
        return inside

    def _items(self, closing: str) -> list[Node]:
        outer, self.closing = self.closing, closing
        items = [self.relation()]
        while self._accept(","):
            items.append(self.relation())
        self._expect(closing)
        self.closing = outer
        return items

    def _node(
        self, kind: str, start: int, *children: Node, label: str = "", operators: tuple[str, ...] = ()
    ) -> Node:
        return Node(kind, self.text, start, self.behind.end, children, label, operators)

    def _since(self, start: int) -> str:
        return self.text[start : self.behind.end]

    def _take(self) -> Token:
        self.position += 1
        return self.behind

    def _accept(self, symbol: str) -> bool:
        found = self.ahead.text == symbol
        self.position += found
        return found

    def _expect(self, symbol: str) -> None:
        if not self._accept(symbol):
            raise self._unexpected(repr(symbol))

    def _unexpected(self, expected: str, advice: str = "") -> InputError:
        token = self.ahead
        found = (
            "the end of the formula" if token.kind == "end" else repr(self.text[token.start : token.end][:30])
        )
        return self._error(f"expected {expected}, but found {found}{advice}")

    def _ambiguous(self, start: int, *readings: str) -> InputError:
        shown = " or ".join(text if len(text) <= 80 else f"{text[:38]} … {text[-38:]}" for text in readings)
        return pointing(f"this is ambiguous; write {shown}", self.text, start, self.behind.end)

    def _error(self, message: str) -> InputError:
        return pointing(f"syntax error: {message}", self.text, self.ahead.start, self.ahead.end)
