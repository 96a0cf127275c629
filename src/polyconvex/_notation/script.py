"""The energy, its named parts and its domain as syntax trees, and the names that they use."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from polyconvex._algebra.polynomials import Shape, constant_term
from polyconvex._errors import InputError
from polyconvex._language.arithmetic import Matrix, size_of
from polyconvex._language.syntax import Node
from polyconvex._language.tokens import Token, pointing
from polyconvex._notation.functions import function_named
from polyconvex._notation.grammar import Budget, NotationParser, Vocabulary
from polyconvex._notation.messages import about_parameter
from polyconvex._notation.quantities import STRETCH, Quantities
from polyconvex._notation.spelling import BOLD, folded, unmarked, with_indices
from polyconvex._notation.statements import ENERGY, Statement, scanned, spelt_out, statements

MAX_NAMED_PARTS = 200


class NamedPart(NamedTuple):
    formals: tuple[str, ...]
    body: Node


class Script:
    """`values` are the rational parameters, and `formulas` the texts of the others."""

    def __init__(
        self,
        text: str,
        shape: Shape,
        values: Mapping[str, Matrix],
        formulas: Mapping[str, str],
        domain: Sequence[str],
    ) -> None:
        self.values, self.formulas, self.budget = values, formulas, Budget()
        self.quantities = Quantities(shape, values)
        found = statements(text)
        if len(found) > MAX_NAMED_PARTS:
            raise InputError(f"the formula passes the limit of {MAX_NAMED_PARTS} named parts")
        self._labels = {label: label for label in (*values, *formulas)}
        self._labels = {folded(label): label for label in self._labels} | self._labels
        self._functions: set[str] = set()
        self._locals = {name for statement in found for name in statement.formals}
        copies = [copy for statement in found for copy in _copies(statement, min(shape))]
        for label, statement, _ in copies:
            self._declare(label, statement, text, is_alone=len(found) == 1)
        self.parts: dict[str, NamedPart] = {}
        for name, value in formulas.items():
            with about_parameter(name):
                self.parts[name] = NamedPart((), self._parsed(value, _flat(value)))
        unnamed = []
        for label, statement, indices in copies:
            part = NamedPart(statement.formals, self._parsed(text, statement.body, indices))
            if label and len(found) > 1:
                self.parts[label] = part
            else:
                unnamed.append(part)
        self.domain = [self._parsed(item, _flat(item), relation=True) for item in domain]
        self.energy = self._energy(unnamed)

    def meaning(self, label: str) -> str | None:
        """The parameter or named part that a name stands for, in whichever spelling."""
        other = unmarked(label) if label.startswith(BOLD) else BOLD + label
        spellings = (label, folded(label), other, folded(other))
        return next((self._labels[s] for s in spellings if s in self._labels), None)

    def names(self, roots: Sequence[NamedPart], through_parts: bool = True) -> Iterator[Node]:
        """The names and calls that these use, but not their own formal arguments."""
        pending, seen = [(part.body, part.formals) for part in reversed(roots)], set[str]()
        while pending:
            node, formals = pending.pop()
            pending += [(child, formals) for child in reversed(node.children)]
            if node.kind not in ("name", "call") or (node.label in formals and not self.is_known(node.label)):
                continue
            yield node
            for label in (self.meaning(node.label), self.owner(node.label)):
                if through_parts and label in self.parts and label not in seen:
                    seen.add(label)
                    pending.append((self.parts[label].body, self.parts[label].formals))

    def owner(self, label: str) -> str | None:
        """The parameter or part that A12 could be an entry of."""
        match = re.fullmatch(r"(.+)[1-9]{2}", folded(label))
        owner = self.meaning(match[1]) if match and not self.meaning(label) else None
        return None if owner and owner in self.values and size_of(self.values[owner]) == "1×1" else owner

    def _declare(self, label: str | None, statement: Statement, text: str, is_alone: bool) -> None:
        if label is None or statement.head is None:
            return
        place = statement.head.start, statement.head.end
        if is_alone:
            if not ENERGY.fullmatch(label) and not statement.formals:
                raise pointing(f"this defines {unmarked(label)}, but no energy; add W = …", text, *place)
            return
        earlier = self._labels.get(label) or self._labels.get(folded(label))
        if earlier or len(self.values.get(unmarked(label), [])) > 1:
            kind = (
                "defined twice"
                if earlier and earlier not in (*self.values, *self.formulas)
                else "a parameter too"
            )
            raise pointing(f"{unmarked(label)} is {kind}", text, *place)
        if function_named(label) and statement.formals:
            raise pointing(f"{label} is a built-in function; choose another name", text, *place)
        self._labels |= {label: label, folded(label): label}
        self._functions |= {label} if statement.formals else set()

    def _energy(self, unnamed: list[NamedPart]) -> NamedPart:
        """The one statement that has no name, or else the one with an energy's name that no other uses."""
        own = {label: part for label, part in self.parts.items() if label not in self.formulas}
        used = {self.meaning(node.label) for node in self.names([*unnamed, *own.values()])}
        found = [
            *unnamed,
            *(part for label, part in own.items() if label not in used and _is_energy(label, part)),
        ]
        if len(found) > 1:
            raise found[1].body.error("this is a second energy; join the terms with +, as in W = W1 + W2")
        if not found:
            raise InputError(
                "the formula defines no energy; add a line W = …" if own else "the formula is empty"
            )
        return found[0]

    def _parsed(
        self, text: str, body: list[Token], indices: dict[str, int] | None = None, relation: bool = False
    ) -> Node:
        letters = {x for token in body if token.kind == "limits" for x in token.text.partition("=")[0][::2]}
        ones = dict.fromkeys((*letters, *(indices or ())), 1)

        def is_known(name: str) -> bool:
            local = name in ones or name in self._locals or name in ("e", "T")
            return local or bool(function_named(name)) or self.is_known(with_indices(name, ones))

        vocabulary = Vocabulary(
            self._is_value, lambda name: self.meaning(name) in self._functions, self._whole
        )
        parser = NotationParser(text, spelt_out(body, is_known), vocabulary, self.budget)
        parser.indices = indices or {}
        return parser.finish(parser.relation() if relation else parser.sum())

    def _is_value(self, label: str) -> bool:
        return self.meaning(label) not in (None, *self._functions)

    def is_known(self, label: str) -> bool:
        name = folded(unmarked(label))
        return bool(
            self.meaning(label) or self.owner(label) or name in self.quantities or STRETCH.fullmatch(name)
        )

    def _whole(self, text: str) -> int | None:
        if text in self.values:
            text = "".join(
                str(constant_term(entry)) + " " for row in self.values[text] for entry in row
            ).strip()
        return int(text) if re.fullmatch("[0-9]{1,3}", text) else None


def _is_energy(label: str, part: NamedPart) -> bool:
    """Beside an energy, U = sqrt(C) names a tensor."""
    return (
        bool(ENERGY.fullmatch(label)) and label != BOLD + "U" and (label != "U" or part.body.label != "sqrt")
    )


def _copies(statement: Statement, side: int) -> list[tuple[str | None, Statement, dict[str, int]]]:
    """A definition such as x_i = log(lambda_i) holds for each i."""
    label = statement.head.text if statement.head else None
    index = (label or "").partition("_")[2]
    if label and len(index) == 1 and index.islower() and not ENERGY.fullmatch(label):
        stems = (token.text.removesuffix(f"_{index}") for token in statement.body if "_" in token.text)
        if any(stem in ("lambda", "lambdabar", "sigma", "s") for stem in stems):
            return [(with_indices(label, {index: k}), statement, {index: k}) for k in range(1, side + 1)]
    return [(label, statement, {})]


def _flat(text: str) -> list[Token]:
    """The tokens of one expression, without its closing punctuation."""
    found = [token for token in scanned(text) if token.text != "\n"]
    return found[:-1] if found and found[-1].text in (";", ",") else found
