"""The core grammar, with the further constructs of papers and of other languages."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product
from typing import NamedTuple

from polyconvex._errors import InputError
from polyconvex._language.syntax import COEFFICIENT, RELATIONS, Node, Parser
from polyconvex._language.tokens import Token, ended, plain_text
from polyconvex._notation.functions import BRACKETLESS, OF_CONSTANTS, function_named
from polyconvex._notation.spelling import DEGREE, unmarked, with_indices

MAX_STEPS = 200_000  # tokens read and nodes visited, with sums and named parts written out
MAX_INDEX = 20
_TERM_STEPS = 100  # so the sums of one formula have at most 2,000 terms
TOO_LARGE = "with its sums and named parts written out, the formula passes the limit on work"
_LIMITS = re.compile(r"([a-z](?:[+,][a-z])?)=([0-9]{1,3}):(\w+)")


@dataclass
class Budget:
    left: int = MAX_STEPS


class Vocabulary(NamedTuple):
    """What the grammar must know of names: f(x - 1) is a call or a product."""

    is_value: Callable[[str], bool]
    is_function: Callable[[str], bool]
    whole_number: Callable[[str], int | None]


class NotationParser(Parser):
    """New operators stay in the chains of products and of relations, and all else becomes a call."""

    products = (*Parser.products, "·", ":", "⊗")

    def __init__(self, text: str, body: list[Token], vocabulary: Vocabulary, budget: Budget) -> None:
        super().__init__(text, ended(text, plain_text(text), body))
        self._vocabulary, self._budget = vocabulary, budget
        self.indices: dict[str, int] = {}
        names = {token.text for token in body if token.kind == "name"}
        self.bracketless = tuple(
            n for n in names if self._is_function(n) and function_named(n) in BRACKETLESS
        )

    def relation(self) -> Node:
        return self._chain("relation", (*RELATIONS, "=", "and", "or"), self.sum)

    def finish(self, node: Node) -> Node:
        if self.ahead.text in ("=", *RELATIONS):
            raise self._error(
                "write one = in a definition, with a name on its left; conditions go in the domain"
            )
        return super().finish(node)

    def _unexpected(self, expected: str, advice: str = "") -> InputError:
        if self.ahead.kind in ("number", "fraction"):
            advice = "; write products with * and powers with ^, as in 2*mu*|F|^2"
        elif self.ahead.text == "," and self.behind.kind == "number":
            advice = "; write numbers with a decimal point"
        return super()._unexpected(expected, advice)

    def _take(self) -> Token:
        self._budget.left -= 1
        if self._budget.left < 0:
            raise self._error(TOO_LARGE)
        return super()._take()

    def _is_function(self, name: str) -> bool:
        known = self._vocabulary
        return known.is_function(name) or (bool(function_named(name)) and not known.is_value(name))

    def _operator(self) -> str:
        return self._take().text

    def _factor_follows(self) -> bool:
        return self.ahead.text in ("[", "⟨") or super()._factor_follows()

    def _check_side_by_side(self, left: Node) -> None:
        following = self.tokens[self.position : self.position + 4]
        if self.ahead.text == "(" and [t.kind for t in following[1:]] == ["number", "symbol", "end"]:
            raise self._error("is this the number of the equation, or a factor? Leave it out, or write a *")
        if self.behind.kind == "number" and self.ahead.text == "⁄":
            if re.fullmatch(
                r"(.[0-9]+.){2}", "".join(t.text for t in self.tokens[self.position + 1 : self.position + 7])
            ):
                raise self._error("is this a mixed number or a product? Write + or * before it")
        elif self.behind.text not in ("|", "‖") or self.ahead.text not in self.bracketless or self.closing:
            super()._check_side_by_side(left)

    def _operand(self) -> Node:
        token, place = self.ahead, self.position
        if token.text in ("(", "{"):
            items = self._items(")" if self._take().text == "(" else "}")
            node = items[0] if len(items) == 1 else self._node("list", token.start, *items)
        elif self._accept("⟨"):
            items = self._items("⟩")
            node = self._node("call", token.start, *items, label="ramp" if len(items) == 1 else "inner")
        elif self._accept("⁄"):
            parts = [self._take() and self._enclosed(")") for _ in range(2)]
            node = self._node("product", token.start, *parts, operators=("/",))
        elif self._accept("∑"):
            node = self._summed(token.start)
        else:
            node = super()._operand()
        if self.ahead.text == "₊" and self._is_exponent(place):
            raise self._error("is this the positive part of the base? Write ramp(x)^2, or x^ramp(y)")
        return self._with_suffix(node, token.start)

    def _is_exponent(self, place: int) -> bool:
        while place and self.tokens[place - 1].text in ("+", "-"):
            place -= 1
        return place > 0 and self.tokens[place - 1].text == "^"

    def _with_suffix(self, node: Node, start: int) -> Node:
        if node.label == "norm":
            self._accept("_F")
        following = [t.text for t in self.tokens[self.position : self.position + 7]]
        if self.behind.end == self.ahead.start and re.fullmatch(r"\[\[\d,\d\]\]", "".join(following)):
            self.position += len(following)
            indices = (self._node("number", start, label=following[k]) for k in (2, 4))
            return self._node("call", start, node, *indices, label="Part")
        head = node.children[0] if node.kind == "power" else node  # as in cos²(40)
        if self.ahead.text == DEGREE and head.kind == "call" and function_named(head.label) in OF_CONSTANTS:
            raise self._error("write the degree sign inside the brackets, as in cos(40°)")
        if self._accept(DEGREE):
            return self._node(
                "product", start, node, self._node("name", start, label=DEGREE), operators=("*",)
            )
        if self._accept("₊"):
            return self._node("call", start, node, label="ramp")
        if self.ahead.text == "'":
            if unmarked(node.label) != "F":
                raise self._error("a prime could mean a transpose or a deviator; write A.T or dev(A)")
            self._take()
            return self._node("transpose", start, node)
        return node

    def _list(self) -> Node:
        """Square brackets also group, and in a paper they may touch the factor before them."""
        after_name = self.position > 0 and self.behind.kind == "name"
        start, items = self._take().start, self._items("]")
        if after_name and (len(items) > 1 or items[0].kind == "number"):
            self.position -= 1
            raise self._error(
                "indices could count from 0 or from 1; write entries as F12, and products with *"
            )
        for item in items:
            if item.kind == "product" and re.fullmatch(r"[-\w.\s]+", item.text) and not after_name:
                raise item.error("write commas between entries, and products with *")
        return self._node("list", start, *items)

    def _named(self) -> Node:
        token = self._take()
        name = with_indices(token.text, self.indices)
        if name in self.indices:
            return self._node("number", token.start, label=str(self.indices[name]))
        if self._is_function(name) or (name in Parser.bracketless and self.ahead.text == "("):
            return self._called(token._replace(text=name))
        if self.ahead.text == "(":
            inside = [t.text for t in self.tokens[self.position + 2 : self.position + 3]]
            is_factor = self._vocabulary.is_value(name) or COEFFICIENT.fullmatch(unmarked(name))
            if not is_factor or inside in ([")"], [","]) or function_named(name):
                self._take()
                return self._node("call", token.start, *self._items(")"), label=name)
        return self._node("name", token.start, label=name)

    def _called(self, function: Token) -> Node:
        """Also cos²θ. A negative power there could mean the inverse function."""
        power = None
        if function.text in self.bracketless and self.ahead.kind == "superscript":
            power = self._superscript()
        elif function.text in self.bracketless and self._accept("^"):
            self._descend()
            power = self._operand() if self.ahead.text != "-" else self._signed()
            self.depth -= 1
        if power and power.kind != "number":
            raise power.error(f"write the power after the argument, as in {function.text}(x)^2")
        following = "".join(t.text for t in self.tokens[self.position : self.position + 2])
        if following[:1] in ("(", "[") and following != "[[":
            items = self._items(")" if self._take().text == "(" else "]")
            node = self._node("call", function.start, *items, label=function.text)
        elif function.text in self.bracketless and (self.ahead.kind == "number" or self._factor_follows()):
            node = self._without_brackets(function)
        elif following[:1] == "{":
            self._take()
            node = self._node("call", function.start, *self._items("}"), label=function.text)
        else:
            node = self._node("name", function.start, label=function.text)
        return self._node("power", function.start, node, power) if power else node

    def _summed(self, start: int) -> Node:
        """A sum reaches to the next + or -. Its term is read once for each value of the index."""
        limits = _LIMITS.fullmatch(self._take().text)
        last = limits and self._vocabulary.whole_number(limits[3])
        if not limits or last is None or not int(limits[2]) <= last <= MAX_INDEX:
            advice = (
                f"a sum runs as in i=1, i,j=1 or i+j=1, to a whole number or parameter of at most {MAX_INDEX}"
            )
            raise self._node("name", start).error(advice)
        letters, first, outer, place = limits[1][::2], int(limits[2]), self.indices, self.position
        terms = []
        for values in product(range(last + 1), repeat=len(letters)):
            if first <= sum(values) <= last if "+" in limits[1] else min(values) >= first:
                self.position, self.indices = place, outer | dict(zip(letters, values, strict=True))
                self._budget.left -= _TERM_STEPS
                terms.append(self._product())
        self.indices = outer
        node = self._node("sum", start, *terms, operators=("+",) * (len(terms) - 1))
        return node if len(terms) > 1 else replace(terms[0], start=start)
