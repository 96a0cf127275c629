"""From an energy as it was typed to the same energy in the core language."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from itertools import combinations
from typing import NamedTuple

from polyconvex._algebra.polynomials import Shape, entry_names, ring_of
from polyconvex._errors import InputError
from polyconvex._language.arithmetic import Matrix, Refusal
from polyconvex._language.expansion import Expander
from polyconvex._language.parameters import read_parameters
from polyconvex._language.syntax import Node, parse_formula
from polyconvex._notation import misreadings
from polyconvex._notation.conditions import comparisons, condition, finite_case, is_keyword
from polyconvex._notation.messages import TwoReadings, about_parameter, missing_values
from polyconvex._notation.misreadings import Built
from polyconvex._notation.script import NamedPart, Script
from polyconvex._notation.spelling import TRANSPOSED, unmarked
from polyconvex._notation.translation import NotReduced, Translator, polar_factor


class Formula(NamedTuple):
    text: str
    shape: Shape
    params: Mapping[str, str]
    domain: Sequence[str]


def understood(typed: Formula, build: Callable[[Formula], Built]) -> Built:
    """What `build` makes of the formula. Text that is in the core language keeps its spelling and meaning."""
    try:
        W = build(typed)
    except InputError as error:
        first = error
    else:
        if any(name in ("T", "t") or misreadings.INDEXED.fullmatch(name) for name in typed.params):
            _check_readings(typed)
        return misreadings.checked_case(W)
    try:
        core = rewritten(typed)
    except InputError as error:
        raise InputError(str(error)) from None
    try:
        return misreadings.checked_case(build(core))
    except InputError as error:
        # The first error, if it is the same, points into the text that the user knows.
        shown = "\nThis is the formula as it was understood." * ("\n" in str(error))
        raise (first if _cause(error) == _cause(first) else InputError(f"{error}{shown}")) from None


def rewritten(typed: Formula) -> Formula:
    """Parameters with irrational values, or with values in terms of others, go into the text."""
    ring, values, formulas = ring_of(entry_names(typed.shape)), dict[str, Matrix](), {}
    try:
        values = read_parameters(typed.params, ring)
    except InputError:
        reader = Expander(ring, None, {})
        for name, text in typed.params.items():
            try:
                values[name] = reader.matrix(parse_formula(text))
            except InputError:
                formulas[name] = text
    script = Script(typed.text, typed.shape, values, formulas, typed.domain)
    try:
        text, domain = _Reading(script, Expander(ring, typed.shape, values)).texts()
    except RecursionError:
        raise InputError(
            "with its named parts written out, the formula passes the limit on nesting"
        ) from None
    except Refusal as refusal:
        raise InputError(str(refusal)) from None
    return Formula(text, typed.shape, {name: typed.params[name] for name in values}, domain)


def _check_readings(typed: Formula) -> None:
    try:
        rewritten(typed)
    except TwoReadings as error:
        raise InputError(str(error)) from None
    except InputError:
        return  # the core has the last word on its own language


def _cause(error: InputError) -> str:
    return str(error).partition(" (at position")[0]


class _Reading:
    def __init__(self, script: Script, expander: Expander) -> None:
        self._script, self._expander = script, expander
        formals, self._energy = script.energy
        self._domain = list(script.domain)
        if case := finite_case(self._energy):
            self._energy = case[0]
            self._domain.append(case[1])
        # In f(ξ) = |ξ|^4, ξ is the matrix.
        is_matrix = len(formals) == 1 and not script.is_known(formals[0])
        self._bound = {formals[0]: script.quantities["F"]} if is_matrix else {}
        self._roots = [NamedPart(tuple(self._bound), node) for node in (self._energy, *self._domain)]
        self._names = list(script.names(self._roots))

    def texts(self) -> tuple[str, list[str]]:
        script, names = self._script, self._names
        withheld = misreadings.plain_beside_bold(names, script)
        translator, texts = Translator(script, self._expander, withheld), None
        failure: InputError
        try:
            texts = self._translated(translator)
        except NotReduced as error:
            failure, translator = error, self._with_parameters_for_tensors(withheld) or translator
        except InputError as error:
            failure = error
        missing = translator.missing if texts else {**self._unknown(), **translator.missing}
        if texts:
            stretches = misreadings.doubtful_stretches(names, self._roots, script)
            missing |= {node.label: node for node in stretches}
        entries = list(misreadings.doubtful_entries(names, script))
        if missing:
            missing |= {node.label: node for node, _ in entries}
            used = {
                label for node in names for label in (script.meaning(node.label), script.owner(node.label))
            }
            ordered = dict(sorted(missing.items(), key=lambda item: item[1].start))
            raise missing_values(
                ordered, [name for name in (*script.values, *script.parts) if name not in used]
            )
        if entries:
            raise misreadings.entry_or_constant(*entries[0])
        if texts is None:
            raise failure
        misreadings.check_redefinitions(names, translator)
        return texts

    def _translated(self, translator: Translator) -> tuple[str, list[str]]:
        for name in self._script.formulas:
            with about_parameter(name):
                value, body = translator.part(name), self._script.parts[name].body
                if translator.missing or value.term is None or value.term.varies:
                    culprit = next(iter(translator.missing.values()), body)
                    translator.missing.clear()
                    raise culprit.error(
                        "a value must be constant, and this is a name of no parameter, or has one"
                    )
                translator.exactly(value.term)
        energy = translator.text(self._energy, self._bound)
        tests = [test for node in self._domain for test in comparisons(condition(node))]
        return str(energy), [str(translator.comparison(test, self._bound)) for test in tests]

    def _with_parameters_for_tensors(self, withheld: list[str]) -> Translator | None:
        """The reading in which the fewest of R, U and V are forgotten parameters."""
        polar = sorted({node.label for node in self._names if polar_factor(node, self._script)})
        for chosen in (c for count in range(len(polar)) for c in combinations(polar, count + 1)):
            with suppress(InputError):
                self._translated(translator := Translator(self._script, self._expander, [*withheld, *chosen]))
                return translator
        return None

    def _unknown(self) -> dict[str, Node]:
        """Names that have no meaning anywhere, for when the translation did not get to them."""
        given = set(self._script.names([self._script.parts[name] for name in self._script.formulas]))
        return {
            unmarked(node.label): node
            for node in reversed(self._names)
            if node.kind == "name" and not self._script.is_known(node.label) and node not in given
            if not is_keyword(node.label) and node.label not in ("e", "T", "t", "n", TRANSPOSED)
        }
