"""The energies without varying parameters whose polyconvexity gives that of W for a whole box.

Every function here is +∞ where a term is undefined, and the cases share that domain. Coefficients of fixed
terms go to the corners of the box. A bent term needs a coefficient of one sign, and a convex function that
is monotone in the direction in which its argument satisfies Jensen's inequality.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from fractions import Fraction
from functools import cached_property
from itertools import pairwise
from typing import Any

from flint import fmpq

from polyconvex._algebra.rationals import fraction
from polyconvex._errors import InputError, ProofError, shown
from polyconvex._language.definition import Definition
from polyconvex._language.limits import MAX_BITS
from polyconvex._language.syntax import Node, parse_formula, parse_relation
from polyconvex._proofs.boxes.coefficients import Box, Coefficient, Combination, Range, constant
from polyconvex._proofs.boxes.combinations import ONE, Combiner, bracketed
from polyconvex._proofs.composition.forms import Sign
from polyconvex._proofs.composition.formulas import Reader
from polyconvex._proofs.composition.regions import Region
from polyconvex._proofs.composition.rules import SINGULAR_VALUE_THEOREM
from polyconvex._proofs.meter import Meter
from polyconvex._proofs.reading import fields, items, number, tag

MAX_CASES = 256
_TERM_COST = 5000
_CURVATURES = {"exp": 1, "max": 1, "abs": 1, "log": -1, "ln": -1, "sqrt": -1, "min": -1}  # 1 for convex


def cases_of(W: Definition, over: Any, step: Any, meter: Meter) -> list[Definition]:
    tag(step, "step", ["box"])
    fields(step, ["step", "by", "cases"])
    return Reduction(W, read_box(W, over), tag(step, "by", ["corners", "signs"]) == "signs", meter).cases()


def read_box(W: Definition, over: Any) -> dict[str, Range]:
    if not isinstance(over, dict) or not over:
        raise ProofError(f"expected an object with a range for some parameters, but found {shown(over)}")
    ranges: dict[str, Range] = {}
    for name, ends in over.items():
        if W.params.get(name, "[").startswith("["):
            raise ProofError(f"{shown(name)} is no parameter whose value is a number")
        low, high = items(ends, 2)
        if any(number(end).height_bits() > MAX_BITS for end in ends if end not in ("-inf", "inf")):
            raise ProofError(f"an end of a range passes the limit of {MAX_BITS} bits")
        ranges[name] = (
            -math.inf if low == "-inf" else fraction(number(low)),
            math.inf if high == "inf" else fraction(number(high)),
        )
        if ranges[name][0] > ranges[name][1]:
            raise ProofError(f"the range of {name} is empty")
    return ranges


class Reduction:
    def __init__(self, W: Definition, ranges: Mapping[str, Range], by_signs: bool, meter: Meter) -> None:
        self.W, self.by_signs, self.meter = W, by_signs, meter
        self.params = {name: value for name, value in W.params.items() if name not in ranges}
        self.box, self.reader = Box(ranges, meter), Reader(W.shape, self.params, meter)
        self.combiner = Combiner(self.box, self.reader, set(self.params))
        self.domain: list[str] = []
        self.goals = [self.combiner.expanded(parse_formula(W.text))]
        for text in W.domain:
            if not self.combiner.parameters(relation := parse_relation(text)):
                self.domain.append(text)
                continue
            for operator, (left, right) in zip(relation.operators, pairwise(relation.children), strict=True):
                signs = [1] if "<" in operator else [-1] if ">" in operator else [1, -1]
                self.goals += [self.combiner.signed_sum([(sign, left), (-sign, right)]) for sign in signs]
        terms = dict.fromkeys(term for goal in self.goals for term in self._fixed_terms(goal))
        self.partial = [t for t in terms if any(part.required for part in self.reader.program(t).parts)]

    def cases(self) -> list[Definition]:
        """Without repeats and positive multiples. Constants count only if there is nothing else."""
        found: dict[Any, dict[str, Fraction]] = {}
        for goal in self.goals:
            for case in self._convex(goal, 1):
                case.pop(ONE, None)
                scale = max(map(abs, case.values()), default=1)
                found.setdefault(frozenset((term, c / scale) for term, c in case.items()), case)
                if len(found) > MAX_CASES:
                    raise ProofError(f"the box has more than {MAX_CASES} corners")
        return [self._energy(case) for case in [case for case in found.values() if case] or [{}]]

    def _energy(self, case: dict[str, Fraction]) -> Definition:
        weights = case | {term: Fraction(0) for term in self.partial if term not in case}
        factors: dict[Any, str] = {1: "", -1: "-"}
        terms = (factors.get(c, f"{c}*") + bracketed(term) for term, c in weights.items())
        text = " + ".join(terms).replace(" + -", " - ") or "0"
        self.reader.program(text)  # pays for multiplying it out
        self.meter.spend(_TERM_COST * sum(map(len, self.W.program.polynomials)))  # and for the domain
        try:
            return Definition(text, self.W.shape, self.params, self.domain)
        except InputError as error:
            raise ProofError(f"the case {shown(text)} cannot be read: {str(error).splitlines()[0]}") from None

    @cached_property
    def _region(self) -> Region:
        """For signs on the shared domain. That it is a polyconvex set follows from any case."""
        region = Region(self._energy({}), self.meter)
        region.restrict(lambda f: None)
        return region

    def _fixed_terms(self, terms: Combination) -> Iterator[str]:
        for term in terms:
            if (node := self.combiner.bent.get(term)) is None:
                yield term
            elif node.kind == "power" or (node.kind == "call" and node.label in _CURVATURES):
                for child in node.children[: 1 if node.kind == "power" else None]:
                    yield from self._fixed_terms(self.combiner.expanded(child))
            else:
                raise self.combiner.obstacle(node)

    def _convex(self, terms: Combination, sign: int) -> Iterator[dict[str, Fraction]]:
        """Cases from which it follows that the sum, times the sign, satisfies Jensen's inequality."""
        terms = {term: self.box.times(a, constant(sign)) for term, a in terms.items()}
        bent = self.combiner.bent
        yield from self.box.corners(
            {t: a for t, a in terms.items() if t not in bent and t != ONE}, self.by_signs
        )
        powers: dict[Any, dict[int, Coefficient]] = defaultdict(dict)
        nodes = {}
        for node, a in ((bent[term], a) for term, a in terms.items() if term in bent):
            if stretch := self._stretch(node):
                key = frozenset(self._exponent(node).items()), stretch[1]
                powers[key][stretch[0]] = self.box.add(powers[key].get(stretch[0], {}), a)
                nodes[key] = node
                continue
            low, high = self.box.range(a)
            if low < 0 < high:
                raise self._sign_obstacle(a, node)
            for child, direction in self._arguments(node, 1 if low >= 0 else -1):
                yield from self._convex(self.combiner.expanded(child), direction)
        for key, weights in powers.items():
            self._check_stretch_powers(nodes[key], weights, isochoric=key[1])

    def _arguments(self, node: Node, sign: int) -> list[tuple[Node, int]]:
        """Arguments with the signs under which they must satisfy Jensen's inequality; with both, equality."""
        base = node.children[0]
        if node.kind == "call" and _CURVATURES[node.label] == sign:
            return [(child, sign) for child in node.children] + [(base, -1)] * (node.label == "abs")
        if node.kind == "power":
            low, high = self.box.range(self._exponent(node))
            if sign < 0 and 0 <= low <= high <= 1:
                return [(base, -1)]
            if sign > 0 and low >= 1 and self._sign(base):
                return [(base, 1)]
            if sign > 0 and low == high > 0 and low % 2 == 0:
                return [(base, 1), (base, -1)]
            if sign > 0 and high <= 0 and self._sign(base):
                return [(base, -1)]
        raise self.combiner.obstacle(node)

    def _exponent(self, power: Node) -> Coefficient:
        if (exponent := self.combiner.coefficient(power.children[1])) is None:
            raise self.combiner.obstacle(power)
        return exponent

    def _sign(self, node: Node) -> Sign:
        if not self.combiner.parameters(node):
            return self._region.sign(self._region.read(node.text))
        if node.kind == "call" and node.label == "max":
            return max(map(self._sign, node.children))
        return Sign(node.kind == "call" and node.label in ("exp", "abs"))

    def _stretch(self, node: Node) -> tuple[int, bool] | None:
        """For a power of a singular value: its number, and whether it is divided by J^(1/n)."""
        if node.kind != "power" or self.combiner.parameters(node.children[0]):
            return None
        region = self._region
        base, J = region.read(node.children[0].text), region.determinant
        for k, value in enumerate(region.singular_values()):
            if region.equal(base, value):
                return k, False
            upright = J and region.sign(J) == Sign.POSITIVE
            if upright and region.equal(
                region.times(base, region.power(J or {}, fmpq(1, self.W.shape[0]))), value
            ):
                return k, True
        return None

    def _check_stretch_powers(self, node: Node, weights: dict[int, Coefficient], isochoric: bool) -> None:
        """Σ wᵢ·sᵢᵃ, by Ball's theorem and the rule for quotients. Where J = 1, cof F has the values 1/sᵢ."""
        region, side = self._region, min(self.W.shape)
        low, high = self.box.range(self._exponent(node))
        ordered = [weights.get(k, {}) for k in range(side)]
        if high <= -1 and region.is_incompressible and side < 4:
            ordered.reverse()
        elif low < 1 or (isochoric and low * (side - 1) < side):
            raise self.combiner.obstacle(node)
        for a, b in pairwise([*ordered, {}]):
            if self.box.range(step := self.box.add(a, self.box.times(b, constant(-1))))[0] < 0:
                raise self._sign_obstacle(step, node)
        self.meter.theorems.add(SINGULAR_VALUE_THEOREM)

    def _sign_obstacle(self, a: Coefficient, node: Node) -> ProofError:
        names = sorted({name for monomial in a for name, _ in monomial} & self.combiner.varying)
        listed = " and ".join(names or self.combiner.parameters(node))
        return ProofError(
            f"{listed} stood in the way: the coefficient of {shown(node.text)} may have the wrong sign"
        )
