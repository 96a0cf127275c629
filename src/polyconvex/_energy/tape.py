"""A formula as it was written, as a straight-line program in arrays.

Multiplied out, I1bar⁵ has thousands of terms and loses its digits; here it is a few steps. The language's own
expander walks the text, with steps in place of polynomials.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import reduce
from typing import Any, NamedTuple, cast

import numpy as np
from flint import fmpq

from polyconvex._algebra.floats import Array
from polyconvex._algebra.polynomials import constant_term
from polyconvex._algebra.precision import ball_precision
from polyconvex._algebra.rationals import exact
from polyconvex._energy.steps import Recorder, Value
from polyconvex._kernels import operations as op
from polyconvex._language.arithmetic import Arithmetic, entries
from polyconvex._language.balls import places_at, value_at
from polyconvex._language.definition import Definition
from polyconvex._language.expansion import Expander
from polyconvex._language.names import Names
from polyconvex._language.parameters import read_parameters
from polyconvex._language.parts import Parts
from polyconvex._language.program import TRIGONOMETRIC
from polyconvex._language.syntax import Node, parse_formula, parse_relation

Substitution = Callable[[Sequence[Value]], Sequence[Value | int]]
_SHARP = 100  # bits, far more than a float has
_NO_FLOAT = 2**2000  # becomes NaN, which leaves the point to balls


class Tape(NamedTuple):
    """Step k applies `operations[k]` to the earlier steps `arguments[k]` and to `numbers[k]`.

    The first steps are the variables. `outputs` are the steps of the energy, then of each g ≥ 0, then of each
    h = 0. An undefined step makes all that use it undefined, but for the branch that a WHERE leaves unused.
    """

    variables: int
    inequalities: int
    operations: Array
    arguments: Array
    numbers: Array
    rounded: Array  # whether the number is only the nearest float
    supports: Array  # for each step, a bit for each variable that it depends on
    outputs: Array


def tape_of(
    W: Definition,
    variables: int | None = None,
    matrix: Substitution | None = None,
    singular_values: Substitution | None = None,
) -> Tape:
    """The tape in the entries of F; or in `variables` others, of which `matrix` makes the entries.

    They go row by row. `singular_values` must then make those too, if the formula has any.
    """
    recorder = Recorder(variables or W.shape[0] * W.shape[1])
    inputs = recorder.variables
    expander = TapeExpander(
        W, recorder, (matrix or list)(inputs), singular_values(inputs) if singular_values else None
    )
    energy = expander.wide_scalar(parse_formula(W.text))
    found = [expander.wide_constraints(parse_relation(text)) for text in W.domain]
    inequalities, equations = ([g for pair in found for g in pair[k] if not g.is_constant()] for k in (0, 1))
    return packed(recorder, [energy, *inequalities, *equations], len(inequalities))


def packed(recorder: Recorder, outputs: Sequence[Value], inequalities: int) -> Tape:
    """Without the steps that no output needs."""
    count = len(recorder.variables)
    needed = {*range(count), *(value.place for value in outputs)}
    for value in reversed(recorder.steps):
        if value.place in needed:
            needed.update(argument.place for argument in value.arguments)
    steps = [value for value in recorder.steps if value.place in needed]
    places = {value.place: k for k, value in enumerate(steps)}
    arguments, supports = np.zeros((len(steps), 3), dtype=np.int64), np.zeros(len(steps), dtype=np.int64)
    for k, value in enumerate(steps):
        used = [places[argument.place] for argument in value.arguments]
        arguments[k, : len(used)] = used
        own = 1 << k if k < count else ((1 << count) - 1) * (value.operation == op.SINGULAR)
        supports[k] = np.bitwise_or.reduce(supports[used], initial=own)
    numbers = [_nearest(value.number) for value in steps]
    rounded = [
        not np.isfinite(x) or exact(x) != value.number for x, value in zip(numbers, steps, strict=True)
    ]
    return Tape(
        count,
        inequalities,
        np.array([value.operation for value in steps], dtype=np.int64),
        arguments,
        np.array(numbers),
        np.array(rounded),
        supports,
        np.array([places[value.place] for value in outputs], dtype=np.int64),
    )


def _nearest(number: fmpq) -> float:
    """NaN for a number that floats cannot hold to full precision."""
    return float(number) if number == 0 or fmpq(1, 2**1000) < abs(number) < 2**1000 else np.nan


class _TapeRing(NamedTuple):
    constant: Callable[[Any], Value]
    gens: Callable[[], list[Value]]


class _TapeArithmetic(Arithmetic):
    def times(self, a: Value, b: Value) -> Value:
        return a * b

    def total(self, polys: Sequence[Value]) -> Value:
        return reduce(Value.__add__, polys)


class _TapeParts:
    """What `Parts` is to polynomials."""

    made = ()

    def __init__(self, arithmetic: Arithmetic, recorder: Recorder, stretches: Sequence[Any] | None) -> None:
        self.arithmetic, self._recorder, self._stretches = arithmetic, recorder, stretches

    def make(self, kind: str, arguments: Sequence[Value], text: str, number: int) -> Value:
        """A singular value, which is the one part that names make themselves."""
        if self._stretches is None:
            return self._recorder.step(op.SINGULAR, number=number, nonnegative=True)
        return self._recorder.value(self._stretches[number])

    def power(self, base: Value, exponent: fmpq, text: str, nonnegative: bool = False) -> Value:
        return base**exponent

    def function(self, name: str, arguments: Sequence[Value], text: str) -> Value:
        if name in ("min", "max"):
            return reduce(Value.min if name == "min" else Value.max, arguments)
        return {"log": Value.log, "exp": Value.exp, "abs": Value.__abs__}[name](arguments[0])

    def where(self, test: Value, branches: Sequence[Callable[[], Value]], strict: bool, text: str) -> Value:
        first, second = (branch() for branch in branches)
        return self._recorder.step(op.WHERE, *((-test, second, first) if strict else (test, first, second)))

    def reduced(self, value: Value) -> Value:
        return value


class TapeExpander(Expander):
    def __init__(
        self, W: Definition, recorder: Recorder, matrix: Sequence[Any], stretches: Sequence[Any] | None
    ) -> None:
        params = read_parameters(W.params, W.outline.ring)
        self._exact, self.shape, self.factors = Expander(W.outline.ring, W.shape, params), W.shape, []
        self._recorder, self._given = recorder, params
        self.wide = _TapeRing(recorder.value, lambda: list(map(recorder.value, matrix)))
        self.arithmetic = _TapeArithmetic(self.wide)
        self.parts = cast(Parts, _TapeParts(self.arithmetic, recorder, stretches))
        values = {
            k: [[recorder.value(constant_term(p)) for p in row] for row in m] for k, m in params.items()
        }
        self.names = Names(self.parts, W.shape, values)

    def _compute(self, node: Node) -> list[list[Value]]:
        is_pi = node.kind == "name" and node.label == "pi" and "pi" not in self._given
        if is_pi or (node.kind == "call" and node.label in TRIGONOMETRIC):
            return [[self._irrational(node)]]
        return super()._compute(node)

    def _irrational(self, node: Node) -> Value:
        """A constant from its ball, as a step that is never folded and counts as rounded."""
        program = self._exact.program(self._exact.wide_scalar(node))
        program = replace(program, parts=tuple(replace(p, required=False) for p in program.parts)).pruned()
        with ball_precision():
            value = value_at(program.energy, places_at(program, [fmpq(0)] * program.variables))
        if isinstance(value, fmpq):
            return self._recorder.value(value)
        is_sharp = value is not None and value.rel_accuracy_bits() > _SHARP and 1e-200 < abs(value) < 1e200
        number = (
            value.mid().fmpq() * (1 + fmpq(1, 3**_SHARP)) if value is not None and is_sharp else _NO_FLOAT
        )
        return self._recorder.step(op.SHIFT, self._recorder.value(0), number=number)

    def exponent(self, node: Node) -> fmpq:
        return self._exact.exponent(node)

    def compared(self, difference: list[list[Value]]) -> list[Value]:
        return entries(difference)
