"""Which written term makes an energy fail on a counterexample."""

from collections.abc import Sequence
from operator import mul
from typing import cast

from flint import arb, fmpq

from polyconvex._algebra.precision import ball_precision
from polyconvex._certify.composition.formula_text import respelled, summands
from polyconvex._certify.counterexamples.values import is_outside
from polyconvex._energy.model import EnergyModel
from polyconvex._errors import ProofError
from polyconvex._language import balls
from polyconvex._language.arithmetic import entries
from polyconvex._language.program import Part, Program
from polyconvex._language.syntax import parse_formula
from polyconvex._proofs.bounds import Measure, energy_at
from polyconvex._proofs.composition.formulas import Reader
from polyconvex._proofs.meter import Meter
from polyconvex._reports.statements import one_line

_MAX_TERMS = 50


def blamed_term(W: EnergyModel, measure: Measure) -> str:
    """The written term that loses most in Jensen's inequality, or what puts the mean outside the domain."""
    mean = entries(measure.mean)
    if is_outside(W, tuple(mean)):
        return _excluding(W, mean)
    reader = Reader(W.shape, W.params, Meter())

    def gap(text: str) -> arb:
        program = reader.program(text)
        points = (measure.mean, *measure.atoms)
        at_mean, *values = cast(list[balls.Real], [energy_at(program, entries(x), Meter()) for x in points])
        with ball_precision():
            return arb(at_mean - sum(map(mul, measure.weights, values))).mid()

    text = respelled(W.text)
    try:
        while len(terms := _varying_terms(text, reader)) == 1:
            text = terms[0]
        return max(terms, key=gap, default=text)
    except ProofError:
        return text


def _varying_terms(text: str, reader: Reader) -> list[str]:
    """A product is multiplied out only if it has several such terms, and they mean something one by one."""
    terms = summands(text)
    if len(terms) > _MAX_TERMS:
        return []
    terms = [term for term in terms if not _is_constant(reader.program(term))]
    if parse_formula(text).kind == "sum":
        return terms
    singular = any(part.kind == "singular" for part in reader.program(text).parts)
    return terms if len(terms) > 1 and not singular else []


def _is_constant(program: Program) -> bool:
    varying = any(max(poly.degrees()[: program.variables]) > 0 for poly in program.polynomials)
    return not varying and all(part.kind != "singular" for part in program.parts)


def _excluding(W: EnergyModel, mean: Sequence[fmpq]) -> str:
    for text in W.domain:
        if is_outside(EnergyModel("0", W.shape, W.params, [text]), tuple(mean)):
            return one_line(text)
    parts = _undefined_parts(W.program, mean)
    return one_line(next((part for part in parts if part.required), parts[0]).text)


def _undefined_parts(program: Program, entries: Sequence[fmpq]) -> list[Part]:
    with ball_precision():
        values = balls.places_at(program, entries)[program.variables :]
    return [part for part, value in zip(program.parts, values, strict=True) if value is None]
