"""A formula as a sum of terms, each times a coefficient in the parameters that vary."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from fractions import Fraction
from itertools import product
from typing import Any

from polyconvex._algebra.polynomials import constant_term
from polyconvex._algebra.rationals import fraction
from polyconvex._errors import InputError, ProofError, shown
from polyconvex._language.syntax import Node, parse_formula
from polyconvex._proofs.boxes.coefficients import Box, Coefficient, Combination, constant
from polyconvex._proofs.composition.formulas import Reader
from polyconvex._proofs.composition.regions import descendants

ONE = "1"  # the term of a coefficient that stands alone
_CHARACTER_COST = 5000


class Combiner:
    """A term is free of the varying parameters, or else *bent*: one function or power that holds some.

    Terms stay even where their coefficients cancel, because W is +∞ where one of them is undefined.
    """

    def __init__(self, box: Box, reader: Reader, fixed: set[str]) -> None:
        self.box, self.reader, self.fixed, self.varying = box, reader, fixed, set(box.ranges)
        self.bent: dict[str, Node] = {}

    def parameters(self, node: Node) -> list[str]:
        return sorted(self.varying.intersection(_names(node)))

    def obstacle(self, node: Node) -> ProofError:
        names = " and ".join(self.parameters(node))
        return ProofError(f"{names} stood in the way: no rule covers {shown(node.text)} for the whole range")

    def coefficient(self, node: Node) -> Coefficient | None:
        """None if it depends on F, or is no rational function of the parameters."""
        terms = self.expanded(node)
        return terms[ONE] if set(terms) == {ONE} else None

    def expanded(self, node: Node) -> Combination:
        self.box.meter.spend(_CHARACTER_COST * len(node.text))
        if not self.parameters(node):
            value = self._number(node)
            return {_text(node): constant(1)} if value is None else {ONE: constant(value)}
        match node.kind:
            case "name":
                return {ONE: {((node.label, 1),): Fraction(1)}}
            case "negative":
                return self.signed_sum([(-1, node.children[0])])
            case "sum":
                signs = (1 if operator == "+" else -1 for operator in ("+", *node.operators))
                return self.signed_sum(list(zip(signs, node.children, strict=True)))
            case "product":
                result = self.expanded(node.children[0])
                for operator, child in zip(node.operators, node.children[1:], strict=True):
                    result = self._times(
                        result, self._inverse(child) if operator == "/" else self.expanded(child)
                    )
                return result
            case "transpose":
                return self._mapped(node.children[0], "({}).T".format)
            case "call" if node.label == "tr":
                return self._mapped(node.children[0], "tr({})".format)
            case "call" if node.label == "inner":
                left, right = map(self.expanded, node.children)
                return self._times(left, right, "inner")
            case "call" if node.label == "where" and not self.parameters(relation := node.children[0]):
                test = f" {relation.operators[0]} ".join(f"({_text(side)})" for side in relation.children)
                chosen = self._mapped(node.children[1], lambda term: f"where({test}, {term}, 0)")
                return self._total(
                    chosen, self._mapped(node.children[2], lambda term: f"where({test}, 0, {term})")
                )
            case "power":
                base, exponent = self.coefficient(node.children[0]), self._number(node.children[1])
                if base is not None and exponent is not None and exponent.denominator == 1:
                    return {ONE: self.box.power(base, int(exponent))}
        self.bent[_text(node)] = node
        return {_text(node): constant(1)}

    def signed_sum(self, summands: list[tuple[int, Node]]) -> Combination:
        return self._total(
            *(self._times({ONE: constant(sign)}, self.expanded(node)) for sign, node in summands)
        )

    def _total(self, *combinations: Combination) -> Combination:
        total: Combination = {}
        for term, a in (item for combination in combinations for item in combination.items()):
            total[term] = self.box.add(total.get(term, {}), a)
        return total

    def _mapped(self, node: Node, linear: Callable[[str], str]) -> Combination:
        terms = self.expanded(node)
        if self.bent.keys() & terms:
            raise self.obstacle(node)
        return {linear(term): a for term, a in terms.items()}

    def _inverse(self, node: Node) -> Combination:
        if (a := self.coefficient(node)) is not None:
            return {ONE: self.box.power(a, -1)}
        if self.parameters(node):
            raise self.obstacle(node)
        return {f"1/({_text(node)})": constant(1)}

    def _times(self, left: Combination, right: Combination, label: str = "") -> Combination:
        """The ordinary product, or the bilinear function with that label."""
        products = []
        for (x, a), (y, b) in product(left.items(), right.items()):
            if ONE in (x, y) and not label:
                term = y if x == ONE else x
            elif node := self.bent.get(x) or self.bent.get(y):
                raise self.obstacle(node)
            else:
                term = f"{label}({x}, {y})" if label else f"({x})*({y})"
            self.box.meter.spend(_CHARACTER_COST * len(term))
            products.append({term: self.box.times(a, b)})
        return self._total(*products)

    def _number(self, node: Node) -> Fraction | None:
        """None too if a part that has cancelled could be undefined, since the term has to stay then."""
        with suppress(InputError):
            if self.fixed.issuperset(_names(node)):
                expander = self.reader.expander()
                try:
                    value = fraction(constant_term(expander.scalar(node)))
                    return None if any(part.required for part in expander.parts.made) else value
                finally:
                    self.box.meter.spend(expander.arithmetic.work)
        return None


def bracketed(term: str) -> str:
    """Fit to follow a number and a *."""
    return term if parse_formula(term).kind in ("name", "call", "power", "product") else f"({term})"


def _names(node: Node) -> Iterator[str]:
    return (part.label for part in descendants(node) if part.kind == "name")


def _text(node: Node) -> str:
    """Text that means the same when it is cut out."""

    def tree(part: Node) -> Any:
        return part.kind, part.label, part.operators, list(map(tree, part.children))

    with suppress(InputError):
        if tree(parse_formula(f"({node.text})")) == tree(node):
            return node.text
    raise ProofError(f"{shown(node.text)} cannot stand alone; write it with * and round brackets")
