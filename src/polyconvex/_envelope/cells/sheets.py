"""An energy as tapes in the coordinates of a layout, one for each sheet.

Each product of powers of the stretches becomes one exponential of a linear form, so that I1bar does not
depend on the volume at all.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import pairwise, product
from math import prod
from operator import mul
from typing import NamedTuple

import numpy as np
from flint import fmpq

from polyconvex._algebra.floats import Array
from polyconvex._algebra.polynomials import Poly, degree, ring_of, terms
from polyconvex._energy.steps import Recorder, Value
from polyconvex._energy.tape import TapeExpander, packed
from polyconvex._envelope.cells.layouts import Cone, Exponents, Image, Layout
from polyconvex._envelope.cells.pieces import Piece, sides
from polyconvex._envelope.cells.signomials import (
    ONE,
    Quotient,
    Signomial,
    absorbed,
    added,
    has_sign,
    is_nonnegative_on,
    plus,
    times,
)
from polyconvex._kernels import operations as op
from polyconvex._kernels.cells.data import AT_LEAST, MONOMIAL, Tapes
from polyconvex._language.definition import Definition
from polyconvex._language.syntax import parse_formula, parse_relation

_RING = ring_of(("x0", "x1", "x2"))
_POWERS = (op.POWER, op.WHOLE_POWER)
_CUBE = 2  # in log s, from the usual apex to the end of a cube
_MOST_TERMS = 60  # of a quotient that is multiplied out


class _View(NamedTuple):
    """One row of `Tapes`."""

    operations: Array
    arguments: Array
    numbers: Array
    guarded: Array
    outputs: Array


class _Formulas(NamedTuple):
    energy: Value
    inequalities: list[Value]
    equations: list[Value]


@dataclass(frozen=True, eq=False)
class Folded:
    """One sheet, with the exact steps behind its plain view."""

    images: list[Image]
    cone: Cone
    views: tuple[_View, _View, _View]
    leading: int  # how many steps W and its guards need
    steps: list[Value]
    monomials: dict[int, Exponents]  # by a step's place
    products: list[Exponents]
    poles: list[int]  # the guarded steps that cannot be 0 either
    quotient: Value | None  # a numerator times a reciprocal, into which terms of W were cancelled
    constant: float  # the size of the constant term of W

    @property
    def plain(self) -> _View:
        return self.views[0]

    @property
    def sign(self) -> int:
        """Of det F."""
        return prod(self.images[0].signs)


@dataclass(frozen=True)
class Sheets:
    layout: Layout
    folded: list[Folded]  # cone by cone, without those that the domain rules out
    first: list[Folded]  # those of the first cone, whose formulas hold for any x₀
    pieces: list[Folded]  # for the checker: `folded` again and again, with the pieces of W in its place

    @property
    def logs(self) -> list[Exponents]:
        return self.first[0].cone.logs

    @property
    def incompressible(self) -> bool:
        return not self.logs[0][0]

    @cached_property
    def tapes(self) -> Tapes:
        return stacked(self.folded)


def stacked(sheets: list[Folded]) -> Tapes:
    views = [view for folded in sheets for view in folded.views]
    return Tapes._make(
        [
            *map(_padded, zip(*views, strict=True)),
            np.array([len(view.operations) for view in views]),
            np.array([folded.leading for folded in sheets for _ in folded.views]),
            np.array([len(view.outputs) for view in views]),
        ]
    )


def sheets_of(W: Definition, layout: Layout, apex: int, soft: bool = False) -> Sheets | None:
    """None if the domain has an equation other than det F = 1, or a constant is beyond floating point.

    A `soft` W has no steep valley along det F = 1. If it is smooth too, moderate stretches get a cube.
    """
    recorder = Recorder(layout.side)
    written = [(images, _written(W, layout, recorder, images[0])) for images in layout.sheets]
    steps = closure([step for _, f in written for step in (f.energy, *f.inequalities)], required=False)
    singular = any(map(_is_singular, steps))
    cubic = soft and not singular and not written[0][1].equations
    cones = [*layout.cones(apex + _CUBE)[:-1], layout.cube(apex + _CUBE)] if cubic else layout.cones(apex)
    if written[0][1].equations:
        folder = _Folder(layout, cones[0], recorder)
        for images, (_, _, equations) in written:
            if len(equations) > 1 or not _fixes_volume(folder.fold(equations[0]), prod(images[0].signs)):
                return None
        logs, low, high, _ = cones[0]
        low[0] = high[0] = 0
        cones = [Cone([(fmpq(0), *row[1:]) for row in logs], low, high)]
        written = [(images, formulas) for images, formulas in written if prod(images[0].signs) > 0]
    folded = [[_Folder(layout, cone, recorder).sheet(*pair) for pair in written] for cone in cones]
    if not folded[0][0]:
        return None
    whole = [sheet for row in folded for sheet in row if sheet]
    kinds = [pair for pair, sheet in zip(written, folded[0], strict=True) if sheet]
    choices = [
        (singular and _in_pieces(layout, cone, recorder, *pair)) or [sheet]
        for (cone, pair), sheet in zip(product(cones, kinds), whole, strict=True)
    ]
    pieces = [choice[k % len(choice)] for k in range(max(map(len, choices))) for choice in choices]
    sheets = Sheets(layout, whole, whole[: len(kinds)], pieces)
    if sheets.tapes.operations.max() > op.WHERE:  # the last that Taylor models have
        return None
    return sheets if np.isfinite(sheets.tapes.numbers).all() else None


def _is_singular(step: Value) -> bool:
    """Whether the step may have no Taylor model where a stretch is 0."""
    return step.operation in (op.LOG, op.POWER) or (step.operation == op.WHOLE_POWER and step.number < 0)


def _in_pieces(
    layout: Layout, cone: Cone, source: Recorder, images: list[Image], formulas: _Formulas
) -> list[Folded]:
    """None at all, unless terms of W cancel through a quotient, which may show only on one side of a kink."""

    def folder(piece: Piece) -> _Folder:
        return _Folder(layout, cone, source, piece.settled)

    def is_sure(piece: Piece, guard: Value) -> bool:
        return is_nonnegative_on(cone, folder(piece).fold(guard))

    for term, _ in folder(Piece()).terms(formulas.energy)[1]:
        steps = closure([term], required=True)
        if any(step.operation == op.WHOLE_POWER and step.number < 0 for step in steps):
            pieces = sides([step for step in steps if step.operation in (op.ABS, op.MIN, op.MAX)], is_sure)
            if any(folder(piece).regrouped(formulas.energy)[2] for piece in pieces):
                found = [sheet for piece in pieces if (sheet := folder(piece).sheet(images, formulas, piece))]
                # Multiplying out can take a coefficient beyond floating point.
                return found if np.isfinite(stacked(found).numbers).all() else []
    return []


def in_coordinates(
    W: Definition, logs: list[Exponents]
) -> tuple[Value, list[Value], Callable[[Value], Value]]:
    """W and its inequalities at diag(s) as steps in s, and what records such a step for s = exp(logs·x)."""
    layout, recorder = Layout(len(logs), False), Recorder(len(logs))
    energy, inequalities, _ = _written(W, layout, recorder, layout.sheets[0][0])
    return energy, inequalities, _Folder(layout, Cone(logs, *np.zeros((2, 3))), recorder).recorded


def tapes_of(outputs: Sequence[Value]) -> Tapes:
    """A single tape, for the Taylor models of these steps in the coordinates."""
    tape = packed(outputs[0].recorder, outputs, 0)
    rows = tape.operations, tape.arguments, tape.numbers, np.zeros_like(tape.rounded), tape.outputs
    counts = len(tape.operations), len(tape.operations), len(outputs)
    return Tapes._make(np.array([field]) for field in (*rows, *counts))


def _written(W: Definition, layout: Layout, recorder: Recorder, image: Image) -> _Formulas:
    expander = TapeExpander(W, recorder, *layout.matrix(image, recorder.variables))
    found = [expander.wide_constraints(parse_relation(text)) for text in W.domain]
    inequalities, equations = ([g for pair in found for g in pair[k]] for k in (0, 1))
    return _Formulas(expander.wide_scalar(parse_formula(W.text)), inequalities, equations)


def _fixes_volume(equation: Signomial | Value, sign: int) -> bool:
    """Whether on a sheet with this sign of det F, an equation says what det F = 1 does."""
    if not isinstance(equation, dict) or len(equation) != 2 or ONE not in equation:
        return False
    if sign < 0:
        return has_sign(equation, 1) or has_sign(equation, -1)
    return sum(equation.values()) == 0 and not any(any(exponents[1:]) for exponents in equation)


def _padded(rows: Sequence[Array]) -> Array:
    table = np.zeros((len(rows), max(map(len, rows)), *rows[0].shape[1:]), dtype=rows[0].dtype)
    for place, row in zip(table, rows, strict=True):
        place[: len(row)] = row
    return table


def closure(outputs: Sequence[Value], required: bool) -> list[Value]:
    """The steps behind the outputs, in order. The `required` ones are defined wherever the outputs are."""
    found, pending = {}, list(outputs)
    while pending:
        if (value := pending.pop()).place not in found:
            found[value.place] = value
            pending += value.arguments[:1] if required and value.operation == op.WHERE else value.arguments
    return [found[place] for place in sorted(found)]


class _Folder:
    """Records steps in the stretches again in the coordinates. The result is defined wherever they were."""

    def __init__(
        self, layout: Layout, cone: Cone, source: Recorder, settled: Sequence[tuple[Value, Value]] = ()
    ) -> None:
        self.layout, self.cone, self.logs, self.recorder = layout, cone, cone.logs, Recorder(3)
        self.monomials: dict[int, Exponents] = {}
        self._quadratics: dict[int, Poly] = {}  # steps that are polynomials in x
        self._scalings: dict[tuple[int, Exponents], Value] = {}
        self._known: dict[int, Signomial | Value] = {
            s.place: {row: fmpq(1)} for s, row in zip(source.variables, cone.logs, strict=True)
        }
        for kink, value in settled:
            self._known[kink.place] = self.fold(value)

    def sheet(self, images: list[Image], formulas: _Formulas, piece: Piece | None = None) -> Folded | None:
        """None if no matrix of this sheet is in the domain. On a piece, W may be regrouped.

        A piece is never ruled out here, since it alone may hold a part of the domain with det F = 0.
        """
        energy, inequalities, _ = formulas
        required = closure([energy, *inequalities], required=True)
        bases = [
            step.arguments[0]
            for step in required
            if step.operation == op.LOG or (step.operation == op.POWER and not step.arguments[0].nonnegative)
        ]
        limits = [*inequalities, *bases, *(piece.guards if piece else ())]
        guards = [g for g in map(self.fold, limits) if not has_sign(g, 1)]
        if piece is None and any(g and has_sign(g, -1) for g in guards):
            return None
        plain_terms, others, quotient = self.regrouped(energy) if piece else (*self.terms(energy), None)
        head, fraction = self.recorded(energy), None
        if quotient:
            fraction = self._value(quotient.above) * self._value(quotient.below) ** -1
            head = (
                sum((self.recorded(step) * share for step, share in others), self._value(plain_terms))
                + fraction
            )
        if self.cone.linear:  # the other images see to the rest of a cube
            guards += [
                a - b for a, b in pairwise(self.recorder.variables[: len(self.logs) - self.layout.planar])
            ]
        edges = list({g.place: g for g in map(self._value, guards)}.values())
        last = self.recorder.steps[-1].place
        products = [reduce(added, (self.logs[i] for i in chosen), ONE) for chosen in self.layout.terms]
        outputs = [head, *map(self._monomial, products), *edges]
        steps = closure([*self.recorder.variables, *outputs], required=False)
        plain, count = self._pack(outputs, len(edges)), sum(step.place <= last for step in steps)
        near, far = (
            self._pack(
                [
                    self._lowered(plain_terms, others, quotient, by),
                    *(self._monomial(added(p, by)) for p in products),
                    *edges,
                ],
                len(edges),
            )
            for by in (ONE, ONE if self.cone.linear else tuple(-2 * e for e in self.logs[0]))
        )
        poles = [
            self.fold(step.arguments[0])
            for step in required
            if step.operation == op.LOG or (step.operation in _POWERS and step.number < 0)
        ]
        nonzero = {self._value(pole).place for pole in poles}
        strict = [k for k, step in enumerate(steps) if plain.guarded[k] and step.place in nonzero]
        views, constant = (plain, near, far), float(min(abs(plain_terms.get(ONE, 0)), 10**100))
        return Folded(
            images, self.cone, views, count, steps, self.monomials, products, strict, fraction, constant
        )

    def fold(self, value: Value) -> Signomial | Value:
        if value.place not in self._known:
            for step in closure([value], required=False):
                if step.place not in self._known:
                    self._known[step.place] = self._fold(step, [self._known[a.place] for a in step.arguments])
        return self._known[value.place]

    def recorded(self, value: Value) -> Value:
        return self._value(self.fold(value))

    def _pack(self, outputs: list[Value], guards: int) -> _View:
        tape = packed(self.recorder, outputs, 0)
        guarded = np.isin(np.arange(len(tape.operations)), tape.outputs[len(outputs) - guards :])
        return _View(tape.operations, tape.arguments, tape.numbers, guarded, tape.outputs)

    def terms(self, energy: Value) -> tuple[Signomial, list[tuple[Value, fmpq]]]:
        """The energy as a signomial, and other steps with their factors."""
        shares: dict[int, fmpq] = {energy.place: fmpq(1)}
        signomial: Signomial = {}
        others = []
        for step in reversed(closure([energy], required=False)):
            if not (share := shares.get(step.place)):
                continue
            if isinstance(folded := self.fold(step), dict):
                signomial = plus(signomial, times(folded, {ONE: share}))
            elif step.operation in (op.ADD, op.SHIFT, op.SCALE) and not is_irrational(step):
                for part in step.arguments:
                    scale = step.number if step.operation == op.SCALE else 1
                    shares[part.place] = shares.get(part.place, 0) + share * scale
                signomial = plus(signomial, {ONE: share * step.number * int(step.operation == op.SHIFT)})
            else:
                others.append((step, share))
        return signomial, others

    def regrouped(self, energy: Value) -> tuple[Signomial, list[tuple[Value, fmpq]], Quotient | None]:
        """The same, with a quotient apart if terms cancel against it. Intervals would leave a trace."""
        signomial, others = self.terms(energy)
        for k, (step, share) in enumerate(others):
            quotient = self._quotient(step)
            if quotient and (
                found := absorbed(signomial, Quotient(times(quotient.above, {ONE: share}), quotient.below))
            ):
                return found[0], others[:k] + others[k + 1 :], found[1]
        return signomial, others, None

    def _quotient(self, step: Value) -> Quotient | None:
        """A product of signomials and their whole powers, multiplied out."""
        one, operation = {ONE: fmpq(1)}, step.operation
        if isinstance(folded := self.fold(step), dict):
            return Quotient(folded, one)
        if operation != op.MULTIPLY and not (operation in (op.SCALE, op.WHOLE_POWER) and step.number):
            return None
        above, below = {ONE: step.number} if operation == op.SCALE else one, one
        exponent = int(step.number.p) if operation == op.WHOLE_POWER else 1
        for factor in list(map(self._quotient, step.arguments)) * abs(exponent):
            if not factor or len(above) + len(below) > _MOST_TERMS:
                return None
            above, below = times(above, factor[exponent < 0]), times(below, factor[exponent > 0])
        return Quotient(above, below)

    def _lowered(
        self,
        signomial: Signomial,
        others: list[tuple[Value, fmpq]],
        quotient: Quotient | None,
        factor: Exponents,
    ) -> Value:
        """Their sum times exp(factor·x), with the factor taken into each term."""
        found = [self._scaled(step, factor) * share for step, share in others]
        found += [self._monomial(added(e, factor)) * c for e, c in signomial.items()]
        if quotient:
            for e, c in quotient.above.items():
                over = {added(d, added(e, factor), -1): share for d, share in quotient.below.items()}
                found.append(self._value(over) ** -1 * c)
        return sum((self.recorder.step(AT_LEAST, term) for term in found), self.recorder.value(0))

    def _scaled(self, value: Value, factor: Exponents) -> Value:
        """value·exp(factor·x). Taken inside, the factor cancels growth before any interval is formed."""
        if (key := (value.place, factor)) in self._scalings:
            return self._scalings[key]
        folded, operation, number, parts = self.fold(value), value.operation, value.number, value.arguments
        if not any(factor):
            found = self._value(folded)
        elif isinstance(folded, dict):
            found = self._value({added(e, factor): c for e, c in folded.items()})
        elif operation == op.SHIFT:
            found = self._scaled(parts[0], factor) + self._monomial(factor) * number
        elif operation in (op.ADD, op.SCALE, op.ABS, op.MIN, op.MAX, op.MULTIPLY) or (
            operation in _POWERS and number > 0
        ):
            order = number if operation in _POWERS else 1 + (operation == op.MULTIPLY)
            inner = [self._scaled(part, tuple(e / order for e in factor)) for part in parts]
            found = self.recorder.step(operation, *inner, number=number)
        else:
            found = folded * self._monomial(factor)
        return self._scalings.setdefault(key, found)

    def _fold(self, step: Value, arguments: list[Signomial | Value]) -> Signomial | Value:
        operation, number = step.operation, step.number
        if is_irrational(step):
            return self.recorder.step(op.SHIFT, self.recorder.value(0), number=number)
        if (simpler := self._cancelled(step, arguments)) is not None:
            return simpler
        if operation in (op.CONSTANT, op.SHIFT, op.SCALE):
            constant = {ONE: number} if number else {}
            if operation == op.CONSTANT:
                return constant
            operation, arguments = op.ADD if operation == op.SHIFT else op.MULTIPLY, [*arguments, constant]
        sums = [a for a in arguments if isinstance(a, dict)]
        if (
            len(sums) == len(arguments)
            and (folded := self._of_signomials(operation, number, sums)) is not None
        ):
            return folded
        values = list(map(self._value, arguments))
        if operation in (op.ADD, op.MULTIPLY):
            return values[0] + values[1] if operation == op.ADD else values[0] * values[1]
        return self.recorder.step(operation, *values, number=number)

    def _cancelled(self, step: Value, arguments: list[Signomial | Value]) -> Value | None:
        """A quadratic multiplied out, if a coordinate cancels in it. Intervals would leave a trace."""
        parts, first = [self._quadratics.get(a.place) for a in step.arguments], next(iter(arguments), None)
        if step.operation == op.LOG and isinstance(first, dict) and list(first.values()) == [1]:
            self._quadratics[step.place] = sum(map(mul, _RING.gens(), *first), _RING.constant(0))
        if not parts or any(part is None for part in parts):
            return None
        a, b = (self._quadratics[step.arguments[k].place] for k in (0, -1))
        if step.operation in (op.SCALE, op.ADD):
            found = self._quadratics[step.place] = a * step.number if step.operation == op.SCALE else a + b
            if any(before > 0 >= after for before, after in zip(a.degrees(), found.degrees(), strict=True)):
                powers = (
                    prod(
                        (x**e for x, e in zip(self.recorder.variables, row, strict=True) if e),
                        start=self.recorder.value(c),
                    )
                    for row, c in terms(found)
                )
                return sum(powers, self.recorder.value(0))
        elif (
            step.operation == op.MULTIPLY or (step.operation == op.WHOLE_POWER and step.number == 2)
        ) and degree(a * b) == 2:
            self._quadratics[step.place] = a * b
        return None

    def _of_signomials(self, operation: int, number: fmpq, sums: list[Signomial]) -> Signomial | Value | None:
        """Products of two sums stay as they were written, which keeps their digits."""
        if operation == op.ADD:
            return plus(*sums)
        if operation == op.MULTIPLY and min(map(len, sums)) <= 1:
            return times(*sums)
        if len(sums) > 1 or len(sums[0]) != 1:
            return None
        ((exponents, c),) = sums[0].items()
        raised = tuple(e * number for e in exponents)
        if operation == op.ABS:
            return {exponents: abs(c)}
        if operation == op.WHOLE_POWER or (operation == op.POWER and c == 1):
            return {raised: c ** int(number.p)}
        if operation == op.POWER and c > 0:
            return self.recorder.value(c) ** number * self._monomial(raised)
        if operation == op.LOG and c > 0:
            return self.recorder.value(c).log() + self._linear(exponents)
        return None

    def _value(self, given: Signomial | Value) -> Value:
        if isinstance(given, Value):
            return given
        return sum((self._monomial(e) * c for e, c in given.items()), self.recorder.value(0))

    def _linear(self, exponents: Exponents) -> Value:
        return sum(
            (x * e for x, e in zip(self.recorder.variables, exponents, strict=True)), self.recorder.value(0)
        )

    def _monomial(self, exponents: Exponents) -> Value:
        if not any(exponents):
            return self.recorder.value(1)
        if self.cone.linear:
            powers = (x**e for x, e in zip(self.recorder.variables, exponents, strict=True) if e)
            return reduce(mul, powers)
        value = self.recorder.step(MONOMIAL, *map(self.recorder.value, exponents), nonnegative=True)
        self.monomials[value.place] = exponents
        return value


def is_irrational(step: Value) -> bool:
    """The tape holds such a constant only approximately, so it must not take part in exact algebra."""
    return step.operation == op.SHIFT and step.arguments[0].is_constant()
