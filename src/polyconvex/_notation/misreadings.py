"""Checks on names that could stand for two things."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import TypeVar

from polyconvex._errors import InputError
from polyconvex._language.definition import Definition
from polyconvex._language.syntax import Node
from polyconvex._notation.functions import function_named
from polyconvex._notation.messages import two_readings
from polyconvex._notation.quantities import STRETCH
from polyconvex._notation.script import NamedPart, Script
from polyconvex._notation.spelling import BOLD, folded, unmarked
from polyconvex._notation.translation import Translator

Built = TypeVar("Built", bound=Definition)
INDEXED = re.compile(r"([FXICE])_?([0-9])([0-9])")
# The built-in names that would keep their meaning though these were defined anew.
_DEPENDENT = {
    "F": re.compile(r"[CEJRUV](bar|[1-9]{2})?|Fbar|I[123](bar)?|I+[CB]|(s|lambda|sigma)[1-5](bar)?"),
    "C": re.compile(r"[EU]([1-9]{2})?|[CU]bar|I[123](bar)?|I+[CB]|(s|lambda|sigma)[1-5](bar)?"),
    "J": re.compile(r".*bar"),
    "I1": re.compile("I1bar"),
    "I2": re.compile("I2bar"),
    "I3": re.compile("$^"),
}


def checked_case(W: Built) -> Built:
    """An unused c11 or C_11 beside a used C11 means that the entry stands where a constant was meant."""
    built_in = {name.lower(): name for name in W.names_used - W.params.keys()}
    for name in sorted(W.params.keys() - W.names_used):
        if twin := built_in.get(folded(name).lower()):
            raise InputError(
                f"parameter {name} is not used, while the formula uses the built-in {twin}; "
                "spell them alike, as names are case-sensitive"
            )
    return W


def doubtful_entries(names: Sequence[Node], script: Script) -> Iterator[tuple[Node, str]]:
    """Each name like C11 that has no value though one like C10 is a constant, with that one.

    In C11*C22, a name that the constant itself multiplies is no second constant.
    """
    constants, entries = [], []
    for node in names:
        if node.kind == "name" and (match := INDEXED.fullmatch(node.label)):
            if script.meaning(node.label) or "0" in match.groups():
                constants.append(node)
            elif not script.owner(node.label):
                entries.append(node)
    for node in entries:
        siblings = [other for other in constants if other.label[0] == node.label[0]]
        if siblings and not any(_are_factors(node, other) for other in siblings):
            yield node, siblings[-1].label


def _are_factors(a: Node, b: Node) -> bool:
    return a.source == b.source and a.source[min(a.end, b.end) : max(a.start, b.start)].strip() == "*"


def entry_or_constant(node: Node, sibling: str) -> InputError:
    name = folded(node.label)
    return two_readings(
        node,
        f"{name} is ambiguous beside the constant {sibling}. As a parameter, its value is missing: give "
        f"--param {name}=… or params={{{name!r}: …}}. For the entry of {name[0]}, write "
        f"{name[0]}[[{name[1]}, {name[2]}]]",
    )


def plain_beside_bold(names: Sequence[Node], script: Script) -> list[str]:
    """Where the strain is a bold E, a plain one is a constant."""
    labels = {node.label for node in names}
    return [x for x in "CERUV" if {x, BOLD + x} <= labels and script.meaning(x) in (None, BOLD + x)]


def check_redefinitions(names: Sequence[Node], translator: Translator) -> None:
    script = translator.script
    built_in = [folded(unmarked(n.label)) for n in names if n.kind == "name" and not script.meaning(n.label)]
    for name, dependent in _DEPENDENT.items():
        if (label := script.meaning(name)) not in script.parts or label in script.formulas:
            continue
        body, value = script.parts[label].body, translator.part(label)
        if value.term and not value.term.varies:
            if name not in "FC":
                raise body.error(
                    f"this would make {name} a constant; a condition goes in the domain, with =="
                )
        elif other := next(filter(dependent.fullmatch, built_in), None):
            own = script.quantities[name].core
            if not value.term or translator.exactly(value.term) != translator.exactly(own):
                raise body.error(
                    f"{other} could be that of this {name} or of the built-in one; define {other} too"
                )


def doubtful_stretches(names: Sequence[Node], roots: Sequence[NamedPart], script: Script) -> list[Node]:
    """λ1, λ2 and λ3 have no order, and may be parameters. They are stretches if they occur symmetrically."""
    found = [n for n in names if STRETCH.fullmatch(folded(n.label)) and not script.meaning(n.label)]
    if not found:
        return []
    digits = "12345"[: min(script.quantities.shape)]
    shapes: dict[object, int] = {}
    orders = (digits, digits[1:] + digits[0], digits[1::-1] + digits[2:])
    outlines = [_Outline(script, dict(zip(digits, order, strict=True)), shapes) for order in orders]
    distinct = {(o.of(roots[0].body), *sorted(o.of(part.body) for part in roots[1:])) for o in outlines}
    in_range = all(folded(node.label).removesuffix("bar")[-1] in digits for node in found)
    return [] if len(distinct) == 1 and in_range and len(digits) > 1 else found


class _Outline:
    """Numbers for trees with renumbered stretches. The order of terms and factors does not count."""

    def __init__(self, script: Script, renumbered: Mapping[str, str], shapes: dict[object, int]) -> None:
        self._script, self._renumbered, self._shapes = script, renumbered, shapes
        self._parts: dict[str, int] = {}

    def of(self, node: Node) -> int:
        label = self._script.meaning(node.label) or folded(node.label)
        shape: object = label
        if label in self._script.parts:
            if label not in self._parts:
                self._parts[label] = -1  # a formal argument may have the name of its function
                self._parts[label] = self.of(self._script.parts[label].body)
            shape = self._parts[label]
        elif label not in self._script.values and (match := STRETCH.fullmatch(label)):
            shape = label[0], self._renumbered.get(match[1]), match[2]
        first = {"sum": ("+",), "product": ("*",)}.get(node.kind)
        signs = (*first, *node.operators) if first else ("",) * len(node.children)
        children = list(zip(signs, map(self.of, node.children), strict=True))
        if first or function_named(node.label) in ("min", "max"):
            children.sort()
        return self._shapes.setdefault(
            (shape, node.kind, () if first else node.operators, *children), len(self._shapes)
        )
