"""Conditions, and the cases of a piecewise formula, as syntax trees."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple, TypeAlias

from polyconvex._language.syntax import Node
from polyconvex._notation.functions import function_named
from polyconvex._notation.spelling import folded

_ALWAYS = ("True", "true", "otherwise", "else", "elsewhere")
_INFINITE = ("oo", "inf", "Infinity")
_OPPOSITE = {"<": ">=", "<=": ">", ">": "<=", ">=": "<"}


class Junction(NamedTuple):
    word: str  # "and" or "or"
    members: list["Condition"]


Condition: TypeAlias = Node | Junction  # a node compares two sides


def condition(node: Node) -> Condition:
    if node.kind == "call" and (word := function_named(node.label)) in ("and", "or"):
        return Junction(word, list(map(condition, node.children)))
    if node.kind != "relation":
        raise node.error("a comparison such as det(F) >= 0 is needed here; where needs one inequality first")
    words = {"and", "or"}.intersection(node.operators)
    if len(words) > 1:
        raise node.error("this is ambiguous; put brackets around the conditions that belong together")
    if words:
        cuts = [
            -1,
            *(k for k, operator in enumerate(node.operators) if operator in words),
            len(node.operators),
        ]
        return Junction(words.pop(), [condition(_stretch(node, a + 1, b)) for a, b in pairwise(cuts)])
    if len(node.operators) > 1:
        return Junction("and", [_stretch(node, k, k + 1) for k in range(len(node.operators))])
    return node


def comparisons(given: Condition) -> list[Node]:
    """Those of a domain, all of which must hold."""
    if isinstance(given, Node):
        return [given]
    found = [node for member in given.members for node in comparisons(member)]
    if given.word == "or":
        raise found[0].error("a domain cannot have alternatives; write max(a, b) >= 0 for a >= 0 or b >= 0")
    return found


def cases(node: Node) -> tuple[list[tuple[Node, Node]], Node]:
    """Each value with its condition, and the value that remains; from SymPy's or Mathematica's form."""
    pairs, rest = list(node.children), None
    if pairs[0].kind == "list" and pairs[0].children[-1].kind == "list" and len(pairs) <= 2:
        pairs, rest = list(pairs[0].children), pairs[1] if pairs[1:] else None
    elif len(pairs) == 2 and pairs[1].kind != "list":
        rest = pairs.pop()
    for pair in pairs:
        if pair.kind != "list" or len(pair.children) != 2:
            raise pair.error("a case is a value and its condition, as in Piecewise((a, J > 1), (b, True))")
    found = [(pair.children[0], pair.children[1]) for pair in pairs]
    if rest is None and (
        found[-1][1].label in _ALWAYS or (len(found) == 2 and _cover(found[0][1], found[1][1]))
    ):
        rest = found.pop()[0]
    if rest is None:
        raise node.error("W could be 0 or undefined where no case holds; end with a case for all the rest")
    return found, rest


def finite_case(node: Node) -> tuple[Node, Node] | None:
    """The value and the domain, for a formula that is one value under a condition and +∞ otherwise."""
    if node.kind != "call" or function_named(node.label) not in ("piecewise", "where"):
        return None
    if function_named(node.label) == "where":
        found, rest = (
            [(node.children[1], node.children[0])] if len(node.children) == 3 else [],
            node.children[-1],
        )
    else:
        found, rest = cases(node)
    if len(found) != 1:
        return None
    value, test = found[0]
    if value.label in _INFINITE and len(test.operators) == 1 and test.operators[0] in _OPPOSITE:
        return rest, replace(test, operators=(_OPPOSITE[test.operators[0]],))
    return (value, test) if rest.label in _INFINITE else None


def is_keyword(label: str) -> bool:
    return label in (*_ALWAYS, "Frobenius")


def _stretch(node: Node, first: int, last: int) -> Node:
    children = node.children[first : last + 1]
    return (
        replace(node, children=children, operators=node.operators[first:last])
        if last > first
        else children[0]
    )


def _cover(a: Node, b: Node) -> bool:
    """Whether one of two comparisons of the same sides always holds."""
    signs = (*a.operators, *b.operators)
    if a.kind != "relation" or b.kind != "relation" or len(signs) != 2 or _outline(a) != _outline(b):
        return False
    return {sign[0] for sign in signs} == {"<", ">"} and "=" in "".join(signs)


def _outline(node: Node) -> list[object]:
    return [(c.kind, folded(c.label).rstrip("."), c.operators, _outline(c)) for c in node.children]
